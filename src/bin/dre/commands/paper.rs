//! `dre paper`

use std::path::PathBuf;

use clap::Args;
use krylov_dre::paper::{Algorithm, Approximation, Bound, Bounds, Cut};
use krylov_dre::{DenseKernels, Equation, LinearOperator, Matrix, SparseMatrix};

use super::equation::{self, Factors, Operators};
use crate::arguments::{Backend, Display};
use crate::console::Bar;
use crate::failure::Failure;
use crate::matrices::{EquationFiles, Source};
use crate::run::Run;
use crate::summary::{Summary, counted};
use crate::table;
use crate::values::{self, MANY, Numbers};

#[derive(Args)]
pub struct Paper {
    /// The end of the time interval, which starts at 0
    #[arg(long, value_name = "T", value_parser = values::positive, allow_hyphen_values = true)]
    horizon: f64,
    /// The blocks of the Krylov space
    #[arg(long, value_name = "K", value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    blocks: usize,
    /// The Davison–Maki substeps in each time step
    #[arg(long, value_name = "M", default_value = "10")]
    #[arg(value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    substeps: usize,
    /// Stop before K blocks once the a posteriori estimate is at most this absolute size
    #[arg(long, value_name = "SIZE", value_parser = values::positive, allow_hyphen_values = true)]
    stop_at: Option<f64>,
    /// Take the rational space of these real poles, in turn [default: the polynomial space]
    #[arg(long, value_name = "LIST|FILE", value_parser = values::numbers)]
    #[arg(allow_hyphen_values = true)]
    poles: Option<Numbers>,
    /// Take N time steps
    #[arg(long, value_name = "N", default_value = "1")]
    #[arg(value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    steps: usize,
    /// After each step, drop the eigenvalues up to this absolute size
    #[arg(long, value_name = "SIZE", value_parser = values::positive, allow_hyphen_values = true)]
    cut_below: Option<f64>,
    /// After each step, keep at most this rank
    #[arg(long, value_name = "N", conflicts_with = "cut_below")]
    #[arg(value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    max_rank: Option<usize>,
    /// Approximate exp(T A) C in place of X(T)
    #[arg(long, conflicts_with_all = ["substeps", "stop_at", "steps", "cut_below", "max_rank"])]
    exponential: bool,
    /// Give the a priori bounds, which are for one step in the polynomial space without E
    #[arg(long, conflicts_with_all = ["poles", "steps"])]
    bounds: bool,
    /// The linear algebra library, of those that are compiled in
    #[arg(long, value_enum, default_value_t)]
    pub backend: Backend,
    #[command(flatten)]
    source: Source<EquationFiles>,
    /// Write the factor L of X(T) = L Lᵀ, or exp(T A) C, to this .csv file
    #[arg(long, value_name = "FILE", value_parser = values::csv, help_heading = "Output")]
    out: Option<PathBuf>,
    #[command(flatten)]
    display: Display,
}

pub fn paper<B: DenseKernels<Scalar = f64>>(paper: &Paper) -> Result<(), Failure> {
    let bar = Bar::new(paper.display.quiet);
    let mut run = Run::new(&bar, paper.display, Some(1), "reading");
    run.will_write(paper.out.as_ref())?;
    let (operators, factors) = equation::read(&paper.source, None, &mut run)?;
    if paper.bounds && operators.dynamics.mass.is_some() {
        return Err(Failure::refused("the a priori bounds do not cover E; leave out --bounds"));
    }
    run.begin("projecting");
    let mut algorithm = Algorithm::<B>::new(paper.blocks).substeps(paper.substeps);
    algorithm = paper.stop_at.into_iter().fold(algorithm, Algorithm::tolerance);
    algorithm = paper.poles.iter().fold(algorithm, |it, poles| it.poles(poles.0.iter().copied()));
    let result = match paper.exponential {
        true => exponential(paper, &algorithm, &operators, factors, &mut run)?,
        false => riccati(paper, &algorithm, &operators, factors, &mut run)?,
    };
    if let Some(path) = &paper.out {
        let row = |i| (0..result.columns()).map(|j| result[(i, j)]).collect();
        table::save(path, &[], (0..result.rows()).map(row))?;
    }
    run.finish()
}

fn exponential<B: DenseKernels<Scalar = f64>>(
    paper: &Paper,
    algorithm: &Algorithm<B>,
    operators: &Operators,
    factors: Factors,
    run: &mut Run,
) -> Result<Matrix, Failure> {
    if factors.initial.is_some() || factors.input.is_some() || operators.quadratic.is_some() {
        run.bar.warn("Z, B and S are not used, as they have no part in exp(T A) C");
    }
    let system = operators.dynamics.system();
    let arnoldi = algorithm.arnoldi(system, &factors.source)?;
    let blocks = arnoldi.block_widths().len();
    describe_basis(blocks, arnoldi.basis().columns(), &mut run.summary);
    if paper.bounds {
        let bounds = estimate::<B>(&Equation::new(system, factors.source), &mut run.summary)?;
        let bound = bounds.exponential(blocks.max(1), paper.horizon)?;
        describe_bound("exponential", "on the error, relative to ‖C‖", bound, &mut run.summary);
    }
    Ok(arnoldi.exponential(paper.horizon)?)
}

fn riccati<B: DenseKernels<Scalar = f64>>(
    paper: &Paper,
    algorithm: &Algorithm<B>,
    operators: &Operators,
    factors: Factors,
    run: &mut Run,
) -> Result<Matrix, Failure> {
    let is_lyapunov = factors.input.is_none() && operators.quadratic.is_none();
    let (equation, horizon) = (operators.equation(factors), paper.horizon);
    let cut = paper.max_rank.map_or(Cut::Absolute(paper.cut_below.unwrap_or(0.0)), Cut::Rank);
    let x = algorithm.march(&equation, horizon, paper.steps, cut, |step| {
        run.bar.show(step.time() / horizon);
        Ok(())
    })?;
    describe(&x, &mut run.summary);
    if x.tolerance_met() == Some(false) {
        let reason = "the estimate or the rounding stayed above --stop-at; allow more blocks, \
                      substeps or time steps";
        run.fall_short(reason.into());
    }
    if paper.bounds {
        let (summary, blocks) = (&mut run.summary, x.blocks().max(1));
        let bounds = estimate::<B>(&equation, summary)?;
        describe_bound("solution", "on ‖X(T)‖", bounds.solution(horizon)?, summary);
        describe_bound("error", "on the error", bounds.riccati(blocks, horizon)?, summary);
        if is_lyapunov
            && operators.dynamics.a.is_symmetric()
            && (bounds.logarithmic_norm() <= 0.0 || has_no_disc_to_the_right(&operators.dynamics.a))
            && let Some(bound) = bounds.negative_semidefinite().refined(blocks, horizon)?
        {
            describe_bound("refined", "on the error, refined for A = Aᵀ ≤ 0", bound, summary);
        }
    }
    Ok(x.factor().clone())
}

/// Whether Gershgorin's discs show that no eigenvalue is positive, up to rounding. The margin in
/// the estimate of μ(A) hides that for any stiff A.
fn has_no_disc_to_the_right(a: &SparseMatrix) -> bool {
    let mut edges = vec![0.0; a.rows()];
    for (i, j, value) in a.triplets() {
        edges[i] += if i == j { value * (1.0 + 16.0 * f64::EPSILON) } else { value.abs() };
    }
    edges.iter().all(|&edge| edge <= 0.0)
}

fn describe_basis(blocks: usize, columns: usize, summary: &mut Summary) {
    summary.line(
        "basis",
        format_args!("{}, {}", counted(blocks, "block"), counted(columns, "column")),
    );
    summary.fact("blocks", blocks);
    summary.fact("columns", columns);
}

fn describe(x: &Approximation, summary: &mut Summary) {
    describe_basis(x.blocks(), x.columns(), summary);
    let (rank, norm) = (x.factor().columns(), x.eigenvalues().first().copied().unwrap_or(0.0));
    let (estimate, cuts, rounding) = (x.accumulated_estimate(), x.accumulated_cuts(), x.rounding());
    summary.line("X(T)", format_args!("rank {rank}, norm {norm:.6e}"));
    let text =
        format!("{estimate:.1e} (absolute, {cuts:.1e} of it from cuts), rounding {rounding:.1e}");
    summary.line("estimate", text);
    summary.fact("rank", rank);
    summary.fact("norm", norm);
    summary.fact("estimate", estimate);
    summary.fact("cuts", cuts);
    summary.fact("rounding", rounding);
}

fn estimate<B: DenseKernels<Scalar = f64>>(
    equation: &Equation<'_>,
    summary: &mut Summary,
) -> Result<Bounds, Failure> {
    let bounds = Bounds::estimate::<B>(equation)?;
    let (norm, rate) = (bounds.norm(), bounds.logarithmic_norm());
    summary.line("A", format_args!("norm {norm:.2e}, logarithmic norm {rate:.2e} (estimated)"));
    summary.fact("operator_norm", norm);
    summary.fact("logarithmic_norm", rate);
    Ok(bounds)
}

/// A bound can be far beyond the range of a number, so JSON gets its logarithm.
fn describe_bound(key: &str, meaning: &str, bound: Bound, summary: &mut Summary) {
    let size = match bound.value() {
        value if value.is_normal() || bound.log10().is_infinite() => format!("{value:.1e}"),
        _ => format!("10^{:.3e}", bound.log10()),
    };
    summary.line("bound", format_args!("{size} {meaning}"));
    summary.fact(&format!("log10_{key}_bound"), bound.log10());
}
