//! N = K + σ M, the positive definite weight of the positions in the energy.

use crate::Result;
use crate::linalg::matrix::dot;
use crate::linalg::rows::noise;
use crate::linalg::{MatRef, Matrix, Scalar, SparseMatrix};
use crate::pencil::refinement::{exact_product, solve_refined};
use crate::solves::direct::{Factoriser, SharedSolve};

/// σ is at least so many ε of the largest squared frequency, or N would be singular to rounding. Guards
/// accuracy.
const LEAST_SHIFT: f64 = 1e3;

/// Where N is not definite, σ grows by this factor, at most so many times. Saves time.
const RAISES: (f64, usize) = (100.0, 8);

/// A solve with N that is off by more than this cannot be refined. Guards accuracy.
const REFINABLE: f64 = 0.01;

/// Products with K and solves with N are exact once their rounding would move the lowest mode by so many
/// allowed errors over the horizon. Saves time.
const WORTH_EXACT: f64 = 10.0;

pub(super) struct Stiffness<'a, T: Scalar> {
    matrix: SparseMatrix<T>,
    solve: SharedSolve<'a, T>,
    /// The rounds that refine a solve. If there are any, products are exact too.
    pub rounds: usize,
    pub shift: f64,
    /// The relative error of a solve without refinement.
    pub error: f64,
    /// About the lowest frequency of N and M.
    pub frequency: f64,
}

impl<'a, T: Scalar> Stiffness<'a, T> {
    /// N for the symmetric `k` and `m` of `factoriser`, unless it takes a σ that swamps K. A rigid-body
    /// mode then weighs as one with a period like the `horizon`. `allowed` is a negligible relative error.
    pub fn new(
        factoriser: &'a Factoriser<T>,
        [k, m]: [&SparseMatrix<T>; 2],
        [horizon, allowed]: [f64; 2],
    ) -> Result<Option<Self>> {
        let n = k.rows();
        let squares = (0..n).map(|i| (k.get(i, i) / m.get(i, i)).abs().wide());
        let highest = squares.filter(|it| it.is_finite()).fold(0.0, f64::max);
        let least = horizon.powi(-2).max(LEAST_SHIFT * T::EPSILON * highest);
        let shifts = (0..=RAISES.1).map(|raises| least * RAISES.0.powi(raises as i32));
        for shift in shifts.filter(|&it| T::of(it).is_normal() && it <= least.max(highest)) {
            let Some(solve) = factoriser.definite(&[1.0.into(), shift.into()])? else { continue };
            let of_m = m.triplets().map(|(i, j, value)| (i, j, value * T::of(shift)));
            let matrix = SparseMatrix::from_triplets(n, n, k.triplets().chain(of_m))?;
            // Two steps of inverse iteration, of which the second is refined once.
            let mut x = m.times(noise(n, 1, 26).view());
            solve.solve(x.view_mut(), None)?;
            x.scale(T::of(x.max_abs().recip()));
            let force = m.times(x.view());
            let error =
                solve_refined(&matrix, &*solve, (&force.cast(), x.view_mut()), 1)?.max(T::EPSILON);
            let inertia = dot(x.as_slice(), m.times(x.view()).as_slice());
            let frequency = (dot(x.as_slice(), force.as_slice()) / inertia).sqrt();
            if error <= REFINABLE && frequency.is_normal() {
                let exact = error * (frequency * horizon).max(1.0) > WORTH_EXACT * allowed;
                let rounds = if exact { (T::EPSILON.ln() / error.ln()) as usize } else { 0 };
                return Ok(Some(Self { matrix, solve, rounds, shift, error, frequency }));
            }
        }
        Ok(None)
    }

    /// `matrix` x, exactly if N calls for that.
    pub fn product(&self, matrix: &SparseMatrix<T>, x: MatRef<'_, T>) -> Matrix<T> {
        if self.rounds > 0 { exact_product(matrix, x).cast() } else { matrix.times(x) }
    }

    /// N x
    pub fn times(&self, x: &Matrix<T>) -> Matrix<T> {
        self.product(&self.matrix, x.view())
    }

    /// N⁻¹ x
    pub fn solved(&self, mut x: Matrix<T>) -> Result<Matrix<T>> {
        match self.rounds {
            0 => self.solve.solve(x.view_mut(), None)?,
            rounds => {
                _ = solve_refined(&self.matrix, &*self.solve, (&x.cast(), x.view_mut()), rounds)?
            }
        }
        Ok(x)
    }
}
