//! The matrices that a command reads.

use std::path::PathBuf;

use krylov_dre::io::{Matrices, ModelFiles, Purpose};
use krylov_dre::{Matrix, SparseMatrix, System};
use serde_json::Map;

use crate::failure::Failure;
use crate::matrices::{MatrixFiles, Source};
use crate::run::Run;
use crate::structure::{self, Structure};

/// The files of a `model`, less what is `ignored`, and with those that flags have `named`. No output may replace them.
pub fn open(
    model: Option<&PathBuf>,
    ignored: &[String],
    named: &[(&str, Option<&PathBuf>)],
    run: &Run,
) -> Result<ModelFiles, Failure> {
    let mut files = match model {
        Some(path) => ModelFiles::open(path).map_err(Failure::refused)?,
        None => ModelFiles::default(),
    };
    model.iter().try_for_each(|path| run.protect(path))?;
    files = run.threads.into_iter().fold(files, ModelFiles::threads);
    let ignored = ignored.iter().map(|name| name.trim()).filter(|name| !name.is_empty());
    files = ignored.fold(files, ModelFiles::ignore);
    for &(name, file) in named {
        file.iter().try_for_each(|file| run.protect(file))?;
        files = file.into_iter().fold(files, |files, file| files.with_file(name, file));
    }
    Ok(files)
}

/// Puts the origins of those of the `names` that were read in the summary, and gives the words that list them.
pub fn note_origins<'n>(
    matrices: &Matrices,
    names: impl IntoIterator<Item = &'n str>,
    run: &mut Run,
) -> String {
    let used =
        Vec::from_iter(names.into_iter().filter_map(|name| Some((name, matrices.origin(name)?))));
    run.summary
        .fact("matrices", used.iter().map(|it| (it.0.into(), it.1.into())).collect::<Map<_, _>>());
    format!("from {}", Vec::from_iter(used.iter().map(|it| it.0)).join(", "))
}

/// What was read. Dropping it frees the sparse copies of the thin matrices.
pub struct Model {
    files: ModelFiles,
    matrices: Matrices,
    names: Vec<&'static str>,
    structure: Option<Structure>,
}

impl Model {
    /// Reads the matrices of `source` and the `extra` ones, and prints the warnings about them. The `terms` of a
    /// schedule are read later.
    pub fn read(
        source: &Source<impl MatrixFiles>,
        extra: &[(&'static str, Option<&PathBuf>)],
        (purpose, terms): (Purpose, &[String]),
        run: &mut Run,
    ) -> Result<Self, Failure> {
        let own = [&source.files.each(), extra].concat();
        let named = [&own[..], &source.structure.each()].concat();
        let files = open(source.model.as_ref(), &source.ignore, &named, run)?;
        let files = terms.iter().fold(files, |files, name| files.with_term(name));
        let matrices = files.read_for(purpose).map_err(Failure::refused)?;
        if matrices.get("A").is_some() {
            source.structure.refuse()?;
        }
        matrices.warnings().iter().for_each(|warning| run.bar.warn(warning));
        let names: Vec<_> = structure::NAMES.into_iter().chain(own.iter().map(|it| it.0)).collect();
        for origin in names.iter().filter_map(|name| matrices.origin(name)) {
            run.protect(origin.as_ref())?;
        }
        Ok(Self { structure: Structure::of(&matrices)?, files, matrices, names })
    }

    /// Reads the terms of a schedule, each in one of its shapes.
    pub fn read_terms(
        &self,
        terms: &[(&str, &[(usize, usize)])],
        run: &Run,
    ) -> Result<Matrices, Failure> {
        let found = self.files.read_terms(terms).map_err(Failure::refused)?;
        found.warnings().iter().for_each(|warning| run.bar.warn(warning));
        terms
            .iter()
            .filter_map(|it| found.origin(it.0))
            .try_for_each(|it| run.protect(it.as_ref()))?;
        Ok(found)
    }

    /// The degrees of freedom of a structure.
    pub fn freedoms(&self) -> Option<usize> {
        self.structure.as_ref().map(Structure::degrees_of_freedom)
    }

    /// Puts the `sizes` in the summary, with the names of all that was read but `left_out`.
    pub fn describe(&self, sizes: &[(&str, usize)], left_out: Option<&str>, run: &mut Run) {
        let own = self.names.iter().copied().filter(|&name| Some(name) != left_out);
        let origin = note_origins(&self.matrices, own, run);
        run.summary.model(sizes, origin);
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
            Some(structure) => structure.inputs(given),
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

    /// x0, if it is there.
    pub fn initial_state(&self, n: usize) -> Result<Option<Vec<f64>>, Failure> {
        let Some(x0) = self.sparse("x0") else { return Ok(None) };
        match (x0.rows(), x0.columns()) {
            shape if shape == (n, 1) || shape == (1, n) => Ok(Some(x0.to_dense().into_vec())),
            (rows, columns) => Err(Failure::refused(format_args!(
                "x0 is {rows} × {columns}, but must be one row or column with the {n} states"
            ))),
        }
    }

    /// G, or else B.
    pub fn noise_input(&self) -> Result<Matrix, Failure> {
        self.inputs(if self.has("B") && !self.has("G") { "B" } else { "G" })
    }

    /// The measurements Cm, if they are there. Those of a structure may be of its positions alone.
    pub fn measurements(&self) -> Result<Option<Matrix>, Failure> {
        Ok(match (self.optional("Cm")?, &self.structure) {
            (Some(c), Some(it)) if c.columns() == it.degrees_of_freedom() => {
                Some(it.model.output(Some(&c), None)?)
            }
            (given, _) => given,
        })
    }

    pub fn has_outputs(&self) -> bool {
        ["C", "Cp", "Cv"].iter().any(|name| self.has(name))
    }

    /// C, with a column for each state.
    pub fn outputs(&self) -> Result<Matrix, Failure> {
        match self.structure.as_ref().filter(|_| self.has_outputs()) {
            Some(structure) => structure.outputs(&self.matrices),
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

    /// Hands the weight `name`, if it is there, to a setter that leaves it sparse.
    pub fn weigh<P>(&self, problem: P, name: &str, set: fn(P, &SparseMatrix) -> P) -> P {
        self.matrices.get(name).into_iter().fold(problem, set)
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
            Some(Structure { model }) => {
                Self { a: model.a().clone(), mass: Some(model.mass().clone()) }
            }
            None => Self { a: matrices.require("A")?.clone(), mass: matrices.get("E").cloned() },
        })
    }

    pub fn system(&self) -> System<'_> {
        self.mass.iter().fold(System::new(&self.a), |system, mass| system.mass(mass))
    }
}
