//! One call into the library: without the GIL, open to Ctrl-C, and with errors as exceptions.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use krylov_dre::backends::Faer;
use krylov_dre::{
    Error, ErrorKind, LinearOperator, LinearSolver, Progress, Result, Schedule, Solver, Space,
    System,
};
use pyo3::prelude::*;

use crate::exceptions::Gate;
use crate::model::Model;
use crate::operator::Callback;
use crate::schedule;

pub const SPACES: [(&str, Space); 4] = [
    ("auto", Space::Auto),
    ("rational", Space::Rational),
    ("polynomial", Space::Polynomial),
    ("full", Space::Full),
];

pub const LINEAR_SOLVERS: [(&str, LinearSolver); 4] = [
    ("auto", LinearSolver::Auto),
    ("direct", LinearSolver::Direct),
    ("multigrid", LinearSolver::Multigrid),
    ("backend", LinearSolver::Backend),
];

/// The one of the `choices` for this `setting` that has the `given` name.
fn named<C: Copy>(setting: &str, given: &str, choices: [(&str, C); 4]) -> Result<C> {
    choices.iter().find(|it| it.0 == given).map(|it| it.1).ok_or_else(|| {
        let names = choices.map(|(name, _)| name).join(", ");
        let message = format!("the {setting} is {given:?}; it must be one of {names}");
        Error::new(ErrorKind::InvalidInput, message)
    })
}

/// Taking the GIL waits for other Python threads, so signals are looked for only this often.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// `_settings.Settings`
#[derive(FromPyObject)]
pub struct Options {
    tol: f64,
    intervals: usize,
    times: Option<Vec<f64>>,
    space: String,
    linear_solver: String,
    steps: usize,
    threads: Option<usize>,
    max_columns: Option<usize>,
    max_memory: Option<usize>,
    keep_history: bool,
    progress: Option<Py<PyAny>>,
}

impl Options {
    fn solver<'a>(&self) -> Result<Solver<'a, Faer>> {
        let space = named("space", &self.space, SPACES)?;
        let mut solver = Solver::default().tolerance(self.tol).space(space).steps(self.steps);
        solver = solver.linear_solver(named("linear solver", &self.linear_solver, LINEAR_SOLVERS)?);
        solver = solver.keep_history(self.keep_history).outputs(self.intervals);
        solver = self.times.iter().cloned().fold(solver, Solver::output_times);
        solver = self.threads.into_iter().fold(solver, Solver::threads);
        solver = self.max_columns.into_iter().fold(solver, Solver::max_columns);
        Ok(self.max_memory.into_iter().fold(solver, Solver::max_memory))
    }
}

/// The parts of a model that only some problems have.
#[derive(Clone, Copy)]
pub struct Extras<'a> {
    /// S
    pub quadratic: Option<&'a dyn LinearOperator>,
    pub schedule: Option<&'a Schedule<'a>>,
}

/// The operators and solves of a model, with their way back into Python.
struct Operators<'a> {
    a: Box<dyn LinearOperator + 'a>,
    mass: Option<Box<dyn LinearOperator + 'a>>,
    inverse: Option<Box<dyn LinearOperator + 'a>>,
    exact: Option<Callback<'a>>,
    approximate: Option<Callback<'a>>,
}

impl<'a> Operators<'a> {
    fn new(model: &'a Model, gate: &'a Gate) -> Self {
        let [mass, inverse] = [&model.mass, &model.projected_inverse]
            .map(|operator| operator.as_ref().map(|operator| operator.bind(gate)));
        let [exact, approximate] = [&model.shifted_solve, &model.preconditioner].map(|function| {
            let function = Python::attach(|py| function.as_ref().map(|it| it.clone_ref(py)));
            function.map(|function| Callback { gate, function })
        });
        Self { a: model.a.bind(gate), mass, inverse, exact, approximate }
    }

    fn system(&self) -> System<'_> {
        let mut system =
            self.mass.iter().fold(System::new(&*self.a), |system, e| system.mass(&**e));
        system = self.inverse.iter().fold(system, |system, it| system.projected_inverse(&**it));
        system = self.exact.iter().fold(system, |system, solve| system.shifted_solve(solve));
        self.approximate.iter().fold(system, |system, solve| system.preconditioner(solve))
    }
}

/// Gives `work` the solver and the model, while other Python threads run.
pub fn run<R: Send>(
    py: Python<'_>,
    model: &Model,
    options: &Options,
    work: impl for<'a> FnOnce(&Solver<'_, Faer>, System<'a>, Extras<'a>) -> Result<R> + Send,
) -> PyResult<R> {
    detached(py, options, |solver, gate| {
        let quadratic = model.quadratic.as_ref().map(|operator| operator.bind(gate));
        let schedule = schedule::bind(&model.terms, gate)?;
        let extras = Extras { quadratic: quadratic.as_deref(), schedule: schedule.as_ref() };
        work(solver, Operators::new(model, gate).system(), extras)
    })
}

/// The same for two models that have no extras.
pub fn run_on_two<R: Send>(
    py: Python<'_>,
    models: [&Model; 2],
    options: &Options,
    work: impl FnOnce(&Solver<'_, Faer>, [System<'_>; 2]) -> Result<R> + Send,
) -> PyResult<R> {
    detached(py, options, |solver, gate| {
        let operators = models.map(|model| Operators::new(model, gate));
        work(solver, operators.each_ref().map(Operators::system))
    })
}

/// Runs `work` without the GIL, on a solver that watches for signals and reports its progress.
fn detached<R: Send>(
    py: Python<'_>,
    options: &Options,
    work: impl FnOnce(&Solver<'_, Faer>, &Gate) -> Result<R> + Send,
) -> PyResult<R> {
    py.detach(|| {
        let (gate, looked) = (Gate::default(), Cell::new(Instant::now()));
        let observer = |progress: &Progress| {
            if options.progress.is_none() && looked.get().elapsed() < SIGNAL_INTERVAL {
                return ControlFlow::Continue(());
            }
            let stop = gate.enter(|py| {
                py.check_signals()?;
                let Some(function) = &options.progress else { return Ok(false) };
                let arguments = (progress.columns, progress.estimate, progress.covered);
                function.bind(py).call1(arguments)?.is_truthy()
            });
            looked.set(Instant::now());
            if stop.unwrap_or(true) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let outcome = options.solver().and_then(|solver| work(&solver.observer(&observer), &gate));
        gate.finish(outcome)
    })
}
