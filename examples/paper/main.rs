//! Reproduces the experiments of Koskela and Mena, and writes their tables and plots.
//!
//! ```text
//! cargo run --release --example paper -- MODELS OUT [--blocks K] [EXPERIMENT…]
//! ```
//!
//! `MODELS` holds the steel profiles `rail1357` and `rail5177`. `docs/paper.md` discusses the results.

mod output;
mod rail;
mod single_step;
mod time_steps;
mod tridiagonal;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{Error, ErrorKind, Result, Solver, Space};

type Algorithm = krylov_dre::paper::Algorithm<DefaultBackend>;
type Experiment = fn(&Options) -> Result<()>;

const EXPERIMENTS: [(&str, Experiment); 8] = [
    ("tridiagonal", tridiagonal::run),
    ("convergence", single_step::convergence_1357),
    ("spaces", single_step::spaces),
    ("timings", single_step::timings),
    ("tolerances", time_steps::tolerances),
    ("long", time_steps::long_1357),
    ("convergence5177", single_step::convergence_5177),
    ("long5177", time_steps::long_5177),
];

struct Options {
    models: PathBuf,
    out: PathBuf,
    /// k after the first step of the long runs, if it is given. The paper's 20 takes hours.
    blocks: Option<usize>,
}

/// The solver whose results stand in for the exact solution.
fn reference_solver() -> Solver<'static, DefaultBackend> {
    Solver::new().space(Space::Rational).tolerance(1e-11).threads(1)
}

fn usage(cause: &str) -> Error {
    let names = EXPERIMENTS.map(|(name, _)| name).join(", ");
    let message = format!(
        "{cause}\nusage: paper MODELS OUT [--blocks K] [EXPERIMENT…]\nexperiments: {names}; the default is all"
    );
    Error::new(ErrorKind::InvalidInput, message)
}

fn run() -> Result<()> {
    let mut words = std::env::args_os().skip(1);
    let (Some(models), Some(out)) = (words.next(), words.next()) else {
        return Err(usage("give the folder of models and a folder for the results"));
    };
    let mut options = Options { models: models.into(), out: out.into(), blocks: None };
    let mut chosen = Vec::new();
    while let Some(word) = words.next() {
        if word == "--blocks" {
            let count = words.next().and_then(|count| count.to_str()?.parse().ok());
            options.blocks = Some(count.ok_or_else(|| usage("--blocks takes a whole number"))?);
            continue;
        }
        let found = EXPERIMENTS.into_iter().find(|(name, _)| word == *name);
        chosen.push(found.ok_or_else(|| usage(&format!("{word:?} is no experiment")))?);
    }
    std::fs::create_dir_all(&options.out).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("cannot create {}: {cause}", options.out.display()))
    })?;
    for (name, experiment) in if chosen.is_empty() { EXPERIMENTS.to_vec() } else { chosen } {
        let started = Instant::now();
        experiment(&options)?;
        eprintln!("{name} took {:.1} s\n", started.elapsed().as_secs_f64());
    }
    Ok(())
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
