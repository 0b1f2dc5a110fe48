//! The terms of a varying equation on one basis, and the small equation that they make at each time.
//!
//! With the projections Â and Ê, a filter's Y is the covariance of the model Ê ż = Â z + …, and stands for
//! V Y Vᵀ. A regulator's is the cost to go of its projected model, and stands for Ψ Y Ψᵀ with Ψ = E V Ê⁻¹. So Y
//! is continuous at a jump, as the full-size solution is.
//!
//! A reference r is the output of one more state, which is constant: the cost has |C x + D u − r|².

use std::ops::Range;
use std::sync::Arc;

use super::variation::{Forcing, Variation};
use crate::Result;
use crate::flow::{Coefficients, SmallEquation};
use crate::linalg::matrix::{max_abs, norm};
use crate::linalg::{Dense, Matrix, Scalar, power_of_two};
use crate::riccati::gram::{dominant_modulus, spectral_radius};

/// The constant state weighs this share of the others, so that no solve takes its pivots from it. Guards accuracy.
const ADDED_WEIGHT: f64 = 1.0 / 64.0;

/// An input or a source whose terms cancel to so many ε is switched off. Saves warnings and refusals.
pub(crate) const CANCELLED: f64 = 16.0;

/// Two models are compared in directions whose rate is above about this over the horizon. Slower ones hardly move.
const SLOWEST_RATE: f64 = 2.0;

/// The projected terms.
#[derive(Clone, Debug)]
pub(crate) struct VaryingModel<T: Scalar> {
    pub dense: Dense<T>,
    pub variation: Arc<Variation<T>>,
    pub a: Vec<Matrix<T>>,
    /// None unless E varies, since Ê is then the identity.
    pub mass: Vec<Matrix<T>>,
    /// Γ
    pub forcing: Matrix<T>,
    /// The terms of the input side by side, or else the factor of S.
    pub input: Matrix<T>,
    /// The factor of the initial value.
    pub initial: Matrix<T>,
    /// The reference over the size of Γ, or 1.
    pub level: f64,
}

/// The small equation for one set of weights.
pub(crate) struct AtTime<T> {
    pub coefficients: Coefficients<T>,
    pub forcing: Forcing<T>,
    /// Ê⁻¹, if E varies.
    pub inverse_mass: Option<Matrix<T>>,
    /// The coefficient of Y without the cross term, and Γ as it enters the equation.
    pub drift: Matrix<T>,
    pub carried: Matrix<T>,
}

impl<T: Scalar> VaryingModel<T> {
    /// The [`level`](Self::level) for this projection of Γ.
    pub fn level_for(variation: &Variation<T>, forcing: &Matrix<T>) -> f64 {
        let size =
            |(_, values): (f64, Vec<f64>)| max_abs(&values[variation.layout.reference.clone()]);
        match variation.signals.samples().map(size).fold(0.0, f64::max) / forcing.norm() {
            level if level.is_normal() => power_of_two::<T>(level),
            _ => 1.0,
        }
    }

    /// The columns of the basis.
    pub fn columns(&self) -> usize {
        self.forcing.rows()
    }

    /// The order of Y.
    pub fn order(&self) -> usize {
        self.columns() + usize::from(self.variation.tracks())
    }

    /// The value of the constant state.
    pub fn constant_state(&self) -> f64 {
        self.level / ADDED_WEIGHT
    }

    pub fn initial_factor(&self) -> Matrix<T> {
        self.initial.resized(self.order(), self.initial.columns())
    }

    /// The input for these values of the signals, and the inputs that are switched off.
    pub fn input_at(&self, values: &[f64]) -> (Matrix<T>, Vec<usize>) {
        let (inputs, [_, terms]) = (self.variation.inputs(), self.variation.source_and_input());
        if inputs == 0 {
            return (self.input.clone(), Vec::new());
        }
        let weights = &values[terms];
        let term = |at: usize| self.input.column_range(at * inputs..(at + 1) * inputs).to_matrix();
        let terms = Vec::from_iter((0..weights.len()).map(term));
        let mut sum = Matrix::combination(&terms, weights);
        let is_off = |&j: &usize| {
            let sizes =
                terms.iter().zip(weights).map(|(it, weight)| weight.abs() * norm(it.column(j)));
            norm(sum.column(j)) < CANCELLED * T::EPSILON * sizes.sum::<f64>()
                || weights.iter().zip(&terms).all(|it| *it.0 == 0.0 || norm(it.1.column(j)) == 0.0)
                    && terms.iter().any(|it| norm(it.column(j)) > 0.0)
        };
        let off = Vec::from_iter((0..inputs).filter(is_off));
        off.iter().for_each(|&j| sum.scale_column(j, T::zero()));
        (sum, off)
    }

    /// Ê for these `values` of the signals. It is the identity unless E varies.
    fn mass_at(&self, values: &[f64]) -> Matrix<T> {
        match self.mass.is_empty() {
            true => Matrix::identity(self.columns()),
            false => Matrix::combination(&self.mass, &values[self.variation.layout.mass.clone()]),
        }
    }

    pub fn inverse_mass(&self, values: &[f64]) -> Result<Option<Matrix<T>>> {
        let inverse = || self.dense.solve(self.mass_at(values), Matrix::identity(self.columns()));
        (!self.mass.is_empty()).then(inverse).transpose()
    }

    /// About the largest factor by which E or R is smaller, in any direction, with one of the `other` sets of weights than
    /// with these `values`.
    pub fn fall_of_inverted(&self, values: &[f64], other: [&[f64]; 2]) -> Result<f64> {
        let (dense, variation) = (&self.dense, &self.variation);
        let fall = |signals: &Range<usize>, matrix: &dyn Fn(&[f64]) -> Matrix<T>| {
            let mut differing =
                other.iter().filter(|it| it[signals.clone()] != values[signals.clone()]);
            differing.try_fold(1f64, |largest, it| -> Result<f64> {
                Ok(largest.max(dominant_modulus(dense, &dense.solve(matrix(it), matrix(values))?)))
            })
        };
        let of_mass = fall(&variation.layout.mass, &|it| self.mass_at(it))?;
        Ok(of_mass.max(fall(&variation.layout.r, &|it| variation.input_weight(dense, it))?))
    }

    /// The most by which a symmetric model is stiffer with the `first` weights than with the `second`, in any direction
    /// of the basis. A weak link shows here, although it changes no row by much. It is 1 if a mode grows fast.
    pub fn stiffness_ratio(&self, first: &[f64], second: &[f64]) -> f64 {
        let (dense, layout) = (&self.dense, &self.variation.layout);
        let shift = SLOWEST_RATE / self.variation.signals.horizon();
        let shifted = |weights: &[f64]| {
            self.mass_at(weights)
                .scaled(T::of(shift))
                .minus(&Matrix::combination(&self.a, &weights[layout.a.clone()]))
        };
        let ratio = dense.cholesky(shifted(second)).and_then(|root| {
            dense.lower_solve(&root, dense.lower_solve(&root, shifted(first))?.transpose())
        });
        ratio.map_or(1.0, |it| spectral_radius(dense, &it, Matrix::clone))
    }

    pub fn at(&self, values: &[f64]) -> Result<AtTime<T>> {
        let (dense, variation, order) = (&self.dense, &*self.variation, self.order());
        let (forcing, inverse_mass) =
            (variation.forcing(dense, values)?, self.inverse_mass(values)?);
        let (a, input) = (
            Matrix::combination(&self.a, &values[variation.layout.a.clone()]),
            self.input_at(values).0,
        );
        let (drift, carried, mut input) = match &inverse_mass {
            None => (a, self.forcing.clone(), input),
            Some(inverse) if variation.signals.reversed => {
                (dense.mul(&a, inverse), self.forcing.clone(), dense.mul(inverse.t(), &input))
            }
            Some(inverse) => (dense.mul(inverse, &a), dense.mul(inverse, &self.forcing), input),
        };
        if variation.inputs() > 0 {
            input = dense.mul(&input, &forcing.root);
        }
        let mut whole = carried.resized(order, forcing.source.rows());
        if variation.tracks() {
            whole[(order - 1, forcing.source.rows() - 1)] = T::of(self.constant_state().recip());
        }
        let (b, cross) = (input.resized(order, input.columns()), dense.mul(&whole, &forcing.cross));
        let mut a = drift.resized(order, order);
        if variation.has_cross_term() {
            dense.add_mul(&mut a, -1.0, &cross, b.t());
        }
        let equation = SmallEquation {
            a,
            c: dense.mul(&whole, &forcing.source),
            b,
            z: Matrix::zeros(order, 0),
        };
        Ok(AtTime {
            coefficients: Coefficients { equation, cross },
            forcing,
            inverse_mass,
            drift,
            carried,
        })
    }

    /// The coefficients of the gain that belongs to `y`. With a reference, a last row follows, which is minus the
    /// feedforward over the [`level`](Self::level).
    pub fn law(&self, at: &AtTime<T>, y: &Matrix<T>) -> Matrix<T> {
        let Coefficients { equation, cross } = &at.coefficients;
        let mut sum = cross.clone();
        if cross.columns() > 0 {
            self.dense.add_mul(&mut sum, 1.0, y, &equation.b);
        }
        let mut law = self.dense.mul(&sum, at.forcing.root.t());
        for j in (0..law.columns()).filter(|_| self.variation.tracks()) {
            law[(self.columns(), j)] *= T::of(ADDED_WEIGHT.recip());
        }
        law
    }

    /// The feedforward in the last row of a `law`, if there is a reference.
    pub fn feedforward(&self, law: &Matrix<T>) -> Option<Matrix<T>> {
        let entry = |j, _| law[(law.rows() - 1, j)] * T::of(-self.level);
        self.variation.tracks().then(|| Matrix::from_fn(law.columns(), 1, entry))
    }

    /// The rows of `x` that belong to the basis.
    pub fn on_basis(&self, x: &Matrix<T>) -> Matrix<T> {
        x.resized(self.columns(), x.columns())
    }

    /// Y without the constant state, and its column for that state.
    pub fn split(&self, y: &Matrix<T>) -> [Matrix<T>; 2] {
        let k = self.columns();
        [y.resized(k, k), y.block(0..k, k..self.order()).to_matrix()]
    }
}
