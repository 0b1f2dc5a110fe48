//! What the first bytes of a file show it to be.

use std::path::Path;

use bzip2::read::MultiBzDecoder;
use flate2::read::MultiGzDecoder;

use super::input::{Input, peek, resave};
use super::stored::{Opener, Stored};
use super::variables::{Variable, Wanted};
use super::{boeing, mat, mat4, mat73, numpy, octave};
use crate::{Error, Result};

pub(in crate::io) enum Content {
    /// Matrix Market, or a table.
    Text(Input<'static>),
    Boeing(Input<'static>),
    Array(Input<'static>),
    Variables(Container),
}

/// A file of named variables.
#[derive(Clone, Debug)]
pub(in crate::io) struct Container {
    pub(super) stored: Stored,
    format: fn(&Stored, Wanted<'_>) -> Result<Vec<Variable>>,
}

impl Container {
    /// All its variables, with the fields of its structs. Only the wanted ones are decoded.
    pub fn read(&self, wanted: Wanted<'_>) -> Result<Vec<Variable>> {
        (self.format)(&self.stored, wanted)
    }
}

impl Content {
    pub fn open(path: &Path, opener: &Opener) -> Result<Self> {
        Self::of(opener.stored(path)?).map_err(|error| error.within(path.display()))
    }

    pub(super) fn of(stored: Stored) -> Result<Self> {
        let (start, input) = peek(stored.reader()?)?;
        let (packed, (start, input)) = match start[..] {
            [0x1f, 0x8b, ..] => (true, peek(Box::new(MultiGzDecoder::new(input)))?),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1' | 0x17, ..] => {
                (true, peek(Box::new(MultiBzDecoder::new(input)))?)
            }
            _ => (false, (start, input)),
        };
        let starts = |magic: &[u8]| start.starts_with(magic);
        let format = match start.get(124..128) {
            _ if starts(numpy::MAGIC) => return Ok(Self::Array(input)),
            _ if starts(b"PK\x03\x04") || starts(b"PK\x05\x06") => numpy::read_archive,
            Some(b"\x00\x01IM" | b"\x01\x00MI") => mat::read,
            Some(b"\x00\x02IM" | b"\x02\x00MI") => mat73::read,
            None if starts(b"MATLAB 5.0 MAT-file") || starts(b"MATLAB 7.3 MAT-file") => mat::read,
            _ if starts(b"\x89HDF") => return Err(resave("HDF5 that is not a MAT-file")),
            _ if starts(b"Octave-1-") => return Err(resave("Octave's binary format")),
            _ if starts(b"\xfd7zXZ") || starts(b"\x28\xb5\x2f\xfd") || is_tar(&start) => {
                return Err(Error::invalid("xz, zstd and tar files are not read; unpack it"));
            }
            _ if mat4::is_start(&start) => mat4::read,
            _ if octave::is_start(&start) => octave::read,
            _ if boeing::is_start(&start) => return Ok(Self::Boeing(input)),
            _ => return Ok(Self::Text(input)),
        };
        let stored = if packed { Stored::collect(input)? } else { stored };
        Ok(Self::Variables(Container { stored, format }))
    }
}

fn is_tar(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar")
}
