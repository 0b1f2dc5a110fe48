//! Checks and factors of weight and covariance matrices.

use crate::linalg::validate::non_finite_entry;
use crate::linalg::{Dense, Matrix, Rows, Scalar};
use crate::riccati::Equation;
use crate::{Error, ErrorKind, Result};

/// The most rows of a weight given in full. Factoring it costs their cube.
const MAX_ORDER: usize = 5000;

/// A weight within so many ε of the terms that it is the difference of is zero. Saves columns.
const CANCELLED: f64 = 16.0;

/// A squared pivot within so many ε of its diagonal entry is all rounding. Guards accuracy.
const LOST_PIVOT: f64 = 100.0;

/// How far rounding may have moved a weight from symmetry, or an eigenvalue below zero, relative to
/// its largest entry. Weights are often printed with fewer digits than they have.
pub(super) fn slack<T: Scalar>() -> f64 {
    T::EPSILON.sqrt()
}

/// Refuses a matrix of another shape than (`rows`, `columns`), or with NaN or infinity. `need` says
/// what its sides run over.
pub(super) fn check_shape<T: Scalar>(
    name: &str,
    matrix: &Matrix<T>,
    (rows, columns): (usize, usize),
    need: &str,
) -> Result<()> {
    let given = (matrix.rows(), matrix.columns());
    if given != (rows, columns) {
        let hint = if given == (columns, rows) { ", so its transpose would fit" } else { "" };
        return Err(Error::invalid(format!(
            "{name} is {} × {} but must be {rows} × {columns}; it needs {need}{hint}",
            given.0, given.1
        )));
    }
    matrix
        .first_non_finite()
        .map_or(Ok(()), |(i, j)| Err(non_finite_entry(name, i, j, matrix[(i, j)].wide())))
}

/// The symmetric part of a weight with a row and a column for each of `order` `things`.
pub(super) fn symmetric<T: Scalar>(
    name: &str,
    weight: &Matrix<T>,
    order: usize,
    thing: &str,
) -> Result<Matrix<T>> {
    check_shape(name, weight, (order, order), &format!("a row and a column for each {thing}"))?;
    check_order(name, order)?;
    let mut mean = weight.clone();
    mean.symmetrize();
    let gap = weight.minus(&mean);
    let (worst, size) = (gap.max_abs(), weight.max_abs());
    if worst > slack::<T>() * size {
        let at = gap.as_slice().iter().position(|x| x.abs().wide() == worst).unwrap_or(0);
        let (i, j) = (at % order, at / order);
        return Err(Error::invalid(format!(
            "{name} is not symmetric: entry ({}, {}) is {} but entry ({}, {}) is {}",
            i + 1,
            j + 1,
            weight[(i, j)],
            j + 1,
            i + 1,
            weight[(j, i)]
        )));
    }
    Ok(mean)
}

/// Refuses a dense weight that is too large to factor.
pub(super) fn check_order(name: &str, order: usize) -> Result<()> {
    if order <= MAX_ORDER {
        return Ok(());
    }
    let message = format!(
        "{name} would be {order} × {order}, and the limit for a weight in full is {MAX_ORDER} a side"
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// F with F Fᵀ = `weight`, which must be positive semidefinite up to rounding at the size `scale`.
pub(super) fn factor<T: Scalar>(
    dense: &Dense<T>,
    name: &str,
    weight: &Matrix<T>,
    scale: f64,
) -> Result<Matrix<T>> {
    let size = weight.max_abs();
    if size <= CANCELLED * T::EPSILON * scale {
        return Ok(Matrix::zeros(weight.rows(), 0));
    }
    dense.semidefinite_factor(weight, slack::<T>() * (scale / size).max(1.0))?.ok_or_else(|| {
        Error::invalid(format!(
            "{name} has a negative eigenvalue; it must be positive semidefinite"
        ))
    })
}

/// The factor of a semidefinite weight given in full.
pub(super) fn full_factor<T: Scalar>(
    dense: &Dense<T>,
    name: &str,
    weight: &Matrix<T>,
    order: usize,
    thing: &str,
) -> Result<Matrix<T>> {
    let weight = symmetric(name, weight, order, thing)?;
    factor(dense, name, &weight, weight.max_abs())
}

/// An equation whose source is yet to be multiplied by the factor of a weight, if there is one.
pub(super) type Draft<'a, T> = (Equation<'a, T>, Option<Matrix<T>>);

/// The finished equation, or the refusal of any rank. A factor is unique only up to a rotation, so
/// all ranks take the same one.
pub(super) fn finish<'a, T: Scalar>(
    dense: &Dense<T>,
    rows: &Rows<'_>,
    draft: Result<Draft<'a, T>>,
) -> Result<Equation<'a, T>> {
    let (mut equation, factor) = rows.settle(draft)?;
    if !rows.same([factor.as_ref().map_or(-1.0, |factor| factor.rows() as f64)])? {
        return Err(Error::invalid("the ranks disagree on the feedthrough or the process noise"));
    }
    if let Some(factor) = factor {
        equation.source = dense.mul(&equation.source, &rows.agree_on(Ok(factor))?);
    }
    Ok(equation)
}

/// U with U Uᵀ = `weight`⁻¹, for a weight that must be positive definite.
pub(super) fn inverse_factor<T: Scalar>(
    dense: &Dense<T>,
    name: &str,
    weight: Matrix<T>,
    meaning: &str,
) -> Result<Matrix<T>> {
    let refusal = || Error::invalid(format!("{name} is not positive definite; {meaning}"));
    let lower = dense.cholesky(weight.clone()).map_err(|_| refusal())?;
    // A pivot that is all rounding means a singular weight, though it happened to come out positive.
    let lost =
        |i: usize| lower[(i, i)].wide().powi(2) <= LOST_PIVOT * T::EPSILON * weight[(i, i)].wide();
    if (0..weight.rows()).any(lost) {
        return Err(refusal());
    }
    Ok(dense.lower_solve(&lower, Matrix::identity(weight.rows()))?.transpose())
}
