//! Readers. A file's content decides its format, and no size in a file is trusted.

mod folder;
mod limits;
mod market;
mod model;
mod text;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;
pub use model::{Matrices, ModelFiles};

use super::refused;
use crate::{Error, ErrorKind, Result, SparseMatrix};

/// Reads the one matrix that a file holds.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<SparseMatrix<f64>> {
    let path = path.as_ref();
    let file = File::open(path).map_err(|cause| refused("read", path, cause))?;
    let read = || market::read(text::Lines::new(unpacked(Box::new(file))?.1)?);
    read().map_err(|error| error.within(path.display()))
}

type Input<'a> = Box<dyn Read + 'a>;

/// The first bytes of `input`, and `input` from its start again.
fn peek(mut input: Input<'_>) -> Result<(Vec<u8>, Input<'_>)> {
    let mut start = Vec::new();
    input.by_ref().take(1024).read_to_end(&mut start).map_err(damaged)?;
    Ok((start.clone(), Box::new(io::Cursor::new(start).chain(input))))
}

/// Like [`peek`], after taking off a layer of gzip.
fn unpacked(input: Input<'_>) -> Result<(Vec<u8>, Input<'_>)> {
    match peek(input)? {
        (start, input) if start.starts_with(&[0x1f, 0x8b]) => {
            peek(Box::new(MultiGzDecoder::new(input)))
        }
        plain => Ok(plain),
    }
}

/// What a failed read says about the file.
fn damaged(cause: io::Error) -> Error {
    match cause.kind() {
        _ if cause.raw_os_error().is_some() => Error::new(ErrorKind::Io, cause.to_string()),
        io::ErrorKind::UnexpectedEof => {
            Error::invalid("the file is truncated; save or copy it again")
        }
        _ => corrupt(cause),
    }
}

fn corrupt(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the file is damaged ({cause}); save or copy it again"))
}
