//! The running cost of a regulator, as a sum of squares.
//!
//! With U Uᵀ = (R + Dᵀ D)⁻¹ and N̂ = (N + Cᵀ D) U, completing the square leaves the input B U, the
//! dynamics A − B U N̂ᵀ and the state weight Q + Cᵀ C − N̂ N̂ᵀ, and K = U ((B U)ᵀ E⁻ᵀ P + N̂ᵀ).

use super::factor::Factor;
use super::square::{Square, condition};
use super::weights;
use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar, SparseMatrix};

pub(super) const COSTLY: &str = "every input must have a cost";

/// The terms of |C x + D u|² + uᵀ R u + xᵀ Q x + 2 xᵀ N u, which are known to fit each other.
pub(super) struct RunningCost<'a, T> {
    pub inputs: usize,
    pub output: &'a Matrix<T>,
    pub feedthrough: Option<&'a Matrix<T>>,
    pub input_weight: Option<&'a Matrix<T>>,
    pub state_weight: Option<&'a SparseMatrix<T>>,
    pub cross_weight: Option<&'a Matrix<T>>,
}

pub(super) struct Completed<T> {
    /// U
    pub root: Matrix<T>,
    /// N̂, which has no columns if it is zero.
    pub cross: Matrix<T>,
    /// The factor of the state weight, once it is multiplied by `unreached`.
    pub source: Factor<T>,
    pub unreached: Option<Matrix<T>>,
    /// How many times a relative error of D grows in these.
    pub condition: f64,
    /// D U, and I − D U Uᵀ Dᵀ, which is what the inputs leave of the outputs' cost.
    pub reached: Matrix<T>,
    pub retained: Matrix<T>,
}

impl<T: Scalar> RunningCost<'_, T> {
    /// Completes the square in the running cost, where the factor `own` of Q needs no part of the rest.
    pub fn completed(&self, dense: &Dense<T>, own: Option<Factor<T>>) -> Result<Completed<T>> {
        let (n, inputs, source) = (self.output.columns(), self.inputs, self.output.transpose());
        let outputs = self.output.rows();
        let mut r = self.input_weight.cloned().unwrap_or_else(|| Matrix::identity(inputs));
        r.symmetrize();
        let name = if self.feedthrough.is_some() { "R + Dᵀ D" } else { "R" };
        let Some(own) = own else {
            return self.completed_in_full(dense, r, name);
        };
        let Some(d) = self.feedthrough else {
            let root = weights::inverse_factor(dense, name, r, COSTLY)?;
            let matrix = Matrix::beside(&[source.view(), own.matrix.view()]);
            let (source, cross) = (Factor { matrix, ..own }, Matrix::zeros(n, 0));
            let (reached, retained) = (Matrix::zeros(outputs, inputs), Matrix::identity(outputs));
            return Ok(Completed {
                root,
                cross,
                source,
                unreached: None,
                condition: 0.0,
                reached,
                retained,
            });
        };
        let Square { root, reached, unreached, condition } =
            Square::new(dense, d, &r, ["R", name], COSTLY)?;
        let mut whole = Matrix::identity(source.columns() + own.matrix.columns());
        whole.set_block(0, 0, unreached.view());
        let (cross, matrix) =
            (dense.mul(&source, &reached), Matrix::beside(&[source.view(), own.matrix.view()]));
        Ok(Completed {
            root,
            cross,
            source: Factor { matrix, ..own },
            unreached: Some(whole),
            condition,
            reached,
            retained: dense.outer(&unreached),
        })
    }

    /// The same where only the whole state weight is semidefinite. `name` is that of R + Dᵀ D.
    fn completed_in_full(
        &self,
        dense: &Dense<T>,
        mut total: Matrix<T>,
        name: &str,
    ) -> Result<Completed<T>> {
        let (n, source) = (self.output.columns(), self.output.transpose());
        let mut cross = self.cross_weight.cloned();
        if let Some(d) = self.feedthrough {
            dense.add_mul(&mut total, 1.0, d.t(), d);
            dense.add_mul(
                cross.get_or_insert_with(|| Matrix::zeros(n, d.columns())),
                1.0,
                &source,
                d,
            );
        }
        let root = weights::inverse_factor(dense, name, total, COSTLY)?;
        let cross = cross.map_or_else(|| Matrix::zeros(n, 0), |cross| dense.mul(&cross, &root));
        // The sum has squared the condition of D.
        let condition = self.feedthrough.map_or(0.0, |d| condition(dense, d, &root).powi(2));
        let q =
            self.state_weight.cloned().map_or_else(|| SparseMatrix::from_triplets(n, n, []), Ok)?;
        let name = if cross.columns() > 0 { "Q − N R⁻¹ Nᵀ" } else { "Q" };
        let source = Factor::of_sum(dense, name, &q, &source, &cross)?;
        let outputs = self.output.rows();
        let reached =
            self.feedthrough.map_or(Matrix::zeros(outputs, self.inputs), |d| dense.mul(d, &root));
        let retained = Matrix::identity(outputs).minus(&dense.outer(&reached));
        Ok(Completed { root, cross, source, unreached: None, condition, reached, retained })
    }
}
