//! The projected problem with a schedule.

use std::cell::Cell;
use std::rc::Rc;

use super::context::Context;
use super::growth::{Growth, GrowthRates, SteppedNoise};
use super::measure::{Residual, Scaling};
use super::output_watch::OutputWatch;
use super::outputs::Output;
use super::projection::TermProjection;
use super::residual::Sampler;
use super::scales::Scales;
use super::space::{CorrectedSpace, Strides};
use crate::Result;
use crate::galerkin::{Convergence, ProjectedProblem, ProjectionSpace, Small};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase};
use crate::riccati::{Effort, Gram, Mesh, VaryingModel, VaryingSolution};

/// The share of the tolerance to which the last small equation is integrated. Saves repeats.
const TIME_SHARE: f64 = 0.1;

/// An earlier one is integrated to this share of the latest error, and at least to the second figure. Saves time.
const EARLY_ACCURACY: (f64, f64) = (3e-3, 1e-3);

/// The steps are controlled by the norm of the solution, in which a faint mode does not show until it has grown. So if a
/// mode grows, the accuracy is divided by the square of its growth, down to ε to this power. That also holds while the
/// growth is unknown, and rules out collocation, which would mix the rounding of the whole solution into the mode.
/// Guards accuracy.
const GROWING_ACCURACY: f64 = 0.7;

/// A correction keeps the directions that would each leave this share of the tolerance, within this range of
/// shares of the largest. Saves columns.
const CORRECTED: (f64, [f64; 2]) = (0.1, [0.01, 0.1]);

/// An estimate is idle unless it is below the first share of the last that was not. After the second number of them in
/// a row, each deepens the corrections by the third factor, down to the fourth. A few directions that never fade would
/// otherwise let the basis grow by one column at a time. Saves estimates.
const IDLE: (f64, i32, f64, f64) = (0.5, 3, 0.1, 1e-6);

/// The most columns of a part of the residual. Saves time.
const MAX_PART_COLUMNS: usize = 40;

/// After so many breakdowns in a row, in which the basis has grown tenfold, no more are waited for. Saves time.
const MAX_BREAKDOWNS: usize = 7;

/// A solution with its norms.
#[derive(Clone)]
pub(super) struct Solved<T: Scalar> {
    pub solution: VaryingSolution<T>,
    pub gram: Gram<T>,
    pub scales: Scales,
    pub mesh: Mesh,
    /// The relative error that rounding leaves in the initial value.
    pub initial_loss: f64,
    /// Whether the feedback at the horizon is faster than every mode of the model.
    pub has_fast_feedback: bool,
    pub outputs: Vec<Output<T>>,
    pub residual: Rc<Residual<T>>,
    /// The largest growth by which that is weighted.
    pub magnified: f64,
}

/// The differential Riccati equation with a schedule, on one basis.
pub(super) struct VaryingRiccati<'a, T: Scalar> {
    pub context: &'a Context<'a, T>,
    pub projection: TermProjection<'a, T>,
    pub monitor: &'a Monitor<'a>,
    times: &'a [f64],
    tolerance: f64,
    /// Those of the latest solution.
    mesh: Mesh,
    scales: Option<Scales>,
    growth: Growth,
    error: Cell<f64>,
    /// The last estimate that was not idle, and the number since.
    progress: Cell<(f64, i32)>,
    breakdowns: usize,
}

impl<'a, T: Scalar> VaryingRiccati<'a, T> {
    pub fn new(
        context: &'a Context<'a, T>,
        projection: TermProjection<'a, T>,
        (times, tolerance): (&'a [f64], f64),
        monitor: &'a Monitor<'a>,
    ) -> Self {
        let (mesh, error) = (Mesh::new(&context.variation.signals, 0.0, times), Cell::new(1.0));
        Self {
            context,
            projection,
            monitor,
            times,
            tolerance,
            mesh,
            scales: None,
            growth: Growth::default(),
            error,
            progress: Cell::new((f64::INFINITY, 0)),
            breakdowns: 0,
        }
    }

    pub fn final_accuracy(&self) -> f64 {
        TIME_SHARE * self.tolerance
    }

    /// The accuracy of the next integration. If that is `sampled`, a larger basis may follow.
    fn accuracy(&self, sampled: bool) -> f64 {
        let early = (EARLY_ACCURACY.0 * self.error.get()).min(EARLY_ACCURACY.1);
        let accuracy = self.final_accuracy().max(if sampled { early } else { 0.0 });
        if !self.context.has_growing_modes() {
            return accuracy;
        }
        let is_measured = sampled && self.scales.is_some();
        let allowed = if is_measured { accuracy / self.growth.largest().powi(2) } else { 0.0 };
        accuracy.min(allowed.max(T::EPSILON.powf(GROWING_ACCURACY)))
    }

    /// Integrates `model` on this rank, from the panels of `mesh`. A `sampler` gathers its residual.
    pub fn integrate(
        &self,
        (model, gram): (&VaryingModel<T>, &Gram<T>),
        (mut mesh, effort): (Mesh, Effort),
        mut sampler: Option<&mut Sampler<'_, T>>,
    ) -> Result<Solved<T>> {
        sampler.iter_mut().try_for_each(|it| it.start())?;
        let observe =
            &mut |event, y: &Matrix<T>| sampler.iter_mut().try_for_each(|it| it.observe(event, y));
        let (solution, initial_loss) =
            VaryingSolution::new(model, (&mut mesh, self.times), effort, observe)?;
        let lengths = &self.projection.data.input_lengths;
        let scales = Scales::new((&solution, gram), self.times, lengths, self.tolerance)?;
        let (time, y) = solution.before(f64::INFINITY);
        let at = model.at(&model.variation.signals.at(*time))?;
        let closed = at.coefficients.equation.closed_loop(&model.dense, y);
        let feedback = closed.resized(model.columns(), model.columns()).minus(&at.drift).norm();
        let fastest =
            self.context.pencils.iter().map(|it| it.properties().fastest_rate).fold(0.0, f64::max);
        let has_fast_feedback = feedback > fastest.max(time.recip());
        let (gram, outputs) = (gram.clone(), Output::all(&solution, self.times));
        let residual = Rc::default();
        Ok(Solved {
            solution,
            gram,
            scales,
            mesh,
            initial_loss,
            has_fast_feedback,
            outputs,
            residual,
            magnified: 1.0,
        })
    }

    fn solve_and_measure(&mut self, space: &CorrectedSpace<'_, '_, T>) -> Result<Solved<T>> {
        let (basis, rows, monitor) =
            (&space.search.basis, space.search.basis.pencil.rows(), self.monitor);
        let (model, gram) =
            monitor.time(Phase::Orthogonalization, || self.projection.model(basis))?;
        let sampled = !basis.is_complete();
        let accuracy = self.accuracy(sampled);
        let is_diffusive =
            self.context.symmetric && basis.pencil.properties().diffusive && space.has_solves();
        let mut sampler = Sampler {
            context: self.context,
            model: &model,
            gram: &gram,
            scales: self.scales.as_ref(),
            growth: &self.growth,
            rates: GrowthRates::default(),
            stepped: SteppedNoise::new(&self.context.growing.steps, model.columns()),
            parts: space.corrector.parts(space.has_solves(), !is_diffusive),
            columns: Strides::from(basis.columns()).min(MAX_PART_COLUMNS),
            seed: (basis.columns() as u64) << 32,
            outputs: OutputWatch::new(self.times),
            is_diffusive,
            latest: None,
            counted: self.context.variation.signals.stretches[0].at(0.0),
            deviations: self.context.variation.signals.deviations(),
        };
        let plan = (self.mesh.clone(), Effort { accuracy, check: false, sampled });
        let integrate = || self.integrate((&model, &gram), plan, sampled.then_some(&mut sampler));
        let solved = rows.settle(monitor.time(Phase::SmallEquation, integrate))?;
        let [scale, length, change] = rows.agree([
            solved.scales.least().value,
            gram.scale.sqrt(),
            sampler.outputs.largest_change,
        ])?;
        let (parts, growth) =
            ((sampler.parts, change), sampler.rates.summed().max(sampler.stepped.summed()));
        let scaling =
            Scaling { tolerance: self.tolerance, scale, projection: &self.projection.data, length };
        let residual =
            monitor.time(Phase::Generation, || space.corrector.measure(basis, parts, &scaling))?;
        (self.mesh, self.scales) = (solved.mesh.clone(), Some(solved.scales.clone()));
        let magnified = std::mem::replace(&mut self.growth, growth).largest();
        Ok(Solved { residual: Rc::new(residual), magnified, ..solved })
    }
}

impl<'s, 'a, T: Scalar> ProjectedProblem<CorrectedSpace<'s, 'a, T>> for VaryingRiccati<'_, T> {
    type Solution = Solved<T>;

    fn solve(&mut self, space: &CorrectedSpace<'s, 'a, T>) -> Result<Small<Solved<T>>> {
        let may_grow = !space.search.basis.is_complete() && space.limit().is_none();
        let outcome = self.solve_and_measure(space);
        self.breakdowns = if outcome.is_ok() { 0 } else { self.breakdowns + 1 };
        match outcome {
            Err(error)
                if error.is_breakdown()
                    && self.breakdowns < MAX_BREAKDOWNS
                    && (may_grow || self.scales.is_some()) =>
            {
                Ok(Small::Breakdown)
            }
            outcome => outcome.map(Small::Solved),
        }
    }

    fn guide(
        &self,
        space: &mut CorrectedSpace<'s, 'a, T>,
        solved: &Solved<T>,
        state: Convergence,
    ) -> Result<bool> {
        let (share, [least, most]) = CORRECTED;
        let ((last, idle), (fall, allowed, deeper, deepest)) = (self.progress.get(), IDLE);
        let (last, idle) =
            if state.error < fall * last { (state.error, 0) } else { (last, idle + 1) };
        self.progress.set((last, idle));
        let cut = (share * self.tolerance / state.error).clamp(least, most);
        let cut = (cut * deeper.powi((idle - allowed).max(0))).max(deepest);
        space.pending = Some((solved.residual.clone(), cut));
        self.error.set(state.error.min(solved.residual.corrected()));
        Ok(!space.search.basis.is_complete())
    }
}
