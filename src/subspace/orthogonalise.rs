//! Block Gram–Schmidt with deflation, in which every sum over rows is a matrix product.

use crate::Result;
use crate::linalg::dense::overflow;
use crate::linalg::matrix::dot;
use crate::linalg::tall::scale_columns;
use crate::linalg::{MatRef, Matrix, Scalar};
use crate::pencil::Pencil;

/// Each round resolves about six digits of near dependence, and one more confirms the result.
/// Guards accuracy.
const MAX_ROUNDS: usize = 7;

/// The rounding of a projection, in units of ε. What is smaller is no direction. Guards accuracy.
const DEFLATION: f64 = 20.0;

/// A round that removes at most this share of each squared norm needs no second Gram matrix. Saves time.
const LITTLE_REMOVED: f64 = 0.5;

/// A column that keeps this share of its squared norm is orthogonal to working precision, as in the
/// rule of Daniel, Gragg, Kaufman and Stewart. Guards accuracy.
const CLEAN: f64 = 0.25;

/// A pivot below ε to this power, beside its column's squared norm, is mostly rounding. Guards accuracy.
const HIDDEN_PIVOT: f64 = 0.7;

/// Columns within this power of the scalar's range are not rescaled. Saves time.
const SAFE_RANGE: f64 = 0.1;

/// A direction is dropped when less than this share of it is new.
pub(crate) fn deflation_threshold<T: Scalar>() -> f64 {
    DEFLATION * T::EPSILON
}

/// Makes `block` orthonormal and orthogonal to `basis` in the pencil's inner product, and drops
/// the columns that add nothing. Order is kept: the first j results span the first j columns.
pub(crate) fn orthonormalise<T: Scalar>(
    pencil: &dyn Pencil<T>,
    basis: MatRef<'_, T>,
    block: &mut Matrix<T>,
) -> Result<()> {
    normalise(pencil, block)?;
    let (dense, k) = (pencil.dense(), basis.columns());
    // The share of each original column that a unit of the present one stands for.
    let mut shares = Vec::new();
    for round in 0..MAX_ROUNDS {
        let width = block.columns();
        if width == 0 {
            break;
        }
        // Cancellation magnifies what rounding has moved off the admissible states, so each round returns.
        pencil.constrain(block.view_mut())?;
        let sums = inner(pencil, &[basis, block.view()], block)?;
        let overlap = sums.block(0..k, 0..width).to_matrix();
        let mut gram = sums.block(k..k + width, 0..width).to_matrix();
        let before: Vec<f64> = (0..width).map(|j| gram[(j, j)]).collect();
        if round == 0 {
            shares = before
                .iter()
                .map(|&square| if square > 0.0 { square.sqrt().recip() } else { 0.0 })
                .collect();
        }
        dense.tall_subtract(block.view_mut(), basis, &overlap.cast());
        let removed = |i: usize, j: usize| dot(overlap.column(i), overlap.column(j));
        if (0..width).all(|j| removed(j, j) <= LITTLE_REMOVED * before[j]) {
            // Little was removed, so Pythagoras gives the new Gram matrix without cancellation.
            gram = Matrix::from_fn(width, width, |i, j| gram[(i, j)] - removed(i, j));
        } else {
            gram = inner(pencil, &[block.view()], block)?;
        }
        let (transform, settled) =
            triangular_transform::<T>(&gram, &before, &mut shares, round + 1 == MAX_ROUNDS);
        dense.tall_transform(block, &transform.cast());
        if settled {
            break;
        }
    }
    Ok(())
}

/// `left`ᵀ M `block`
pub(crate) fn inner<T: Scalar>(
    pencil: &dyn Pencil<T>,
    left: &[MatRef<'_, T>],
    block: &Matrix<T>,
) -> Result<Matrix<f64>> {
    let weighted = pencil.weigh(block.view())?;
    let sums =
        pencil.rows().inner(pencil.dense(), left, weighted.as_ref().unwrap_or(block).view())?;
    weighted.into_iter().for_each(|used| pencil.workspace().recycle(used));
    if sums.is_finite() { Ok(sums) } else { Err(overflow::<T>()) }
}

/// Scales each column by a power of two, so that its squares stay in range.
fn normalise<T: Scalar>(pencil: &dyn Pencil<T>, block: &mut Matrix<T>) -> Result<()> {
    let mut sizes = block.view().column_maxima();
    pencil.rows().sum(&mut sizes)?;
    if sizes.iter().any(|size| !size.is_finite()) {
        return Err(overflow::<T>());
    }
    let safe = T::max_value().wide().powf(SAFE_RANGE);
    if sizes.iter().all(|&size| (safe.recip()..safe).contains(&size)) {
        return Ok(());
    }
    let least = T::min_positive_value().wide();
    let factors: Vec<T> =
        sizes.iter().map(|size| T::of((-size.max(least).log2().floor()).exp2())).collect();
    scale_columns(block, &factors);
    Ok(())
}

/// R⁻¹ for the Cholesky factor R of `gram`, without the columns that deflate, and whether the block
/// is orthonormal after it. `before` holds the columns' squared norms at the start of the round.
///
/// A pivot that rounding hides is replaced by its bound, which magnifies the column for the next
/// round. The arithmetic is plain, so every rank reaches the same decisions.
fn triangular_transform<T: Scalar>(
    gram: &Matrix<f64>,
    before: &[f64],
    shares: &mut Vec<f64>,
    last: bool,
) -> (Matrix<f64>, bool) {
    let width = gram.rows();
    let mut transform = Matrix::zeros(width, 0);
    // The columns of the transform whose results are reliable enough to project on, times `gram`.
    let mut reliable: Vec<(usize, Vec<f64>)> = Vec::new();
    let (mut kept_shares, mut settled) = (Vec::new(), true);
    for j in 0..width {
        let (mut column, mut pivot) = (vec![0.0; width], gram[(j, j)]);
        column[j] = 1.0;
        for (index, weighted) in reliable.iter().filter(|(_, weighted)| weighted[j] != 0.0) {
            pivot -= weighted[j] * weighted[j];
            // That result now stands for a part of this column too, and may not be dropped more lightly.
            kept_shares[*index] = f64::max(kept_shares[*index], shares[j] * weighted[j].abs());
            column
                .iter_mut()
                .zip(transform.column(*index))
                .for_each(|(x, y)| *x -= weighted[j] * y);
        }
        let hidden = T::EPSILON.powf(HIDDEN_PIVOT) * gram[(j, j)];
        let (resolved, root) = (pivot > hidden, pivot.max(hidden).sqrt());
        let clean = pivot >= CLEAN * before[j];
        if root.is_nan() || shares[j] * root <= deflation_threshold::<T>() || (last && !clean) {
            continue;
        }
        settled &= clean;
        kept_shares.push(shares[j] * root);
        column.iter_mut().for_each(|x| *x /= root);
        if resolved {
            // Only later columns read this, and unit vectors at full size leave `column` nearly empty.
            let used = column.iter().position(|&x| x != 0.0).unwrap_or(j)..j + 1;
            let entry = |i| {
                if i > j { dot(&gram.column(i)[used.clone()], &column[used.clone()]) } else { 0.0 }
            };
            reliable.push((transform.columns(), (0..width).map(entry).collect()));
        }
        transform.append_columns(MatRef::new(&column, width, 1));
    }
    *shares = kept_shares;
    (transform, settled)
}
