//! The feedback of an implicit stage, as a correction of low rank to its solve without feedback.

use super::esdirk::OpenLoop;
use super::gains::Gain;
use crate::Result;
use crate::linalg::{Matrix, Scalar};

/// Solves (s E − A) z = r + B u with u = f − K (x + z), for one shift s and any gain K.
pub(in crate::control) struct StateFeedback<'a, T: Scalar> {
    /// V = (s E − A)⁻¹ B
    pub response: Matrix<T>,
    /// The basis W of the latest gain, and Wᵀ V.
    seen: Option<(&'a Matrix<T>, Matrix<T>)>,
    /// The rounding error of each input at the latest stage.
    pub rounding: Vec<T>,
}

impl<'a, T: Scalar> StateFeedback<'a, T> {
    pub fn new(open: &OpenLoop<'_, T>, input: Matrix<T>) -> Result<Self> {
        open.solve(input).map(Self::with_response)
    }

    pub fn with_response(response: Matrix<T>) -> Self {
        Self { response, seen: None, rounding: Vec::new() }
    }

    /// z and u, for x and f as `given`, or else for zeros.
    pub fn solve(
        &mut self,
        open: &OpenLoop<'_, T>,
        r: Matrix<T>,
        gain: &Gain<'a, T>,
        given: Option<[&Matrix<T>; 2]>,
    ) -> Result<(Matrix<T>, Matrix<T>)> {
        let (dense, rows, mut z) = (open.pencil.dense(), open.pencil.rows(), open.solve(r)?);
        let seen = match &mut self.seen {
            Some((basis, seen)) if std::ptr::eq(*basis, gain.basis) => seen,
            other => &other.insert((gain.basis, gain.coordinates(dense, rows, &self.response)?)).1,
        };
        // With z₀ = (s E − A)⁻¹ r: (I + K V) u = f − K (x + z₀), and z = z₀ + V u.
        let mut drifted = z.clone();
        given.iter().for_each(|[x, _]| drifted.add_scaled(T::one(), x));
        let (g, w) = (&gain.coefficients, gain.coordinates(dense, rows, &drifted)?);
        let mut demand = dense.mul(g.t(), &w).scaled(-T::one());
        if let Some([_, feedforward]) = given {
            let terms = |j| g.column(j).iter().zip(w.column(0)).map(|(&g, &w)| (g * w).abs());
            self.rounding = (0..g.columns()).map(|j| T::epsilon() * terms(j).sum()).collect();
            demand.add_scaled(T::one(), feedforward);
        }
        let mut coupling = dense.mul(g.t(), seen);
        coupling.add_diagonal(T::one());
        let u = rows.agree_on(dense.solve(coupling, demand))?;
        dense.add_mul(&mut z, 1.0, &self.response, &u);
        Ok((z, u))
    }
}

/// Solves (s E − A) z = r + E K (ν − C z), for one shift s and any gain K of a filter.
pub(in crate::control) struct OutputInjection<'a, T: Scalar> {
    output: &'a Matrix<T>,
    /// The latest gain, with V = (s E − A)⁻¹ E K and I + C V.
    latest: Option<(Gain<'a, T>, [Matrix<T>; 2])>,
}

impl<'a, T: Scalar> OutputInjection<'a, T> {
    pub fn new(output: &'a Matrix<T>) -> Self {
        Self { output, latest: None }
    }

    /// z for the `innovation` ν.
    pub fn solve(
        &mut self,
        open: &OpenLoop<'_, T>,
        r: Matrix<T>,
        gain: &Gain<'a, T>,
        innovation: &Matrix<T>,
    ) -> Result<Matrix<T>> {
        let (pencil, dense) = (open.pencil, open.pencil.dense());
        let is_known = self.latest.as_ref().is_some_and(|(latest, _)| {
            std::ptr::eq(latest.basis, gain.basis) && latest.coefficients == gain.coefficients
        });
        let (_, [response, coupling]) = match (pencil.rows().all(is_known)?, &mut self.latest) {
            (true, Some(latest)) => latest,
            (_, latest) => {
                let response = open.solve(pencil.massed(&gain.tall(dense))?)?;
                let mut coupling = pencil.rows().wide_product(dense, self.output, &response)?;
                coupling.add_diagonal(T::one());
                latest.insert((gain.clone(), [response, coupling]))
            }
        };
        let mut z = open.solve(r)?;
        let unexplained = innovation.minus(&pencil.rows().wide_product(dense, self.output, &z)?);
        let correction = pencil.rows().agree_on(dense.solve(coupling.clone(), unexplained))?;
        dense.add_mul(&mut z, 1.0, &*response, &correction);
        Ok(z)
    }
}
