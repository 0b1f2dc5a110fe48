//! Square linear maps, stored or matrix-free.

use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use super::{MatMut, MatRef, Matrix, Scalar, SparseMatrix};
use crate::{Error, Result};

/// A square matrix, known by its products with blocks.
///
/// Always describe the matrix of the model itself. Where a problem needs the transpose, as
/// [`Lqr`](crate::Lqr) does, the solver calls [`apply_transpose`](Self::apply_transpose).
/// [`FnOperator`] makes an operator from a closure. A reference, `Box`, `Rc` or `Arc` of an operator
/// is one too.
pub trait LinearOperator<T: Scalar = f64> {
    /// The number of rows; where rows are spread over ranks, those of this rank.
    fn size(&self) -> usize;

    /// y = A x, for blocks with `size()` rows. Every entry of `y` must be written.
    fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()>;

    /// y = Aᵀ x. The default serves symmetric operators, and refuses for others.
    fn apply_transpose(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        if self.is_symmetric() { self.apply(x, y) } else { Err(no_transpose()) }
    }

    /// Whether A = Aᵀ up to rounding. The solver tests the claim before it relies on it.
    fn is_symmetric(&self) -> bool {
        false
    }

    /// The stored entries, if there are any. The solver then factorises them, and takes its
    /// products from them too.
    fn entries(&self) -> Option<SparseMatrix<T>> {
        None
    }
}

macro_rules! through_pointer {
    ($($Pointer:ty),*) => {$(
        impl<T: Scalar, O: LinearOperator<T> + ?Sized> LinearOperator<T> for $Pointer {
            fn size(&self) -> usize {
                O::size(self)
            }

            fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
                O::apply(self, x, y)
            }

            fn apply_transpose(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
                O::apply_transpose(self, x, y)
            }

            fn is_symmetric(&self) -> bool {
                O::is_symmetric(self)
            }

            fn entries(&self) -> Option<SparseMatrix<T>> {
                O::entries(self)
            }
        }
    )*};
}

through_pointer!(&O, Box<O>, Rc<O>, Arc<O>);

impl<T: Scalar> fmt::Debug for dyn LinearOperator<T> + '_ {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LinearOperator").field("size", &self.size()).finish_non_exhaustive()
    }
}

pub(crate) fn no_transpose() -> Error {
    Error::invalid(
        "this problem needs products with the operator's transpose; declare the operator \
         symmetric, or give its transpose (`with_transpose` or `apply_transpose`)",
    )
}

/// Refuses a stored matrix that is not square, or blocks that do not fit it.
pub(crate) fn check_product<T: Scalar>(
    (rows, columns): (usize, usize),
    x: &MatRef<'_, T>,
    y: &MatMut<'_, T>,
) -> Result<()> {
    if rows != columns {
        return Err(Error::invalid(format!(
            "an operator must be square, but is {rows} × {columns}"
        )));
    }
    if (x.rows(), y.rows(), x.columns()) != (rows, rows, y.columns()) {
        return Err(Error::invalid(format!(
            "an operator of size {rows} cannot map a {} × {} block to a {} × {} one",
            x.rows(),
            x.columns(),
            y.rows(),
            y.columns()
        )));
    }
    Ok(())
}

type Product<'a, T> = Box<dyn Fn(&[T], &mut [T]) -> Result<()> + 'a>;

/// An operator from a closure that writes y = A x for one vector.
///
/// ```
/// use krylov_dre::FnOperator;
///
/// let n = 100;
/// let laplacian = FnOperator::new(n, |x: &[f64], y: &mut [f64]| {
///     for i in 0..n {
///         let left = if i > 0 { x[i - 1] } else { 0.0 };
///         let right = if i + 1 < n { x[i + 1] } else { 0.0 };
///         y[i] = left - 2.0 * x[i] + right;
///     }
/// })
/// .symmetric();
/// ```
pub struct FnOperator<'a, T = f64> {
    size: usize,
    product: Product<'a, T>,
    transpose: Option<Product<'a, T>>,
    symmetric: bool,
}

impl<T> fmt::Debug for FnOperator<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FnOperator")
            .field("size", &self.size)
            .field("symmetric", &self.symmetric)
            .finish_non_exhaustive()
    }
}

fn infallible<T>(product: impl Fn(&[T], &mut [T])) -> impl Fn(&[T], &mut [T]) -> Result<()> {
    move |x, y| {
        product(x, y);
        Ok(())
    }
}

impl<'a, T: Scalar> FnOperator<'a, T> {
    /// The operator of this size for which `product(x, y)` writes y = A x; y starts as zeros.
    pub fn new(size: usize, product: impl Fn(&[T], &mut [T]) + 'a) -> Self {
        Self::fallible(size, infallible(product))
    }

    /// Like [`new`](Self::new), for a product that can fail; see [`Error::operator`].
    pub fn fallible(size: usize, product: impl Fn(&[T], &mut [T]) -> Result<()> + 'a) -> Self {
        Self { size, product: Box::new(product), transpose: None, symmetric: false }
    }

    /// Declares that A = Aᵀ.
    #[must_use]
    pub fn symmetric(mut self) -> Self {
        self.symmetric = true;
        self
    }

    /// Gives the product y = Aᵀ x.
    #[must_use]
    pub fn with_transpose(self, product: impl Fn(&[T], &mut [T]) + 'a) -> Self {
        self.with_fallible_transpose(infallible(product))
    }

    /// Gives a product y = Aᵀ x that can fail.
    #[must_use]
    pub fn with_fallible_transpose(
        mut self,
        product: impl Fn(&[T], &mut [T]) -> Result<()> + 'a,
    ) -> Self {
        self.transpose = Some(Box::new(product));
        self
    }

    fn each_column(
        &self,
        product: &Product<'a, T>,
        x: MatRef<'_, T>,
        mut y: MatMut<'_, T>,
    ) -> Result<()> {
        check_product((self.size, self.size), &x, &y)?;
        y.fill(T::zero());
        // Every column is visited even after a failure: the closure may talk to other ranks, which
        // would wait for ever.
        let mut outcome = Ok(());
        for j in 0..x.columns() {
            outcome = outcome.and(product(x.column(j), y.column_mut(j)));
        }
        outcome
    }
}

impl<T: Scalar> LinearOperator<T> for FnOperator<'_, T> {
    fn size(&self) -> usize {
        self.size
    }

    fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.each_column(&self.product, x, y)
    }

    fn apply_transpose(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        match &self.transpose {
            Some(transpose) => self.each_column(transpose, x, y),
            None if self.symmetric => self.apply(x, y),
            None => Err(no_transpose()),
        }
    }

    fn is_symmetric(&self) -> bool {
        self.symmetric
    }
}

impl<T: Scalar> LinearOperator<T> for SparseMatrix<T> {
    fn size(&self) -> usize {
        self.rows()
    }

    fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        check_product((self.rows(), self.columns()), &x, &y)?;
        self.multiply(x, y);
        Ok(())
    }

    fn apply_transpose(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        check_product((self.rows(), self.columns()), &x, &y)?;
        self.multiply_transposed(x, y);
        Ok(())
    }

    fn is_symmetric(&self) -> bool {
        self.equals_transpose()
    }

    fn entries(&self) -> Option<SparseMatrix<T>> {
        Some(self.clone())
    }
}

impl<T: Scalar> LinearOperator<T> for Matrix<T> {
    fn size(&self) -> usize {
        self.rows()
    }

    fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        SparseMatrix::from(self).apply(x, y)
    }

    fn apply_transpose(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        SparseMatrix::from(self).apply_transpose(x, y)
    }

    fn is_symmetric(&self) -> bool {
        SparseMatrix::from(self).is_symmetric()
    }

    fn entries(&self) -> Option<SparseMatrix<T>> {
        Some(self.into())
    }
}
