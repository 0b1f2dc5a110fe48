//! The matrices of a model, found by name.

use std::path::{Path, PathBuf};

use super::contents::{Contents, Source};
use super::folder::Folder;
use super::matrices::{Found, Matrices};
use super::problem::{self, Request};
use super::purpose::Purpose;
use super::terms;
use crate::io::read::{self, Content, Opener};
use crate::io::refused;
use crate::linalg::parallel;
use crate::{Error, Result};

/// Where the matrices of a model are stored.
///
/// ```no_run
/// use krylov_dre::io::{ModelFiles, Purpose};
///
/// let files = ModelFiles::open("rail")?.with_file("R", "weights/cheap.csv");
/// let model = files.read_for(Purpose::Lqr)?;
/// model.warnings().iter().for_each(|warning| eprintln!("{warning}"));
/// let (a, mass, b) = (model.require("A")?, model.get("E"), model.dense("B")?);
/// # Ok::<(), krylov_dre::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ModelFiles {
    model: Option<(PathBuf, Source)>,
    files: Vec<(String, PathBuf)>,
    ignored: Vec<String>,
    terms: Vec<String>,
    threads: Option<usize>,
    opener: Opener,
}

impl ModelFiles {
    /// The model in a folder, in a `.mat` or `.npz` file, or in the files whose names start with
    /// `path`, as `rail_371_c60.A` and `rail_371_c60.B` do with `rail_371_c60`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let (path, opener) = (path.as_ref(), Opener::default());
        let source = match path.metadata() {
            Ok(found) if found.is_dir() => Source::Folder(Folder::open(path)?),
            Ok(_) => match Content::open(path, &opener)? {
                Content::Variables(container) => Source::File(container),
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
        Ok(Self { model: Some((path.into(), source)), opener, ..Self::default() })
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

    /// Treats the model's variable or file `name` as absent. A file that is named for a matrix still counts.
    #[must_use]
    pub fn ignore(mut self, name: &str) -> Self {
        self.ignored.push(name.into());
        self
    }

    /// Reads with at most this many threads. The default is `RAYON_NUM_THREADS`,
    /// `OMP_NUM_THREADS`, or all that the machine has.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Reads those of the named matrices that are there, as they stand. Case does not matter.
    pub fn read(&self, names: &[&str]) -> Result<Matrices> {
        let is_wanted = |path: &str| names.iter().any(|name| read::names(path, name));
        self.with_contents(&is_wanted, |request, matrices| {
            let candidates = request.candidates(names)?;
            let found = candidates.into_iter().map(|it| Found::of(it, None));
            matrices.sought = names.iter().map(|&it| it.into()).collect();
            matrices.found = found.collect::<Result<_>>()?;
            Ok(())
        })
    }

    /// Reads the matrices of a problem as `dre` does, by the rules in `docs/formats.md`.
    ///
    /// Each table is read in the way that fits the others. What cannot be part of the problem is passed
    /// over or refused, and [`Matrices::warnings`] names every guess. A model without an A gives `M`,
    /// `K`, `damping`, `Cp` and `Cv` in place of A and E. A weight may be a scalar or a vector.
    pub fn read_for(&self, purpose: Purpose) -> Result<Matrices> {
        self.with_contents(&problem::wanted(purpose), |request, matrices| {
            problem::read(request, (purpose, &self.terms), matrices)
        })
    }

    /// Reads the terms of a schedule, each by its name and in one of its shapes. All must be there.
    #[doc(hidden)]
    pub fn read_terms(&self, terms: &[(&str, &[(usize, usize)])]) -> Result<Matrices> {
        let is_wanted =
            |path: &str| terms.iter().any(|it| read::names(path, it.0)) || read::names(path, "A");
        Self { ignored: Vec::new(), ..self.clone() }.with_contents(
            &is_wanted,
            |request, matrices| {
                matrices.sought = terms.iter().map(|it| it.0.into()).collect();
                terms::read(request, terms, matrices)
            },
        )
    }

    /// Names a variable or file that is read apart, so that no warning calls it unused.
    #[doc(hidden)]
    #[must_use]
    pub fn with_term(mut self, name: &str) -> Self {
        self.terms.push(name.into());
        self
    }

    /// Opens the model with the `wanted` variables, and has `read` fill in the matrices.
    fn with_contents(
        &self,
        wanted: &(dyn Fn(&str) -> bool + Sync),
        read: impl FnOnce(&mut Request<'_>, &mut Matrices) -> Result<()>,
    ) -> Result<Matrices> {
        parallel::with_threads(self.threads.unwrap_or_else(parallel::available), || {
            let mut contents = Contents::new(self.model.as_ref(), wanted, &self.opener)?;
            let model = self.model.as_ref().map(|(path, _)| (path.clone(), contents.listing()));
            let absent = self.ignored.iter().filter(|name| !contents.ignore(name));
            let warnings =
                absent.map(|name| format!("the model has no {name} to ignore")).collect();
            let (found, sought, ignored) = Default::default();
            let mut matrices = Matrices { found, sought, ignored, warnings, model };
            let mut request = Request { contents, files: &self.files };
            read(&mut request, &mut matrices)?;
            Ok(Matrices { ignored: request.contents.passed_over, ..matrices })
        })
    }
}
