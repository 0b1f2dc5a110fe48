//! The linear system of one implicit stage, with the feedback as a low-rank correction.

use num_complex::Complex;

use super::gains::Gain;
use crate::Result;
use crate::linalg::validate::vet;
use crate::linalg::{Matrix, Prepared, Scalar};
use crate::pencil::Pencil;

/// Solves (s E − A) z = r + B u with u = −K (x + z), for one shift s and any gain K.
pub(super) struct StageSolve<'a, T: Scalar> {
    pencil: &'a dyn Pencil<T>,
    prepared: Prepared<'a, T>,
    /// V = (s E − A)⁻¹ B, which has no columns without control.
    response: Matrix<T>,
    /// The basis W of the latest gain, and Wᵀ V.
    seen: Option<(&'a Matrix<T>, Matrix<T>)>,
    /// The rounding error of each input at the latest stage.
    pub rounding: Vec<T>,
}

impl<'a, T: Scalar> StageSolve<'a, T> {
    pub fn new(pencil: &'a dyn Pencil<T>, shift: f64, input: Option<&Matrix<T>>) -> Result<Self> {
        let prepared = pencil.prepare(&[Complex::from(shift)]).swap_remove(0)?;
        let mut solve = Self {
            pencil,
            prepared,
            response: Matrix::default(),
            seen: None,
            rounding: Vec::new(),
        };
        if let Some(input) = input.filter(|input| input.columns() > 0) {
            solve.response = solve.open_loop(input.clone())?;
        }
        Ok(solve)
    }

    /// z, and u if there is a gain. Without `x`, this is (s E − A + B K)⁻¹ r.
    pub fn solve(
        &mut self,
        r: Matrix<T>,
        x: Option<&Matrix<T>>,
        gain: Option<&Gain<'a, T>>,
    ) -> Result<(Matrix<T>, Option<Matrix<T>>)> {
        let (dense, rows, mut z) = (self.pencil.dense(), self.pencil.rows(), self.open_loop(r)?);
        let Some(gain) = gain.filter(|_| self.response.columns() > 0) else { return Ok((z, None)) };
        let seen = match &mut self.seen {
            Some((basis, seen)) if std::ptr::eq(*basis, gain.basis) => seen,
            other => &other.insert((gain.basis, gain.coordinates(dense, rows, &self.response)?)).1,
        };
        // With z₀ = (s E − A)⁻¹ r: (I + K V) u = −K (x + z₀), and z = z₀ + V u.
        let mut drifted = z.clone();
        x.into_iter().for_each(|x| drifted.add_scaled(T::one(), x));
        let (g, w) = (&gain.coefficients, gain.coordinates(dense, rows, &drifted)?);
        if x.is_some() {
            let terms = |j| g.column(j).iter().zip(w.as_slice()).map(|(&g, &w)| (g * w).abs());
            self.rounding = (0..g.columns()).map(|j| T::epsilon() * terms(j).sum()).collect();
        }
        let demand = dense.mul(g.t(), &w);
        let mut coupling = dense.mul(gain.coefficients.t(), seen);
        coupling.add_diagonal(T::one());
        let u = rows.agree_on(dense.solve(coupling, demand.scaled(-T::one())))?;
        dense.add_mul(&mut z, 1.0, &self.response, &u);
        Ok((z, Some(u)))
    }

    fn open_loop(&self, mut block: Matrix<T>) -> Result<Matrix<T>> {
        let outcome = self.prepared.solve(block.view_mut(), None);
        vet(self.pencil.rows(), "the solve with s E − A", outcome, block.view_mut())?;
        // A short step magnifies the rounding of a constraint by a power of its shift.
        self.pencil.constrain(block.view_mut())?;
        Ok(block)
    }
}
