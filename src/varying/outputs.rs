//! What two solutions are compared by.

use crate::linalg::{Matrix, Scalar};
use crate::riccati::{VaryingSolution, compared_outputs};

/// A solution at one output time, without the constant state.
#[derive(Clone)]
pub(super) struct Output<T> {
    /// It is there at the [`compared_outputs`].
    pub value: Option<Matrix<T>>,
    pub gain: Matrix<T>,
    pub feedforward: Matrix<T>,
}

impl<T: Scalar> Output<T> {
    /// Those of `solution` at its output `times`.
    pub fn all(solution: &VaryingSolution<T>, times: &[f64]) -> Vec<Self> {
        let model = &solution.model;
        let of = |law| Self {
            value: None,
            gain: model.on_basis(law),
            feedforward: model.feedforward(law).unwrap_or_default(),
        };
        let mut outputs = Vec::from_iter(solution.laws.iter().map(of));
        for index in compared_outputs(times.len()) {
            outputs[index].value = model.split(&solution.before(times[index]).1).into_iter().next();
        }
        outputs
    }
}
