//! The operator F = E⁻¹A, which is never formed, and the inner product that suits it.

use std::cell::{Cell, RefCell};

use super::balance::Balance;
use super::solves::{MassSolve, SolveMass, Solves};
use super::{Coefficient, Dense, MatMut, MatRef, Matrix, Orientation, Rows, Scalar, System};
use crate::{Error, Result};

/// A and E in one orientation, with everything that products and solves need.
pub(crate) struct Pencil<'a, T: Scalar> {
    pub dense: Dense<T>,
    pub rows: &'a Rows<'a>,
    pub a: &'a Coefficient<'a, T>,
    pub mass: Option<&'a Coefficient<'a, T>>,
    /// The states of all ranks together.
    pub states: usize,
    /// Whether E is positive definite, and is the inner product M.
    pub weighted: bool,
    /// Otherwise M is this diagonal matrix, or the identity.
    pub balance: Option<Balance<T>>,
    /// The relative error of a solve with E.
    pub mass_error: f64,
    pub solves: Solves<'a, T>,
    mass_solve: Option<&'a dyn SolveMass<T>>,
    /// Blocks to use again: fresh memory costs more than filling it does.
    spare: RefCell<Vec<Vec<T>>>,
}

impl<T: Scalar> System<'_, T> {
    /// Checks the system, and runs `work` on its pencil. Iterative shifted solves reach the relative
    /// residual `inner_tolerance`.
    pub(crate) fn with_pencil<R>(
        &self,
        dense: Dense<T>,
        orientation: Orientation,
        inner_tolerance: f64,
        work: impl FnOnce(&Pencil<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let (rows, n) = (&Rows::new(self.communicator), self.size());
        let a = &Coefficient::new("A", self.a, n, orientation, rows)?;
        let mass =
            self.mass.map(|mass| Coefficient::new("E", mass, n, orientation, rows)).transpose()?;
        let states = rows.total(n as f64)? as usize;
        if states == 0 {
            return Err(Error::invalid("A is 0 × 0; a model needs at least one state"));
        }
        let factorise =
            self.shifted.is_none() && self.preconditioner.is_none() && !rows.is_distributed();
        let stored_mass = mass.as_ref().map(|mass| mass.entries.clone());
        let direct = match (&a.entries, stored_mass) {
            (Some(a), None) if factorise => Some((dense.sparse_solver)(a.clone(), None)?),
            (Some(a), Some(mass @ Some(_))) if factorise => {
                Some((dense.sparse_solver)(a.clone(), mass)?)
            }
            _ => None,
        };
        let (mass, exact) = (mass.as_ref(), self.shifted.or(direct.as_deref()));
        let (preconditioner, inner_tolerance) =
            (self.preconditioner, inner_tolerance.max(20.0 * T::EPSILON));
        let rigour = &Cell::new(1.0);
        let solves = Solves {
            dense,
            rows,
            a,
            mass,
            orientation,
            exact,
            preconditioner,
            inner_tolerance,
            rigour,
        };
        let mass_solve = mass.map(|mass| MassSolve::new(solves, mass, states)).transpose()?;
        let result = work(&Pencil {
            dense,
            rows,
            a,
            mass,
            states,
            weighted: mass_solve.as_ref().is_some_and(|mass| mass.definite),
            balance: None,
            mass_error: mass_solve.as_ref().map_or(0.0, |mass| mass.error),
            solves,
            mass_solve: mass_solve.as_ref().map(|mass| mass as _),
            spare: RefCell::default(),
        });
        // An error deferred after the last sum must still reach every rank.
        result.and_then(|value| rows.settle(Ok(value)))
    }
}

impl<T: Scalar> Pencil<'_, T> {
    /// The rows of this rank.
    pub fn size(&self) -> usize {
        self.a.size()
    }

    /// The same pencil in an inner product that balances its states, if they need it.
    pub fn balanced(&self) -> Option<Self> {
        if self.is_self_adjoint() || self.rows.is_distributed() || !self.solves.are_exact() {
            return None;
        }
        let mass = self.mass.map_or(Some(None), |mass| mass.entries.as_ref().map(Some))?;
        let balance = Some(Balance::of(self.a.oriented.as_ref()?, mass, self.weighted)?);
        Some(Self { weighted: false, balance, spare: RefCell::default(), ..*self })
    }

    /// Whether F is self-adjoint in the inner product.
    pub fn is_self_adjoint(&self) -> bool {
        self.a.symmetric && (self.mass.is_none() || self.weighted)
    }

    /// A block of this rank's rows with arbitrary finite entries.
    pub fn scratch(&self, columns: usize) -> Matrix<T> {
        let (length, mut spare) = (self.size() * columns, self.spare.borrow_mut());
        let fitting = (0..spare.len()).filter(|&i| spare[i].capacity() >= length);
        let Some(tightest) = fitting.min_by_key(|&i| spare[i].capacity()) else {
            spare.pop();
            return Matrix::zeros(self.size(), columns);
        };
        let mut data = spare.swap_remove(tightest);
        data.resize(length, T::zero());
        Matrix::from_vec(self.size(), columns, data)
    }

    /// Takes back a block for [`scratch`](Self::scratch) to hand out.
    pub fn recycle(&self, block: Matrix<T>) {
        let mut spare = self.spare.borrow_mut();
        if spare.len() < 3 {
            spare.push(block.into_vec());
        }
    }

    /// y = E x
    pub fn mass_into(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        match self.mass {
            Some(mass) => mass.apply_into(x, y),
            None => {
                y.copy_from(x);
                Ok(())
            }
        }
    }

    /// M x, or `None` where M is the identity.
    pub fn weigh(&self, x: MatRef<'_, T>) -> Result<Option<Matrix<T>>> {
        if !self.weighted {
            return Ok(self.rebalanced(x, 2));
        }
        let mut y = self.scratch(x.columns());
        self.mass_into(x, y.view_mut())?;
        Ok(Some(y))
    }

    /// M^(`power` / 2) x, where M is a diagonal that balances the states.
    pub fn rebalanced(&self, x: MatRef<'_, T>, power: i32) -> Option<Matrix<T>> {
        let (balance, mut y) = (self.balance.as_ref()?, self.scratch(x.columns()));
        y.view_mut().copy_from(x);
        balance.scale(y.view_mut(), power);
        Some(y)
    }

    /// x ← M⁻¹ x
    pub fn unweigh(&self, mut x: MatMut<'_, T>) -> Result<()> {
        self.balance.iter().for_each(|balance| balance.scale(x.view_mut(), -2));
        if self.weighted { self.solve_mass(x) } else { Ok(()) }
    }

    /// y = M F x, which takes no solve where M = E.
    pub fn weighted_image_into(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        self.a.apply_into(x, y.view_mut())?;
        if !self.weighted {
            self.solve_mass(y.view_mut())?;
        }
        self.balance.iter().for_each(|balance| balance.scale(y.view_mut(), 2));
        Ok(())
    }

    /// F x
    pub fn apply(&self, x: MatRef<'_, T>) -> Result<Matrix<T>> {
        let mut y = self.scratch(x.columns());
        self.a.apply_into(x, y.view_mut())?;
        self.solve_mass(y.view_mut())?;
        Ok(y)
    }

    /// x ← E⁻¹ x
    pub fn solve_mass(&self, x: MatMut<'_, T>) -> Result<()> {
        self.mass_solve.filter(|_| x.columns() > 0).map_or(Ok(()), |mass| mass.solve(x))
    }

    /// Frees the solve with E if products do not need it. It is prepared again on demand.
    pub fn release_mass(&self) {
        if let Some(mass) = self.mass_solve.filter(|_| self.weighted) {
            mass.release();
        }
    }

    /// A rough size of most of F's rates, from one product.
    pub fn typical_rate(&self) -> Result<f64> {
        let x = self.rows.noise(self.size(), 1, 5);
        let mut weighted = x.clone();
        self.mass_into(x.view(), weighted.view_mut())?;
        let typical = self.rows.norm(self.a.apply(x.view())?.as_slice())?
            / self.rows.norm(weighted.as_slice())?;
        Ok(self.balance.as_ref().map_or(typical, |balance| typical.min(balance.rate)))
    }

    /// A rough size of F's fastest rates, from one product and the stored entries.
    pub fn rate_estimate(&self) -> Result<f64> {
        if let Some(balance) = &self.balance {
            return Ok(balance.rate);
        }
        let local = |i: usize| {
            let row_sum =
                self.a.entries.as_ref()?.row(i).1.iter().map(|x| x.abs().wide()).sum::<f64>();
            match self.mass {
                None => Some(row_sum),
                Some(mass) if self.weighted => {
                    Some(row_sum / mass.entries.as_ref()?.get(i, i).wide())
                }
                Some(_) => None,
            }
        };
        let stored = if self.rows.is_distributed() {
            0.0
        } else {
            (0..self.size()).map_while(local).fold(0.0, f64::max)
        };
        Ok(stored.max(2.0 * self.typical_rate()?))
    }
}
