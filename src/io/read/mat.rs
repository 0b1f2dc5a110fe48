//! MAT-files of versions 5 to 7.
//!
//! The matrw crate is not used: it parses every variable of a file, wanted or not, trusts the sizes
//! that it finds, and panics on data that it does not expect. This reader streams, skips what is
//! not asked for, and confines each element to the bytes of the one around it.

use std::io::{self, BufReader, Read, Seek, SeekFrom, Take};

use flate2::bufread::ZlibDecoder;

use super::binary::{self, Dense, Encoding, index};
use super::input::{corrupt, damaged};
use super::limits::{DEEPEST, MOST_VARIABLES, check_count};
use super::stored::Stored;
use super::variables::{Value, Variable, Wanted};
use crate::io::mat_codes::{class, data};
use crate::linalg::parallel;
use crate::{Error, Result};

/// The most numbers in a name, a shape or a text.
const SHORT: usize = 1 << 16;

/// The variables of a file, with the fields of its structs. Only the wanted ones are decoded.
pub(super) fn read(stored: &Stored, wanted: Wanted<'_>) -> Result<Vec<Variable>> {
    let mut file = stored.reader()?;
    let length = file.seek(SeekFrom::End(0)).map_err(damaged)?;
    file.rewind().map_err(damaged)?;
    let mut header = [0; 128];
    file.read_exact(&mut header).map_err(damaged)?;
    let parser = Parser { big_endian: header[126] == b'M', wanted };

    let (mut elements, mut offset) = (Vec::new(), 128);
    while offset < length {
        let (data_type, size) = (parser.word(&mut file)?, u64::from(parser.word(&mut file)?));
        if ![data::MATRIX, data::COMPRESSED].contains(&data_type) {
            return Err(corrupt(format_args!("no variable starts at byte {offset}")));
        }
        if offset + 8 + size > length {
            return Err(Error::invalid(format!(
                "the file is truncated: the variable at byte {offset} has {size} bytes, but the \
                 file ends at byte {length}; save or copy it again"
            )));
        }
        elements.push((data_type, offset + 8, size));
        check_count(elements.len())?;
        offset = file.seek(SeekFrom::Start(offset + 8 + size)).map_err(damaged)?;
    }

    let variables = parallel::map(elements, |(data_type, offset, size)| {
        let mut file = stored.reader()?;
        file.seek(SeekFrom::Start(offset)).map_err(damaged)?;
        let (mut stored, mut found) = (BufReader::new(file.take(size)), Vec::new());
        if data_type == data::MATRIX {
            parser.variable(&mut stored, None, 0, &mut found)?;
            return Ok(found);
        }
        let mut inflated = BufReader::new(ZlibDecoder::new(stored));
        let mut body = parser.matrix_element(&mut inflated)?;
        parser.variable(&mut body, None, 0, &mut found)?;
        // The checksum is compared only when the end of the stream is read.
        if found.iter().any(Variable::is_decoded) {
            let rest = body.limit() + 8;
            skip(&mut inflated.take(rest))?;
        }
        Ok(found)
    });
    Ok(variables.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

fn skip(input: &mut dyn Read) -> Result<()> {
    io::copy(input, &mut io::sink()).map(drop).map_err(damaged)
}

struct Parser<'a> {
    big_endian: bool,
    wanted: Wanted<'a>,
}

impl Parser<'_> {
    fn word(&self, input: &mut dyn Read) -> Result<u32> {
        let mut bytes = [0; 4];
        input.read_exact(&mut bytes).map_err(damaged)?;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    /// The body of the array that comes next.
    fn matrix_element<'r>(&self, input: &'r mut dyn Read) -> Result<Take<&'r mut dyn Read>> {
        match (self.word(input)?, self.word(input)?) {
            (data::MATRIX, size) => Ok(input.take(size.into())),
            _ => Err(corrupt("an array is missing")),
        }
    }

    /// The numbers of the next element, of which there may be at most `most`.
    fn numbers(&self, input: &mut dyn Read, most: usize) -> Result<Vec<f64>> {
        self.typed_numbers(input, most).map(|(_, values)| values)
    }

    fn typed_numbers(&self, input: &mut dyn Read, most: usize) -> Result<(u32, Vec<f64>)> {
        let tag = self.tag(input)?;
        Ok((tag.0, self.decode(input, tag, most)?))
    }

    /// The type of the next element, its bytes, and those with their padding.
    fn tag(&self, input: &mut dyn Read) -> Result<(u32, u64, u64)> {
        // Up to four bytes may share eight with their tag.
        Ok(match self.word(input)? {
            tag if tag >> 16 != 0 => (tag & 0xffff, u64::from(tag >> 16), 4),
            data_type => {
                let size = u64::from(self.word(input)?);
                (data_type, size, size.next_multiple_of(8))
            }
        })
    }

    fn decode(
        &self,
        input: &mut dyn Read,
        (data_type, size, padded): (u32, u64, u64),
        most: usize,
    ) -> Result<Vec<f64>> {
        let (kind, width) = match data_type {
            data::INT8 => (b'i', 1),
            data::INT16 => (b'i', 2),
            data::INT32 => (b'i', 4),
            data::INT64 => (b'i', 8),
            data::UINT8 | data::UTF8 => (b'u', 1),
            data::UINT16 | data::UTF16 => (b'u', 2),
            data::UINT32 | data::UTF32 => (b'u', 4),
            data::UINT64 => (b'u', 8),
            data::SINGLE => (b'f', 4),
            data::DOUBLE => (b'f', 8),
            _ => (0, 1),
        };
        let count = size as usize / width;
        let encoding = Encoding::new(kind, width, self.big_endian)
            .filter(|_| size <= padded && count <= most && count * width == size as usize)
            .ok_or_else(|| corrupt(format_args!("{size} bytes of type {data_type} do not fit")))?;
        let values = encoding.read(input, count)?;
        skip(&mut input.take(padded - size))?;
        Ok(values)
    }

    /// Adds the array whose body is `input` to `found`, and its fields if it is a struct.
    fn variable(
        &self,
        input: &mut dyn Read,
        field: Option<String>,
        depth: usize,
        found: &mut Vec<Variable>,
    ) -> Result<()> {
        let flags = *self.numbers(input, 2)?.first().ok_or_else(|| corrupt("no flags"))? as u32;
        let shape = match flags & 0xff {
            class::OPAQUE => Vec::new(),
            _ => self.numbers(input, SHORT)?,
        };
        let shape =
            shape.iter().map(|&size| index(size, usize::MAX)).collect::<Result<Vec<_>>>()?;
        let name = binary::text(&self.numbers(input, SHORT)?);
        let path = field.unwrap_or(name);
        match flags & 0xff {
            // MATLAB keeps the insides of objects in a variable without a name.
            _ if path.is_empty() => {}
            class::STRUCT if binary::count(&shape) == 1 && depth < DEEPEST => {
                self.fields(input, &path, depth, found)?;
            }
            _ => {
                let value = (self.wanted)(&path).then(|| self.value(input, flags, shape));
                found.push(Variable { path, value });
            }
        }
        check_count(found.len())
    }

    fn fields(
        &self,
        input: &mut dyn Read,
        path: &str,
        depth: usize,
        found: &mut Vec<Variable>,
    ) -> Result<()> {
        let width = self.numbers(input, 1)?.first().map_or(Ok(0), |&width| index(width, SHORT))?;
        for name in self.numbers(input, 64 * MOST_VARIABLES)?.chunks(width.max(1)) {
            let mut body = self.matrix_element(input)?;
            // A field that holds `[]` may have no body at all.
            if body.limit() > 0 {
                let field = format!("{path}.{}", binary::text(name));
                self.variable(&mut body, Some(field), depth + 1, found)?;
                skip(&mut body)?;
            }
        }
        Ok(())
    }

    fn value(&self, input: &mut dyn Read, flags: u32, shape: Vec<usize>) -> Result<Value> {
        let count = binary::count(&shape);
        Ok(match flags & 0xff {
            _ if flags & class::COMPLEX != 0 => Value::COMPLEX,
            class::CHAR if count <= SHORT => {
                Value::Text(binary::text(&self.numbers(input, 4 * SHORT)?))
            }
            class::SPARSE..=class::UINT64 => {
                let (sparse, logical) =
                    (flags & 0xff == class::SPARSE, flags & class::LOGICAL != 0);
                let most = if sparse || logical { usize::MAX } else { count };
                let (data_type, values) = self.typed_numbers(input, most)?;
                // Octave labels a logical sparse matrix as dense; the indices give it away.
                if sparse || logical && data_type == data::INT32 {
                    return self.sparse(input, logical, &shape, &values);
                }
                if values.len() != count {
                    let found = values.len();
                    return Err(corrupt(format_args!("{found} numbers for the shape {shape:?}")));
                }
                Value::Dense(Dense { shape, values, first_fastest: true })
            }
            class::CHAR => Value::Other("is text, not a matrix"),
            class::CELL => Value::Other("is a cell array, not a matrix"),
            class::STRUCT => Value::Other("is an array of structs, not a matrix"),
            _ => Value::Other("is an object, not a matrix"),
        })
    }

    /// The rest of a sparse array, after its row indices.
    fn sparse(
        &self,
        input: &mut dyn Read,
        logical: bool,
        shape: &[usize],
        indices: &[f64],
    ) -> Result<Value> {
        let &[rows, columns] = shape else { return Err(corrupt("a sparse array is not 2-D")) };
        let starts = self.numbers(input, columns.saturating_add(1))?;
        let (data_type, size, padded) = self.tag(input)?;
        // MATLAB labels logical values as doubles, but gives each one byte.
        let in_bytes = logical && size <= indices.len().max(1) as u64;
        let tag = (if in_bytes { data::UINT8 } else { data_type }, size, padded);
        let values = self.decode(input, tag, indices.len().max(1))?;
        binary::compressed((rows, columns), false, [&starts, indices, &values]).map(Value::Sparse)
    }
}
