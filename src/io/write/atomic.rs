//! Files that appear whole or not at all.

use std::ffi::OsStr;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::Result;
use crate::io::refused;

/// The temporary files of the writes in progress, or `None` once they are abandoned.
static PENDING: Mutex<Option<Vec<PathBuf>>> = Mutex::new(Some(Vec::new()));

fn pending() -> MutexGuard<'static, Option<Vec<PathBuf>>> {
    PENDING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the temporary files of the writes in progress, and makes these and all later writes
/// fail. Earlier results stay whole.
///
/// A program calls this just before it exits on Ctrl-C. It takes a lock, so it belongs on a thread
/// that waits for the signal, as the `ctrlc` crate provides, and not in a raw signal handler.
pub fn abandon_writes() {
    let mut pending = pending();
    for path in pending.take().into_iter().flatten() {
        // Nothing more can be done about a file that will not go.
        let _ = fs::remove_file(path);
    }
}

/// Replaces the file at `path` by `contents`, or leaves it as it was.
pub fn write_atomically(path: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> Result<()> {
    let path = path.as_ref();
    let write = || {
        let draft = Draft::new(path)?;
        draft.file().write_all(contents.as_ref())?;
        draft.commit()
    };
    write().map_err(|cause| refused("write", path, cause))
}

/// Finds out whether `path` can be written, and leaves nothing behind.
pub fn check_writable(path: impl AsRef<Path>) -> Result<()> {
    let path = path.as_ref();
    // Opening a pipe would wait for its reader, and closing it would end the reader's input.
    if is_special(path) {
        return Ok(());
    }
    Draft::new(path).map(drop).map_err(|cause| refused("write", path, cause))
}

/// Whether `path` is a device or a pipe, which a rename would destroy.
pub(super) fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// A file being written, which takes its target's place on [`Draft::commit`].
pub(super) struct Draft {
    file: File,
    /// A device is written in place, and has none.
    temporary: Option<Temporary>,
}

/// A file that is removed unless it has been renamed.
struct Temporary {
    path: PathBuf,
    target: PathBuf,
}

impl Draft {
    pub fn new(path: &Path) -> io::Result<Self> {
        if is_special(path) {
            return Ok(Self { file: OpenOptions::new().write(true).open(path)?, temporary: None });
        }
        if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("it is a folder; give the name of a file"));
        }
        let target = follow_links(std::path::absolute(path)?)?;
        // A rename would also replace a file that its owner has protected.
        let permissions = match OpenOptions::new().write(true).open(&target) {
            Ok(earlier) => Some(earlier.metadata()?.permissions()),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => None,
            Err(cause) => return Err(cause),
        };
        // Forked processes draw the same random numbers.
        let name = format!(".dre-{}-{:016x}.tmp", std::process::id(), fastrand::u64(..));
        let temporary = target.with_file_name(name);
        let file = {
            let mut pending = pending();
            let pending = pending.as_mut().ok_or_else(abandoned)?;
            let file = File::create_new(&temporary).map_err(|cause| match target.parent() {
                Some(folder) if !folder.exists() => {
                    io::Error::other(format!("the folder {} does not exist", folder.display()))
                }
                _ => cause,
            })?;
            pending.push(temporary.clone());
            file
        };
        if let Some(permissions) = permissions {
            // Some file systems have no permissions to keep.
            let _ = file.set_permissions(permissions);
        }
        Ok(Self { file, temporary: Some(Temporary { path: temporary, target }) })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Closes the file and renames it. Where it cannot take its target's place, it stays beside that
    /// under a free name, which the error gives.
    pub fn commit(self) -> io::Result<()> {
        self.commit_after(close)
    }

    pub(super) fn commit_after(self, close: fn(File) -> io::Result<()>) -> io::Result<()> {
        let Self { file, temporary } = self;
        // A network file system may report a full disk only now.
        close(file)?;
        let Some(Temporary { path, target }) = &temporary else { return Ok(()) };
        let pending = pending();
        pending.as_ref().ok_or_else(abandoned)?;
        let Err(cause) = fs::rename(path, target) else { return Ok(()) };
        let spare = free_name(target, target.extension().unwrap_or_default());
        Err(match fs::rename(path, &spare) {
            Ok(()) => io::Error::other(format!("{cause}; it is kept as {}", spare.display())),
            Err(_) => cause,
        })
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if let Some(pending) = pending().as_mut() {
            // After a commit there is no such file.
            let _ = fs::remove_file(&self.path);
            pending.retain(|other| *other != self.path);
        }
    }
}

#[cfg(unix)]
fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

#[cfg(not(unix))]
fn close(file: File) -> io::Result<()> {
    if file.metadata().is_ok_and(|it| it.is_file()) { file.sync_all() } else { Ok(()) }
}

/// The first of `name-1.extension`, `name-2.extension`, … that does not exist beside `path`.
pub(super) fn free_name(path: &Path, extension: &OsStr) -> PathBuf {
    let numbered = |number: u32| {
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{number}"));
        path.with_file_name(name).with_added_extension(extension)
    };
    (1..u32::MAX)
        .map(numbered)
        .find(|it| it.symlink_metadata().is_err())
        .unwrap_or_else(|| numbered(0))
}

fn abandoned() -> io::Error {
    io::Error::other("the program is being stopped")
}

/// The file that `path` leads to, which need not exist. Replacing it keeps the links whole.
fn follow_links(mut path: PathBuf) -> io::Result<PathBuf> {
    for _ in 0..40 {
        match fs::read_link(&path) {
            Ok(next) => path = path.parent().unwrap_or(&path).join(next),
            Err(_) => return Ok(path),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}
