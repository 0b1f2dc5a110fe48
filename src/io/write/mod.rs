//! Writers of named arrays, as `.npz` or `.mat`.

mod array;
mod atomic;
mod mat;
mod npz;
#[cfg(test)]
mod tests;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

pub(super) use array::Array;
use array::Sink;
use atomic::Draft;
pub use atomic::{abandon_writes, check_writable, write_atomically};

use super::{has_extension, refused};
use crate::{Error, Result};

/// A path for a result, checked before the work that produces the result is done.
///
/// The extension picks the format: `.npz` for NumPy, `.mat` for MATLAB and Octave. The file is
/// written beside its target and then renamed, so a failure leaves an earlier result whole.
#[derive(Clone, Debug)]
pub struct Destination {
    path: PathBuf,
    pub(super) threads: Option<usize>,
    pub(super) factored: bool,
}

impl Destination {
    /// Refuses a folder, an unknown extension and a path that cannot be written. Creates nothing.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        check_writable(path)?;
        if atomic::is_special(path) {
            if is_stream(path) {
                let cause = "a result is not written from front to back; give the name of a file";
                return Err(refused("write", path, cause));
            }
        } else if !has_extension(path, "npz") && !has_extension(path, "mat") {
            return Err(Error::invalid(format!(
                "the format of {} is not known; end the name in .npz for NumPy or .mat for MATLAB",
                path.display()
            )));
        }
        Ok(Self { path: path.into(), threads: None, factored: false })
    }

    /// Writes with at most this many threads. The default is as many as the solve had.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Stores the gains as one basis with small coefficients, whose size does not grow as n times
    /// the number of output times. The default is the full array `K`.
    #[must_use]
    pub fn factored(mut self, factored: bool) -> Self {
        self.factored = factored;
        self
    }

    /// The path, as it was given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Refuses a real array `name` of this shape if the format cannot hold it, as
    /// [`save`](super::save) would after the solve. The factored form has no `K`.
    #[doc(hidden)]
    pub fn check_size(&self, name: &str, shape: &[usize]) -> Result<()> {
        if self.is_mat() { mat::check_size(name, shape) } else { Ok(()) }
    }

    /// Writes the arrays under their names. If a MAT-file cannot hold them, they go to a `.npz` file
    /// beside it, which the error names.
    pub(super) fn write(&self, arrays: &[(&str, Array<'_>)]) -> Result<()> {
        if self.is_mat()
            && let Err(error) = mat::check_sizes(arrays)
        {
            let error = error.within(format_args!("cannot write {}", self.path.display()));
            return self.write_beside("npz".as_ref(), arrays, error);
        }
        let failed = |cause| refused("write", &self.path, cause);
        let draft = match Draft::new(&self.path) {
            Ok(draft) => draft,
            // The target has become a folder or read-only since it was checked.
            Err(cause) if self.path.exists() && !atomic::is_special(&self.path) => {
                return self.write_beside(
                    self.path.extension().unwrap_or_default(),
                    arrays,
                    failed(cause),
                );
            }
            Err(cause) => return Err(failed(cause)),
        };
        let format = if self.is_mat() { mat::write } else { npz::write };
        format(&Sink::new(draft.file()), arrays)
            .map_err(|error| error.within(format_args!("cannot write {}", self.path.display())))?;
        draft.commit().map_err(failed)
    }

    /// Writes the arrays under a free name, and fails with the `reason` for that and the name.
    fn write_beside(
        &self,
        extension: &OsStr,
        arrays: &[(&str, Array<'_>)],
        reason: Error,
    ) -> Result<()> {
        let spare = Self { path: atomic::free_name(&self.path, extension), ..*self };
        spare.write(arrays)?;
        Err(reason.followed_by(&format!("the result is kept as {}", spare.path.display())))
    }

    pub(super) fn is_mat(&self) -> bool {
        has_extension(&self.path, "mat")
    }
}

/// Whether a path that is neither file nor folder cannot seek, as a pipe or a terminal cannot.
fn is_stream(path: &Path) -> bool {
    #[cfg(unix)]
    {
        use std::os::unix::fs::FileTypeExt;
        // Opening a pipe would wait for its reader.
        if path.metadata().is_ok_and(|found| found.file_type().is_fifo()) {
            return true;
        }
    }
    Draft::new(path).and_then(|draft| std::io::Seek::rewind(&mut draft.file())).is_err()
}
