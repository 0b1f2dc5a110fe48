//! Sparse factorisations of s E − A: multifrontal Cholesky and LU on one symbolic analysis.
//!
//! [`ordering`] numbers the states so that little fills in. [`analysis`] groups them into a tree of
//! fronts, which are dense matrices. [`cholesky`] or [`lu`] eliminates the fronts from the leaves
//! up, with the kernels of [`dense`], and leaves a [`factor`] to solve with. A [`Factoriser`] does all this
//! for any weighted sum of matrices.

mod analysis;
mod cholesky;
mod dense;
mod dissection;
mod factor;
mod factoriser;
mod graph;
mod lu;
mod mass;
mod ordering;
mod separator;
mod shifts;
mod tree;

use num_complex::Complex;

pub(crate) use self::dense::Product;
#[cfg(feature = "faer")]
pub(crate) use self::factor::{SINGULAR_GROWTH, check_block, singular};
pub(crate) use self::factoriser::{Factoriser, SharedSolve};
pub(crate) use self::shifts::{Factorisable, Factorisations};
use crate::linalg::{Orientation, Prepared, Scalar, ShiftedSolve, SparseMatrix, compiled_once};
use crate::{Error, Result};

/// Refuses matrices that are not square and of one size, or not finite.
pub(crate) fn check_model<T: Scalar>(
    a: &SparseMatrix<T>,
    mass: Option<&SparseMatrix<T>>,
) -> Result<()> {
    let n = a.rows();
    for (name, matrix) in [("A", a)].into_iter().chain(mass.map(|e| ("E", e))) {
        let (rows, columns) = (matrix.rows(), matrix.columns());
        if (rows, columns) != (n, n) {
            let message = format!("{name} is {rows} × {columns}, but must be {n} × {n}");
            return Err(Error::invalid(message));
        }
        if let Some((i, j)) = matrix.first_non_finite() {
            return Err(Error::invalid(format!("entry ({i}, {j}) of {name} is not finite")));
        }
    }
    Ok(())
}

/// The factorisations, with a backend's dense `product` for their large fronts.
pub(crate) fn factorisations<T: Scalar>(
    a: SparseMatrix<T>,
    mass: Option<SparseMatrix<T>>,
    product: Product<T>,
) -> Result<Box<dyn ShiftedSolve<T>>> {
    type Analyse<T> = fn(
        SparseMatrix<T>,
        Option<SparseMatrix<T>>,
        Product<T>,
    ) -> Result<Box<dyn ShiftedSolve<T>>>;
    compiled_once!(analyse as Analyse<T>)(a, mass, product)
}

fn analyse<T: Scalar>(
    a: SparseMatrix<T>,
    mass: Option<SparseMatrix<T>>,
    product: Product<T>,
) -> Result<Box<dyn ShiftedSolve<T>>> {
    check_model(&a, mass.as_ref())?;
    let e = mass.clone().unwrap_or_else(|| SparseMatrix::identity(a.rows()));
    Ok(Box::new(Factorisations(Shifts { factoriser: Factoriser::new(&[&e, &a], product), mass })))
}

/// The factorisations of s E − A.
struct Shifts<T> {
    factoriser: Factoriser<T>,
    mass: Option<SparseMatrix<T>>,
}

impl<T: Scalar> Factorisable<T> for Shifts<T> {
    fn factoriser(&self) -> &Factoriser<T> {
        &self.factoriser
    }

    fn shifted(&self, shift: Complex<f64>, orientation: Orientation) -> Result<SharedSolve<'_, T>> {
        if !shift.is_finite() {
            return Err(Error::invalid(format!("a shift must be finite, but is {shift}")));
        }
        let solve = self.factoriser.factorise(&[shift, Complex::from(-1.0)], orientation);
        solve.map_err(|error| error.within(format_args!("s E − A at s = {shift:e}")))
    }

    fn mass(&self, orientation: Orientation) -> Result<Option<Prepared<'_, T>>> {
        let factorise = || self.factoriser.real(&[1.0, 0.0].map(Complex::from), orientation);
        self.mass.as_ref().map(|mass| mass::prepare(mass, factorise)).transpose()
    }
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::linalg::parallel;
    use crate::{LinearOperator, Matrix};

    #[test]
    fn factors_are_right_on_any_number_of_threads() {
        let (side, n) = (110, 110 * 110);
        let entries = (0..n).flat_map(|i: usize| {
            let next = [1, side, side + 1].map(|step| (i + step) % n);
            next.into_iter().flat_map(move |j| [(i, j, 1.0), (j, i, 1.0)]).chain([(i, i, -6.0)])
        });
        let a = SparseMatrix::from_triplets(n, n, entries).unwrap();
        let x = Matrix::from_fn(n, 1, |i, _| (i as f64).sin());
        let mut product = Matrix::zeros(n, 1);
        a.apply(x.view(), product.view_mut()).unwrap();
        // The last two are indefinite, and make the LU factorisation delay pivots.
        let shifts = [Complex::from(1.0), Complex::new(-6.0, 0.1), Complex::from(-6.01)];
        for threads in [1, 2, 5] {
            parallel::with_threads(threads, || {
                let solver =
                    <crate::backends::DefaultBackend as crate::DenseKernels>::sparse_solver(
                        a.clone(),
                        None,
                    )
                    .unwrap();
                for (factor, s) in
                    solver.prepare_all(&shifts, Orientation::Plain).iter().zip(shifts)
                {
                    let mut real = x.clone().scaled(s.re).minus(&product);
                    let mut imaginary = x.clone().scaled(s.im);
                    let second = (s.im != 0.0).then(|| imaginary.view_mut());
                    factor.as_ref().unwrap().solve(real.view_mut(), second).unwrap();
                    assert!(real.minus(&x).max_abs() + imaginary.max_abs() < 1e-8, "s = {s}");
                }
            });
        }
    }
}
