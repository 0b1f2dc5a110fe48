//! The matrices that a command reads.

use std::path::PathBuf;

use krylov_dre::io::{Matrices, ModelFiles};
use krylov_dre::{Matrix, SparseMatrix, System};
use serde_json::Map;

use crate::failure::Failure;
use crate::matrices::{MatrixFiles, Source};
use crate::run::Run;
use crate::structure::Structure;

/// A matrix that a command has no use for though its user may think so, and what to tell them.
pub type Unused = (&'static str, &'static str);

const BESIDE_STRUCTURE: Unused =
    ("G", "add gyroscopic terms to the damping, and write a model with constraints in first order");

/// What was read. Dropping it frees the sparse copies of the thin matrices.
pub struct Model {
    matrices: Matrices,
    names: Vec<&'static str>,
    structure: Option<Structure>,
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
        let each: Vec<_> = source.files.each().into_iter().chain(extra.iter().copied()).collect();
        let flag = |name: &str| each.iter().find(|it| it.0 == name).and_then(|it| it.1);
        for &(name, file) in each.iter().filter(|it| it.0 != "D") {
            files = file.into_iter().fold(files, |files, file| files.with_file(name, file));
        }
        let flagged =
            flag("D").into_iter().fold(files.clone(), |files, file| files.with_file("D", file));
        let mut names: Vec<_> = each.iter().map(|it| it.0).collect();
        let (mut matrices, mut structure) = (flagged.read(&names).map_err(Failure::refused)?, None);
        if matrices.get("A").is_some() {
            source.structure.refuse()?;
        } else {
            structure = Structure::read(files.clone(), &source.structure)?;
        }
        if let Some(structure) = &structure {
            names.retain(|&name| {
                !["A", "E", "D"].contains(&name) || (name == "D" && flag(name).is_some())
            });
            matrices = flagged.read(&[&names[..], &["M"]].concat()).map_err(Failure::refused)?;
            structure.warnings.iter().for_each(|warning| run.bar.warn(warning));
            structure.parts.iter().try_for_each(|(_, origin)| run.protect(origin))?;
        }
        for origin in names.iter().filter_map(|name| matrices.origin(name)) {
            run.protect(origin)?;
        }
        for variable in matrices.ignored() {
            run.bar.warn(format_args!(
                "the variable {variable} is not taken for a matrix of the problem; if it is one, \
                 give it to its flag as FILE:{variable}"
            ));
        }
        let beside = structure.iter().filter(|_| !names.contains(&"G")).map(|_| &BESIDE_STRUCTURE);
        for (name, advice) in
            unused.iter().filter(|it| it.0 != "D" || structure.is_none()).chain(beside)
        {
            // What cannot be read as a matrix is not one that the user counts on.
            if let Some(origin) = files.read(&[name]).ok().as_ref().and_then(|m| m.origin(name)) {
                run.bar.warn(format_args!("{name} ({origin}) is not used; {advice}"));
            }
        }
        Ok(Self { matrices, names, structure })
    }

    /// Puts the `sizes` in the summary, with the names of all that was read but `left_out`.
    pub fn describe(&self, sizes: &[(&str, usize)], left_out: Option<&str>, run: &mut Run) {
        let parts = self.structure.iter().flat_map(|it| &it.parts).map(|it| (it.0, it.1.as_str()));
        let own = self.names.iter().filter(|&&name| Some(name) != left_out);
        let used: Vec<_> = parts
            .chain(own.filter_map(|&name| Some((name, self.matrices.origin(name)?))))
            .collect();
        let names: Vec<_> = used.iter().map(|it| it.0).collect();
        run.summary.model(sizes, format_args!("from {}", names.join(", ")));
        run.summary.fact(
            "matrices",
            used.iter().map(|it| (it.0.into(), it.1.into())).collect::<Map<_, _>>(),
        );
    }

    pub fn sparse(&self, name: &str) -> Option<SparseMatrix> {
        self.matrices.get(name).cloned()
    }

    pub fn dynamics(&self) -> Result<Dynamics, Failure> {
        Dynamics::of(&self.matrices, self.structure.as_ref())
    }

    /// The inputs `name`, with a row for each state.
    pub fn inputs(&self, name: &str) -> Result<Matrix, Failure> {
        let given = self.required(name)?;
        match &self.structure {
            Some(structure) => structure.inputs(name, given),
            None => Ok(given),
        }
    }

    /// The factor C of a constant term. That of a structure may have a row for each force.
    pub fn source(&self) -> Result<Matrix, Failure> {
        let given = self.required("C")?;
        match &self.structure {
            Some(it) if given.rows() == it.degrees_of_freedom() => Ok(it.model.input(&given)?),
            _ => Ok(given),
        }
    }

    pub fn has_outputs(&self) -> bool {
        self.has("C") || self.structure.as_ref().is_some_and(Structure::has_outputs)
    }

    /// C, with a column for each state.
    pub fn outputs(&self) -> Result<Matrix, Failure> {
        match self.structure.as_ref().filter(|_| self.has_outputs()) {
            Some(structure) => structure.outputs(self.optional("C")?),
            None => self.required("C"),
        }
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
    /// Those of the `structure` if there is one, and otherwise those among the `matrices`.
    pub fn of(matrices: &Matrices, structure: Option<&Structure>) -> Result<Self, Failure> {
        Ok(match structure {
            Some(Structure { model, .. }) => {
                Self { a: model.a().clone(), mass: Some(model.mass().clone()) }
            }
            None => Self { a: matrices.require("A")?.clone(), mass: matrices.get("E").cloned() },
        })
    }

    pub fn system(&self) -> System<'_> {
        self.mass.iter().fold(System::new(&self.a), |system, mass| system.mass(mass))
    }
}
