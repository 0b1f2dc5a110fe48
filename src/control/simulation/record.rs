//! The record of a run.

use crate::linalg::{Matrix, Scalar};

/// A run of E ẋ = A x + B u from x(0) = x₀, sampled at the integrator's own steps.
///
/// The steps crowd where the signals change fast, and none is longer than 1/128 of the horizon.
#[derive(Clone, Debug)]
pub struct Simulation<T: Scalar = f64> {
    pub(super) times: Vec<f64>,
    inputs: Matrix<T>,
    outputs: Matrix<T>,
    state_norms: Vec<f64>,
    pub(super) final_state: Vec<T>,
    pub(super) cost: f64,
    pub(super) predicted_cost: Option<f64>,
    pub(super) overflowed: bool,
    pub(super) initial_correction: Option<f64>,
}

impl<T: Scalar> Simulation<T> {
    /// The sample times, rising from 0 to the horizon, or to where the run
    /// [`overflowed`](Self::overflowed). A run with an infinite horizon ends once a millionth of its cost is left.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// u, with a row for each input and a column for each time.
    pub fn inputs(&self) -> &Matrix<T> {
        &self.inputs
    }

    /// y = C x + D u, with a row for each output and a column for each time.
    pub fn outputs(&self) -> &Matrix<T> {
        &self.outputs
    }

    /// The Euclidean norm of x at each time.
    pub fn state_norms(&self) -> &[f64] {
        &self.state_norms
    }

    /// x at the last time; where rows are spread over ranks, this rank's part.
    pub fn final_state(&self) -> &[T] {
        &self.final_state
    }

    /// The cost of this run, with every term of the [`Lqr`](crate::Lqr) problem. It is infinite after an
    /// overflow.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The cost that the controller promises, or `None` for a run without control. Without a reference, it is
    /// x₀ᵀ P(0) x₀.
    pub fn predicted_cost(&self) -> Option<f64> {
        self.predicted_cost
    }

    /// Whether the run ended early, because the state grew so far that its square would pass the
    /// range of the scalar type.
    pub fn overflowed(&self) -> bool {
        self.overflowed
    }

    /// A warning: x₀ broke the constraints of a singular E by this share of its norm, and the run starts
    /// from its projection. Forces of constraint, such as pressures, do not count.
    pub fn initial_correction(&self) -> Option<f64> {
        self.initial_correction
    }

    /// The record of a run that is yet to start.
    pub(super) fn empty() -> Self {
        Self {
            times: Vec::new(),
            inputs: Matrix::default(),
            outputs: Matrix::default(),
            state_norms: Vec::new(),
            final_state: Vec::new(),
            cost: 0.0,
            predicted_cost: None,
            overflowed: false,
            initial_correction: None,
        }
    }

    pub(super) fn record(&mut self, time: f64, u: &Matrix<T>, y: &Matrix<T>, norm: f64) {
        if self.times.is_empty() {
            (self.inputs, self.outputs) = (Matrix::zeros(u.rows(), 0), Matrix::zeros(y.rows(), 0));
        }
        let last = self.times.len().saturating_sub(1);
        // Steps near the end can be shorter than the rounding of the time. At a jump, the later values count.
        if self.times.last().is_none_or(|&latest| time > latest) {
            self.times.push(time);
            self.state_norms.push(norm);
            self.inputs.append_columns(u.view());
            self.outputs.append_columns(y.view());
        } else {
            self.state_norms[last] = norm;
            self.inputs.set_block(0, last, u.view());
            self.outputs.set_block(0, last, y.view());
        }
    }

    /// The run from `size` times the initial state.
    pub(super) fn scaled(mut self, size: f64) -> Self {
        let signals =
            [self.inputs.as_mut_slice(), self.outputs.as_mut_slice(), &mut self.final_state];
        signals.into_iter().flatten().for_each(|x| *x = T::of(x.wide() * size));
        self.state_norms.iter_mut().for_each(|norm| *norm *= size);
        self.cost = self.cost * size * size;
        self.predicted_cost = self.predicted_cost.map(|cost| cost * size * size);
        self
    }
}
