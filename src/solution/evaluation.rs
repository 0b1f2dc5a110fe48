//! The solution over the whole horizon.

use std::sync::OnceLock;

use super::segment::{Dynamics, Segment};
use super::{Report, Snapshot, VaryingDynamics};
use crate::flow::TIME_ROUNDING;
use crate::linalg::{Dense, Matrix, Scalar, parallel};
use crate::riccati::{Feedforward, Reduced, Sample};
use crate::{Error, ErrorKind, Result};

/// The share of the solution's error that its factor may drop. Saves columns.
const FACTOR_SHARE: f64 = 0.05;

/// A time may pass an end of the horizon by this share of it, as a sum of some thousand steps may.
const BEYOND_HORIZON: f64 = 1e-12;

/// `time`, or the end of the `horizon` that it passes only by rounding. `None` if it lies outside.
pub(crate) fn within_horizon(time: f64, horizon: f64) -> Option<f64> {
    let nearest = time.clamp(0.0, horizon);
    (time == nearest || (horizon.is_finite() && (time - nearest).abs() <= BEYOND_HORIZON * horizon))
        .then_some(nearest)
}

/// X(t) for 0 ≤ t ≤ T, in low-rank form.
///
/// For an infinite horizon it is constant, and its one output time is 0.
///
/// The tolerance is checked at the output times. At any other time the projected equation is
/// solved up to that time, not interpolated.
///
/// A time outside the horizon by more than rounding is an error of kind [`InvalidInput`](ErrorKind::InvalidInput). One in a
/// time step whose [history](crate::Solver::keep_history) was dropped is
/// [`Unavailable`](ErrorKind::Unavailable), except for the gain at an output time.
#[derive(Clone, Debug)]
pub struct Solution<T: Scalar = f64> {
    pub(crate) dense: Dense<T>,
    pub(crate) threads: usize,
    pub(crate) times: Vec<f64>,
    pub(crate) segments: Vec<Segment<T>>,
    /// A regulator's, on the basis of the last segment.
    pub(crate) feedforward: Option<Feedforward<T>>,
    /// With a schedule, this takes the place of the feedforward and of the dynamics of the one segment.
    pub(crate) varying: Option<VaryingDynamics<T>>,
    pub(crate) report: Report,
    /// See [`steady_gain`](Self::steady_gain).
    pub(crate) formed_gain: OnceLock<Matrix<T>>,
}

/// A gain (W g)ᵀ, as the basis W (n × k) and the coefficients g (k × inputs).
#[derive(Clone, Debug)]
pub(crate) struct FactoredGain<'a, T: Scalar> {
    pub basis: &'a Matrix<T>,
    pub coefficients: Matrix<T>,
}

impl<T: Scalar> Solution<T> {
    /// The output times, rising from 0 to the horizon.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The end of the time interval.
    pub fn horizon(&self) -> f64 {
        if self.is_steady() { f64::INFINITY } else { self.times[self.times.len() - 1] }
    }

    /// Whether the horizon is infinite.
    pub(crate) fn is_steady(&self) -> bool {
        self.times.len() == 1
    }

    /// The transposed gain of a steady state, formed once. It is far cheaper to apply than its basis.
    pub(crate) fn steady_gain(&self) -> Option<&Matrix<T>> {
        let gain = self.output_gains().next().filter(|_| self.is_steady())?;
        Some(
            self.formed_gain
                .get_or_init(|| self.dense.tall_mul(gain.basis.view(), &gain.coefficients)),
        )
    }

    /// The feedforward for a reference, with the basis and the projected problem that it belongs to.
    pub(crate) fn tracking(&self) -> Option<(&Feedforward<T>, &Matrix<T>, &Reduced<T>)> {
        let last = self.segments.last()?;
        Some((self.feedforward.as_ref()?, &last.basis, &last.dynamics.as_ref()?.reduced))
    }

    /// The error estimate, the size of the basis, and where the time went.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// X(`time`).
    pub fn at(&self, time: f64) -> Result<Snapshot<'_, T>> {
        let mut found = None;
        self.each(&[self.snapped(time)?], &mut |snapshot, _| found = Some(snapshot))?;
        Ok(found.expect("each time has a solution"))
    }

    /// Gives `visit` the solution and the coefficients of its gain at each of the rising `times`. Gaps that
    /// are equal, or double from one to the next, are by far the cheapest. A reference under a schedule adds a
    /// [last row](crate::riccati::VaryingModel::law) to the coefficients.
    pub(crate) fn each<'s>(
        &'s self,
        times: &[f64],
        visit: &mut dyn FnMut(Snapshot<'s, T>, Matrix<T>),
    ) -> Result<()> {
        let negligible = (FACTOR_SHARE * self.report.error_estimate.min(self.report.tolerance))
            .min(self.slack());
        let (times, threads) = (times.iter().map(|&it| self.admitted(it)), self.threads);
        let times = times.collect::<Result<Vec<_>>>()?;
        if let Some(varying @ VaryingDynamics { gram, .. }) = &self.varying {
            let basis = &self.segments[0].basis;
            let show = &mut |Sample { y, gain, .. }| {
                visit(Snapshot { basis, gram, y, negligible, threads }, gain)
            };
            return parallel::with_threads(threads, || varying.each(&times, show));
        }
        let mut rest = &times[..];
        while let Some(&first) = rest.first() {
            let (segment @ Segment { basis, .. }, dynamics) = self.segment_at(first)?;
            let (inside, later) =
                rest.split_at(rest.partition_point(|&time| time <= segment.end).max(1));
            let since: Vec<f64> = inside.iter().map(|time| time - segment.start).collect();
            parallel::with_threads(threads, || {
                dynamics.each(
                    &since,
                    self.resolution(segment),
                    &mut |Sample { y, gain, .. }| {
                        visit(
                            Snapshot {
                                basis,
                                gram: &dynamics.reduced.gram,
                                y,
                                negligible,
                                threads,
                            },
                            gain,
                        );
                    },
                )
            })?;
            rest = later;
        }
        Ok(())
    }

    /// The gain Bᵀ X(`time`), which is m × n for S = B Bᵀ, and has no rows otherwise.
    pub fn gain(&self, time: f64) -> Result<Matrix<T>> {
        Ok(self.transposed_gain(time)?.transpose())
    }

    /// The spectral norm of the gain at `time`. Over ranks, it is that of this rank's part.
    pub fn gain_norm(&self, time: f64) -> Result<f64> {
        let tall = self.transposed_gain(time)?;
        self.dense.spectral_norm(&self.dense.qr(&tall).1)
    }

    /// The gain's transpose, n × m.
    pub(crate) fn transposed_gain(&self, time: f64) -> Result<Matrix<T>> {
        let gain = &self.factored_gains(&[self.snapped(time)?])?[0];
        Ok(parallel::with_threads(self.threads, || {
            self.dense.tall_mul(
                gain.basis.view(),
                &gain.coefficients.resized(gain.basis.columns(), gain.coefficients.columns()),
            )
        }))
    }

    /// The start and the end of each time step that has a length, or of each stretch of a schedule. In a regulator's
    /// solution, a time that two share belongs to the earlier.
    pub(crate) fn spans(&self) -> Vec<(f64, f64)> {
        match &self.varying {
            Some(varying) => {
                varying.signals().stretches.iter().map(|it| (it.start, it.end)).collect()
            }
            None => {
                self.segments.iter().map(|it| (it.start, it.end)).filter(|it| it.0 < it.1).collect()
            }
        }
    }

    /// `time` within the horizon, and on the break of a schedule that it misses only by rounding.
    pub(crate) fn snapped(&self, time: f64) -> Result<f64> {
        let time = self.admitted(time)?;
        Ok(self.varying.as_ref().map_or(time, |it| it.signals().snapped(time)))
    }

    /// Refuses a model with other numbers of inputs or outputs, and of `states`, than the gain of this `design`.
    pub(crate) fn check_gain_fits(
        &self,
        design: &str,
        channels: usize,
        states: usize,
    ) -> Result<()> {
        match self
            .output_gains()
            .next()
            .map(|gain| (gain.coefficients.columns(), gain.basis.rows()))
        {
            Some((own, rows)) if (own, rows) != (channels, states) => Err(Error::invalid(format!(
                "the {design}'s gain is {own} × {rows} but must be {channels} × {states} for this model; design \
                 it for the same model"
            ))),
            _ => Ok(()),
        }
    }

    /// The gain at each output time. Those of one time step share their basis.
    pub(crate) fn output_gains(&self) -> impl DoubleEndedIterator<Item = FactoredGain<'_, T>> {
        self.segments.iter().flat_map(|segment| {
            segment
                .gains
                .iter()
                .map(|gain| FactoredGain { basis: &segment.basis, coefficients: gain.clone() })
        })
    }

    /// The gain at each of the rising `times`.
    pub(crate) fn factored_gains(&self, times: &[f64]) -> Result<Vec<FactoredGain<'_, T>>> {
        if let [time] = times
            && let Some(stored) = self.stored_gain(*time)
        {
            return Ok(vec![stored]);
        }
        let mut gains = Vec::new();
        self.each(times, &mut |it, coefficients| {
            gains.push(FactoredGain { basis: it.basis, coefficients })
        })?;
        Ok(gains)
    }

    fn stored_gain(&self, time: f64) -> Option<FactoredGain<'_, T>> {
        let slack = TIME_ROUNDING * time;
        let index = self.times.partition_point(|&output| output < time - slack);
        self.times.get(index).filter(|&&output| output <= time + slack)?;
        let segment = self
            .segments
            .iter()
            .find(|segment| index < segment.first_output + segment.gains.len())?;
        Some(FactoredGain {
            basis: &segment.basis,
            coefficients: segment.gains[index - segment.first_output].clone(),
        })
    }

    /// What is left of the tolerance for a factor to use up.
    fn slack(&self) -> f64 {
        let left = self.report.tolerance - self.report.value_error;
        if left >= 0.0 { left } else { f64::INFINITY }
    }

    /// Times in `segment` that are closer than this are the same.
    fn resolution(&self, segment: &Segment<T>) -> f64 {
        TIME_ROUNDING * segment.end
    }

    /// `time` within the horizon, or its refusal.
    pub(crate) fn admitted(&self, time: f64) -> Result<f64> {
        let horizon = self.horizon();
        if self.is_steady() && time >= 0.0 {
            return Ok(0.0);
        }
        within_horizon(time, horizon).ok_or_else(|| {
            Error::invalid(format!("the time {time} lies outside the horizon, 0 to {horizon}"))
        })
    }

    fn segment_at(&self, time: f64) -> Result<(&Segment<T>, &Dynamics<T>)> {
        let time = self.admitted(time)?;
        let covering =
            self.segments.iter().filter(|segment| (segment.start..=segment.end).contains(&time));
        covering.filter_map(|segment| Some((segment, segment.dynamics.as_ref()?))).next().ok_or_else(|| {
            let message = "to save memory, this time step kept only its gains at the output times; solve with \
                           `keep_history(true)` to evaluate at any time";
            Error::new(ErrorKind::Unavailable, message)
        })
    }
}

impl<T: Scalar> AsRef<Report> for Solution<T> {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}
