//! The residuals that iterative solves may leave.

use std::cell::Cell;

use crate::linalg::Scalar;

/// The least relative residual that an iteration is asked for, in units of ε. Below it, iterations
/// stall on rounding. Saves time.
const LEAST_RESIDUAL: f64 = 20.0;

/// The inner tolerance itself leaves room for a gain that is so many times as sensitive as the
/// solution. Guards accuracy.
const COVERED_SENSITIVITY: f64 = 100.0;

/// Multigrid solves a first block at least this far, whatever the tolerance. The searches for slow and unstable modes
/// need their digits, and a solution that decays needs those of its start. Guards accuracy.
const FIRST_BLOCK: f64 = 1e-11;

/// The largest residual of a relaxed solve. Beyond it, a block loses the direction that its pole was chosen
/// for. Saves columns.
const LOOSEST: f64 = 1e-3;

/// Noise holds every mode to about 1 / √n, and no mode can be left in a residual far below that. The
/// second figure, in units of ε, keeps the residual within reach of `f32`. Guards accuracy.
const DEFINITE_RESIDUAL: (f64, f64) = (1e-7, 100.0);

/// Solves with E go to this residual, in units of ε, since they are part of F. Guards accuracy.
const MASS_RESIDUAL: f64 = 4.0;

/// The residual at which conjugate gradients from noise have proved a matrix positive definite.
pub(crate) fn definite_residual<T: Scalar>() -> f64 {
    DEFINITE_RESIDUAL.0.max(DEFINITE_RESIDUAL.1 * T::EPSILON)
}

/// The residual of a solve with E.
pub(crate) fn mass_residual<T: Scalar>() -> f64 {
    MASS_RESIDUAL * T::EPSILON
}

/// The relative residual of shifted solves, as the solver learns more of the solution.
pub(crate) struct InnerTolerance {
    /// The residual for a gain that is no more sensitive than the solution.
    pub plain: f64,
    /// How many times further than that iterations go where they can.
    rigour: Cell<f64>,
    /// The relative error of the basis that the next solves extend, or 1.
    error: Cell<f64>,
}

impl InnerTolerance {
    pub fn new<T: Scalar>(plain: f64) -> Self {
        Self {
            plain: plain.max(LEAST_RESIDUAL * T::EPSILON),
            rigour: Cell::new(1.0),
            error: Cell::new(1.0),
        }
    }

    /// Takes errors to move the gain `sensitivity` times as much as they move the solution.
    pub fn sharpen(&self, sensitivity: f64) {
        self.rigour.set((sensitivity / COVERED_SENSITIVITY).max(1.0));
    }

    /// Takes the next solves to extend a basis with this relative `error`.
    pub fn relax(&self, error: f64) {
        self.error.set(if error > 0.0 { error.min(1.0) } else { 1.0 });
    }

    /// The `residual`, made as much smaller as the gain needs and rounding allows.
    pub fn sharpened<T: Scalar>(&self, residual: f64) -> f64 {
        (residual / self.rigour.get()).max(LEAST_RESIDUAL * T::EPSILON).min(residual)
    }

    /// The residual for the next block. That adds about the present error to the solution, so its own
    /// error counts only in that proportion (Simoncini and Szyld).
    pub fn relaxed<T: Scalar>(&self) -> f64 {
        let first = self.plain.min(FIRST_BLOCK.max(LEAST_RESIDUAL * T::EPSILON));
        self.sharpened::<T>(first / self.error.get()).min(LOOSEST)
    }
}
