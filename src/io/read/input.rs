//! The bytes of a file, and the errors for those that cannot be read.

use std::io::{self, Read};

use crate::{Error, ErrorKind, Result};

pub(super) type Input<'a> = Box<dyn Read + 'a>;

/// The first bytes of `input`, and `input` from its start again.
pub(super) fn peek(mut input: Input<'_>) -> Result<(Vec<u8>, Input<'_>)> {
    let mut start = Vec::new();
    input.by_ref().take(1024).read_to_end(&mut start).map_err(damaged)?;
    Ok((start.clone(), Box::new(io::Cursor::new(start).chain(input))))
}

/// What a failed read says about the file.
pub(super) fn damaged(cause: io::Error) -> Error {
    match cause.kind() {
        _ if cause.raw_os_error().is_some() => Error::new(ErrorKind::Io, cause.to_string()),
        io::ErrorKind::UnexpectedEof => truncated(),
        _ => corrupt(cause),
    }
}

pub(super) fn truncated() -> Error {
    Error::invalid("the file is truncated; save or copy it again")
}

pub(super) fn complex() -> Error {
    Error::invalid("the data is complex; only real matrices are supported")
}

pub(super) fn corrupt(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the file is damaged ({cause}); save or copy it again"))
}

pub(super) fn resave(format: &str) -> Error {
    Error::invalid(format!(
        "{format} is not supported; in MATLAB or Octave, run \
         m = load('FILE'); save('model.mat', '-struct', 'm', '-v7')"
    ))
}

pub(super) fn no_values() -> Error {
    Error::invalid(
        "a pattern file holds places but no values, which will do only for inputs and outputs; save \
         the matrix as `real`",
    )
}
