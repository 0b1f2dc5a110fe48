//! Shapes and checks of weight and covariance matrices.

use crate::linalg::matrix::norm;
use crate::linalg::validate::non_finite_entry;
use crate::linalg::{Dense, Matrix, Rows, Scalar, SparseMatrix};
use crate::riccati::Equation;
use crate::{Error, ErrorKind, Result};

/// The most rows of a weight given in full. Factoring it costs their cube.
const MAX_ORDER: usize = 5000;

/// A squared pivot within so many ε of its diagonal entry is all rounding. Guards accuracy.
const LOST_PIVOT: f64 = 100.0;

/// How far rounding may have moved a weight from symmetry, or an eigenvalue below zero, without a
/// word being said of it.
pub(super) fn slack<T: Scalar>() -> f64 {
    T::EPSILON.sqrt()
}

/// Refuses a matrix of another shape than (`rows`, `columns`), or with NaN or infinity. `need` says
/// what its sides run over.
pub(super) fn check_shape<T: Scalar>(
    name: &str,
    matrix: &Matrix<T>,
    shape: (usize, usize),
    need: &str,
) -> Result<()> {
    check_sides(name, (matrix.rows(), matrix.columns()), shape, need)?;
    matrix
        .first_non_finite()
        .map_or(Ok(()), |(i, j)| Err(non_finite_entry(name, i, j, matrix[(i, j)].wide())))
}

fn check_sides(
    name: &str,
    given: (usize, usize),
    (rows, columns): (usize, usize),
    need: &str,
) -> Result<()> {
    if given != (rows, columns) {
        let hint = if given == (columns, rows) { ", so its transpose would fit" } else { "" };
        return Err(Error::invalid(format!(
            "{name} is {} × {} but must be {rows} × {columns}; it needs {need}{hint}",
            given.0, given.1
        )));
    }
    Ok(())
}

/// The symmetric part of a weight with a row and a column for each of `order` `things`.
pub(super) fn symmetric<T: Scalar>(
    name: &str,
    weight: &Matrix<T>,
    order: usize,
    thing: &str,
) -> Result<Matrix<T>> {
    check_order(name, order)?;
    check_symmetric(name, &weight.into(), order, thing)?;
    let mut mean = weight.clone();
    mean.symmetrize();
    Ok(mean)
}

/// Refuses a weight unless it is finite and symmetric, with a side for each of `order` `things`.
pub(super) fn check_symmetric<T: Scalar>(
    name: &str,
    weight: &SparseMatrix<T>,
    order: usize,
    thing: &str,
) -> Result<()> {
    let need = format!("a row and a column for each {thing}");
    check_sides(name, (weight.rows(), weight.columns()), (order, order), &need)?;
    if let Some((i, j)) = weight.first_non_finite() {
        return Err(non_finite_entry(name, i, j, weight.get(i, j).wide()));
    }
    let size = weight.triplets().fold(0.0, |size: f64, it| size.max(it.2.abs().wide()));
    let gap =
        |&(i, j, value): &(usize, usize, T)| (value.wide() - weight.get(j, i).wide()).abs() / 2.0;
    match weight.triplets().max_by(|a, b| gap(a).total_cmp(&gap(b))) {
        Some(worst @ (i, j, value)) if gap(&worst) > slack::<T>() * size => {
            let (across, i, j) = (weight.get(j, i), i + 1, j + 1);
            Err(Error::invalid(format!(
                "{name} is not symmetric: entry ({i}, {j}) is {value} but entry ({j}, {i}) is {across}"
            )))
        }
        _ => Ok(()),
    }
}

/// Refuses a dense weight that is too large to factor.
pub(super) fn check_order(name: &str, order: usize) -> Result<()> {
    if order <= MAX_ORDER {
        return Ok(());
    }
    let message = format!(
        "{name} would have {order} rows that are not zero, and the limit for a weight in full is \
         {MAX_ORDER}; give a factor with few columns"
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// The weight of this `order` that a scalar, or the vector of its diagonal, stands for. Any other
/// matrix stays as it is.
pub(super) fn expanded<T: Scalar>(weight: &SparseMatrix<T>, order: usize) -> SparseMatrix<T> {
    let (rows, columns) = (weight.rows(), weight.columns());
    if rows.min(columns) != 1 || ![1, order].contains(&rows.max(columns)) {
        return weight.clone();
    }
    let entry = |i: usize| (i as u32, i as u32, weight.get(i.min(rows - 1), i.min(columns - 1)));
    SparseMatrix::assemble(order, order, || (0..order).map(entry))
}

/// The same for a weight that is used densely, unless that is too large.
pub(super) fn expanded_densely<T: Scalar>(weight: Matrix<T>, order: usize) -> Matrix<T> {
    match order <= MAX_ORDER && weight.rows().min(weight.columns()) == 1 {
        true => expanded(&(&weight).into(), order).to_dense(),
        false => weight,
    }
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

/// The relative error that rounding gives U Uᵀ, where U is the `root` of the inverse of a `weight`, or of a
/// larger one. It grows as the weight's rows become dependent, whatever their units.
pub(super) fn inverse_error<T: Scalar>(weight: Option<&Matrix<T>>, root: &Matrix<T>) -> f64 {
    let (Some(weight), rows) = (weight, root.transpose()) else { return 0.0 };
    let magnification =
        |i: usize| (weight[(i, i)].wide().abs().sqrt() * norm(rows.column(i))).powi(2);
    T::EPSILON * ((0..weight.rows()).map(magnification).fold(1.0, f64::max) - 1.0)
}
