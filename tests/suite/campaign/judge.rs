//! Solves one generated problem by projection, and compares it with the reference.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Controller, DenseKernels, ErrorKind, FnOperator, LinearOperator, LinearSolver, Lqr, MatMut,
    MatRef, Matrix, Outcome, Result, Scalar, Solver, Space, SparseMatrix, System,
};

use super::measure::{INTERVALS, Measure, Samples};
use super::problems::{
    ALL_KINDS_FROM, CIRCUIT, MULTIGRID_FROM, Problem, ROUNDED_PRODUCTS, SINGLE_EXTREMES,
    STEADY_FROM, generate, kind,
};
use super::reference::{Reference, reference};
use super::tracking::table;
use crate::support::{formed, spectral_norm};

/// The reference's error may be this share of the tolerance, or of an error beyond the tolerance.
const REFERENCE_SHARE: f64 = 0.03;
/// An error above this is compared with its estimate, if the reference resolves it.
const LEAST_COMPARED: f64 = 1e-12;
/// The reference resolves an error if its own is at most this share of it.
const RESOLVED_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub single: bool,
    pub space: Space,
    pub tolerance: f64,
    pub steps: usize,
    pub matrix_free: bool,
    pub max_columns: Option<usize>,
    pub linear_solver: LinearSolver,
}

#[derive(Debug)]
pub enum Verdict {
    /// Reported as converged.
    Claimed {
        /// The true error, in the sense in which the result claims the tolerance.
        error: f64,
        /// The solver's estimate over the true error, where the reference resolves that.
        overestimate: Option<f64>,
        /// The columns of the basis, as a share of the states.
        filled: f64,
        /// The tolerance is only claimed relative to the largest norm over the whole horizon.
        warned: bool,
        /// The solver fell back on the full size.
        full: bool,
        /// Multigrid made the shifted solves.
        multigrid: bool,
    },
    /// Reported as not converged, or ended by an error.
    Declined(String),
    /// Called invalid or singular, which no generated problem is.
    Refused(String),
    /// The reference is not accurate enough to judge by.
    NoReference,
}

impl Verdict {
    /// What the solver did wrong, if anything.
    pub fn fault(&self, tolerance: f64) -> Option<String> {
        match self {
            Self::Claimed { error, .. } if *error > tolerance => {
                Some(format!("called converged with an error of {error:.1e}"))
            }
            Self::Refused(message) => Some(format!("refused: {message}")),
            _ => None,
        }
    }
}

pub fn setup(seed: u64) -> Setup {
    let mut random = fastrand::Rng::with_seed(!seed.wrapping_mul(0x2545_f491_4f6c_dd1d));
    let rounded = kind(seed) == ROUNDED_PRODUCTS;
    let single = random.usize(..8) == 0 && !rounded;
    let variant = random.usize(..12);
    let multigrid = seed >= ALL_KINDS_FROM && seed % 1_000_000 >= MULTIGRID_FROM;
    Setup {
        single,
        space: if random.usize(..3) == 0 && !multigrid {
            Space::Polynomial
        } else {
            Space::Rational
        },
        tolerance: if single {
            [1e-2, 1e-3][random.usize(..2)]
        } else {
            [1e-2, 1e-4, 1e-6, 1e-8][random.usize(..4)]
        },
        steps: if variant < 2 && seed < STEADY_FROM { random.usize(2..8) } else { 1 },
        // The constraints of a singular E are found from stored entries.
        matrix_free: (variant == 2 && kind(seed) < CIRCUIT) || rounded,
        max_columns: (variant == 3).then_some(36),
        linear_solver: if multigrid { LinearSolver::Multigrid } else { LinearSolver::Auto },
    }
}

fn product<T: Scalar>(a: &SparseMatrix<T>, transposed: bool, x: &[T], y: &mut [T]) -> Result<()> {
    let (x, y) = (MatRef::new(x, a.rows(), 1), MatMut::new(y, a.rows(), 1));
    if transposed { a.apply_transpose(x, y) } else { a.apply(x, y) }
}

pub fn solve<B: DenseKernels>(
    problem: &Problem,
    setup: Setup,
) -> Result<Outcome<Controller<B::Scalar>>> {
    let a = problem.sparse_a().cast::<B::Scalar>();
    let mass = problem.mass.as_ref().map(|mass| SparseMatrix::from(mass).cast::<B::Scalar>());
    let n = a.rows();
    let rounded = (problem.kind == ROUNDED_PRODUCTS).then(|| a.cast::<f32>());
    let apply = |transposed: bool, x: &[B::Scalar], y: &mut [B::Scalar]| {
        let Some(rounded) = &rounded else { return product(&a, transposed, x, y) };
        let mut image = Matrix::zeros(n, 1);
        product(rounded, transposed, Matrix::from(x).cast().as_slice(), image.as_mut_slice())?;
        y.copy_from_slice(image.cast().as_slice());
        Ok(())
    };
    let hidden = FnOperator::fallible(n, |x, y| apply(false, x, y))
        .with_fallible_transpose(|x, y| apply(true, x, y));
    let hidden = if a.is_symmetric() { hidden.symmetric() } else { hidden };
    let system = if setup.matrix_free { System::new(&hidden) } else { System::new(&a) };
    let system = mass.as_ref().map_or(system, |mass| system.mass(mass));
    let lqr = Lqr::new(system, problem.b.cast(), problem.c.cast())
        .input_weight(problem.r.cast())
        .terminal_factor(problem.z.cast());
    let lqr =
        problem.reference.iter().map(|rows| table(rows, problem.horizon)).fold(lqr, Lqr::track);
    let solver = Solver::<B>::default()
        .tolerance(setup.tolerance)
        .space(setup.space)
        .steps(setup.steps)
        .linear_solver(setup.linear_solver)
        .outputs(INTERVALS)
        .threads(1);
    let solver =
        if let Some(limit) = setup.max_columns { solver.max_columns(limit) } else { solver };
    solver.keep_history(true).lqr(&lqr, problem.horizon)
}

fn samples<T: Scalar>(result: &Controller<T>) -> Samples {
    let times = result.times().iter();
    Samples {
        values: times.clone().map(|&t| formed(&result.cost_to_go(t).unwrap())).collect(),
        gains: times.clone().map(|&t| result.gain(t).unwrap().cast()).collect(),
        feedforwards: times
            .filter_map(|&t| Some(Matrix::from(result.feedforward(t).unwrap()?).cast()))
            .collect(),
    }
}

fn verdict<T: Scalar>(
    outcome: Result<Outcome<Controller<T>>>,
    problem: &Problem,
    tolerance: f64,
) -> Verdict {
    let result = match outcome {
        Ok(Outcome::Converged(result)) => result,
        Ok(Outcome::Unconverged { reason, .. }) => return Verdict::Declined(format!("{reason:?}")),
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Singular) => {
            return Verdict::Refused(error.to_string());
        }
        Err(error) => return Verdict::Declined(format!("{:?}", error.kind())),
    };
    let (report, samples) = (result.report(), samples(&result));
    let warned = report.late_error.is_some();
    let measure = if warned { Measure::WholeHorizon } else { Measure::Onwards };
    // A norm below the scalar's range has no digit in any result.
    let norm =
        |it: &Matrix| Some(spectral_norm(it)).filter(|&it| !T::of(it).is_zero()).unwrap_or(0.0);
    let distance = |to: &Reference| measure.error(&samples, &to.samples, norm);
    let resolves =
        |it: &Reference, error: f64| it.error <= RESOLVED_SHARE * error.max(LEAST_COMPARED);
    let mut known = None;
    let reference = reference(problem, &samples, measure, |quick| {
        known = (quick.error <= REFERENCE_SHARE * tolerance)
            .then(|| distance(quick))
            // Two runs in `f64` may be wrong alike, so they never convict the solver by themselves.
            .filter(|&error| {
                resolves(quick, error) && error <= report.error_estimate.max(LEAST_COMPARED)
            });
        known.is_some()
    });
    let error = known.unwrap_or_else(|| distance(&reference));
    if reference.error > REFERENCE_SHARE * error.clamp(tolerance, 1.0) {
        return Verdict::NoReference;
    }
    Verdict::Claimed {
        // The reference's own error is no fault of the result's.
        error: (error - reference.error).max(0.0),
        overestimate: (error > LEAST_COMPARED && resolves(&reference, error))
            .then(|| report.error_estimate / error),
        filled: report.columns as f64 / problem.a.rows() as f64,
        warned,
        full: report.space == Some(Space::Full),
        multigrid: report.linear_solver == Some(LinearSolver::Multigrid)
            && report.factorizations > 0,
    }
}

/// The kind of the problem for `seed`, and how the solver did on it.
pub fn judge(seed: u64) -> (usize, Verdict) {
    judge_with(seed, setup(seed))
}

/// The same for another `setup` than the seed's own.
pub fn judge_with(seed: u64, setup: Setup) -> (usize, Verdict) {
    if !setup.single {
        let problem = generate(seed, 12.0);
        return (
            problem.kind,
            verdict(solve::<DefaultBackend>(&problem, setup), &problem, setup.tolerance),
        );
    }
    // The reference solves the problem that is left after rounding to `f32`.
    let mut problem = generate(seed, SINGLE_EXTREMES);
    let Problem { a, mass, b, c, r, z, .. } = &mut problem;
    [a, b, c, r, z]
        .into_iter()
        .chain(mass)
        .for_each(|matrix: &mut Matrix| *matrix = matrix.cast::<f32>().cast());
    (
        problem.kind,
        verdict(solve::<DefaultBackend<f32>>(&problem, setup), &problem, setup.tolerance),
    )
}
