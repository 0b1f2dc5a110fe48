//! Parsers of the values of flags. Each refusal says what would be accepted.

use std::path::{Path, PathBuf};

use krylov_dre::io::read_matrix;

/// The limit of counts, which the library shares.
pub const MANY: usize = 1_000_000;

fn number(text: &str) -> Result<f64, String> {
    text.trim().parse().map_err(|_| "it is not a number such as 4500, 0.25 or 1e-6".into())
}

pub fn positive(text: &str) -> Result<f64, String> {
    match number(text)? {
        value if value > 0.0 && value.is_finite() => Ok(value),
        _ => Err("it must be positive and finite".into()),
    }
}

pub fn horizon(text: &str) -> Result<f64, String> {
    match number(text)? {
        value if value > 0.0 => Ok(value),
        _ => Err("it must be positive and finite, or inf".into()),
    }
}

pub fn share(text: &str) -> Result<f64, String> {
    match number(text)? {
        value if value > 0.0 && value < 1.0 => Ok(value),
        _ => Err("it is relative, and must lie between 0 and 1".into()),
    }
}

/// A whole number from 1 to `MOST`, which may be written as `1e4`.
pub fn count<const MOST: usize>(text: &str) -> Result<usize, String> {
    match number(text) {
        Ok(value) if value.fract() == 0.0 && (1.0..=MOST as f64).contains(&value) => {
            Ok(value as usize)
        }
        _ => Err(format!("it must be a whole number from 1 to {MOST}")),
    }
}

/// Bytes, as `500M`, `2 GB` or `1.5GiB`.
pub fn bytes(text: &str) -> Result<usize, String> {
    let lower = text.trim().to_ascii_lowercase();
    let digits = lower.trim_end_matches(char::is_alphabetic);
    let unit = &lower[digits.len()..];
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (base, prefix) = match unit.strip_suffix('i') {
        Some(prefix) if !prefix.is_empty() => (1024.0_f64, prefix),
        _ => (1000.0, unit),
    };
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix);
    match (positive(digits), power) {
        (Ok(value), Some(power)) => Ok((value * base.powi(power as i32)).ceil() as usize),
        _ => Err("it must be a positive size such as 500M, 2G or 1.5GiB".into()),
    }
}

/// A list that is one value of a flag, and the file that it came from.
#[derive(Clone, Debug)]
pub struct Numbers(pub Vec<f64>, pub Option<PathBuf>);

/// Numbers between commas, or a file that holds one row or column of them.
pub fn numbers(text: &str) -> Result<Numbers, String> {
    if let Ok(listed) = text.split(',').map(number).collect() {
        return Ok(Numbers(listed, None));
    }
    let file = text.rsplit_once(':').map_or(text, |(file, _)| file);
    if !Path::new(text).exists() && !Path::new(file).exists() {
        return Err("it is neither a list such as 0,0.1,0.5 nor a file".into());
    }
    let matrix = read_matrix(text).map_err(|error| error.to_string())?;
    match (matrix.rows(), matrix.columns()) {
        (1, _) | (_, 1) => Ok(Numbers(matrix.to_dense().into_vec(), Some(text.into()))),
        (rows, columns) => Err(format!("it is {rows} × {columns}, but must be one row or column")),
    }
}

pub fn svg(text: &str) -> Result<PathBuf, String> {
    ending_in("svg", text)
}

pub fn csv(text: &str) -> Result<PathBuf, String> {
    ending_in("csv", text)
}

/// A name that promises another format is refused. A device, such as `/dev/stdout`, promises none.
fn ending_in(extension: &str, text: &str) -> Result<PathBuf, String> {
    let path = PathBuf::from(text);
    let is_device = path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir());
    if is_device || path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension)) {
        return Ok(path);
    }
    Err(format!("the name must end in .{extension}, the format that is written"))
}
