//! Model files: every format gives the same matrices, and every fault a clear message.

mod binary;
mod boeing;
pub mod damage;
mod folders;
pub mod published;
mod tables;
mod text;
pub mod workspaces;

use std::io::Write;
use std::path::{Path, PathBuf};

use krylov_dre::io::{Matrices, ModelFiles, Purpose, read_matrix};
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

pub fn bzip2(contents: &[u8]) -> Vec<u8> {
    let mut packer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    packer.write_all(contents).unwrap();
    packer.finish().unwrap()
}

/// What a regulator gets from a folder with these files.
fn read_folder<C: AsRef<[u8]>>(files: &[(&str, C)]) -> Result<Matrices> {
    let folder = tempfile::tempdir().unwrap();
    files
        .iter()
        .for_each(|(name, contents)| std::fs::write(folder.path().join(name), contents).unwrap());
    ModelFiles::open(folder.path())?.read_for(Purpose::Lqr)
}

/// Asserts that there is one warning for each of the `phrases`, and no other.
#[track_caller]
fn assert_warns(model: &Matrices, phrases: &[&str]) {
    let warnings = model.warnings();
    let found = |phrase: &&str| warnings.iter().any(|it| it.contains(phrase));
    assert!(warnings.len() == phrases.len() && phrases.iter().all(found), "{warnings:#?}");
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(outcome: Result<T>, phrases: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "{phrase:?} is missing from {message:?}");
    }
}
