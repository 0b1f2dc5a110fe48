//! E⁻ as an operator of the user's. What else is needed follows from shifted solves.

use super::inverse::{ProjectedInverse, depends_on_derivative};
use crate::linalg::validate::vet;
use crate::linalg::{MatMut, Matrix, Scalar};
use crate::pencil::interface::Structure;
use crate::pencil::shifted_solves::ShiftedSolves;
use crate::pencil::{Coefficient, rates};
use crate::{Error, Result};

/// Two shifts, in units of a typical rate. They are not round, so that they miss the eigenvalues.
const SHIFTS: [f64; 2] = [0.73, 2.9];

/// Results that should be equal may differ by ε to this power, or by so many residuals of an inexact
/// solve. Saves refusals.
const SLACK: (f64, f64) = (0.4, 1e3);

pub(in crate::pencil) struct Supplied<'a, T: Scalar> {
    inverse: &'a Coefficient<'a, T>,
    mass: &'a Coefficient<'a, T>,
    solves: ShiftedSolves<'a, T>,
    rate: f64,
}

impl<'a, T: Scalar> Supplied<'a, T> {
    /// Refuses an `inverse` that does not belong to the pencil.
    pub fn new(inverse: &'a Coefficient<'a, T>, solves: ShiftedSolves<'a, T>) -> Result<Self> {
        let mass = solves.mass.ok_or_else(|| Error::invalid("a projected inverse needs its E"))?;
        let rate = Some(rates::typical(solves, None)?.0).filter(|it| it.is_normal()).unwrap_or(1.0);
        let (it, rows) = (Self { inverse, mass, solves, rate }, solves.rows);
        let of = |x: &Matrix<T>| inverse.apply(x.view());
        let gap = |x: Matrix<T>, y: &Matrix<T>| -> Result<f64> {
            let [gap, size] =
                [&x.minus(y), y].map(|it| rows.norm(mass.apply(it.view())?.as_slice()));
            Ok(gap? / size?)
        };
        // With R = (s E − A)⁻¹, E⁻ inverts E on the finite eigenspace if R E (s − E⁻ A) E⁻ = E⁻. It projects
        // along the infinite one if also R E E⁻ = E⁻ E R.
        let b = mass.apply(rows.noise(mass.size(), 1, 22).view())?;
        let (x, resolved) = (of(&b)?, |x: &Matrix<T>| it.solve(SHIFTS[0], mass.apply(x.view())?));
        let shifted =
            x.clone().scaled(T::of(SHIFTS[0] * rate)).minus(&of(&solves.a.apply(x.view())?)?);
        let commuted = of(&mass.apply(it.solve(SHIFTS[0], b)?.view())?)?;
        let miss = gap(resolved(&shifted)?, &x)? + gap(resolved(&x)?, &commuted)?;
        if miss.is_nan() || miss > it.slack() {
            return Err(Error::invalid(format!(
                "the projected inverse does not fit A and E: it misses a state that meets the constraints \
                 by {miss:.1e}; it must give ẋ from the right side of E ẋ = b, with the constraints held"
            )));
        }
        Ok(it)
    }

    fn slack(&self) -> f64 {
        let inexact = if self.solves.exact.is_some() { 0.0 } else { self.solves.tolerance.plain };
        T::EPSILON.powf(SLACK.0).max(SLACK.1 * (inexact + self.inverse.noise))
    }

    /// (s E − A)⁻¹ b, where s is `shift` typical rates.
    fn solve(&self, shift: f64, mut b: Matrix<T>) -> Result<Matrix<T>> {
        let solve = self.solves.prepare(&[(shift * self.rate).into()]).swap_remove(0)?;
        let outcome = solve.solve(b.view_mut(), None);
        vet(self.solves.rows, "the solve with s E − A", outcome, b.view_mut())?;
        Ok(b)
    }

    /// E⁻ E x
    fn projected(&self, x: &Matrix<T>) -> Result<Matrix<T>> {
        self.inverse.apply(self.mass.apply(x.view())?.view())
    }

    /// Whether `seen_by` tells `x` from `y`, beside the size of `scale`.
    fn differ(
        &self,
        seen_by: &Matrix<T>,
        [x, y]: [&Matrix<T>; 2],
        scale: &Matrix<T>,
    ) -> Result<bool> {
        let ShiftedSolves { dense, rows, .. } = self.solves;
        let seen = rows.inner(&dense, &[seen_by.view()], x.minus(y).view())?.norm();
        Ok(seen > self.slack() * rows.norm(seen_by.as_slice())? * rows.norm(scale.as_slice())?)
    }
}

impl<T: Scalar> ProjectedInverse<T> for Supplied<'_, T> {
    fn apply(&self, x: MatMut<'_, T>) -> Result<()> {
        self.inverse.apply_into(x.view().to_matrix().view(), x)
    }

    fn instant_response(&self, sources: &Matrix<T>, seen_by: &Matrix<T>) -> Result<Matrix<T>> {
        // Without its finite part, the resolvent is M₀ + s M₁ + ….
        let finite = self.mass.apply(self.inverse.apply(sources.view())?.view())?;
        let [first, second] = SHIFTS.map(|shift| self.solve(shift, sources.minus(&finite)));
        let (first, whole) = (first?, self.solve(SHIFTS[0], sources.clone())?);
        let [left, size] =
            [&first, &whole].map(|x| self.solves.rows.norm(self.projected(x)?.as_slice()));
        let start = self.inverse.apply(self.solves.rows.noise(self.mass.size(), 1, 22).view())?;
        let x = self.solve(SHIFTS[0], self.mass.apply(start.view())?)?;
        if left? > self.slack() * size? || self.differ(seen_by, [&self.projected(&x)?, &x], &x)? {
            return Err(Error::invalid(
                "the projected inverse leaves out algebraic states that the inputs or outputs touch; it \
                 must give those too",
            ));
        }
        match self.differ(seen_by, [&first, &second?], &whole)? {
            true => Err(depends_on_derivative()),
            false => Ok(first),
        }
    }

    fn structure(&self) -> Result<Structure> {
        Ok(Structure::ordinary(self.mass.size()))
    }

    fn states(&self) -> Option<usize> {
        None
    }

    fn has_hidden_constraints(&self) -> bool {
        true
    }

    fn index_bound(&self) -> usize {
        0
    }

    fn error(&self) -> f64 {
        self.inverse.noise
    }

    fn scales(&self) -> Option<[&[f64]; 2]> {
        None
    }
}
