//! Files as others have published them. These tests need the folder `../shared`.

use std::path::{Path, PathBuf};

use krylov_dre::io::{ModelFiles, Purpose, read_matrix};
use krylov_dre::{LinearOperator, Matrix};

use super::{assert_refused, assert_warns};

fn shared(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path)
}

/// The published forms of the smallest rail model, under `../shared/files`.
pub const RAIL_FORMS: [&str; 5] = [
    "oberwolfach",
    "oberwolfach/rail_371_c60",
    "rail371-scipy.mat",
    "rail371-octave-v7.mat",
    "rail371-octave-struct.mat",
];

#[test]
#[ignore = "needs ../shared"]
fn rail_is_the_same_in_every_published_form() {
    const NAMES: [&str; 10] = ["A", "B", "C", "D", "E", "R", "Z", "Q", "N", "QF"];
    let read = |path: &str| ModelFiles::open(shared(path)).unwrap().read(&NAMES).unwrap();
    let rail = read("models/rail371");
    assert_eq!(rail.require("B").unwrap().columns(), 7);
    for form in RAIL_FORMS {
        let found = read(&format!("files/{form}"));
        for name in NAMES {
            assert!(found.get(name) == rail.get(name), "{name} of {form} differs");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn matlab_file_is_read_without_its_damping_matrix() {
    let files = ModelFiles::open(shared("files/g600.mat")).unwrap();
    let model = files.read(&["A", "B", "C", "D", "E"]).unwrap();
    let shape = |name| model.get(name).map(|matrix| (matrix.rows(), matrix.columns()));
    assert_eq!(
        ["A", "B", "C", "D", "E"].map(shape),
        [Some((1201, 1201)), Some((1201, 1)), Some((3, 1201)), None, Some((1201, 1201))]
    );
    // The constraint has no derivative, which makes E singular.
    assert!(model.require("E").unwrap().triplets().all(|(row, _, _)| row < 1200));
}

#[test]
#[ignore = "needs ../shared"]
fn matlab_files_of_version_7_3_give_their_real_matrices() {
    let read = |name: &str| read_matrix(shared(&format!("files/mat73/MATjl_{name}")));
    for name in ["empty", "eye", "logical", "random", "zeros"] {
        let [new, old] =
            ["7.3", "7"].map(|it| read(&format!("sparse_v{it}.mat:sparse_{name}")).unwrap());
        assert!(new == old, "{name}");
    }
    let dense = |name| read(name).unwrap().to_dense();
    assert_eq!(dense("array_v7.3.mat:a2x2"), Matrix::from_rows(&[[1.0, 3.0], [4.0, 2.0]]));
    assert_eq!(dense("struct_v7.3.mat:s.c"), Matrix::from_rows(&[[1.0, 2.0, 3.0]]));
    assert_eq!(dense("array_v7.3.mat:empty"), Matrix::zeros(0, 0));
    assert_eq!(dense("logical_v7.3.mat:logical_mat").rows(), 3);
    assert_refused(read("sparse_v7.3.mat:sparse_complex"), &["is complex"]);
    assert_refused(read("array_v7.3.mat:string"), &["is text"]);
    assert_refused(read("struct_v7.3.mat:s2.a"), &["many structs"]);
}

#[test]
#[ignore = "needs ../shared"]
fn harwell_boeing_files_with_the_same_stem_hold_the_same_matrix() {
    let read = |name: &str| read_matrix(shared("files/harwell-boeing").join(name)).unwrap();
    assert!(read("bcsstk01.rb") == read("bcsstk01.rsa") && read("bcsstk01.rb").is_symmetric());
    assert!(read("west0479.rb") == read("west0479.rua") && read("west0479.rb").rows() == 479);
    let afiro = read("lp_afiro.rra");
    assert_eq!((afiro.rows(), afiro.columns(), afiro.nonzeros()), (27, 51, 102));
}

#[test]
#[ignore = "needs ../shared"]
fn no_saved_workspace_changes_the_problem_in_silence() {
    let path = |name: &str| shared(&format!("files/workspaces/{name}"));
    let read =
        |name: &str, purpose| ModelFiles::open(path(&format!("{name}.mat")))?.read_for(purpose);
    for (name, purpose, phrases) in [
        ("radius", Purpose::Lqr, &["--ignore r"][..]),
        ("damping", Purpose::Lqr, &["--ignore d"]),
        ("speed", Purpose::Kalman, &["--ignore v"]),
        ("poles", Purpose::Lqr, &["--ignore e"]),
        ("c-and-q", Purpose::Lqr, &["counts twice"]),
        ("mass", Purpose::Lqr, &["give it as --E"]),
        ("noise", Purpose::Kalman, &["--W", "--V"]),
    ] {
        assert_warns(&read(name, purpose).unwrap(), phrases);
    }
    for (name, phrase) in [("young", "--ignore E"), ("sampled", "sys.Ts"), ("mess-update", "eqn.U")]
    {
        assert_refused(read(name, Purpose::Lqr), &[phrase]);
    }
    let z = read_matrix(path("stored-false.mat")).unwrap().to_dense();
    assert_eq!(z, Matrix::from_rows(&[[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]));
}
