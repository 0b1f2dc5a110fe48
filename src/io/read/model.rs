//! The matrices of a model, found by name.

use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::input::resave;
use super::variables::{choose, listing, names};
use super::{Content, ReadVariables, open, read_named};
use crate::io::{has_extension, refused};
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
    model: Option<(PathBuf, Source)>,
    files: Vec<(String, PathBuf)>,
    threads: Option<usize>,
}

#[derive(Clone, Debug)]
enum Source {
    Folder(Folder),
    File(ReadVariables),
}

impl ModelFiles {
    /// The model in a folder, in a `.mat` or `.npz` file, or in the files whose names start with
    /// `path`, as `rail_371_c60.A` and `rail_371_c60.B` do with `rail_371_c60`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let source = match path.metadata() {
            Ok(found) if found.is_dir() => Source::Folder(Folder::open(path)?),
            Ok(_) => match open(path)? {
                Content::Variables(read) => Source::File(read),
                _ if has_extension(path, "mat") => {
                    let format = "it is no binary MAT-file, and Octave's text format";
                    return Err(resave(format).within(path.display()));
                }
                _ => {
                    return Err(Error::invalid(format!(
                        "{} is not a whole model; give its folder, or a .mat or .npz file",
                        path.display()
                    )));
                }
            },
            Err(cause) => {
                Source::Folder(Folder::with_stem(path).ok_or_else(|| refused("read", path, cause))?)
            }
        };
        Ok(Self { model: Some((path.into(), source)), ..Self::default() })
    }

    /// Takes the matrix `name` from this file, whatever the model holds under that name.
    ///
    /// `model.mat:sys.A` picks one variable of a file that has several.
    #[must_use]
    pub fn with_file(mut self, name: &str, path: impl AsRef<Path>) -> Self {
        self.files.retain(|(earlier, _)| !earlier.eq_ignore_ascii_case(name));
        self.files.push((name.into(), path.as_ref().into()));
        self
    }

    /// Reads with at most this many threads. The default is all that the machine has.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Reads those of the named matrices that are there, and no others. Case does not matter.
    pub fn read(&self, names: &[&str]) -> Result<Matrices> {
        let threads = self.threads.unwrap_or_else(parallel::available);
        parallel::with_threads(threads, || self.read_side_by_side(names))
    }

    fn read_side_by_side(&self, names: &[&str]) -> Result<Matrices> {
        let (mut files, mut sought) = (Vec::new(), Vec::new());
        for &name in names {
            match self.files.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)) {
                Some((_, path)) => files.push((name, path.clone())),
                None => sought.push(name),
            }
        }
        let mut matrices = Matrices { found: Vec::new(), ignored: Vec::new(), model: None };
        match &self.model {
            Some((path, Source::Folder(folder))) => {
                files.extend(folder.find(&sought)?);
                matrices.model = Some((path.clone(), listing(folder.file_names())));
            }
            Some((path, Source::File(read))) => {
                let asks =
                    |matrix: &str| names.iter().any(|name| name.eq_ignore_ascii_case(matrix));
                matrices.add_variables(path, *read, &sought, asks("M") && !asks("A"))?;
            }
            None => {}
        }
        let read = |(name, path): (&str, PathBuf)| -> Result<Found> {
            let (matrix, origin) = read_named(&path, Some(name))?;
            Ok(Found { name: name.into(), origin, matrix })
        };
        for found in parallel::map(files, read) {
            matrices.found.push(found?);
        }
        Ok(matrices)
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
    ignored: Vec<String>,
    /// The model's path, and a list of what is there.
    model: Option<(PathBuf, String)>,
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
                Some((path, held)) if path.is_file() => format!(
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

    fn add_variables(
        &mut self,
        path: &Path,
        read: ReadVariables,
        sought: &[&str],
        second_order: bool,
    ) -> Result<()> {
        let within = |error: Error| error.within(path.display());
        let wanted = |found: &str| sought.iter().any(|name| names(found, name));
        let mut all = read(path, &wanted).map_err(within)?;
        let chosen =
            sought.iter().map(|name| choose(&all, (name, second_order), &mut self.ignored));
        let chosen = chosen.collect::<Result<Vec<_>>>().map_err(within)?;
        for (&name, at) in sought.iter().zip(chosen) {
            let Some((at, value)) = at.and_then(|at| Some((at, all[at].value.take()?))) else {
                continue;
            };
            let origin = format!("{}:{}", path.display(), all[at].path);
            let matrix = value.and_then(|value| value.into_matrix(Some(name)));
            let matrix = matrix.map_err(|error| error.within(&origin))?;
            self.found.push(Found { name: name.into(), origin, matrix });
        }
        self.model = Some((path.into(), listing(all.iter().map(|found| &found.path))));
        Ok(())
    }

    fn find(&self, name: &str) -> Option<&Found> {
        self.found.iter().find(|found| found.name.eq_ignore_ascii_case(name))
    }
}
