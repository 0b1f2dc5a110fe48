//! A panel of a diffusive model, crossed in steps of exponential collocation.

use super::effort::Effort;
use super::mesh::Section;
use super::model::VaryingModel;
use super::modes::Modes;
use super::pace::Pace;
use crate::Result;
use crate::flow::{Collocated, Collocation, DenseOutput, Reached, Start, rate_of};
use crate::linalg::table::SAME_TIME;
use crate::linalg::{Matrix, Scalar, parallel};

/// The method rounds by up to so many ε, and the modes by ε times the stiffness or the
/// decay. Both must stay below the accuracy. Guards accuracy.
const ROUNDING: f64 = 1e5;

/// The modes mix the rounding of the whole solution into one that is faint. So none may have a rate above this over the
/// horizon. Guards accuracy.
const MAX_GROWTH: f64 = 2.0;

/// Explicit steps cost less than one step of collocation over this many times the fastest time scale. Saves time.
const MILD: f64 = 9.0;

/// Maps cost less if the [coupling](Modes::coupling) passes the first figure in so many steps. Saves time.
const COUPLING: (f64, f64) = (1.5, 24.0);

/// The most steps whose solutions are held at once, and the most that are tried for each. Saves memory and time.
const MAX_STEPS: (usize, usize) = (32, 10);

/// Maps take over if that many steps cover less than this share of a panel. Saves time.
const LEAST_PROGRESS: f64 = 0.02;

/// The modes are found anew once they have changed by this share. Saves time.
const STALE: f64 = 0.03;

/// A step ends at a stop that is within this share of its length.
const SNAP: f64 = 0.1;

/// A gain counts as at least this share of the largest that its factors allow. Saves time.
const LEAST_GAIN: f64 = 1e-3;

/// The residual is sampled at least so often in a step, and in the horizon. In a transient, it is whenever the age has
/// grown by the third factor. Guards accuracy.
const SAMPLES: (f64, f64, f64) = (2.0, 24.0, 4.0);

/// A check may have the first share of the error, starts with the second share of the step, and bears the third
/// multiple of the coupling. Guards accuracy.
const CHECK: (f64, f64, f64) = (0.3, 0.7, 2.0);

/// The solution at one time takes about so many k³ multiplications. Saves time.
const OUTPUT_WORK: usize = 4;

/// What a panel is crossed with.
pub(super) struct Crossing<'c, T: Scalar> {
    pub model: &'c VaryingModel<T>,
    pub section: &'c Section,
    pub effort: Effort,
    /// Whether the panel starts with a transient, and the size that a solution counts as at least.
    pub fresh: bool,
    pub floor: f64,
}

/// The part of a panel that collocation has covered.
#[derive(Default)]
pub(super) struct Covered<T> {
    pub solutions: Vec<Reached<T>>,
    /// The lengths to start with: on that part, and on the rest unless another method suits it better.
    pub first_step: f64,
    pub next_step: Option<f64>,
}

impl<T: Scalar> Crossing<'_, T> {
    fn values(&self, share: f64) -> Vec<f64> {
        self.section.values(&self.model.variation.signals, share)
    }

    fn strides(&self) -> f64 {
        self.section.strides() as f64
    }

    /// The fastest rate of the model in the middle of the panel.
    pub fn fastest_rate(&self) -> Result<f64> {
        Ok(rate_of(&self.model.dense, &self.model.at(&self.values(0.5))?.drift))
    }

    /// Whether explicit steps cost less, where this is the `fastest` rate.
    pub fn is_mild(&self, fastest: f64) -> bool {
        fastest * self.section.span() < MILD
    }

    /// Goes from `before` as far as the method suits, starting with a step of the length `first_step`.
    pub fn cover(&self, before: Start<'_, T>, first_step: f64, fastest: f64) -> Result<Covered<T>> {
        let Self { model, section, effort, .. } = *self;
        let (span, horizon) = (section.span(), model.variation.signals.horizon());
        let rounds = |factor: f64| T::EPSILON * ROUNDING.max(factor) > effort.accuracy;
        let (mut covered, mut y) = (Covered::default(), before.formed(&model.dense));
        if rounds(fastest * horizon) {
            return Ok(covered);
        }
        let length = (first_step / span).min(1.0) * if effort.check { CHECK.1 } else { 1.0 };
        let (mut pace, mut modes, mut now) = (Pace::new(length), None, 0.0);
        let initial = y.norm();
        for _ in 0..MAX_STEPS.0 {
            // Shorter steps than this would cost more than another method.
            let least = ((1.0 - now) * span / COUPLING.1).max(MILD / fastest);
            let Some((end, output, ideal)) = self.step(&mut modes, &mut pace, (now, &y), least)?
            else {
                covered.next_step = None;
                break;
            };
            let Some(modes) = &modes else { break };
            let value = |(share, stop): (f64, Option<usize>)| {
                (share, stop, modes.outwards(&output.at((share - now) / (end - now))))
            };
            let shown = self.shown([now, end], fastest);
            covered.solutions.extend(parallel::map_if_large(
                OUTPUT_WORK * y.rows().pow(3),
                shown,
                value,
            ));
            y = covered.solutions[covered.solutions.len() - 1].2.clone();
            covered.first_step = if now == 0.0 { ideal * span } else { covered.first_step };
            (now, covered.next_step) = (end, Some(pace.length * span));
            if now == 1.0 {
                break;
            }
        }
        covered.next_step.take_if(|_| now < LEAST_PROGRESS);
        // Maps take the factor of an initial value as it is, and so keep its small directions.
        let loses_factor = matches!(before, Start::Factor(_)) && rounds(initial / y.norm());
        Ok(if loses_factor { Covered::default() } else { covered })
    }

    /// The end of the next step from `y` at the share `now`, its solution in the `modes`, and the length that would
    /// have done. There is none if the iteration needs steps below the `least` length of time.
    fn step(
        &self,
        modes: &mut Option<Modes<T>>,
        pace: &mut Pace,
        (now, y): (f64, &Matrix<T>),
        least: f64,
    ) -> Result<Option<(f64, DenseOutput<T>, f64)>> {
        let Self { model, section, effort, .. } = *self;
        let (span, horizon) = (section.span(), model.variation.signals.horizon());
        let least = least / if effort.check { CHECK.2 } else { 1.0 };
        let mut in_transient = false;
        for _ in 0..MAX_STEPS.1 {
            let end = self.end(now, pace.length);
            let (taken, middle) = (end - now, self.values((now + end) / 2.0));
            if taken * span <= SAME_TIME * (section.start() + now * span) {
                break;
            }
            let kept = modes
                .take()
                .filter(|it| in_transient || it.staleness(&middle, taken * span) <= STALE);
            let Some(found) = kept.or_else(|| {
                Modes::new(model, if in_transient { self.values(0.0) } else { middle.clone() }).ok()
            }) else {
                break;
            };
            let own = &*modes.insert(found);
            let y = &own.inwards(y);
            if own.rates[0] * horizon > MAX_GROWTH || own.coupling(y, least)? > COUPLING.0 {
                break;
            }
            let input = own.model.at(&middle)?.coefficients.equation.b;
            let method = Collocation {
                dense: model.dense,
                rates: &own.rates,
                coefficients: &|share| {
                    Ok(own.model.at(&self.values(now + share * taken))?.coefficients)
                },
                span: taken * span,
                excess: &|error, y| self.excess(&input, error, y),
            };
            match method.step(y)? {
                Collocated::Solved(output, excess) => {
                    let ideal = pace.accept(taken, excess, output.passes);
                    return Ok(Some((end, output, ideal)));
                }
                Collocated::Inaccurate(excess) => {
                    pace.reject(taken, excess);
                    // A transient is followed exactly in the modes of its own time.
                    if now == 0.0 && !std::mem::replace(&mut in_transient, true) {
                        *modes = None;
                    }
                }
                Collocated::Diverged if taken * span < least => break,
                Collocated::Diverged => pace.retreat(taken),
            }
        }
        Ok(None)
    }

    /// The end of a step of about this `length`, which leaves no sliver before a stop.
    fn end(&self, now: f64, length: f64) -> f64 {
        let end = (now + length).min(1.0);
        let stop = (end * self.strides()).round() / self.strides();
        match (stop - end).abs() <= SNAP * (end - now) {
            true => stop,
            false => end,
        }
    }

    /// The largest relative `error` of the value, the adjoint state, the gain and the feedforward of `y`, over what is
    /// allowed.
    fn excess(&self, input: &Matrix<T>, error: &Matrix<T>, y: &Matrix<T>) -> f64 {
        let Self { model, effort, floor, .. } = *self;
        let sizes = |it: &Matrix<T>| {
            let ([value, adjoint], law) = (model.split(it), model.dense.mul(it, input));
            let last = law.view().row_range(model.columns()..law.rows()).to_matrix();
            [value, adjoint, model.on_basis(&law), last].map(|it| it.norm())
        };
        let ([value, adjoint, gain, feedforward], least) = (sizes(y), LEAST_GAIN * input.norm());
        let value = value.max(floor);
        let scales = [value, adjoint, gain.max(least * value), feedforward.max(least * adjoint)];
        let relative = sizes(error).into_iter().zip(scales).map(|(error, scale)| error / scale);
        relative.fold(0.0, f64::max) / (effort.accuracy * if effort.check { CHECK.0 } else { 1.0 })
    }

    /// The rising shares at which the solution of a step is wanted, with the index of each that is a stop.
    fn shown(&self, [start, end]: [f64; 2], fastest: f64) -> Vec<(f64, Option<usize>)> {
        let (span, (in_step, in_horizon, early)) = (self.section.span(), SAMPLES);
        let stops = (1..self.section.stops.len()).map(|it| (it as f64 / self.strides(), Some(it)));
        let mut fixed = Vec::from_iter(stops.filter(|it| start < it.0 && it.0 <= end));
        if fixed.last().is_none_or(|it| it.0 < end) {
            fixed.push((end, None));
        }
        if !self.effort.sampled {
            return fixed;
        }
        let widest = ((end - start) / in_step)
            .min(self.model.variation.signals.horizon() / in_horizon / span);
        let (mut shown, mut before) = (Vec::new(), start);
        for point in fixed {
            let parts = ((point.0 - before) / widest).round().max(1.0);
            let between = |it: usize| (before + (point.0 - before) * it as f64 / parts, None);
            shown.extend((1..parts as usize).map(between).chain([point]));
            before = point.0;
        }
        while self.fresh && shown[0].0 / early > start.max((fastest * span).recip()) {
            shown.insert(0, (shown[0].0 / early, None));
        }
        shown
    }
}
