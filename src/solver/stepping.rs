//! From 0 to the horizon, in one step or in many.

use std::ops::Range;

use super::carry::Carry;
use super::cut::Spectrum;
use super::estimate::{History, Target, relative, residual_bound};
use super::growth::{Growth, ritz_values};
use super::method::Method;
use super::projection::Projection;
use super::projector::{Fit, Projector, Stretch};
use super::rounding::{Provenance, foreseen_rounding, rounding_between, rounding_error};
use super::schedule::sampled;
use super::segment::{Dynamics, Segment, gains_at};
use super::trial::{Sizes, Trial};
use super::{Shortfall, Space};
use crate::linalg::dense::overflow;
use crate::linalg::{Matrix, Scalar, parallel};
use crate::{Error, ErrorKind, Result};

/// The solver gives up on steps of its own choosing when it would need more than this.
const MAX_OWN_STEPS: f64 = 2000.0;

/// The bytes of earlier steps that are kept whole by default.
const HISTORY_BYTES: usize = 256 << 20;

/// The solution so far.
pub(super) struct March<'t, T: Scalar> {
    times: &'t [f64],
    tolerance: f64,
    now: f64,
    /// The first output time that no step has covered.
    next_output: usize,
    pub segments: Vec<Segment<T>>,
    pub steps: usize,
    pub columns: usize,
    /// The largest norms at the output times, and at any times.
    scale: Sizes,
    prior: Sizes,
    /// The largest errors.
    error: Sizes,
    carry: Carry<T>,
    cuts: f64,
    /// The rounding of the largest gain that the input and the solution could give.
    resolution: f64,
    kept_bytes: usize,
    /// The first thing that fell short of its share of the tolerance.
    pub shortfall: Option<Shortfall>,
}

impl<'t, T: Scalar> March<'t, T> {
    /// Solves up to the last of `times`.
    pub fn run(method: &mut Method<'_, '_, T>, times: &'t [f64], tolerance: f64) -> Result<Self> {
        let mut march = Self {
            times,
            tolerance,
            now: 0.0,
            next_output: 0,
            segments: Vec::new(),
            steps: 0,
            columns: 0,
            scale: Sizes::default(),
            prior: Sizes::default(),
            error: Sizes::default(),
            carry: Carry::new(),
            cuts: 0.0,
            resolution: 0.0,
            kept_bytes: 0,
            shortfall: None,
        };
        let (count, horizon) = (method.settings.steps, march.horizon());
        let (mut z, mut boundary, mut stride) = (None, 1, f64::INFINITY);
        while march.now < horizon {
            let limit = if method.ledger.cancelled {
                horizon
            } else {
                horizon * (boundary as f64 / count as f64)
            };
            let mut projector =
                Projector::new(method, z.as_ref().unwrap_or(&method.problem.initial), z.is_some())?;
            drop(z);
            let (end, fit) = march.cover(&mut projector, march.end_within(stride, limit))?;
            march.columns = march.columns.max(projector.columns());
            if end < limit {
                stride = 1.5 * (end - march.now);
            } else {
                boundary += 1;
            }
            let projection = projector.projection;
            z = march.conclude(method, projection, fit.trial, fit.error, end)?;
        }
        Ok(march)
    }

    fn horizon(&self) -> f64 {
        self.times[self.times.len() - 1]
    }

    /// The relative errors of the value and the gain, and the relative sum of the cuts.
    pub fn errors(&self) -> (Sizes, f64) {
        let cuts = relative(Sizes { value: self.cuts, gain: 0.0 }, self.scale).value;
        (relative(self.error, self.scale), cuts)
    }

    /// Whether the gain is so small that rounding alone puts `tolerance` out of its reach.
    pub fn gain_is_negligible(&self, tolerance: f64) -> bool {
        self.scale.gain * tolerance < self.resolution
    }

    /// Whether a rank that does not fit the limit has already cost far more than the tolerance.
    fn is_cramped(&self) -> bool {
        self.shortfall == Some(Shortfall::ColumnLimit)
            && self.cuts > 10.0 * self.tolerance * self.prior.value
    }

    /// The end of a step of about `stride`, which leaves no sliver before `limit`.
    fn end_within(&self, stride: f64, limit: f64) -> f64 {
        if self.now + 1.2 * stride >= limit { limit } else { self.now + stride }
    }

    /// The output times that a step to `end` covers, and those times since its start.
    fn outputs_until(&self, end: f64) -> (Range<usize>, Vec<f64>) {
        let slack = 4.0 * f64::EPSILON * end;
        let range = self.next_output..self.times.partition_point(|&time| time <= end + slack);
        let since =
            |&time: &f64| if time >= end - slack { end - self.now } else { time - self.now };
        (range.clone(), self.times[range].iter().map(since).collect())
    }

    /// The share of the tolerance for a step to `end`, and again for its cut. It is mostly in
    /// proportion to time, with more for early steps, where stiff transients lie.
    fn budget(&self, end: f64) -> f64 {
        if self.steps == 0 && end == self.horizon() {
            return self.tolerance;
        }
        // Once the tolerance is lost, accuracy far beyond the errors already made is wasted.
        let lost = relative(self.error, self.prior);
        let tolerance = self.tolerance.max(lost.value.max(lost.gain).min(0.1));
        let early = 1.0 / ((self.steps + 1) * (self.steps + 2)) as f64;
        tolerance * (0.25 * (end - self.now) / self.horizon() + 0.05 * early)
    }

    fn stretch(&self, end: f64) -> Stretch {
        let (_, mut outputs) = self.outputs_until(end);
        outputs.retain(|&time| time > 0.0 && time < end - self.now);
        outputs.dedup();
        outputs.push(end - self.now);
        let target = Target {
            tolerance: self.budget(end),
            prior: self.prior,
            carried: end < self.horizon(),
        };
        Stretch {
            times: sampled(outputs.len()).iter().map(|&i| outputs[i]).collect(),
            target,
            covered: self.now / self.horizon(),
        }
    }

    /// Builds a basis for the step to `end`. Where it cannot grow far enough, the step is shortened;
    /// where that is hopeless, it is stretched over the rest of the horizon for a best effort.
    fn cover(
        &mut self,
        projector: &mut Projector<'_, '_, '_, T>,
        end: f64,
    ) -> Result<(f64, Fit<T>)> {
        let (best, shortfall) = projector.run(&self.stretch(end))?;
        if shortfall == Some(Shortfall::ColumnLimit)
            && projector.method.may_step
            && !self.is_cramped()
            && let Some(shorter) = self.shorten(projector, end, best.as_ref())?
        {
            return Ok(shorter);
        }
        let giving_up = matches!(shortfall, Some(Shortfall::ColumnLimit | Shortfall::Cancelled));
        self.shortfall = if giving_up { shortfall } else { self.shortfall.or(shortfall) };
        let (end, best) = match giving_up && end < self.horizon() {
            true => (self.horizon(), self.fit_afresh(projector, self.horizon())?),
            false => (end, best),
        };
        let nothing = || match shortfall {
            Some(Shortfall::Cancelled) => {
                Error::new(ErrorKind::Cancelled, "the solve was cancelled before it had a result")
            }
            _ => overflow::<T>().within("on every basis within the limit on columns"),
        };
        Ok((end, best.ok_or_else(nothing)?))
    }

    /// The fit of the finished basis to a step to `end`, against a leading part of it.
    fn fit_afresh(
        &self,
        projector: &mut Projector<'_, '_, '_, T>,
        end: f64,
    ) -> Result<Option<Fit<T>>> {
        let (k, first, stretch) =
            (projector.columns(), projector.projection.first, self.stretch(end));
        let mut history = History::new();
        if k > first {
            projector
                .trial(k - (k - first).div_ceil(4), &stretch)?
                .into_iter()
                .for_each(|trial| history.push(trial));
        }
        projector.fit(k, &stretch, &history)
    }

    /// The longest step short of `end` that the finished basis covers, unless too many would follow.
    fn shorten(
        &self,
        projector: &mut Projector<'_, '_, '_, T>,
        end: f64,
        best: Option<&Fit<T>>,
    ) -> Result<Option<(f64, Fit<T>)>> {
        let mut span = 0.7 * (end - self.now);
        if let Some(Fit { trial, .. }) = best.filter(|_| !projector.method.is_damped()) {
            // The residual up to each time says roughly where the basis gives out.
            let passes = |&[time, residual, share]: &[f64; 3]| {
                let target = Target { tolerance: 0.0, prior: self.prior, carried: true };
                let shrunk = if self.steps == 0 { share } else { 1.0 };
                target.measure(trial, residual_bound(trial, residual))
                    <= shrunk * self.budget(self.now + time)
            };
            let failing = trial.profile().skip(1).find(|point| !passes(point));
            [span] = projector
                .method
                .problem
                .pencil
                .rows
                .agree([failing.map_or(span, |[time, ..]| span.min(0.7 * time))])?;
        }
        // A stiff start may need short steps for a while, so the first ones are not held against it.
        let patience = if self.steps < 30 { 1e-12 } else { 1.0 };
        let shortest = (self.horizon() - self.now)
            / (MAX_OWN_STEPS - (self.steps as f64).min(MAX_OWN_STEPS - 1.0))
            * patience;
        let mut shrink = 0.7;
        while span >= shortest && self.now + span > self.now {
            let shorter = self.now + span;
            match self.fit_afresh(projector, shorter)? {
                Some(fit) if fit.measure <= self.budget(shorter) => {
                    return Ok(Some((shorter, fit)));
                }
                _ => (span, shrink) = (span * shrink, 0.8 * shrink),
            }
        }
        Ok(None)
    }

    /// Books a step's errors and stores its solution. Returns the factor that the next step starts from.
    fn conclude(
        &mut self,
        method: &mut Method<'_, '_, T>,
        projection: Projection<'_, T>,
        trial: Trial<T>,
        error: Sizes,
        end: f64,
    ) -> Result<Option<Matrix<T>>> {
        let (started, pencil) = (std::time::Instant::now(), method.problem.pencil);
        let (outputs, since) = self.outputs_until(end);
        let mixed = method.space != Some(Space::Full) || pencil.mass.is_some();
        let provenance = Provenance {
            mixed,
            product_error: if mixed {
                2.0 * T::EPSILON * pencil.typical_rate()? / (pencil.states as f64).sqrt()
            } else {
                0.0
            },
            operator_error: if pencil.weighted { 0.0 } else { pencil.mass_error },
            data_error: pencil.mass_error,
            input_lengths: projection.input_lengths(),
        };
        let (integrator, target) = (method.settings.integrator, self.stretch(end).target);
        let harmless =
            pencil.is_self_adjoint() && provenance.mixed && method.growth()?.rate() == 0.0;
        let foreseen = Some(foreseen_rounding(&trial, &provenance))
            .filter(|&sizes| harmless && target.measure(&trial, sizes) <= 0.3 * target.tolerance);
        let allowed = 0.1 * error.gain.min(target.tolerance * trial.scale.gain);
        let (gains, mut rounding) = match foreseen.filter(|_| !pencil.rows.is_distributed()) {
            Some(sizes) => (gains_at(&trial, &since, allowed), sizes),
            // With few outputs all the work is in the second solve, which then has every thread.
            None if since.len() <= trial.samples.len() => (
                gains_at(&trial, &since, allowed),
                rounding_error(&trial, &provenance, integrator, target),
            ),
            None => parallel::join(
                || gains_at(&trial, &since, allowed),
                || rounding_error(&trial, &provenance, integrator, target),
            ),
        };
        let (gains, scale) = pencil.rows.settle(gains)?;
        if since.len() > trial.samples.len() && !pencil.is_self_adjoint() {
            rounding.gain = rounding.gain.max(rounding_between(
                &trial,
                &provenance,
                integrator,
                &since,
                &gains,
            ));
        }
        let growth = if self.steps > 0 { method.growth()?.settled() } else { Growth::default() };
        let known = if growth.rate() > 0.0 {
            ritz_values(&projection.basis, trial.columns())?
        } else {
            Vec::new()
        };
        let inherited = pencil
            .rows
            .settle(self.carry.propagate(&trial, growth.missing(&known, end - self.now).powi(2)))?;
        let figures = [scale.value, scale.gain, rounding.value, rounding.gain, inherited];
        let [value, gain, value_rounding, gain_rounding, inherited] = pencil.rows.agree(figures)?;
        let rounding = Sizes { value: value_rounding, gain: gain_rounding };

        if target.measure(&trial, rounding) > target.tolerance {
            self.shortfall.get_or_insert(Shortfall::Rounding);
        }
        let own = error.max(rounding);
        self.resolution = self.resolution.max(T::EPSILON * trial.reach * trial.scale.value);
        self.error = self
            .error
            .max(Sizes { value: own.value + inherited, gain: own.gain + trial.reach * inherited });
        (self.scale, self.prior) =
            (self.scale.max(Sizes { value, gain }), self.prior.max(trial.scale));
        let z = if end < self.horizon() {
            Some(self.cut(method, &projection, &trial, own.value, target)?)
        } else {
            None
        };
        method.ledger.timings.small_equation += started.elapsed().as_secs_f64();

        if z.is_none() {
            method.resolvents.clear();
        }
        let Trial { reduced, samples, .. } = trial;
        let (k, states) = (reduced.order(), pencil.states);
        self.kept_bytes =
            self.kept_bytes.saturating_add((states + k * (samples.len() + 2)) * k * size_of::<T>());
        let basis = projection.basis.into_lifted(k)?;
        let segment = Segment {
            start: self.now,
            end,
            basis,
            first_output: outputs.start,
            gains,
            dynamics: Some(Dynamics { reduced, samples }),
        };
        let room =
            method.settings.max_memory.map_or(HISTORY_BYTES, |bytes| HISTORY_BYTES.min(bytes / 4));
        if z.is_none() || method.settings.keep_history || self.kept_bytes <= room {
            self.segments.push(segment);
        } else if !outputs.is_empty() {
            self.segments.push(segment.gains_only());
        }
        (self.now, self.next_output, self.steps) = (end, outputs.end, self.steps + 1);
        Ok(z)
    }

    /// Cuts the solution at the end of a step whose own error is `own`, and returns its factor.
    fn cut(
        &mut self,
        method: &mut Method<'_, '_, T>,
        projection: &Projection<'_, T>,
        trial: &Trial<T>,
        own: f64,
        target: Target,
    ) -> Result<Matrix<T>> {
        let (pencil, reduced, last) = (method.problem.pencil, &trial.reduced, trial.last());
        let mut allowed = target.tolerance / target.measure(trial, Sizes { value: 1.0, gain: 0.0 });
        if !method.is_damped() {
            // What is cut stays in the next step's residual, magnified by the stiffness.
            allowed /= (trial.flow.rate() * last.time).max(1.0);
        }
        let room = (method.limit * 3 / 4).saturating_sub(method.problem.forcing_width());
        let mut cramped = false;
        let factor = pencil.rows.agree_on(Spectrum::new(reduced, &last.y).map(|spectrum| {
            let rank = method
                .settings
                .cut
                .map_or_else(|| spectrum.rank_within(allowed), |cut| spectrum.rank_after(cut));
            cramped = rank > room;
            spectrum.factor(rank.min(room))
        }))?;
        let [dropped, cramped] = pencil.rows.agree([
            reduced.value_norm(&last.y.minus(&reduced.dense.outer(&factor))),
            f64::from(cramped),
        ])?;
        if target.measure(trial, Sizes { value: dropped, gain: 0.0 }) > 2.0 * target.tolerance {
            let fixed = method.settings.cut.map_or(Shortfall::Rounding, |_| Shortfall::TimeSteps);
            self.shortfall.get_or_insert(if cramped > 0.0 {
                Shortfall::ColumnLimit
            } else {
                fixed
            });
        }
        self.cuts += dropped;
        let growth = (2.0 * method.growth()?.rate() * last.time).exp();
        self.carry.hand_over(&reduced.dense, &factor, own + dropped, growth);
        Ok(pencil
            .dense
            .tall_mul(projection.basis.vectors().column_range(0..reduced.order()), &factor))
    }
}
