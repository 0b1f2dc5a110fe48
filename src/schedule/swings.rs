//! Time steps that follow weights which swing back and forth.

use super::signals::Signals;

/// A weight has turned once it has come back by this share of its range. Saves time.
const RETREAT: f64 = 1e-3;

/// With fewer turns than this, which make about three periods, a resonance has no time to build up. Saves time.
const LEAST_TURNS: usize = 5;

/// The least number of steps from one turn of a weight to its next. A mode with half the weight's frequency is then
/// detuned by about a thousandth. Guards accuracy.
const STEPS_PER_SWING: f64 = 12.0;

/// No step is shorter than the horizon over two to this power. Saves factorisations.
const MAX_HALVINGS: i32 = 20;

/// The mean of a signal over a step is taken from so many values.
const VALUES_PER_STEP: usize = 4;

/// A step, whose length is the horizon over a power of two, so that few shifts serve all steps.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TimeStep {
    pub start: f64,
    pub length: f64,
}

impl TimeStep {
    pub fn end(self) -> f64 {
        self.start + self.length
    }

    /// The mean of each of the `signals` over the step.
    pub fn mean(self, signals: &Signals) -> Vec<f64> {
        let (parts, mut mean) = (VALUES_PER_STEP as f64, vec![0.0; signals.last.len()]);
        for part in 0..VALUES_PER_STEP {
            let values = signals.at(self.start + self.length * (part as f64 + 0.5) / parts);
            mean.iter_mut().zip(values).for_each(|(sum, value)| *sum += value / parts);
        }
        mean
    }
}

/// The times at which some signals turn, between the start and the horizon.
pub(crate) struct Swings {
    turns: Vec<Vec<f64>>,
    horizon: f64,
}

impl Swings {
    /// Those of the `chosen` signals, if they turn often enough to drive a resonance.
    pub fn of(signals: &Signals, chosen: &[usize]) -> Option<Self> {
        let mut samples = Vec::from_iter(signals.samples());
        samples.pop();
        let of = |&signal: &usize| {
            turns(&Vec::from_iter(samples.iter().map(|(time, values)| (*time, values[signal]))))
        };
        let (mut turns, horizon) = (Vec::from_iter(chosen.iter().map(of)), signals.horizon());
        let mut all = turns.concat();
        all.sort_by(f64::total_cmp);
        all.dedup();
        turns.iter_mut().for_each(|it| *it = [&[0.0], &it[..], &[horizon]].concat());
        (all.len() >= LEAST_TURNS).then_some(Self { turns, horizon })
    }

    /// Steps over the whole horizon, of at most the `longest` length, unless that takes more than the `most` that are
    /// allowed.
    pub fn steps(&self, longest: f64, most: usize) -> Option<Vec<TimeStep>> {
        let (mut steps, mut open) = (vec![], vec![TimeStep { start: 0.0, length: self.horizon }]);
        while let Some(step) = open.pop().filter(|_| steps.len() <= most) {
            let length = step.length / 2.0;
            match step.length > longest || self.is_too_long(step) {
                true => {
                    open.extend([length, 0.0].map(|it| TimeStep { start: step.start + it, length }))
                }
                false => steps.push(step),
            }
        }
        (steps.len() <= most).then_some(steps)
    }

    fn is_too_long(&self, step: TimeStep) -> bool {
        let shortest = self.horizon * 0.5f64.powi(MAX_HALVINGS);
        let has_short_swing = |turns: &Vec<f64>| {
            let first = turns.partition_point(|&it| it <= step.start).saturating_sub(1);
            let met = turns[first..].windows(2).take_while(|it| it[0] < step.end());
            met.map(|it| it[1] - it[0])
                .any(|it| it > shortest && it < STEPS_PER_SWING * step.length)
        };
        step.length > shortest && self.turns.iter().any(has_short_swing)
    }
}

/// The times of the peaks and troughs among these `samples` of one signal.
fn turns(samples: &[(f64, f64)]) -> Vec<f64> {
    let values = samples.iter().map(|it| it.1);
    let range = values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min);
    let (mut found, mut extreme, mut direction) = (Vec::new(), samples[0], 0.0);
    for &(time, value) in samples {
        let change = value - extreme.1;
        if change * direction > 0.0 {
            extreme = (time, value);
        } else if change.abs() > RETREAT * range {
            found.extend((direction != 0.0).then_some(extreme.0));
            (extreme, direction) = ((time, value), change.signum());
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;
    use crate::schedule::signals::Stretch;

    /// The swings of a table with these rows of a time and a weight.
    fn swings(rows: &[(f64, f64)]) -> Option<Swings> {
        let stretch = |it: &[(f64, f64)]| Stretch {
            start: it[0].0,
            end: it[1].0,
            values: Matrix::from(vec![it[0].1, it[1].1]),
        };
        let stretches = rows.windows(2).map(stretch).collect();
        Swings::of(&Signals::new(stretches, vec![rows[rows.len() - 1].1]), &[0])
    }

    #[test]
    fn a_ramp_with_rounded_entries_does_not_swing() {
        let row = |i: i32| (f64::from(i), f64::from(i.min(50)) + 1e-4 * f64::from(i % 2));
        assert!(swings(&Vec::from_iter((0..100).map(row))).is_none());
    }

    #[test]
    fn a_short_burst_gets_short_steps_and_the_rest_does_not() {
        let burst = (0..=20).map(|i| (5.0 + 0.01 * f64::from(i), f64::from(i % 2)));
        let rows = Vec::from_iter([(0.0, 0.0)].into_iter().chain(burst).chain([(10.0, 0.0)]));
        let swings = swings(&rows).unwrap();
        let steps = swings.steps(f64::INFINITY, 600).unwrap();
        assert!(steps.windows(2).all(|it| it[0].end() == it[1].start));
        assert_eq!(steps[steps.len() - 1].end(), 10.0);
        let mut inside = steps.iter().filter(|it| it.end() > 5.01 && it.start < 5.19);
        assert!(inside.all(|it| it.length * STEPS_PER_SWING <= 0.01));
        assert!(swings.steps(f64::INFINITY, steps.len() - 1).is_none());
        assert!(swings.steps(0.02, 2000).unwrap().iter().all(|it| it.length <= 0.02));
    }
}
