//! The stabilising solution of A Y + Y Aᵀ + C Cᵀ − Y B Bᵀ Y = 0, with which A − Y B Bᵀ is stable.
//!
//! The sign function of the Hamiltonian gives a first solution (Roberts), whether or not C excites the
//! unstable modes. Newton's method then restores the digits that it has lost. Both need only products and
//! solves, so they also run in double-double arithmetic.

use super::{Hamiltonian, SmallEquation};
use crate::linalg::{Dense, Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// Only an eigenvalue on the imaginary axis keeps the sign iteration going for so many steps.
const MAX_SIGN_STEPS: usize = 70;
/// It converges quadratically, so it is done once a step changes it by ε to this power. Saves time.
const SIGN_SETTLED: f64 = 0.35;
/// Below this change, a step that gains nothing has met rounding. Saves time.
const SIGN_ROUNDING: f64 = 1e-3;
/// The most steps of Newton's method from a guess, and from the sign function. Far from the solution, each
/// only halves the error. Saves time.
const NEWTON_STEPS: (usize, usize) = (4, 60);
/// A correction that is more than the first share of the last has met rounding, if it is below the second.
/// Guards accuracy.
const STAGNANT: (f64, f64) = (0.7, 1e-2);
/// A correction is a fall if its trace is below minus this share of its norm. One that lowers the rate of the
/// feedback by the second share is far from the solution. Guards accuracy: the campaign's seed 4001517.
const FALLING: (f64, f64) = (0.9, 0.1);

fn unstable() -> Error {
    Error::new(ErrorKind::Numerical, "the projected equation has no stabilising solution")
}

/// Takes `matrix` towards its sign by Newton's iteration. `follow` sees each inverse and scaling factor.
fn sign<T: Scalar>(
    dense: &Dense<T>,
    mut matrix: Matrix<T>,
    mut follow: impl FnMut(&Matrix<T>, f64),
) -> Result<Matrix<T>> {
    let mut last = f64::INFINITY;
    for _ in 0..MAX_SIGN_STEPS {
        let inverse = dense.solve(matrix.clone(), Matrix::identity(matrix.rows()))?;
        // A power of two scales without rounding.
        let factor = ((inverse.norm().log2() - matrix.norm().log2()) / 2.0).round().exp2();
        let inverse = inverse.scaled(T::of(factor.recip()));
        follow(&inverse, factor);
        matrix.scale(T::of(factor));
        let change = matrix.minus(&inverse).norm_one() / matrix.norm_one();
        matrix.add_scaled(T::one(), &inverse);
        matrix.scale(T::of(0.5));
        if change <= T::EPSILON.powf(SIGN_SETTLED) || (change <= SIGN_ROUNDING && change >= last) {
            return Ok(matrix);
        }
        last = change;
    }
    Err(unstable())
}

/// X with A X + X Aᵀ + Q = 0, unless A is unstable.
fn lyapunov<T: Scalar>(dense: &Dense<T>, a: Matrix<T>, mut q: Matrix<T>) -> Result<Matrix<T>> {
    let mut limit = sign(dense, a, |inverse, factor| {
        q.scale(T::of(factor / 2.0));
        let left = dense.mul(inverse, &q);
        dense.add_symmetric(&mut q, (&left).into(), inverse.t());
    })?;
    // A sign other than −I has the eigenvalue 1.
    limit.add_diagonal(T::one());
    if limit.norm_one() < 1.0 { Ok(q.scaled(T::of(0.5))) } else { Err(unstable()) }
}

impl<T: Scalar> SmallEquation<T> {
    /// The stabilising solution to about this relative `accuracy`, or as well as rounding allows. A `guess`
    /// saves time if it is close.
    pub fn equilibrium(
        &self,
        dense: &Dense<T>,
        guess: Option<Matrix<T>>,
        accuracy: f64,
    ) -> Result<Matrix<T>> {
        let k = self.a.rows();
        if k == 0 {
            return Ok(Matrix::default());
        }
        if self.b.max_abs() == 0.0 {
            return self.refined(dense, Matrix::zeros(k, k), accuracy, NEWTON_STEPS.1);
        }
        // Without a source, the solution of a stable model is exactly zero.
        let guess = if self.c.max_abs() == 0.0 { Some(Matrix::zeros(k, k)) } else { guess };
        match guess.map(|it| self.refined(dense, it, accuracy, NEWTON_STEPS.0)) {
            Some(Ok(y)) => Ok(y),
            _ => self.refined(dense, self.by_sign(dense)?, accuracy, NEWTON_STEPS.1),
        }
    }

    /// The limit of the flow from a definite initial value, which is its part in the growing invariant
    /// subspace of the Hamiltonian.
    fn by_sign(&self, dense: &Dense<T>) -> Result<Matrix<T>> {
        let Hamiltonian { matrix, unit, .. } = Hamiltonian::new(dense, self, f64::INFINITY)?;
        let (k, mut projector) = (self.a.rows(), sign(dense, matrix, |_, _| ())?);
        projector.add_diagonal(T::one());
        let half = |first| {
            Matrix::from_fn(k, k, |j, i| projector[(first + i, j)] + projector[(first + i, k + j)])
        };
        let mut y = dense.solve(half(0), half(k))?.scaled(unit);
        y.symmetrize();
        Ok(y)
    }

    /// The result of Newton's method from a stabilising `y`, if so many `steps` reach the `accuracy` or rounding.
    fn refined(
        &self,
        dense: &Dense<T>,
        mut y: Matrix<T>,
        accuracy: f64,
        steps: usize,
    ) -> Result<Matrix<T>> {
        let (Self { a, b, c, .. }, mut last) = (self, f64::INFINITY);
        let share = |part: &Matrix<T>, whole: &Matrix<T>| match part.norm() {
            0.0 => 0.0,
            size => size / whole.norm(),
        };
        for step in 0..steps {
            let (gain, closed) = (dense.mul(&y, b), self.closed_loop(dense, &y));
            let mut residual = dense.mul(a, &y).scaled(T::of(2.0));
            residual.symmetrize();
            dense.add_mul(&mut residual, 1.0, c, c.t());
            dense.add_mul(&mut residual, -1.0, &gain, gain.t());
            let correction = lyapunov(dense, closed, residual)?;
            y.add_scaled(T::one(), &correction);
            let size =
                share(&correction, &y).max(share(&dense.mul(&correction, b), &dense.mul(&y, b)));
            if !y.is_finite() {
                return Err(unstable());
            }
            // From a close guess, the next correction would be smaller by at least the factor by which this
            // one has fallen. From afar, a part that is still being halved may hide beneath it.
            let is_close = step > 0 && steps == NEWTON_STEPS.0 && last <= STAGNANT.1;
            let next = if is_close { size * (size / last).min(1.0) } else { size };
            // After its first step the method lowers Y, which rounding does not. Far from the solution, that may
            // show only in the rate of the feedback.
            let trace: f64 = (0..y.rows()).map(|i| correction[(i, i)].wide()).sum();
            let rates = [&correction, &y].map(|it| dense.mul(b.t(), &dense.mul(it, b)));
            let falls = step > 0 && trace < -FALLING.0 * correction.norm();
            let is_far = falls && share(&rates[0], &rates[1]) > FALLING.1;
            if (next <= accuracy && !is_far)
                || (!falls && size > STAGNANT.0 * last && size < STAGNANT.1)
            {
                return Ok(y);
            }
            last = size;
        }
        Err(unstable())
    }
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::backends::DefaultBackend;

    fn diagonal(a: [f64; 3], b: [f64; 3], c: [f64; 3]) -> Result<Matrix> {
        let [a, b, c] = [a, b, c].map(|it| Matrix::from_fn(3, 3, |i, j| f64::from(i == j) * it[i]));
        let equation = SmallEquation { a, b, c, z: Matrix::zeros(3, 0) };
        equation.equilibrium(&Dense::of::<DefaultBackend>(), None, 1e-14)
    }

    #[test]
    fn each_mode_gets_its_stabilising_root_even_without_a_source() {
        let y = diagonal([-1e6, 0.0, 3.0], [1.0, 2.0, 0.5], [1.0, 5.0, 0.0]).unwrap();
        let expected = [1.0 / (1e6 + 1e6f64.hypot(1.0)), 2.5, 24.0];
        (0..3).for_each(|i| assert!((y[(i, i)] / expected[i] - 1.0).abs() < 1e-12, "{y:?}"));
    }

    #[test]
    fn an_unstable_mode_without_feedback_has_no_solution() {
        assert!(diagonal([-1.0, -2.0, 3.0], [1.0, 1.0, 0.0], [1.0; 3]).is_err());
        assert!(diagonal([-1.0, -2.0, 3.0], [0.0; 3], [1.0; 3]).is_err());
    }
}
