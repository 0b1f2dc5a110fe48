//! A solve that takes several attempts: which failures end it, and whose reason it gives.

use std::cell::Cell;
use std::ops::ControlFlow;

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Complex, DenseKernels, Equation, Error, ErrorKind, Expansion, FnOperator, Integrator, Lqr,
    Matrix, Orientation, Prepared, Progress, Rational, Result, ShiftedSolve, Shortfall, Solver,
    Space, SubspaceGenerator, models,
};

use crate::support::controller_error;

fn unit(n: usize, at: usize, size: f64) -> Matrix {
    Matrix::from_fn(n, 1, |i, _| if i == at { size } else { 0.0 })
}

/// Integrators in a row, whose faint loop makes balancing spread their units widely.
fn chain(n: usize) -> Matrix {
    Matrix::from_fn(n, n, |i, j| f64::from(j == i + 1) + 1e-12 * f64::from((i, j) == (n - 1, 0)))
}

#[test]
fn a_fallback_that_is_too_large_does_not_end_the_solve() {
    // The full size has a rate of 1e9, which no output sees, so a projection never meets it.
    let a = Matrix::from_fn(6, 6, |i, j| {
        f64::from(i == j) * if i < 5 { -1.0 - i as f64 } else { -1e9 }
    });
    let ports = Matrix::from_fn(6, 1, |i, _| f64::from(i < 5));
    let (problem, solver) =
        (Lqr::new(&a, &ports, ports.transpose()), Solver::new().tolerance(1e-5));
    let expected = solver.lqr(&problem, 2.0).unwrap().converged().unwrap();
    let solver = solver.integrator(Integrator::DavisonMaki);
    let refusal = solver.clone().space(Space::Full).lqr(&problem, 2.0).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::TooLarge);
    let found = solver.lqr(&problem, 2.0).unwrap().converged().unwrap();
    assert!(controller_error(&found, &expected) <= 1e-5);
}

#[test]
fn an_error_in_the_balanced_solve_does_not_end_the_solve() {
    let a = chain(4);
    let problem = Lqr::new(&a, unit(4, 3, 1e4), unit(4, 0, 1.0).transpose());
    let expected = Solver::new().lqr(&problem, 10.0).unwrap().converged().unwrap();
    let found = Solver::new().integrator(Integrator::DavisonMaki).lqr(&problem, 10.0);
    assert!(controller_error(&found.unwrap().converged().unwrap(), &expected) <= 2e-8);
}

/// The rational space, which fails with this kind on the basis of this number.
struct FailsOn<'a>(usize, ErrorKind, &'a Cell<usize>, Rational);

impl SubspaceGenerator for FailsOn<'_> {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_>) -> Result<Matrix> {
        self.2.update(|bases| bases + usize::from(expansion.is_first()));
        if self.2.get() == self.0 {
            return Err(Error::new(self.1, "as arranged"));
        }
        self.3.next_block(expansion)
    }
}

/// Runs `work` on a regulator that is balanced, misses 1e-14, and is repeated without balance.
fn with_repeated_problem(work: impl FnOnce(&Lqr<'_>)) {
    let units = |i: usize| if i < 15 { 1.0 } else { 1e4 };
    let a = Matrix::from_fn(30, 30, |i, j| {
        (f64::from(i.abs_diff(j) == 1) - 2.0 * f64::from(i == j)) * units(i) / units(j)
    });
    work(&Lqr::new(&a, unit(30, 2, 1.0), unit(30, 0, 1.0).transpose()));
}

#[test]
fn a_users_error_in_the_repeat_without_balance_ends_the_solve() {
    with_repeated_problem(|problem| {
        for kind in [ErrorKind::Operator, ErrorKind::NotFinite, ErrorKind::Cancelled] {
            let bases = Cell::new(0);
            let solver =
                Solver::new().tolerance(1e-14).generator(FailsOn(2, kind, &bases, Rational::new()));
            assert_eq!(solver.lqr(problem, 10.0).unwrap_err().kind(), kind);
        }
    });
}

#[test]
fn a_cancellation_in_the_repeat_without_balance_is_the_reason() {
    with_repeated_problem(|problem| {
        let bases = Cell::new(0);
        let observer = |_: &Progress| match bases.get() {
            2 => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        };
        let generator = FailsOn(usize::MAX, ErrorKind::Operator, &bases, Rational::new());
        let outcome = Solver::new()
            .tolerance(1e-14)
            .generator(generator)
            .observer(&observer)
            .lqr(problem, 10.0)
            .unwrap();
        assert_eq!((bases.get(), outcome.shortfall()), (2, Some(Shortfall::Cancelled)));
    });
}

#[test]
fn an_operators_error_ends_the_solve_whatever_its_kind() {
    // The first is solved at full size, and the second with iterative solves.
    for (n, fatal, kind) in [(4, 6, ErrorKind::Numerical), (60, 30, ErrorKind::InnerSolve)] {
        let calls = Cell::new(0);
        let a = FnOperator::fallible(n, |x: &[f64], y: &mut [f64]| {
            calls.update(|calls| calls + 1);
            (0..n).for_each(|i| y[i] = -x[i] * (1 + i * i) as f64);
            if calls.get() == fatal { Err(Error::new(kind, "as arranged")) } else { Ok(()) }
        });
        let error = Solver::new().solve(&Equation::new(&a, vec![1.0; n]), 1.0).unwrap_err();
        assert!(error.to_string().ends_with("A: as arranged"), "{error}");
    }
}

/// Factorisations that give out after so many.
struct Rationed(Box<dyn ShiftedSolve>, Cell<usize>);

impl ShiftedSolve for Rationed {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_>> {
        let spent = || Error::new(ErrorKind::TooLarge, "no room for another factorisation");
        self.1.set(self.1.get().checked_sub(1).ok_or_else(spent)?);
        self.0.prepare(shift, orientation)
    }
}

#[test]
fn a_failed_second_run_of_time_steps_keeps_the_result_of_the_first() {
    // The solution's rank does not fit, so the solver's own steps are followed by a run without them.
    let model = models::heat::<f64>(13).unwrap();
    let run = |allowed: usize| {
        let factorise = <DefaultBackend>::sparse_solver(model.a().clone(), model.mass().cloned());
        let solves = Rationed(factorise.unwrap(), Cell::new(allowed));
        let problem = Lqr::new(model.system().shifted_solve(&solves), model.b(), model.c());
        Solver::new().max_columns(24).lqr(&problem, 0.5)
    };
    let needed = run(usize::MAX).unwrap().best().report().factorizations;
    let outcome = run(needed - 1).unwrap();
    assert_eq!(outcome.shortfall(), Some(Shortfall::ColumnLimit));
    assert!(outcome.best().report().steps > 1);
}

#[test]
fn rounding_is_the_reason_in_several_steps_where_it_is_in_one() {
    // The rounding of the fast rate moves the slow one, since both directions mix the states.
    let pair = |i: usize, j: usize| if i == j { -5e11 - 1.0 } else { 5e11 };
    let a = Matrix::from_fn(
        400,
        400,
        |i, j| if i.max(j) < 2 { pair(i, j) } else { -f64::from(i == j) },
    );
    let source =
        Matrix::from_fn(400, 2, |i, j| [[0.6, -0.8], [0.8, 0.6]].get(i).map_or(0.0, |row| row[j]));
    let equation = Equation::new(&a, source);
    for steps in [1, 3] {
        let outcome = Solver::new().steps(steps).solve(&equation, 1.0).unwrap();
        assert_eq!(outcome.shortfall(), Some(Shortfall::Rounding), "{steps} steps");
    }
}
