//! Bytes that can be read more than once, and in any order.

use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::input::damaged;
use crate::io::refused;
use crate::linalg::memory;
use crate::{Error, ErrorKind, Result};

/// A stream may fill one part in so many of the memory. Its matrices need the rest.
const STREAM_PARTS: usize = 8;

pub(super) trait Seekable: Read + Seek {}

impl<R: Read + Seek> Seekable for R {}

/// A file, or a copy of what came from a pipe or out of a compressed file.
#[derive(Clone)]
pub(super) enum Stored {
    File(PathBuf),
    Memory(Arc<[u8]>),
}

impl Stored {
    /// A copy of all of `input`.
    pub fn collect(input: impl Read) -> Result<Self> {
        let (mut bytes, most) = (Vec::new(), memory::total() / STREAM_PARTS);
        input.take(most as u64 + 1).read_to_end(&mut bytes).map_err(damaged)?;
        if bytes.len() > most {
            let message = format!(
                "its data pass {:.2} GB, the limit for a pipe or a packed file of variables; give it \
                 as an unpacked file",
                most as f64 / 1e9
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Ok(Self::Memory(bytes.into()))
    }

    /// The bytes, from their start.
    pub fn reader(&self) -> Result<Box<dyn Seekable>> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path).map_err(damaged)?),
            Self::Memory(bytes) => Box::new(Cursor::new(bytes.clone())),
        })
    }
}

impl fmt::Debug for Stored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.fmt(f),
            Self::Memory(bytes) => write!(f, "{} bytes", bytes.len()),
        }
    }
}

/// Opens files. A pipe gives its bytes only once, so they are kept for the next time that it is named.
#[derive(Clone, Debug, Default)]
pub(in crate::io) struct Opener(Arc<Mutex<HashMap<PathBuf, Stored>>>);

impl Opener {
    pub(super) fn stored(&self, path: &Path) -> Result<Stored> {
        let unreadable = |cause| refused("read", path, cause);
        let kind = path.metadata().map_err(unreadable)?.file_type();
        if kind.is_dir() {
            return Err(Error::invalid(format!("{} is a folder, not a file", path.display())));
        }
        if kind.is_file() {
            return File::open(path).map(|_| Stored::File(path.into())).map_err(unreadable);
        }
        // The lock is held while the pipe is read, so that two readers never share out its bytes.
        let mut pipes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !pipes.contains_key(path) {
            let stored = Stored::collect(File::open(path).map_err(unreadable)?);
            pipes.insert(path.into(), stored.map_err(|error| error.within(path.display()))?);
        }
        Ok(pipes[path].clone())
    }
}
