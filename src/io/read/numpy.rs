//! NumPy's `.npy` and `.npz` files, and the sparse matrices that SciPy stores in the latter.
//!
//! The npyz crate is not used: it allocates the header length that a file claims, and brings a
//! parser of Python literals for a header of three keys. The numbers themselves are decoded as those
//! of MAT-files are.

use std::io::{BufReader, Read, Seek};

use zip::ZipArchive;
use zip::result::ZipError;

use super::binary::{self, Dense, Encoding, index};
use super::input::{corrupt, damaged};
use super::limits::{Entries, check_matrix};
use super::stored::Stored;
use super::text::quoted;
use super::variables::{Value, Variable, Wanted};
use crate::linalg::parallel;
use crate::{Error, Result, SparseMatrix};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The most bytes in a header, and the most letters in a text.
const SHORT: usize = 1 << 16;

/// Reads a `.npy` file.
pub(super) fn read_array(input: &mut dyn Read) -> Result<Value> {
    read_typed(input).map(|(value, _)| value)
}

/// The array, and whether its type is boolean.
fn read_typed(input: &mut dyn Read) -> Result<(Value, bool)> {
    let mut start = [0; 8];
    input.read_exact(&mut start).map_err(damaged)?;
    let mut length = [0; 4];
    let width = match start.strip_prefix(MAGIC) {
        Some([1, _]) => 2,
        Some([2 | 3, _]) => 4,
        _ => return Err(corrupt("it is not a NumPy array of version 1 to 3")),
    };
    input.read_exact(&mut length[..width]).map_err(damaged)?;
    let mut header = vec![0; index(u32::from_le_bytes(length).into(), SHORT)?];
    input.read_exact(&mut header).map_err(damaged)?;
    let header = String::from_utf8_lossy(&header).replace('"', "'").replace(' ', "");
    if header.contains("'descr':[") {
        return Ok((Value::Other("is a record array, not a matrix"), false));
    }
    let (dtype, first_fastest, shape) = parse_header(&header)
        .ok_or_else(|| corrupt(format_args!("its header is {}", quoted(header.as_bytes()))))?;

    let big_endian = dtype.starts_with('>');
    let dtype = dtype.trim_start_matches(['<', '>', '|', '=']);
    let kind = dtype.bytes().next().unwrap_or(0);
    let width: usize = dtype.get(1..).and_then(|width| width.parse().ok()).unwrap_or(0);
    let count = binary::count(&shape);
    let is_text = matches!(kind, b'S' | b'U') && count == 1 && width < SHORT;
    let encoding = match kind {
        b'S' | b'U' if is_text => Encoding::new(b'u', if kind == b'U' { 4 } else { 1 }, big_endian),
        b'b' => Encoding::new(b'u', width, big_endian),
        _ => Encoding::new(kind, width, big_endian),
    };
    let Some(encoding) = encoding else {
        let fault = match kind {
            b'O' => {
                "is a pickled Python object; save a sparse matrix by itself with \
                 scipy.sparse.save_npz, or the whole model with scipy.io.savemat"
            }
            b'c' => "is complex, and must be real",
            b'f' => "has a precision whose layout differs between machines; use .astype(float)",
            _ => "does not hold numbers",
        };
        return Ok((Value::Other(fault), false));
    };
    let values = encoding.read(input, if is_text { width } else { count })?;
    // The checksum of an archive's member is compared only when its end is read.
    input.take(1).read_to_end(&mut Vec::new()).map_err(damaged)?;
    let value = match is_text {
        true => Value::Text(binary::text(&values)),
        false => Value::Dense(Dense { shape, values, first_fastest }),
    };
    Ok((value, kind == b'b'))
}

/// The type, order and shape in a header without spaces.
fn parse_header(header: &str) -> Option<(&str, bool, Vec<usize>)> {
    let between = |key: &str, ends: &[char]| header.split_once(key)?.1.split(ends).next();
    let first_fastest = match between("'fortran_order':", &[',', '}'])? {
        "True" => true,
        "False" => false,
        _ => return None,
    };
    // Python 2 put an L after long integers.
    let sizes = between("'shape':(", &[')'])?.split_terminator(',');
    let shape = sizes.map(|size| size.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
    Some((between("'descr':'", &['\''])?, first_fastest, shape))
}

fn archive(stored: &Stored) -> Result<ZipArchive<impl Read + Seek + use<>>> {
    ZipArchive::new(BufReader::new(stored.reader()?)).map_err(zip_error)
}

/// The arrays of a `.npz` file. Only the wanted ones are decoded.
pub(super) fn read_archive(stored: &Stored, wanted: Wanted<'_>) -> Result<Vec<Variable>> {
    let open = || archive(stored);
    let mut names = Vec::new();
    for (member, name) in open()?.file_names_raw().enumerate() {
        let name = String::from_utf8_lossy(name);
        names.extend(name.strip_suffix(".npy").map(|name| (member, name.to_owned())));
    }
    if names.is_empty() {
        return Err(Error::invalid(
            "this zip archive holds no NumPy arrays; unpack it, or save a spreadsheet as CSV",
        ));
    }
    let read = |member| read_array(&mut open()?.by_index(member).map_err(zip_error)?);
    Ok(parallel::map(names, |(member, path)| {
        let value = wanted(&path).then(|| read(member));
        Variable { path, value }
    }))
}

fn zip_error(cause: ZipError) -> Error {
    match cause {
        ZipError::Io(cause) if cause.kind() != std::io::ErrorKind::InvalidInput => damaged(cause),
        cause => corrupt(format_args!("it may be truncated: {cause}")),
    }
}

/// Whether an archive was written by `scipy.sparse.save_npz`.
pub(super) fn is_sparse(variables: &[Variable]) -> bool {
    ["format", "shape", "data"].iter().all(|key| variables.iter().any(|found| found.path == *key))
}

/// The matrix of an archive that was written by `scipy.sparse.save_npz`.
pub(super) fn read_sparse(stored: &Stored) -> Result<SparseMatrix> {
    let (data, boolean) =
        read_typed(&mut archive(stored)?.by_name("data.npy").map_err(zip_error)?)?;
    let summed = sum_entries(stored, data)?;
    // Repeated booleans add up to true.
    let truths = summed.triplets().map(|(i, j, value)| (i, j, f64::from(value != 0.0)));
    match boolean {
        true => SparseMatrix::from_triplets(summed.rows(), summed.columns(), truths),
        false => Ok(summed.clone()),
    }
}

fn sum_entries(stored: &Stored, data: Value) -> Result<SparseMatrix> {
    const KEYS: [&str; 8] =
        ["format", "shape", "indices", "indptr", "row", "col", "coords", "offsets"];
    let (mut format, mut arrays) = (String::new(), Vec::new());
    let mut variables = read_archive(stored, &|name| KEYS.contains(&name))?;
    variables.push(Variable { path: "data".into(), value: Some(Ok(data)) });
    for Variable { path, value } in variables {
        match value.transpose()? {
            Some(Value::Text(text)) if path == "format" => format = text,
            Some(Value::Dense(array)) => arrays.push((path, array)),
            Some(Value::Other(fault)) => return Err(Error::invalid(format!("the matrix {fault}"))),
            _ => {}
        }
    }
    let array = |key: &str| {
        let found = arrays.iter().find(|(name, _)| name == key).map(|(_, array)| array);
        found.filter(|array| array.shape.len() <= 3).ok_or_else(|| corrupt(format!("no `{key}`")))
    };
    let list = |key| array(key).map(|array| &array.values[..]);
    let &[rows, columns] = list("shape")? else {
        return Err(Error::invalid("the sparse array is not 2-D; reshape it to a matrix"));
    };
    let (rows, columns) = (index(rows, usize::MAX)?, index(columns, usize::MAX)?);
    let data = array("data")?;
    check_matrix(rows, columns, data.values.len())?;
    let misfit = || corrupt(format_args!("its arrays do not fit the {format} format"));

    let mut entries = Entries::default();
    match format.as_str() {
        "csr" | "csc" => {
            let lists = [list("indptr")?, list("indices")?, &data.values];
            return binary::compressed((rows, columns), format == "csr", lists);
        }
        "coo" => {
            let (row, column) = match array("coords") {
                Ok(both) if !both.first_fastest => both.values.split_at(both.values.len() / 2),
                _ => (list("row")?, list("col")?),
            };
            if [row.len(), column.len()] != [data.values.len(); 2] {
                return Err(misfit());
            }
            for ((&i, &j), &value) in row.iter().zip(column).zip(&data.values) {
                entries.push(index(i, rows)?, index(j, columns)?, value);
            }
        }
        "dia" => {
            let offsets = list("offsets")?;
            if data.shape.len() != 2 || data.size(0) != offsets.len() {
                return Err(misfit());
            }
            for (diagonal, offset) in offsets.iter().enumerate() {
                for j in 0..data.size(1).min(columns) {
                    let (i, value) = (j as f64 - offset, data.get([diagonal, j, 0]));
                    if (0.0..rows as f64).contains(&i) && value != 0.0 {
                        entries.push(i as usize, j, value);
                    }
                }
            }
        }
        "bsr" => {
            let (height, width, indices) = (data.size(1), data.size(2), list("indices")?);
            if height == 0 || width == 0 || data.size(0) != indices.len() {
                return Err(misfit());
            }
            let blocks = (rows / height, columns / width);
            binary::each_compressed(blocks, list("indptr")?, indices, |row, column, block| {
                for (i, j) in (0..height).flat_map(|i| (0..width).map(move |j| (i, j))) {
                    entries.push(row * height + i, column * width + j, data.get([block, i, j]));
                }
            })?;
        }
        _ => {
            return Err(Error::invalid(format!(
                "the sparse format {} is not known; save the matrix after .tocsr()",
                quoted(format.as_bytes())
            )));
        }
    }
    entries.finish(rows, columns, None)
}
