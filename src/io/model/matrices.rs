//! The matrices that were read.

use std::path::PathBuf;

use super::candidate::{Candidate, Naming};
use crate::io::read::Reading;
use crate::linalg::memory;
use crate::{Error, Matrix, Result, SparseMatrix};

#[derive(Clone, Debug)]
pub(super) struct Found {
    pub name: String,
    pub origin: String,
    /// Whether the user named its file.
    pub is_given: bool,
    pub matrix: SparseMatrix,
}

impl Found {
    /// The candidate in this reading, or else as it stands.
    pub fn of(candidate: Candidate, reading: Option<Reading>) -> Result<Self> {
        let Candidate { name, origin, naming, data, .. } = candidate;
        let matrix = match reading {
            Some(reading) => data.into_matrix(reading),
            None => data.into_plain(),
        };
        let matrix = matrix.map_err(|error| error.within(&origin))?;
        Ok(Self { name, origin, is_given: naming == Naming::Given, matrix })
    }
}

/// The matrices that [`ModelFiles`](super::ModelFiles) found. All their entries are finite.
#[derive(Clone, Debug)]
pub struct Matrices {
    pub(super) found: Vec<Found>,
    /// The names that were looked for.
    pub(super) sought: Vec<String>,
    pub(super) ignored: Vec<String>,
    pub(super) warnings: Vec<String>,
    /// The model's path, and a list of what is there.
    pub(super) model: Option<(PathBuf, String)>,
}

impl Matrices {
    /// The matrix `name`, if it was asked for and found.
    pub fn get(&self, name: &str) -> Option<&SparseMatrix> {
        self.find(name).map(|found| &found.matrix)
    }

    /// The matrix `name`, or an error that says how to supply it.
    pub fn require(&self, name: &str) -> Result<&SparseMatrix> {
        self.get(name).ok_or_else(|| {
            Error::invalid(match &self.model {
                _ if !self.sought.iter().any(|it| it.eq_ignore_ascii_case(name)) => format!(
                    "{name} was not looked for, only {}; read it by its name with `ModelFiles::read`",
                    self.sought.join(", ")
                ),
                Some((path, held)) if path.exists() && !path.is_dir() => format!(
                    "{} has no {name}: it holds {held}; save {name} as a numeric variable or \
                     a struct's field (from an ss object, by ssdata), or name a file for it",
                    path.display()
                ),
                Some((path, held)) => format!(
                    "{} has no {name}: it holds {held}; add {name}.mtx, or name a file for it",
                    path.display()
                ),
                None => format!("no file is given for {name}; name one, or a model that has it"),
            })
        })
    }

    /// A dense copy of the matrix `name`, unless that would not fit in memory.
    pub fn dense(&self, name: &str) -> Result<Option<Matrix>> {
        let Some(matrix) = self.get(name) else { return Ok(None) };
        let (rows, columns) = (matrix.rows(), matrix.columns());
        let what = format_args!("{name}, as a dense {rows} × {columns} matrix,");
        memory::check(what, 8.0 * rows as f64 * columns as f64)?;
        Ok(Some(matrix.to_dense()))
    }

    /// The file that the matrix `name` came from, followed by `:variable` where it has several.
    pub fn origin(&self, name: &str) -> Option<&str> {
        self.find(name).map(|found| found.origin.as_str())
    }

    /// The variables that have the name of a matrix but were taken to be something else, such as
    /// a count `n`, or a field of a struct that has no A.
    pub fn ignored(&self) -> &[String] {
        &self.ignored
    }

    /// What [`read_for`](super::ModelFiles::read_for) has guessed or left out, each in a sentence for
    /// the user. The mends are given as flags of `dre`.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(super) fn find(&self, name: &str) -> Option<&Found> {
        self.found.iter().find(|found| found.name.eq_ignore_ascii_case(name))
    }
}
