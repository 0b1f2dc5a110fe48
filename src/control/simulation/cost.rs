//! The cost of a regulator problem along a trajectory, from the weights as the user gave them.

use crate::Result;
use crate::control::Lqr;
use crate::linalg::matrix::dot;
use crate::linalg::{Dense, Matrix, Rows, Scalar, SparseMatrix};

/// The rounding of an output, in units of ε ‖C‖ ‖x‖. Saves time.
const OUTPUT_ROUNDING: f64 = 10.0;

/// The weights of one problem.
pub(super) struct Cost<'a, T: Scalar> {
    dense: Dense<T>,
    problem: &'a Lqr<'a, T>,
    output_norm: f64,
    state_weight_norm: f64,
}

impl<'a, T: Scalar> Cost<'a, T> {
    pub fn new(dense: Dense<T>, rows: &Rows<'_>, problem: &'a Lqr<'a, T>) -> Result<Self> {
        let output_norm = rows.norm(problem.output.as_slice())?;
        let entries = problem.state_weight.iter().flat_map(SparseMatrix::triplets);
        let state_weight_norm = entries.fold(0.0, |norm: f64, it| norm.hypot(it.2.wide()));
        Ok(Self { dense, problem, output_norm, state_weight_norm })
    }

    /// y = C x + D u, and |y|² + uᵀ R u + xᵀ Q x + 2 xᵀ N u.
    pub fn running(
        &self,
        rows: &Rows<'_>,
        x: &Matrix<T>,
        u: &Matrix<T>,
    ) -> Result<(Matrix<T>, f64)> {
        let problem = self.problem;
        let mut y = self.dense.mul(&problem.output, x).cast::<f64>();
        rows.sum(y.as_mut_slice())?;
        let mut y = y.cast();
        if let Some(d) = &problem.feedthrough {
            self.dense.add_mul(&mut y, 1.0, d, u);
        }
        let state = weighed(x, &problem.state_weight);
        let cross = self.form(x, &problem.cross_weight, u).unwrap_or(0.0);
        let rate = square(&y) + self.effort(u) + state + 2.0 * cross;
        Ok((y, rate))
    }

    /// |D δ|² + δᵀ R δ: what it costs in the end, for each unit of time, to miss the best input by δ.
    pub fn regret(&self, miss: &Matrix<T>) -> f64 {
        let fed = self.problem.feedthrough.as_ref().map(|d| square(&self.dense.mul(d, miss)));
        fed.unwrap_or(0.0) + self.effort(miss)
    }

    /// uᵀ R u
    fn effort(&self, u: &Matrix<T>) -> f64 {
        self.form(u, &self.problem.input_weight, u).unwrap_or_else(|| square(u))
    }

    /// |Zᵀ x|² + xᵀ Q_f x
    pub fn terminal(&self, rows: &Rows<'_>, x: &Matrix<T>) -> Result<f64> {
        let factored = match &self.problem.terminal_factor {
            Some(z) => square(&rows.inner(&self.dense, &[z.view()], x.view())?),
            None => 0.0,
        };
        Ok(factored + weighed(x, &self.problem.terminal_weight))
    }

    /// The running cost below which rounding passes the relative `tolerance`, where ‖x‖ is `norm`.
    pub fn floor(&self, tolerance: f64, norm: f64) -> f64 {
        let share = OUTPUT_ROUNDING * T::EPSILON / tolerance;
        (share * self.output_norm * norm).powi(2) + share * self.state_weight_norm * norm * norm
    }

    /// leftᵀ `weight` right, if the weight is set.
    fn form(&self, left: &Matrix<T>, weight: &Option<Matrix<T>>, right: &Matrix<T>) -> Option<f64> {
        Some(dot(left.as_slice(), self.dense.mul(weight.as_ref()?, right).as_slice()))
    }
}

fn square<T: Scalar>(x: &Matrix<T>) -> f64 {
    x.norm().powi(2)
}

/// xᵀ `weight` x, which is 0 if the weight is not set.
fn weighed<T: Scalar>(x: &Matrix<T>, weight: &Option<SparseMatrix<T>>) -> f64 {
    weight.as_ref().map_or(0.0, |it| dot(x.as_slice(), it.times(x.view()).as_slice()))
}
