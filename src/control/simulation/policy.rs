//! The control law u = f − K x at any time of a run.

use super::gains::{Gain, Gains};
use super::march::Step;
use crate::Result;
use crate::control::Controller;
use crate::linalg::interpolant::Interpolant;
use crate::linalg::table::SAME_TIME;
use crate::linalg::{Matrix, Rows, Scalar};

pub(super) struct Policy<'a, T: Scalar> {
    controller: &'a Controller<T>,
    pub gains: Gains<'a, T>,
    /// The part of f that comes from the reference's future, between pairs of times to go.
    previews: Vec<([f64; 2], Interpolant<T>)>,
    /// About the norm of the states that follow the reference, or 0.
    pub reach: f64,
}

impl<'a, T: Scalar> Policy<'a, T> {
    /// The law of `controller`, to the relative `accuracy`.
    pub fn new(
        controller: &'a Controller<T>,
        rows: &Rows<'_>,
        [accuracy, reach]: [f64; 2],
        announce: &dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let gains = Gains::new(&controller.backwards, rows, accuracy, announce)?;
        // Ranks may choose different panels, so none may wait for another in between.
        let between = || if rows.is_distributed() { Ok(()) } else { announce() };
        let previews = controller
            .backwards
            .tracking()
            .map(|(it, _, reduced)| it.panels(reduced, accuracy, &between));
        Ok(Self {
            controller,
            gains,
            previews: rows.settle(previews.transpose())?.unwrap_or_default(),
            reach,
        })
    }

    /// K and f at this `share` of `step`.
    pub fn at(&self, step: Step<'_>, share: f64) -> (Gain<'a, T>, Matrix<T>) {
        if let Some(varying) = &self.controller.backwards.varying {
            let margin = 2.0 * SAME_TIME * self.controller.horizon();
            let (gain, law) = self.gains.at(step.inner_time_to_go(share, margin)).split();
            let feedforward = law.and_then(|it| varying.model().feedforward(&it));
            let none = Matrix::zeros(gain.coefficients.columns(), 1);
            return (gain, feedforward.unwrap_or(none));
        }
        let time = step.time_to_go(share);
        let gain = self.gains.at(time);
        let Some((feedforward, _, reduced)) = self.controller.backwards.tracking() else {
            let inputs = gain.coefficients.columns();
            return (gain, Matrix::zeros(inputs, 1));
        };
        let after = self.previews.partition_point(|([start, _], _)| *start < time);
        let ([start, end], nodes) = &self.previews[after.saturating_sub(1)];
        let preview = nodes.at(((time - start) / (end - start)).clamp(0.0, 1.0));
        (gain, feedforward.whole(reduced, preview, step.signals(share)))
    }
}
