//! Sparse factorisations of s E − A: multifrontal Cholesky and LU on one symbolic analysis.
//!
//! [`ordering`] numbers the states so that little fills in. [`analysis`] groups them into a tree of
//! fronts, which are dense matrices. [`cholesky`] or [`lu`] eliminates the fronts from the leaves
//! up, with the kernels of [`dense`], and leaves a [`factor`] to solve with.

mod analysis;
mod cholesky;
mod dense;
mod dissection;
mod factor;
mod graph;
mod lu;
mod mass;
mod ordering;
mod separator;
mod tree;

use std::sync::OnceLock;

use num_complex::Complex;

use self::analysis::Analysis;
use self::dense::Product;
use self::factor::Factor;
use crate::linalg::{
    LinearOperator, Orientation, Prepared, PreparedSolve, Scalar, ShiftedSolve, SparseMatrix,
    parallel,
};
use crate::{Error, Result};

/// The factorisations, with a backend's dense `product` for their large fronts.
pub(crate) fn factorisations<T: Scalar>(
    a: SparseMatrix<T>,
    mass: Option<SparseMatrix<T>>,
    product: Product<T>,
) -> Result<Box<dyn ShiftedSolve<T>>> {
    let n = a.rows();
    for (name, matrix) in [("A", &a)].into_iter().chain(mass.iter().map(|e| ("E", e))) {
        let (rows, columns) = (matrix.rows(), matrix.columns());
        if (rows, columns) != (n, n) {
            let message = format!("{name} is {rows} × {columns}, but must be {n} × {n}");
            return Err(Error::invalid(message));
        }
        if let Some((i, j)) = matrix.first_non_finite() {
            return Err(Error::invalid(format!("entry ({i}, {j}) of {name} is not finite")));
        }
    }
    let has_mass = mass.is_some();
    let e = Stored::new(mass.unwrap_or_else(|| SparseMatrix::identity(n)));
    Ok(Box::new(Pencil { a: Stored::new(a), e, has_mass, analysis: OnceLock::new(), product }))
}

/// A matrix that can be read by rows and by columns.
struct Stored<T> {
    matrix: SparseMatrix<T>,
    transpose: OnceLock<SparseMatrix<T>>,
}

impl<T: Scalar> Stored<T> {
    fn new(matrix: SparseMatrix<T>) -> Self {
        Self { matrix, transpose: OnceLock::new() }
    }

    fn oriented(&self, orientation: Orientation) -> &SparseMatrix<T> {
        if orientation == Orientation::Plain || self.matrix.is_symmetric() {
            return &self.matrix;
        }
        self.transpose.get_or_init(|| self.matrix.transpose())
    }
}

type SharedSolve<'a, T> = Box<dyn PreparedSolve<T> + Send + 'a>;

struct Pencil<T> {
    a: Stored<T>,
    /// The identity where there is no mass matrix.
    e: Stored<T>,
    has_mass: bool,
    analysis: OnceLock<Result<Analysis>>,
    product: Product<T>,
}

impl<T: Scalar> Pencil<T> {
    fn analysis(&self) -> Result<&Analysis> {
        let analysis =
            self.analysis.get_or_init(|| Analysis::new(&[&self.a.matrix, &self.e.matrix]));
        analysis.as_ref().map_err(|error| Error::new(error.kind(), error.to_string()))
    }

    /// The Cholesky factor of a real sum, if that is symmetric and positive definite.
    fn cholesky(&self, terms: &[(Complex<f64>, &Stored<T>)]) -> Result<Option<Factor<'_, T, 1>>> {
        if !terms.iter().all(|(_, term)| term.matrix.is_symmetric()) {
            return Ok(None);
        }
        let sum: Vec<_> = terms.iter().map(|&(weight, term)| (weight, &term.matrix)).collect();
        cholesky::factorise(self.analysis()?, &sum, self.product)
    }

    fn lu<const N: usize>(
        &self,
        terms: &[(Complex<f64>, &Stored<T>)],
        orientation: Orientation,
    ) -> Result<Factor<'_, T, N>> {
        let sum = |orientation| -> Vec<_> {
            terms.iter().map(|&(weight, term)| (weight, term.oriented(orientation))).collect()
        };
        let (mut rows, mut columns) = (sum(Orientation::Plain), sum(Orientation::Transposed));
        if orientation == Orientation::Transposed {
            std::mem::swap(&mut rows, &mut columns);
        }
        lu::factorise(self.analysis()?, &rows, &columns, self.product)
    }

    fn shifted(&self, shift: Complex<f64>, orientation: Orientation) -> Result<SharedSolve<'_, T>> {
        if !shift.is_finite() {
            return Err(Error::invalid(format!("a shift must be finite, but is {shift}")));
        }
        let terms = [(shift, &self.e), (Complex::from(-1.0), &self.a)];
        let factorise = || -> Result<SharedSolve<'_, T>> {
            Ok(if shift.im != 0.0 {
                Box::new(self.lu::<2>(&terms, orientation)?)
            } else if let Some(factor) = self.cholesky(&terms)? {
                Box::new(factor)
            } else {
                Box::new(self.lu::<1>(&terms, orientation)?)
            })
        };
        factorise().map_err(|error| error.within(format_args!("s E − A at s = {shift:e}")))
    }
}

impl<T: Scalar> ShiftedSolve<T> for Pencil<T> {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_, T>> {
        Ok(self.shifted(shift, orientation)?)
    }

    fn prepare_all(
        &self,
        shifts: &[Complex<f64>],
        orientation: Orientation,
    ) -> Vec<Result<Prepared<'_, T>>> {
        // The analysis comes first, so that it has every thread. If it fails, so does each shift.
        let work = self.analysis().map_or(0, Analysis::work);
        let prepare = |shift| self.shifted(shift, orientation);
        // Shifts that would leave threads idle are factorised in turn, each on all of them.
        let (together, in_turn) =
            shifts.split_at(shifts.len() - shifts.len() % parallel::threads());
        let mut factors = parallel::map_if_large(work, together.to_vec(), prepare);
        factors.extend(in_turn.iter().copied().map(prepare));
        factors.into_iter().map(|factor| Ok(factor? as Prepared<'_, T>)).collect()
    }

    fn takes_complex_shifts(&self) -> bool {
        true
    }

    fn prepare_mass(&self, orientation: Orientation) -> Result<Option<Prepared<'_, T>>> {
        let terms = [(Complex::from(1.0), &self.e)];
        let factorise = || self.cholesky(&terms)?.map_or_else(|| self.lu(&terms, orientation), Ok);
        self.has_mass.then(|| mass::prepare(&self.e.matrix, factorise)).transpose()
    }
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::Matrix;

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
