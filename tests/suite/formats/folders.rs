//! Which file is taken for which matrix.

use krylov_dre::io::{ModelFiles, Purpose};
use krylov_dre::{ErrorKind, Result};
use tempfile::TempDir;

use super::{assert_refused, assert_warns, read_folder};

/// A folder in which the k-th file holds the 1 × 1 matrix k + 1.
fn folder(names: &[&str]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (k, name) in names.iter().enumerate() {
        let text = format!("%%MatrixMarket matrix array real general\n1 1\n{}\n", k + 1);
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

/// The values of A, B, C and R, with 0 for a missing one.
fn values(files: Result<ModelFiles>) -> Result<[f64; 4]> {
    let names = ["A", "B", "C", "R"];
    let model = files?.read(&names)?;
    Ok(names.map(|name| model.dense(name).unwrap().map_or(0.0, |matrix| matrix[(0, 0)])))
}

#[test]
fn published_names_are_understood() {
    for names in [
        ["A.mtx", "B.mtx", "C.mtx", "R.mtx"],
        ["a.MTX", "b.txt", "c.mtx.gz", "R"],
        ["rail_371_c60.A", "rail_371_c60.B", "rail_371_c60.C.gz", "R.csv"],
        ["A.rua", "B.mtx.bz2", "C.mtx.gz.mtx", "R.dat.npy"],
        ["rail.mtx", "rail_B.mtx", "rail_C.mtx", "rail_R.rb"],
        ["iss_A.mtx", "iss_B.mtx", "iss-C.mtx", "iss.R.mtx"],
    ] {
        let folder = folder(&names);
        assert_eq!(values(ModelFiles::open(folder.path())).unwrap(), [1.0, 2.0, 3.0, 4.0]);
    }
}

#[test]
fn other_files_are_left_alone() {
    let folder =
        folder(&["A.mtx", "B.mtx", "C.mtx", "._A.mtx", "A.mtx.bak", "A.mtx.bz2", "data.mtx"]);
    for name in ["main.c", "plot.R", "libx.a", "Z.mtx", "R.png"] {
        std::fs::write(folder.path().join(name), "not a matrix").unwrap();
    }
    assert_eq!(values(ModelFiles::open(folder.path())).unwrap(), [1.0, 2.0, 3.0, 0.0]);
}

#[test]
fn a_file_that_is_named_like_a_matrix_but_not_read_gets_a_warning() {
    for (stem, name) in [("", "E.xlsx"), ("", "E.mtx.xz"), ("", "E (1).mtx"), ("rod_", "rod_E.h5")]
    {
        let [a, b] = ["A.txt", "B.txt"].map(|it| format!("{stem}{it}"));
        let files = [&a, &b, name, "R.png", "notes.txt"].map(|it| (it, "1"));
        assert_warns(&read_folder(&files).unwrap(), &[&format!("{name} is not read")]);
    }
}

#[test]
fn two_candidates_are_an_error_until_one_is_named() {
    let folder = folder(&["A.mtx", "B.mtx", "B.csv"]);
    let files = || ModelFiles::open(folder.path());
    assert_refused(values(files()), &["B.csv", "B.mtx", "could be B"]);
    let named = files().map(|files| files.with_file("b", folder.path().join("B.csv")));
    assert_eq!(values(named).unwrap(), [1.0, 3.0, 0.0, 0.0]);
}

#[test]
fn stem_picks_one_of_several_models() {
    let both = folder(&["small.A", "small.B", "large.A", "large.B"]);
    assert_refused(values(ModelFiles::open(both.path())), &["could be A", "stem"]);
    assert_eq!(values(ModelFiles::open(both.path().join("large"))).unwrap(), [3.0, 4.0, 0.0, 0.0]);
    let mixed = folder(&["small.A", "large.B"]);
    assert_refused(values(ModelFiles::open(mixed.path())), &["different models"]);
}

#[test]
fn files_can_be_named_without_a_model() {
    let folder = folder(&["stiffness.mtx"]);
    let files = ModelFiles::default().with_file("A", folder.path().join("stiffness.mtx"));
    assert_refused(files.read(&["A", "B"]).unwrap().require("B"), &["no file is given for B"]);
    assert_eq!(values(Ok(files.threads(1))).unwrap(), [1.0, 0.0, 0.0, 0.0]);
}

#[test]
fn what_is_missing_is_named() {
    let folder = folder(&["A.mtx"]);
    let model = ModelFiles::open(folder.path()).unwrap().read(&["A", "B"]).unwrap();
    assert_refused(model.require("B"), &["has no B", "holds A.mtx", "add B.mtx"]);
    assert_refused(ModelFiles::open(folder.path().join("nowhere")), &["cannot read", "nowhere"]);
    assert_refused(ModelFiles::open(folder.path().join("A.mtx")), &["not a whole model"]);
}

#[test]
fn dense_copy_beyond_the_memory_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let text = "%%MatrixMarket matrix coordinate real general\n1000000 1000000 1\n1 1 1\n";
    std::fs::write(folder.path().join("Q.mtx"), text).unwrap();
    let model = ModelFiles::open(folder.path()).unwrap().read(&["Q"]).unwrap();
    assert_eq!(model.dense("Q").unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn a_matrix_that_was_not_looked_for_is_not_called_absent() {
    let folder = folder(&["A.mtx", "B.mtx", "C.mtx", "V.mtx"]);
    let model = ModelFiles::open(folder.path()).unwrap().read_for(Purpose::Lqr).unwrap();
    assert_refused(model.require("V"), &["V was not looked for"]);
    assert_refused(model.require("R"), &["has no R"]);
}
