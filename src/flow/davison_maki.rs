//! The modified Davison–Maki method: restart [U; V] from [I; Y] at every substep.

use super::Hamiltonian;
use crate::linalg::dense::overflow;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// A substep loses a factor exp(Δt ‖H‖) in accuracy; this is the largest Δt ‖H‖ taken. Guards
/// accuracy.
const STABLE: f64 = 4.0;

/// Beyond this many substeps, only doubling is practical.
const MAX_SUBSTEPS: f64 = 1e6;

pub(crate) struct DavisonMaki<T> {
    /// exp(Δt H)
    exponential: Matrix<T>,
    unit: T,
    substeps: usize,
}

impl<T: Scalar> DavisonMaki<T> {
    /// The step over `span` in exactly `substeps` parts.
    pub fn new(
        dense: &Dense<T>,
        hamiltonian: &Hamiltonian<T>,
        span: f64,
        substeps: usize,
    ) -> Result<Self> {
        let scaled = hamiltonian.matrix.clone().scaled(T::of(span / substeps as f64));
        Ok(Self { exponential: dense.expm(&scaled)?, unit: hamiltonian.unit, substeps })
    }

    /// About the least number of substeps that is stable over `span`.
    pub fn stable_substeps(hamiltonian: &Hamiltonian<T>, span: f64) -> f64 {
        span * hamiltonian.norm / STABLE
    }

    /// The step over `span` in as many parts as keep it stable.
    pub fn stable(dense: &Dense<T>, hamiltonian: &Hamiltonian<T>, span: f64) -> Result<Self> {
        let substeps = Self::stable_substeps(hamiltonian, span).ceil().max(1.0);
        if substeps > MAX_SUBSTEPS {
            let message = format!(
                "Davison–Maki needs {substeps:.1e} substeps to be stable on this model, and the limit \
                 is {MAX_SUBSTEPS:.0e}; use doubling"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Self::new(dense, hamiltonian, span, substeps as usize)
    }

    pub fn substeps(&self) -> usize {
        self.substeps
    }

    /// The size of exp(Δt H), by which a substep magnifies rounding errors.
    pub fn growth(&self) -> f64 {
        self.exponential.max_abs()
    }

    /// Takes the step from `y`. `visit` gets the number and the result of each substep.
    pub fn advance(
        &self,
        dense: &Dense<T>,
        y: &Matrix<T>,
        visit: &mut dyn FnMut(usize, &Matrix<T>),
    ) -> Result<Matrix<T>> {
        let (k, mut y) = (y.rows(), y.clone());
        for count in 1..=self.substeps {
            // [U; V] = exp(Δt H) [I; Y], and Y ← V U⁻¹, which is symmetric.
            let mut uv = self.exponential.column_range(0..k).to_matrix();
            dense.add_mul(
                &mut uv,
                self.unit.wide().recip(),
                self.exponential.column_range(k..2 * k),
                &y,
            );
            let uv = uv.transpose();
            let [u, v] = [0..k, k..2 * k].map(|half| uv.column_range(half).to_matrix());
            y = dense.solve(u, v)?.scaled(self.unit);
            y.symmetrize();
            if !y.is_finite() {
                return Err(overflow::<T>());
            }
            visit(count, &y);
        }
        Ok(y)
    }
}
