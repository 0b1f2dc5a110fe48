//! MAT-files of version 4: a header of five integers, a name and the numbers, for each variable.

use std::io::{BufReader, Read, Seek, SeekFrom};

use super::binary::{self, Dense, Encoding, index};
use super::input::{corrupt, damaged, truncated};
use super::limits::{Entries, check_count, check_matrix};
use super::stored::Stored;
use super::variables::{Value, Variable, Wanted};
use crate::Result;

/// The most bytes in a name, with the zero that ends it.
const LONGEST_NAME: usize = 64;

struct Header {
    encoding: Encoding,
    width: usize,
    /// 0 for a full matrix, 1 for text and 2 for a sparse matrix.
    class: usize,
    shape: [usize; 2],
    complex: bool,
    name: usize,
}

impl Header {
    const BYTES: usize = 20;

    fn parse(bytes: &[u8]) -> Option<Self> {
        let words: &[[u8; 4]; 5] = bytes.as_chunks().0.first_chunk()?;
        // The thousands of the first word tell the byte order, if it is read in that order.
        let big_endian = u32::from_be_bytes(words[0]) / 100 == 10;
        let word = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let [code, rows, columns, complex, name] = words.map(|it| word(it) as usize);
        let types = [(b'f', 8), (b'f', 4), (b'i', 4), (b'i', 2), (b'u', 2), (b'u', 1)];
        let (kind, width) = *types.get(if big_endian { code - 1000 } else { code } / 10)?;
        let header = Self {
            encoding: Encoding::new(kind, width, big_endian)?,
            width,
            class: code % 10,
            shape: [rows, columns],
            complex: complex == 1,
            name,
        };
        (header.class <= 2 && complex <= 1 && (2..=LONGEST_NAME).contains(&name)).then_some(header)
    }

    fn value(&self, input: &mut dyn Read) -> Result<Value> {
        if self.complex || (self.class == 2 && self.shape[1] == 4) {
            return Ok(Value::COMPLEX);
        }
        let values = self.encoding.read(input, binary::count(&self.shape))?;
        match self.class {
            0 => Ok(Value::Dense(Dense { shape: self.shape.into(), values, first_fastest: true })),
            1 => Ok(Value::Text(binary::text(&values))),
            _ => sparse(self.shape, &values),
        }
    }
}

/// The format has no magic number, so a sound header must do.
pub(super) fn is_start(start: &[u8]) -> bool {
    Header::parse(start).is_some()
}

pub(super) fn read(stored: &Stored, wanted: Wanted<'_>) -> Result<Vec<Variable>> {
    let mut file = BufReader::new(stored.reader()?);
    let length = file.seek(SeekFrom::End(0)).map_err(damaged)?;
    let (mut found, mut offset) = (Vec::new(), 0);
    while offset < length {
        let mut bytes = [0; LONGEST_NAME];
        file.seek(SeekFrom::Start(offset)).map_err(damaged)?;
        file.read_exact(&mut bytes[..Header::BYTES]).map_err(damaged)?;
        let header = Header::parse(&bytes)
            .ok_or_else(|| corrupt(format_args!("no variable starts at byte {offset}")))?;
        let name = &mut bytes[..header.name];
        file.read_exact(name).map_err(damaged)?;
        let path = binary::text(&Vec::from_iter(name.iter().map(|&it| f64::from(it))));
        let [rows, columns] = header.shape;
        let size = binary::count(&[rows, columns, header.width, 1 + usize::from(header.complex)]);
        offset = (offset + (Header::BYTES + header.name) as u64).saturating_add(size as u64);
        if offset > length {
            return Err(truncated());
        }
        let value = wanted(&path).then(|| header.value(&mut file));
        found.push(Variable { path, value });
        check_count(found.len())?;
    }
    Ok(found)
}

/// The matrix whose rows, columns and values are the columns of a table. Its last row is the shape.
fn sparse(shape: [usize; 2], table: &[f64]) -> Result<Value> {
    let [count @ (1..), 3] = shape else { return Err(corrupt("a sparse matrix has no shape")) };
    let cell = |row: usize, column: usize| table[column * count + row];
    let size = |column| index(cell(count - 1, column), usize::MAX);
    let (rows, columns, mut entries) = (size(0)?, size(1)?, Entries::default());
    check_matrix(rows, columns, count)?;
    for at in 0..count - 1 {
        let (i, j) = (index(cell(at, 0) - 1.0, rows)?, index(cell(at, 1) - 1.0, columns)?);
        entries.push(i, j, cell(at, 2));
    }
    entries.finish(rows, columns, None).map(Value::Sparse)
}
