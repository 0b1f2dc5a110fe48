//! A controller of small order, which runs without the model.

use num_complex::Complex;

use crate::linalg::{Matrix, Scalar};

/// The matrices of ξ̇ = A ξ + B y and u = C ξ + D y, from the measurements y to the inputs u.
///
/// The sign is in C, so the loop is closed with positive feedback.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ControllerMatrices<T = f64> {
    /// order × order
    pub a: Matrix<T>,
    /// order × measurements
    pub b: Matrix<T>,
    /// inputs × order
    pub c: Matrix<T>,
    /// inputs × measurements. It is zero.
    pub d: Matrix<T>,
}

/// A controller of small order, with what its check against the full-order plant has found.
///
/// Its state starts at zero. Over a finite horizon its matrices are linear between the [`times`](Self::times).
#[derive(Clone, Debug)]
pub struct ReducedController<T: Scalar = f64> {
    pub(super) times: Vec<f64>,
    pub(super) matrices: Vec<ControllerMatrices<T>>,
    pub(super) cost: f64,
    pub(super) full_cost: f64,
    pub(super) slowest_mode: Option<Complex<f64>>,
}

impl<T: Scalar> ReducedController<T> {
    /// The controller with these parts, for the Python package.
    #[doc(hidden)]
    pub fn from_parts(
        table: Vec<(f64, [Matrix<T>; 4])>,
        [cost, full_cost]: [f64; 2],
        slowest_mode: Option<Complex<f64>>,
    ) -> Self {
        let (times, matrices) = table
            .into_iter()
            .map(|(time, [a, b, c, d])| (time, ControllerMatrices { a, b, c, d }))
            .unzip();
        Self { times, matrices, cost, full_cost, slowest_mode }
    }

    /// The number of its states.
    pub fn order(&self) -> usize {
        self.matrices[0].a.rows()
    }

    /// The times at which the matrices are given. An infinite horizon has the time 0 alone.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The matrices at each of the times.
    pub fn matrices(&self) -> &[ControllerMatrices<T>] {
        &self.matrices
    }

    /// The matrices at `time`. Outside the horizon they are those at its nearer end.
    pub fn at(&self, time: f64) -> ControllerMatrices<T> {
        let after = self.times.partition_point(|&it| it <= time);
        let (from, to) = (after.saturating_sub(1), after.min(self.times.len() - 1));
        let share = if from == to {
            0.0
        } else {
            (time - self.times[from]) / (self.times[to] - self.times[from])
        };
        let blend = |part: fn(&ControllerMatrices<T>) -> &Matrix<T>| {
            let mut blend = part(&self.matrices[from]).clone().scaled(T::of(1.0 - share));
            blend.add_scaled(T::of(share), part(&self.matrices[to]));
            blend
        };
        ControllerMatrices {
            a: blend(|it| &it.a),
            b: blend(|it| &it.b),
            c: blend(|it| &it.c),
            d: blend(|it| &it.d),
        }
    }

    /// The expected cost of the full-order plant under this controller. For an infinite horizon it is that
    /// for each unit of time.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The same under the controller of full order, which no other can beat.
    pub fn full_cost(&self) -> f64 {
        self.full_cost
    }

    /// The share by which the cost passes the full controller's.
    pub fn loss(&self) -> f64 {
        if self.cost > self.full_cost { self.cost / self.full_cost - 1.0 } else { 0.0 }
    }

    /// For an infinite horizon, the eigenvalue with the largest real part of its loop with the full-order
    /// plant. That is negative, since an unstable loop is an error.
    pub fn slowest_mode(&self) -> Option<Complex<f64>> {
        self.slowest_mode
    }
}
