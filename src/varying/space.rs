//! A basis that starts as a Krylov space, and then grows by corrections.

use std::rc::Rc;

use super::correction::{Corrector, ROUGH_SOLVES};
use super::directions::principal_directions;
use super::measure::Residual;
use crate::Result;
use crate::galerkin::{Convergence, ProjectionSpace, SizeSchedule};
use crate::linalg::Scalar;
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::subspace::SearchSpace;

/// The generator adds so many times the first block to it, but at most so many columns. Saves estimates.
const KRYLOV_START: (usize, usize) = (5, 48);

/// On a large model, an estimate costs as much as some thirty columns. So the generator adds this many blocks for each
/// digit of the tolerance, while they are below the second share of the states. Saves estimates.
const LARGE_START: (f64, f64) = (2.5, 0.02);

/// The basis grows by this share at a time, and by at least so many columns. Saves estimates.
const STRIDE: (f64, usize) = (0.4, 16);

/// Without solves, a correction has at most so many columns, from which the generator goes on. Saves estimates.
const POLYNOMIAL_WIDTH: usize = 6;

/// The sizes of a basis of corrections. The last one stops short by itself, where its directions become too small.
pub(super) struct Strides {
    pub tolerance: f64,
    pub states: usize,
}

impl Strides {
    pub fn from(columns: usize) -> usize {
        ((STRIDE.0 * columns as f64) as usize).max(STRIDE.1)
    }
}

impl SizeSchedule for Strides {
    fn first(&self, columns: usize) -> usize {
        let large = (-LARGE_START.0 * self.tolerance.log10() * columns as f64)
            .min(LARGE_START.1 * self.states as f64);
        columns + (KRYLOV_START.0 * columns).max(large as usize).min(KRYLOV_START.1)
    }

    fn after(&self, columns: usize, _: Option<Convergence>) -> usize {
        columns + Self::from(columns)
    }
}

pub(super) struct CorrectedSpace<'s, 'a, T: Scalar> {
    pub search: SearchSpace<'s, 'a, T>,
    pub corrector: Corrector<'s, 'a, T>,
    pub monitor: &'s Monitor<'s>,
    /// The residual to correct next, and the share of its largest direction down to which that goes.
    pub pending: Option<(Rc<Residual<T>>, f64)>,
}

impl<T: Scalar> CorrectedSpace<'_, '_, T> {
    pub fn has_solves(&self) -> bool {
        !self.search.properties().polynomial
    }
}

impl<T: Scalar> ProjectionSpace for CorrectedSpace<'_, '_, T> {
    fn columns(&self) -> usize {
        self.search.basis.columns()
    }

    fn extend_to(&mut self, columns: usize) -> Result<()> {
        self.search.error = ROUGH_SOLVES;
        let Some((residual, cut)) = self.pending.take() else {
            return self.search.extend_to(columns);
        };
        let wanted = if self.has_solves() { columns - self.columns() } else { POLYNOMIAL_WIDTH };
        let samples = || self.corrector.samples(&self.search.basis, &residual, (wanted, cut));
        let samples = self.monitor.time(Phase::Generation, samples)?;
        let directions = || principal_directions(&self.search.basis, samples, (wanted, cut));
        self.search.adopt(self.monitor.time(Phase::Orthogonalization, directions)?)?;
        self.monitor.announce(self.columns())?;
        if self.has_solves() { Ok(()) } else { self.search.extend_to(columns) }
    }

    fn recover(&mut self) -> Result<()> {
        self.search.recover()
    }

    fn limit(&self) -> Option<Shortfall> {
        self.search.limit()
    }
}
