//! The paper's choices, as the parts that the projector works with.

use std::rc::Rc;

use super::arnoldi::Remainder;
use crate::flow::{DavisonMaki, Hamiltonian};
use crate::galerkin::{
    Convergence, ErrorEstimator, Estimated, ProjectedProblem, SizeSchedule, Small,
};
use crate::linalg::{Matrix, Scalar, memory};
use crate::monitor::{Monitor, Phase};
use crate::riccati::{Projection, Reduced};
use crate::subspace::SearchSpace;
use crate::{Error, ErrorKind, Result};

/// The matrices of the basis's order that the projected equation holds at its peak, and those of its
/// size: V, A V and the remainder.
const MATRICES: (f64, f64) = (48.0, 3.0);

/// Substeps that magnify rounding to this relative size leave no digit.
const NO_DIGIT: f64 = 0.1;

/// Refuses to grow `space` to so many `blocks` if they would not fit the memory.
pub(super) fn check_memory<T: Scalar>(space: &SearchSpace<'_, '_, T>, blocks: usize) -> Result<()> {
    let states = space.basis.pencil.properties().states;
    let planned = blocks.saturating_mul(space.first).min(states) as f64;
    memory::check(
        format_args!("a basis of {blocks} blocks, with its projected equation,"),
        size_of::<T>() as f64 * planned * (MATRICES.1 * states as f64 + MATRICES.0 * planned),
    )
}

/// The equation over `span`, by the modified Davison–Maki method in equal `substeps`.
pub(super) struct FixedSubsteps<'a, T: Scalar> {
    pub projection: Projection<'a, T>,
    pub span: f64,
    pub substeps: usize,
    pub monitor: &'a Monitor<'a>,
}

/// The projected equation's solution over one step.
#[derive(Clone)]
pub(super) struct Integrated<T: Scalar> {
    pub reduced: Reduced<T>,
    pub end: Matrix<T>,
    /// Σ Δt Y(ℓ Δt)
    integral: Matrix<T>,
    /// The relative error that rounding leaves in `end`.
    pub rounding: f64,
}

impl<T: Scalar> FixedSubsteps<'_, T> {
    fn integrate(&self, reduced: Reduced<T>) -> Result<Integrated<T>> {
        let (Self { span, substeps, .. }, dense, k) = (self, &reduced.dense, reduced.order());
        let hamiltonian = Hamiltonian::new(dense, &reduced.equation, *span)?;
        let step = match DavisonMaki::new(dense, &hamiltonian, *span, *substeps) {
            Ok(step) if T::EPSILON * step.growth() < NO_DIGIT => step,
            Err(error) if error.kind() != ErrorKind::Overflow => return Err(error),
            _ => {
                let message = format!(
                    "with {substeps} substeps, rounding leaves no digit of the Davison–Maki method; take \
                     about {:.1e} of them, or more time steps",
                    DavisonMaki::stable_substeps(&hamiltonian, *span)
                );
                return Err(Error::new(ErrorKind::Numerical, message));
            }
        };
        let (mut integral, length) = (Matrix::zeros(k, k), T::of(span / *substeps as f64));
        let start = dense.outer(&reduced.equation.z);
        let end = step.advance(dense, &start, &mut |_, y| integral.add_scaled(length, y))?;
        Ok(Integrated { reduced, end, integral, rounding: T::EPSILON * step.growth() })
    }
}

impl<'s, 'a, T: Scalar> ProjectedProblem<SearchSpace<'s, 'a, T>> for FixedSubsteps<'_, T> {
    type Solution = Integrated<T>;

    fn solve(&mut self, space: &SearchSpace<'s, 'a, T>) -> Result<Small<Integrated<T>>> {
        let project = || self.projection.reduced(&space.basis, space.basis.columns());
        let reduced = self.monitor.time(Phase::Orthogonalization, project)?;
        self.monitor.time(Phase::SmallEquation, || self.integrate(reduced)).map(Small::Solved)
    }

    fn guide(
        &self,
        space: &mut SearchSpace<'s, 'a, T>,
        _: &Integrated<T>,
        _: Convergence,
    ) -> Result<bool> {
        check_memory(space, space.basis.block_widths().len() + 1)?;
        Ok(!(space.stagnated || space.basis.is_complete()))
    }
}

/// The a posteriori estimate ‖Hₖ₊₁,ₖ Eₖᵀ Σ Δt Y(ℓ Δt)‖.
pub(super) struct LastBlock<'a>(pub &'a Monitor<'a>);

impl<'s, 'a, T: Scalar> ErrorEstimator<SearchSpace<'s, 'a, T>, Integrated<T>> for LastBlock<'_> {
    type Errors = Remainder<T>;

    fn estimate(
        &mut self,
        solution: Integrated<T>,
        space: &SearchSpace<'s, 'a, T>,
    ) -> Result<Estimated<Integrated<T>, Remainder<T>>> {
        let errors = self.0.time(Phase::Orthogonalization, || Remainder::of(space))?;
        let dense = solution.reduced.dense;
        let error = dense.spectral_norm(&dense.mul(&errors.coupling, &solution.integral))?;
        let convergence = Convergence { error, rate: 0.0, stalled: false };
        Ok(Estimated { solution: Rc::new(solution), errors, convergence })
    }

    fn prefers(&self, _later: f64, _earlier: f64) -> bool {
        true
    }
}

/// An estimate after each block, or only one after the last.
pub(super) struct ByBlocks {
    pub each: bool,
}

impl SizeSchedule for ByBlocks {
    fn first(&self, columns: usize) -> usize {
        if self.each { columns } else { usize::MAX }
    }

    fn after(&self, columns: usize, _: Option<Convergence>) -> usize {
        columns + 1
    }
}
