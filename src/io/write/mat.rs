//! Writes uncompressed MAT-files of version 5, which MATLAB, Octave and SciPy all open.

use super::array::{Array, Content, Order, Sink, bytes_of};
use crate::io::mat_codes::{class, data};
use crate::{Error, ErrorKind, Result};

/// MATLAB's limit of 2 GiB for a variable, less room for its name and shape.
const LARGEST: u64 = (1 << 31) - 256;

/// Refuses a real array that the format cannot hold.
pub(super) fn check_size(name: &str, shape: &[usize]) -> Result<()> {
    let bytes = bytes_of(shape);
    if bytes <= LARGEST {
        return Ok(());
    }
    let message = format!(
        "{name} takes {:.2} GB, but a variable of a MAT-file holds at most 2.14 GB; write a .npz \
         file, the factored form, or fewer output times",
        bytes as f64 / 1e9
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}

pub(super) fn check_sizes(arrays: &[(&str, Array<'_>)]) -> Result<()> {
    arrays.iter().try_for_each(|(name, Array(content))| match content {
        Content::Real(tiled) => check_size(name, &tiled.shape),
        _ => Ok(()),
    })
}

/// Writes arrays whose sizes are checked.
pub(super) fn write(sink: &Sink<'_>, arrays: &[(&str, Array<'_>)]) -> Result<()> {
    let title = format!("{:116}", "MATLAB 5.0 MAT-file, written by krylov-dre");
    sink.write(0, &[title.as_bytes(), &[0; 8], b"\x00\x01IM"].concat())?;
    let mut offset = 128;
    for (name, Array(content)) in arrays {
        let (flags, mut shape, values, tiled) = match content {
            // MATLAB's arithmetic rounds whatever touches an integer class, so counts are doubles.
            Content::Integer(value) => {
                (class::DOUBLE, vec![], element(data::DOUBLE, &(*value as f64).to_le_bytes()), None)
            }
            Content::Flag(value) => {
                let value = element(data::UINT8, &[u8::from(*value)]);
                (class::UINT8 | class::LOGICAL, vec![], value, None)
            }
            Content::Text(text) => {
                let units: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                (class::CHAR, vec![1, units.len() / 2], element(data::UINT16, &units), None)
            }
            Content::Real(tiled) => {
                let tag = words(&[data::DOUBLE, tiled.bytes() as u32]);
                (class::DOUBLE, tiled.shape.clone(), tag, Some(tiled))
            }
        };
        shape.resize(shape.len().max(2), 1);
        let shape: Vec<_> = shape.iter().map(|&size| size as u32).collect();
        let head = [
            element(data::UINT32, &words(&[flags, 0])),
            element(data::INT32, &words(&shape)),
            element(data::INT8, name.as_bytes()),
            values,
        ]
        .concat();
        let size = head.len() as u64 + tiled.map_or(0, |tiled| tiled.bytes());
        sink.write(offset, &[&words(&[data::MATRIX, size as u32])[..], &head].concat())?;
        if let Some(tiled) = tiled {
            tiled.write(sink, offset + 8 + head.len() as u64, Order::FirstFastest)?;
        }
        offset += 8 + size;
    }
    Ok(())
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// A tag and its data, padded to a multiple of eight bytes.
fn element(data_type: u32, bytes: &[u8]) -> Vec<u8> {
    let mut element = [&words(&[data_type, bytes.len() as u32])[..], bytes].concat();
    element.resize(element.len().next_multiple_of(8), 0);
    element
}
