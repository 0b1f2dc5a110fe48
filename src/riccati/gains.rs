//! The gain at every output time, of which a trajectory has sampled a few.

use super::{ExtendedFlow, Norms, Sample, Trajectory};
use crate::Result;
use crate::flow::TIME_ROUNDING;
use crate::linalg::{Matrix, Scalar};

/// Increments pay from so many outputs beyond the samples, and from so many columns. Saves time.
const INCREMENTS_FROM: (usize, usize) = (8, 48);

/// The gain at each of the rising `outputs`, and the largest norms at those times. An error of
/// `allowed` in a gain does not matter.
pub(crate) fn gains_at<T: Scalar>(
    trajectory: &Trajectory<T>,
    outputs: &[f64],
    allowed: f64,
) -> Result<(Vec<Matrix<T>>, Norms)> {
    let (reduced, samples) = (&trajectory.reduced, &trajectory.samples);
    let is_output =
        |sample: &&Sample<T>| outputs.binary_search_by(|time| time.total_cmp(&sample.time)).is_ok();
    let scale =
        reduced.envelope(samples.iter().filter(is_output))?.first().copied().unwrap_or_default();
    if outputs.len() > samples.len()
        && let Some(flow) = ExtendedFlow::new(reduced, trajectory.last().time)?
    {
        let mut gains = Vec::new();
        flow.sample(outputs, &mut |_, _| (), &mut |sample| gains.push(sample.gain))?;
        return Ok((gains, scale));
    }
    let mut flow = trajectory.flow.clone();
    let mut gains = by_increments(trajectory, outputs, allowed).unwrap_or_default();
    for (index, sample) in trajectory.samples.iter().enumerate() {
        let (next, rest) = (
            trajectory.samples.get(index + 1).map_or(f64::INFINITY, |next| next.time),
            &outputs[gains.len()..],
        );
        let between = &rest[..rest.partition_point(|&time| time < next)];
        let (same, later) = between.split_at(between.partition_point(|&time| time == sample.time));
        gains.extend(same.iter().map(|_| sample.gain.clone()));
        flow.sweep(&sample.y, sample.time, later, &mut |_, y| gains.push(reduced.gain(y)))?;
    }
    Ok((gains, scale))
}

/// The gains at many evenly spaced `outputs` from 0, up to the last sample that they are found to match.
fn by_increments<T: Scalar>(
    trajectory: &Trajectory<T>,
    outputs: &[f64],
    allowed: f64,
) -> Result<Vec<Matrix<T>>> {
    let Trajectory { reduced, samples, .. } = trajectory;
    let (count, end) = (outputs.len(), trajectory.last().time);
    let on_grid = |(i, time): (usize, &f64)| {
        (time - end * (i as f64 / (count - 1) as f64)).abs() <= TIME_ROUNDING * end
    };
    let suits = count > samples.len() + INCREMENTS_FROM.0
        && trajectory.columns() >= INCREMENTS_FROM.1
        && trajectory.gain_sensitivity > 0.0
        && outputs.iter().enumerate().all(on_grid);
    if !suits || samples[1].time != outputs[1] || samples[2].time != outputs[2] {
        return Ok(Vec::new());
    }
    let negligible = allowed / (trajectory.gain_sensitivity * reduced.gram.scale * count as f64);
    let Some(mut increments) =
        trajectory.flow.clone().increments(&samples[1].y, &samples[2].y, outputs[1], negligible)?
    else {
        return Ok(Vec::new());
    };
    let mut gains: Vec<Matrix<T>> = samples[..3].iter().map(|sample| sample.gain.clone()).collect();
    for sample in &samples[3..] {
        let (trusted, mut gain) = (gains.len(), gains[gains.len() - 1].clone());
        for _ in outputs[trusted..].iter().take_while(|&&time| time <= sample.time) {
            increments.add_next(&reduced.input, &mut gain)?;
            gains.push(gain.clone());
        }
        if reduced.gram.tall_norm(&gain.minus(&sample.gain))? > allowed {
            gains.truncate(trusted);
            break;
        }
        gains.pop();
        gains.push(sample.gain.clone());
    }
    Ok(gains)
}
