//! Algorithm 1, in one time step or many.

use std::fmt;
use std::marker::PhantomData;
use std::time::Instant;

use num_complex::Complex;

use super::approximation::Totals;
use super::arnoldi::{Process, Setting, with_setting};
use super::{Approximation, Arnoldi, Cut, check_count, check_size, check_system};
use crate::flow::{DavisonMaki, Hamiltonian};
use crate::linalg::{Dense, DenseKernels, Matrix, Scalar};
use crate::solver::{Reduced, Schedule, Shape, Spectrum, check_thin, timed};
use crate::{Equation, Error, ErrorKind, Result, System};

/// The most time steps, and the most substeps in one.
const MAX_STEPS: usize = 1_000_000;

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
        Self { blocks, first_blocks: blocks, substeps: 10, tolerance, poles, backend }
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
        with_setting(Dense::of::<B>(), &equation, self.poles.as_deref(), |setting| {
            let mut process = Process::new(setting, block)?;
            process.grow_to(self.blocks)?;
            let (reduced, remainder) = process.project()?;
            process.finish(&reduced, remainder)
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
        let (times, span) = (Schedule::Even(steps).times(horizon)?, horizon / steps as f64);
        with_setting(Dense::of::<B>(), equation, self.poles.as_deref(), |setting| {
            let mut latest = None;
            for &time in &times[1..] {
                let step = self.step(setting, latest.take(), time, span, cut)?;
                visit(&step)?;
                latest = Some(step);
            }
            Ok(latest.expect("there is at least one step"))
        })
    }

    /// The step of length `span` from `previous` to `time`.
    fn step(
        &self,
        setting: &mut Setting<'_, T>,
        previous: Option<Approximation<T>>,
        time: f64,
        span: f64,
        cut: Cut,
    ) -> Result<Approximation<T>> {
        let started = Instant::now();
        let (z, before, limit) = match previous {
            Some(previous) => (previous.factor, previous.totals, self.blocks),
            None => (setting.problem.initial.clone(), Totals::default(), self.first_blocks),
        };
        let mut process = Process::new(setting, &z)?;
        let mut blocks = if self.tolerance.is_some() { 1 } else { limit };
        let (reduced, remainder, small, estimate) = loop {
            let grew = process.grow_to(blocks)?;
            let (reduced, remainder) = process.project()?;
            let small = timed(&mut process.timings.small_equation, || {
                integrate(&reduced, span, self.substeps)
            })?;
            // estₖ = ‖Hₖ₊₁,ₖ Eₖᵀ Σ Δt Y(ℓ Δt)‖
            let dense = &reduced.dense;
            let estimate = dense.spectral_norm(&dense.mul(&remainder.coupling, &small.integral))?;
            if !grew || blocks == limit || self.tolerance.is_some_and(|most| estimate <= most) {
                break (reduced, remainder, small, estimate);
            }
            blocks = process.blocks() + 1;
        };

        let spectrum = Spectrum::new(&reduced, &small.end)?;
        let (eigenvalues, rank) = (spectrum.values().to_vec(), cut.rank(spectrum.values()));
        let rounding = small.rounding * eigenvalues.first().unwrap_or(&0.0);
        let mut timings = process.timings;
        let arnoldi = process.finish(&reduced, remainder)?;
        let factor = reduced.dense.tall_mul(arnoldi.basis().view(), &spectrum.factor(rank));
        let met = |most| estimate.max(rounding) <= most && before.met != Some(false);
        let totals = Totals {
            estimates: before.estimates + estimate,
            cuts: before.cuts + eigenvalues.get(rank).unwrap_or(&0.0),
            met: self.tolerance.map(met),
        };
        timings.total = started.elapsed().as_secs_f64();
        let y = small.end;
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

    fn check(&self) -> Result<()> {
        check_count("blocks", self.blocks.min(self.first_blocks), usize::MAX)?;
        check_count("substeps", self.substeps, MAX_STEPS)?;
        self.tolerance.map_or(Ok(()), |tolerance| check_size("the tolerance", tolerance))
    }
}

/// The projected equation's solution over one step.
struct Integrated<T> {
    end: Matrix<T>,
    /// Σ Δt Y(ℓ Δt)
    integral: Matrix<T>,
    /// The relative error that rounding leaves in `end`.
    rounding: f64,
}

fn integrate<T: Scalar>(reduced: &Reduced<T>, span: f64, substeps: usize) -> Result<Integrated<T>> {
    let (dense, k) = (&reduced.dense, reduced.order());
    let hamiltonian = Hamiltonian::new(dense, &reduced.equation, span)?;
    let step = match DavisonMaki::new(dense, &hamiltonian, span, substeps) {
        Ok(step) if T::EPSILON * step.growth() < 0.1 => step,
        Err(error) if error.kind() != ErrorKind::Overflow => return Err(error),
        _ => {
            let message = format!(
                "with {substeps} substeps, rounding leaves no digit of the Davison–Maki method; take \
                 about {:.1e} of them, or more time steps",
                span * hamiltonian.norm / 4.0
            );
            return Err(Error::new(ErrorKind::Numerical, message));
        }
    };
    let (mut integral, length) = (Matrix::zeros(k, k), T::of(span / substeps as f64));
    let start = dense.outer(&reduced.equation.z);
    let end = step.advance(dense, &start, &mut |_, y| integral.add_scaled(length, y))?;
    Ok(Integrated { end, integral, rounding: T::EPSILON * step.growth() })
}
