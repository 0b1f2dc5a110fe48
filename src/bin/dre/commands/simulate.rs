//! `dre simulate`

use std::path::{Path, PathBuf};

use clap::Args;
use krylov_dre::io::Purpose;
use krylov_dre::{Controller, DenseKernels, ErrorKind, Lqr, Simulation, Solver};

use super::regulator;
use crate::arguments::{Aims, Display, Job, Variation};
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::RegulatorFiles;
use crate::model::Model;
use crate::run::{self, Run};
use crate::schedule::Weights;
use crate::{charts, table, values};

/// The run without control is only looked at, so it needs few digits.
const OPEN_LOOP_TOLERANCE: f64 = 1e-5;

#[derive(Args)]
pub struct Simulate {
    /// The initial state, a row or a column of n numbers [default: the model's x0, or 0 with --track]
    #[arg(long, value_name = "FILE")]
    x0: Option<PathBuf>,
    #[command(flatten)]
    aims: Aims,
    #[command(flatten)]
    pub job: Job<RegulatorFiles>,
    #[command(flatten)]
    variation: Variation,
    /// Write t, the inputs and the outputs at each step to this .csv file
    #[arg(long, value_name = "FILE", value_parser = values::csv, help_heading = "Output")]
    trajectory: Option<PathBuf>,
    /// Also run without control, and plot both runs and the design in this .svg file
    #[arg(long, value_name = "FILE", value_parser = values::svg, help_heading = "Output")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    display: Display,
}

pub fn simulate<B: DenseKernels<Scalar = f64>>(arguments: &Simulate) -> Result<(), Failure> {
    let (job, bar) = (&arguments.job, Bar::new(arguments.display.quiet));
    let mut run = Run::new(&bar, arguments.display, job.method.threads, "reading");
    run.will_write(arguments.trajectory.as_ref())?;
    run.will_write(arguments.plot.as_ref())?;
    run.protect_times(&job.goal)?;
    let extra = [("x0", arguments.x0.as_ref())];
    let weights = Weights::read(&arguments.variation, &run)?;
    let model = Model::read(&job.source, &extra, (Purpose::Simulate, &weights.names), &mut run)?;
    let dynamics = model.dynamics()?;
    let x0 = match model.initial_state(dynamics.a.rows())? {
        Some(x0) => x0,
        None if arguments.aims.track.is_some() => vec![0.0; dynamics.a.rows()],
        None => {
            return Err(Failure::refused(
                "there is no initial state; give it as --x0 FILE, or add x0 to the model",
            ));
        }
    };
    let (problem, _) = regulator::problem(&model, &dynamics, &mut run)?;
    let schedule = regulator::schedule(&weights, &model, &dynamics, &mut run)?;
    let problem =
        schedule.iter().fold(regulator::aimed(problem, &arguments.aims, &run)?, Lqr::schedule);
    drop(model);

    let solver = run::solver::<B>(&job.goal, &job.method, &bar);
    let experiment = Experiment::new(solver, &problem, job.goal.horizon, &x0, &mut run)?;
    if let Some(path) = &arguments.trajectory {
        let run = &experiment.closed;
        table::save_signals(path, run.times(), &[("u", run.inputs()), ("y", run.outputs())])?;
    }
    if let Some(path) = &arguments.plot {
        experiment.plot(path, "", &mut run)?;
    }
    run.finish()
}

/// A controller, and the run under it.
pub(super) struct Experiment<'a, B: DenseKernels> {
    solver: Solver<'a, B>,
    problem: &'a Lqr<'a>,
    x0: &'a [f64],
    controller: Controller,
    closed: Simulation,
}

impl<'a, B: DenseKernels<Scalar = f64>> Experiment<'a, B> {
    /// Designs and runs, and puts both in the summary.
    pub fn new(
        solver: Solver<'a, B>,
        problem: &'a Lqr<'a>,
        horizon: f64,
        x0: &'a [f64],
        run: &mut Run,
    ) -> Result<Self, Failure> {
        run.begin("solving");
        let solver = solver.keep_history(true);
        let controller = solver.lqr(problem, horizon)?.into_best();
        run.solved(controller.report());
        run.begin("simulating");
        let closed = match solver.simulate(problem, &controller, x0) {
            Ok(closed) if closed.overflowed() => {
                let event =
                    format!("the state overflows under control at t = {:.3e}", end(&closed));
                return Err(run.blame_design(&event).unwrap_or(Failure::failed(format_args!(
                    "{event}: the model has an unstable mode that the inputs do not reach or the \
                     cost does not see; shorten the horizon"
                ))));
            }
            Err(error) if error.kind() == ErrorKind::Numerical => {
                let event = "the closed loop cannot be simulated";
                return Err(run.blame_design(event).unwrap_or(error.into()));
            }
            closed => closed?,
        };
        if let Some(gap) = closed.initial_correction() {
            run.bar.warn(format_args!(
                "x0 breaks the model's constraints by {gap:.1e} of its norm; the run starts from its \
                 projection on them"
            ));
        }
        let (achieved, predicted) = (closed.cost(), closed.predicted_cost().unwrap_or(f64::NAN));
        let gap = (achieved - predicted).abs() / achieved.max(predicted).max(f64::MIN_POSITIVE);
        let report = controller.report();
        if gap > (1e3 * report.tolerance.max(report.error_estimate)).max(1e-5) {
            run.bar.warn(
                "the two costs disagree: either x0 costs almost nothing, or the gain is too large \
                 to be followed; then raise R, or lighten the terminal weight",
            );
        }
        let steps = closed.times().len() - 1;
        run.summary.line("cost", format_args!("{achieved:.8e} achieved, in {steps} steps"));
        run.summary.line("", format_args!("{predicted:.8e} predicted (relative gap {gap:.1e})"));
        run.summary.fact("achieved_cost", achieved);
        run.summary.fact("predicted_cost", predicted);
        run.summary.fact("simulation_steps", steps);
        Ok(Self { solver, problem, x0, controller, closed })
    }

    /// Runs without control too, and plots everything.
    pub fn plot(self, path: &Path, title: &str, run: &mut Run) -> Result<(), Failure> {
        run.begin("plotting");
        let solver = self.solver.tolerance(OPEN_LOOP_TOLERANCE);
        let open = solver.simulate_open_loop(self.problem, end(&self.closed), self.x0);
        match &open {
            Ok(open) if open.overflowed() => {
                let text = format!("without control, the state overflows at t = {:.3e}", end(open));
                run.summary.line("", text);
            }
            Ok(open) => run.summary.line("", format_args!("{:.3e} without control", open.cost())),
            Err(error) => run.bar.warn(format_args!("there is no run without control: {error}")),
        }
        let open = open.ok();
        run.summary.fact("open_loop_cost", open.as_ref().map(Simulation::cost));
        let figure = charts::simulation(
            &self.controller,
            &self.closed,
            open.as_ref(),
            self.problem.reference(),
        );
        figure.and_then(|figure| figure.title(title).save(path)).map_err(Failure::failed)
    }
}

fn end(run: &Simulation) -> f64 {
    run.times()[run.times().len() - 1]
}
