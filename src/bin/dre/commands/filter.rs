//! `dre kalman`

use std::path::{Path, PathBuf};

use clap::Args;
use krylov_dre::io::{self, Destination, Purpose};
use krylov_dre::{DenseKernels, Estimates, Table};

use crate::arguments::Design;
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::FilterFiles;
use crate::model::Model;
use crate::run::{self, Run};
use crate::schedule::{Thin, Weights};
use crate::summary::counted;
use crate::table;

#[derive(Args)]
pub struct Kalman {
    #[command(flatten)]
    pub design: Design<FilterFiles>,
    #[command(flatten)]
    recorded: Recorded,
}

#[derive(Args)]
#[command(next_help_heading = "Running the filter")]
struct Recorded {
    /// Run the filter on this table of the time, the known inputs u and the measurements y
    #[arg(long, value_name = "FILE", conflicts_with_all = ["schedule", "a_times"])]
    data: Option<PathBuf>,
    /// The estimates and their variances: .npz, .mat or .csv
    #[arg(long, value_name = "FILE", requires = "data", default_value = "estimates.npz")]
    estimates: PathBuf,
    /// Known inputs, n × m [default: the model's B]
    #[arg(long = "B", value_name = "FILE", requires = "data")]
    b: Option<PathBuf>,
    /// Their feedthrough, p × m [default: the model's D, or 0]
    #[arg(long = "D", value_name = "FILE", requires = "data")]
    d: Option<PathBuf>,
    /// The first estimate [default: the model's x0, or 0]
    #[arg(long, value_name = "FILE", requires = "data")]
    x0: Option<PathBuf>,
}

pub fn kalman<B: DenseKernels<Scalar = f64>>(
    Kalman { design, recorded }: &Kalman,
) -> Result<(), Failure> {
    let (job, bar) = (&design.job, Bar::new(design.display.quiet));
    let mut run = Run::new(&bar, design.display, job.method.threads, "reading");
    let destination = run.will_store(design)?;
    let estimates =
        recorded.data.as_ref().map(|_| Target::of(&recorded.estimates, &mut run)).transpose()?;
    let data = recorded.data.as_ref().map(|path| read_data(path, &run)).transpose()?;
    let extra =
        [("B", recorded.b.as_ref()), ("D", recorded.d.as_ref()), ("x0", recorded.x0.as_ref())];
    let purpose = if data.is_some() { Purpose::Estimate } else { Purpose::Kalman };
    let weights = Weights::read(&design.variation, &run)?;
    let model = Model::read(&job.source, &extra, (purpose, &weights.names), &mut run)?;
    let (dynamics, c) = (model.dynamics()?, model.outputs()?);
    let (n, g, outputs) = (dynamics.a.rows(), model.noise_input()?, c.rows());
    model.describe(&[("state", n), ("noise", g.columns()), ("output", outputs)], None, &mut run);
    run::check_room(design, &destination, [n, outputs])?;
    let noises = Thin::tall(&model, if model.has("G") { "G" } else { "BG" }, &g);
    let thin = [noises, Thin::wide(&model, &c), Thin::weight(&model, "RV", outputs)];
    let schedule = weights.schedule(&model, &dynamics, &thin, &mut run)?;
    let problem = with_noises(&model, krylov_dre::Kalman::new(dynamics.system(), g, c))?;
    let problem = schedule.iter().fold(problem, krylov_dre::Kalman::schedule);
    let mut problem = model.complete(problem, &[("Z", krylov_dre::Kalman::initial_factor)])?;
    match data.as_ref().filter(|_| model.has("B")).map(|it| it.values().columns() == outputs) {
        Some(false) => {
            problem = model.complete(
                problem.input(model.inputs("B")?),
                &[("D", krylov_dre::Kalman::feedthrough)],
            )?;
        }
        Some(true) if model.has("G") => {
            bar.warn("the data have no columns for the inputs of B, so u is taken as 0")
        }
        _ => {}
    }
    let x0 = model.initial_state(n)?;
    drop(model);
    run.begin("solving");
    let solver = run::solver::<B>(&job.goal, &job.method, &bar).keep_history(data.is_some());
    let filter = solver.kalman(&problem, job.goal.horizon)?.into_best();
    if let Some((data, target)) = data.zip(estimates) {
        run.begin("filtering");
        let found = solver.estimate(&problem, &filter, &data, x0.as_deref())?;
        run.summary.line("estimates", format_args!("at {}", counted(found.times.len(), "time")));
        target.save(&found)?;
    }
    drop(problem);
    drop(schedule);
    drop(dynamics);
    run.deliver(&filter, &destination, design.store.plot.as_ref())
}

/// The recorded data. Their columns count by position, so a header with a y before a u gets a warning.
fn read_data(path: &Path, run: &Run) -> Result<Table, Failure> {
    let (data, names) = run.read_table(path)?;
    let is = |name: &str, letter: char| {
        let rest = name.strip_prefix([letter, letter.to_ascii_uppercase()]);
        rest.is_some_and(|it| !it.starts_with(char::is_alphabetic))
    };
    if names.iter().skip_while(|it| !is(it, 'y')).any(|it| is(it, 'u')) {
        run.bar.warn(format_args!(
            "the header of {} has a y before a u, but the columns are read as the time, then u, then y; \
             if the header is right, reorder them",
            path.display()
        ));
    }
    Ok(data)
}

/// `problem` with the intensities and the initial covariance of `model`.
pub(super) fn with_noises<'a>(
    model: &Model,
    problem: krylov_dre::Kalman<'a>,
) -> Result<krylov_dre::Kalman<'a>, Failure> {
    use krylov_dre::Kalman;
    let problem = model
        .complete(problem, &[("W", Kalman::process_noise), ("V", Kalman::measurement_noise)])?;
    Ok(model.weigh(problem, "P0", Kalman::sparse_initial_covariance))
}

/// Where the estimates go.
enum Target<'a> {
    Table(&'a PathBuf),
    Arrays(Destination),
}

impl<'a> Target<'a> {
    fn of(path: &'a PathBuf, run: &mut Run) -> Result<Self, Failure> {
        run.will_write(Some(path))?;
        Ok(match path.extension().is_some_and(|it| it.eq_ignore_ascii_case("csv")) {
            true => Self::Table(path),
            false => Self::Arrays(Destination::new(path).map_err(Failure::refused)?),
        })
    }

    fn save(&self, it: &Estimates) -> Result<(), Failure> {
        match self {
            Self::Arrays(destination) => {
                io::export_estimates(destination, it).map_err(Failure::failed)
            }
            Self::Table(path) => table::save_signals(
                path,
                &it.times,
                &[("y", &it.outputs), ("x", &it.states), ("variance", &it.variances)],
            ),
        }
    }
}
