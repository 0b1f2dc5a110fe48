//! Where solves with s E − A and with E come from.

use std::cell::{Cell, RefCell};

use num_complex::Complex;

use super::coefficient::vet;
use super::iterated::IteratedSolve;
use super::{
    Coefficient, Dense, MatMut, Matrix, Orientation, Prepared, PreparedSolve, Rows, Scalar,
    ShiftedSolve,
};
use crate::{Error, ErrorKind, Result};

/// Prepares solves: exactly where that is possible, and otherwise by iteration.
#[derive(Clone, Copy)]
pub(crate) struct Solves<'a, T: Scalar> {
    pub(super) dense: Dense<T>,
    pub(super) rows: &'a Rows<'a>,
    pub(super) a: &'a Coefficient<'a, T>,
    pub(super) mass: Option<&'a Coefficient<'a, T>>,
    pub(super) orientation: Orientation,
    pub(super) exact: Option<&'a dyn ShiftedSolve<T>>,
    pub(super) preconditioner: Option<&'a dyn ShiftedSolve<T>>,
    pub(super) inner_tolerance: f64,
    /// How many times further than `inner_tolerance` iterations go where they can.
    pub(super) rigour: &'a Cell<f64>,
}

impl<'a, T: Scalar> Solves<'a, T> {
    /// Whether shifted solves are factorisations or the user's own, rather than iterations.
    pub fn are_exact(&self) -> bool {
        self.exact.is_some()
    }

    pub fn are_preconditioned(&self) -> bool {
        self.preconditioner.is_some()
    }

    pub fn take_complex_shifts(&self) -> bool {
        self.exact.is_some_and(ShiftedSolve::takes_complex_shifts)
    }

    /// Sharpens iterative solves for a gain that errors move `sensitivity` times as much as they
    /// move the solution. `inner_tolerance` itself leaves room for a hundred.
    pub fn allow_for(&self, sensitivity: f64) {
        self.rigour.set((sensitivity / 100.0).max(1.0));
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
                self.iterated(Some(shift.re), self.rows.settle(approximate)?, self.inner_tolerance);
            Ok(Box::new(solve) as Prepared<'a, T>)
        };
        shifts.iter().map(iterate).collect()
    }

    /// Whether conjugate gradients solve with the symmetric `shift` E − A for noise.
    pub fn is_definite_by_iteration(&self, shift: f64) -> Result<bool> {
        let approximate =
            self.preconditioner.map(|p| p.prepare(shift.into(), self.orientation)).transpose();
        // Noise holds every mode to about 1 / √n, and no mode can be left in a residual far below that.
        let solve = self.iterated(
            Some(shift),
            self.rows.settle(approximate)?,
            1e-7f64.max(100.0 * T::EPSILON),
        );
        solve.solve(self.rows.noise(self.a.size(), 1, 10).view_mut(), None)?;
        Ok(solve.definite.get())
    }

    /// The solve with E, and whether E is positive definite. It is the first that exists of the
    /// exact one, iterations with the preconditioner's, a factorisation, and plain iterations.
    fn prepare_mass(&self) -> Result<(Prepared<'a, T>, bool)> {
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
        let solve = self.iterated(None, approximate, 4.0 * T::EPSILON);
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
        IteratedSolve {
            dense: self.dense,
            rows: self.rows,
            shifted: shift.map(|shift| (shift, self.a)),
            mass: self.mass,
            preconditioner,
            tolerance,
            rigour: self.rigour,
            definite: Cell::new(symmetric),
        }
    }
}

/// A [`MassSolve`] without its lifetime, which its cell would otherwise pin on every borrower.
pub(super) trait SolveMass<T: Scalar> {
    /// x ← E⁻¹ x
    fn solve(&self, x: MatMut<'_, T>) -> Result<()>;

    /// Frees the factorisation until it is needed again.
    fn release(&self);
}

/// The solve with a mass matrix that has been found invertible.
pub(super) struct MassSolve<'a, T: Scalar> {
    solves: Solves<'a, T>,
    kept: RefCell<Option<Prepared<'a, T>>>,
    pub definite: bool,
    /// The relative error of a solve.
    pub error: f64,
}

fn singular_mass() -> Error {
    let message = "E is singular to working precision; descriptor systems are not supported, so \
                   eliminate the algebraic constraints first";
    Error::new(ErrorKind::Singular, message)
}

impl<'a, T: Scalar> MassSolve<'a, T> {
    /// Prepares `mass`, and refuses it unless a solve recovers a known vector.
    pub fn new(solves: Solves<'a, T>, mass: &Coefficient<'_, T>, states: usize) -> Result<Self> {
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
            .filter(|_| !rows.is_distributed() && gap > 100.0 * T::EPSILON * length)
            && (0..noise.rows()).all(|i| !stored.get(i, i).is_zero())
        {
            gap = gap.min(gap_in(&|i| stored.get(i, i).abs())?);
        }
        // Each entry is of size 1, so one lost direction leaves a gap of about 1 whatever n is.
        if gap.is_nan() || gap > 1e-3f64.max(T::EPSILON * 30.0 * (states as f64).sqrt()) {
            return Err(singular_mass());
        }
        let error = gap / length;
        Ok(Self { solves, kept: RefCell::new(Some(solve)), definite, error })
    }
}

impl<T: Scalar> SolveMass<T> for MassSolve<'_, T> {
    fn solve(&self, mut x: MatMut<'_, T>) -> Result<()> {
        let mut kept = self.kept.borrow_mut();
        let solve = match &mut *kept {
            Some(solve) => solve,
            empty => empty.insert(self.solves.prepare_mass()?.0),
        };
        vet(self.solves.rows, "the solve with E", solve.solve(x.view_mut(), None), x)
    }

    fn release(&self) {
        self.kept.take();
    }
}
