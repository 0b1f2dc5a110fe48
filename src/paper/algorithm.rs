//! Algorithm 1, in one time step or many.

use std::fmt;
use std::marker::PhantomData;
use std::rc::Rc;
use std::time::Instant;

use num_complex::Complex;

use super::approximation::Totals;
use super::arnoldi::Remainder;
use super::checks::{check_count, check_size, check_system};
use super::projected::{ByBlocks, FixedSubsteps, Integrated, LastBlock, check_memory};
use super::{Approximation, Arnoldi, Cut};
use crate::galerkin::{Estimated, galerkin};
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{Dense, DenseKernels, Matrix, Rows, Scalar, memory};
use crate::monitor::{Monitor, Phase};
use crate::pencil::Resolvents;
use crate::riccati::{ExplicitEquation, Projection, Spectrum};
use crate::solver::OutputTimes;
use crate::solves::{LinearSolver, SolverChoice};
use crate::subspace::{Polynomial, Rational, Scope, SearchSpace, SubspaceGenerator};
use crate::{Equation, Result, System};

/// The most time steps, and the most substeps in one.
const MAX_STEPS: usize = 1_000_000;

/// The default m, as in the paper's experiments.
const SUBSTEPS: usize = 10;

/// Iterative solves go to ε to this power, since the Arnoldi relation holds only as far as they do.
const INNER_TOLERANCE: f64 = 0.75;

/// The share of the machine's memory for factorisations.
const FACTORISATION_SHARE: f64 = 0.25;

/// Algorithm 1: project on k blocks of the Krylov space of [Z, C], and solve the projected equation
/// by the modified Davison–Maki method in m equal substeps. `B` is the backend.
///
/// A symmetric A makes the Arnoldi process block Lanczos, with reorthogonalisation.
///
/// Estimates and cuts are absolute, in the spectral norm. With a positive definite mass matrix
/// E = RᵀR, the basis is orthonormal in its inner product, and they are those of R X Rᵀ. A
/// [`StandardForm`](super::StandardForm) keeps them Euclidean, as in the paper's experiments.
pub struct Algorithm<B: DenseKernels> {
    blocks: usize,
    first_blocks: usize,
    substeps: usize,
    tolerance: Option<f64>,
    poles: Option<Vec<Complex<f64>>>,
    backend: PhantomData<fn() -> B>,
}

impl<B: DenseKernels> Clone for Algorithm<B> {
    fn clone(&self) -> Self {
        Self { poles: self.poles.clone(), ..*self }
    }
}

impl<B: DenseKernels> fmt::Debug for Algorithm<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Algorithm")
            .field("backend", &B::NAME)
            .field("blocks", &self.blocks)
            .field("first_blocks", &self.first_blocks)
            .field("substeps", &self.substeps)
            .field("tolerance", &self.tolerance)
            .field("poles", &self.poles)
            .finish_non_exhaustive()
    }
}

impl<T: Scalar, B: DenseKernels<Scalar = T>> Algorithm<B> {
    /// The algorithm with k = `blocks`, in the polynomial space, and with m = 10.
    pub fn new(blocks: usize) -> Self {
        let (tolerance, poles, backend) = (None, None, PhantomData);
        Self { blocks, first_blocks: blocks, substeps: SUBSTEPS, tolerance, poles, backend }
    }

    /// Sets m. A substep of length Δt magnifies rounding errors by about exp(Δt ‖A‖): see
    /// [`Approximation::rounding`]. Substeps so long that no digit is left are refused.
    #[must_use]
    pub fn substeps(mut self, substeps: usize) -> Self {
        self.substeps = substeps;
        self
    }

    /// Stops at the first block at which the [a posteriori estimate](Approximation::estimate) is at
    /// most `tolerance`, so that k is only a limit. Ask [`Approximation::tolerance_met`] afterwards.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = Some(tolerance);
        self
    }

    /// Takes the rational space of these poles, used in turn. A pole that is not real stands for
    /// its conjugate too, and gives a block of twice the width.
    #[must_use]
    pub fn poles(mut self, poles: impl IntoIterator<Item = impl Into<Complex<f64>>>) -> Self {
        self.poles = Some(poles.into_iter().map(Into::into).collect());
        self
    }

    /// Gives the first time step its own k, since its first block lacks the solution's columns.
    #[must_use]
    pub fn first_step_blocks(mut self, blocks: usize) -> Self {
        self.first_blocks = blocks;
        self
    }

    /// The decomposition of k blocks that starts from `block`. The tolerance plays no part.
    pub fn arnoldi<'a>(
        &self,
        system: impl Into<System<'a, T>>,
        block: &Matrix<T>,
    ) -> Result<Arnoldi<T>> {
        let system = system.into();
        self.check()?;
        check_system(&system)?;
        check_thin("B", block, Shape::Tall, system.size())?;
        let equation = Equation::new(system, Matrix::zeros(system.size(), 0));
        with_equation(Dense::of::<B>(), &equation, |equation, resolvents| {
            let (mut generator, monitor) =
                (self.generator(), Monitor::new(None, equation.pencil.rows()));
            let scope = Scope { max_blocks: self.blocks, ..Scope::over(1.0) };
            let mut space =
                SearchSpace::new(&mut *generator, resolvents, &monitor, block.clone(), scope)?;
            let mut projection = Projection::new(equation, &space.basis, block)?;
            check_memory(&space, self.blocks)?;
            space.extend_to(usize::MAX)?;
            let (remainder, k) = (Remainder::of(&space)?, space.basis.columns());
            let reduced = projection.reduced(&space.basis, k)?;
            Arnoldi::new(space.basis, &reduced, remainder)
        })
    }

    /// X(`time`) from one basis.
    pub fn solve(&self, equation: &Equation<'_, T>, time: f64) -> Result<Approximation<T>> {
        self.march(equation, time, 1, Cut::Absolute(0.0), |_| Ok(()))
    }

    /// X(`horizon`) from equal time `steps`, each with a new basis and with `cut` after it.
    ///
    /// `visit` sees the result of every step, and an error from it ends the run.
    pub fn march(
        &self,
        equation: &Equation<'_, T>,
        horizon: f64,
        steps: usize,
        cut: Cut,
        mut visit: impl FnMut(&Approximation<T>) -> Result<()>,
    ) -> Result<Approximation<T>> {
        self.check()?;
        cut.check()?;
        check_count("time steps", steps, MAX_STEPS)?;
        let (times, span) = (OutputTimes::Even(steps).times(horizon)?, horizon / steps as f64);
        with_equation(Dense::of::<B>(), equation, |equation, resolvents| {
            let mut latest = None;
            for &time in &times[1..] {
                let step = self.step(equation, resolvents, latest.take(), [time, span], cut)?;
                visit(&step)?;
                latest = Some(step);
            }
            Ok(latest.expect("there is at least one step"))
        })
    }

    /// The step of length `span` from `previous` to `time`.
    fn step(
        &self,
        equation: &ExplicitEquation<'_, T>,
        resolvents: &Resolvents<'_, T>,
        previous: Option<Approximation<T>>,
        [time, span]: [f64; 2],
        cut: Cut,
    ) -> Result<Approximation<T>> {
        let started = Instant::now();
        let (z, before, max_blocks) = match previous {
            Some(previous) => (previous.factor, previous.totals, self.blocks),
            None => (equation.initial.clone(), Totals::default(), self.first_blocks),
        };
        let (mut generator, monitor) =
            (self.generator(), Monitor::new(None, equation.pencil.rows()));
        let (start, scope) = (equation.first_block(&z), Scope { max_blocks, ..Scope::over(span) });
        let mut space = SearchSpace::new(&mut *generator, resolvents, &monitor, start, scope)?;
        let projection = monitor
            .time(Phase::Orthogonalization, || Projection::new(equation, &space.basis, &z))?;
        let mut problem =
            FixedSubsteps { projection, span, substeps: self.substeps, monitor: &monitor };
        let sizes = ByBlocks { each: self.tolerance.is_some() };
        check_memory(&space, if sizes.each { 1 } else { max_blocks })?;
        let tolerance = self.tolerance.unwrap_or(f64::INFINITY);
        let run =
            galerkin(&mut problem, &mut space, LastBlock(&monitor), &sizes, tolerance, &monitor)?;
        let Estimated { solution, errors: remainder, convergence } =
            run.best.expect("fixed substeps fail rather than break down");
        let (Integrated { reduced, end: y, rounding, .. }, estimate) =
            (Rc::unwrap_or_clone(solution), convergence.error);

        let spectrum = Spectrum::new(&reduced.gram, &y)?;
        let (eigenvalues, rank) = (spectrum.values().to_vec(), cut.rank(spectrum.values()));
        let rounding = rounding * eigenvalues.first().unwrap_or(&0.0);
        let arnoldi = Arnoldi::new(space.basis, &reduced, remainder)?;
        let factor = reduced.dense.tall_mul(arnoldi.basis().view(), &spectrum.factor(rank));
        let met = |most| estimate.max(rounding) <= most && before.met != Some(false);
        let totals = Totals {
            estimates: before.estimates + estimate,
            cuts: before.cuts + eigenvalues.get(rank).unwrap_or(&0.0),
            met: self.tolerance.map(met),
        };
        let (mut timings, _) = monitor.finish();
        timings.total = started.elapsed().as_secs_f64();
        Ok(Approximation {
            time,
            arnoldi,
            y,
            eigenvalues,
            factor,
            estimate,
            rounding,
            totals,
            timings,
        })
    }

    fn generator(&self) -> Box<dyn SubspaceGenerator<T>> {
        match &self.poles {
            Some(poles) => Box::new(Rational::with_poles(poles.iter().copied())),
            None => Box::new(Polynomial),
        }
    }

    fn check(&self) -> Result<()> {
        check_count("blocks", self.blocks.min(self.first_blocks), usize::MAX)?;
        check_count("substeps", self.substeps, MAX_STEPS)?;
        self.tolerance.map_or(Ok(()), |tolerance| check_size("the tolerance", tolerance))
    }
}

/// Checks `equation`, and runs `work` on its explicit form and its resolvents.
pub(super) fn with_equation<T: Scalar, R>(
    dense: Dense<T>,
    equation: &Equation<'_, T>,
    work: impl for<'a> FnOnce(&'a ExplicitEquation<'a, T>, &Resolvents<'a, T>) -> Result<R>,
) -> Result<R> {
    check_system(&equation.system)?;
    if equation.schedule.is_some() {
        return Err(crate::Error::invalid("the paper's algorithms take no schedule"));
    }
    equation.with_pencil(
        (dense, &SolverChoice::new(LinearSolver::Direct)),
        &Rows::new(None),
        [T::EPSILON.powf(INNER_TOLERANCE), 0.0],
        None,
        |pencil| {
            let explicit = ExplicitEquation::new(pencil, equation)?;
            work(&explicit, &Resolvents::new(pencil, FACTORISATION_SHARE * memory::total() as f64))
        },
    )
}
