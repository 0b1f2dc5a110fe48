//! What a model and the files beside it hold, looked up by name.

use std::path::{Path, PathBuf};

use super::candidate::{Candidate, Naming};
use super::folder::Folder;
use crate::io::read::{Container, Data, Opener, Search, Variable, listing, names, read_named};
use crate::linalg::parallel;
use crate::{Result, SparseMatrix};

/// A model that is yet to be read.
#[derive(Clone, Debug)]
pub(super) enum Source {
    Folder(Folder),
    File(Container),
}

enum Held {
    Folder(Folder),
    Variables(Vec<Variable>),
}

pub(super) struct Contents<'a> {
    /// The model's path, which is empty if there are only named files.
    path: &'a Path,
    held: Held,
    opener: &'a Opener,
    /// Whether the model was put together as SuiteSparse lays it out.
    pub is_suite_sparse: bool,
    /// The variables that have the name of a sought matrix, but are taken for something else.
    pub passed_over: Vec<String>,
}

/// Something in the model that was not asked for.
pub(super) struct Extra {
    pub origin: String,
    /// Whether it is a field of the model's struct, and so more than a variable of the workspace.
    pub is_field: bool,
    pub matrix: SparseMatrix,
}

impl Extra {
    /// Its value, if it is one number.
    pub fn scalar(&self) -> Option<f64> {
        ((self.matrix.rows(), self.matrix.columns()) == (1, 1)).then(|| self.matrix.get(0, 0))
    }
}

impl<'a> Contents<'a> {
    /// Opens the `model`, in which only the variables that are wanted can then be found.
    pub fn new(
        model: Option<&'a (PathBuf, Source)>,
        is_wanted: &(dyn Fn(&str) -> bool + Sync),
        opener: &'a Opener,
    ) -> Result<Self> {
        let (path, mut held) = match model {
            Some((path, Source::Folder(folder))) => (path.as_path(), Held::Folder(folder.clone())),
            Some((path, Source::File(container))) => {
                let variables =
                    container.read(is_wanted).map_err(|it| it.within(path.display()))?;
                (path.as_path(), Held::Variables(variables))
            }
            None => (Path::new(""), Held::Variables(Vec::new())),
        };
        let is_suite_sparse = match &mut held {
            Held::Folder(folder) => folder.name_principal_matrix(),
            Held::Variables(_) => false,
        };
        Ok(Self { path, held, opener, is_suite_sparse, passed_over: Vec::new() })
    }

    /// Treats what is called `name` as absent. False if nothing is. A variable that is spelled just so
    /// goes alone, so that ignoring `n` keeps `N`.
    pub fn ignore(&mut self, name: &str) -> bool {
        let variables = match &mut self.held {
            Held::Folder(folder) => return folder.ignore(name),
            Held::Variables(variables) => variables,
        };
        let is_exact = |it: &Variable| it.path == name || it.name() == name;
        let (before, any_exact) = (variables.len(), variables.iter().any(is_exact));
        variables.retain(|it| !if any_exact { is_exact(it) } else { names(&it.path, name) });
        variables.len() < before
    }

    /// The first few of its files or variables.
    pub fn listing(&self) -> String {
        match &self.held {
            Held::Folder(folder) => listing(folder.file_names()),
            Held::Variables(variables) => listing(variables.iter().map(|found| &found.path)),
        }
    }

    /// Whether something would be taken for the matrix `name`.
    pub fn has(&self, name: &str) -> bool {
        match &self.held {
            Held::Folder(folder) => folder.has(name),
            Held::Variables(all) => {
                !matches!(Search::new(all, &[], false).choose(name, &mut Vec::new()), Ok(None))
            }
        }
    }

    /// The names of the model's variables, or of the matrices that its files are named for.
    pub fn names(&self) -> Vec<&str> {
        match &self.held {
            Held::Folder(folder) => folder.matrix_names().collect(),
            Held::Variables(all) => all.iter().map(Variable::name).collect(),
        }
    }

    /// A file that looks like the matrix `name`, but is not taken for it.
    pub fn near_miss(&self, name: &str) -> Option<&Path> {
        match &self.held {
            Held::Folder(folder) => folder.near_miss(name),
            Held::Variables(_) => None,
        }
    }

    /// Reads the `given` files, and those of the `sought` matrices that the model has, side by side.
    pub fn candidates(
        &mut self,
        given: &[(&str, PathBuf)],
        sought: &[&str],
        second_order: bool,
    ) -> Result<Vec<Candidate>> {
        let (mut found, mut files) = (Vec::new(), Vec::new());
        files.extend(given.iter().map(|(name, path)| (*name, path.clone(), Naming::Given)));
        match &self.held {
            Held::Folder(folder) => {
                files
                    .extend(folder.find(sought)?.into_iter().map(|it| (it.0, it.1, Naming::Found)));
            }
            Held::Variables(all) => {
                let search = Search::new(all, sought, second_order);
                self.is_suite_sparse |= search.joins_aux;
                found = variables(self.path, (all, &search), sought, &mut self.passed_over)?;
            }
        }
        let opener = self.opener;
        let read = |(name, path, naming): (&str, PathBuf, Naming)| -> Result<Candidate> {
            let (data, origin) = read_named(&path, Some(name), opener)?;
            Ok(Candidate { name: name.into(), origin, spelling: name.into(), naming, data })
        };
        parallel::map(files, read).into_iter().chain(found.into_iter().map(Ok)).collect()
    }

    /// What the model has under just this `name`. What cannot be read as a matrix is not one that the
    /// user counts on.
    pub fn extra(&self, name: &str) -> Option<Extra> {
        match &self.held {
            Held::Folder(folder) => {
                let (_, path) = folder.find(&[name]).ok()?.pop()?;
                let (data, origin) = read_named(&path, Some(name), self.opener).ok()?;
                Some(Extra { origin, is_field: false, matrix: data.into_likeliest().ok()? })
            }
            Held::Variables(all) => {
                let mut search = Search::new(all, &[], false);
                search.joins_aux = self.is_suite_sparse;
                let exact = all.iter().find(|it| it.name() == name && search.is_in_model(it));
                let found =
                    exact.or_else(|| Some(&all[search.choose(name, &mut Vec::new()).ok()??]))?;
                let matrix = found.to_matrix(Some(name)).ok().filter(|it| it.rows() > 0)?;
                let origin = format!("{}:{}", self.path.display(), found.path);
                Some(Extra { origin, is_field: !found.scope().is_empty(), matrix })
            }
        }
    }
}

/// The variables of the file at `path` that hold the `sought` matrices.
fn variables(
    path: &Path,
    (all, search): (&[Variable], &Search<'_>),
    sought: &[&str],
    passed_over: &mut Vec<String>,
) -> Result<Vec<Candidate>> {
    // A lower-case model may have a scalar mass M or gain K beside it.
    let is_main = |it: &Variable| {
        ["A", "B", "C"].contains(&it.name())
            || (["M", "K", "Q"].contains(&it.name()) && !it.is_scalar())
    };
    let has_capitals = all.iter().any(|it| is_main(it) && search.is_in_model(it));
    let is_apart =
        |it: &Variable| !all.iter().any(|a| names(&a.path, "A") && a.scope() == it.scope());
    let mut found = Vec::new();
    for &name in sought {
        let chosen = search.choose(name, passed_over).map_err(|it| it.within(path.display()))?;
        let Some(variable) = chosen.map(|at| &all[at]) else { continue };
        let origin = format!("{}:{}", path.display(), variable.path);
        let matrix = variable.to_matrix(Some(name)).map_err(|error| {
            let advice =
                format!("if it is not part of the model, add --ignore {}", variable.name());
            error.within(&origin).followed_by(&advice)
        })?;
        let naming = match variable.is_lower_case() && name.starts_with(char::is_uppercase) {
            false => Naming::Found,
            true if has_capitals || (is_apart(variable) && !search.is_without_a()) => {
                Naming::Guessed
            }
            true => Naming::LowerCase,
        };
        let (name, spelling) = (name.into(), variable.name().into());
        found.push(Candidate { name, origin, spelling, naming, data: Data::Matrix(matrix) });
    }
    Ok(found)
}
