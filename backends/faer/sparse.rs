//! faer's sparse Cholesky and LU as shifted solves.

use std::sync::OnceLock;

use faer::linalg::solvers::SolveCore;
use faer::sparse::linalg::cholesky::factorize_symbolic_cholesky;
use faer::sparse::linalg::solvers::{Llt, Lu, SymbolicLlt, SymbolicLu};
use faer::sparse::linalg::{LltError, LuError};
use faer::sparse::{FaerError, SparseColMatRef, SymbolicSparseColMat};
use faer::traits::ComplexField;
use faer::{Conj, Mat, Side};
use num_complex::Complex;

use super::dense::{Real, view_mut};
use crate::backends::convert::compressed_rows;
use crate::linalg::rows::noise;
use crate::linalg::{memory, power_of_two};
use crate::solves::direct::{SINGULAR_GROWTH, check_block, check_model, singular};
use crate::{
    Error, ErrorKind, LinearOperator, MatMut, Matrix, Orientation, Prepared, PreparedSolve, Result,
    Scalar, ShiftedSolve, SparseMatrix,
};

/// Each pass of Ruiz's scaling halves the orders of magnitude that are left. Guards accuracy.
const SCALING_PASSES: usize = 6;

/// E and A on the union of their patterns, by columns.
struct Shifts {
    pattern: SymbolicSparseColMat<usize>,
    /// The entries of E and of A.
    values: Vec<[f64; 2]>,
    /// Whether each is symmetric.
    symmetric: [bool; 2],
    has_mass: bool,
    /// The entries of a Cholesky factor, which faer's factors do not tell.
    fill: OnceLock<usize>,
    cholesky: OnceLock<Result<SymbolicLlt<usize>, FaerError>>,
    lu: OnceLock<Result<SymbolicLu<usize>, FaerError>>,
}

/// See [`DenseKernels::own_sparse_solver`](crate::DenseKernels::own_sparse_solver).
pub(super) fn solver<T: Real>(
    a: SparseMatrix<T>,
    mass: Option<SparseMatrix<T>>,
) -> Result<Box<dyn ShiftedSolve<T>>> {
    check_model(&a, mass.as_ref())?;
    let (n, has_mass) = (a.rows(), mass.is_some());
    let terms = [mass.unwrap_or_else(|| SparseMatrix::identity(n)), a];
    let entries =
        || terms.iter().flat_map(SparseMatrix::triplets).map(|(i, j, _)| (j as u32, i as u32, 1.0));
    let columns = SparseMatrix::<f32>::assemble(n, n, entries);
    let (starts, rows, _) = compressed_rows(&columns);
    Ok(Box::new(Shifts {
        pattern: SymbolicSparseColMat::new_checked(n, n, starts, None, rows),
        values: columns
            .triplets()
            .map(|(j, i, _)| terms.each_ref().map(|it| it.get(i, j).wide()))
            .collect(),
        symmetric: terms.each_ref().map(LinearOperator::is_symmetric),
        has_mass,
        fill: OnceLock::new(),
        cholesky: OnceLock::new(),
        lu: OnceLock::new(),
    }))
}

fn too_large(error: FaerError) -> Error {
    Error::new(ErrorKind::TooLarge, format!("faer's sparse factorisation is too large: {error}"))
}

impl Shifts {
    /// The factors that bring the largest entry of each row and column of a sum to about 1.
    fn scales(&self, sum: impl Fn([f64; 2]) -> f64) -> Vec<f64> {
        let mut scales = vec![1.0; self.pattern.ncols()];
        for _ in 0..SCALING_PASSES {
            let mut sizes = vec![0.0_f64; scales.len()];
            for (i, j, values) in self.entries() {
                let size = sum(values) * scales[i] * scales[j];
                (sizes[i], sizes[j]) = (sizes[i].max(size), sizes[j].max(size));
            }
            let roots =
                sizes.iter().map(|&it| if it > 0.0 { power_of_two::<f64>(it.sqrt()) } else { 1.0 });
            scales.iter_mut().zip(roots).for_each(|(scale, root)| *scale /= root);
        }
        scales
    }

    /// The row, the column and the values of each entry, in their order.
    fn entries(&self) -> impl Iterator<Item = (usize, usize, [f64; 2])> + '_ {
        let places = (0..self.pattern.ncols())
            .flat_map(|j| self.pattern.col_range(j).map(move |at| (j, at)));
        places.map(|(j, at)| (self.pattern.row_idx()[at], j, self.values[at]))
    }

    /// The factor of the sum of E and A with these `weights`, in numbers that `number` makes.
    fn factorise<U: ComplexField + 'static>(
        &self,
        weights: [Complex<f64>; 2],
        orientation: Orientation,
        number: impl Fn(Complex<f64>) -> U,
    ) -> Result<Factor<U>> {
        let sum = |[e, a]: [f64; 2]| weights[0] * e + weights[1] * a;
        let (pattern, scales) = (self.pattern.as_ref(), self.scales(|it| sum(it).l1_norm()));
        let values = Vec::from_iter(
            self.entries().map(|(i, j, it)| number(sum(it) * scales[i] * scales[j])),
        );
        let matrix = SparseColMatRef::new(pattern, &values);
        let symmetric =
            weights[0].im == 0.0 && (0..2).all(|k| self.symmetric[k] || weights[k].re == 0.0);
        let analyse = || {
            factorize_symbolic_cholesky(
                pattern,
                Side::Lower,
                Default::default(),
                Default::default(),
            )
        };
        let bytes =
            size_of::<U>() * self.fill.get_or_init(|| analyse().map_or(0, |it| it.len_val()));
        memory::check("the sparse factorisation", bytes as f64)?;
        if symmetric {
            let symbolic = self.cholesky.get_or_init(|| SymbolicLlt::try_new(pattern, Side::Lower));
            match Llt::try_new_with_symbolic(
                symbolic.clone().map_err(too_large)?,
                matrix,
                Side::Lower,
            ) {
                Ok(it) => {
                    return Ok(Factor {
                        solve: Box::new(it),
                        scales,
                        orientation,
                        definite: true,
                        bytes,
                    });
                }
                Err(LltError::Generic(error)) => return Err(too_large(error)),
                Err(LltError::Numeric(_)) => {}
            }
        }
        let symbolic = self.lu.get_or_init(|| SymbolicLu::try_new(pattern));
        match Lu::try_new_with_symbolic(symbolic.clone().map_err(too_large)?, matrix) {
            Ok(it) => Ok(Factor {
                solve: Box::new(it),
                scales,
                orientation,
                definite: false,
                bytes: 2 * bytes,
            }),
            Err(LuError::Generic(error)) => Err(too_large(error)),
            Err(LuError::SymbolicSingular { .. }) => Err(singular()),
        }
    }

    fn prepare_sum<T: Real>(
        &self,
        weights: [Complex<f64>; 2],
        orientation: Orientation,
    ) -> Result<Prepared<'static, T>> {
        if weights[0].im != 0.0 {
            let number = |it: Complex<f64>| Complex::new(T::of(it.re), T::of(it.im));
            let factor = self.factorise(weights, orientation, number)?;
            factor.check(T::EPSILON, number, |it| it.re.wide().hypot(it.im.wide()))?;
            return Ok(Box::new(ComplexFactor(factor)));
        }
        let factor = self.factorise(weights, orientation, |it| T::of(it.re))?;
        factor.check(T::EPSILON, |it| T::of(it.re), |it| it.wide())?;
        Ok(Box::new(factor))
    }
}

impl<T: Real> ShiftedSolve<T> for Shifts {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_, T>> {
        if !shift.is_finite() {
            return Err(Error::invalid(format!("a shift must be finite, but is {shift}")));
        }
        let prepared = self.prepare_sum([shift, Complex::from(-1.0)], orientation);
        prepared.map_err(|error| error.within(format_args!("s E − A at s = {shift:e}")))
    }

    fn takes_complex_shifts(&self) -> bool {
        true
    }

    fn prepare_mass(&self, orientation: Orientation) -> Result<Option<Prepared<'_, T>>> {
        let prepare = || self.prepare_sum([1.0, 0.0].map(Complex::from), orientation);
        self.has_mass.then(prepare).transpose().map_err(|error| error.within("E"))
    }
}

/// The factor of a matrix whose rows and columns are multiplied by `scales`.
struct Factor<U> {
    solve: Box<dyn SolveCore<U> + Send + Sync>,
    scales: Vec<f64>,
    orientation: Orientation,
    definite: bool,
    bytes: usize,
}

impl<U: ComplexField> Factor<U> {
    fn solve_scaled(&self, block: faer::MatMut<'_, U>) {
        match self.orientation {
            _ if block.nrows() == 0 || block.ncols() == 0 => {}
            Orientation::Plain => self.solve.solve_in_place_with_conj(Conj::No, block),
            Orientation::Transposed => {
                self.solve.solve_transpose_in_place_with_conj(Conj::No, block)
            }
        }
    }

    /// Refuses a matrix that is singular in the precision `epsilon`, by two steps of inverse iteration.
    /// faer does not look at the size of its pivots.
    fn check(
        &self,
        epsilon: f64,
        number: impl Fn(Complex<f64>) -> U,
        size: impl Fn(&U) -> f64,
    ) -> Result<()> {
        let start: Matrix = noise(self.scales.len(), 1, 24);
        let mut x = Mat::from_fn(start.rows(), 1, |i, _| number(start[(i, 0)].into()));
        let [first, second] = [(); 2].map(|()| {
            self.solve_scaled(x.as_mut());
            x.col(0).iter().map(|it| size(it).powi(2)).sum::<f64>().sqrt()
        });
        if second.is_finite() && second <= first * SINGULAR_GROWTH / epsilon {
            Ok(())
        } else {
            Err(singular())
        }
    }

    fn scale<T: Scalar>(&self, block: &mut MatMut<'_, T>) {
        for j in 0..block.columns() {
            block
                .column_mut(j)
                .iter_mut()
                .zip(&self.scales)
                .for_each(|(x, it)| *x = T::of(x.wide() * it));
        }
    }
}

impl<T: Real> PreparedSolve<T> for Factor<T> {
    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        check_block(self.scales.len(), &real, imaginary.as_ref())?;
        for mut block in [Some(real), imaginary].into_iter().flatten() {
            self.scale(&mut block);
            self.solve_scaled(view_mut(block.view_mut()));
            self.scale(&mut block);
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.bytes
    }

    fn is_positive_definite(&self) -> bool {
        self.definite
    }

    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        Some(self)
    }
}

struct ComplexFactor<T>(Factor<Complex<T>>);

impl<T: Real> PreparedSolve<T> for ComplexFactor<T> {
    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        check_block(self.0.scales.len(), &real, imaginary.as_ref())?;
        let missing = || Error::invalid("a solve with a complex shift needs an imaginary block");
        let mut parts = [real, imaginary.ok_or_else(missing)?];
        parts.iter_mut().for_each(|it| self.0.scale(it));
        let [re, im] = parts.each_ref().map(MatMut::view);
        let mut x = Mat::from_fn(re.rows(), re.columns(), |i, j| {
            Complex::new(re.column(j)[i], im.column(j)[i])
        });
        self.0.solve_scaled(x.as_mut());
        for (i, j) in (0..x.ncols()).flat_map(|j| (0..self.0.scales.len()).map(move |i| (i, j))) {
            (parts[0].column_mut(j)[i], parts[1].column_mut(j)[i]) = (x[(i, j)].re, x[(i, j)].im);
        }
        parts.iter_mut().for_each(|it| self.0.scale(it));
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.0.bytes
    }

    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        Some(self)
    }
}
