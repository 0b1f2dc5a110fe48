//! The projected terms in the coordinates of the modes of the model at one time.
//!
//! They are the modes of the symmetric parts of A and E, which hold the stiffness of a diffusive model.

use super::model::VaryingModel;
use crate::Result;
use crate::flow::rate_of;
use crate::linalg::{Dense, Matrix, Scalar};

/// A model in coordinates in which E is the identity and A is diagonal at one time, but for their skew parts.
pub(super) struct Modes<T: Scalar> {
    pub model: VaryingModel<T>,
    /// That diagonal, with a zero for the constant state.
    pub rates: Vec<f64>,
    /// The values of the signals at that time.
    values: Vec<f64>,
    /// The matrices T for which T Y Tᵀ takes a solution into these coordinates, and back.
    inwards: Matrix<T>,
    outwards: Matrix<T>,
}

fn symmetric_part<T: Scalar>(terms: &[Matrix<T>], weights: &[f64]) -> Matrix<T> {
    let mut sum = Matrix::combination(terms, weights);
    sum.symmetrize();
    sum
}

/// T Y Tᵀ
fn congruent<T: Scalar>(dense: &Dense<T>, transform: &Matrix<T>, y: &Matrix<T>) -> Matrix<T> {
    let mut image = Matrix::zeros(y.rows(), y.rows());
    dense.add_symmetric(&mut image, (&dense.mul(transform, y)).into(), transform.t());
    image
}

impl<T: Scalar> Modes<T> {
    /// Those of `model` for these `values` of the signals. It fails unless E is then positive definite.
    pub fn new(model: &VaryingModel<T>, values: Vec<f64>) -> Result<Self> {
        let (dense, layout, k) = (&model.dense, &model.variation.layout, model.columns());
        let a = symmetric_part(&model.a, &values[layout.a.clone()]);
        // The modes X have Xᵀ E X = I, and their duals are X⁻ᵀ.
        let (mut rates, modes, duals) = if model.mass.is_empty() {
            let (rates, vectors) = dense.symmetric_eigen(&a)?;
            (rates, vectors.clone(), vectors)
        } else {
            let lower =
                dense.cholesky(symmetric_part(&model.mass, &values[layout.mass.clone()]))?;
            let inverse = dense.lower_solve(&lower, Matrix::identity(k))?;
            let (rates, vectors) = dense.symmetric_eigen(&congruent(dense, &inverse, &a))?;
            (rates, dense.mul(inverse.t(), &vectors), dense.mul(&lower, &vectors))
        };
        rates.resize(model.order(), 0.0);
        let thin = |it: &Matrix<T>| dense.mul(modes.t(), it);
        let square = |it: &Matrix<T>| thin(&dense.mul(it, &modes));
        let own = VaryingModel {
            dense: *dense,
            variation: model.variation.clone(),
            a: model.a.iter().map(square).collect(),
            mass: model.mass.iter().map(square).collect(),
            forcing: thin(&model.forcing),
            input: thin(&model.input),
            initial: Matrix::zeros(k, 0),
            level: model.level,
        };
        // A cost to go is a form on the states, and a covariance is one on their duals.
        let pair = if model.variation.signals.reversed { [modes, duals] } else { [duals, modes] };
        let [inwards, outwards] = pair.map(|it| {
            let mut whole = Matrix::identity(model.order());
            whole.set_block(0, 0, it.view());
            whole
        });
        Ok(Self { model: own, rates, values, inwards: inwards.transpose(), outwards })
    }

    /// `y` in these coordinates.
    pub fn inwards(&self, y: &Matrix<T>) -> Matrix<T> {
        congruent(&self.model.dense, &self.inwards, y)
    }

    /// `y` in those of the basis.
    pub fn outwards(&self, y: &Matrix<T>) -> Matrix<T> {
        congruent(&self.model.dense, &self.outwards, y)
    }

    /// The largest relative change of a mode's rate or mass for other `values`. A rate counts as at least one over `span`.
    pub fn staleness(&self, values: &[f64], span: f64) -> f64 {
        let (model, layout) = (&self.model, &self.model.variation.layout);
        let of_mode = |i: usize| {
            let change = |terms: &[Matrix<T>], first: usize| -> f64 {
                let of_term = |(j, term): (usize, &Matrix<T>)| {
                    (values[first + j] - self.values[first + j]) * term[(i, i)].wide()
                };
                terms.iter().enumerate().map(of_term).sum::<f64>().abs()
            };
            (change(&model.a, layout.a.start) / (self.rates[i].abs() + span.recip()))
                .max(change(&model.mass, layout.mass.start))
        };
        (0..model.columns()).map(of_mode).fold(0.0, f64::max)
    }

    /// How strongly the feedback of `y` and the skew part of A couple the modes over `span`, beside their damping.
    pub fn coupling(&self, y: &Matrix<T>, span: f64) -> Result<f64> {
        let (model, k) = (&self.model, self.model.columns());
        let closed = model.at(&self.values)?.coefficients.equation.closed_loop(&model.dense, y);
        let roots = Vec::from_iter(self.rates.iter().map(|it| (it.abs() + 0.5 / span).sqrt()));
        let rest = Matrix::from_fn(k, k, |i, j| {
            let own = if i == j { self.rates[i] } else { 0.0 };
            T::of((closed[(i, j)].wide() - own) / (roots[i] * roots[j]))
        });
        Ok(if rest.is_finite() { rate_of(&model.dense, &rest) } else { f64::INFINITY })
    }
}
