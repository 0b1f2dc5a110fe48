//! Why a command did not succeed, and the exit status that says so.

use krylov_dre::{Error, ErrorKind};

/// An exit status other than success.
#[derive(Clone, Copy, Debug)]
pub enum Status {
    Failed = 1,
    /// Bad usage or input. Nothing is written.
    Refused = 2,
    /// The tolerance was missed. The best result is written.
    Unconverged = 3,
}

#[derive(Debug)]
pub struct Failure {
    pub status: Status,
    pub message: String,
}

impl Failure {
    /// A fault in what the user gave, whatever its kind.
    pub fn refused(cause: impl ToString) -> Self {
        Self { status: Status::Refused, message: cause.to_string() }
    }

    pub fn failed(cause: impl ToString) -> Self {
        Self { status: Status::Failed, message: cause.to_string() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::InvalidInput
            | ErrorKind::TooLarge
            | ErrorKind::Singular
            | ErrorKind::Unstabilizable => Self::refused(error),
            _ => Self::failed(error),
        }
    }
}
