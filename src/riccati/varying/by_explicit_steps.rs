//! A panel that is hardly stiff, crossed in explicit steps.

use super::effort::Effort;
use super::mesh::Section;
use super::model::VaryingModel;
use crate::Result;
use crate::flow::{Extrapolation, Panel, Reached, Start};
use crate::linalg::{Matrix, Scalar};

/// So many explicit steps cost as much as the maps of a panel: if it is constant, and otherwise. They cost twice
/// as much if E varies. Saves time.
const EXPLICIT_STEPS: (usize, usize) = (6, 30);

/// The horizon has at least so many of them, at whose ends the residual is sampled. Guards accuracy.
const EXPLICIT_SAMPLES: f64 = 24.0;

/// In a check, they may have the first share of the error, and the second of their length, whatever has limited that.
/// Guards accuracy.
const EXPLICIT_CHECK: (f64, f64) = (0.05, 0.7);

/// The estimate of their error rounds by about so many ε. Saves time.
const EXPLICIT_ROUNDING: f64 = 10.0;

impl<T: Scalar> VaryingModel<T> {
    /// The solution over `section` by explicit steps that may each err by `allowed`, if those cost less than maps.
    pub(super) fn by_explicit_steps(
        &self,
        section: &Section,
        before: Start<'_, T>,
        (effort, allowed): (Effort, f64),
        floor: f64,
    ) -> Result<Option<Vec<Reached<T>>>> {
        let (signals, span) = (&self.variation.signals, section.span());
        let coefficients = &|share| Ok(self.at(&section.values(signals, share))?.coefficients);
        let allowed = if effort.check { allowed * EXPLICIT_CHECK.0 } else { allowed }
            .max(EXPLICIT_ROUNDING * T::EPSILON);
        let excess = &|error: &Matrix<T>, y: &Matrix<T>| {
            let parts = self.split(error).into_iter().zip(self.split(y)).zip([floor, 0.0]);
            parts.map(|((error, y), floor)| error.norm() / y.norm().max(floor)).fold(0.0, f64::max)
                / allowed
        };
        let affordable = if section.nodes == 1 { EXPLICIT_STEPS.0 } else { EXPLICIT_STEPS.1 }
            / if self.mass.is_empty() { 1 } else { 2 };
        let longest = (signals.horizon() / EXPLICIT_SAMPLES / span).min(1.0);
        let steps = Extrapolation {
            panel: &Panel { coefficients, span, strides: section.strides() },
            excess,
            longest,
            shortening: if effort.check { EXPLICIT_CHECK.1 } else { 1.0 },
            affordable: if effort.check { 2 * affordable } else { affordable },
        };
        steps.cross(&self.dense, before.formed(&self.dense))
    }
}
