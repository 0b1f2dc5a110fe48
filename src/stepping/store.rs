//! What is kept of each time step.

use crate::linalg::Scalar;
use crate::solution::Segment;

/// The finished steps. They are kept whole while they fit, and then only for their gains. None is
/// left out, so that a time without a solution is known as such.
pub(super) struct StepStore<T: Scalar> {
    pub segments: Vec<Segment<T>>,
    /// The bytes that are left, over all ranks.
    room: f64,
}

impl<T: Scalar> StepStore<T> {
    pub fn new(bytes: f64) -> Self {
        Self { segments: Vec::new(), room: bytes }
    }

    /// Adds a step of a model with so many `states`. The `last` is always kept whole.
    pub fn push(&mut self, segment: Segment<T>, states: usize, last: bool) {
        let samples = segment.dynamics.as_ref().map_or(0, |dynamics| dynamics.samples.len());
        let k = segment.basis.columns();
        // Beside the basis and the samples, there are H and the Gram matrix.
        self.room -= ((states + k * (samples + 2)) * k * size_of::<T>()) as f64;
        self.segments.push(if last || self.room >= 0.0 { segment } else { segment.gains_only() });
    }
}
