//! The error of projection, from how a solution differs from those on smaller bases.
//!
//! The change between nested bases is the error of the smaller one, but only if the larger one is
//! much better; otherwise both may have stalled. So the change counts only against a basis whose
//! residual was several times larger, and the residual's fall scales it to the present basis.

use std::ops::Range;
use std::rc::Rc;

use super::feedforward;
use crate::Result;
use crate::linalg::Scalar;
use crate::riccati::{Errors, Trajectory};
use crate::subspace::SearchSpace;

/// An earlier solution is a reference once the residual has fallen to this share of its own. Guards
/// accuracy.
const REFERENCE_FALL: f64 = 0.25;

/// A reference is within these multiples of the present size. One of quite another size has yet to
/// see most of the solution, or has blown up. Guards accuracy.
const ALIKE: Range<f64> = 0.5..2.0;

/// From this relative change on, a reference had no correct digit. Its error was then as large as the solution allows,
/// and says nothing of how much a residual is magnified. Guards accuracy.
const SATURATED: f64 = 0.1;

/// The factor on the scaled change. Guards accuracy.
const MARGIN: f64 = 2.5;

/// The change is scaled by this power of the residual's fall. Below 1, it is a margin that widens
/// with the length of the extrapolation. The second is for a space that resolves every
/// time scale. Guards accuracy.
const POWER: (f64, f64) = (0.5, 0.75);

/// A small basis converges irregularly. So where the residual is no bound, the power falls in proportion
/// below so many columns. Guards accuracy: the campaign's seeds 1520 and 3047550.
const REGULAR_COLUMNS: f64 = 100.0;

/// The factors for an [erratic](Regularity::Erratic) basis, whose residual can fall well ahead of
/// its error. The first goes with the lower power of the residual, and the second with the higher power of
/// the damped residual, which follows the error more closely but meets rounding sooner. Guards accuracy.
const ERRATIC_MARGINS: (f64, f64) = (6.0, 4.0);

/// A basis is clearly smaller than another if it has at most this share of its columns. Guards accuracy.
const CLEARLY_SMALLER: f64 = 0.875;

/// The most earlier solutions that are kept. Saves memory.
const KEPT: usize = 5;

/// How closely the error on a space follows its residual.
#[derive(Clone, Copy)]
pub(super) enum Regularity {
    Unknown,
    /// The residual bounds the error only in the energy of a structure, not in the norm of the result.
    InEnergy,
    /// See [`SearchSpace::resolves_time_scales`].
    EveryTimeScale,
    /// The same, where the error does not fall steadily: blocks hold only the directions that are needed,
    /// or the projection is not self-adjoint.
    Erratic,
}

impl Regularity {
    /// That of `space` for the solution `now`.
    pub fn of<T: Scalar>(space: &SearchSpace<'_, '_, T>, now: &Trajectory<T>) -> Self {
        let model = space.basis.pencil.properties();
        // A best effort may stretch a step beyond the time scales that the poles were chosen for.
        let covered = now.slowest_mode.is_some() || now.last().time <= space.scope.span;
        match (covered && space.resolves_time_scales(), space.tangential || !model.self_adjoint) {
            (false, _) if model.energy => Self::InEnergy,
            (false, _) => Self::Unknown,
            (true, false) => Self::EveryTimeScale,
            (true, true) => Self::Erratic,
        }
    }

    pub fn resolves_time_scales(self) -> bool {
        matches!(self, Self::EveryTimeScale | Self::Erratic)
    }

    /// The share of the residual of an `earlier` solution that is left `now`. An erratic basis makes
    /// progress if it lowers either kind.
    fn fall<T: Scalar>(self, earlier: &Trajectory<T>, now: &Trajectory<T>) -> f64 {
        let plain = now.residual() / earlier.residual();
        match self {
            Self::Erratic => plain.min(now.damped_residual() / earlier.damped_residual()),
            _ => plain,
        }
    }
}

/// How regularly a basis of this size converges, from 0 to 1.
fn regular<T: Scalar>(now: &Trajectory<T>) -> f64 {
    (now.columns() as f64 / REGULAR_COLUMNS).min(1.0)
}

/// The estimated error of a solution.
#[derive(Clone, Copy)]
pub(super) enum Difference {
    /// Scaled from a reference that was clearly worse.
    Extrapolated(Errors),
    /// The plain change from the latest solution, or from zero. It is small also where both have stalled.
    Unconfirmed(Errors),
}

/// Earlier solutions on the same basis and times.
#[derive(Default)]
pub(super) struct History<T: Scalar> {
    earlier: Vec<Rc<Trajectory<T>>>,
}

impl<T: Scalar> History<T> {
    pub fn push(&mut self, solution: Rc<Trajectory<T>>) {
        if self.earlier.len() == KEPT {
            self.earlier.remove(0);
        }
        self.earlier.push(solution);
    }

    pub fn latest(&self) -> Option<&Trajectory<T>> {
        self.earlier.last().map(|it| &**it)
    }

    /// The latest solution on a clearly smaller basis than `now`.
    fn smaller(&self, now: &Trajectory<T>) -> Option<&Rc<Trajectory<T>>> {
        self.earlier.iter().rev().find(|earlier| is_clearly_smaller(earlier, now))
    }

    /// Whether `now` still has this `share` of the residual of a clearly smaller basis.
    pub fn has_stalled(&self, now: &Trajectory<T>, share: f64, regularity: Regularity) -> bool {
        now.residual() == 0.0
            || self.smaller(now).is_some_and(|earlier| regularity.fall(earlier, now) > share)
    }

    /// The fall of the residual's logarithm for each column, or 0 if that is not known.
    pub fn rate(&self, now: &Trajectory<T>, regularity: Regularity) -> f64 {
        self.smaller(now).or(self.earlier.last()).map_or(0.0, |earlier| {
            -regularity.fall(earlier, now).ln() / (now.columns() - earlier.columns()) as f64
        })
    }

    /// The error of `now`.
    pub fn difference(&self, now: &Trajectory<T>, regularity: Regularity) -> Result<Difference> {
        let Some(latest) = self.earlier.last() else {
            return Ok(Difference::Unconfirmed(Errors::proportional(now.scale)));
        };
        let regular = POWER.1 * regular(now);
        let stalls = matches!(regularity, Regularity::Erratic) && self::regular(now) < 1.0;
        let change =
            |residual, margin, power| self.scaled_change(now, residual, [margin, power], stalls);
        let plain = |margin, power| change(Trajectory::residual, margin, power);
        let scaled = match regularity {
            Regularity::Unknown => plain(MARGIN, POWER.0)?,
            Regularity::InEnergy => plain(MARGIN, regular.min(POWER.0))?,
            Regularity::EveryTimeScale => plain(MARGIN, regular)?,
            Regularity::Erratic => {
                let damped = change(Trajectory::damped_residual, ERRATIC_MARGINS.1, regular)?;
                let both =
                    plain(ERRATIC_MARGINS.0, regular.min(POWER.0))?.into_iter().chain(damped);
                let size = |it: &Errors| now.governing(*it).relative_to(now.scale).largest();
                both.min_by(|a, b| size(a).total_cmp(&size(b)))
            }
        };
        match scaled {
            Some(change) => Ok(Difference::Extrapolated(change)),
            None => now.distance(&now.samples, &latest.samples).map(Difference::Unconfirmed),
        }
    }

    /// The error of the feedforward of `now`. It is linear in the error of the basis, so it gets the
    /// lower power on every space.
    pub fn feedforward_difference(
        &self,
        now: &Trajectory<T>,
        regularity: Regularity,
    ) -> Result<f64> {
        let (residual, margin): (fn(&Trajectory<T>) -> f64, _) = match regularity {
            Regularity::Erratic => (Trajectory::damped_residual, ERRATIC_MARGINS.0),
            _ => (Trajectory::residual, MARGIN),
        };
        let (reference, factor) = match (self.references(now, residual).next(), self.latest()) {
            (Some((reference, fall)), _) => (reference, margin * fall.powf(POWER.0 * regular(now))),
            (None, Some(latest)) => (latest, margin),
            (None, None) => return Ok(1.0),
        };
        Ok(factor * feedforward::distance(now, feedforward::outputs(reference)?)?)
    }

    /// The solutions whose `residual` was clearly larger, the latest first, each with the share of it that is
    /// left `now`.
    fn references(
        &self,
        now: &Trajectory<T>,
        residual: fn(&Trajectory<T>) -> f64,
    ) -> impl Iterator<Item = (&Trajectory<T>, f64)> {
        self.earlier.iter().rev().filter_map(move |earlier| {
            let fall = residual(now) * now.scale.value / (residual(earlier) * earlier.scale.value);
            let alike = ALIKE.contains(&(earlier.scale.value / now.scale.value));
            (alike && fall <= REFERENCE_FALL).then_some((&**earlier, fall))
        })
    }

    /// The change from the latest of the [`references`](Self::references), if there is one, times `margin` and
    /// this `power` of the fall of its `residual`.
    ///
    /// A few blocks can lower the residual and leave the error at some time scale as it was. So the latest
    /// reference on a clearly smaller basis counts too. Where the error `stalls` for longer, that basis must be
    /// clearly smaller than the latest reference's. Beside a [`SATURATED`] reference, the last change counts in full.
    fn scaled_change(
        &self,
        now: &Trajectory<T>,
        residual: fn(&Trajectory<T>) -> f64,
        [margin, power]: [f64; 2],
        stalls: bool,
    ) -> Result<Option<Errors>> {
        let mut references = self.references(now, residual);
        let Some(latest) = references.next() else { return Ok(None) };
        let from = |earlier: &Trajectory<T>| now.distance(&now.samples, &earlier.samples);
        let unscaled = from(latest.0)?;
        let mut change = scaled(now, latest, unscaled, [margin, power]);
        if unscaled.whole.value >= SATURATED * now.scale.value
            && let Some(last) = self.latest()
        {
            change = change.max(from(last)?);
        }
        let beside = if stalls { latest.0 } else { now };
        if !is_clearly_smaller(latest.0, beside)
            && let Some(smaller) = references.find(|it| is_clearly_smaller(it.0, beside))
        {
            change = change.max(scaled(now, smaller, from(smaller.0)?, [margin, power]));
        }
        Ok(Some(change))
    }
}

fn is_clearly_smaller<T: Scalar>(earlier: &Trajectory<T>, now: &Trajectory<T>) -> bool {
    earlier.columns() as f64 <= CLEARLY_SMALLER * now.columns() as f64
}

/// The `change` from a `reference`, times `margin` and this `power` of the `fall` of its residual.
fn scaled<T: Scalar>(
    now: &Trajectory<T>,
    (reference, fall): (&Trajectory<T>, f64),
    change: Errors,
    [margin, power]: [f64; 2],
) -> Errors {
    // Where the solution decays, its late residual can fall while that of its large start does not.
    let start = match now.counted_decay() > ALIKE.end {
        true => (now.residuals()[0] / reference.residuals()[0]).max(fall).min(1.0),
        false => fall,
    };
    let whole = change.whole.times(margin * start.powf(power));
    Errors { whole, ..change.times(margin * fall.powf(power)) }
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::riccati::fixture::{Fixture, diagonal};
    use crate::{Equation, Space};

    fn with_stiff_model(space: Space, work: impl FnOnce(Fixture<'_, '_>, &crate::Matrix)) {
        let rates: Vec<f64> = (1..=200).map(|i| -f64::from(i * i)).collect();
        let (a, exact) = diagonal(&rates, &[1.0; 200], 1.0);
        Fixture::with(&Equation::new(&a, vec![1.0; 200]), space, 1.0, |it| work(it, &exact));
    }

    #[test]
    fn the_scaled_change_lies_above_the_error_and_not_far_above() {
        with_stiff_model(Space::Rational, |mut it, exact| {
            let mut history = History::default();
            history.push(Rc::new(it.solve(12)));
            for columns in [20, 28, 36] {
                let now = it.solve(columns);
                let Difference::Extrapolated(change) =
                    history.difference(&now, Regularity::EveryTimeScale).unwrap()
                else {
                    panic!("no reference at {columns} columns");
                };
                let ratio = change.whole.value / it.error(&now, exact);
                assert!((1.0..1e3).contains(&ratio), "{ratio} at {columns} columns");
                assert!(
                    history.rate(&now, Regularity::EveryTimeScale) > 0.0
                        && !history.has_stalled(&now, 0.8, Regularity::EveryTimeScale)
                );
                history.push(Rc::new(now));
            }
        });
    }

    #[test]
    fn poles_resolve_no_time_beyond_the_span_that_they_were_chosen_for() {
        with_stiff_model(Space::Rational, |mut it, _| {
            for (end, expected) in [(0.5, true), (1.0, true), (3.0, false)] {
                it.problem.interval.times = vec![end];
                let now = it.solve(12);
                assert_eq!(Regularity::of(&it.space, &now).resolves_time_scales(), expected);
            }
        });
    }

    #[test]
    fn a_reference_that_is_only_a_few_columns_behind_cannot_lower_the_estimate() {
        with_stiff_model(Space::Rational, |mut it, _| {
            let (mut far, mut both) = (History::default(), History::default());
            let smaller = Rc::new(it.solve(20));
            far.push(smaller.clone());
            both.push(smaller);
            both.push(Rc::new(it.solve(36)));
            let now = it.solve(41);
            let first = both.references(&now, Trajectory::residual).next();
            assert!(first.is_some_and(|it| !is_clearly_smaller(it.0, &now)));
            let [far, both] = [far, both].map(|it| {
                it.scaled_change(&now, Trajectory::residual, [MARGIN, POWER.0], false)
                    .unwrap()
                    .unwrap()
            });
            assert!(both.whole.value >= far.whole.value);
        });
    }

    #[test]
    fn a_change_between_bases_that_have_stalled_is_not_trusted() {
        with_stiff_model(Space::Polynomial, |mut it, exact| {
            let mut history = History::default();
            history.push(Rc::new(it.solve(40)));
            let now = it.solve(41);
            let Difference::Unconfirmed(change) =
                history.difference(&now, Regularity::Unknown).unwrap()
            else {
                panic!("one more column cannot make a reference");
            };
            assert!(change.whole.value < it.error(&now, exact) / 3.0);
        });
    }
}
