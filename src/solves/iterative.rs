//! Conjugate gradients and GMRES, for systems known only by their products.

use crate::linalg::matrix::{dot, norm};
use crate::linalg::{Dense, MatRef, Matrix, Rows, Scalar};
use crate::{Error, ErrorKind, Result};

/// The most products that one solve may take.
const MAX_ITERATIONS: usize = 20_000;

/// GMRES restarts after the first length, and doubles it up to the second when progress is slow.
const RESTARTS: (usize, usize) = (30, 240);

/// A GMRES cycle that leaves the first share of the residual is slow. One of full length that leaves
/// the second is hopeless. Both save time.
const SLOW: f64 = 0.5;
const HOPELESS: f64 = 0.95;

/// A cycle aims at this share of the tolerance, since its recurrence understates the true residual.
/// Saves time.
const CYCLE_AIM: f64 = 0.5;

/// The rounding of a computed residual, in units of ε ‖A‖ ‖x‖. Saves time.
const RESIDUAL_ROUNDING: f64 = 10.0;

/// A map that writes its result into its second argument.
pub(crate) type Map<'a, T> = &'a dyn Fn(&Matrix<T>, &mut Matrix<T>) -> Result<()>;

pub(crate) struct Iteration<'a, T: Scalar> {
    pub dense: Dense<T>,
    pub rows: &'a Rows<'a>,
    pub matrix: Map<'a, T>,
    pub preconditioner: Option<Map<'a, T>>,
    /// The residual to reach, for a right-hand side of norm 1.
    pub tolerance: f64,
    /// The residual to settle for if progress ends.
    pub enough: f64,
    /// The relative error of a product.
    pub epsilon: f64,
}

fn failure(method: &str, iterations: usize, residual: f64, tolerance: f64) -> Error {
    let message = format!(
        "{method} stopped after {iterations} iterations at a relative residual of {residual:.1e}, short of \
         {tolerance:.1e}"
    );
    Error::new(ErrorKind::InnerSolve, message)
}

impl<T: Scalar> Iteration<'_, T> {
    /// Solves for a column `b` of norm 1. `None` means that the matrix or its preconditioner is not
    /// positive definite.
    pub fn conjugate_gradients(&self, b: &Matrix<T>) -> Result<Option<Matrix<T>>> {
        let zeros = || Matrix::zeros(b.rows(), 1);
        let (mut x, mut r, mut z, mut p, mut q) = (zeros(), b.clone(), zeros(), zeros(), zeros());
        let (mut previous, mut residual) = (f64::INFINITY, 1.0);
        for _ in 0..MAX_ITERATIONS {
            let squared = dot(r.as_slice(), r.as_slice());
            let mut sums = [squared; 2];
            if let Some(precondition) = self.preconditioner {
                precondition(&r, &mut z)?;
                sums[1] = dot(r.as_slice(), z.as_slice());
            }
            self.rows.sum(&mut sums)?;
            residual = sums[0].sqrt();
            if residual <= self.tolerance {
                return Ok(Some(x));
            }
            // On a definite matrix, the residual grows by at most the root of the condition number.
            if residual.is_nan() || residual * T::EPSILON > 1.0 {
                return Ok(None);
            }
            let (z, beta) =
                (if self.preconditioner.is_some() { &z } else { &r }, T::of(sums[1] / previous));
            p.as_mut_slice().iter_mut().zip(z.as_slice()).for_each(|(p, &z)| *p = z + beta * *p);
            (self.matrix)(&p, &mut q)?;
            let curvature = self.rows.total(dot(p.as_slice(), q.as_slice()))?;
            if !(curvature > 0.0 && sums[1] > 0.0) {
                return Ok(None);
            }
            let alpha = T::of(sums[1] / curvature);
            x.add_scaled(alpha, &p);
            r.add_scaled(-alpha, &q);
            previous = sums[1];
        }
        if residual <= self.enough {
            return Ok(Some(x));
        }
        Err(failure("conjugate gradients", MAX_ITERATIONS, residual, self.enough))
    }

    /// Solves for a column `b` of norm 1, with restarts and the preconditioner on the right.
    pub fn gmres(&self, b: &Matrix<T>) -> Result<Matrix<T>> {
        let (mut x, mut product) = (Matrix::zeros(b.rows(), 1), b.clone());
        let (mut r, mut residual, mut length, mut iterations) = (b.clone(), 1.0, RESTARTS.0, 0);
        let mut gain: f64 = 0.0;
        loop {
            let (update, steps) = self.gmres_cycle(r, residual, length, &mut gain)?;
            x.add_scaled(T::one(), &update);
            (self.matrix)(&x, &mut product)?;
            r = b.minus(&product);
            let reached = self.rows.norm(r.as_slice())?;
            // A residual cannot fall below the rounding of the product that measures it.
            let rounding =
                (RESIDUAL_ROUNDING * self.epsilon * gain * self.rows.norm(x.as_slice())?)
                    .min(self.epsilon.sqrt());
            let stalled = reached > SLOW * residual;
            if reached <= self.tolerance.max(rounding)
                || (stalled && reached <= self.enough)
                || (stalled && steps < length && reached < self.epsilon.sqrt())
            {
                return Ok(x);
            }
            iterations += steps;
            let hopeless = length == RESTARTS.1 && reached > HOPELESS * residual;
            if hopeless || reached.is_nan() || iterations >= MAX_ITERATIONS {
                return Err(failure("GMRES", iterations, reached, self.enough));
            }
            if stalled {
                length = (2 * length).min(RESTARTS.1);
            }
            residual = reached;
        }
    }

    /// The correction from at most `length` steps on the residual `r`, and the steps taken. `gain`
    /// rises to the largest ‖A v‖ / ‖v‖ seen.
    fn gmres_cycle(
        &self,
        r: Matrix<T>,
        residual: f64,
        length: usize,
        gain: &mut f64,
    ) -> Result<(Matrix<T>, usize)> {
        let (mut w, mut z) = (r.clone(), r.clone());
        let mut v = r.scaled(T::of(residual.recip()));
        let mut basis = v.clone();
        let (mut triangle, mut rotations, mut target) =
            (Vec::<Vec<f64>>::new(), Vec::new(), vec![residual]);
        while triangle.len() < length && target[triangle.len()].abs() > CYCLE_AIM * self.tolerance {
            if let Some(precondition) = self.preconditioner {
                precondition(&v, &mut z)?;
            }
            (self.matrix)(if self.preconditioner.is_some() { &z } else { &v }, &mut w)?;
            let mut h = self.orthogonalise(basis.view(), &mut w)?;
            let (j, below) = (triangle.len(), self.rows.norm(w.as_slice())?);
            for (i, &(c, s)) in rotations.iter().enumerate() {
                (h[i], h[i + 1]) = (c * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]);
            }
            let diagonal = h[j].hypot(below);
            // A singular matrix has nothing more to give, and dividing by rounding would overflow.
            if diagonal <= T::EPSILON * norm(&h) {
                break;
            }
            if self.preconditioner.is_none() {
                *gain = gain.max(diagonal);
            }
            let (c, s) = (h[j] / diagonal, below / diagonal);
            rotations.push((c, s));
            h[j] = diagonal;
            triangle.push(h);
            target.push(-s * target[j]);
            target[j] *= c;
            if below <= T::EPSILON * diagonal {
                break;
            }
            v = w.clone().scaled(T::of(below.recip()));
            basis.append_columns(v.view());
        }
        let steps = triangle.len();
        for j in (0..steps).rev() {
            target[j] /= triangle[j][j];
            (0..j).for_each(|i| target[i] -= triangle[j][i] * target[j]);
        }
        let weights = Matrix::from_fn(steps, 1, |i, _| T::of(target[i]));
        let update = self.dense.tall_mul(basis.column_range(0..steps), &weights);
        match self.preconditioner {
            Some(precondition) => precondition(&update, &mut z).map(|()| (z, steps.max(1))),
            None => Ok((update, steps.max(1))),
        }
    }

    /// Removes the basis from `w`; the second pass restores what cancellation lost in the first.
    fn orthogonalise(&self, basis: MatRef<'_, T>, w: &mut Matrix<T>) -> Result<Vec<f64>> {
        let mut total = Matrix::zeros(basis.columns(), 1);
        for _ in 0..2 {
            let h = self.rows.inner(&self.dense, &[basis], w.view())?;
            self.dense.tall_subtract(w.view_mut(), basis, &h.cast());
            total.add_scaled(1.0, &h);
        }
        Ok(total.into_vec())
    }
}
