//! The solver as the user configures it.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::rc::Rc;

use super::request::Revision;
use super::settings::Settings;
use super::{OutputTimes, request};
use crate::flow::Integrator;
use crate::linalg::{DenseKernels, parallel};
use crate::monitor::Observer;
use crate::pencil::{Structure, System};
use crate::riccati::{Equation, RankCut};
use crate::solution::{Outcome, Solution};
use crate::solves::LinearSolver;
use crate::subspace::{Space, SubspaceGenerator};
use crate::{Error, Result};

/// The algorithm, with its tolerance and limits. `B` is the backend, and with it the scalar.
///
/// `Solver::new()` uses the default backend in `f64`, and `Solver::<Nalgebra<f32>>::default()` any
/// other. The tolerance is the only setting that needs thought. A solver can be used many times,
/// and its clones share its generator and observer.
///
/// Since those two need not be `Send`, a solver is not; nor is a problem, for its operators' sake.
/// Build both on the thread that solves, which is cheap. Results and errors are `Send` and `Sync`.
pub struct Solver<'a, B: DenseKernels> {
    pub(crate) settings: Settings<'a, B::Scalar>,
    generator: Option<Rc<RefCell<dyn SubspaceGenerator<B::Scalar> + 'a>>>,
    backend: PhantomData<fn() -> B>,
}

impl<B: DenseKernels> Default for Solver<'_, B> {
    fn default() -> Self {
        Self { settings: Settings::new::<B>(), generator: None, backend: PhantomData }
    }
}

impl<B: DenseKernels> Clone for Solver<'_, B> {
    fn clone(&self) -> Self {
        Self {
            settings: self.settings.clone(),
            generator: self.generator.clone(),
            backend: PhantomData,
        }
    }
}

impl<B: DenseKernels> fmt::Debug for Solver<'_, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solver")
            .field("backend", &self.settings.backend)
            .field("tolerance", &self.settings.tolerance)
            .field("outputs", &self.settings.outputs)
            .field("space", &self.settings.space)
            .field("integrator", &self.settings.integrator)
            .field("linear_solver", &self.settings.linear_solver)
            .field("steps", &self.settings.steps)
            .field("cut", &self.settings.cut)
            .field("max_columns", &self.settings.max_columns)
            .field("max_memory", &self.settings.max_memory)
            .field("keep_history", &self.settings.keep_history)
            .field("threads", &self.settings.threads)
            .finish_non_exhaustive()
    }
}

impl<'a, B: DenseKernels> Solver<'a, B> {
    /// Bounds the error of the solution and of the gain at every output time, in the spectral norm.
    /// Each is relative to its largest norm from that time onwards: up to the horizon for a filter,
    /// and back to 0 for a regulator. See [`Report::late_error`](crate::Report::late_error) for a
    /// solution that decays to nothing.
    ///
    /// The default is 1e-8 in `f64` and 1e-3 in `f32`.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.settings.tolerance = tolerance;
        self
    }

    /// Divides the horizon into this many equal intervals, whose ends are the output times. The
    /// default is 10.
    #[must_use]
    pub fn outputs(mut self, intervals: usize) -> Self {
        self.settings.outputs = OutputTimes::Even(intervals);
        self
    }

    /// Takes these output times, in any order, together with 0 and the horizon.
    #[must_use]
    pub fn output_times(mut self, times: impl IntoIterator<Item = f64>) -> Self {
        self.settings.outputs = OutputTimes::Listed(times.into_iter().collect());
        self
    }

    /// Chooses one of the built-in spaces. A small model that misses the tolerance in it is repeated
    /// at full size; [`Report::space`](crate::Report::space) says which gave the result.
    #[must_use]
    pub fn space(mut self, space: Space) -> Self {
        (self.settings.space, self.generator) = (space, None);
        self
    }

    /// Projects on the space that `generator` builds, such as
    /// [`Rational::with_poles`](crate::Rational::with_poles) or one of your own.
    #[must_use]
    pub fn generator(mut self, generator: impl SubspaceGenerator<B::Scalar> + 'a) -> Self {
        self.settings.space = Space::Auto;
        self.generator = Some(Rc::new(RefCell::new(generator)));
        self
    }

    /// Chooses the method for the projected equation.
    #[must_use]
    pub fn integrator(mut self, integrator: Integrator) -> Self {
        self.settings.integrator = integrator;
        self
    }

    /// Chooses how a stored model solves with s E − A. [`Report::linear_solver`](crate::Report::linear_solver)
    /// says which way was taken, and [`Report::fallback`](crate::Report::fallback) why it was another.
    #[must_use]
    pub fn linear_solver(mut self, solver: LinearSolver) -> Self {
        self.settings.linear_solver = solver;
        self
    }

    /// Takes this many equal time steps, each with its own basis and a rank cut after it. The
    /// tolerance is shared between the steps and the cuts. If they miss it and the
    /// [cut](Self::rank_cut) is not fixed, the solver tries one step.
    #[must_use]
    pub fn steps(mut self, steps: usize) -> Self {
        self.settings.steps = steps;
        self
    }

    /// Fixes the cut after each time step, instead of deriving it from the tolerance. What is cut
    /// counts towards the estimate, so a hard cut gives an unconverged outcome.
    #[must_use]
    pub fn rank_cut(mut self, cut: RankCut) -> Self {
        self.settings.cut = Some(cut);
        self
    }

    /// Limits the columns of a basis. Where one basis would need more, the solver takes time steps.
    #[must_use]
    pub fn max_columns(mut self, columns: usize) -> Self {
        self.settings.max_columns = Some(columns);
        self
    }

    /// Limits the bytes of a basis, over all ranks, in the same way. The model, the factorisations
    /// in use and the result come on top. The default is half the machine's memory for each rank.
    #[must_use]
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.settings.max_memory = Some(bytes);
        self
    }

    /// Keeps the basis of every time step, whatever memory that takes, so that the solution can be
    /// evaluated at any time. By default, steps beyond 256 MB keep only their gains at the output
    /// times. A solve without time steps always keeps its basis.
    #[must_use]
    pub fn keep_history(mut self, keep: bool) -> Self {
        self.settings.keep_history = keep;
        self
    }

    /// Uses at most this many threads; the default is `RAYON_NUM_THREADS`, `OMP_NUM_THREADS`, or
    /// all of the machine's. A run is repeatable at a given number.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = threads;
        self
    }

    /// Reports progress to `observer`, which may cancel.
    #[must_use]
    pub fn observer(mut self, observer: &'a dyn Observer) -> Self {
        self.settings.observer = Some(observer);
        self
    }

    /// The kind of model that `system` is.
    #[doc(hidden)]
    pub fn structure(&self, system: System<'_, B::Scalar>) -> Result<Structure> {
        parallel::with_threads(self.settings.threads, || system.structure(self.settings.dense))
    }

    pub(super) fn has_generator(&self) -> bool {
        self.generator.is_some()
    }

    /// Solves `equation` with outputs at `times`, whose refusal all ranks must hear of.
    pub(crate) fn solve_at<'e>(
        &self,
        equation: &Equation<'e, B::Scalar>,
        revise: Revision<'_, 'e, B::Scalar>,
        times: Result<Vec<f64>>,
    ) -> Result<Outcome<Solution<B::Scalar>>> {
        let busy = |_| Error::invalid("a generator cannot call the solver that it belongs to");
        let mut generator =
            self.generator.as_deref().map(RefCell::try_borrow_mut).transpose().map_err(busy)?;
        request::solve(
            &self.settings,
            generator.as_mut().map(|generator| &mut **generator as _),
            (equation, revise),
            times,
        )
    }
}
