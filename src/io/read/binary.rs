//! Numbers in binary files, and the arrays that they make up.

use std::io::Read;

use super::input::{corrupt, damaged};
use super::limits::{Entries, check_array, check_matrix, finite};
use crate::{Error, Result, SparseMatrix};

/// How a number is stored.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    /// As NumPy names it: `f`, `i` or `u`.
    kind: u8,
    width: usize,
    big_endian: bool,
}

impl Encoding {
    pub fn new(kind: u8, width: usize, big_endian: bool) -> Option<Self> {
        matches!((kind, width), (b'f', 2 | 4 | 8) | (b'i' | b'u', 1 | 2 | 4 | 8)).then_some(Self {
            kind,
            width,
            big_endian,
        })
    }

    /// Reads `count` numbers. The result grows as they arrive, so a false count costs nothing.
    pub fn read(self, input: &mut dyn Read, count: usize) -> Result<Vec<f64>> {
        const BATCH: usize = 1 << 13;
        check_array(count)?;
        let (mut values, mut bytes) = (Vec::new(), vec![0; count.min(BATCH) * self.width]);
        while values.len() < count {
            let bytes = &mut bytes[..(count - values.len()).min(BATCH) * self.width];
            input.read_exact(bytes).map_err(damaged)?;
            if self.big_endian {
                bytes.chunks_mut(self.width).for_each(<[u8]>::reverse);
            }
            macro_rules! take {
                ($type:ty, $widen:expr) => {{
                    let stored = bytes.as_chunks().0.iter().map(|x| <$type>::from_le_bytes(*x));
                    values.extend(stored.map($widen))
                }};
            }
            match (self.kind, self.width) {
                (b'f', 2) => take!(u16, from_half),
                (b'f', 4) => take!(f32, f64::from),
                (b'f', _) => take!(f64, f64::from),
                (b'i', 1) => take!(i8, f64::from),
                (b'i', 2) => take!(i16, f64::from),
                (b'i', 4) => take!(i32, f64::from),
                (b'i', _) => take!(i64, |x| x as f64),
                (_, 1) => take!(u8, f64::from),
                (_, 2) => take!(u16, f64::from),
                (_, 4) => take!(u32, f64::from),
                _ => take!(u64, |x| x as f64),
            }
        }
        Ok(values)
    }
}

/// An IEEE number of half precision.
fn from_half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023) / 1024.0);
    let magnitude = match exponent {
        0 => fraction * 2f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

/// The entries of an array with this shape, or `usize::MAX` if there are more.
pub(super) fn count(shape: &[usize]) -> usize {
    shape.iter().fold(1, |count, &size| count.saturating_mul(size))
}

/// `value` as an index below `end`.
pub(super) fn index(value: f64, end: usize) -> Result<usize> {
    match value >= 0.0 && value < end as f64 && value.fract() == 0.0 {
        true => Ok(value as usize),
        false => Err(corrupt(format_args!("the size or index {value} is out of range"))),
    }
}

/// Text from its code points, up to the zeros that pad it.
pub(super) fn text(codes: &[f64]) -> String {
    let letters = codes.iter().take_while(|&&code| code != 0.0);
    letters.map(|&code| char::from_u32(code as u32).unwrap_or('\u{fffd}')).collect()
}

/// An array of any number of axes, in the order of its file.
#[derive(Clone, Debug)]
pub(in crate::io) struct Dense {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    pub first_fastest: bool,
}

impl Dense {
    /// The size along `axis`. Like MATLAB, this takes missing axes to have size 1.
    pub fn size(&self, axis: usize) -> usize {
        self.shape.get(axis).copied().unwrap_or(1)
    }

    /// An entry of an array with at most three axes.
    pub fn get(&self, [i, j, k]: [usize; 3]) -> f64 {
        self.values[match self.first_fastest {
            true => i + self.size(0) * (j + self.size(1) * k),
            false => (i * self.size(1) + j) * self.size(2) + k,
        }]
    }

    /// The matrix that an array of at most two axes is. One axis makes a column.
    pub fn to_sparse(&self) -> Result<SparseMatrix> {
        if self.shape.iter().skip(2).any(|&size| size != 1) {
            let shape = &self.shape;
            return Err(Error::invalid(format!("an array of shape {shape:?} is not a matrix")));
        }
        let (rows, columns) = (self.size(0), self.size(1));
        check_matrix(rows, columns, self.values.iter().filter(|&&value| value != 0.0).count())?;
        let place = |at: usize| match self.first_fastest {
            true => (at % rows, at / rows),
            false => (at / columns, at % columns),
        };
        finite(SparseMatrix::assemble(rows, columns, || {
            let stored = self.values.iter().enumerate().filter(|(_, value)| **value != 0.0);
            stored.map(|(at, &value)| (place(at).0 as u32, place(at).1 as u32, value))
        }))
    }
}

/// Calls `visit(line, index, position)` for each entry of a matrix in compressed rows or columns
/// with `lines` lines of `length` entries.
pub(super) fn each_compressed(
    (lines, length): (usize, usize),
    starts: &[f64],
    indices: &[f64],
    mut visit: impl FnMut(usize, usize, usize),
) -> Result<()> {
    if starts.len() != lines + 1 || starts[0] != 0.0 || !starts.is_sorted() {
        return Err(corrupt("the pointers of a sparse matrix do not fit its shape"));
    }
    for (line, ends) in starts.windows(2).enumerate() {
        let (from, to) = (index(ends[0], indices.len() + 1)?, index(ends[1], indices.len() + 1)?);
        for (position, &stored) in (from..).zip(&indices[from..to]) {
            visit(line, index(stored, length)?, position);
        }
    }
    Ok(())
}

/// The matrix with these compressed columns, or with these compressed rows if `by_rows`.
pub(super) fn compressed(
    (rows, columns): (usize, usize),
    by_rows: bool,
    [starts, indices, values]: [&[f64]; 3],
) -> Result<SparseMatrix> {
    // Either list may have room to spare.
    let indices = &indices[..indices.len().min(values.len())];
    check_matrix(rows, columns, indices.len())?;
    let mut entries = Entries::default();
    if by_rows {
        each_compressed((rows, columns), starts, indices, |i, j, p| entries.push(i, j, values[p]))?;
    } else {
        each_compressed((columns, rows), starts, indices, |j, i, p| entries.push(i, j, values[p]))?;
    }
    entries.finish(rows, columns, None)
}
