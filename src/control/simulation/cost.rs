//! The cost of a regulator problem along a trajectory, from the weights as the user gave them.

use crate::Result;
use crate::control::Lqr;
use crate::linalg::matrix::dot;
use crate::linalg::{Dense, Matrix, Rows, Scalar, SparseMatrix};

/// The rounding of an output, in units of ε ‖C‖ ‖x‖. Saves time.
const OUTPUT_ROUNDING: f64 = 10.0;

/// The weights of one problem.
pub(in crate::control) struct Cost<'a, T: Scalar> {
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

    /// y = C x + D u, and |y − r|² + uᵀ R u + xᵀ Q x + 2 xᵀ N u, summed over the columns of x. The `reference`
    /// r is that of the first, and may be empty.
    pub fn running(
        &self,
        rows: &Rows<'_>,
        x: &Matrix<T>,
        u: &Matrix<T>,
        reference: &[f64],
    ) -> Result<(Matrix<T>, f64)> {
        let y = self.outputs(rows, x, u)?;
        let rate = self.rate(&y.minus(&Matrix::from(reference).cast()), x, u);
        Ok((y, rate))
    }

    /// The running cost of each column of x and u, without a reference.
    pub fn of_each(&self, rows: &Rows<'_>, x: &Matrix<T>, u: &Matrix<T>) -> Result<Vec<f64>> {
        let y = self.outputs(rows, x, u)?;
        let rate = |j| self.rate(&y.column(j).into(), &x.column(j).into(), &u.column(j).into());
        Ok((0..x.columns()).map(rate).collect())
    }

    fn outputs(&self, rows: &Rows<'_>, x: &Matrix<T>, u: &Matrix<T>) -> Result<Matrix<T>> {
        let mut y = rows.wide_product(&self.dense, &self.problem.output, x)?;
        self.problem.feedthrough.iter().for_each(|d| self.dense.add_mul(&mut y, 1.0, d, u));
        Ok(y)
    }

    fn rate(&self, miss: &Matrix<T>, x: &Matrix<T>, u: &Matrix<T>) -> f64 {
        let cross = self.form(x, &self.problem.cross_weight, u).unwrap_or(0.0);
        square(miss) + self.effort(u) + weighed(x, &self.problem.state_weight) + 2.0 * cross
    }

    /// R + Dᵀ D
    pub fn input_weight(&self) -> Matrix<T> {
        let Lqr { input, input_weight, feedthrough, .. } = self.problem;
        let mut weight = input_weight.clone().unwrap_or_else(|| Matrix::identity(input.columns()));
        feedthrough.iter().for_each(|d| self.dense.add_mul(&mut weight, 1.0, d.t(), d));
        weight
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
