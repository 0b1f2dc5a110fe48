//! The error from rounding, measured by solving again from disturbed data.
//!
//! Nested bases share their rounding errors, and the residual is blind to them, so neither shows a
//! problem that magnifies them.

use std::ops::{Range, RangeInclusive};

use super::bias::{seeded_growth, shared_loss};
use super::result::{factor_rounding, negative_part};
use super::{DataErrors, feedforward};
use crate::flow::SmallEquation;
use crate::linalg::{Matrix, Scalar};
use crate::pencil::ILL_CONDITIONED;
use crate::riccati::{Errors, NEWTON_SHARE, Norms, Target, Trajectory};

/// One draw may fall short of the actual rounding by chance. Guards accuracy.
pub(crate) const ROUNDING_MARGIN: f64 = 4.0;

/// Where the first draw lies in this range of the tolerance, luck would matter, and there are
/// `DRAWS` in all. Guards accuracy.
const NEAR_TOLERANCE: RangeInclusive<f64> = 0.02..=1.0;
const DRAWS: u64 = 3;

/// A basis of k columns hides a share of so many ε √k of any mode. Guards accuracy: the campaign's
/// seed 102746.
const HIDDEN_SHARE: f64 = 4.0;

/// The formula stands for the draws where it is below this share of the tolerance. Saves time.
const FORMULA_SHARE: f64 = 0.3;

/// In the formula, the weights of the feedback's rate, which its norms overstate many times, and of
/// the error of the data. They guard accuracy.
const FORMULA_WEIGHTS: (f64, f64) = (0.01, 10.0);

/// The factor on the bound for a dissipative model: 2 for the two sides of Y, 2 for the two parts of the
/// state, and the rest for the growth that its test lets pass. Guards accuracy.
const DISSIPATIVE_MARGIN: f64 = 12.0;

/// Below so many columns a second solve costs little, and gives a sharper figure than that bound. Saves time.
const DEAR_COLUMNS: usize = 200;

/// The seeds of the draws to make after the first, whose errors are these `shares` of the tolerance.
pub(crate) fn further_draws(shares: &[f64]) -> Range<u64> {
    1..if shares.iter().any(|it| NEAR_TOLERANCE.contains(it)) { DRAWS } else { 1 }
}

/// The rounding error of one solution.
pub(crate) struct Rounding<'a, T: Scalar> {
    pub solution: &'a Trajectory<T>,
    pub errors: DataErrors,
    pub target: Target,
}

impl<T: Scalar> Rounding<'_, T> {
    /// The whole and the governing errors, as shares of the tolerance.
    fn shares_of_tolerance(&self, errors: Errors) -> [f64; 2] {
        [errors.whole, self.solution.governing(errors)]
            .map(|error| self.solution.measure(error, self.target) / self.target.tolerance)
    }

    /// A cautious figure without a second solve, if that is small enough to serve. It holds for a
    /// self-adjoint operator with no growth.
    pub fn by_formula(&self) -> Option<Errors> {
        let (it, (feedback, data)) = (self.solution, FORMULA_WEIGHTS);
        let largest = it.extent() / it.reduced.gram.scale;
        let rate = it.flow.rate() + feedback * largest * it.reduced.equation.b.norm().powi(2);
        let share = (T::EPSILON + self.errors.noise)
            * (it.columns() as f64 + rate * it.last().time)
            + data * self.errors.data;
        let errors = it.decay.lasting(it.in_value(share * it.scale.value)).max(factor_rounding(it));
        // An ill-conditioned E gives the data large parts that the solution hardly shows, but whose errors it does.
        let applies = self.errors.mixed && self.errors.data <= ILL_CONDITIONED * T::EPSILON;
        // With a cross term, the equation's operator is A − N Bᵀ, whose modes are the model's zeros and may grow.
        let applies = applies && it.reduced.offset.max_abs() == 0.0;
        (applies && self.shares_of_tolerance(errors)[1] <= FORMULA_SHARE).then_some(errors)
    }

    /// A bound without a second solve, if that is dear and the bound is small enough to serve.
    pub fn by_dissipation(&self) -> Option<Errors> {
        let errors =
            (self.solution.columns() >= DEAR_COLUMNS).then(|| self.dissipative_bound())??;
        (self.shares_of_tolerance(errors)[1] <= FORMULA_SHARE).then_some(errors)
    }

    /// The bound for a model at full size whose free motion does not grow.
    ///
    /// An error δ in A moves the cost by 2 δ ‖Y‖ ∫ |x|² dt. The optimal x is a free motion plus the effect of an
    /// input that costs at most ‖Y‖, so from a unit state |x|² is at most 2 (1 + T ‖B‖² ‖Y‖).
    fn dissipative_bound(&self) -> Option<Errors> {
        let (it, span) = (self.solution, self.solution.last().time);
        let SmallEquation { a, b, .. } = &it.reduced.equation;
        if self.errors.mixed || it.reduced.extended.is_some() {
            return None;
        }
        let mut loss = a.clone().scaled(-T::one());
        loss.symmetrize();
        loss.add_diagonal(T::of(0.5 / span));
        it.reduced.dense.cholesky(loss).ok()?;
        let reach = 1.0 + span * b.norm().powi(2) * it.extent() / it.reduced.gram.scale;
        let share = (T::EPSILON + self.errors.noise + self.errors.data)
            * (it.columns() as f64 + it.flow.rate() * span);
        let errors = it.in_value(DISSIPATIVE_MARGIN * share * reach * it.extent());
        Some(it.decay.lasting(errors).max(Errors::proportional(self.undrawn())))
    }

    /// The errors at the samples.
    pub fn by_disturbance(&self) -> Errors {
        let (it, first) = (self.solution, self.draw(0));
        let further = further_draws(&self.shares_of_tolerance(first));
        let mut errors = further.map(|seed| self.draw(seed)).fold(first, Errors::max);
        let drawn = errors.late.relative_to(it.scale).value;
        if self.errors.mixed {
            // A hidden share of the initial factor stays while the rest of the solution decays.
            errors = errors.max(it.decay.lasting(it.scale.times(self.hidden_share().powi(2))));
        }
        if self.errors.mixed && self.shares_of_tolerance(errors)[0] <= 1.0 {
            errors = errors.max(seeded_growth(it, &self.errors).times(ROUNDING_MARGIN));
        }
        let shared = shared_loss(it, drawn, ROUNDING_MARGIN);
        let negative =
            negative_part(it, self.target.tolerance).unwrap_or(Errors::proportional(it.scale));
        errors.max(Errors::proportional(it.scale.times(shared))).max(negative)
    }

    /// The errors of the `gains` at all the rising `outputs`. Where the closed loop oscillates, the
    /// gain can be far more sensitive between the samples than at them.
    pub fn of_gains(&self, outputs: &[f64], gains: &[Matrix<T>]) -> Errors {
        let (it, first) = (self.solution, outputs.partition_point(|&time| time <= 0.0));
        let moved =
            self.errors.solve(self.solution, 5, &outputs[first..], false).and_then(|samples| {
                let mut pairs = samples[1..].iter().zip(&gains[first..]);
                pairs.try_fold(Errors::default(), |largest, (sample, gain)| {
                    let gain =
                        ROUNDING_MARGIN * it.reduced.gram.tall_norm(&gain.minus(&sample.gain))?;
                    Ok(largest.max(it.decay.at(sample.time, Norms { value: 0.0, gain })))
                })
            });
        moved.unwrap_or(Errors::proportional(Norms { value: 0.0, ..it.scale }))
    }

    /// The error of the feedforward, if there is one. See
    /// [`Projection::relative_weight_errors`](crate::riccati::Projection::relative_weight_errors).
    pub fn of_feedforward(&self, [weight_error, inverse_error]: [f64; 2]) -> Errors {
        let it = self.solution;
        let Some(own) = &it.feedforward else { return Errors::default() };
        let draw = |seed| {
            let moved = self.errors.feedforward(own, &it.reduced, seed);
            ROUNDING_MARGIN
                * moved.and_then(|moved| feedforward::distance(it, &moved)).unwrap_or(1.0)
        };
        let first = draw(0);
        let error = further_draws(&[first / self.target.tolerance]).map(draw).fold(first, f64::max);
        // As in the gain, the part that follows the reference at once may be far smaller than its factors.
        let factors = it.reduced.gain_map.max_abs() * own.reference.terms.table.values().max_abs();
        let blurred =
            feedforward::relative(it, weight_error * factors).unwrap_or(1.0).max(weight_error);
        Errors::of_feedforward(error.max(ROUNDING_MARGIN * blurred.max(inverse_error)))
    }

    /// The share of a mode that rounding can hide from the basis.
    fn hidden_share(&self) -> f64 {
        HIDDEN_SHARE * T::EPSILON * (self.solution.columns() as f64).sqrt()
    }

    /// The errors that every draw has alike.
    fn undrawn(&self) -> Norms {
        let (it, hidden) = (self.solution, self.hidden_share());
        if self.errors.form.is_some() {
            // Only the results are rounded, and the part of the gain that comes from the weights alone.
            let offset = Norms { value: 0.0, gain: it.reduced.offset.norm() };
            return it.scale.max(offset).times(hidden);
        }
        // A slow mode that rounding hides from the basis still collects the square of its share.
        it.scale.times(hidden * (1.0 + hidden * it.flow.rate() * it.last().time))
    }

    /// How far one disturbed solve lies from the solution.
    fn draw(&self, seed: u64) -> Errors {
        let it = self.solution;
        let moved = match it.slowest_mode {
            Some(_) => self
                .errors
                .equilibrium(it, seed, NEWTON_SHARE * self.target.tolerance)
                .map(|it| vec![it]),
            None => self.errors.solve(it, seed, &it.times(), true),
        };
        let moved = moved.and_then(|moved| it.distance(&it.samples, &moved));
        let least = Errors::proportional(self.undrawn()).max(factor_rounding(it));
        // If a disturbance of this size breaks the solve, no digit of it can be trusted.
        moved
            .map_or(Errors::proportional(it.scale), |moved| moved.times(ROUNDING_MARGIN).max(least))
    }
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::riccati::fixture::{Fixture, TARGET};
    use crate::{Equation, Space};

    /// The true relative error, that by disturbance, and whether the formula serves, for two modes
    /// with the rates −1 and −`fast` whose directions mix both states.
    fn errors(fast: f64) -> (f64, f64, bool) {
        let mixed = |slow: f64, fast: f64| {
            Matrix::from_fn(2, 2, |i, j| (slow + if i == j { fast } else { -fast }) / 2.0)
        };
        let (a, source) = (mixed(-1.0, -fast), Matrix::from_rows(&[[0.6, -0.8], [0.8, 0.6]]));
        let exact = mixed(-(-2f64).exp_m1() / 2.0, -(-2.0 * fast).exp_m1() / (2.0 * fast));
        let mut found = None;
        Fixture::with(&Equation::new(&a, source), Space::Polynomial, 1.0, |mut it| {
            let solution = &it.solve(2);
            let errors = DataErrors::of(it.space.basis.pencil, &it.problem.projection, false);
            let rounding = Rounding { solution, errors, target: TARGET };
            let [error, estimate] =
                [it.error(solution, &exact), rounding.by_disturbance().whole.value]
                    .map(|error| error / solution.scale.value);
            found = Some((error, estimate, rounding.by_formula().is_some()));
        });
        found.unwrap()
    }

    /// The bound and the figure of the draws, for a chain whose neighbours have this `skew` and this symmetric
    /// `coupling`, under feedback through an input of this `strength`.
    fn bound_and_draws(skew: f64, coupling: f64, strength: f64) -> Option<[Errors; 2]> {
        let a = Matrix::from_fn(30, 30, |i, j| match i.abs_diff(j) {
            0 => -0.01,
            1 => coupling + if i < j { skew } else { -skew },
            _ => 0.0,
        });
        let unit = |at: usize| Matrix::from_fn(30, 1, |i, _| f64::from(i == at));
        let equation = Equation::new(&a, unit(3))
            .quadratic_factor(unit(20).scaled(strength))
            .initial_factor(unit(9));
        let mut found = None;
        Fixture::with(&equation, Space::Full, 20.0, |mut it| {
            let solution = &it.solve(30);
            let errors = DataErrors::of(it.space.basis.pencil, &it.problem.projection, true);
            let rounding = Rounding { solution, errors, target: TARGET };
            found = rounding.dissipative_bound().map(|it| [it, rounding.by_disturbance()]);
        });
        found
    }

    #[test]
    fn the_bound_lies_above_the_draws_and_is_refused_where_the_model_grows() {
        for (skew, strength) in [(1.0, 0.0), (1.0, 1.0), (1e4, 1.0), (1.0, 1e3), (1e3, 1e2)] {
            let [bound, drawn] = bound_and_draws(skew, 0.0, strength).unwrap().map(|it| it.late);
            assert!(drawn.value <= bound.value && drawn.gain <= bound.gain, "{skew} {strength}");
        }
        assert!(bound_and_draws(1.0, 0.1, 1.0).is_none());
    }

    #[test]
    fn a_mild_problem_rounds_little_and_needs_no_second_solve() {
        let (error, estimate, by_formula) = errors(3.0);
        assert!(error <= estimate && estimate < 1e-13 && by_formula, "{error} {estimate}");
    }

    #[test]
    fn a_slow_mode_that_the_rounding_of_a_fast_one_moves_is_seen() {
        let (error, estimate, by_formula) = errors(1e12 + 1.0);
        assert!(1e-8 < error && error <= estimate && estimate < 1e-2, "{error} {estimate}");
        assert!(!by_formula);
    }
}
