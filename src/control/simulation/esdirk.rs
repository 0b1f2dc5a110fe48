//! The steps of a simulation, by an implicit Runge–Kutta method with an explicit first stage (ESDIRK),
//! and the control of their length.
//!
//! Each step is the horizon over a power of two, and starts at a multiple of its length. So few
//! factorisations serve the whole run, and both the time and the time to go are exact.

use super::Simulation;
use super::cost::Cost;
use super::gains::Gains;
use super::progress::announce;
use super::stage::StageSolve;
use super::tableau::{BELOW, DIAGONAL, EMBEDDED, NODES, STAGES, WEIGHTS};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::Monitor;
use crate::pencil::{Pencil, ShiftCache};
use crate::{Error, ErrorKind, Result};

/// The horizon has 2^`DEPTH` ticks, and a step of level l has 2^l.
const DEPTH: u32 = 120;
const END: u128 = 1 << DEPTH;

/// No step is longer than 1/128 of the horizon, so that a plot of the run is smooth.
const TOP_LEVEL: u32 = DEPTH - 7;

/// The error of a step grows with this power of its length.
const ORDER: f64 = 4.0;

/// A longer step aims at this share of the tolerance. Saves rejected steps.
const AIM: f64 = 0.5;

/// The most levels by which a step rises, and falls. Saves rejected steps.
const LEVEL_CHANGE: (f64, f64) = (3.0, 6.0);

/// The tolerance of a step tightens with each so many steps, by up to this factor. Guards accuracy.
const CARE: (f64, f64) = (64.0, 1000.0);

/// The least tolerance of a step, in units of ε. Below it, the estimate is rounding. Saves time.
pub(super) const LEAST_TOLERANCE: f64 = 500.0;

/// The tolerance of a step is at least so many times the rounding of the feedback, up to this. Saves time.
const FEEDBACK_NOISE: (f64, f64) = (100.0, 1e-3);

/// A state is followed up to this power of the scalar's range, so that its square is finite.
const STATE_RANGE: f64 = 0.45;

/// So many levels cannot all have met an eigenvalue by chance.
const MAX_BARRED: u32 = DEPTH / 3;

/// The most steps of a run.
const MAX_STEPS: usize = 5_000_000;

/// The prepared solves that are kept: a level and its neighbours. Saves time.
const KEPT: usize = 3;

/// A state that has fallen below this share of its peak is followed to absolute accuracy. Saves time.
const DECAYED: f64 = 1e-3;

pub(super) struct Esdirk<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    pub monitor: &'a Monitor<'a>,
    pub input: &'a Matrix<T>,
    /// J, where the whole state is x + J u.
    pub instant: Option<&'a Matrix<T>>,
    pub gains: Option<&'a Gains<'a, T>>,
    pub cost: &'a Cost<'a, T>,
    pub horizon: f64,
    pub tolerance: f64,
    /// The expected cost of the whole run, or 0.
    pub cost_scale: f64,
}

/// The model at one time.
struct Point<T> {
    tick: u128,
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

impl<'a, T: Scalar> Esdirk<'a, T> {
    /// The run from a state of norm 1 or 0, and an estimate of the cost that the errors of the
    /// interpolated gains have added.
    pub fn run(&self, x: Matrix<T>) -> Result<(Simulation<T>, f64)> {
        let (rows, limit) = (self.pencil.rows(), T::max_value().wide().powf(STATE_RANGE));
        let mut now = self.start(x)?;
        let (mut run, mut regret) =
            (Simulation::starting(&now.u, &now.y, self.whole_norm(&now)?), 0.0);
        let mut solves = Solves { cache: ShiftCache::new(KEPT, f64::INFINITY), barred: 0 };
        let mut level = TOP_LEVEL;
        for _ in 0..MAX_STEPS {
            if now.tick == END || now.norm > limit {
                let terminal = self.cost.terminal(rows, &now.x)?;
                run.overflowed = now.tick < END;
                run.cost = if run.overflowed { f64::INFINITY } else { now.cost + terminal };
                run.final_state = self.whole_state(&now).unwrap_or(now.x).into_vec();
                return Ok((run, regret));
            }
            announce(self.monitor, self.tolerance, now.tick as f64 / END as f64)?;
            let tolerance = self.tolerance_after(run.times.len());
            let attempt =
                solves.at(self, level).and_then(|it| self.step(it, &now, level, tolerance));
            let error = match attempt {
                Ok((next, error)) if error <= 1.0 => {
                    now = next;
                    regret += self.regret(&now, self.span(1 << level))?;
                    run.record(self.span(now.tick), &now.u, &now.y, self.whole_norm(&now)?);
                    let rise = ((AIM / error).log2() / ORDER).clamp(0.0, LEVEL_CHANGE.0) as u32;
                    let longest = (level + rise).min(now.tick.trailing_zeros()).min(TOP_LEVEL);
                    level = solves.allowed(longest).unwrap_or(level);
                    continue;
                }
                Ok((_, error)) => error,
                // The shift has met an eigenvalue of an unstable model. Other lengths avoid it.
                Err(error) if solves.bar(level, &error) => ORDER.exp2(),
                Err(error) => return Err(error.within("simulating")),
            };
            let fall = (error.log2() / ORDER).ceil().min(LEVEL_CHANGE.1);
            let shorter = level.checked_sub(fall as u32).and_then(|it| solves.allowed(it));
            level = shorter.ok_or_else(|| self.stuck(&now, "no step is short enough"))?;
        }
        Err(self.stuck(&now, &format!("it has taken {MAX_STEPS} steps")))
    }

    /// x + J u, if there is a J.
    fn whole_state(&self, now: &Point<T>) -> Option<Matrix<T>> {
        let mut x = self.pencil.dense().mul(self.instant?, &now.u);
        x.add_scaled(T::one(), &now.x);
        Some(x)
    }

    fn whole_norm(&self, now: &Point<T>) -> Result<f64> {
        self.whole_state(now).map_or(Ok(now.norm), |x| self.pencil.rows().norm(x.as_slice()))
    }

    /// The errors of the steps add up in a model that does not damp them, so a long run takes more
    /// care with each.
    fn tolerance_after(&self, steps: usize) -> f64 {
        let care = (steps as f64 / CARE.0).clamp(1.0, CARE.1);
        (self.tolerance / care).max(LEAST_TOLERANCE * T::EPSILON)
    }

    /// The cost of the gain's error over the step of length `h` that ends at `now`.
    fn regret(&self, now: &Point<T>, h: f64) -> Result<f64> {
        let Some(gains) = self.gains else { return Ok(0.0) };
        let doubt = gains.doubt(self.span(END - now.tick) + h / 2.0);
        Ok(h * self.cost.regret(&doubt.apply(self.pencil.dense(), self.pencil.rows(), &now.x)?))
    }

    fn stuck(&self, now: &Point<T>, cause: &str) -> Error {
        let time = self.span(now.tick);
        let message = format!(
            "the simulation stops at t = {time:.3e}, as {cause}; shorten the horizon, or ask for a \
             looser tolerance"
        );
        Error::new(ErrorKind::Numerical, message)
    }

    fn span(&self, ticks: u128) -> f64 {
        self.horizon * (ticks as f64 / END as f64)
    }

    fn shift(&self, level: u32) -> f64 {
        (DIAGONAL * self.span(1 << level)).recip()
    }

    fn no_input(&self) -> Matrix<T> {
        Matrix::zeros(self.input.columns(), 1)
    }

    /// A x
    fn drift(&self, x: &Matrix<T>) -> Result<Matrix<T>> {
        let mut drift = Matrix::zeros(x.rows(), 1);
        self.pencil.apply_a(x.view(), drift.view_mut())?;
        Ok(drift)
    }

    fn start(&self, x: Matrix<T>) -> Result<Point<T>> {
        let (dense, rows, mut u) = (self.pencil.dense(), self.pencil.rows(), self.no_input());
        if let Some(gain) = self.gains.map(|gains| gains.at(self.horizon)) {
            u = gain.apply(dense, rows, &x)?.scaled(-T::one());
        }
        let mut slope = self.drift(&x)?;
        dense.add_mul(&mut slope, 1.0, self.input, &u);
        let ((y, rate), norm) = (self.cost.running(rows, &x, &u)?, rows.norm(x.as_slice())?);
        Ok(Point { tick: 0, x, u, y, slope, rate, cost: 0.0, norm, peak: norm })
    }

    /// The point one step on, and the step's error over what is allowed.
    fn step(
        &self,
        solve: &mut StageSolve<'a, T>,
        now: &Point<T>,
        level: u32,
        tolerance: f64,
    ) -> Result<(Point<T>, f64)> {
        let (pencil, rows, tick) = (self.pencil, self.pencil.rows(), now.tick + (1 << level));
        let (h, shift, left) = (self.span(1 << level), self.shift(level), self.span(END - tick));
        let drift = self.drift(&now.x)?;
        let (mut slopes, mut rates) = (vec![now.slope.clone()], vec![now.rate]);
        let (mut x, mut u, mut y, mut gain) = Default::default();
        for i in 1..STAGES {
            // The stage is x + z, with s E z = A (x + z) + B u + Σ aᵢⱼ slopeⱼ / γ. Solving for z
            // keeps the errors of rounding and of iterations in proportion to the step.
            let known = combination(&slopes, BELOW[i].iter().copied());
            let mut r = known.clone();
            r.add_scaled(T::one(), &drift);
            gain = self.gains.map(|gains| gains.at(left + (1.0 - NODES[i]) * h));
            let (z, input) = solve.solve(r, Some(&now.x), gain.as_ref())?;
            let mut slope = Matrix::zeros(z.rows(), 1);
            pencil.apply_mass(z.view(), slope.view_mut())?;
            slopes.push(slope.scaled(T::of(shift)).minus(&known));
            (x, u) = (z, input.unwrap_or_else(|| self.no_input()));
            x.add_scaled(T::one(), &now.x);
            let (output, rate) = self.cost.running(rows, &x, &u)?;
            y = output;
            rates.push(rate);
        }
        let integral = |weights: [f64; STAGES]| -> f64 {
            h * weights.iter().zip(&rates).map(|(weight, rate)| weight * rate).sum::<f64>()
        };
        let (cost, norm) = (now.cost + integral(WEIGHTS), rows.norm(x.as_slice())?);

        // The solve damps the stiff part of the estimate, as later steps damp that of the error.
        let gap = combination(&slopes, WEIGHTS.iter().zip(EMBEDDED).map(|(b, other)| b - other));
        let (wrong_x, wrong_u) = solve.solve(gap, None, gain.as_ref())?;
        let (_, wrong_rate) =
            self.cost.running(rows, &wrong_x, &wrong_u.unwrap_or_else(|| self.no_input()))?;
        let (total, floor) =
            (self.cost_scale.max(cost), self.cost.floor(tolerance, norm.max(now.norm)));
        let signal = rates.iter().copied().fold(floor.max(total / self.horizon), f64::max);
        // No step is short enough to beat the rounding of a feedback whose terms cancel.
        let noise = match solve.rounding.len() {
            0 => 0.0,
            _ => share(self.cost.regret(&solve.rounding.clone().into()), signal).sqrt(),
        };
        let tolerance = tolerance.max((FEEDBACK_NOISE.0 * noise).min(FEEDBACK_NOISE.1));
        // The state's norm may be ruled by parts that cost nothing, and the cost by a transient that
        // the step passes over. So the state, the weighted signals and the cost are each checked.
        let errors = [
            share(rows.norm(wrong_x.as_slice())?, norm.max(now.norm).max(DECAYED * now.peak)),
            share(wrong_rate.abs(), signal).sqrt(),
            share((integral(WEIGHTS) - integral(EMBEDDED)).abs(), total + h * floor),
        ];
        let [error] = rows.agree([errors.into_iter().fold(0.0, f64::max) / tolerance])?;
        let (slope, rate) = (slopes.swap_remove(STAGES - 1), rates[STAGES - 1]);
        Ok((Point { tick, x, u, y, slope, rate, cost, norm, peak: now.peak.max(norm) }, error))
    }
}

/// `error` over `scale`; 0 for no error, and infinite for what is no number.
fn share(error: f64, scale: f64) -> f64 {
    match error / scale {
        _ if error == 0.0 => 0.0,
        share if share.is_nan() => f64::INFINITY,
        share => share,
    }
}

/// Σ weightⱼ slopeⱼ / γ
fn combination<T: Scalar>(slopes: &[Matrix<T>], weights: impl Iterator<Item = f64>) -> Matrix<T> {
    let mut sum = Matrix::zeros(slopes[0].rows(), 1);
    slopes.iter().zip(weights).for_each(|(slope, it)| sum.add_scaled(T::of(it / DIAGONAL), slope));
    sum
}

/// The solves of the levels that were used last, and the levels whose solves fail.
struct Solves<'a, T: Scalar> {
    cache: ShiftCache<StageSolve<'a, T>>,
    /// A bit for each level.
    barred: u128,
}

impl<'a, T: Scalar> Solves<'a, T> {
    fn at(&mut self, esdirk: &Esdirk<'a, T>, level: u32) -> Result<&mut StageSolve<'a, T>> {
        let (shift, input) = (esdirk.shift(level), esdirk.gains.and(Some(esdirk.input)));
        for missing in self.cache.make_room(&[shift.into()]) {
            self.cache.insert(missing, StageSolve::new(esdirk.pencil, shift, input)?, 0.0);
        }
        Ok(self.cache.get(&[shift.into()]).swap_remove(0))
    }

    /// Bars `level` if `error` may come from its shift.
    fn bar(&mut self, level: u32, error: &Error) -> bool {
        self.barred |= 1 << level;
        let kinds = [ErrorKind::Singular, ErrorKind::InnerSolve, ErrorKind::Overflow];
        kinds.contains(&error.kind()) && !error.is_users() && self.barred.count_ones() <= MAX_BARRED
    }

    /// The highest level up to `level` that is not barred.
    fn allowed(&self, level: u32) -> Option<u32> {
        (0..=level).rev().find(|level| self.barred >> level & 1 == 0)
    }
}
