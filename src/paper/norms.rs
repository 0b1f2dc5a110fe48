//! Estimates of the norms that the a priori bounds need, from products alone.

use super::algorithm::with_equation;
use super::{Algorithm, Bounds};
use crate::linalg::rows::noise;
use crate::linalg::{Dense, DenseKernels, MatMut, MatRef, Matrix, Scalar};
use crate::pencil::Coefficient;
use crate::{Equation, Error, FnOperator, Result};

/// The Lanczos steps for one eigenvalue, and the share of the spectrum's width that is added to it.
/// A Chebyshev polynomial of this degree magnifies what lies a margin above the rest by 2e8, which
/// lifts the share n^(−1/2) of a random start for any n that fits in memory.
const STEPS: usize = 100;
const MARGIN: f64 = 0.01;

impl Bounds {
    /// The bounds for `equation`, which must have no mass matrix, from 100 Lanczos steps each on AᵀA,
    /// on A + Aᵀ, and on S if that is an operator. They take products with A and Aᵀ only.
    ///
    /// These norms are estimates. Lanczos approaches the largest eigenvalue from below, so 1% of the
    /// width of the spectrum is added to it, unless the steps exhaust the space. That suffices except
    /// for a random start that all but misses the eigenvector, so the bounds are then very likely,
    /// but not proven.
    pub fn estimate<B: DenseKernels>(equation: &Equation<'_, B::Scalar>) -> Result<Self> {
        estimate::<B>(equation)
    }
}

fn estimate<B: DenseKernels>(equation: &Equation<'_, B::Scalar>) -> Result<Bounds> {
    if equation.system.mass.is_some() {
        return Err(Error::invalid(
            "the bounds are for an equation without a mass matrix; divide it out with `StandardForm`",
        ));
    }
    let dense = Dense::of::<B>();
    with_equation(dense, equation, |explicit, _| {
        let (rows, n) = (explicit.pencil.rows(), equation.system.size());
        let a = &Coefficient::new("A", equation.system.a, n, equation.orientation, rows)?;
        let norm = operator_norm::<_, B>(a)?;
        let half = B::Scalar::of(0.5);
        let rate = largest_eigenvalue::<_, B>(n, |x, mut y| {
            a.apply_reversed_into(x, y.view_mut())?;
            let forward = a.apply(x)?;
            let pairs = y.column_mut(0).iter_mut().zip(forward.as_slice());
            pairs.for_each(|(y, &forward)| *y = half * *y + half * forward);
            Ok(())
        })?;
        let squared = |factor| dense.spectral_norm(&dense.qr(factor).1).map(|norm| norm * norm);
        let quadratic = match equation.quadratic {
            Some(s) => largest_eigenvalue::<_, B>(n, |x, y| s.apply(x, y))?.max(0.0),
            None => squared(&equation.input)?,
        };
        // A + Aᵀ carries the rounding of A, however small it is itself.
        Ok(Bounds::new(norm, norm.min(rate + rounding::<B::Scalar>() * norm))
            .initial_norm(squared(&equation.initial)?)
            .source_norm(squared(&equation.source)?)
            .quadratic_norm(quadratic))
    })
}

fn rounding<T: Scalar>() -> f64 {
    STEPS as f64 * T::EPSILON
}

/// By how much an operator stretched `probe`, as a number that can be divided by.
fn typical_size<T: Scalar>(image: &Matrix<T>, probe: &Matrix<T>) -> f64 {
    (image.norm() / probe.norm()).max(T::min_positive_value().wide())
}

fn operator_norm<T: Scalar, B: DenseKernels<Scalar = T>>(a: &Coefficient<'_, T>) -> Result<f64> {
    // Dividing by a typical size keeps AᵀA in range.
    let probe = noise::<T>(a.size(), 1, 8);
    let size = typical_size(&a.apply(probe.view())?, &probe);
    let shrink = T::of(size.recip());
    let square = largest_eigenvalue::<T, B>(a.size(), |x, mut y| {
        a.apply_reversed_into(a.apply(x)?.scaled(shrink).view(), y.view_mut())?;
        y.column_mut(0).iter_mut().for_each(|y| *y *= shrink);
        Ok(())
    })?;
    Ok(size * square.max(0.0).sqrt())
}

/// The largest eigenvalue of a symmetric `product` with one column, with the margin added.
fn largest_eigenvalue<T: Scalar, B: DenseKernels<Scalar = T>>(
    n: usize,
    product: impl Fn(MatRef<'_, T>, MatMut<'_, T>) -> Result<()>,
) -> Result<f64> {
    // The Arnoldi process squares lengths, so the operator is brought to a size near 1.
    let (start, mut image) = (noise::<T>(n, 1, 7), Matrix::zeros(n, 1));
    product(start.view(), image.view_mut())?;
    let size = typical_size(&image, &start);
    // Symmetry is not declared: the check of that claim fails where the product is all rounding.
    let operator = FnOperator::fallible(n, |x, y| {
        product(MatRef::new(x, n, 1), MatMut::new(y, n, 1))?;
        y.iter_mut().for_each(|y| *y /= T::of(size));
        Ok(())
    });
    let arnoldi = Algorithm::<B>::new(STEPS).arnoldi(&operator, &start)?;
    let mut projected: Matrix<T> = arnoldi.projected().clone();
    projected.symmetrize();
    let ritz = arnoldi.dense.symmetric_eigenvalues(&projected)?;
    let (top, bottom) = (ritz[0], ritz[ritz.len() - 1]);
    let margin = if arnoldi.next_block().columns() == 0 { 0.0 } else { MARGIN * (top - bottom) };
    Ok(size * (top + margin + rounding::<T>() * top.abs().max(bottom.abs())))
}
