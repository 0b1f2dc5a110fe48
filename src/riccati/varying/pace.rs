//! The lengths of the steps of collocation.

use crate::flow::COLLOCATION_ORDER;

/// The next step is this share of the one that would just do, and within this range of the last. Saves rejected steps.
const NEXT_STEP: (f64, [f64; 2]) = (0.85, [0.02, 8.0]);

/// The steps are taken to go on changing as they did (Gustafsson), within this range. They grow as a transient fades,
/// which a first step below this share of the panel is a sign of. Saves steps.
const TREND: (f64, [f64; 2]) = (0.1, [0.5, 3.0]);

/// A step does not grow after so many passes, and one that has diverged is cut to this share. Saves rejected steps.
const SLOW_ITERATION: (usize, f64) = (12, 0.35);

/// In a transient, the error falls only with about this power of the step. Saves rejected steps.
const TRANSIENT_ORDER: f64 = 2.5;

/// Chooses the lengths of the steps, as shares of the panel.
pub(super) struct Pace {
    pub length: f64,
    /// The length that would just have done for the last step.
    ideal: Option<f64>,
}

impl Pace {
    pub fn new(length: f64) -> Self {
        Self { length, ideal: None }
    }

    /// After a step of the length `taken` with this `excess`. It returns the length that would have done.
    pub fn accept(&mut self, taken: f64, excess: f64, passes: usize) -> f64 {
        let (aim, [_, most]) = NEXT_STEP;
        let ideal = taken * (aim * excess.powf(-1.0 / COLLOCATION_ORDER as f64)).min(most);
        let (short, [falling, rising]) = TREND;
        let at_first = if taken < short { rising } else { 1.0 };
        let trend = self.ideal.replace(ideal).map_or(at_first, |earlier| ideal / earlier);
        let most = if passes >= SLOW_ITERATION.0 { 1.0 } else { most };
        self.length = (ideal * trend.clamp(falling, rising)).min(most * taken);
        ideal.min(most * taken)
    }

    pub fn reject(&mut self, taken: f64, excess: f64) {
        let (aim, [least, _]) = NEXT_STEP;
        let order = if self.ideal.is_none() { TRANSIENT_ORDER } else { COLLOCATION_ORDER as f64 };
        self.length = taken * (aim * excess.powf(-1.0 / order)).max(least);
    }

    /// After a step whose iteration has diverged.
    pub fn retreat(&mut self, taken: f64) {
        self.length = SLOW_ITERATION.1 * taken;
    }
}
