//! What a solve works with: its generator, its limits and its accounts.

use super::growth::Growth;
use super::projection::Problem;
use super::settings::Settings;
use super::{Progress, Space, Timings};
use crate::Result;
use crate::linalg::{Scalar, memory};
use crate::subspace::{Resolvents, SubspaceGenerator};

/// The most columns of a basis, and so the largest problem solved at full size. The projected
/// equation costs several hundred times the cube of this in arithmetic.
const MAX_COLUMNS: usize = 4000;

/// The matrices of order k that the projected equation holds at its peak.
const SMALL_MATRICES: f64 = 120.0;

/// The most columns that the settings and the memory allow.
pub(super) fn column_limit<T: Scalar>(
    settings: &Settings<'_, T>,
    problem: &Problem<'_, T>,
) -> Result<usize> {
    let (pencil, entry) = (problem.pencil, size_of::<T>() as f64);
    // The images F V are kept beside V unless symmetry makes them needless.
    let per_row = entry * if pencil.is_self_adjoint() { 1.0 } else { 2.0 };
    let machine = memory::total() as f64 / 2.0;
    let fitting = match settings.max_memory {
        Some(bytes) => bytes as f64 / (per_row * pencil.states as f64),
        None => machine / (per_row * pencil.states.div_ceil(pencil.rows.ranks()) as f64),
    };
    let [fitting] =
        pencil.rows.agree([fitting.min((machine / (SMALL_MATRICES * entry)).sqrt())])?;
    Ok((fitting as usize).min(settings.max_columns.unwrap_or(MAX_COLUMNS)).min(MAX_COLUMNS))
}

/// The running totals of a solve, over all the methods that it tries.
#[derive(Default)]
pub(super) struct Ledger {
    pub timings: Timings,
    pub history: Vec<Progress>,
    pub factorizations: usize,
    pub cancelled: bool,
}

/// One way of solving a problem.
pub(super) struct Method<'s, 'a, T: Scalar> {
    pub settings: &'s Settings<'s, T>,
    pub problem: &'a Problem<'a, T>,
    /// `None` for a user's generator.
    pub space: Option<Space>,
    pub generator: &'s mut dyn SubspaceGenerator<T>,
    pub resolvents: Resolvents<'a, T>,
    pub ledger: &'s mut Ledger,
    /// The most columns of a basis.
    pub limit: usize,
    /// Whether a basis at its limit leads to time steps.
    pub may_step: bool,
    pub horizon: f64,
    /// The growing modes, once they have been looked for.
    pub growth: Option<Growth>,
}

impl<T: Scalar> Method<'_, '_, T> {
    /// Whether the error may be taken to lie far below the integrated residual.
    ///
    /// Automatic poles cover every real time scale, so they leave no slow error hidden behind a fast
    /// residual. With other spaces, or modes that may ring, only the residual itself rules that out.
    pub fn is_damped(&self) -> bool {
        self.space == Some(Space::Rational) && self.problem.pencil.is_self_adjoint()
    }

    /// The most columns for a basis whose first block has `first`.
    pub fn step_limit(&self, first: usize) -> usize {
        // Beyond a few hundred columns, a polynomial basis gains no more time for its work than a
        // new one does. A small model is better served by filling its whole space.
        let soft = first + (40 * self.problem.forcing_width()).clamp(256, 1024);
        let gains_by_steps =
            self.space == Some(Space::Polynomial) && self.problem.pencil.states > 2 * soft;
        if gains_by_steps && self.may_step && self.settings.max_columns.is_none() {
            soft.min(self.limit)
        } else {
            self.limit
        }
    }

    /// The modes that grow over the horizon.
    pub fn growth(&mut self) -> Result<Growth> {
        if self.growth.is_none() {
            let started = std::time::Instant::now();
            self.growth = Some(Growth::probe(self, self.horizon)?);
            self.ledger.timings.generation += started.elapsed().as_secs_f64();
        }
        Ok(self.growth.clone().unwrap_or_default())
    }

    /// Tells the observer, and notes whether it cancels on any rank.
    pub fn announce(&mut self, progress: &Progress) -> Result<()> {
        let stop =
            self.settings.observer.is_some_and(|observer| observer.observe(progress).is_break());
        self.ledger.cancelled |= !self.problem.pencil.rows.all(!stop)?;
        Ok(())
    }
}
