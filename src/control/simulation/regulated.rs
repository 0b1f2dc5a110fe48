//! The model under a regulator, or without one, with its cost.

use std::ops::ControlFlow;

use super::Simulation;
use super::cost::Cost;
use super::esdirk::{OpenLoop, Stages, drift, massed};
use super::march::{LEAST_TOLERANCE, Marcher, Step, march, share};
use super::policy::Policy;
use super::stage::StateFeedback;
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
    /// E ẋ
    slope: Matrix<T>,
    /// The running cost, and its integral so far.
    rate: f64,
    cost: f64,
    /// ‖x‖, and its largest value so far.
    norm: f64,
    peak: f64,
}

/// A run on its way.
struct Running<'a, T: Scalar> {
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
        let (rows, norm) = (self.pencil.rows(), self.pencil.rows().norm(x.as_slice())?);
        let now = Point { x, norm, peak: norm, ..Point::default() };
        let mut running = Running { model: self, now, record: Simulation::empty(), regret: 0.0 };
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

impl<T: Scalar> Running<'_, T> {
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

impl<'a, T: Scalar> Marcher for Running<'a, T> {
    type Solve = (OpenLoop<'a, T>, StateFeedback<'a, T>);
    type Point = Point<T>;

    fn prepare(&self, shift: f64) -> Result<(Self::Solve, f64)> {
        let Regulated { pencil, input, policy, .. } = self.model;
        let open = OpenLoop::new(pencil, shift)?;
        let feedback =
            StateFeedback::new(&open, policy.map_or(Matrix::default(), |_| input.clone()))?;
        let bytes = open.bytes()?;
        Ok(((open, feedback), bytes))
    }

    fn enter(&mut self, step: Step<'_>) -> Result<()> {
        let (Regulated { pencil, input, policy, cost, .. }, now) = (self.model, &mut self.now);
        let (dense, rows) = (pencil.dense(), pencil.rows());
        now.u = match policy.map(|it| it.at(step, 0.0)) {
            Some((gain, feedforward)) => feedforward.minus(&gain.apply(dense, rows, &now.x)?),
            None => self.model.no_input(),
        };
        now.slope = drift(pencil, &now.x)?;
        dense.add_mul(&mut now.slope, 1.0, input, &now.u);
        (now.y, now.rate) = cost.running(rows, &now.x, &now.u, &step.signals(0.0))?;
        self.note(step.time(0.0))
    }

    fn attempt(
        &self,
        (open, feedback): &mut Self::Solve,
        step: Step<'_>,
    ) -> Result<(Point<T>, f64)> {
        let (model, now, h, tolerance) = (self.model, &self.now, step.length(), self.tolerance());
        let (pencil, rows) = (model.pencil, model.pencil.rows());
        let mut stages = Stages::new(step.shift(), drift(pencil, &now.x)?, now.slope.clone());
        let (mut x, mut u, mut y, mut law) = Default::default();
        let mut rates = vec![now.rate];
        for &node in &NODES[1..] {
            law = model.policy.map(|it| it.at(step, node));
            (x, u) = match &law {
                Some((gain, f)) => {
                    feedback.solve(open, stages.right_side(), gain, Some([&now.x, f]))?
                }
                None => (open.solve(stages.right_side())?, model.no_input()),
            };
            stages.push(massed(pencil, &x)?);
            x.add_scaled(T::one(), &now.x);
            let (output, rate) = model.cost.running(rows, &x, &u, &step.signals(node))?;
            y = output;
            rates.push(rate);
        }
        let integral = |weights: [f64; STAGES]| -> f64 {
            h * weights.iter().zip(&rates).map(|(weight, rate)| weight * rate).sum::<f64>()
        };
        let (cost, norm) = (now.cost + integral(WEIGHTS), rows.norm(x.as_slice())?);
        let (wrong_x, wrong_u) = match &law {
            Some((gain, _)) => feedback.solve(open, stages.gap(), gain, None)?,
            None => (open.solve(stages.gap())?, model.no_input()),
        };
        let (_, wrong_rate) = model.cost.running(rows, &wrong_x, &wrong_u, &[])?;
        let (total, floor) =
            (model.cost_scale.max(cost), model.cost.floor(tolerance, norm.max(now.norm)));
        let signal = rates.iter().copied().fold(floor.max(total / model.horizon()), f64::max);
        // No step is short enough to beat the rounding of a feedback whose terms cancel.
        let noise = match feedback.rounding.len() {
            0 => 0.0,
            _ => share(model.cost.regret(&feedback.rounding.clone().into()), signal).sqrt(),
        };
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
        let (Regulated { pencil, policy, cost, steady, .. }, rows) =
            (self.model, self.model.pencil.rows());
        self.now = point;
        if let Some(doubt) = policy.map(|it| it.gains.doubt(step.time_to_go(0.5))) {
            self.regret +=
                step.length() * cost.regret(&doubt.apply(pencil.dense(), rows, &self.now.x)?);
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
