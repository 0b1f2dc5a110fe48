//! Where solves with s E − A and with E come from.

use std::cell::Cell;

use num_complex::Complex;

use super::Coefficient;
use super::interface::Properties;
use crate::linalg::{
    Dense, Matrix, Orientation, Prepared, PreparedSolve, Rows, Scalar, ShiftedSolve,
};
use crate::solves::{InnerTolerance, IteratedSolve, definite_residual, mass_residual};
use crate::{Error, ErrorKind, Result};

/// A matrix with this share of its entries fills in completely. Saves time.
const DENSE_SHARE: f64 = 0.1;

/// Prepares solves: exactly where that is possible, and otherwise by iteration.
#[derive(Clone, Copy)]
pub(super) struct ShiftedSolves<'a, T: Scalar> {
    pub dense: Dense<T>,
    pub rows: &'a Rows<'a>,
    pub a: &'a Coefficient<'a, T>,
    pub mass: Option<&'a Coefficient<'a, T>>,
    pub orientation: Orientation,
    pub exact: Option<&'a dyn ShiftedSolve<T>>,
    pub preconditioner: Option<&'a dyn ShiftedSolve<T>>,
    /// Whether the `exact` solves are those of multigrid, which are exact to the `tolerance`.
    pub multigrid: bool,
    pub tolerance: &'a InnerTolerance,
}

impl<'a, T: Scalar> ShiftedSolves<'a, T> {
    /// What products and solves tell of a pencil with so many `states` and `rows`. It promises nothing else.
    pub fn properties(&self, states: usize, rows: usize) -> Properties {
        let Self { a, mass, exact, .. } = *self;
        let mut stored = [Some(a), mass].into_iter().filter_map(|it| it?.entries.as_ref());
        Properties {
            states,
            rows,
            product_noise: a.noise + mass.map_or(0.0, |mass| mass.noise),
            exact_solves: exact.is_some(),
            dear_shifts: exact.is_some() && !self.multigrid,
            dense: !self.rows.is_distributed()
                && stored.any(|it| it.nonzeros() as f64 > DENSE_SHARE * (rows as f64).powi(2)),
            preconditioned: self.preconditioner.is_some(),
            complex_shifts: exact.is_some_and(|exact| exact.takes_complex_shifts()),
            ..Properties::default()
        }
    }

    /// Prepares s E − A for each shift. A failure on one rank is one on all.
    pub fn prepare(&self, shifts: &[Complex<f64>]) -> Vec<Result<Prepared<'a, T>>> {
        if let Some(exact) = self.exact {
            let mut prepared = exact.prepare_all(shifts, self.orientation);
            let missing = || {
                Err(Error::new(
                    ErrorKind::Operator,
                    "`prepare_all` must return one result for each shift",
                ))
            };
            prepared.resize_with(shifts.len(), missing);
            return prepared.into_iter().map(|outcome| self.rows.settle(outcome)).collect();
        }
        let iterate = |&shift: &Complex<f64>| {
            let approximate =
                self.preconditioner.map(|p| p.prepare(shift, self.orientation)).transpose();
            let solve =
                self.iterated(Some(shift.re), self.rows.settle(approximate)?, self.tolerance.plain);
            Ok(Box::new(solve) as Prepared<'a, T>)
        };
        shifts.iter().map(iterate).collect()
    }

    /// Whether conjugate gradients solve with the symmetric `shift` E − A for noise, which they do
    /// only if it is positive definite.
    pub fn is_definite(&self, shift: f64) -> Result<bool> {
        let approximate =
            self.preconditioner.map(|p| p.prepare(shift.into(), self.orientation)).transpose();
        let solve =
            self.iterated(Some(shift), self.rows.settle(approximate)?, definite_residual::<T>());
        match solve.solve(self.rows.noise(self.a.size(), 1, 10).view_mut(), None) {
            Err(error) if error.is_own(&[ErrorKind::InnerSolve]) => Ok(false),
            outcome => outcome.map(|()| solve.definite.get()),
        }
    }

    /// The solve with E, and whether E is positive definite. It is the first that exists of the
    /// exact one, iterations with the preconditioner's, a factorisation, and plain iterations.
    pub fn prepare_mass(&self) -> Result<(Prepared<'a, T>, bool)> {
        let offer = |from: Option<&'a dyn ShiftedSolve<T>>| {
            self.rows.unanimous(from.map_or(Ok(None), |from| from.prepare_mass(self.orientation)))
        };
        let mut exact = offer(self.exact)?;
        let approximate = if exact.is_none() { offer(self.preconditioner)? } else { None };
        if exact.is_none() && approximate.is_none() {
            exact =
                self.rows.unanimous(self.mass.map_or(Ok(None), |e| e.factorised(&self.dense)))?;
        }
        if let Some(prepared) = exact {
            let definite = self.rows.all(prepared.is_positive_definite())?;
            return Ok((prepared, definite));
        }
        let solve = self.iterated(None, approximate, mass_residual::<T>());
        // Conjugate gradients that converge from noise have met every part of the spectrum.
        solve.solve(self.rows.noise(self.a.size(), 1, 3).view_mut(), None).map_err(|error| {
            match error.kind() {
                ErrorKind::InnerSolve => error.within("E may be singular"),
                _ => error,
            }
        })?;
        let definite = solve.definite.get();
        Ok((Box::new(solve), definite))
    }

    fn iterated(
        &self,
        shift: Option<f64>,
        preconditioner: Option<Prepared<'a, T>>,
        tolerance: f64,
    ) -> IteratedSolve<'a, T> {
        let symmetric =
            self.mass.is_none_or(|mass| mass.symmetric) && (shift.is_none() || self.a.symmetric);
        let mend = match (shift, &preconditioner) {
            (None, _) => "store E, or give a solve with it (`prepare_mass`)",
            (_, None) => "give a preconditioner or a shifted solve, or use the polynomial space",
            (_, Some(_)) => "check the preconditioner, or use the polynomial space",
        };
        let solves = *self;
        IteratedSolve {
            dense: self.dense,
            rows: self.rows,
            matrix: Box::new(move |x, y, scratch| solves.product(shift, x, y, scratch)),
            mend,
            noise: shift.map_or(0.0, |_| self.a.noise) + self.mass.map_or(0.0, |mass| mass.noise),
            preconditioner,
            tolerance,
            rigour: self.tolerance,
            definite: Cell::new(symmetric),
        }
    }

    /// y = (`shift` E − A) x, or E x without a shift.
    fn product(
        &self,
        shift: Option<f64>,
        x: &Matrix<T>,
        y: &mut Matrix<T>,
        scratch: &mut Matrix<T>,
    ) -> Result<()> {
        let Some(shift) = shift.map(T::of) else {
            return self.mass.map_or(Ok(()), |mass| mass.apply_into(x.view(), y.view_mut()));
        };
        self.a.apply_into(x.view(), y.view_mut())?;
        if let Some(mass) = self.mass {
            mass.apply_into(x.view(), scratch.view_mut())?;
        }
        let weighted = if self.mass.is_some() { &*scratch } else { x }.as_slice();
        y.as_mut_slice().iter_mut().zip(weighted).for_each(|(y, &x)| *y = shift * x - *y);
        Ok(())
    }
}
