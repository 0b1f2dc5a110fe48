//! The equation's data in the coordinates of a basis.

use std::sync::Arc;

use super::{Equation, Feedforward, Gram, Meaning, Norms, Reduced, Reference, StandardForm};
use crate::flow::SmallEquation;
use crate::linalg::{MatRef, Matrix, Orientation, Scalar};
use crate::pencil::{Coefficient, Feedback, Pencil};
use crate::subspace::{Basis, Guidance};
use crate::{Error, Result};

/// An operator S is applied to so many columns at a time. Saves memory.
const QUADRATIC_COLUMNS: usize = 16;
/// The factor on the error that the weights leave in the data, which enter squared. Guards accuracy.
const WEIGHT_MARGIN: f64 = 4.0;

/// The equation with E divided out: Ẋ = (F − N Bᵀ) X + X (F − N Bᵀ)ᵀ + G Gᵀ − X S X.
pub(crate) struct ExplicitEquation<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    given: &'a Equation<'a, T>,
    /// [G, N]
    forcing: Matrix<T>,
    quadratic: Option<Coefficient<'a, T>>,
    /// The factor of X(0).
    pub initial: Matrix<T>,
    /// E⁻¹ times the [source](Reference::source) of the reference, or no columns.
    tracked: Matrix<T>,
    /// The form that has all the digits of the equation, if that was rounded from one.
    pub standard_form: Option<Arc<StandardForm>>,
}

impl<'a, T: Scalar> ExplicitEquation<'a, T> {
    pub fn new(pencil: &'a dyn Pencil<T>, given: &'a Equation<'a, T>) -> Result<Self> {
        let rows = pencil.rows();
        let as_coefficient = |s| Coefficient::new("S", s, pencil.size(), Orientation::Plain, rows);
        let quadratic = given.quadratic.map(as_coefficient).transpose()?;
        if let Some(s) = &quadratic
            && !s.symmetric
            && !s.is_adjoint_of(s)?
        {
            return Err(Error::invalid(
                "S is not symmetric; it must be symmetric and positive semidefinite",
            ));
        }
        let mut forcing = Matrix::beside(&[given.source.view(), given.cross.view()]);
        pencil.solve_mass(forcing.view_mut())?;
        let initial = pencil.restrict(given.initial.clone())?;
        let mut tracked = Matrix::zeros(pencil.size(), 0);
        if let Some(reference) = &given.reference {
            tracked = reference.source.clone();
            pencil.solve_mass(tracked.view_mut())?;
        }
        Ok(Self { pencil, given, forcing, quadratic, initial, tracked, standard_form: None })
    }

    pub fn has_reference(&self) -> bool {
        self.given.reference.is_some()
    }

    pub fn meaning(&self) -> Meaning {
        self.given.meaning
    }

    /// The feedback −(N Bᵀ + X S) of the solution `y` on the `vectors` of a basis.
    pub fn feedback(
        &self,
        vectors: MatRef<'_, T>,
        reduced: &Reduced<T>,
        y: &Matrix<T>,
    ) -> Result<Feedback<T>> {
        let (dense, rows) = (reduced.dense, self.pencil.rows());
        let (actuators, sensors) = match &self.quadratic {
            Some(s) => (dense.tall_mul(vectors, &rows.agree_on(Ok(y.clone()))?), s.apply(vectors)?),
            None => {
                let gain = rows.agree_on(Ok(dense.mul(y, &reduced.equation.b)))?;
                let cross =
                    self.forcing.column_range(self.given.source.columns()..self.forcing.columns());
                let mut actuators = cross.to_matrix().resized(vectors.rows(), gain.columns());
                actuators.add_scaled(T::one(), &dense.tall_mul(vectors, &gain));
                (actuators, self.given.input.clone())
            }
        };
        let law = Matrix::identity(sensors.columns()).scaled(-T::one());
        Ok(Feedback { actuators, sensors, law })
    }

    /// The source and the factor of the initial value, as the equation gives them.
    pub fn source_and_initial(&self) -> Matrix<T> {
        Matrix::beside(&[self.given.source.view(), self.given.initial.view()])
    }

    /// The columns of [G, N].
    pub fn forcing_width(&self) -> usize {
        self.forcing.columns()
    }

    /// Whether S is given as B Bᵀ, and not as an operator.
    pub fn has_inputs(&self) -> bool {
        self.quadratic.is_none() && self.given.input.columns() > 0
    }

    /// Whether N is larger than G, so that the input can cancel most of the cost.
    pub fn cross_term_dominates(&self) -> Result<bool> {
        let sources = self.given.source.columns() * self.forcing.rows();
        let (source, cross) = self.forcing.as_slice().split_at(sources);
        Ok(self.pencil.rows().norm(cross)? > self.pencil.rows().norm(source)?)
    }

    /// [Z, G, N] and the source of any reference, which a basis must contain if X = Z Zᵀ at its start.
    pub fn first_block(&self, z: &Matrix<T>) -> Matrix<T> {
        Matrix::beside(&[z.view(), self.forcing.view(), self.tracked.view()])
    }

    /// The columns of that block for the equation's own initial value.
    pub fn data_columns(&self) -> usize {
        self.initial.columns() + self.forcing.columns() + self.tracked.columns()
    }
}

/// The data on one basis, kept up to date as that grows.
pub(crate) struct Projection<'a, T: Scalar> {
    pub equation: &'a ExplicitEquation<'a, T>,
    /// Vᵀ M [G, N] and Vᵀ M Z for the first block; their later rows are zero.
    forcing: Matrix<T>,
    initial: Matrix<T>,
    tracked: Matrix<T>,
    /// Bᵀ V, or Vᵀ S V, for the columns that have been asked about.
    input: Matrix<T>,
    quadratic: Matrix<T>,
    /// See [`Pencil::input_lengths`].
    pub input_lengths: Vec<f64>,
}

impl<'a, T: Scalar> Projection<'a, T> {
    /// The data on a `basis` that has just taken the [`first_block`](ExplicitEquation::first_block) for `z`.
    pub fn new(
        equation: &'a ExplicitEquation<'a, T>,
        basis: &Basis<'_, T>,
        z: &Matrix<T>,
    ) -> Result<Self> {
        let first = basis.columns();
        let weight = basis.sketches(first)[1].norm() / (first.max(1) as f64).sqrt();
        Ok(Self {
            equation,
            forcing: basis.coordinates(equation.forcing.view())?,
            initial: basis.coordinates(z.view())?,
            tracked: match equation.tracked.columns() {
                0 => Matrix::default(),
                _ => basis.coordinates(equation.tracked.view())?,
            },
            input: Matrix::zeros(equation.given.input.columns(), 0),
            quadratic: Matrix::default(),
            input_lengths: equation.pencil.input_lengths(&equation.given.input, weight)?,
        })
    }

    /// What a space may know before the first solution.
    pub fn guidance(&self) -> Guidance<T> {
        Guidance {
            source: self.forcing.clone(),
            initial: self.initial.clone(),
            ..Default::default()
        }
    }

    /// The feedforward on the first `k` columns, if there is a reference.
    pub fn feedforward(&self, k: usize) -> Option<Feedforward<T>> {
        let (reference, source) = (self.equation.given.reference.as_ref()?, &self.tracked);
        Some(Feedforward::new(Reference {
            source: source.resized(k, source.columns()),
            terms: reference.terms.clone(),
        }))
    }

    /// The [`weight_error`](Equation::weight_error) and the [`inverse_error`](Equation::inverse_error).
    pub fn relative_weight_errors(&self) -> [f64; 2] {
        [self.equation.given.weight_error, self.equation.given.inverse_error]
    }

    /// The relative error of a product with S, beyond the rounding of the scalar.
    pub fn quadratic_noise(&self) -> f64 {
        self.equation.quadratic.as_ref().map_or(0.0, |s| s.noise)
    }

    /// For each column of `block`, the largest product with a column of B, over the length of that.
    pub fn seen_by_input(&self, block: MatRef<'_, T>) -> Result<Vec<f64>> {
        let ExplicitEquation { pencil, given, .. } = self.equation;
        let products = pencil.rows().inner(pencil.dense(), &[given.input.view()], block)?;
        let largest = |j: usize| {
            let shares = products.column(j).iter().zip(&self.input_lengths);
            shares.map(|(product, length)| product.abs() / length).fold(0.0, f64::max)
        };
        Ok((0..block.columns()).map(largest).collect())
    }

    /// Projects B or S on the columns of `v` that are new.
    fn catch_up(&mut self, v: &Matrix<T>) -> Result<()> {
        let ExplicitEquation { pencil, given, quadratic, .. } = self.equation;
        let (rows, dense, known, k) =
            (pencil.rows(), pencil.dense(), self.input.columns(), v.columns());
        if known == k {
            return Ok(());
        }
        let fresh = rows.inner(dense, &[v.column_range(known..k)], given.input.view())?;
        self.input.append_columns(fresh.cast().transpose().view());
        let Some(s) = quadratic else { return Ok(()) };
        self.quadratic = self.quadratic.resized(k, k);
        for first in (known..k).step_by(QUADRATIC_COLUMNS) {
            let image = s.apply(v.column_range(first..(first + QUADRATIC_COLUMNS).min(k)))?;
            let columns = rows.inner(dense, &[v.view()], image.view())?.cast();
            self.quadratic.set_block(first, 0, columns.transpose().view());
            self.quadratic.set_block(0, first, columns.view());
        }
        Ok(())
    }

    /// The problem on the first `k` columns of `basis`.
    pub fn reduced(&mut self, basis: &Basis<'_, T>, k: usize) -> Result<Reduced<T>> {
        self.catch_up(basis.vectors())?;
        let (ExplicitEquation { pencil, given, .. }, dense) =
            (self.equation, *basis.pencil.dense());
        let (sources, inputs) = (given.source.columns(), given.input.columns());
        let forcing = self.forcing.resized(k, sources + inputs);
        let (c, cross) =
            (forcing.column_range(0..sources), forcing.column_range(sources..sources + inputs));
        let mut b = self.input.column_range(0..k).to_matrix().transpose();
        let mut a = basis.projected().resized(k, k);
        dense.add_mul(&mut a, -1.0, cross, b.t());
        let (input, offset) = match &given.gain_map {
            Some(map) => (dense.mul(&b, map.t()), dense.mul(cross, map.t())),
            None => (b.clone(), cross.to_matrix()),
        };
        if let Some(s) = &self.equation.quadratic {
            let factor = dense.semidefinite_factor(
                &self.quadratic.resized(k, k),
                T::EPSILON.sqrt().max(s.slack()),
            );
            let indefinite =
                || Error::invalid("S has a negative eigenvalue; it must be positive semidefinite");
            b = pencil.rows().settle(factor.and_then(|factor| factor.ok_or_else(indefinite)))?;
        }
        let gain_map = given.gain_map.clone().unwrap_or_else(|| Matrix::identity(inputs));
        let gain_map = gain_map.resized(gain_map.rows(), b.columns());
        let gram = Gram::new(dense, k, basis.gram(k));
        let z = self.initial.resized(k, self.initial.columns());
        let equation = SmallEquation { a, c: c.to_matrix(), b, z };
        Ok(Reduced { dense, equation, input, offset, gain_map, extended: None, gram })
    }

    /// The same, to be solved in double-double arithmetic if `extended`.
    pub fn reduced_in(
        &mut self,
        basis: &Basis<'_, T>,
        k: usize,
        extended: bool,
    ) -> Result<Reduced<T>> {
        let reduced = self.reduced(basis, k)?;
        let extended = match &self.equation.standard_form {
            _ if !extended => None,
            Some(form) => {
                debug_assert!(
                    *basis.vectors() == Matrix::identity(k),
                    "this form takes no projection"
                );
                Some(form.disturbed(&mut || 0.0)?)
            }
            None => Some(reduced.equation.cast()),
        };
        Ok(Reduced { extended: extended.map(Arc::new), ..reduced })
    }

    /// The errors that [those of the weights](Self::relative_weight_errors) cause in a solution of this `scale`.
    /// The gain has the term U (D U)ᵀ C, which may be far smaller than its factors.
    pub fn weight_errors(&self, reduced: &Reduced<T>, scale: Norms) -> Result<Norms> {
        let [error, inverse_error] = self.relative_weight_errors();
        let of_inverse = scale.times(WEIGHT_MARGIN * inverse_error);
        if error == 0.0 {
            return Ok(of_inverse);
        }
        let outputs = self.forcing.resized(reduced.order(), self.forcing.columns());
        let factors = reduced.gram.tall_norm(&outputs)? * reduced.gain_map.max_abs();
        Ok(scale
            .max(Norms { value: 0.0, gain: factors })
            .times(WEIGHT_MARGIN * error)
            .max(of_inverse))
    }

    /// About the most that an error of norm 1 in W Y Wᵀ can change the gain.
    pub fn gain_sensitivity(&self, reduced: &Reduced<T>) -> f64 {
        let lengths = &self.input_lengths;
        let longest = match &self.equation.given.gain_map {
            Some(map) => {
                Matrix::from_fn(map.rows(), map.columns(), |i, j| map[(i, j)].wide() * lengths[j])
                    .max_abs()
            }
            None => lengths.iter().copied().fold(0.0, f64::max),
        };
        longest / reduced.gram.scale.sqrt()
    }
}
