//! The solve with E, and the test that E is invertible.

use std::cell::RefCell;

use super::Coefficient;
use super::refinement::{exact_product, solve_refined};
use super::shifted_solves::ShiftedSolves;
use crate::linalg::validate::vet;
use crate::linalg::{
    Extended, MatMut, MatRef, Matrix, Prepared, PreparedSolve, Scalar, SparseMatrix,
};
use crate::{Error, ErrorKind, Result};

/// A solve that is off by more than so many ε is measured again in the units of E's diagonal. Saves time.
const PLAINLY_ACCURATE: f64 = 100.0;

/// E counts as singular if a solve misses a vector with entries of size 1 by more than the first
/// figure, and by more than the second times ε √n, which rounding alone can cause. Guards accuracy.
const SINGULAR_GAP: (f64, f64) = (1e-3, 30.0);

/// E is ill-conditioned if a solve is off by more than so many ε. Guards accuracy.
pub(crate) const ILL_CONDITIONED: f64 = 1e3;

/// The stored matrices of a model whose E is ill-conditioned, and the rounds that refine a solve.
#[derive(Clone, Copy)]
struct Refinement<'a, T> {
    a: &'a SparseMatrix<T>,
    mass: &'a SparseMatrix<T>,
    rounds: usize,
}

/// The solve with a mass matrix that has been found invertible.
pub(super) struct MassSolve<'a, T: Scalar> {
    solves: ShiftedSolves<'a, T>,
    kept: RefCell<Option<Prepared<'a, T>>>,
    refinement: Option<Refinement<'a, T>>,
    pub definite: bool,
    /// The relative error of a solve.
    pub error: f64,
    /// ε √cond(E) if the solves are refined. Rounding a vector moves it so far in the norm of E.
    pub norm_error: f64,
}

fn singular_mass() -> Error {
    let message = "E is singular to working precision, and its constraints cannot be found; that takes \
                   stored matrices on one rank, with exact zeros or sums that cancel. Otherwise give the \
                   projected inverse of E";
    Error::new(ErrorKind::Singular, message)
}

impl<'a, T: Scalar> MassSolve<'a, T> {
    /// Prepares `mass`, and refuses it unless a solve recovers a known vector.
    pub fn new(
        solves: ShiftedSolves<'a, T>,
        mass: &'a Coefficient<'_, T>,
        states: usize,
    ) -> Result<Self> {
        let refuse = |error: Error| match error.kind() {
            ErrorKind::Singular => singular_mass(),
            _ => error,
        };
        let (rows, (solve, definite)) = (solves.rows, solves.prepare_mass().map_err(refuse)?);
        let noise = rows.noise::<T>(mass.size(), 1, 4);
        // The gap for a vector whose entries are `noise` in the given units.
        let gap_in = |unit: &dyn Fn(usize) -> T| {
            let known = Matrix::from_fn(noise.rows(), 1, |i, _| noise[(i, 0)] / unit(i));
            let mut recovered = mass.apply(known.view())?;
            let outcome = solve.solve(recovered.view_mut(), None);
            rows.settle(vet(rows, "the solve with E", outcome, recovered.view_mut()))
                .map_err(refuse)?;
            rows.norm(
                Matrix::from_fn(noise.rows(), 1, |i, _| {
                    recovered[(i, 0)] * unit(i) - noise[(i, 0)]
                })
                .as_slice(),
            )
        };
        let (mut gap, length) = (gap_in(&|_| T::one())?, rows.norm(noise.as_slice())?);
        // Columns in different units are no loss of accuracy.
        if let Some(stored) = mass
            .entries
            .as_ref()
            .filter(|_| !rows.is_distributed() && gap > PLAINLY_ACCURATE * T::EPSILON * length)
            && (0..noise.rows()).all(|i| !stored.get(i, i).is_zero())
        {
            gap = gap.min(gap_in(&|i| stored.get(i, i).abs())?);
        }
        // Each entry is of size 1, so one lost direction leaves a gap of about 1 whatever n is.
        if gap.is_nan()
            || gap > SINGULAR_GAP.0.max(T::EPSILON * SINGULAR_GAP.1 * (states as f64).sqrt())
        {
            return Err(singular_mass());
        }
        let (mut error, mut norm_error, mut refinement) = (gap / length, 0.0, None);
        if let (Some(a), Some(mass)) = (&solves.a.oriented, &mass.oriented)
            && !rows.is_distributed()
            && solves.exact.is_some()
            && error > ILL_CONDITIONED * T::EPSILON
        {
            // Each round multiplies the error by its first size, and one more round measures what is left.
            let (rounds, mut x) = ((T::EPSILON.ln() / error.ln()).floor() as usize, noise.clone());
            let left = solve_refined(mass, &*solve, (&noise.cast(), x.view_mut()), rounds + 1)?;
            if left < error {
                (error, norm_error) = (left, (T::EPSILON * gap).sqrt());
                refinement = Some(Refinement { a, mass, rounds });
            }
        }
        let kept = RefCell::new(Some(solve));
        Ok(Self { solves, kept, refinement, definite, error, norm_error })
    }

    pub fn is_refined(&self) -> bool {
        self.refinement.is_some()
    }

    /// x ← E⁻¹ x
    pub fn solve(&self, x: MatMut<'_, T>) -> Result<()> {
        match self.refinement {
            Some(refinement) => self.refine(refinement, &x.view().to_matrix().cast(), x),
            None => self.run(x, |solve, x| solve.solve(x, None)),
        }
    }

    /// y = E⁻¹ A x
    pub fn solve_product(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        match self.refinement {
            Some(refinement) => self.refine(refinement, &exact_product(refinement.a, x), y),
            None => self.solves.a.apply_into(x, y.view_mut()).and_then(|()| self.solve(y)),
        }
    }

    /// x = E⁻¹ `right`
    fn refine(
        &self,
        Refinement { mass, rounds, .. }: Refinement<'_, T>,
        right: &Matrix<Extended>,
        x: MatMut<'_, T>,
    ) -> Result<()> {
        self.run(x, |solve, x| solve_refined(mass, solve, (right, x), rounds).map(drop))
    }

    /// Does `work` on x with the factorisation, and checks what it leaves there.
    fn run(
        &self,
        mut x: MatMut<'_, T>,
        work: impl FnOnce(&dyn PreparedSolve<T>, MatMut<'_, T>) -> Result<()>,
    ) -> Result<()> {
        if x.columns() == 0 {
            return Ok(());
        }
        let mut kept = self.kept.borrow_mut();
        let solve = match &mut *kept {
            Some(solve) => solve,
            empty => empty.insert(self.solves.prepare_mass()?.0),
        };
        let outcome = work(&**solve, x.view_mut());
        vet(self.solves.rows, "the solve with E", outcome, x)
    }

    /// Frees the factorisation until it is needed again.
    pub fn release(&self) {
        self.kept.take();
    }
}
