//! The steps of a simulation, and the control of their length.
//!
//! Each step is the horizon over a power of two, and starts at a multiple of its length. So few
//! factorisations serve the whole run, and both the time and the time to go are exact.

use super::cost::Cost;
use super::gains::Gains;
use super::stage::StageSolve;
use super::tableau::{BELOW, DIAGONAL, EMBEDDED, NODES, STAGES, WEIGHTS};
use super::{Announce, Simulation};
use crate::linalg::{Matrix, Pencil, Scalar};
use crate::{Error, ErrorKind, Result};

/// The horizon has 2^`DEPTH` ticks, and a step of level l has 2^l.
const DEPTH: u32 = 120;
const END: u128 = 1 << DEPTH;
const TOP_LEVEL: u32 = DEPTH - 7;

const MAX_STEPS: usize = 5_000_000;

/// The prepared solves that are kept.
const KEPT: usize = 3;

/// A state that has fallen below this share of its peak is followed to absolute accuracy.
const DECAYED: f64 = 1e-3;

pub(super) struct March<'a, T: Scalar> {
    pub pencil: &'a Pencil<'a, T>,
    pub input: &'a Matrix<T>,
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

impl<'a, T: Scalar> March<'a, T> {
    /// The run from a state of norm 1 or 0, and an estimate of the cost that the errors of the
    /// interpolated gains have added.
    pub fn run(&self, x: Matrix<T>, announce: Announce<'_>) -> Result<(Simulation<T>, f64)> {
        let (rows, limit) = (self.pencil.rows, T::max_value().wide().powf(0.45));
        let mut now = self.start(x)?;
        let (mut run, mut regret) = (Simulation::starting(&now), 0.0);
        let (mut level, mut solves) = (TOP_LEVEL, Solves { kept: Vec::new(), barred: 0 });
        for _ in 0..MAX_STEPS {
            if now.tick == END || now.norm > limit {
                let terminal = self.cost.terminal(rows, &now.x)?;
                run.overflowed = now.tick < END;
                run.cost = if run.overflowed { f64::INFINITY } else { now.cost + terminal };
                return Ok((Simulation { final_state: now.x.into_vec(), ..run }, regret));
            }
            announce(now.tick as f64 / END as f64)?;
            let tolerance = self.tolerance_after(run.times.len());
            let attempt =
                solves.at(self, level).and_then(|it| self.step(it, &now, level, tolerance));
            let error = match attempt {
                Ok((next, error)) if error <= 1.0 => {
                    now = next;
                    regret += self.regret(&now, self.span(1 << level))?;
                    run.record(self.span(now.tick), &now);
                    // The error grows with the fourth power of the step.
                    let rise = ((0.5 / error).log2() / 4.0).clamp(0.0, 3.0) as u32;
                    let longest = (level + rise).min(now.tick.trailing_zeros()).min(TOP_LEVEL);
                    level = solves.allowed(longest).unwrap_or(level);
                    continue;
                }
                Ok((_, error)) => error,
                // The shift has met an eigenvalue of an unstable model. Other lengths avoid it.
                Err(error) if solves.bar(level, &error) => 2.0,
                Err(error) => return Err(error.within("simulating")),
            };
            let fall = if error.is_finite() { (error.log2() / 4.0).ceil().min(6.0) } else { 6.0 };
            let shorter = level.checked_sub(fall as u32).and_then(|it| solves.allowed(it));
            level = shorter.ok_or_else(|| self.stuck(&now, "no step is short enough"))?;
        }
        Err(self.stuck(&now, &format!("it has taken {MAX_STEPS} steps")))
    }

    /// The errors of the steps add up in a model that does not damp them, so a long run takes more
    /// care with each.
    fn tolerance_after(&self, steps: usize) -> f64 {
        let care = (steps as f64 / 64.0).clamp(1.0, 1000.0);
        (self.tolerance / care).max(500.0 * T::EPSILON)
    }

    /// The cost of the gain's error over the step of length `h` that ends at `now`.
    fn regret(&self, now: &Point<T>, h: f64) -> Result<f64> {
        let Some(gains) = self.gains else { return Ok(0.0) };
        let doubt = gains.doubt(self.span(END - now.tick) + h / 2.0);
        Ok(h * self.cost.regret(&doubt.apply(&self.pencil.dense, self.pencil.rows, &now.x)?))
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

    fn start(&self, x: Matrix<T>) -> Result<Point<T>> {
        let (dense, rows, mut u) = (&self.pencil.dense, self.pencil.rows, self.no_input());
        if let Some(gain) = self.gains.map(|gains| gains.at(self.horizon)) {
            u = gain.apply(dense, rows, &x)?.scaled(-T::one());
        }
        let mut slope = self.pencil.a.apply(x.view())?;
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
        let (pencil, rows, tick) = (self.pencil, self.pencil.rows, now.tick + (1 << level));
        let (h, shift, left) = (self.span(1 << level), self.shift(level), self.span(END - tick));
        let drift = pencil.a.apply(now.x.view())?;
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
            pencil.mass_into(z.view(), slope.view_mut())?;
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
        let tolerance = tolerance.max((100.0 * noise).min(1e-3));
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
    kept: Vec<(u32, StageSolve<'a, T>)>,
    /// A bit for each level.
    barred: u128,
}

impl<'a, T: Scalar> Solves<'a, T> {
    fn at(&mut self, march: &March<'a, T>, level: u32) -> Result<&mut StageSolve<'a, T>> {
        let solve = match self.kept.iter().position(|&(kept, _)| kept == level) {
            Some(index) => self.kept.remove(index).1,
            None => {
                self.kept.truncate(KEPT - 1);
                StageSolve::new(
                    march.pencil,
                    march.shift(level),
                    march.gains.and(Some(march.input)),
                )?
            }
        };
        self.kept.insert(0, (level, solve));
        Ok(&mut self.kept[0].1)
    }

    /// Bars `level` if `error` may come from its shift. So many levels cannot all be unlucky.
    fn bar(&mut self, level: u32, error: &Error) -> bool {
        self.barred |= 1 << level;
        let kinds = [ErrorKind::Singular, ErrorKind::InnerSolve, ErrorKind::Overflow];
        kinds.contains(&error.kind()) && self.barred.count_ones() <= DEPTH / 3
    }

    /// The highest level up to `level` that is not barred.
    fn allowed(&self, level: u32) -> Option<u32> {
        (0..=level).rev().find(|level| self.barred >> level & 1 == 0)
    }
}

impl<T: Scalar> Simulation<T> {
    fn starting(point: &Point<T>) -> Self {
        Self {
            times: vec![0.0],
            inputs: point.u.clone(),
            outputs: point.y.clone(),
            state_norms: vec![point.norm],
            final_state: Vec::new(),
            cost: 0.0,
            predicted_cost: None,
            overflowed: false,
        }
    }

    fn record(&mut self, time: f64, point: &Point<T>) {
        let last = self.times.len() - 1;
        // Steps near the end can be shorter than the rounding of the time.
        if time > self.times[last] {
            self.times.push(time);
            self.state_norms.push(point.norm);
            self.inputs.append_columns(point.u.view());
            self.outputs.append_columns(point.y.view());
        } else {
            self.state_norms[last] = point.norm;
            self.inputs.set_block(0, last, point.u.view());
            self.outputs.set_block(0, last, point.y.view());
        }
    }
}
