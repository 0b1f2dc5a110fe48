//! The projected problem over a finite interval of time.

use super::{Arithmetic, Projection, Target, TimeInterval, Trajectory};
use crate::galerkin::{Convergence, ProjectedProblem, Small};
use crate::linalg::Scalar;
use crate::linalg::dense::overflow;
use crate::monitor::{Monitor, Phase};
use crate::subspace::{Basis, Guidance, SearchSpace};
use crate::{ErrorKind, Result};

/// The basis follows the parts of the residual that would each leave this share of the tolerance,
/// and that are at least the second share of the largest. Saves columns.
const FOLLOWED: (f64, f64) = (0.1, 1e-3);

/// The differential Riccati equation on one basis, over `interval`.
pub(crate) struct DifferentialRiccati<'a, T: Scalar> {
    pub projection: Projection<'a, T>,
    pub interval: TimeInterval,
    pub arithmetic: Arithmetic,
    pub monitor: &'a Monitor<'a>,
}

impl<T: Scalar> DifferentialRiccati<'_, T> {
    /// Solves on the first `k` columns of `basis`.
    pub fn solve_on(&mut self, basis: &Basis<'_, T>, k: usize) -> Result<Small<Trajectory<T>>> {
        let Self { projection, interval, arithmetic, monitor } = self;
        let solve = || Trajectory::new(projection, basis, k, interval, *arithmetic);
        let error = match monitor.time(Phase::SmallEquation, solve) {
            Ok(trajectory) => return Ok(Small::Solved(trajectory)),
            Err(error) if !error.is_breakdown() => return Err(error),
            Err(error) => error,
        };
        match error.kind() {
            _ if k < basis.columns() || !basis.is_complete() => Ok(Small::Breakdown),
            ErrorKind::Singular => Err(overflow::<T>()),
            _ => Err(error),
        }
    }
}

impl<'s, 'a, T: Scalar> ProjectedProblem<SearchSpace<'s, 'a, T>> for DifferentialRiccati<'_, T> {
    type Solution = Trajectory<T>;

    fn solve(&mut self, space: &SearchSpace<'s, 'a, T>) -> Result<Small<Trajectory<T>>> {
        let small = self.solve_on(&space.basis, space.basis.columns())?;
        if let Small::Solved(it) = &small {
            sharpen_solves(&space.basis, it, self.interval.target);
        }
        Ok(small)
    }

    fn guide(
        &self,
        space: &mut SearchSpace<'s, 'a, T>,
        solution: &Trajectory<T>,
        state: Convergence,
    ) -> Result<bool> {
        guide(&self.projection, self.interval.target, space, solution, state)
    }
}

/// Tells inexact solves how sensitive the gain of `solution` is.
pub(super) fn sharpen_solves<T: Scalar>(
    basis: &Basis<'_, T>,
    solution: &Trajectory<T>,
    target: Target,
) {
    let gain = solution.scale.max(target.prior).gain;
    basis.pencil.sharpen_solves(solution.governing(solution.in_shares([1.0; 2])).gain / gain);
}

/// See [`ProjectedProblem::guide`].
pub(super) fn guide<T: Scalar>(
    projection: &Projection<'_, T>,
    target: Target,
    space: &mut SearchSpace<'_, '_, T>,
    solution: &Trajectory<T>,
    state: Convergence,
) -> Result<bool> {
    let input = solution.reduced.equation.b.clone();
    let gain = solution.reduced.dense.mul(&solution.last().y, &input);
    let share = (FOLLOWED.0 * target.tolerance / state.error).max(FOLLOWED.1);
    let Guidance { source, initial, .. } = projection.guidance();
    let initial = initial.scaled(T::of(solution.counted_decay().sqrt().recip()));
    space.error = if state.stalled { 1.0 } else { state.error };
    space.observe(Guidance { source, initial, gain, input }, state.stalled, || {
        solution.residual_directions(share)
    })
}
