//! `dre lqg`

use std::path::PathBuf;

use clap::Args;
use krylov_dre::io::{self, Destination, Purpose};
use krylov_dre::{DenseKernels, Kalman, NoisyRuns, ReducedController, Reduction, RunSettings};

use super::{filter, regulator};
use crate::arguments::{Display, Job};
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::{MatrixFiles, NoiseFiles, RegulatorFiles};
use crate::model::Model;
use crate::run::{self, Run};
use crate::summary::counted;
use crate::values::{self, MANY};
use crate::{charts, table};

/// The runs under noise, unless the command is only to export.
const RUNS: usize = 32;

#[derive(Args)]
pub struct Lqg {
    /// Add the cost to go of the infinite horizon to the terminal cost
    #[arg(long)]
    steady_terminal_cost: bool,
    #[command(flatten)]
    pub job: Job<RegulatorFiles>,
    #[command(flatten)]
    noises: NoiseFiles,
    #[command(flatten)]
    runs: Runs,
    #[command(flatten)]
    export: Export,
    #[command(flatten)]
    display: Display,
}

#[derive(Args)]
#[command(next_help_heading = "Runs under noise")]
struct Runs {
    /// The number of runs [default: 32, or none with --export]
    #[arg(long, value_name = "N", value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    runs: Option<usize>,
    /// The seed of the noise
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    /// The mean of the initial state [default: the model's x0, or 0]
    #[arg(long, value_name = "FILE")]
    x0: Option<PathBuf>,
    /// How long a run lasts if the horizon is infinite [default: up to five of the slowest time constants]
    #[arg(long, value_name = "T", value_parser = values::positive, allow_hyphen_values = true)]
    duration: Option<f64>,
    /// The equal steps of a run, over each of which the noise is constant [default: as many as the cost needs]
    #[arg(long, value_name = "N", value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    intervals: Option<usize>,
    /// Write t, the inputs, the outputs and their estimates in the first run to this .csv file
    #[arg(long, value_name = "FILE", value_parser = values::csv)]
    trajectory: Option<PathBuf>,
    /// Plot the first run in this .svg file
    #[arg(long, value_name = "FILE", value_parser = values::svg)]
    plot: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Export")]
struct Export {
    /// Write a controller of small order, from y to u: .npz for python-control, or .mat for MATLAB
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    /// The share by which its cost may pass that of the full controller
    #[arg(long, value_name = "SHARE", default_value = "0.01", requires = "export")]
    #[arg(value_parser = values::positive, allow_hyphen_values = true)]
    loss: f64,
    /// Its order, in place of --loss
    #[arg(long, value_name = "N", requires = "export", conflicts_with = "loss")]
    #[arg(value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    order: Option<usize>,
}

pub fn lqg<B: DenseKernels<Scalar = f64>>(arguments: &Lqg) -> Result<(), Failure> {
    let (Lqg { job, noises, runs, export, .. }, bar) =
        (arguments, Bar::new(arguments.display.quiet));
    let mut run = Run::new(&bar, arguments.display, job.method.threads, "reading");
    for path in [&export.export, &runs.trajectory, &runs.plot] {
        run.will_write(path.as_ref())?;
    }
    let destination =
        export.export.as_ref().map(Destination::new).transpose().map_err(Failure::refused)?;
    run.protect_times(&job.goal)?;
    let extra = [&noises.each()[..], &[("x0", runs.x0.as_ref())]].concat();
    let model = Model::read(&job.source, &extra, (Purpose::Lqg, &[]), &mut run)?;
    let dynamics = model.dynamics()?;
    let (mut regulator, _) = regulator::problem(&model, &dynamics, &mut run)?;
    if arguments.steady_terminal_cost {
        regulator = regulator.steady_terminal_cost();
    }
    let measured = |c| model.noise_input().map(|g| Kalman::new(dynamics.system(), g, c));
    let filter = match model.measurements()? {
        Some(c) => measured(c)?,
        None => model.complete(measured(model.outputs()?)?, &[("D", Kalman::feedthrough)])?,
    };
    let problem = krylov_dre::Lqg::new(regulator, filter::with_noises(&model, filter)?);
    let settings = runs.settings(model.initial_state(dynamics.a.rows())?, destination.is_some());
    drop(model);

    run.begin("solving");
    let solver = run::solver::<B>(&job.goal, &job.method, &bar);
    let compensator = solver.lqg(&problem, job.goal.horizon)?.into_best();
    for (name, key, report) in [
        ("regulator", "controller", compensator.controller().report()),
        ("filter", "filter", compensator.filter().report()),
    ] {
        run.summary.part(name, key, report);
        run.heed(report);
    }
    let worse = compensator.report();
    run.summary.accuracy(worse.error_estimate, worse.tolerance, worse.shortfall.is_none());
    let mut noisy = None;
    if let Some(settings) = settings {
        run.begin("simulating");
        describe_runs(
            noisy.insert(solver.simulate_lqg(&problem, &compensator, &settings)?),
            job.goal.horizon,
            &mut run,
        );
    }
    if let Some(destination) = destination {
        run.begin("reducing");
        let reduction = export.order.map_or(Reduction::Loss(export.loss), Reduction::Order);
        let small = solver.reduce(&problem, &compensator, reduction).map_err(Failure::failed)?;
        if let Some(asked) = export.order.filter(|&it| it > small.order()) {
            bar.warn(format_args!(
                "the order is {} and not {asked}, as the design resolves no more states",
                small.order()
            ));
        }
        describe_controller(&small, &mut run);
        io::export(&destination, &small).map_err(Failure::failed)?;
    }
    noisy.iter().try_for_each(|it| runs.save(it))?;
    run.finish()
}

impl Runs {
    /// The runs that are asked for. A command that `exports` makes none unless a flag speaks of them.
    fn settings(&self, x0: Option<Vec<f64>>, exports: bool) -> Option<RunSettings> {
        let is_wanted = !exports
            || self.trajectory.is_some()
            || self.plot.is_some()
            || self.duration.is_some()
            || self.intervals.is_some();
        let settings = RunSettings::new(self.runs.or(is_wanted.then_some(RUNS))?).seed(self.seed);
        let settings = x0.iter().fold(settings, |settings, x0| settings.initial_state(x0));
        let settings = self.duration.into_iter().fold(settings, RunSettings::duration);
        Some(self.intervals.into_iter().fold(settings, RunSettings::intervals))
    }

    fn save(&self, it: &NoisyRuns) -> Result<(), Failure> {
        let signals =
            [("u", &it.inputs), ("y", &it.outputs), ("estimated_y", &it.estimated_outputs)];
        self.trajectory
            .iter()
            .try_for_each(|path| table::save_signals(path, &it.times, &signals))?;
        self.plot
            .iter()
            .try_for_each(|path| charts::noisy_run(it).save(path).map_err(Failure::failed))
    }
}

fn describe_runs(it: &NoisyRuns, horizon: f64, run: &mut Run) {
    if let Some(error) = it.step_error {
        run.bar.warn(format_args!(
            "the steps of a run are too long for this noise, and move its cost by about {error:.0e} of it; \
             take more --intervals"
        ));
    }
    let NoisyRuns { mean_cost, standard_error, predicted_cost, .. } = it;
    let (runs, steps) = (counted(it.costs.len(), "run"), counted(it.times.len(), "step"));
    let unit = if horizon.is_finite() { "" } else { ", for each unit of time" };
    run.summary
        .line("cost", format_args!("{mean_cost:.4e} ± {standard_error:.1e} in {runs} of {steps}"));
    run.summary.line("", format_args!("{predicted_cost:.4e} predicted{unit}"));
    run.summary.fact("mean_cost", *mean_cost);
    run.summary.fact("standard_error", *standard_error);
    run.summary.fact("predicted_cost", *predicted_cost);
    run.summary.fact("runs", it.costs.len());
    run.summary.fact("simulation_steps", it.times.len());
}

fn describe_controller(it: &ReducedController, run: &mut Run) {
    let (cost, percent) = (it.cost(), 100.0 * it.loss());
    let table = if it.times().len() > 1 {
        format!(", at {} times", it.times().len())
    } else {
        String::new()
    };
    run.summary.line("controller", format_args!("order {}{table}", it.order()));
    run.summary.line(
        "",
        format_args!(
            "costs {cost:.6e} on the full-order plant, {percent:.2}% more than the full one"
        ),
    );
    run.summary.fact("order", it.order());
    run.summary.fact("cost", cost);
    run.summary.fact("full_cost", it.full_cost());
    run.summary.fact("loss", it.loss());
    run.summary.fact("stable", it.slowest_mode().map(|_| true));
    it.slowest_mode().into_iter().for_each(|mode| run.summary.slowest_mode("stable loop", mode));
}
