//! Writes NumPy archives.
//!
//! The zip container is written here because its members are not written from front to back: tiles
//! land at their places, and their checksums are combined. Members are stored, since deflating
//! floating-point numbers is slow and gains little.

use super::array::{Array, Content, Order, Sink, checksum_of};
use crate::Result;

/// The largest size or offset that a zip record holds without its 64-bit extension.
const NARROW: u64 = u32::MAX as u64;

/// The little-endian bytes of the values, one after another.
macro_rules! record {
    ($($value:expr),* $(,)?) => { [$(&$value.to_le_bytes()[..]),*].concat() };
}

pub(super) fn write(sink: &Sink<'_>, arrays: &[(&str, Array<'_>)]) -> Result<()> {
    let (mut offset, mut directory) = (0, Vec::new());
    for (name, Array(content)) in arrays {
        let (head, tiled) = match content {
            Content::Integer(value) => (npy("<i8", &[], &value.to_le_bytes()), None),
            Content::Flag(value) => (npy("|b1", &[], &[u8::from(*value)]), None),
            Content::Text(text) => {
                let units: Vec<_> = text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
                (npy(&format!("<U{}", units.len() / 4), &[], &units), None)
            }
            Content::Real(tiled) => (npy("<f8", &tiled.shape, &[]), Some(tiled)),
        };
        let size = head.len() as u64 + tiled.map_or(0, |tiled| tiled.bytes());
        let mut member = Member { name: format!("{name}.npy"), offset, size, checksum: 0 };
        let start = offset + member.header(false).len() as u64;
        let mut checksum = checksum_of(&head);
        if let Some(tiled) = tiled {
            checksum.combine(&tiled.write(sink, start + head.len() as u64, Order::LastFastest)?);
        }
        member.checksum = checksum.finalize();
        sink.write(offset, &[member.header(false), head].concat())?;
        directory.extend(member.header(true));
        offset = start + size;
    }
    let (count, size) = (arrays.len() as u64, directory.len() as u64);
    if offset >= NARROW {
        directory.extend(record![0x0606_4b50u32, 44u64, 45u16, 45u16, 0u32, 0u32]);
        directory.extend(record![count, count, size, offset]);
        directory.extend(record![0x0706_4b50u32, 0u32, offset + size, 1u32]);
    }
    let (count, size, start) = (count as u16, size as u32, offset.min(NARROW) as u32);
    directory.extend(record![0x0605_4b50u32, 0u32, count, count, size, start, 0u16]);
    sink.write(offset, &directory)
}

/// The header of a `.npy` file of version 1.0, followed by `data`.
fn npy(dtype: &str, shape: &[usize], data: &[u8]) -> Vec<u8> {
    let shape: String = shape.iter().map(|size| format!("{size},")).collect();
    let header = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({shape}), }}");
    let width = (header.len() + 11).next_multiple_of(64) - 11;
    let header = format!("{header:width$}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

struct Member {
    name: String,
    offset: u64,
    size: u64,
    checksum: u32,
}

impl Member {
    /// The header before the member's data, or its entry in the central directory.
    fn header(&self, central: bool) -> Vec<u8> {
        let wide = self.size.max(self.offset) >= NARROW;
        let (version, size, offset, extra) = match (wide, central) {
            (false, _) => (20u16, self.size as u32, self.offset as u32, Vec::new()),
            (true, false) => (45, u32::MAX, u32::MAX, record![1u16, 16u16, self.size, self.size]),
            (true, true) => {
                (45, u32::MAX, u32::MAX, record![1u16, 24u16, self.size, self.size, self.offset])
            }
        };
        // No flags, no compression, and a fixed date, so that equal results are equal files.
        let first_of_1980 = 0x0021_0000u32;
        let common = record![version, 0u16, 0u16, first_of_1980, self.checksum, size, size];
        let lengths = record![self.name.len() as u16, extra.len() as u16];
        let (start, end) = match central {
            true => (record![0x0201_4b50u32, version], record![0u16, 0u16, 0u16, 0u32, offset]),
            false => (record![0x0403_4b50u32], Vec::new()),
        };
        [start, common, lengths, end, self.name.as_bytes().to_vec(), extra].concat()
    }
}
