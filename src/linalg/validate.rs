//! Refusals of numbers that come from the user: thin matrices, and the results of their routines.

use super::{MatMut, Matrix, Rows, Scalar};
use crate::{Error, ErrorKind, Result};

/// Which side of a thin matrix runs over the states.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Tall,
    Wide,
}

/// Refuses a thin matrix whose long side is not `n`, or that holds NaN or infinity.
pub(crate) fn check_thin<T: Scalar>(
    name: &str,
    matrix: &Matrix<T>,
    shape: Shape,
    n: usize,
) -> Result<()> {
    let (long, short, side) = match shape {
        Shape::Tall => (matrix.rows(), matrix.columns(), "row"),
        Shape::Wide => (matrix.columns(), matrix.rows(), "column"),
    };
    if long != n {
        let plural = if long == 1 { "" } else { "s" };
        let hint = if short == n { ", so its transpose would fit" } else { "" };
        return Err(Error::invalid(format!(
            "{name} has {long} {side}{plural} but A is {n} × {n}; {name} needs one {side} for each state{hint}"
        )));
    }
    matrix
        .first_non_finite()
        .map_or(Ok(()), |(i, j)| Err(non_finite_entry(name, i, j, matrix[(i, j)].wide())))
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
