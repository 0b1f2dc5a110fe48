//! The matrices that a command reads.

use std::path::PathBuf;

use krylov_dre::io::{Matrices, ModelFiles};
use krylov_dre::{Matrix, SparseMatrix, System};
use serde_json::Map;

use crate::failure::Failure;
use crate::matrices::{MatrixFiles, Source};
use crate::run::Run;

/// A matrix that a command has no use for though its user may think so, and what to tell them.
pub type Unused = (&'static str, &'static str);

/// What was read. Dropping it frees the sparse copies of the thin matrices.
pub struct Model {
    matrices: Matrices,
    names: Vec<&'static str>,
}

impl Model {
    /// Reads the matrices of `source` and the `extra` ones. Warns of those that are there but
    /// `unused`.
    pub fn read(
        source: &Source<impl MatrixFiles>,
        extra: &[(&'static str, Option<&PathBuf>)],
        unused: &[Unused],
        run: &mut Run,
    ) -> Result<Self, Failure> {
        let mut files = match &source.model {
            Some(path) => ModelFiles::open(path).map_err(Failure::refused)?,
            None => ModelFiles::default(),
        };
        files = run.threads.into_iter().fold(files, ModelFiles::threads);
        let mut names = Vec::new();
        for (name, file) in source.files.each().into_iter().chain(extra.iter().copied()) {
            names.push(name);
            if let Some(file) = file {
                files = files.with_file(name, file);
            }
        }
        let matrices = files.read(&names).map_err(Failure::refused)?;
        for origin in names.iter().filter_map(|name| matrices.origin(name)) {
            run.protect(origin)?;
        }
        for variable in matrices.ignored() {
            run.bar.warn(format_args!(
                "the variable {variable} is not taken for a matrix of the problem; if it is one, \
                 give it to its flag as FILE:{variable}"
            ));
        }
        for (name, advice) in unused {
            // What cannot be read as a matrix is not one that the user counts on.
            if let Some(origin) = files.read(&[name]).ok().as_ref().and_then(|m| m.origin(name)) {
                run.bar.warn(format_args!("{name} ({origin}) is not used; {advice}"));
            }
        }
        Ok(Self { matrices, names })
    }

    /// Puts the `sizes` in the summary, with the names of all that was read but `left_out`.
    pub fn describe(&self, sizes: &[(&str, usize)], left_out: Option<&str>, run: &mut Run) {
        let used = |name: &&str| self.has(name) && Some(*name) != left_out;
        let names: Vec<_> = self.names.iter().copied().filter(used).collect();
        run.summary.model(sizes, format_args!("from {}", names.join(", ")));
        let origin = |name: &&str| (name.to_string(), self.matrices.origin(name).into());
        run.summary.fact("matrices", names.iter().map(origin).collect::<Map<_, _>>());
    }

    pub fn sparse(&self, name: &str) -> Option<SparseMatrix> {
        self.matrices.get(name).cloned()
    }

    pub fn dynamics(&self) -> Result<Dynamics, Failure> {
        Ok(Dynamics { a: self.matrices.require("A")?.clone(), mass: self.sparse("E") })
    }

    pub fn has(&self, name: &str) -> bool {
        self.matrices.get(name).is_some()
    }

    pub fn optional(&self, name: &str) -> Result<Option<Matrix>, Failure> {
        Ok(self.matrices.dense(name)?)
    }

    pub fn required(&self, name: &str) -> Result<Matrix, Failure> {
        self.matrices.require(name)?;
        Ok(self.optional(name)?.unwrap_or_default())
    }

    /// Hands each of the named matrices that is there to its setter.
    pub fn complete<P>(&self, problem: P, setters: &[(&str, Setter<P>)]) -> Result<P, Failure> {
        setters.iter().try_fold(problem, |problem, (name, set)| {
            Ok(match self.optional(name)? {
                Some(matrix) => set(problem, matrix),
                None => problem,
            })
        })
    }
}

type Setter<P> = fn(P, Matrix) -> P;

/// A and E, which share their storage with the model's.
pub struct Dynamics {
    pub a: SparseMatrix,
    pub mass: Option<SparseMatrix>,
}

impl Dynamics {
    pub fn system(&self) -> System<'_> {
        self.mass.iter().fold(System::new(&self.a), |system, mass| system.mass(mass))
    }
}
