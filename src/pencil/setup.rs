//! From the user's system to its pencil. This is where the kind of model is chosen.

use std::cell::Cell;

use super::dirichlet::Dirichlet;
use super::invertible_mass::InvertibleMass;
use super::mass_solve::MassSolve;
use super::penalty::Penalty;
use super::shifted_solves::ShiftedSolves;
use super::{Coefficient, Pencil, PencilOptions, System};
use crate::linalg::{Dense, Rows, Scalar, Workspace};
use crate::solves::LEAST_RESIDUAL;
use crate::{Error, Result};

/// The share of a result's tolerance that iterative solves may leave as their residual. Guards accuracy.
pub(crate) const INNER_SHARE: f64 = 1e-3;

impl<T: Scalar> System<'_, T> {
    /// Checks the system, and runs `work` on its pencil.
    pub(crate) fn with_pencil<R>(
        &self,
        dense: Dense<T>,
        rows: &Rows<'_>,
        options: PencilOptions<'_, T>,
        work: impl FnOnce(&dyn Pencil<T>) -> Result<R>,
    ) -> Result<R> {
        self.with_invertible_mass(dense, rows, options, |whole, solves| {
            // A user's solves are for the whole model.
            let own_solves = self.shifted.is_none() && solves.exact.is_some();
            let Some(penalty) =
                own_solves.then(|| Penalty::find(solves.a, solves.mass, options)).flatten()
            else {
                return work(whole);
            };
            let [a, mass] = penalty.free_matrices()?;
            System::new(&a).mass(&mass).with_invertible_mass(dense, rows, options, |free, _| {
                work(&Dirichlet::new(whole, free, &penalty, options.lift))
            })
        })
    }

    fn with_invertible_mass<R>(
        &self,
        dense: Dense<T>,
        rows: &Rows<'_>,
        options: PencilOptions<'_, T>,
        work: impl FnOnce(&dyn Pencil<T>, ShiftedSolves<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let (n, PencilOptions { orientation, inner_tolerance, .. }) = (self.size(), options);
        let a = &Coefficient::new("A", self.a, n, orientation, rows)?;
        let mass =
            self.mass.map(|mass| Coefficient::new("E", mass, n, orientation, rows)).transpose()?;
        let states = rows.total(n as f64)? as usize;
        if states == 0 {
            return Err(Error::invalid("A is 0 × 0; a model needs at least one state"));
        }
        let factorise =
            self.shifted.is_none() && self.preconditioner.is_none() && !rows.is_distributed();
        let direct = match (&a.entries, mass.as_ref().map(|mass| mass.entries.clone())) {
            (Some(a), stored @ (None | Some(Some(_)))) if factorise => {
                Some((dense.sparse_solver)(a.clone(), stored.flatten())?)
            }
            _ => None,
        };
        let solves = ShiftedSolves {
            dense,
            rows,
            a,
            mass: mass.as_ref(),
            orientation,
            exact: self.shifted.or(direct.as_deref()),
            preconditioner: self.preconditioner,
            inner_tolerance: inner_tolerance.max(LEAST_RESIDUAL * T::EPSILON),
            rigour: &Cell::new(1.0),
        };
        let mass_solve =
            solves.mass.map(|mass| MassSolve::new(solves, mass, states)).transpose()?;
        let workspace = Workspace::new(dense, rows, n);
        let pencil = InvertibleMass::new(&workspace, solves, mass_solve.as_ref(), options, states)?;
        // An error deferred after the last sum must still reach every rank.
        work(&pencil, solves).and_then(|value| rows.settle(Ok(value)))
    }
}
