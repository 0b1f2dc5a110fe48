//! Model files: every format gives the same matrices, and every fault a clear message.

mod binary;
pub mod damage;
mod folders;
mod text;

use std::io::Write;
use std::path::{Path, PathBuf};

use krylov_dre::io::{ModelFiles, read_matrix};
use krylov_dre::{Matrix, Result};

/// A file that `tests/data/make_models.py` wrote.
fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/models").join(name)
}

fn read_bytes(name: &str, contents: impl AsRef<[u8]>) -> Result<Matrix> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), contents).unwrap();
    read_matrix(folder.path().join(name)).map(|matrix| matrix.to_dense())
}

fn gzip(contents: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(contents).unwrap();
    packer.finish().unwrap()
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(outcome: Result<T>, phrases: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "{phrase:?} is missing from {message:?}");
    }
}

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
