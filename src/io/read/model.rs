//! The matrices of a model, found by name.

use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::read_matrix;
use crate::io::refused;
use crate::linalg::{memory, parallel};
use crate::{Error, Matrix, Result, SparseMatrix};

/// Where the matrices of a model are stored.
///
/// ```no_run
/// use krylov_dre::io::ModelFiles;
///
/// let files = ModelFiles::open("rail")?.with_file("R", "weights/cheap.csv");
/// let model = files.read(&["A", "B", "C", "E", "R"])?;
/// let (a, mass, b) = (model.require("A")?, model.get("E"), model.dense("B")?);
/// # Ok::<(), krylov_dre::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ModelFiles {
    model: Option<(PathBuf, Folder)>,
    files: Vec<(String, PathBuf)>,
    threads: Option<usize>,
}

impl ModelFiles {
    /// The model in a folder, in a `.mat` or `.npz` file, or in the files whose names start with
    /// `path`, as `rail_371_c60.A` and `rail_371_c60.B` do with `rail_371_c60`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let folder = match path.metadata() {
            Ok(_) => Folder::open(path)?,
            Err(cause) => Folder::with_stem(path).ok_or_else(|| refused("read", path, cause))?,
        };
        Ok(Self { model: Some((path.into(), folder)), ..Self::default() })
    }

    /// Takes the matrix `name` from this file, whatever the model holds under that name.
    ///
    /// `model.mat:sys.A` picks one variable of a file that has several.
    pub fn with_file(mut self, name: &str, path: impl AsRef<Path>) -> Self {
        self.files.retain(|(earlier, _)| !earlier.eq_ignore_ascii_case(name));
        self.files.push((name.into(), path.as_ref().into()));
        self
    }

    /// Reads with at most this many threads. The default is all that the machine has.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Reads those of the named matrices that are there, and no others. Case does not matter.
    pub fn read(&self, names: &[&str]) -> Result<Matrices> {
        let (mut files, mut sought) = (Vec::new(), Vec::new());
        for &name in names {
            match self.files.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)) {
                Some((_, path)) => files.push((name, path.clone())),
                None => sought.push(name),
            }
        }
        if let Some((_, folder)) = &self.model {
            files.extend(folder.find(&sought)?);
        }
        let read = |(name, path): (&str, PathBuf)| {
            let origin = path.display().to_string();
            Ok(Found { name: name.into(), origin, matrix: read_matrix(&path)? })
        };
        let threads = self.threads.unwrap_or_else(parallel::available);
        let found = parallel::with_threads(threads, || parallel::map(files, read));
        Ok(Matrices {
            found: found.into_iter().collect::<Result<_>>()?,
            model: self.model.as_ref().map(|(path, _)| path.clone()),
        })
    }
}

#[derive(Clone, Debug)]
struct Found {
    name: String,
    origin: String,
    matrix: SparseMatrix,
}

/// The matrices that [`ModelFiles::read`] found. All their entries are finite.
#[derive(Clone, Debug)]
pub struct Matrices {
    found: Vec<Found>,
    model: Option<PathBuf>,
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
                Some(path) => format!("{} has no {name}; add {name}.mtx", path.display()),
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

    fn find(&self, name: &str) -> Option<&Found> {
        self.found.iter().find(|found| found.name.eq_ignore_ascii_case(name))
    }
}
