//! Where time steps end, and which output times they cover.

use std::ops::Range;

use crate::flow::TIME_ROUNDING;

/// After a step that its basis cut short, the next is tried so many times as long. Saves time.
const STRIDE_GROWTH: f64 = 1.5;

/// A step is stretched by up to this factor, so that it leaves no sliver. Saves time.
const STRETCH: f64 = 1.2;

/// A step that is given up is tried again so many times shorter, on a new basis. Saves refusals.
pub(super) const RETREAT: f64 = 8.0;

/// The solver gives up on steps of its own choosing when it would need more than this. Saves time.
const MAX_OWN_STEPS: f64 = 2000.0;

/// A stiff start may need short steps for a while. So many may be shorter by this factor than that
/// limit allows. Saves refusals.
const STIFF_START: (usize, f64) = (30, 1e-12);

/// Up to so many output times of a step, the error is estimated at each. Of more, about the second
/// number are spread evenly, after a geometric start. Saves time.
const SAMPLES: (usize, usize) = (12, 5);

/// The position in time.
pub(super) struct StepControl<'t> {
    /// The output times. The last is the horizon.
    times: &'t [f64],
    /// The equal steps that were asked for, and how many of them are done.
    requested: usize,
    done: usize,
    /// The length to try next.
    stride: f64,
    /// The first output time that no step has covered.
    next_output: usize,
    pub now: f64,
    /// The steps taken.
    pub steps: usize,
}

impl<'t> StepControl<'t> {
    pub fn new(times: &'t [f64], requested: usize) -> Self {
        Self {
            times,
            requested,
            done: 0,
            stride: f64::INFINITY,
            next_output: 0,
            now: 0.0,
            steps: 0,
        }
    }

    pub fn horizon(&self) -> f64 {
        self.times[self.times.len() - 1]
    }

    /// The end of so many requested steps.
    pub fn boundary(&self, steps: usize) -> f64 {
        self.horizon() * (steps as f64 / self.requested as f64)
    }

    /// The end to try for the next step. One that is in a `hurry` may pass over requested ends.
    pub fn proposed_end(&self, hurry: bool) -> f64 {
        let limit = if hurry { self.horizon() } else { self.boundary(self.done + 1) };
        if self.now + STRETCH * self.stride >= limit { limit } else { self.now + self.stride }
    }

    /// The length below which a step is not worth taking.
    pub fn shortest(&self) -> f64 {
        let patience = if self.steps < STIFF_START.0 { STIFF_START.1 } else { 1.0 };
        (self.horizon() - self.now) / (MAX_OWN_STEPS - self.steps as f64).max(1.0) * patience
    }

    /// The output times that a step to `end` covers, and those times since its start.
    pub fn outputs_until(&self, end: f64) -> (Range<usize>, Vec<f64>) {
        let slack = TIME_ROUNDING * end;
        let range = self.next_output..self.times.partition_point(|&time| time <= end + slack);
        let since =
            |&time: &f64| if time >= end - slack { end - self.now } else { time - self.now };
        (range.clone(), self.times[range].iter().map(since).collect())
    }

    /// The times since its start at which a step to `end` is estimated. The last is its length.
    pub fn sample_times(&self, end: f64) -> Vec<f64> {
        let (_, mut outputs) = self.outputs_until(end);
        outputs.retain(|&time| time > 0.0 && time < end - self.now);
        outputs.dedup();
        outputs.push(end - self.now);
        sampled(outputs.len()).iter().map(|&i| outputs[i]).collect()
    }

    /// Gives up the step to `end` for a much shorter one. If that is not worth taking, it returns false, and the
    /// next step is the longest.
    pub fn retreat(&mut self, end: f64) -> bool {
        let stride = (end - self.now) / RETREAT;
        let is_worth = stride >= self.shortest() && self.now + stride > self.now;
        self.stride = if is_worth { stride } else { f64::INFINITY };
        is_worth
    }

    /// Takes the step to `end`.
    pub fn advance(&mut self, end: f64) {
        if end < self.boundary(self.done + 1) {
            self.stride = STRIDE_GROWTH * (end - self.now);
        } else {
            self.done += 1;
        }
        self.next_output = self.outputs_until(end).0.end;
        (self.now, self.steps) = (end, self.steps + 1);
    }
}

/// The indices of the samples among `count` times. Their gaps are powers of two, which doubling gives
/// cheaply.
fn sampled(count: usize) -> Vec<usize> {
    if count <= SAMPLES.0 {
        return (0..count).collect();
    }
    let stride = (count / SAMPLES.1).next_power_of_two();
    let (mut reached, mut picks) = (0, Vec::new());
    while reached < count {
        reached += reached.clamp(1, stride).min(1 << (count - reached).ilog2());
        picks.push(reached - 1);
    }
    picks
}
