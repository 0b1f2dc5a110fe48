//! The equation on two bases.

use super::equation::{NonsymmetricEquation, Side};
use super::projected::Projected;
use super::small::{SmallEquation, SmallSide};
use super::spaces::Spaces;
use super::trajectory::{Grid, Trajectory, norm_from_below};
use crate::galerkin::{Convergence, ProjectedProblem, Small};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase};
use crate::riccati::Residual;
use crate::subspace::{Basis, Guidance};
use crate::{Error, Result};

/// A breakdown is the equation's own once so many pairs of bases in a row have had it, with the same rate of growth to
/// within this share. Saves time.
const CONFIRMED_GROWTH: (usize, f64) = (3, 1e-3);

/// It is also taken to be so after so many in a row at any rates. Saves time.
const MAX_BREAKDOWNS: usize = 12;

/// A stalled basis follows the parts of its residual that are at least this share of the largest. Saves columns.
const FOLLOWED: f64 = 0.1;

fn project<T: Scalar>(side: &Side<'_, T>, basis: &Basis<'_, T>) -> Result<SmallSide<T>> {
    Ok(SmallSide {
        operator: basis.projected().clone(),
        source: basis.coordinates(side.source.view())?,
        quadratic: basis.coordinates(side.quadratic.view())?,
        initial: basis.coordinates(side.initial.view())?,
    })
}

/// The largest real part of the Ritz values of each side, or zeros where the entries show that nothing grows.
fn abscissas<T: Scalar>(spaces: &Spaces<'_, '_, T>) -> Result<[f64; 2]> {
    let bases = spaces.0.each_ref().map(|it| &it.basis);
    if bases.iter().all(|it| it.pencil.properties().dissipative) {
        return Ok([0.0; 2]);
    }
    let [left, right] = bases.map(|it| {
        it.ritz_values(it.columns()).map(|all| all.iter().map(|it| it.re).fold(f64::MIN, f64::max))
    });
    Ok([left?, right?])
}

/// The σ for which A − σ and D + σ give the same equation with the least growth on either side.
fn balancing_shift([left, right]: [f64; 2]) -> f64 {
    ((left - right) / 2.0).clamp(-right.max(0.0), left.max(0.0))
}

/// The non-symmetric equation as a problem of the projector.
pub(super) struct NonsymmetricRiccati<'a, T: Scalar> {
    equation: &'a NonsymmetricEquation<'a, T>,
    grid: Grid,
    monitor: &'a Monitor<'a>,
    /// The rates of growth of the latest bases, as long as their equations broke down.
    breakdowns: Vec<f64>,
}

impl<'a, T: Scalar> NonsymmetricRiccati<'a, T> {
    pub fn new(
        equation: &'a NonsymmetricEquation<'a, T>,
        grid: Grid,
        monitor: &'a Monitor<'a>,
    ) -> Self {
        Self { equation, grid, monitor, breakdowns: Vec::new() }
    }

    fn solve_on(&self, spaces: &Spaces<'_, '_, T>, abscissas: [f64; 2]) -> Result<Projected<T>> {
        let bases = spaces.0.each_ref().map(|it| &it.basis);
        let [left, right] = [0, 1].map(|at| project(&self.equation.sides[at], bases[at]));
        let (dense, shift) = (*bases[0].pencil.dense(), T::of(balancing_shift(abscissas)));
        let mut equation = SmallEquation { dense, sides: [left?, right?] };
        equation.sides[0].operator.add_diagonal(-shift);
        equation.sides[1].operator.add_diagonal(shift);

        let mut residuals =
            bases.map(|it| (!it.is_complete()).then(|| Residual::new(it, it.columns())));
        let mut steps = Vec::new();
        let trajectory = Trajectory::new(&equation, self.grid, &mut |time, y: &Matrix<T>| {
            residuals[0].iter_mut().for_each(|it| it.visit(&dense, time, y));
            residuals[1].iter_mut().for_each(|it| it.visit(&dense, time, &y.transpose()));
            steps.push([time, norm_from_below(&dense, y)]);
        })?;
        // A mode that a basis has not met may be slower than all that it has, so only a complete side damps the other.
        let counted = |at: usize| {
            if bases[at].is_complete() { abscissas[at] } else { abscissas[at].max(0.0) }
        };
        let growth = (counted(0) + counted(1)).max(0.0);
        let quadratic_norm = self.equation.quadratic_norm();
        Ok(Projected { equation, trajectory, residuals, steps, growth, quadratic_norm })
    }

    /// Goes on after a breakdown at this rate of `growth`, unless no larger bases will cure it.
    fn break_down(&mut self, spaces: &Spaces<'_, '_, T>, growth: f64, error: Error) -> Result<()> {
        self.breakdowns.push(growth);
        let same = |earlier: &&f64| (*earlier - growth).abs() <= CONFIRMED_GROWTH.1 * growth.abs();
        let confirmed = self.breakdowns.iter().rev().take_while(same).count() >= CONFIRMED_GROWTH.0;
        let is_own = confirmed
            || self.breakdowns.len() >= MAX_BREAKDOWNS
            || spaces.projected().all(|it| it.stagnated);
        if is_own { Err(error) } else { Ok(()) }
    }
}

impl<'s, 'a, T: Scalar> ProjectedProblem<Spaces<'s, 'a, T>> for NonsymmetricRiccati<'_, T> {
    type Solution = Projected<T>;

    fn solve(&mut self, spaces: &Spaces<'s, 'a, T>) -> Result<Small<Projected<T>>> {
        let rates = self.monitor.time(Phase::SmallEquation, || abscissas(spaces))?;
        match self.monitor.time(Phase::SmallEquation, || self.solve_on(spaces, rates)) {
            Ok(solution) => {
                self.breakdowns.clear();
                Ok(Small::Solved(solution))
            }
            Err(error) if error.is_breakdown() => {
                self.break_down(spaces, rates[0] + rates[1], error).map(|()| Small::Breakdown)
            }
            Err(error) => Err(error),
        }
    }

    fn guide(
        &self,
        spaces: &mut Spaces<'s, 'a, T>,
        solution: &Projected<T>,
        state: Convergence,
    ) -> Result<bool> {
        let mut grows = false;
        for (space, residual) in spaces.0.iter_mut().zip(&solution.residuals) {
            let Some(residual) = residual.as_ref().filter(|_| !space.basis.is_complete()) else {
                continue;
            };
            space.error = if state.stalled { 1.0 } else { state.error.min(1.0) };
            let directions = || residual.directions(&solution.equation.dense, FOLLOWED);
            grows |= space.observe(Guidance::default(), state.stalled, directions)?;
        }
        Ok(grows)
    }
}
