//! The solution on one pair of bases, and what its residuals say.

use super::small::SmallEquation;
use super::trajectory::{Errors, Trajectory, share};
use crate::linalg::Scalar;
use crate::riccati::Residual;

/// The most by which one step is taken to magnify a residual, which keeps the estimate finite.
const MAX_GROWTH: f64 = 1e30;

/// The residual before an escape counts up to this share of its time. Beyond that, the pole dwarfs every error. Guards
/// accuracy.
const BEFORE_ESCAPE: f64 = 0.9;

/// The integrated residual of one side.
#[derive(Clone, Copy)]
pub(super) struct Level {
    pub columns: usize,
    /// Its size, relative to the solution.
    pub residual: f64,
    /// Whether rounding alone could have made it.
    pub is_below_floor: bool,
}

pub(super) struct Projected<T: Scalar> {
    pub equation: SmallEquation<T>,
    pub trajectory: Trajectory<T>,
    /// That of each side, unless its basis is complete.
    pub residuals: [Option<Residual<T>>; 2],
    /// The time and the norm of the solution at the start and after each step.
    pub steps: Vec<[f64; 2]>,
    /// The rate at which an error may grow without feedback, or 0.
    pub growth: f64,
    /// A bound on ‖U Wᵀ‖, with the parts that lie outside the bases.
    pub quadratic_norm: f64,
}

/// The integral of the norm of the solution between two of its `steps`.
fn area(steps: &[[f64; 2]]) -> f64 {
    (steps[1][0] - steps[0][0]) * (steps[0][1] + steps[1][1]) / 2.0
}

impl<T: Scalar> Projected<T> {
    pub fn columns(&self) -> [usize; 2] {
        self.equation.sides.each_ref().map(|it| it.operator.rows())
    }

    /// The last of the `steps` that is not after `time`.
    fn step_at(&self, time: f64) -> usize {
        self.steps.partition_point(|it| it[0] <= time) - 1
    }

    /// The last of the `steps` whose residual counts.
    fn last_step(&self) -> usize {
        self.step_at(self.trajectory.escape.map_or(f64::INFINITY, |time| BEFORE_ESCAPE * time))
    }

    /// The integral of the residual of `side` over each step.
    fn increments(&self, side: usize) -> impl Iterator<Item = f64> {
        let running = self.residuals[side].iter().flat_map(Residual::profile);
        running
            .scan(0.0, |before, [_, integral]| Some(integral - std::mem::replace(before, integral)))
    }

    /// The level of `side`, unless its basis is complete. The residual at each time counts against the norm of the later
    /// solution, less what growth makes of it until then, and at least against the share `least` of the largest.
    pub fn level(&self, side: usize, least: f64) -> Option<Level> {
        let [whole, _] = self.residuals[side].as_ref()?.integrals();
        let rounding = share(whole.floor, self.steps.windows(2).map(area).sum());
        let steps = &self.steps[..=self.last_step()];
        let least = least * steps.iter().map(|it| it[1]).fold(0.0, f64::max);
        let (mut later, mut residual, mut floor) = (0f64, 0.0, 0.0);
        for (step, increment) in
            Vec::from_iter(steps.windows(2).zip(self.increments(side))).into_iter().rev()
        {
            let scale = later.max(step[0][1]).max(step[1][1]);
            let counted = if self.growth > 0.0 && step[1][1] >= step[0][1] {
                scale
            } else {
                scale.max(least)
            };
            residual += share(increment, counted);
            floor += share(rounding * area(step), counted);
            later = scale * (self.growth * (step[0][0] - step[1][0])).exp();
        }
        Some(Level { columns: self.columns()[side], residual, is_below_floor: residual <= floor })
    }

    /// The fastest rate that the quadratic term could add, if U and W saw all of the solution.
    pub fn potential_feedback(&self) -> f64 {
        self.quadratic_norm * self.trajectory.scales[0]
    }

    /// The errors that the residual of `side` causes if nothing damps it.
    ///
    /// An error e also acts through X U Wᵀ e and e U Wᵀ X. Where a basis has not reached U or W, nothing else shows that.
    pub fn residual_bound(&self, side: usize) -> Errors {
        let (mut bounds, mut direct, mut fed_back) = (vec![0.0], 0f64, 0f64);
        for (step, increment) in self.steps.windows(2).zip(self.increments(side)) {
            let grown = (self.growth * (step[1][0] - step[0][0])).exp().min(MAX_GROWTH);
            direct = (grown * (direct + increment)).min(f64::MAX);
            fed_back += self.quadratic_norm * area(step);
            bounds.push((direct * (1.0 + fed_back)).min(f64::MAX));
        }
        match self.trajectory.escape {
            Some(_) => {
                Errors::Escape(share(bounds[self.last_step()], self.steps[self.last_step()][1]))
            }
            None => Errors::Values(
                self.trajectory.samples.iter().map(|it| bounds[self.step_at(it.0)]).collect(),
            ),
        }
    }
}
