//! Small problems with closed forms, for the tests of the numerics.

use super::{DifferentialRiccati, Equation, ExplicitEquation, Norms, Projection, Target};
use super::{TimeInterval, Trajectory};
use crate::backends::DefaultBackend;
use crate::galerkin::{ProjectedProblem, Small};
use crate::linalg::{Dense, Matrix, Rows};
use crate::monitor::Monitor;
use crate::pencil::Resolvents;
use crate::subspace::{Scope, SearchSpace, Space};

pub(crate) const TARGET: Target =
    Target { tolerance: 1e-8, prior: Norms { value: 0.0, gain: 0.0 }, carried: false, alone: true };

/// An equation with its space, before the first estimate.
pub(crate) struct Fixture<'s, 'a> {
    pub problem: DifferentialRiccati<'a, f64>,
    pub space: SearchSpace<'s, 'a, f64>,
    pub resolvents: &'s Resolvents<'a, f64>,
}

impl Fixture<'_, '_> {
    /// Runs `work` on `equation` from 0 to `horizon`, with no samples between.
    pub fn with(
        equation: &Equation<'_>,
        space: Space,
        horizon: f64,
        work: impl FnOnce(Fixture<'_, '_>),
    ) {
        let (dense, rows) = (Dense::of::<DefaultBackend>(), Rows::new(None));
        let run = equation.with_pencil(
            (dense, &Default::default()),
            &rows,
            [1e-12, 0.0],
            None,
            |pencil| {
                let (explicit, monitor) =
                    (ExplicitEquation::new(pencil, equation)?, &Monitor::new(None, &rows));
                let (mut generator, resolvents) =
                    (space.generator(), &Resolvents::new(pencil, f64::INFINITY));
                let start = explicit.first_block(&explicit.initial);
                let space = SearchSpace::new(
                    &mut *generator,
                    resolvents,
                    monitor,
                    start,
                    Scope::over(horizon),
                )?;
                let problem = DifferentialRiccati {
                    projection: Projection::new(&explicit, &space.basis, &explicit.initial)?,
                    interval: TimeInterval { times: vec![horizon], left: horizon, target: TARGET },
                    arithmetic: super::Arithmetic::default(),
                    monitor,
                };
                work(Fixture { problem, space, resolvents });
                Ok(())
            },
        );
        run.unwrap();
    }

    /// The solution on at least so many `columns`.
    pub fn solve(&mut self, columns: usize) -> Trajectory<f64> {
        self.space.extend_to(columns).unwrap();
        match self.problem.solve(&self.space).unwrap() {
            Small::Solved(solution) => solution,
            Small::Breakdown => panic!("the projected equation broke down"),
        }
    }

    /// The spectral norm of the error at the end, where the solution is `exact`.
    pub fn error(&self, solution: &Trajectory<f64>, exact: &Matrix) -> f64 {
        let dense = solution.reduced.dense;
        let v = self.space.basis.vectors().column_range(0..solution.columns());
        let formed = dense.mul(&dense.mul(v, &solution.last().y), v.t());
        dense.spectral_norm(&formed.minus(exact)).unwrap()
    }
}

/// A diagonal A with these `rates`, and X(`time`) of its Lyapunov equation with the `source` C.
pub(crate) fn diagonal(rates: &[f64], source: &[f64], time: f64) -> (Matrix, Matrix) {
    let (n, sum) = (rates.len(), |i: usize, j: usize| rates[i] + rates[j]);
    (
        Matrix::from_fn(n, n, |i, j| if i == j { rates[i] } else { 0.0 }),
        Matrix::from_fn(n, n, |i, j| {
            source[i] * source[j] * (sum(i, j) * time).exp_m1() / sum(i, j)
        }),
    )
}
