//! One attempt at the equation: the projector on two spaces, and then the error from rounding.

use super::equation::NonsymmetricEquation;
use super::estimator::TwoSidedEstimator;
use super::flow::escape_resolution;
use super::problem::NonsymmetricRiccati;
use super::projected::Projected;
use super::small::{SmallEquation, SmallSide};
use super::solution::{FACTOR_SHARE, Factored};
use super::spaces::Spaces;
use super::trajectory::{Errors, Grid, Trajectory};
use crate::estimate::{DataErrors, ModeSearch, ROUNDING_MARGIN, further_draws};
use crate::galerkin::{CostBalanced, Estimated, galerkin};
use crate::linalg::matrix::norm;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::pencil::Resolvents;
use crate::subspace::{Scope, SearchSpace, Space, SubspaceGenerator};
use crate::{Error, ErrorKind, Result};

/// The share of the tolerance that projection may take. The rest is for rounding and the cut of the factors.
const PROJECTION_SHARE: f64 = 0.5;

/// An initial value that is carried along, not smoothed, passes the edge of a basis in a pulse. So many steps in each
/// octave of time see its residual. Guards accuracy.
const STEPS_FOR_PULSES: u8 = 8;

/// Forming the factors rounds by so many ε. Guards accuracy.
const FORMING: f64 = 10.0;

/// An escape is sure if its time has at most this relative error. Guards accuracy.
const SURE_ESCAPE: f64 = 1e-2;

/// The best solution of an attempt.
pub(crate) struct Attempted<T: Scalar> {
    pub factored: Factored<T>,
    /// Its error relative to the largest norm of all, and relative to the largest from each time on.
    pub errors: [f64; 2],
    /// Why the first of those misses the tolerance, if it does.
    pub shortfall: Option<Shortfall>,
    /// Whether a growing mode may have hidden from the search for such modes.
    pub incomplete_mode_search: bool,
}

/// What an attempt works with.
pub(crate) struct NonsymmetricAttempt<'a, 'p, T: Scalar> {
    pub equation: &'a NonsymmetricEquation<'a, T>,
    pub resolvents: &'a [Resolvents<'p, T>; 2],
    pub monitor: &'a Monitor<'a>,
    pub horizon: f64,
    pub tolerance: f64,
    /// The most columns of each basis.
    pub max_columns: [usize; 2],
}

impl<'a, 'p, T: Scalar> NonsymmetricAttempt<'a, 'p, T> {
    /// Solves on these kinds of space. A solution that escapes is an error.
    pub fn run(&self, kinds: [Space; 2]) -> Result<Attempted<T>> {
        let [mut left, mut right] = kinds.map(Space::generator);
        let searches = [0, 1].map(|side| {
            ModeSearch::new(
                &self.resolvents[side],
                self.monitor,
                self.horizon,
                self.max_columns[side],
            )
        });
        let mut spaces = Spaces([
            self.space(0, &searches[0], &mut *left)?,
            self.space(1, &searches[1], &mut *right)?,
        ]);
        let (grid, aim) = (self.grid(&spaces), PROJECTION_SHARE * self.tolerance);
        let states = self.resolvents.iter().map(|it| it.pencil.properties().states).sum();
        let sizes = CostBalanced { states, tolerance: aim, starts_close: false };
        let mut problem = NonsymmetricRiccati::new(self.equation, grid, self.monitor);
        self.monitor.begin(aim, 0.0);
        let run = galerkin(
            &mut problem,
            &mut spaces,
            TwoSidedEstimator::new(aim),
            &sizes,
            aim,
            self.monitor,
        )?;
        let Some(Estimated { solution, errors, .. }) = run.best else {
            return Err(no_solution(run.shortfall));
        };
        let rounding =
            self.monitor.time(Phase::SmallEquation, || self.rounding(&solution, grid, kinds));
        let (trajectory, errors) = (&solution.trajectory, errors.joined(&rounding, |a, b| a + b));
        if let Some(time) = trajectory.escape {
            let error = trajectory.relative(&errors, 1.0).max(escape_resolution::<T>());
            return Err(escape(time, error, run.shortfall));
        }
        let cut = FACTOR_SHARE * self.tolerance + FORMING * T::EPSILON;
        let errors = [1.0, 0.0].map(|least| trajectory.relative(&errors, least) + cut);
        let shortfall =
            (errors[0] > self.tolerance).then(|| run.shortfall.unwrap_or(Shortfall::Rounding));
        let ([left, right], [k, l]) = (spaces.0, solution.columns());
        let factored = Factored {
            bases: [left.basis.into_lifted(k)?, right.basis.into_lifted(l)?],
            equation: solution.equation.clone(),
            samples: trajectory.samples.clone(),
        };
        let incomplete_mode_search = searches.iter().any(ModeSearch::is_incomplete);
        Ok(Attempted { factored, errors, shortfall, incomplete_mode_search })
    }

    /// The space of `side`. It starts from the data and from the modes that grow, which the data may touch too faintly
    /// for any residual to show them in time.
    fn space<'s>(
        &'s self,
        side: usize,
        search: &ModeSearch<'_, '_, T>,
        generator: &'s mut dyn SubspaceGenerator<T>,
    ) -> Result<SearchSpace<'s, 'p, T>> {
        let (data, resolvents) = (&self.equation.sides[side], &self.resolvents[side]);
        let max_columns = self.max_columns[side];
        let (kind, none) = (generator.space_properties(), || Matrix::zeros(data.source.rows(), 0));
        let (mut modes, mut start) = (none(), none());
        if !(self.equation.is_zero() || kind.complete) {
            let growing = search.directions(&start)?;
            start = Matrix::beside(&[data.source.view(), data.initial.view()]);
            // Only blocks that go on from rough vectors mend their error. A polynomial space relies on that for any.
            let is_left_alone = growing.are_accurate && !kind.polynomial;
            let block = if is_left_alone { &mut modes } else { &mut start };
            block.append_columns(growing.vectors.view());
        }
        let scope = Scope { max_columns, ..Scope::over(self.horizon) };
        SearchSpace::beside_modes(generator, resolvents, self.monitor, [modes, start], scope)
    }

    fn grid(&self, spaces: &Spaces<'_, '_, T>) -> Grid {
        let rate = self.resolvents.iter().map(|it| it.pencil.properties().fastest_rate).sum();
        let is_carried = self.equation.sides.iter().all(|it| it.initial.max_abs() > 0.0)
            && spaces.projected().any(|it| !it.basis.pencil.properties().diffusive);
        Grid::new(self.horizon, rate, if is_carried { STEPS_FOR_PULSES } else { 1 })
    }

    /// The errors that show when the data of `solution` are disturbed at the level of their rounding.
    fn rounding(&self, solution: &Projected<T>, grid: Grid, kinds: [Space; 2]) -> Errors {
        let (trajectory, mut random) = (&solution.trajectory, fastrand::Rng::with_seed(43));
        let mut draw = || {
            let sides = [0, 1].map(|at| {
                self.disturbed((at, kinds[at]), &solution.equation.sides[at], &mut random)
            });
            let equation = SmallEquation { dense: solution.equation.dense, sides };
            let again = Trajectory::new(&equation, grid, &mut |_, _| {});
            let change = again.map_or_else(|_| trajectory.unknown(), |it| trajectory.distance(&it));
            change.times(ROUNDING_MARGIN)
        };
        let first = draw();
        let shares = [1.0, 0.0].map(|least| trajectory.relative(&first, least) / self.tolerance);
        further_draws(&shares).fold(first, |largest, _| largest.joined(&draw(), f64::max))
    }

    fn disturbed(
        &self,
        (side, kind): (usize, Space),
        small: &SmallSide<T>,
        random: &mut fastrand::Rng,
    ) -> SmallSide<T> {
        let (pencil, quadratic) =
            (self.resolvents[side].pencil, &self.equation.sides[side].quadratic);
        let errors = DataErrors::of_basis(pencil, kind == Space::Full);
        let lengths = Vec::from_iter((0..quadratic.columns()).map(|j| norm(quadratic.column(j))));
        SmallSide {
            operator: errors.disturbed_operator(&small.operator, 1.0, random),
            source: errors.disturbed_factor(&small.source, &[], random),
            quadratic: errors.disturbed_factor(&small.quadratic, &lengths, random),
            initial: errors.disturbed_factor(&small.initial, &[], random),
        }
    }
}

/// The error of an attempt that ended for this `reason` before any projected equation had a solution.
fn no_solution(reason: Option<Shortfall>) -> Error {
    match reason {
        Some(Shortfall::Cancelled) => {
            Error::new(ErrorKind::Cancelled, "the solve was cancelled before it had a result")
        }
        _ => Error::new(
            ErrorKind::Overflow,
            "the solution overflows on every basis up to the limit on columns; allow more, or shorten the horizon",
        ),
    }
}

/// The error of an attempt whose solution escapes at `time`, which has this relative `error`.
fn escape(time: f64, error: f64, reason: Option<Shortfall>) -> Error {
    if error <= SURE_ESCAPE {
        return Error::escape(time, error * time);
    }
    let reason = reason.unwrap_or(Shortfall::Rounding);
    let kind =
        if reason == Shortfall::Cancelled { ErrorKind::Cancelled } else { ErrorKind::NotConverged };
    Error::new(
        kind,
        format!(
            "the solution may escape near t = {time:.2e}, but that could not be confirmed: {reason}"
        ),
    )
}
