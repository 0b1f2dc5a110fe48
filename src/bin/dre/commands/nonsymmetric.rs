//! `dre solve-nonsymmetric`

use std::path::PathBuf;

use clap::Args;
use krylov_dre::io::{self, Destination, Matrices, Purpose};
use krylov_dre::{DenseKernels, Matrix, NonsymmetricEquation};

use crate::arguments::{Display, Goal, Method};
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::{MatrixFiles, NonsymmetricFiles};
use crate::model;
use crate::run::{self, Run};

// The shared flags, less those that this equation refuses.
#[derive(Args)]
#[command(
    mut_arg("horizon", |it| it.help("The end of the time interval, which starts at 0")),
    mut_arg("tol", |it| it.help("The largest relative error of the solution, at any time")),
    mut_arg("max_columns", |it| it.help("The most columns of each of the two bases [default: 600]")),
    mut_arg("max_memory", |it| it.help("The most memory for both bases, such as 500M or 2G")),
    mut_arg("steps", |it| it.hide(true)),
    mut_arg("cut", |it| it.hide(true)),
    mut_arg("max_rank", |it| it.hide(true)),
    mut_arg("integrator", |it| it.hide(true))
)]
pub struct Nonsymmetric {
    /// A folder of matrices, a .mat or .npz file, or the common start of the files' names
    #[arg(required_unless_present = "a")]
    model: Option<PathBuf>,
    /// Treat these variables or files of the model as absent, as in E,U,W
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    ignore: Vec<String>,
    #[command(flatten)]
    goal: Goal,
    #[command(flatten)]
    files: NonsymmetricFiles,
    #[command(flatten)]
    pub method: Method,
    /// The result: .npz for NumPy, or .mat for MATLAB and Octave
    #[arg(long, value_name = "FILE", default_value = "result.npz", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    display: Display,
}

pub fn solve_nonsymmetric<B: DenseKernels<Scalar = f64>>(
    job: &Nonsymmetric,
) -> Result<(), Failure> {
    let bar = Bar::new(job.display.quiet);
    let mut run = Run::new(&bar, job.display, job.method.threads, "reading");
    let destination = Destination::new(&job.out).map_err(Failure::refused)?;
    run.will_write(Some(&job.out))?;
    run.protect_times(&job.goal)?;
    let matrices = read(job, &mut run)?;
    let (a, d) = (matrices.require("A")?, matrices.require("D")?);
    let (initial, quadratic) = (factors(&matrices, ["Z", "Y"])?, factors(&matrices, ["U", "W"])?);
    let [c, g] = match factors(&matrices, ["C", "G"])? {
        Some(source) => source,
        None if initial.is_some() => [a, d].map(|it| Matrix::zeros(it.rows(), 0)),
        None => return matrices.require("C").map(drop).map_err(Failure::from),
    };
    let mut equation = NonsymmetricEquation::new(a, d, c, g);
    equation = quadratic.into_iter().fold(equation, |it, [u, w]| it.quadratic_factors(u, w));
    equation = initial.into_iter().fold(equation, |it, [z, y]| it.initial_factors(z, y));

    run.begin("solving");
    let solver = run::solver::<B>(&job.goal, &job.method, &bar);
    let solution = match solver.solve_nonsymmetric(&equation, job.goal.horizon) {
        Ok(outcome) => outcome.into_best(),
        Err(error) => {
            if let Some(time) = error.escape_time().filter(|_| job.display.json) {
                run.summary.fact("escape_time", time);
                run.summary.fact("converged", false);
                run.summary.print(true)?;
            }
            return Err(error.into());
        }
    };
    run.solved(solution.report());
    run.begin("writing");
    io::save(&destination, &solution).map_err(Failure::failed)?;
    run.finish()
}

fn read(job: &Nonsymmetric, run: &mut Run) -> Result<Matrices, Failure> {
    let named = job.files.each();
    let files = model::open(job.model.as_ref(), &job.ignore, &named, run)?;
    let names = Vec::from_iter(named.iter().map(|it| it.0));
    let matrices = files.read_for(Purpose::SolveNonsymmetric).map_err(Failure::refused)?;
    matrices.warnings().iter().for_each(|warning| run.bar.warn(warning));
    names
        .iter()
        .filter_map(|it| matrices.origin(it))
        .try_for_each(|it| run.protect(it.as_ref()))?;
    let [n, m] = ["A", "D"].map(|name| matrices.require(name).map(|it| it.rows()));
    let (n, m) = (n?, m?);
    let origin = model::note_origins(&matrices, names, run);
    run.summary.line("model", format_args!("X is {n} × {m}; {origin}"));
    run.summary.fact("shape", vec![n, m]);
    Ok(matrices)
}

/// The two factors of a product, if they are there.
fn factors(matrices: &Matrices, names: [&str; 2]) -> Result<Option<[Matrix; 2]>, Failure> {
    Ok(matrices.dense(names[0])?.zip(matrices.dense(names[1])?).map(Into::into))
}
