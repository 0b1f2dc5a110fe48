//! How the tolerance is shared between time steps, and what they have used of it.

use super::control::StepControl;
use crate::monitor::Shortfall;
use crate::riccati::{Errors, Norms, Target, TimeInterval, fall};

/// The share of the tolerance that the steps get in proportion to their length, and the share that
/// goes to the early ones, where stiff transients lie. The cuts get as much again. Guards accuracy.
const SHARES: (f64, f64) = (0.25, 0.05);

/// Once the tolerance is lost, later steps aim at the error already made, up to this. Saves time.
const LOOSEST: f64 = 0.1;

/// Shorter steps are hopeless once cuts that the limit forced have cost so many tolerances. Saves time.
const CRAMPED: f64 = 10.0;

/// The errors of the steps so far.
#[derive(Default)]
pub(super) struct ErrorBudget {
    tolerance: f64,
    /// The largest norms at the output times, and at any times.
    scale: Norms,
    prior: Norms,
    /// The norms at the end of the latest step.
    end: Norms,
    /// The largest errors.
    error: Norms,
    /// The errors of each step, with its largest norms.
    steps: Vec<(Errors, Norms)>,
    /// The largest errors of single steps or cuts that rounding kept from their share.
    rounding: Norms,
    /// The relative error of the feedforward.
    pub feedforward: f64,
    /// The sum of the rank cuts.
    pub cuts: f64,
    /// The rounding of the largest gain that the input and the solution could give.
    gain_resolution: f64,
    /// Why a step or a cut missed its share.
    shortfall: Option<Shortfall>,
}

/// What one step adds to the budget.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// The largest norms at its output times, and at any of its times.
    pub scale: Norms,
    pub peak: Norms,
    /// Its [decay](crate::riccati::Decay::total).
    pub decay: Norms,
    /// Its own errors, and the effect of earlier ones.
    pub own: Errors,
    pub inherited: Errors,
    pub gain_resolution: f64,
}

impl ErrorBudget {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, ..Self::default() }
    }

    /// What the next step must achieve if it goes to `end`, and again its cut.
    pub fn target(&self, control: &StepControl<'_>, end: f64) -> Target {
        let (horizon, steps) = (control.horizon(), control.steps);
        let whole = self.tolerance.max(self.error.relative_to(self.prior).largest().min(LOOSEST));
        // These sum to 1 over all steps.
        let early = 1.0 / ((steps + 1) * (steps + 2)) as f64;
        let alone = steps == 0 && end == horizon;
        let share = match alone {
            true => 1.0,
            false => SHARES.0 * (end - control.now) / horizon + SHARES.1 * early,
        };
        Target { tolerance: whole * share, prior: self.prior, carried: end < horizon, alone }
    }

    /// The next step, if it goes to `end`.
    pub fn interval(&self, control: &StepControl<'_>, end: f64) -> TimeInterval {
        TimeInterval {
            times: control.sample_times(end),
            left: control.horizon() * (1.0 - control.now / control.horizon()),
            target: self.target(control, end),
        }
    }

    pub fn book(&mut self, Entry { scale, peak, decay, own, inherited, gain_resolution }: Entry) {
        let sum = |own: Norms, inherited| own.with(inherited, |a, b| a + b);
        let total = Errors::new(sum(own.whole, inherited.whole), sum(own.late, inherited.late));
        self.feedforward = self.feedforward.max(own.feedforward);
        self.steps.push((total, peak));
        (self.error, self.end) =
            (self.error.max(total.whole), peak.with(decay, |norm, by| norm / by));
        (self.scale, self.prior) = (self.scale.max(scale), self.prior.max(peak));
        self.gain_resolution = self.gain_resolution.max(gain_resolution);
    }

    /// Notes that a step or a cut missed its share, with this `error`. The first reason stays.
    pub fn fall_short(&mut self, reason: Shortfall, error: Norms) {
        if reason == Shortfall::Rounding {
            self.rounding = self.rounding.max(error);
        }
        self.shortfall.get_or_insert(reason);
    }

    /// Notes that the rest of the horizon is covered by a best effort, for this `reason`.
    pub fn give_up(&mut self, reason: Shortfall) {
        self.shortfall = Some(reason);
    }

    /// Whether every step and cut has kept to its share.
    pub fn kept_shares(&self) -> bool {
        self.shortfall.is_none()
    }

    /// Whether a rank that does not fit the limit has already cost far more than the tolerance.
    pub fn is_cramped(&self) -> bool {
        self.shortfall == Some(Shortfall::ColumnLimit)
            && self.cuts > CRAMPED * self.tolerance * self.prior.value
    }

    /// The relative errors of the value and the gain.
    pub fn errors(&self) -> Norms {
        self.error.relative_to(self.scale)
    }

    /// The same with each time's error relative to the largest norms from then on.
    pub fn late_errors(&self) -> Norms {
        let (mut largest, mut later) = (self.errors(), Norms::default());
        for &(Errors { whole, late, .. }, peak) in self.steps.iter().rev() {
            // Both are bounds, and the second is the better where later steps are larger.
            let beside_later = whole.with(later, |error, norm| error / norm);
            largest = largest.max(late.relative_to(peak).with(beside_later, f64::min));
            later = later.max(peak);
        }
        largest
    }

    /// The factors by which the solution has fallen from its largest norms.
    pub fn decay(&self) -> Norms {
        self.prior.with(self.end, fall)
    }

    /// Why a step missed its share, or else what is left to blame after so many `steps`.
    pub fn cause(&self, steps: usize) -> Shortfall {
        self.shortfall.unwrap_or(if steps == 1 {
            Shortfall::Rounding
        } else {
            Shortfall::TimeSteps
        })
    }

    /// The relative sum of the cuts.
    pub fn cut_error(&self) -> f64 {
        Norms { value: self.cuts, gain: 0.0 }.relative_to(self.scale).value
    }

    /// Why the errors pass `tolerance` after so many `steps`, if they do.
    pub fn verdict(&self, tolerance: f64, steps: usize) -> Option<Shortfall> {
        let errors = self.errors();
        let tiny_gain = errors.value <= tolerance
            && errors.gain > tolerance
            && self.scale.gain * tolerance < self.gain_resolution;
        // Fewer steps cannot help where one alone rounds by more than the tolerance.
        let rounds = steps == 1 || self.rounding.relative_to(self.scale).largest() > tolerance;
        (errors.largest().max(self.feedforward) > tolerance).then_some(match self.shortfall {
            Some(reason @ (Shortfall::ColumnLimit | Shortfall::Cancelled)) => reason,
            Some(Shortfall::Rounding) if tiny_gain => Shortfall::TinyGain,
            _ if rounds => Shortfall::Rounding,
            _ => Shortfall::TimeSteps,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ONE: Norms = Norms { value: 1.0, gain: 1.0 };

    fn after(own: f64, inherited: f64) -> ErrorBudget {
        let (mut budget, [own, inherited]) = (
            ErrorBudget::new(1e-6),
            [own, inherited].map(|it| Errors::proportional(ONE.times(it))),
        );
        budget.book(Entry {
            scale: ONE,
            peak: ONE,
            decay: ONE,
            own,
            inherited,
            gain_resolution: 1e-16,
        });
        budget
    }

    #[test]
    fn one_step_gets_the_whole_tolerance_and_many_leave_room_for_their_cuts() {
        let budget = ErrorBudget::new(1e-6);
        for count in [1, 2, 7, 1000] {
            let (mut control, mut sum) = (StepControl::new(&[0.0, 3.0], count), 0.0);
            while control.now < 3.0 {
                let end = control.proposed_end(false);
                let target = budget.target(&control, end);
                assert_eq!(target.carried, end < 3.0);
                sum += target.tolerance;
                control.advance(end);
            }
            assert_eq!(control.steps, count);
            assert!(
                if count == 1 { sum == 1e-6 } else { (0.25e-6..0.5e-6).contains(&sum) },
                "{sum}"
            );
        }
    }

    #[test]
    fn an_error_counts_against_the_largest_norm_from_its_step_onwards() {
        // Each step has an error of 1e-7.
        for (peaks, whole, late) in [([1.0, 1e3], 1e-10, 1e-10), ([1e3, 1.0], 1e-10, 1e-7)] {
            let (mut budget, own) = (ErrorBudget::new(1e-6), Errors::proportional(ONE.times(1e-7)));
            for peak in peaks.map(|it| ONE.times(it)) {
                budget.book(Entry { scale: peak, peak, decay: ONE, own, ..Entry::default() });
            }
            approx::assert_relative_eq!(
                budget.errors().value,
                whole,
                epsilon = 0.0,
                max_relative = 1e-12
            );
            approx::assert_relative_eq!(
                budget.late_errors().value,
                late,
                epsilon = 0.0,
                max_relative = 1e-12
            );
        }
    }

    #[test]
    fn a_lost_tolerance_loosens_the_later_steps() {
        let control = StepControl::new(&[0.0, 1.0], 4);
        let [kept, lost] = [1e-9, 1e-3].map(|own| after(own, 0.0).target(&control, 0.25).tolerance);
        assert!((lost / kept / 1e3 - 1.0).abs() < 1e-12);
    }

    #[test]
    fn the_reason_is_the_one_whose_mend_can_help() {
        use Shortfall::{ColumnLimit, Rounding, TimeSteps};
        for (own, inherited, missed, steps, expected) in [
            (4e-7, 4e-7, None, 3, None),
            (4e-7, 4e-7, Some(Rounding), 3, None),
            (1e-7, 1e-5, None, 3, Some(TimeSteps)),
            (4e-7, 1e-5, Some(Rounding), 3, Some(TimeSteps)),
            (1e-5, 1e-4, Some(Rounding), 3, Some(Rounding)),
            (1e-5, 0.0, Some(Rounding), 1, Some(Rounding)),
            (1e-5, 1e-5, Some(TimeSteps), 3, Some(TimeSteps)),
            (1e-5, 0.0, Some(ColumnLimit), 1, Some(ColumnLimit)),
        ] {
            let mut budget = after(own, inherited);
            missed.into_iter().for_each(|reason| budget.fall_short(reason, ONE.times(own)));
            assert_eq!(budget.verdict(1e-6, steps), expected, "{own} {inherited} {missed:?}");
        }
    }

    #[test]
    fn a_gain_below_its_resolution_is_tiny_only_if_the_solution_is_good() {
        for (value, expected) in [(1e-9, Shortfall::TinyGain), (1e-3, Shortfall::Rounding)] {
            let (mut budget, own) = (ErrorBudget::new(1e-6), Norms { value, gain: 1e-16 });
            let scale = Norms { value: 1.0, gain: 1e-14 };
            budget.book(Entry {
                scale,
                peak: scale,
                decay: ONE,
                own: Errors::proportional(own),
                gain_resolution: 1e-16,
                ..Entry::default()
            });
            budget.fall_short(Shortfall::Rounding, own);
            assert_eq!(budget.verdict(1e-6, 1), Some(expected));
        }
    }
}
