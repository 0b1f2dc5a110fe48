//! A user's operator as the solver applies it: checked, turned the right way, and named in errors.

use std::cell::OnceCell;
use std::f64::consts::FRAC_1_SQRT_2;

use crate::linalg::matrix::dot;
use crate::linalg::validate::{non_finite_entry, vet};
use crate::linalg::{
    Dense, LinearOperator, MatMut, MatRef, Matrix, Orientation, Prepared, Rows, Scalar,
    ShiftedSolve, SparseMatrix,
};
use crate::{Error, Result};

/// Two products that should be equal may differ by ε to this power, which leaves room for long sums.
/// Guards accuracy.
pub(super) const PRODUCT_SLACK: f64 = 0.6;

/// The vectors on which the noise of a product is measured, so that a tiny model is not lucky. Guards
/// accuracy.
const NOISE_PROBES: usize = 2;

/// A precision's ε is about so many times the noise that is measured in it. Guards accuracy.
const NOISE_MARGIN: f64 = 3.0;

/// Noise up to so many ε is the ordinary rounding of a sum, which the estimate allows for anyway.
const PLAIN_NOISE: f64 = 16.0;

/// Tests of structure allow for so many times the noise, but for no more than this, which would
/// pass a wrong operator. Saves refusals.
const NOISE_SLACK: (f64, f64) = (10.0, 1e-4);

/// One of A, E and S.
pub(crate) struct Coefficient<'a, T: Scalar> {
    name: &'static str,
    given: &'a dyn LinearOperator<T>,
    orientation: Orientation,
    pub(super) rows: &'a Rows<'a>,
    /// The entries as the user gave them.
    pub(super) entries: Option<SparseMatrix<T>>,
    /// The entries in the orientation that is applied.
    pub(super) oriented: Option<SparseMatrix<T>>,
    pub symmetric: bool,
    /// The relative error of a product, if that is clearly more than the rounding of the scalar.
    pub noise: f64,
    /// What a factorisation of this matrix alone borrows from.
    solver: OnceCell<Box<dyn ShiftedSolve<T>>>,
}

impl<'a, T: Scalar> Coefficient<'a, T> {
    /// Checks an operator that must have `size` rows.
    pub fn new(
        name: &'static str,
        given: &'a dyn LinearOperator<T>,
        size: usize,
        orientation: Orientation,
        rows: &'a Rows<'a>,
    ) -> Result<Self> {
        let entries = given.entries();
        rows.settle(check_stored(name, given.size(), entries.as_ref(), size))?;
        let claimed =
            entries.as_ref().map_or_else(|| given.is_symmetric(), SparseMatrix::is_symmetric);
        let symmetric = rows.all(claimed)?;
        let orientation = if symmetric { Orientation::Plain } else { orientation };
        let oriented = entries.as_ref().map(|stored| match orientation {
            Orientation::Plain => stored.clone(),
            Orientation::Transposed => stored.transpose(),
        });
        let mut coefficient = Self {
            name,
            given,
            orientation,
            rows,
            entries,
            oriented,
            symmetric,
            noise: 0.0,
            solver: OnceCell::new(),
        };
        if rows.all(coefficient.entries.is_some())? {
            return Ok(coefficient);
        }
        coefficient.noise = coefficient.measure_noise()?;
        if symmetric && !coefficient.is_adjoint_of(&coefficient)? {
            return Err(Error::invalid(format!(
                "{name} is declared symmetric, but xᵀ{name} y differs from yᵀ{name} x; remove the \
                 declaration, and give the transpose"
            )));
        }
        Ok(coefficient)
    }

    /// How far the product is from linear: rounding differs between a vector and a multiple of it.
    fn measure_noise(&self) -> Result<f64> {
        let (x, factor) =
            (self.rows.noise::<T>(self.size(), NOISE_PROBES, 15), T::of(FRAC_1_SQRT_2));
        let expected = self.apply(x.view())?.scaled(factor);
        let gap = self.apply(x.scaled(factor).view())?.minus(&expected);
        let noise =
            NOISE_MARGIN * self.rows.norm(gap.as_slice())? / self.rows.norm(expected.as_slice())?;
        Ok(if noise > PLAIN_NOISE * T::EPSILON { noise } else { 0.0 })
    }

    /// The relative error that tests of this operator's structure must allow for.
    pub fn slack(&self) -> f64 {
        (NOISE_SLACK.0 * self.noise).min(NOISE_SLACK.1)
    }

    pub fn size(&self) -> usize {
        self.given.size()
    }

    /// The factorisation of the oriented operator, if it is stored. Stored entries never couple
    /// ranks, so each rank factorises its own.
    pub(super) fn factorised(&self, dense: &Dense<T>) -> Result<Option<Prepared<'_, T>>> {
        let Some(stored) = &self.oriented else { return Ok(None) };
        let solver = match self.solver.get() {
            Some(solver) => solver,
            None => {
                let solver = (dense.sparse_solver)(stored.clone(), Some(stored.clone()))?;
                self.solver.get_or_init(|| solver)
            }
        };
        solver.prepare_mass(Orientation::Plain)
    }

    /// y = the oriented operator times x.
    pub fn apply_into(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        if let Some(stored) = &self.oriented {
            return stored.apply(x, y);
        }
        let outcome = self.call(self.orientation, x, y.view_mut());
        vet(self.rows, self.name, outcome, y)
    }

    pub fn apply(&self, x: MatRef<'_, T>) -> Result<Matrix<T>> {
        let mut y = Matrix::zeros(x.rows(), x.columns());
        self.apply_into(x, y.view_mut())?;
        Ok(y)
    }

    /// The operator as the user gave it, times x.
    pub fn apply_as_given(&self, x: MatRef<'_, T>) -> Result<Matrix<T>> {
        let mut y = Matrix::zeros(x.rows(), x.columns());
        match self.orientation {
            Orientation::Plain => self.apply_into(x, y.view_mut())?,
            Orientation::Transposed => self.apply_reversed_into(x, y.view_mut())?,
        }
        Ok(y)
    }

    /// y = the transpose of the oriented operator times x.
    pub fn apply_reversed_into(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        let outcome = match (self.orientation, &self.entries) {
            _ if self.symmetric => return self.apply_into(x, y),
            (Orientation::Transposed, Some(stored)) => return stored.apply(x, y),
            (Orientation::Plain, Some(stored)) => return stored.apply_transpose(x, y),
            (Orientation::Transposed, None) => self.call(Orientation::Plain, x, y.view_mut()),
            (Orientation::Plain, None) => self.call(Orientation::Transposed, x, y.view_mut()),
        };
        vet(self.rows, self.name, outcome, y)
    }

    fn call(&self, orientation: Orientation, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        match orientation {
            _ if x.columns() == 0 => Ok(()),
            Orientation::Plain => self.given.apply(x, y).map_err(Error::users),
            Orientation::Transposed => self.given.apply_transpose(x, y).map_err(Error::users),
        }
    }

    /// Whether yᵀ(self x) = xᵀ(other y) for random x and y.
    pub fn is_adjoint_of(&self, other: &Self) -> Result<bool> {
        let (x, y) = (self.rows.noise(self.size(), 1, 1), self.rows.noise(self.size(), 1, 2));
        let (ax, by) = (self.apply(x.view())?, other.apply(y.view())?);
        let gap =
            self.rows.total(dot(y.as_slice(), ax.as_slice()) - dot(x.as_slice(), by.as_slice()))?;
        // Each inner product of random vectors is of the size of ‖A x‖, not of ‖A x‖ ‖y‖.
        let size = self.rows.norm(ax.as_slice())? + self.rows.norm(by.as_slice())?;
        Ok(gap.abs() <= T::EPSILON.powf(PRODUCT_SLACK).max(self.slack()) * size)
    }
}

pub(crate) fn check_stored<T: Scalar>(
    name: &str,
    given: usize,
    entries: Option<&SparseMatrix<T>>,
    size: usize,
) -> Result<()> {
    let (rows, columns) =
        entries.map_or((given, given), |stored| (stored.rows(), stored.columns()));
    if rows != columns {
        return Err(not_square(name, rows, columns));
    }
    if rows != size {
        return Err(Error::invalid(format!(
            "{name} is {rows} × {columns} but A is {size} × {size}; both need a row and a column for each state"
        )));
    }
    match entries
        .and_then(|stored| stored.first_non_finite().map(|(i, j)| (i, j, stored.get(i, j))))
    {
        Some((i, j, value)) => Err(non_finite_entry(name, i, j, value.wide())),
        None => Ok(()),
    }
}

pub(super) fn not_square(name: &str, rows: usize, columns: usize) -> Error {
    Error::invalid(format!("{name} is {rows} × {columns}, but must be square"))
}
