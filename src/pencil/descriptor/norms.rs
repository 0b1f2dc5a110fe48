//! The inner products for a singular E. None weighs a state that E does not see, since on the finite
//! eigenspace the others determine it.

use crate::Result;
use crate::linalg::{LinearOperator, Scalar, SparseMatrix};
use crate::pencil::balance::Balance;
use crate::pencil::heavy_rows::HeavyRows;
use crate::pencil::shifted_solves::ShiftedSolves;
use crate::pencil::{InnerProduct, Lift, PencilOptions, rates};

/// The inner product of E if that is positive semidefinite and has no [heavy rows](HeavyRows). Otherwise
/// it is a diagonal one, in which the states weigh as they do in the result.
pub(super) fn natural<T: Scalar>(
    ShiftedSolves { dense, a, mass, .. }: ShiftedSolves<'_, T>,
    e: &SparseMatrix<T>,
    PencilOptions { lift, data, .. }: PencilOptions<'_, T>,
) -> Result<InnerProduct<T>> {
    let heavy =
        mass.filter(|_| e.is_symmetric()).map(|mass| HeavyRows::find(a, mass, data)).transpose()?;
    if matches!(heavy, Some(None)) && rates::is_semidefinite(&dense, e)? {
        return Ok(InnerProduct::Mass);
    }
    let sizes = e.column_sums(|_| 1.0).into_iter();
    Ok(diagonal(
        sizes.map(|size| if lift == Lift::Mass { size } else { f64::from(size > 0.0) }).collect(),
    ))
}

/// The diagonal inner product that does not depend on the units which these `scales` undo. For a
/// symmetric pencil it is about that of the lumped E.
pub(super) fn equilibrated<T: Scalar>(
    e: &SparseMatrix<T>,
    [rows, columns]: [&[f64]; 2],
) -> InnerProduct<T> {
    let sums = e.column_sums(|i| rows[i]).into_iter();
    diagonal(sums.zip(columns).map(|(sum, scale)| (sum / scale).sqrt()).collect())
}

/// The inner product with these `roots`, times a factor that keeps their squares in range.
fn diagonal<T: Scalar>(roots: Vec<f64>) -> InnerProduct<T> {
    let weighed = || roots.iter().copied().filter(|&root| root > 0.0);
    let middle = weighed().fold(0.0, f64::max).sqrt() * weighed().fold(f64::MAX, f64::min).sqrt();
    InnerProduct::Balanced(Balance::new(roots.iter().map(|root| root / middle), 0.0))
}
