//! The values that a result file holds, and how a large one reaches the disk without being held.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crc32fast::Hasher;

use crate::linalg::parallel;
use crate::{Error, ErrorKind, MatMut, Matrix, Result};

/// Writes the given rows and columns of a tall matrix into a block.
type Fill<'a> = dyn Fn(Range<usize>, Range<usize>, MatMut<'_, f64>) -> Result<()> + Sync + 'a;

/// One variable of a file.
pub(in crate::io) struct Array<'a>(pub(super) Content<'a>);

pub(super) enum Content<'a> {
    Integer(i64),
    Flag(bool),
    Text(&'a str),
    Real(Tiled<'a>),
}

impl<'a> Array<'a> {
    /// A whole number.
    pub fn integer(value: usize) -> Self {
        Self(Content::Integer(value as i64))
    }

    /// A truth value.
    pub fn flag(value: bool) -> Self {
        Self(Content::Flag(value))
    }

    /// A line of text.
    pub fn text(value: &'a str) -> Self {
        Self(Content::Text(value))
    }

    /// A real number.
    pub fn scalar(value: f64) -> Self {
        Self::streamed(&[], 0, move |_, _, mut block| {
            block.fill(value);
            Ok(())
        })
    }

    /// An array with one axis.
    pub fn vector(values: &'a [f64]) -> Self {
        Self::streamed(&[values.len()], 0, |rows, _, mut block| {
            block.column_mut(0).copy_from_slice(&values[rows]);
            Ok(())
        })
    }

    /// An array with two axes.
    pub fn matrix(tall: &'a Matrix) -> Self {
        Self::streamed(&[tall.rows(), tall.columns()], 0, |rows, columns, mut block| {
            block.copy_from(tall.block(rows, columns));
            Ok(())
        })
    }

    /// An array of up to three axes that is computed a tile at a time, on several threads.
    ///
    /// `fill(rows, columns, block)` writes a tile of the tall matrix whose rows run along the axis
    /// `long`, and whose columns run over the other axes, the last one fastest. For gains of shape
    /// (times, inputs, n) with `long` = 2, column `i * inputs + j` is row j of gain i.
    pub fn streamed(
        shape: &[usize],
        long: usize,
        fill: impl Fn(Range<usize>, Range<usize>, MatMut<'_, f64>) -> Result<()> + Sync + 'a,
    ) -> Self {
        assert!(shape.len() <= 3 && long < shape.len().max(1), "no such axis");
        Self(Content::Real(Tiled { shape: shape.into(), long, fill: Box::new(fill) }))
    }
}

/// Which axis varies fastest in a file: the last, as in NumPy, or the first, as in MATLAB.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    LastFastest,
    FirstFastest,
}

/// The entries of a tile: enough for a fast matrix product, and for writes of many pages each.
const TILE: usize = 1 << 20;
/// The columns of a tile, where the order in the file leaves a choice.
const TILE_WIDTH: usize = 128;

pub(super) struct Tiled<'a> {
    pub shape: Vec<usize>,
    long: usize,
    fill: Box<Fill<'a>>,
}

impl Tiled<'_> {
    pub fn bytes(&self) -> u64 {
        bytes_of(&self.shape)
    }

    /// Writes the entries from `offset` on, and returns their checksum.
    ///
    /// In the file, the array is a sequence of slabs. Each runs along the whole long axis, with
    /// `inner` entries side by side. A tile is a stretch of several slabs, so that whatever the
    /// order, the tall factor behind it is read once for many columns.
    pub fn write(&self, sink: &Sink<'_>, offset: u64, order: Order) -> Result<Hasher> {
        let mut checksum = Hasher::new();
        if self.bytes() == 0 {
            return Ok(checksum);
        }
        let length = self.shape.get(self.long).copied().unwrap_or(1);
        let before: usize = self.shape.iter().take(self.long).product();
        let after: usize = self.shape.iter().skip(self.long + 1).product();
        let (slabs, inner) =
            if order == Order::LastFastest { (before, after) } else { (after, before) };
        // With two short axes, MATLAB's order is the transpose of the order of the columns.
        let transposed = order == Order::FirstFastest && self.shape.len() == 3;
        let first = self.shape.get(usize::from(self.long == 0)).copied().unwrap_or(1);
        let column_at = |place: usize| match transposed {
            true => place % first * (slabs * inner / first) + place / first,
            false => place,
        };
        // A short array takes narrower tiles, so that there are enough of them for the threads.
        let width = (TILE / 4 / length).clamp(TILE_WIDTH / 4, TILE_WIDTH);
        let width = if length * width > TILE { TILE_WIDTH } else { width };
        let group = if transposed { slabs } else { (width / inner).clamp(1, slabs) };
        let height =
            (TILE / (group * inner)).clamp(1, length.div_ceil(if group == slabs { 4 } else { 1 }));

        let write_tile = |slab: usize, row: usize| -> Result<Vec<Hasher>> {
            let columns = slab * inner..(slab + group).min(slabs) * inner;
            let rows = row..(row + height).min(length);
            let mut tile = Matrix::zeros(rows.len(), columns.len());
            (self.fill)(rows.clone(), columns.clone(), tile.view_mut())?;
            let mut stretch = vec![[0; 8]; rows.len() * inner];
            let write_stretch = |place: usize| {
                let source = |q| tile.column(column_at(place + q) - columns.start);
                interleave(&Vec::from_iter((0..inner).map(source)), &mut stretch);
                let entry = place as u64 * length as u64 + (row * inner) as u64;
                sink.write(offset + 8 * entry, stretch.as_flattened())?;
                Ok(checksum_of(stretch.as_flattened()))
            };
            columns.clone().step_by(inner).map(write_stretch).collect()
        };
        let corners = (0..slabs)
            .step_by(group)
            .flat_map(|slab| (0..length).step_by(height).map(move |row| (slab, row)));
        let tiles = parallel::map(corners.collect(), |(slab, row)| {
            if sink.has_failed() { Ok(Vec::new()) } else { write_tile(slab, row) }
        });
        for tiles in tiles.into_iter().collect::<Result<Vec<_>>>()?.chunks(length.div_ceil(height))
        {
            for slab in 0..tiles[0].len() {
                tiles.iter().for_each(|stretches| checksum.combine(&stretches[slab]));
            }
        }
        Ok(checksum)
    }
}

/// Writes the first entry of each column, then the second of each, and so on.
fn interleave(columns: &[&[f64]], out: &mut [[u8; 8]]) {
    // A band of rows stays in cache while every column passes over it.
    let band = (4096 / columns.len()).max(8);
    for (index, rows) in out.chunks_mut(band * columns.len()).enumerate() {
        for (q, column) in columns.iter().enumerate() {
            let pairs = rows.chunks_exact_mut(columns.len()).zip(&column[index * band..]);
            pairs.for_each(|(row, value)| row[q] = value.to_le_bytes());
        }
    }
}

/// The bytes of an array of `f64` with this shape.
pub(super) fn bytes_of(shape: &[usize]) -> u64 {
    shape.iter().fold(8, |bytes: u64, &size| bytes.saturating_mul(size as u64))
}

pub(super) fn checksum_of(bytes: &[u8]) -> Hasher {
    let mut checksum = Hasher::new();
    checksum.update(bytes);
    checksum
}

/// A file that several threads write at places of their choice. It is given up at the first
/// failure, so that no more tiles are computed for a full disk.
pub(super) struct Sink<'a>(Mutex<(&'a File, bool)>);

impl<'a> Sink<'a> {
    pub fn new(file: &'a File) -> Self {
        Self(Mutex::new((file, false)))
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let (file, failed) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes)).map_err(|cause| {
            *failed = true;
            Error::new(ErrorKind::Io, cause.to_string())
        })
    }

    fn has_failed(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).1
    }
}
