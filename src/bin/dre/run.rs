//! What the commands that solve have in common: settings, phases, the result file and the ending.

use std::path::Path;
use std::time::Instant;

use krylov_dre::io::{self, Destination, Savable};
use krylov_dre::{DenseKernels, Integrator, RankCut, Report, Solver, Space};
use serde_json::{Map, json};

use crate::arguments::{self, Display, Goal, Method, Store};
use crate::console::Bar;
use crate::failure::{Failure, Status};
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
    solver = solver.integrator(match method.integrator {
        arguments::Integrator::Doubling => Integrator::Doubling,
        arguments::Integrator::DavisonMaki => Integrator::DavisonMaki,
    });
    let cut = method.cut.map(RankCut::Threshold).or(method.max_rank.map(RankCut::Rank));
    solver = cut.into_iter().fold(solver, Solver::rank_cut);
    solver = method.steps.into_iter().fold(solver, Solver::steps);
    solver = method.max_columns.into_iter().fold(solver, Solver::max_columns);
    solver = method.max_memory.into_iter().fold(solver, Solver::max_memory);
    method.threads.into_iter().fold(solver, Solver::threads)
}

/// The place for a result, which is checked before any work is done.
pub fn destination(store: &Store, threads: Option<usize>) -> Result<Destination, Failure> {
    let destination = Destination::new(&store.out).map_err(Failure::refused)?;
    Ok(threads.into_iter().fold(destination.factored(store.factored), Destination::threads))
}

/// A command on its way.
pub struct Run<'a> {
    pub summary: Summary,
    bar: &'a Bar,
    display: Display,
    /// Each phase, with the moment at which it began.
    phases: Vec<(&'static str, Instant)>,
    written: Vec<String>,
}

impl<'a> Run<'a> {
    pub fn new(bar: &'a Bar, display: Display) -> Self {
        let phases = vec![("reading", Instant::now())];
        Self { summary: Summary::default(), bar, display, phases, written: Vec::new() }
    }

    pub fn begin(&mut self, phase: &'static str) {
        self.bar.begin(phase);
        self.phases.push((phase, Instant::now()));
    }

    pub fn save<'r>(
        &mut self,
        destination: &Destination,
        result: impl Into<Savable<'r, f64>>,
    ) -> Result<(), Failure> {
        self.begin("writing");
        io::save(destination, result).map_err(Failure::failed)?;
        self.wrote(destination.path());
        Ok(())
    }

    pub fn wrote(&mut self, path: &Path) {
        self.written.push(path.display().to_string());
    }

    /// Prints the summary, and fails if the tolerance was missed.
    pub fn finish(mut self, report: &Report) -> Result<(), Failure> {
        self.bar.clear();
        self.account_for_time(report);
        if !self.written.is_empty() {
            self.summary.line("wrote", self.written.join(", "));
        }
        self.summary.fact("files", self.written);
        if self.display.json || !self.display.quiet {
            self.summary.print(self.display.json)?;
        }
        let Some(reason) = report.shortfall else { return Ok(()) };
        let message = format!(
            "the tolerance {:e} was not reached, and the best result has the estimated error \
             {:.1e}: {reason}",
            report.tolerance, report.error_estimate
        );
        Err(Failure { status: Status::Unconverged, message })
    }

    fn account_for_time(&mut self, report: &Report) {
        let now = Instant::now();
        let ends = self.phases.iter().skip(1).map(|&(_, began)| began).chain([now]);
        let (mut listed, mut seconds) = (Vec::new(), Map::new());
        for (&(phase, began), end) in self.phases.iter().zip(ends) {
            let taken = (end - began).as_secs_f64();
            listed.push(format!("{phase} {taken:.2}"));
            seconds.insert(phase.into(), taken.into());
        }
        let (total, solve) = ((now - self.phases[0].1).as_secs_f64(), &report.timings);
        seconds.insert("total".into(), total.into());
        self.summary.line("time", format_args!("{total:.2} s ({})", listed.join(", ")));
        self.summary.fact("seconds", seconds);
        let phases = json!({
            "setup": solve.setup,
            "factorization": solve.factorization,
            "generation": solve.generation,
            "orthogonalization": solve.orthogonalization,
            "small_equation": solve.small_equation,
        });
        self.summary.fact("solving_seconds", phases);
    }
}
