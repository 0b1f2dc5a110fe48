//! The sizes that a file may claim, and the entries of a matrix as they arrive.

use crate::linalg::memory;
use crate::{Error, ErrorKind, Result, SparseMatrix};

/// Charged for each row or column, stored or not: 32 vectors, fewer than any solve holds. A header
/// of a few bytes therefore cannot fill the memory with empty rows.
const BYTES_PER_STATE: f64 = 256.0;

/// Charged for each stored entry: twice what one file needs, as files are read side by side.
const BYTES_PER_ENTRY: f64 = 64.0;

/// Structs inside more structs than this are passed over.
pub(super) const DEEPEST: usize = 4;

/// The most variables in a file, and the most fields in one variable.
pub(super) const MOST_VARIABLES: usize = 100_000;

pub(super) fn check_count(variables: usize) -> Result<()> {
    if variables <= MOST_VARIABLES {
        return Ok(());
    }
    let message = format!("there are over {MOST_VARIABLES} variables; save the model by itself");
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// Refuses an array that passes the memory. It is held once as it is stored, and once as it is used.
pub(super) fn check_array(count: usize) -> Result<()> {
    memory::check(format_args!("an array of {count} numbers"), 16.0 * count as f64)
}

/// Refuses a matrix that passes the index type or the memory.
pub(in crate::io) fn check_matrix(rows: usize, columns: usize, entries: usize) -> Result<()> {
    let (side, limit) = (rows.max(columns), SparseMatrix::<f64>::MAX_SIZE);
    if side > limit {
        let message = format!("a {rows} × {columns} matrix passes the limit of {limit} a side");
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    memory::check(
        format_args!("a {rows} × {columns} matrix with {entries} entries"),
        BYTES_PER_STATE * side as f64 + BYTES_PER_ENTRY * entries as f64,
    )
}

/// Entries in any order. Storage grows with what a file holds, not with what it claims.
#[derive(Default)]
pub(super) struct Entries {
    rows: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Entries {
    /// Adds an entry whose indices lie inside a shape that passed [`check_matrix`].
    #[inline]
    pub fn push(&mut self, row: usize, column: usize, value: f64) {
        self.rows.push(row as u32);
        self.columns.push(column as u32);
        self.values.push(value);
    }

    /// The matrix, with repeats summed. With `mirror`, each entry off the diagonal also stands
    /// across it, times that factor.
    pub fn finish(self, rows: usize, columns: usize, mirror: Option<f64>) -> Result<SparseMatrix> {
        let places = || self.rows.iter().copied().zip(self.columns.iter().copied());
        let given = || places().zip(&self.values).map(|((i, j), &value)| (i, j, value));
        let matrix = match mirror {
            Some(sign) => SparseMatrix::assemble(rows, columns, || {
                let across = given().filter(|(i, j, _)| i != j);
                given().chain(across.map(move |(i, j, value)| (j, i, sign * value)))
            }),
            None if places().is_sorted_by(|a, b| a < b) => {
                let mut starts = vec![0; rows + 1];
                self.rows.iter().for_each(|&i| starts[i as usize + 1] += 1);
                (0..rows).for_each(|i| starts[i + 1] += starts[i]);
                SparseMatrix::from_sorted_rows(columns, starts, self.columns, self.values)
            }
            None => SparseMatrix::assemble(rows, columns, given),
        };
        finite(matrix)
    }
}

/// Refuses a matrix that holds NaN or infinity, and says where.
pub(super) fn finite(matrix: SparseMatrix) -> Result<SparseMatrix> {
    let Some((i, j)) = matrix.first_non_finite() else { return Ok(matrix) };
    Err(Error::invalid(format!(
        "the entry in row {}, column {} (counted from 1) is {}; every entry must be finite",
        i + 1,
        j + 1,
        matrix.get(i, j)
    )))
}
