//! MAT-files and NumPy files.

use krylov_dre::io::{Matrices, ModelFiles, read_matrix};
use krylov_dre::{ErrorKind, Matrix, Result};

use super::{assert_refused, bzip2, gzip, read_bytes, read_folder, stored};

const NAMES: [&str; 9] = ["A", "B", "C", "D", "E", "R", "Q", "N", "G"];

fn model(name: &str) -> Result<Matrices> {
    ModelFiles::open(stored(name))?.read(&NAMES)
}

fn matrix(name: &str) -> Result<Matrix> {
    read_matrix(stored(name)).map(|matrix| matrix.to_dense())
}

fn a() -> Matrix {
    Matrix::from_rows(&[[-4.0, 1.0, 0.0], [2.0, -5.0, 1.0], [0.5, 0.0, -6.0]])
}

fn b(sign: f64) -> Matrix {
    Matrix::from_rows(&[[sign, 0.0], [0.0, 2.0 * sign], [3.0 * sign, 0.0]])
}

#[test]
fn files_of_scipy_numpy_and_octave_give_the_same_model() {
    let expected = [Some(a()), Some(b(1.0)), Some(Matrix::from_rows(&[[0.0, 1.0, 1.0]]))];
    for file in [
        "scipy.mat",
        "mechanical.mat",
        "octave-v6.mat",
        "octave-v7.mat",
        "octave-struct.mat",
        "octave-nested.mat",
        "octave-v4.mat",
        "octave-text.mat",
        "octave-text-struct.mat",
        "mat73.mat",
        "numpy.npz",
        "numpy-deflated.npz",
    ] {
        let model = model(file).unwrap();
        let found = NAMES.map(|name| model.dense(name).unwrap());
        assert_eq!(found[..3], expected, "{file}");
        assert!(found[3..].iter().all(Option::is_none), "{file} gives {found:?}");
    }
}

#[test]
fn origins_and_ignored_variables_are_reported() {
    assert!(model("octave-nested.mat").unwrap().origin("A").unwrap().ends_with(":study.eqn.A_"));
    assert_eq!(model("octave-v7.mat").unwrap().ignored(), ["options.R", "q", "N", "n", "g"]);
    assert_eq!(model("mechanical.mat").unwrap().ignored(), ["D", "G"]);
    assert_refused(model("scipy.mat").unwrap().require("E"), &["has no E", "holds A, B, C"]);
}

#[test]
fn every_numeric_type_is_read() {
    for kind in ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"] {
        let expected = b(if kind.starts_with('u') { 1.0 } else { -1.0 });
        for end in ["little", "big"] {
            assert_eq!(matrix(&format!("types.npz:{kind}_{end}")).unwrap(), expected, "{kind}");
        }
        if kind != "f2" {
            assert_eq!(matrix(&format!("types.mat:{kind}")).unwrap(), expected, "{kind}");
        }
    }
}

#[test]
fn every_sparse_layout_of_scipy_is_read() {
    let wide = Matrix::from_rows(&[
        [1.0, 0.0, 2.0, 0.0, 0.0, 7.0],
        [0.0, 3.0, 0.0, 0.0, 0.0, 0.0],
        [0.0; 6],
        [4.0, 0.0, 0.0, 5.0, 6.0, 0.0],
    ]);
    for layout in ["csr", "csc", "coo", "dia", "bsr"] {
        assert_eq!(matrix(&format!("wide-{layout}.npz")).unwrap(), wide, "{layout}");
    }
    let dense = std::fs::read(stored("wide.npy")).unwrap();
    assert_eq!(read_bytes("wide.npy", &dense).unwrap(), wide);
    assert_eq!(read_bytes("wide.npy.gz", gzip(&dense)).unwrap(), wide);
}

#[test]
fn two_models_in_one_file_need_a_choice() {
    assert_refused(model("two-models.mat"), &["sys.a", "study.eqn.A_", "could be A"]);
    assert_refused(matrix("scipy.mat"), &["holds A, B, C", "FILE:VARIABLE"]);
    let files = ModelFiles::open(stored("two-models.mat")).unwrap();
    let files = files.with_file("A", stored("two-models.mat:sys.a"));
    let model = files.with_file("B", stored("scipy.mat")).read(&["A", "B"]).unwrap();
    assert_eq!((model.dense("A").unwrap(), model.dense("B").unwrap()), (Some(a()), Some(b(1.0))));
}

#[test]
fn unusable_variables_are_refused_with_the_reason() {
    for (variable, phrase) in [
        ("unusable.npz:pickled", "save_npz"),
        ("unusable.npz:complex", "is complex"),
        ("unusable.npz:cube", "[2, 2, 2] is not a matrix"),
        ("unusable.npz:records", "record array"),
        ("unusable.npz:nan", "row 2, column 3"),
        ("unusable.mat:complex", "is complex"),
        ("unusable.mat:text", "is text"),
        ("unusable.mat:cell", "cell array"),
        ("unusable.mat:inf", "row 1, column 2"),
    ] {
        assert_refused(matrix(variable), &[variable, phrase]);
    }
}

#[test]
fn a_file_of_variables_may_be_packed() {
    for name in ["scipy.mat", "mat73.mat", "octave-text.mat", "octave-v4.mat", "numpy.npz"] {
        let bytes = std::fs::read(stored(name)).unwrap();
        for packed in [gzip(&bytes), bzip2(&bytes)] {
            assert_eq!(
                read_folder(&[("A.mat.gz", packed)]).unwrap().dense("A").unwrap(),
                Some(a())
            );
        }
    }
}

#[test]
fn every_real_type_of_octaves_text_format_is_read() {
    let read = |name: &str| matrix(&format!("octave-types.txt:{name}"));
    assert_eq!(read("diagonal").unwrap(), Matrix::from_rows(&[[1.0, 0.0], [0.0, 2.0]]));
    assert_eq!(read("small").unwrap(), Matrix::from_rows(&[[1.0, 2.0], [3.0, 4.0]]));
    assert_eq!(read("turned").unwrap(), Matrix::from_fn(3, 3, |i, j| f64::from(i == (j + 1) % 3)));
    assert_eq!(read("steps").unwrap(), Matrix::from_fn(1, 4, |_, j| 0.1 * j as f64));
    assert_eq!(read("yes").unwrap(), Matrix::identity(1));
    assert_refused(read("complex"), &["is complex"]);
    assert_refused(read("notes"), &["cell array"]);
    let range = "# name: r\n# type: range\n0 1e15 1\n";
    assert_eq!(read_bytes("r.txt", range).unwrap_err().kind(), ErrorKind::TooLarge);
    let nested = "# name: s\n# type: scalar struct\n# length: 1\n".repeat(100_000);
    assert_refused(read_bytes("s.txt", nested), &["deep"]);
}

#[test]
fn hdf5_loops_links_and_vast_arrays_do_no_harm() {
    assert_eq!(matrix("mat73-traps.mat:sys.itself.A").unwrap(), a());
    assert_eq!(matrix("mat73-traps.mat:vast").unwrap_err().kind(), ErrorKind::TooLarge);
    assert_refused(matrix("mat73-traps.mat:outside"), &["but no outside"]);
    assert_refused(read_bytes("A.h5", b"\x89HDF\r\n\x1a\n"), &["not a MAT-file", "'-v7'"]);
}

#[test]
fn booleans_are_zero_or_one() {
    assert_eq!(matrix("repeated-true.npz").unwrap(), Matrix::from_rows(&[[0.0, 1.0], [1.0, 0.0]]));
    assert_eq!(matrix("stored-false.mat").unwrap(), Matrix::identity(2));
}

#[test]
fn a_big_endian_file_of_version_4_is_read() {
    let mut file: Vec<u8> = [1030u32, 1, 2, 0, 2].iter().flat_map(|it| it.to_be_bytes()).collect();
    file.extend(b"A\0\xff\xfe\x01\x00");
    assert_eq!(read_bytes("A.mat", &file).unwrap(), Matrix::from_rows(&[[-2.0, 256.0]]));
    file[4] = 0x7f;
    assert_refused(read_bytes("A.mat", file), &["truncated"]);
}

/// A big-endian file with one double array, whose numbers are stored as 16-bit integers.
fn big_endian_mat(shape: [u32; 2], bytes: u32) -> Vec<u8> {
    let name = u32::from_be_bytes(*b"A\0\0\0");
    let words = [14, 56, 6, 8, 6, 0, 5, 8, shape[0], shape[1], 0x1_0001, name, 3, bytes];
    let mut file = [format!("{:124}", "MATLAB 5.0 MAT-file").as_bytes(), b"\x01\0MI"].concat();
    file.extend(words.iter().flat_map(|word| word.to_be_bytes()));
    file.extend([1i16, -2, 300, 4].iter().flat_map(|value| value.to_be_bytes()));
    file
}

#[test]
fn big_endian_file_with_narrowed_numbers_is_read() {
    let expected = Matrix::from_rows(&[[1.0, 300.0], [-2.0, 4.0]]);
    assert_eq!(read_bytes("A.mat", big_endian_mat([2, 2], 8)).unwrap(), expected);
}

#[test]
fn headers_that_claim_too_much_are_refused() {
    assert_refused(read_bytes("A.mat", big_endian_mat([1 << 30, 1 << 30], 8)), &["damaged"]);
    assert_refused(read_bytes("A.mat", big_endian_mat([1000, 1000], 2_000_000)), &["truncated"]);
    let npy = |shape: &str| {
        let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({shape})}}");
        let start = [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..]].concat();
        read_bytes("A.npy", [&start[..], header.as_bytes(), &[0; 64]].concat())
    };
    assert_refused(npy("1000, 1000"), &["truncated"]);
    for shape in ["9999999999, 9999999999", "9999999999, 0"] {
        assert_eq!(npy(shape).unwrap_err().kind(), ErrorKind::TooLarge);
    }
}

#[test]
fn changed_number_in_an_archive_fails_its_checksum() {
    let mut archive = std::fs::read(stored("numpy.npz")).unwrap();
    let at = archive.windows(8).position(|bytes| bytes == (-4.0f64).to_le_bytes()).unwrap();
    archive[at] ^= 1;
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("model.npz"), archive).unwrap();
    assert_refused(read_matrix(folder.path().join("model.npz:A")), &["damaged"]);
}
