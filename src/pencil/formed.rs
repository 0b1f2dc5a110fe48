//! A small pencil as dense matrices, with E divided out in double-double arithmetic.

use std::f64::consts::FRAC_1_SQRT_2;

use super::{Lift, Pencil};
use crate::linalg::{
    Dense, Extended, LinearOperator, MatMut, MatRef, Matrix, Scalar, SparseMatrix,
};
use crate::{Error, ErrorKind, Result};

/// An exact entry is disturbed by so many ε of double-double, so that it rounds anew. Guards accuracy.
const LEAST_ERROR: f64 = 8.0;

/// Two products that differ by up to so many ε have rounded only the entry itself. Saves refusals.
const ONE_ROUNDING: f64 = 3.0;

/// The shift that removes the infinite eigenspace is so many times the fastest rate and the index. It then changes the
/// finite one too little to upset Newton's method. Saves refusals.
const SHIFT_MARGIN: f64 = 8.0;

/// From there, so many steps of that method reach all digits, also if the rate was a few times too low.
const NEWTON_STEPS: usize = 10;

/// One more may change the result by ε of double-double to this power. Guards accuracy.
const NEWTON_SETTLED: f64 = 0.5;

/// Gives the factor on each error in turn: 0 for the data themselves, and about ±1 for a disturbed copy.
pub(crate) type Shares<'s> = &'s mut dyn FnMut() -> f64;

/// A matrix, and the size of the error in each of its entries.
#[derive(Debug)]
pub(crate) struct Measured {
    entries: Matrix,
    errors: Matrix,
}

impl Measured {
    pub fn new<T: Scalar>(matrix: &Matrix<T>, relative_error: f64) -> Self {
        let entries = matrix.cast();
        let errors = entries.magnitudes().scaled(relative_error + LEAST_ERROR * Extended::EPSILON);
        Self { entries, errors }
    }

    /// The matrix of an operator on `n` states. If its entries are sums that cancel, they come out
    /// differently from a multiple of the unit vectors.
    fn of_operator<T: Scalar>(
        n: usize,
        relative_error: f64,
        apply: impl Fn(MatRef<'_, T>, MatMut<'_, T>) -> Result<()>,
    ) -> Result<Self> {
        let (mut matrix, mut multiple) = (Matrix::zeros(n, n), Matrix::zeros(n, n));
        let factor = T::of(FRAC_1_SQRT_2);
        apply(Matrix::identity(n).view(), matrix.view_mut())?;
        apply(Matrix::identity(n).scaled(factor).view(), multiple.view_mut())?;
        let mut it = Self::new(&matrix, relative_error);
        let pairs = it.entries.as_slice().iter().zip(multiple.as_slice());
        for (error, (&entry, again)) in it.errors.as_mut_slice().iter_mut().zip(pairs) {
            let gap = (again.wide() / factor.wide() - entry).abs();
            if gap > ONE_ROUNDING * T::EPSILON * entry.abs() {
                *error = error.max(gap);
            }
        }
        // A matrix that is symmetric but for rounding may have been taken for its transpose.
        if SparseMatrix::from(&matrix).is_symmetric() {
            it.errors.add_scaled(1.0, &it.entries.minus(&it.entries.transpose()).magnitudes());
        }
        Ok(it)
    }

    pub fn disturbed(&self, shares: Shares<'_>) -> Matrix<Extended> {
        Matrix::from_fn(self.entries.rows(), self.entries.columns(), |i, j| {
            Extended::of(self.entries[(i, j)]) + Extended::of(shares() * self.errors[(i, j)])
        })
    }
}

/// What is known of a pencil whose E is singular.
#[derive(Debug)]
struct Constraints {
    /// The index, or more.
    index: usize,
    /// E⁻ in the working precision.
    inverse: Matrix,
    fastest_rate: f64,
}

/// A and E with all their states, in the orientation of the equation.
#[derive(Debug)]
pub(crate) struct FormedPencil {
    a: Measured,
    /// E, unless it is the identity.
    mass: Option<Measured>,
    constraints: Option<Constraints>,
    lift: Lift,
}

/// The model ẋ = F x in the states of the result, and the maps that bring data there. `None` is the identity.
pub(crate) struct Explicit {
    pub f: Matrix<Extended>,
    /// For a right side of E ẋ = A x + b, for a state of the result, and for the factor B of S.
    pub forces: Option<Matrix<Extended>>,
    pub states: Option<Matrix<Extended>>,
    pub inputs: Option<Matrix<Extended>>,
}

impl FormedPencil {
    /// Whether `pencil` can be formed. A singular E needs a known index, and no free constants.
    pub fn exists<T: Scalar>(pencil: &dyn Pencil<T>) -> bool {
        let model = pencil.unreduced().unwrap_or(pencil).properties();
        !pencil.rows().is_distributed() && (!model.singular_mass || model.index_bound > 0)
    }

    /// The matrices of `pencil`, with every state that it may neglect.
    pub fn new<T: Scalar>(pencil: &dyn Pencil<T>) -> Result<Self> {
        let pencil = pencil.unreduced().unwrap_or(pencil);
        let (n, model, identity) =
            (pencil.size(), pencil.properties(), Matrix::identity(pencil.size()));
        let error = model.product_noise + if model.hidden_constraints { T::EPSILON } else { 0.0 };
        let mut constraints = None;
        if model.singular_mass {
            constraints = Some(Constraints {
                index: model.index_bound,
                inverse: pencil.rates(&identity)?.cast(),
                fastest_rate: model.fastest_rate,
            });
        }
        let mass = Measured::of_operator(n, error, |x, y| pencil.apply_mass(x, y))?;
        Ok(Self {
            a: Measured::of_operator(n, error, |x, y| pencil.apply_a(x, y))?,
            mass: (mass.entries != identity.cast()).then_some(mass),
            constraints,
            lift: if pencil.lift(identity.clone())? == identity {
                Lift::Identity
            } else {
                Lift::Mass
            },
        })
    }

    /// The model for entries that are off by these `shares` of their errors.
    pub fn explicit(&self, shares: Shares<'_>) -> Result<Explicit> {
        let (dense, a) = (Dense::extended(), self.a.disturbed(shares));
        let Some(mass) = self.mass.as_ref().map(|mass| mass.disturbed(shares)) else {
            return Ok(Explicit { f: a, forces: None, states: None, inputs: None });
        };
        let inverse = match &self.constraints {
            Some(constraints) => constraints.refined_inverse(&a, &mass)?,
            None => inverse(&mass)?,
        };
        let divided = |it: &Matrix<Extended>| match self.lift {
            Lift::Identity => dense.mul(&inverse, it),
            Lift::Mass => dense.mul(it, &inverse),
        };
        let (mut f, mut states) = (divided(&a), None);
        if let Some(constraints) = &self.constraints {
            // Outside the finite eigenspace, F would be zero. There it damps what rounding leaves.
            let (projector, rate) = (divided(&mass), Extended::of(constraints.fastest_rate));
            f.add_scaled(rate, &projector.minus(&Matrix::identity(a.rows())));
            states = Some(projector);
        }
        for entry in f.as_mut_slice() {
            *entry += Extended::of(shares() * LEAST_ERROR * Extended::EPSILON * entry.wide());
        }
        Ok(match self.lift {
            Lift::Identity => Explicit { f, forces: Some(inverse), states, inputs: None },
            Lift::Mass => {
                Explicit { f, forces: states.clone(), states, inputs: Some(inverse.transpose()) }
            }
        })
    }
}

impl Constraints {
    /// E⁻ to all digits.
    ///
    /// (s E − A)⁻¹ E is nilpotent on the infinite eigenspace, so its powers give the rounded E⁻ the exact range
    /// and null space. The iteration of Newton and Schulz keeps both, and mends the rest.
    fn refined_inverse(
        &self,
        a: &Matrix<Extended>,
        mass: &Matrix<Extended>,
    ) -> Result<Matrix<Extended>> {
        let dense = Dense::extended();
        let mut shifted = mass.clone();
        if self.fastest_rate > 0.0 {
            shifted.add_scaled(
                Extended::of(-(SHIFT_MARGIN * self.index as f64 * self.fastest_rate).recip()),
                a,
            );
        } else {
            shifted = shifted.minus(a);
        }
        let resolvent = inverse(&shifted)?;
        let (left, right) = (dense.mul(&resolvent, mass), dense.mul(mass, &resolvent));
        let mut x = self.inverse.cast();
        for _ in 0..self.index {
            x = dense.mul(&left, &dense.mul(&x, &right));
        }
        let projected = |x: &Matrix<Extended>| dense.mul(x, &dense.mul(mass, x));
        for _ in 0..NEWTON_STEPS {
            x = x.clone().scaled(Extended::of(2.0)).minus(&projected(&x));
        }
        // Each step has doubled the rounding outside the range, which this removes.
        let refined = projected(&x);
        if refined.minus(&x).norm() <= Extended::EPSILON.powf(NEWTON_SETTLED) * x.norm() {
            return Ok(refined);
        }
        Err(Error::new(ErrorKind::Numerical, "rounding hides the constraints of the singular E"))
    }
}

/// The rows are scaled first, so that their units do not choose the pivots.
fn inverse(matrix: &Matrix<Extended>) -> Result<Matrix<Extended>> {
    let n = matrix.rows();
    let largest =
        |i: usize| (0..n).map(|j| matrix[(i, j)].wide().abs()).fold(f64::MIN_POSITIVE, f64::max);
    let factors = Vec::from_iter((0..n).map(|i| Extended::of((-largest(i).log2().round()).exp2())));
    let scaled = |it: &Matrix<Extended>| Matrix::from_fn(n, n, |i, j| factors[i] * it[(i, j)]);
    Dense::extended().solve(scaled(matrix), scaled(&Matrix::identity(n)))
}
