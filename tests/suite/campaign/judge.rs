//! Solves one generated problem by projection, and compares it with the full-size solution.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Controller, DenseKernels, ErrorKind, FnOperator, LinearOperator, Lqr, MatMut, MatRef, Matrix,
    Outcome, Result, Scalar, Solver, Space, SparseMatrix, System,
};

use super::problems::{Problem, generate};
use crate::support::controller_error;

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub single: bool,
    pub space: Space,
    pub tolerance: f64,
    pub steps: usize,
    pub matrix_free: bool,
    pub max_columns: Option<usize>,
}

#[derive(Debug)]
pub enum Verdict {
    /// Reported as converged, with the true error, the estimate and the share of the states used.
    Claimed { error: f64, estimate: f64, filled: f64 },
    /// Reported as not converged, or as overflowing.
    Declined(String),
    /// The full-size solution is not accurate enough to judge by.
    NoReference,
}

pub fn setup(seed: u64) -> Setup {
    let mut random = fastrand::Rng::with_seed(!seed.wrapping_mul(0x2545_f491_4f6c_dd1d));
    let single = random.usize(..8) == 0;
    let variant = random.usize(..12);
    Setup {
        single,
        space: if random.usize(..3) == 0 { Space::Polynomial } else { Space::Rational },
        tolerance: if single {
            [1e-2, 1e-3][random.usize(..2)]
        } else {
            [1e-2, 1e-4, 1e-6, 1e-8][random.usize(..4)]
        },
        steps: if variant < 2 { random.usize(2..8) } else { 1 },
        matrix_free: variant == 2,
        max_columns: (variant == 3).then_some(36),
    }
}

pub fn solve<B: DenseKernels>(
    problem: &Problem,
    setup: Setup,
) -> Result<Outcome<Controller<B::Scalar>>> {
    let a = problem.sparse_a().cast::<B::Scalar>();
    let mass = problem.mass.as_ref().map(|mass| SparseMatrix::from(mass).cast::<B::Scalar>());
    let n = a.rows();
    let hidden =
        FnOperator::fallible(n, |x, y| a.apply(MatRef::new(x, n, 1), MatMut::new(y, n, 1)))
            .with_fallible_transpose(|x, y| {
                a.apply_transpose(MatRef::new(x, n, 1), MatMut::new(y, n, 1))
            });
    let hidden = if a.is_symmetric() { hidden.symmetric() } else { hidden };
    let system = if setup.matrix_free { System::new(&hidden) } else { System::new(&a) };
    let system = mass.as_ref().map_or(system, |mass| system.mass(mass));
    let lqr = Lqr::new(system, problem.b.cast(), problem.c.cast())
        .input_weight(problem.r.cast())
        .terminal_factor(problem.z.cast());
    let solver = Solver::<B>::default()
        .tolerance(setup.tolerance)
        .space(setup.space)
        .steps(setup.steps)
        .outputs(5)
        .threads(1);
    let solver =
        if let Some(limit) = setup.max_columns { solver.max_columns(limit) } else { solver };
    solver.keep_history(true).lqr(&lqr, problem.horizon)
}

fn verdict<T: Scalar>(
    outcome: Result<Outcome<Controller<T>>>,
    problem: &Problem,
    tolerance: f64,
) -> Verdict {
    let result = match outcome {
        Ok(Outcome::Converged(result)) => result,
        Ok(Outcome::Unconverged { reason, .. }) => return Verdict::Declined(format!("{reason:?}")),
        Err(error) => {
            let expected = [ErrorKind::Overflow, ErrorKind::InnerSolve, ErrorKind::Numerical];
            assert!(expected.contains(&error.kind()), "a valid problem was refused: {error}");
            return Verdict::Declined(format!("{:?}", error.kind()));
        }
    };
    let full = Setup {
        single: false,
        space: Space::Full,
        tolerance: 0.3 * tolerance,
        steps: 1,
        matrix_free: false,
        max_columns: None,
    };
    let Ok(Outcome::Converged(reference)) = solve::<DefaultBackend>(problem, full) else {
        return Verdict::NoReference;
    };
    let report = result.report();
    // The reference's own error is no fault of the result's.
    let error =
        (controller_error(&result, &reference) - reference.report().error_estimate).max(0.0);
    Verdict::Claimed {
        error,
        estimate: report.error_estimate,
        filled: report.columns as f64 / problem.a.rows() as f64,
    }
}

/// The kind of the problem for `seed`, and how the solver did on it.
pub fn judge(seed: u64) -> (usize, Verdict) {
    let setup = setup(seed);
    if !setup.single {
        let problem = generate(seed, 12.0);
        return (
            problem.kind,
            verdict(solve::<DefaultBackend>(&problem, setup), &problem, setup.tolerance),
        );
    }
    // The reference solves the problem that is left after rounding to `f32`.
    let mut problem = generate(seed, 6.0);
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
