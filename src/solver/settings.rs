//! The settings of a solver, their defaults and their limits.

use super::OutputTimes;
use crate::flow::Integrator;
use crate::linalg::{Dense, DenseKernels, Scalar, memory, parallel};
use crate::monitor::Observer;
use crate::pencil::Pencil;
use crate::riccati::RankCut;
use crate::solves::{LinearSolver, SolverChoice};
use crate::subspace::Space;
use crate::{Error, Result};

/// The default tolerance in `f64` and in `f32`: about half the digits of each.
const TOLERANCE: (f64, f64) = (1e-8, 1e-3);

/// The default number of output intervals.
const OUTPUTS: usize = 10;

/// The most columns of a basis, and so the largest problem solved at full size. The projected
/// equation costs several hundred times the cube of this in arithmetic.
const MAX_COLUMNS: usize = 4000;

/// The share of the machine's memory that a basis may take, and again the projected equation.
const MEMORY_SHARE: f64 = 0.5;

/// Prepared solves are kept in at most this share of the memory. Saves time.
const KEPT_SHARE: f64 = 0.25;

/// The matrices of order k that the projected equation holds at its peak.
const SMALL_MATRICES: f64 = 120.0;

/// The columns of a typical basis, by which memory is planned before there is one.
pub(super) const TYPICAL_COLUMNS: f64 = 200.0;

/// Factorisations may take as much memory as a typical basis, and so many bytes at least. Those hold
/// the few shifts of a flow with 200,000 states. Saves time.
const FACTORISATION_BYTES: f64 = 1e9;

/// The bytes of earlier steps that are kept whole, and their most as a share of a limit on memory.
const HISTORY: (usize, f64) = (256 << 20, 0.25);

/// The most time steps that can be asked for.
const MAX_STEPS: usize = 1_000_000;

/// Everything about a [`Solver`](super::Solver) but its backend.
#[derive(Clone)]
pub(crate) struct Settings<'a, T: Scalar> {
    pub dense: Dense<T>,
    pub backend: &'static str,
    pub tolerance: f64,
    pub outputs: OutputTimes,
    pub space: Space,
    pub integrator: Integrator,
    pub linear_solver: LinearSolver,
    pub steps: usize,
    pub cut: Option<RankCut>,
    pub max_columns: Option<usize>,
    pub max_memory: Option<usize>,
    pub keep_history: bool,
    pub threads: usize,
    pub observer: Option<&'a dyn Observer>,
}

impl<T: Scalar> Settings<'_, T> {
    /// The least tolerance. Forming the result rounds by about as much.
    pub(super) const LEAST_TOLERANCE: f64 = 40.0 * T::EPSILON;

    pub fn least_tolerance(&self) -> f64 {
        Self::LEAST_TOLERANCE
    }

    pub fn new<B: DenseKernels<Scalar = T>>() -> Self {
        Self {
            dense: Dense::of::<B>(),
            backend: B::NAME,
            tolerance: if T::EPSILON == f64::EPSILON { TOLERANCE.0 } else { TOLERANCE.1 },
            outputs: OutputTimes::Even(OUTPUTS),
            space: Space::Auto,
            integrator: Integrator::default(),
            linear_solver: LinearSolver::default(),
            steps: 1,
            cut: None,
            max_columns: None,
            max_memory: None,
            keep_history: false,
            threads: parallel::available(),
            observer: None,
        }
    }

    /// A fresh record of the linear solver.
    pub fn solver_choice(&self) -> SolverChoice {
        SolverChoice::new(self.linear_solver)
    }

    /// The most columns that the settings and the memory allow.
    pub(super) fn column_limit(&self, pencil: &dyn Pencil<T>) -> Result<usize> {
        let (model, rows, entry) = (pencil.properties(), pencil.rows(), size_of::<T>() as f64);
        // The images F V are kept beside V unless symmetry makes them needless.
        let per_row = entry * if model.self_adjoint { 1.0 } else { 2.0 };
        let machine = MEMORY_SHARE * memory::total() as f64;
        let fitting = match self.max_memory {
            Some(bytes) => bytes as f64 / (per_row * model.rows as f64),
            None => machine / (per_row * model.rows.div_ceil(rows.ranks()) as f64),
        };
        let [fitting] = rows.agree([fitting.min((machine / (SMALL_MATRICES * entry)).sqrt())])?;
        Ok((fitting as usize).min(self.max_columns.unwrap_or(MAX_COLUMNS)).min(MAX_COLUMNS))
    }

    /// The bytes of prepared solves that may be kept for a model with so many `rows`.
    pub fn factorisation_bytes(&self, rows: usize) -> f64 {
        let bytes = ((rows * size_of::<T>()) as f64 * TYPICAL_COLUMNS).max(FACTORISATION_BYTES);
        let bytes = bytes.min(KEPT_SHARE * memory::total() as f64);
        self.max_memory.map_or(bytes, |limit| bytes.min(limit as f64))
    }

    /// The bytes of earlier time steps that are kept whole.
    pub(super) fn history_bytes(&self) -> f64 {
        let limit = self.max_memory.map_or(f64::INFINITY, |limit| HISTORY.1 * limit as f64);
        if self.keep_history {
            f64::INFINITY
        } else {
            limit.min(HISTORY.0 as f64).min(HISTORY.1 * KEPT_SHARE * memory::total() as f64)
        }
    }

    /// The settings that all ranks must share, as numbers for them to compare.
    pub(super) fn shared(&self) -> [f64; 9] {
        let count = |n: Option<usize>| n.map_or(-1.0, |n| n as f64);
        let (threshold, rank) = match self.cut {
            Some(RankCut::Relative(share)) => (share, None),
            Some(RankCut::Rank(rank)) => (-1.0, Some(rank)),
            None => (-1.0, None),
        };
        [
            self.tolerance,
            self.steps as f64,
            f64::from(self.space as u8),
            f64::from(self.integrator as u8),
            f64::from(self.keep_history),
            count(self.max_columns),
            count(self.max_memory),
            count(rank),
            threshold,
        ]
    }

    pub fn check(&self) -> Result<()> {
        let (tolerance, least) = (self.tolerance, Self::LEAST_TOLERANCE);
        let refuse = |message: String| Err(Error::invalid(message));
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return refuse(format!(
                "the tolerance is {tolerance}; it is relative, and must lie between 0 and 1"
            ));
        }
        if tolerance < least {
            return refuse(format!(
                "the tolerance {tolerance:.1e} is beyond {}, whose rounding is {:.1e}; the least is {least:.1e}",
                T::NAME,
                T::EPSILON
            ));
        }
        for (name, value, most) in
            [("threads", self.threads, parallel::MAX_THREADS), ("steps", self.steps, MAX_STEPS)]
        {
            if !(1..=most).contains(&value) {
                return refuse(format!(
                    "the number of {name} is {value}; it must be from 1 to {most}"
                ));
            }
        }
        if self.space == Space::Full && self.steps > 1 {
            return refuse(
                "time steps need a projection; choose another space, or one step".into(),
            );
        }
        self.cut.map_or(Ok(()), RankCut::check)
    }
}
