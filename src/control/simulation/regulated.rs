//! The model under a regulator, or without one, with its cost.

use std::ops::ControlFlow;

use super::Simulation;
use super::cost::Cost;
use super::march::{LEAST_TOLERANCE, Marcher, Step, march, share};
use super::plant::{ConstantPlant, Plant};
use super::policy::Policy;
use super::scheduled::ScheduledPlant;
use super::tableau::{EMBEDDED, NODES, STAGES, WEIGHTS};
use crate::Result;
use crate::linalg::{Matrix, Piece, Scalar};
use crate::monitor::Monitor;
use crate::pencil::Pencil;
use crate::solution::Snapshot;

/// A run has at least so many steps, so that its plot is smooth.
const LEAST_STEPS: f64 = 128.0;
/// The tolerance of a step tightens with each so many steps, by up to this factor. Guards accuracy.
const CARE: (f64, f64) = (64.0, 1000.0);
/// The tolerance of a step is at least so many times the rounding of the feedback, up to this. Saves time.
const FEEDBACK_NOISE: (f64, f64) = (100.0, 1e-3);
/// A state is followed up to this power of the scalar's range, so that its square is finite.
const STATE_RANGE: f64 = 0.45;
/// A state that has fallen below this share of its peak is followed to absolute accuracy. Saves time.
const DECAYED: f64 = 1e-3;
/// A run without an end stops once this share of its cost is left, which is then taken from the design.
pub(super) const COST_LEFT: f64 = 1e-6;

/// What a run is made of.
#[derive(Clone, Copy)]
pub(super) struct Regulated<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    pub monitor: &'a Monitor<'a>,
    pub input: &'a Matrix<T>,
    /// The model that takes the place of these and of the running cost, if there is a schedule.
    pub scheduled: Option<&'a ScheduledPlant<'a, T>>,
    /// J, where the whole state is x + J u.
    pub instant: Option<&'a Matrix<T>>,
    pub policy: Option<&'a Policy<'a, T>>,
    pub cost: &'a Cost<'a, T>,
    /// They carry the reference, if there is one.
    pub pieces: &'a [Piece],
    /// The cost to go of an infinite horizon.
    pub steady: Option<&'a Snapshot<'a, T>>,
    pub tolerance: f64,
    /// The expected cost of the whole run, or 0.
    pub cost_scale: f64,
}

/// The model at one time.
#[derive(Default)]
struct Point<T> {
    x: Matrix<T>,
    u: Matrix<T>,
    y: Matrix<T>,
    /// In the terms of the plant.
    slope: Matrix<T>,
    /// The running cost, and its integral so far.
    rate: f64,
    cost: f64,
    /// ‖x‖, and its largest value so far.
    norm: f64,
    peak: f64,
}

/// A run on its way.
struct Running<'a, 'p, T: Scalar, P> {
    plant: &'p P,
    model: Regulated<'a, T>,
    now: Point<T>,
    record: Simulation<T>,
    regret: f64,
}

impl<'a, T: Scalar> Regulated<'a, T> {
    fn horizon(&self) -> f64 {
        self.pieces[self.pieces.len() - 1].end
    }

    /// The run from `x`, and an estimate of the cost that the errors of the interpolated gains have added.
    pub fn run(self, x: Matrix<T>) -> Result<(Simulation<T>, f64)> {
        let Self { pencil, input, cost, policy, .. } = self;
        match self.scheduled {
            Some(plant) => self.run_on(plant, x),
            None => self
                .run_on(&ConstantPlant { pencil, input, cost, is_controlled: policy.is_some() }, x),
        }
    }

    fn run_on(self, plant: &impl Plant<'a, T>, x: Matrix<T>) -> Result<(Simulation<T>, f64)> {
        let (rows, norm) = (self.pencil.rows(), self.pencil.rows().norm(x.as_slice())?);
        let now = Point { x, norm, peak: norm, ..Point::default() };
        let mut running =
            Running { plant, model: self, now, record: Simulation::empty(), regret: 0.0 };
        march(
            &mut running,
            self.pieces,
            self.horizon() / LEAST_STEPS,
            (self.monitor, self.tolerance),
        )?;
        let Running { now, mut record, regret, .. } = running;
        let terminal = match self.steady {
            Some(cost_to_go) => cost_to_go.quadratic_form_over(rows, &now.x)?,
            None => self.cost.terminal(rows, &now.x)?,
        };
        record.cost = if record.overflowed { f64::INFINITY } else { now.cost + terminal };
        record.final_state = self.whole_state(&now).unwrap_or(now.x).into_vec();
        Ok((record, regret))
    }

    /// x + J u, if there is a J.
    fn whole_state(&self, now: &Point<T>) -> Option<Matrix<T>> {
        let mut x = self.pencil.dense().mul(self.instant?, &now.u);
        x.add_scaled(T::one(), &now.x);
        Some(x)
    }

    fn no_input(&self) -> Matrix<T> {
        Matrix::zeros(self.input.columns(), 1)
    }
}

impl<T: Scalar, P> Running<'_, '_, T, P> {
    fn note(&mut self, time: f64) -> Result<()> {
        let (whole, now) = (self.model.whole_state(&self.now), &self.now);
        let norm = whole.map_or(Ok(now.norm), |x| self.model.pencil.rows().norm(x.as_slice()))?;
        self.record.record(time, &now.u, &now.y, norm);
        Ok(())
    }

    /// The errors of the steps add up in a model that does not damp them, so a long run takes more
    /// care with each.
    fn tolerance(&self) -> f64 {
        let care = (self.record.times.len() as f64 / CARE.0).clamp(1.0, CARE.1);
        (self.model.tolerance / care).max(LEAST_TOLERANCE * T::EPSILON)
    }
}

impl<'a, T: Scalar, P: Plant<'a, T>> Marcher for Running<'a, '_, T, P> {
    type Solve = P::Solve;
    type Point = Point<T>;

    fn prepare(&self, shift: f64) -> Result<(Self::Solve, f64)> {
        self.plant.prepare(shift)
    }

    fn enter(&mut self, step: Step<'_>) -> Result<()> {
        let (Regulated { pencil, policy, .. }, now) = (self.model, &mut self.now);
        let (dense, rows) = (pencil.dense(), pencil.rows());
        now.u = match policy.map(|it| it.at(step, 0.0)) {
            Some((gain, feedforward)) => feedforward.minus(&gain.apply(dense, rows, &now.x)?),
            None => self.model.no_input(),
        };
        now.slope = self.plant.slope(step, &now.x, &now.u)?;
        (now.y, now.rate) = self
            .plant
            .with_cost((step, 0.0), |it| it.running(rows, &now.x, &now.u, &step.signals(0.0)))?;
        self.note(step.time(0.0))
    }

    fn attempt(&self, solve: &mut Self::Solve, step: Step<'_>) -> Result<(Point<T>, f64)> {
        let (model, now, h, tolerance) = (self.model, &self.now, step.length(), self.tolerance());
        let (plant, rows) = (self.plant, model.pencil.rows());
        let mut stages = plant.stages(step, &now.x, now.slope.clone())?;
        let (mut x, mut u, mut y, mut law) = Default::default();
        let mut rates = vec![now.rate];
        for &node in &NODES[1..] {
            law = model.policy.map(|it| it.at(step, node));
            (x, u) = plant.stage(solve, (step, node), &mut stages, &now.x, law.as_ref())?;
            x.add_scaled(T::one(), &now.x);
            let (output, rate) = plant
                .with_cost((step, node), |it| it.running(rows, &x, &u, &step.signals(node)))?;
            y = output;
            rates.push(rate);
        }
        let integral = |weights: [f64; STAGES]| -> f64 {
            h * weights.iter().zip(&rates).map(|(weight, rate)| weight * rate).sum::<f64>()
        };
        let (cost, norm) = (now.cost + integral(WEIGHTS), rows.norm(x.as_slice())?);
        let (wrong_x, wrong_u) = plant.error(solve, step, &stages, law.as_ref())?;
        let (wrong_rate, floor, blur) = plant.with_cost((step, 1.0), |it| {
            let rounding = P::rounding(solve);
            let blur = if rounding.is_empty() { 0.0 } else { it.regret(&rounding.into()) };
            Ok((
                it.running(rows, &wrong_x, &wrong_u, &[])?.1,
                it.floor(tolerance, norm.max(now.norm)),
                blur,
            ))
        })?;
        let total = model.cost_scale.max(cost);
        let signal = rates.iter().copied().fold(floor.max(total / model.horizon()), f64::max);
        // No step is short enough to beat the rounding of a feedback whose terms cancel.
        let noise = share(blur, signal).sqrt();
        let tolerance = tolerance.max((FEEDBACK_NOISE.0 * noise).min(FEEDBACK_NOISE.1));
        // The state's norm may be ruled by parts that cost nothing, and the cost by a transient that
        // the step passes over. So the state, the weighted signals and the cost are each checked.
        let size =
            norm.max(now.norm).max(DECAYED * now.peak.max(model.policy.map_or(0.0, |it| it.reach)));
        let errors = [
            share(rows.norm(wrong_x.as_slice())?, size),
            share(wrong_rate.abs(), signal).sqrt(),
            share((integral(WEIGHTS) - integral(EMBEDDED)).abs(), total + h * floor),
        ];
        let [error] = rows.agree([errors.into_iter().fold(0.0, f64::max) / tolerance])?;
        let (slope, rate) = (stages.into_slope(), rates[STAGES - 1]);
        Ok((Point { x, u, y, slope, rate, cost, norm, peak: now.peak.max(norm) }, error))
    }

    fn accept(&mut self, point: Point<T>, step: Step<'_>) -> Result<ControlFlow<()>> {
        let (Regulated { pencil, policy, steady, .. }, rows) =
            (self.model, self.model.pencil.rows());
        self.now = point;
        if let Some(doubt) = policy.map(|it| it.gains.doubt(step.time_to_go(0.5))) {
            let miss = doubt.split().0.apply(pencil.dense(), rows, &self.now.x)?;
            self.regret +=
                step.length() * self.plant.with_cost((step, 0.5), |it| Ok(it.regret(&miss)))?;
        }
        self.note(step.time(1.0))?;
        self.record.overflowed =
            self.now.norm > T::max_value().wide().powf(STATE_RANGE) && step.time_to_go(1.0) > 0.0;
        let left =
            steady.map_or(Ok(f64::INFINITY), |it| it.quadratic_form_over(rows, &self.now.x))?;
        let is_over = !rows.all(!self.record.overflowed && left > COST_LEFT * self.now.cost)?;
        Ok(if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}
