//! A user's operator as the solver applies it: checked, turned the right way, and named in errors.

use std::cell::OnceCell;

use super::matrix::dot;
use super::{
    Dense, LinearOperator, MatMut, MatRef, Matrix, Orientation, Prepared, Rows, Scalar,
    ShiftedSolve, SparseMatrix,
};
use crate::{Error, ErrorKind, Result};

pub(crate) struct Coefficient<'a, T: Scalar> {
    name: &'static str,
    given: &'a dyn LinearOperator<T>,
    orientation: Orientation,
    rows: &'a Rows<'a>,
    /// The entries as the user gave them.
    pub entries: Option<SparseMatrix<T>>,
    /// The entries in the orientation that is applied.
    pub oriented: Option<SparseMatrix<T>>,
    pub symmetric: bool,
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
        let coefficient = Self {
            name,
            given,
            orientation,
            rows,
            entries,
            oriented,
            symmetric,
            solver: OnceCell::new(),
        };
        if symmetric
            && !rows.all(coefficient.entries.is_some())?
            && !coefficient.is_adjoint_of(&coefficient)?
        {
            return Err(Error::invalid(format!(
                "{name} is declared symmetric, but xᵀ{name} y differs from yᵀ{name} x; remove the \
                 declaration, and give the transpose"
            )));
        }
        Ok(coefficient)
    }

    pub fn size(&self) -> usize {
        self.given.size()
    }

    /// The factorisation of the oriented operator, if it is stored. Stored entries never couple
    /// ranks, so each rank factorises its own.
    pub fn factorised(&self, dense: &Dense<T>) -> Result<Option<Prepared<'_, T>>> {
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
            Orientation::Plain => self.given.apply(x, y),
            Orientation::Transposed => self.given.apply_transpose(x, y),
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
        Ok(gap.abs() <= T::EPSILON.powf(0.6) * size)
    }
}

pub(super) fn check_stored<T: Scalar>(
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

/// The refusal of a matrix that holds NaN or infinity at (`i`, `j`), counted from 0.
pub(crate) fn non_finite_entry(name: &str, i: usize, j: usize, value: f64) -> Error {
    let (row, column) = (i + 1, j + 1);
    Error::invalid(format!(
        "{name} has {value} in row {row}, column {column} (counted from 1); every entry must be finite"
    ))
}

/// Judges the `outcome` of a user's routine that wrote `y`. After a failure `y` is zero, so that a
/// rank that must carry on does so with harmless numbers.
pub(crate) fn vet<T: Scalar>(
    rows: &Rows<'_>,
    name: &str,
    outcome: Result<()>,
    mut y: MatMut<'_, T>,
) -> Result<()> {
    let outcome = outcome.map_err(|error| error.within(name)).and_then(|()| {
        let view = y.view();
        let Some(j) = view.column_maxima().iter().position(|size| size.is_nan()) else {
            return Ok(());
        };
        let i = view.column(j).iter().position(|x| !x.is_finite()).unwrap_or(0);
        let message = format!("{name} returned {} at index {i} for a finite vector", view[(i, j)]);
        Err(Error::new(ErrorKind::NotFinite, message))
    });
    if outcome.is_err() {
        y.fill(T::zero());
    }
    rows.defer(outcome)
}
