//! Model files and result files.
//!
//! [`ModelFiles`] finds and reads the matrices of a model, and [`read_matrix`] reads one file.
//! [`save`] writes a result to a checked [`Destination`], and [`load`] opens it again.
//! [`export`] and [`export_estimates`] write files for other programs, and [`read_table`] reads signals over time.
//! `docs/formats.md` describes every format.

mod mat_codes;
mod model;
mod read;
mod result;
mod write;

use std::path::Path;

pub use model::{Matrices, ModelFiles, Purpose};
pub use read::{read_matrix, read_table};
pub use result::{ResultKind, Savable, SavedResult, export, export_estimates, load, save};
pub use write::Destination;
// For the program, the Python package and the examples; not part of the stable API.
#[doc(hidden)]
pub use read::{read_headed_table, read_named_table};
#[doc(hidden)]
pub use result::{AnyResult, Parts};
#[doc(hidden)]
pub use write::{abandon_writes, check_writable, write_atomically};

use crate::{Error, ErrorKind};

/// A refusal by the operating system to `act` on `path`.
fn refused(act: &str, path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {act} {}: {cause}", path.display()))
}

/// Whether the name of `path` ends in `.extension`, in either case.
fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}
