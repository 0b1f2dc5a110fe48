//! How the thin matrices of an equation follow from the signals of a schedule.
//!
//! The equation's source is a fixed matrix Γ = [C₀, C₁, …, L, N], and its input is [B₀, B₁, …]. Here L is the
//! factor of a regulator's Q, and N its cross weight. The matrices at each time are combinations of their columns.

use std::ops::Range;

use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::schedule::{Layout, Signals};

/// The parts of a varying equation that do not depend on the basis.
#[derive(Clone, Debug)]
pub(crate) struct Variation<T> {
    /// In the equation's time.
    pub signals: Signals,
    pub layout: Layout,
    /// Whether it is a filter's, whose source has the terms of B and whose input has those of C.
    pub is_filter: bool,
    /// The columns of a term of the source, of L, and of a term of the input. The last is 0 if S is an operator.
    pub widths: [usize; 3],
    /// The terms of R, or none for the identity.
    pub weights: Vec<Matrix<T>>,
    /// D
    pub feedthrough: Option<Matrix<T>>,
    pub has_cross_weight: bool,
}

/// The source and the cross term at one time, as coefficients of the columns of Γ. A reference adds a last
/// row, for a state that is constant.
pub(crate) struct Forcing<T> {
    pub source: Matrix<T>,
    /// (Cᵀ D + N) U
    pub cross: Matrix<T>,
    /// U, with U Uᵀ = (R + Dᵀ D)⁻¹.
    pub root: Matrix<T>,
}

impl<T: Scalar> Variation<T> {
    /// The signals that weigh the terms of the source, and those of the input.
    pub fn source_and_input(&self) -> [Range<usize>; 2] {
        let Layout { b, c, .. } = self.layout.clone();
        if self.is_filter { [b, c] } else { [c, b] }
    }

    pub fn inputs(&self) -> usize {
        self.widths[2]
    }

    pub fn tracks(&self) -> bool {
        !self.layout.reference.is_empty()
    }

    pub fn has_cross_term(&self) -> bool {
        self.has_cross_weight || self.feedthrough.is_some()
    }

    /// Whether the result's basis is E(t) V, as a regulator's is, with an E that varies.
    pub fn lifts_with_time(&self) -> bool {
        self.signals.reversed && !self.layout.mass.is_empty()
    }

    /// R + Dᵀ D for these values of the signals.
    pub fn input_weight(&self, dense: &Dense<T>, values: &[f64]) -> Matrix<T> {
        let mut weight = match self.weights.is_empty() {
            true => Matrix::identity(self.inputs()),
            false => Matrix::combination(&self.weights, &values[self.layout.r.clone()]),
        };
        self.feedthrough.iter().for_each(|d| dense.add_mul(&mut weight, 1.0, d.t(), d));
        weight
    }

    pub fn forcing(&self, dense: &Dense<T>, values: &[f64]) -> Result<Forcing<T>> {
        let ([outputs, fixed, inputs], [terms, _]) = (self.widths, self.source_and_input());
        let (first_fixed, crossed) =
            (terms.len() * outputs, usize::from(self.has_cross_weight) * inputs);
        let rows = first_fixed + fixed + crossed + usize::from(self.tracks());
        let (mut source, mut cross) =
            (Matrix::zeros(rows, outputs + fixed), Matrix::zeros(rows, inputs));
        for (term, &value) in values[terms].iter().enumerate() {
            (0..outputs).for_each(|j| source[(term * outputs + j, j)] = T::of(value));
        }
        for (j, &value) in values[self.layout.reference.clone()].iter().enumerate() {
            source[(rows - 1, j)] = T::of(-value);
        }
        (0..fixed).for_each(|j| source[(first_fixed + j, outputs + j)] = T::one());
        (0..crossed).for_each(|j| cross[(first_fixed + fixed + j, j)] = T::one());
        if let Some(d) = &self.feedthrough {
            dense.add_mul(&mut cross, 1.0, source.column_range(0..outputs), d);
        }
        let lower = dense.cholesky(self.input_weight(dense, values))?;
        let root = dense.lower_solve(&lower, Matrix::identity(inputs))?.transpose();
        Ok(Forcing { source, cross: dense.mul(&cross, &root), root })
    }
}
