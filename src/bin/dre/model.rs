//! The matrices that a command reads.

use krylov_dre::io::{Matrices, ModelFiles};
use krylov_dre::{Matrix, SparseMatrix, System};

use crate::arguments::{Job, MatrixFiles};
use crate::console::Bar;
use crate::failure::Failure;

/// A matrix that a command has no use for though its user may think so, and what to tell them.
pub type Unused = (&'static str, &'static str);

/// What was read. Dropping it frees the sparse copies of the thin matrices.
pub struct Model(Matrices);

impl Model {
    /// Reads the matrices of `job`, and warns of those that are there but `unused`.
    pub fn read(
        job: &Job<impl MatrixFiles>,
        unused: &[Unused],
        bar: &Bar,
    ) -> Result<Self, Failure> {
        bar.begin("reading");
        let mut files = match &job.model {
            Some(path) => ModelFiles::open(path).map_err(Failure::refused)?,
            None => ModelFiles::default(),
        };
        if let Some(threads) = job.method.threads {
            files = files.threads(threads);
        }
        let mut names = Vec::new();
        for (name, file) in job.files.each() {
            names.push(name);
            if let Some(file) = file {
                files = files.with_file(name, file);
            }
        }
        let matrices = files.read(&names).map_err(Failure::refused)?;
        for variable in matrices.ignored() {
            bar.warn(format_args!(
                "the variable {variable} is not taken for a matrix of the problem; if it is one, \
                 give it to its flag as FILE:{variable}"
            ));
        }
        for (name, advice) in unused {
            // What cannot be read as a matrix is not one that the user counts on.
            if let Some(origin) = files.read(&[name]).ok().as_ref().and_then(|m| m.origin(name)) {
                bar.warn(format_args!("{name} ({origin}) is not used; {advice}"));
            }
        }
        Ok(Self(matrices))
    }

    pub fn dynamics(&self) -> Result<Dynamics, Failure> {
        Ok(Dynamics { a: self.0.require("A")?.clone(), mass: self.0.get("E").cloned() })
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.get(name).is_some()
    }

    pub fn optional(&self, name: &str) -> Result<Option<Matrix>, Failure> {
        Ok(self.0.dense(name)?)
    }

    pub fn required(&self, name: &str) -> Result<Matrix, Failure> {
        self.0.require(name)?;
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
