//! What the commands that solve have in common: settings, phases, the result file and the ending.

use std::fs::canonicalize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use krylov_dre::io::{self, Destination};
use krylov_dre::{DenseKernels, Integrator, LinearSolver, RankCut, Report, Solver, Space, Table};
use serde_json::Map;

use crate::arguments::{self, Design, Display, Goal, Method};
use crate::charts;
use crate::console::Bar;
use crate::failure::{Failure, Status};
use crate::matrices::MatrixFiles;
use crate::solved::Solved;
use crate::summary::Summary;

/// The solver that the flags describe.
pub fn solver<'a, B: DenseKernels>(goal: &Goal, method: &Method, bar: &'a Bar) -> Solver<'a, B> {
    let mut solver = Solver::default().tolerance(goal.tol).observer(bar);
    solver = match &goal.times {
        Some(times) => solver.output_times(times.0.iter().copied()),
        None => solver.outputs(goal.outputs),
    };
    solver = solver.space(match method.space {
        arguments::Space::Auto => Space::Auto,
        arguments::Space::Rational => Space::Rational,
        arguments::Space::Polynomial => Space::Polynomial,
        arguments::Space::Full => Space::Full,
    });
    solver = solver.linear_solver(match method.linear_solver {
        arguments::LinearSolver::Auto => LinearSolver::Auto,
        arguments::LinearSolver::Direct => LinearSolver::Direct,
        arguments::LinearSolver::Multigrid => LinearSolver::Multigrid,
        arguments::LinearSolver::Backend => LinearSolver::Backend,
    });
    solver = solver.integrator(match method.integrator {
        arguments::Integrator::Doubling => Integrator::Doubling,
        arguments::Integrator::DavisonMaki => Integrator::DavisonMaki,
    });
    let cut = method.cut.map(RankCut::Relative).or(method.max_rank.map(RankCut::Rank));
    solver = cut.into_iter().fold(solver, Solver::rank_cut);
    solver = method.steps.into_iter().fold(solver, Solver::steps);
    solver = method.max_columns.into_iter().fold(solver, Solver::max_columns);
    solver = method.max_memory.into_iter().fold(solver, Solver::max_memory);
    method.threads.into_iter().fold(solver, Solver::threads)
}

/// A command on its way.
pub struct Run<'a> {
    pub summary: Summary,
    pub bar: &'a Bar,
    pub threads: Option<usize>,
    display: Display,
    /// Each phase, with the moment at which it began.
    phases: Vec<(&'static str, Instant)>,
    /// The files that the command writes.
    targets: Vec<PathBuf>,
    /// Why the tolerance was missed, if it was.
    shortfall: Option<String>,
}

impl<'a> Run<'a> {
    pub fn new(
        bar: &'a Bar,
        display: Display,
        threads: Option<usize>,
        phase: &'static str,
    ) -> Self {
        let (summary, phases, targets) = Default::default();
        let mut run = Self { summary, bar, threads, display, phases, targets, shortfall: None };
        run.begin(phase);
        run
    }

    pub fn begin(&mut self, phase: &'static str) {
        self.bar.begin(phase);
        self.phases.push((phase, Instant::now()));
    }

    /// Refuses, before any work is done, a file that cannot be written.
    pub fn will_write(&mut self, path: Option<&PathBuf>) -> Result<(), Failure> {
        path.map(io::check_writable).transpose().map_err(Failure::refused)?;
        if let Some(path) = path.filter(|it| self.targets.contains(it) && it.extension().is_some())
        {
            return Err(Failure::refused(format_args!(
                "{} is named for two outputs; give each its own",
                path.display()
            )));
        }
        self.targets.extend(path.cloned());
        Ok(())
    }

    /// The same for the result of a design, and its plot.
    pub fn will_store(
        &mut self,
        design: &Design<impl MatrixFiles>,
    ) -> Result<Destination, Failure> {
        let store = &design.store;
        let destination = Destination::new(&store.out).map_err(Failure::refused)?;
        self.targets.push(store.out.clone());
        self.will_write(store.plot.as_ref())?;
        self.protect_times(&design.job.goal)?;
        Ok(destination.factored(store.factored))
    }

    /// Refuses to write over the file of the output times.
    pub fn protect_times(&self, goal: &Goal) -> Result<(), Failure> {
        goal.times.iter().flat_map(|it| &it.1).try_for_each(|file| self.protect(file))
    }

    /// Refuses to write over the input at `origin`, which is a file or `FILE:VARIABLE`.
    pub fn protect(&self, origin: &Path) -> Result<(), Failure> {
        let text = origin.to_string_lossy();
        let file = text.rsplit_once(':').map_or(&*text, |(file, _)| file);
        let Ok(input) = canonicalize(origin).or_else(|_| canonicalize(file)) else { return Ok(()) };
        let is_input = |path: &&PathBuf| canonicalize(path).is_ok_and(|found| found == input);
        match self.targets.iter().find(is_input).filter(|path| path.is_file()) {
            Some(path) => Err(Failure::refused(format_args!(
                "{} is one of the inputs, and would be overwritten; give the output another name",
                path.display()
            ))),
            None => Ok(()),
        }
    }

    /// Reads a table of signals with its header, and refuses to write over it.
    pub fn read_table(&self, path: &Path) -> Result<(Table, Vec<String>), Failure> {
        self.protect(path)?;
        io::read_headed_table(path).map_err(Failure::refused)
    }

    /// Takes the account of the solve.
    pub fn solved(&mut self, report: &Report) {
        self.summary.report(report);
        self.heed(report);
    }

    /// Prints the warnings of a solve, and notes whether it has missed its tolerance.
    pub fn heed(&mut self, report: &Report) {
        report.fallback.into_iter().for_each(|reason| self.bar.warn(reason));
        if report.unused_initial_value {
            self.bar.warn(
                "the horizon is infinite, so the terminal cost, prior or initial value is not used",
            );
        }
        if let Some(error) = report.late_error {
            self.bar.warn(format_args!(
                "the solution decays so far that the tolerance holds only relative to its largest \
                 norm; at the last time solved for, the estimated relative error is {error:.1e}"
            ));
        }
        if report.incomplete_mode_search {
            self.bar.warn(
                "the search for unstable modes could not check the whole model, so the error estimate \
                 does not cover one that the data hardly touch; if the model is stable, this does not matter",
            );
        }
        if let Some(name) = report.rounded_weight {
            self.bar.warn(format_args!(
                "{name} is positive semidefinite only to six digits, so the nearest such matrix is \
                 used; for more digits in the result, give it with more, or by a factor"
            ));
        }
        if let Some(reason) = report.shortfall {
            self.fall_short(format!(
                "the tolerance {:e} was not reached, and the best result has the estimated error \
                 {:.1e}: {reason}",
                report.tolerance, report.error_estimate
            ));
        }
    }

    /// Makes the command end with status 3, once its files are written.
    pub fn fall_short(&mut self, reason: String) {
        self.shortfall = Some(reason);
    }

    /// The ending for an `event` that a design may have caused, if the design missed its tolerance.
    pub fn blame_design(&self, event: &str) -> Option<Failure> {
        let message =
            format!("{event}, since the design is not accurate: {}", self.shortfall.as_ref()?);
        Some(Failure { status: Status::Unconverged, message })
    }

    /// Writes the result and its plot, and finishes.
    pub fn deliver(
        mut self,
        result: &impl Solved,
        destination: &Destination,
        plot: Option<&PathBuf>,
    ) -> Result<(), Failure> {
        self.solved(result.report());
        self.begin("writing");
        io::save(destination, result.savable()).map_err(Failure::failed)?;
        if let Some(path) = plot {
            self.begin("plotting");
            charts::design(result).and_then(|figure| figure.save(path)).map_err(Failure::failed)?;
        }
        self.finish()
    }

    /// Prints the summary, and fails if the tolerance was missed.
    pub fn finish(mut self) -> Result<(), Failure> {
        self.bar.clear();
        self.account_for_time();
        let written: Vec<_> = self.targets.iter().map(|path| path.display().to_string()).collect();
        if !written.is_empty() {
            self.summary.line("wrote", written.join(", "));
        }
        self.summary.fact("files", written);
        if self.display.json || !self.display.quiet {
            self.summary.print(self.display.json)?;
        }
        let status = Status::Unconverged;
        self.shortfall.map_or(Ok(()), |message| Err(Failure { status, message }))
    }

    fn account_for_time(&mut self) {
        let now = Instant::now();
        let ends = self.phases.iter().skip(1).map(|&(_, began)| began).chain([now]);
        let (mut listed, mut seconds) = (Vec::new(), Map::new());
        for (&(phase, began), end) in self.phases.iter().zip(ends) {
            let taken = (end - began).as_secs_f64();
            listed.push(format!("{phase} {taken:.2}"));
            seconds.insert(phase.into(), taken.into());
        }
        let total = (now - self.phases[0].1).as_secs_f64();
        seconds.insert("total".into(), total.into());
        self.summary.line("time", format_args!("{total:.2} s ({})", listed.join(", ")));
        self.summary.fact("seconds", seconds);
    }
}

/// Refuses, before the solve, gains of this size that the result's format cannot hold.
pub fn check_room<F: MatrixFiles>(
    design: &Design<F>,
    destination: &Destination,
    gain: [usize; 2],
) -> Result<(), Failure> {
    let goal = &design.job.goal;
    let times = goal.times.as_ref().map_or(goal.outputs + 1, |times| times.0.len());
    let times = if goal.horizon.is_finite() { times } else { 1 };
    match design.store.factored {
        true => Ok(()),
        false => Ok(destination.check_size("K", &[times, gain[0], gain[1]])?),
    }
}
