//! Readers. A file's content decides its format, and no size in a file is trusted.

mod binary;
mod folder;
mod input;
mod limits;
mod market;
mod mat;
mod model;
mod numpy;
mod table;
mod text;
mod variables;

use std::fs::File;
use std::path::Path;

pub(super) use binary::Dense;
use flate2::read::MultiGzDecoder;
use input::{Input, peek, resave};
pub(super) use limits::check_matrix;
pub use model::{Matrices, ModelFiles};
use text::Lines;
pub(super) use variables::Value;
use variables::{Variable, Wanted};

use super::{has_extension, refused};
use crate::{Error, Result, SparseMatrix};

/// Reads the one matrix that a file holds. All its entries are finite.
///
/// The file may be Matrix Market, plain text, CSV or `.npy`, each also in gzip, or a `.mat` or
/// `.npz` file. `model.mat:sys.A` picks one variable of a file that has several.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<SparseMatrix<f64>> {
    read_named(path.as_ref(), None).map(|(matrix, _)| matrix)
}

/// Reads a matrix and tells where it was. Of several variables, it takes the one called `name`.
fn read_named(path: &Path, name: Option<&str>) -> Result<(SparseMatrix, String)> {
    let (path, key) = match path.to_str().and_then(|text| text.rsplit_once(':')) {
        Some((file, key)) if !path.exists() && Path::new(file).is_file() => {
            (Path::new(file), Some(key))
        }
        _ => (path, None),
    };
    let mut origin = path.display().to_string();
    let matrix = match (open(path)?, key) {
        (Content::Variables(read), _) => {
            read_variable(path, read, key, name, &mut origin).map_err(|e| e.within(&origin))?
        }
        (_, Some(key)) => {
            return Err(Error::invalid(format!("{origin} has no variables; leave out `:{key}`")));
        }
        (Content::Array(mut input), None) => numpy::read_array(&mut input)
            .and_then(|value| value.into_matrix(name))
            .map_err(|error| error.within(&origin))?,
        (Content::Text(input), None) => read_text(path, input).map_err(|e| e.within(&origin))?,
    };
    Ok((matrix, origin))
}

fn read_text(path: &Path, input: Input<'_>) -> Result<SparseMatrix> {
    let mut lines = Lines::new(input)?;
    let first = lines.next()?.map(market::is_banner);
    lines.put_back();
    // Without its banner, a list of entries would pass for a table with three columns.
    let unpacked = if has_extension(path, "gz") { &path.with_extension("") } else { path };
    match first {
        None => Err(Error::invalid("the file is empty")),
        Some(false) if !has_extension(unpacked, "mtx") && !has_extension(unpacked, "mm") => {
            table::read(lines)
        }
        Some(_) => market::read(lines),
    }
}

/// The variable `key`, or else the one called `name`, or else the only one. Adds it to `origin`.
fn read_variable(
    path: &Path,
    read: ReadVariables,
    key: Option<&str>,
    name: Option<&str>,
    origin: &mut String,
) -> Result<SparseMatrix> {
    let mut all = read(path, &|found| match key {
        Some(key) => found == key,
        None => name.is_some_and(|name| variables::names(found, name)),
    })?;
    if key.is_none() && numpy::is_sparse(&all) {
        return numpy::read_sparse(path);
    }
    let chosen = match (key, name) {
        (None, _) if all.len() == 1 => {
            if all[0].value.is_none() {
                all = read(path, &|_| true)?;
            }
            all.len().checked_sub(1)
        }
        (None, Some(name)) => variables::choose(&all, (name, false), &mut Vec::new())?,
        _ => all.iter().position(|found| found.value.is_some()),
    };
    let Some((chosen, value)) = chosen.and_then(|at| Some((at, all[at].value.take()?))) else {
        let held = variables::listing(all.iter().map(|found| &found.path));
        let lack = key.or(name).map_or(String::new(), |name| format!(", but no {name}"));
        return Err(Error::invalid(format!("it holds {held}{lack}; pick one as FILE:VARIABLE")));
    };
    *origin = format!("{origin}:{}", all[chosen].path);
    value?.into_matrix(name)
}

/// The names and values of the wanted variables of a `.mat` or `.npz` file.
pub(super) fn read_variables(
    path: &Path,
    wanted: Wanted<'_>,
) -> Result<Vec<(String, Result<Value>)>> {
    let variables = match open(path)? {
        Content::Variables(read) => read(path, wanted),
        _ => Err(Error::invalid("this is not a .npz or .mat file")),
    };
    let variables = variables.map_err(|error| error.within(path.display()))?;
    Ok(variables.into_iter().filter_map(|found| Some((found.path, found.value?))).collect())
}

type ReadVariables = fn(&Path, Wanted<'_>) -> Result<Vec<Variable>>;

/// What the first bytes of a file show it to be.
enum Content {
    Text(Input<'static>),
    Array(Input<'static>),
    Variables(ReadVariables),
}

fn open(path: &Path) -> Result<Content> {
    if path.is_dir() {
        return Err(Error::invalid(format!("{} is a folder, not a file", path.display())));
    }
    let file = File::open(path).map_err(|cause| refused("read", path, cause))?;
    identify(Box::new(file)).map_err(|error| error.within(path.display()))
}

fn identify(input: Input<'static>) -> Result<Content> {
    let (mut start, mut input) = peek(input)?;
    let gzip = start.starts_with(&[0x1f, 0x8b]);
    if gzip {
        (start, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
    }
    let starts = |magic: &[u8]| start.starts_with(magic);
    let read: ReadVariables = match start.get(124..128) {
        _ if starts(numpy::MAGIC) => return Ok(Content::Array(input)),
        _ if starts(b"PK\x03\x04") || starts(b"PK\x05\x06") => numpy::read_archive,
        Some(b"\x00\x01IM" | b"\x01\x00MI") => mat::read,
        Some(b"\x00\x02IM" | b"\x02\x00MI") => return Err(resave("MAT-file version 7.3")),
        None if starts(b"MATLAB 5.0 MAT-file") => mat::read,
        _ if starts(b"\x89HDF") => return Err(resave("HDF5")),
        _ if starts(b"Octave-1-") => return Err(resave("Octave's binary format")),
        _ if is_mat_4(&start) => return Err(resave("MAT-file version 4")),
        _ => return Ok(Content::Text(input)),
    };
    if gzip {
        return Err(Error::invalid("a .mat or .npz file cannot be read inside gzip; unpack it"));
    }
    Ok(Content::Variables(read))
}

/// Version 4 has no magic number, but starts with a type code, a shape, a flag and a name's length.
fn is_mat_4(start: &[u8]) -> bool {
    let Some(&[code, _, _, complex, name]) = start.as_chunks().0.first_chunk() else {
        return false;
    };
    [u32::from_le_bytes, u32::from_be_bytes]
        .iter()
        .any(|word| word(code) < 1053 && word(complex) <= 1 && (2..=64).contains(&word(name)))
}
