//! A function of time as polynomials, with breaks at its kinks and jumps.
//!
//! Each polynomial reaches as far as it fits the function to rounding. Bisection finds that end, and so
//! it finds a jump to the last digit of its time.

use super::signals::{Signals, Stretch};
use crate::linalg::matrix::{dot, max_abs};
use crate::linalg::table::SAME_TIME;
use crate::linalg::{Matrix, chebyshev};
use crate::{Error, Result};

/// The points of a polynomial, and those of its highest coefficients that must vanish.
const NODES: usize = 17;
const VANISHING: usize = 3;

/// Every polynomial is checked on a grid of so many intervals over the horizon. A pulse between two of
/// its points may go unseen. Guards accuracy.
const GRID: usize = 8192;

/// A coefficient vanishes below the first number of ε, and a value on the grid may miss by the second.
const FIT: (f64, f64) = (20.0, 200.0);

/// Small values are fitted relative to themselves down to the first share of the largest. If their rounding
/// forbids that, as for 1 − cos t, the second share serves. Guards accuracy.
const LEAST_SCALES: [f64; 2] = [1e-8, 1.0];

/// A small weight is often a difference from 1, as √s − 1 is, and has the rounding of that. So these multiples of
/// its largest value are tried too, up to 1. Saves refusals.
const CANCELLED_SCALES: [f64; 2] = [30.0, 1e3];

/// The most polynomials.
const MAX_STRETCHES: usize = 2000;

struct Sampled<'a> {
    function: &'a dyn Fn(f64) -> f64,
    horizon: f64,
    grid: Vec<(f64, f64)>,
    highest: Vec<Vec<f64>>,
}

/// `function` from 0 to `horizon`.
pub(super) fn approximate(function: &dyn Fn(f64) -> f64, horizon: f64) -> Result<Signals> {
    let highest = (NODES - VANISHING..NODES).map(|it| chebyshev::coefficient(NODES, it)).collect();
    let mut sampled = Sampled { function, horizon, grid: Vec::new(), highest };
    let times = (0..=GRID).map(|i| horizon * (i as f64 / GRID as f64));
    sampled.grid = times.map(|time| Ok((time, sampled.value(time)?))).collect::<Result<_>>()?;
    let largest = sampled.grid.iter().fold(0.0, |largest: f64, it| largest.max(it.1.abs()));
    let cancelled = CANCELLED_SCALES.into_iter().map(|it| (it * largest).min(1.0));
    let own = LEAST_SCALES.into_iter().map(|it| it * largest);
    for least in own.chain(cancelled.filter(|&it| it > largest)) {
        if let Some(stretches) = sampled.stretches(least)? {
            return Ok(Signals::new(stretches, vec![sampled.grid[GRID].1]));
        }
    }
    Err(Error::invalid(format!(
        "it is noisy, has an infinite slope inside the horizon, or has more than {MAX_STRETCHES} kinks, jumps or \
         half-waves; give it as a table"
    )))
}

impl Sampled<'_> {
    fn value(&self, time: f64) -> Result<f64> {
        match (self.function)(time) {
            value if value.is_finite() => Ok(value),
            value => {
                Err(Error::invalid(format!("it is {value} at t = {time}, but must be finite")))
            }
        }
    }

    /// The stretches, unless they are too many or leave a gap. Values count as at least of the `least` size.
    fn stretches(&self, least: f64) -> Result<Option<Vec<Stretch>>> {
        let (mut stretches, mut start, horizon) = (Vec::<Stretch>::new(), 0.0, self.horizon);
        for _ in 0..MAX_STRETCHES {
            let mut best = self.fit(start, horizon, least)?;
            let (mut reached, mut beyond) = (if best.is_some() { horizon } else { start }, horizon);
            while beyond - reached > f64::EPSILON * horizon {
                let middle = (reached + beyond) / 2.0;
                match self.fit(start, middle, least)? {
                    None => beyond = middle,
                    found => (best, reached) = (found, middle),
                }
            }
            if let Some(long) = best.filter(|it| it.length() > SAME_TIME * horizon) {
                // What is too short to tell from a jump is covered by its neighbour. A longer gap lies around
                // an infinite slope. At the start, where the value is known, a line bridges it.
                let mut from = stretches.last().map_or(0.0, |it| it.end);
                if start - from > SAME_TIME * horizon {
                    if from > 0.0 {
                        return Ok(None);
                    }
                    let values = vec![self.grid[0].1, long.values[(0, 0)]].into();
                    stretches.push(Stretch { start: 0.0, end: start, values });
                    from = start;
                }
                stretches.push(Stretch { start: from, end: beyond, ..long });
            }
            start = beyond;
            if let Some(last) = stretches.last_mut().filter(|_| start == horizon) {
                last.end = horizon;
                return Ok(Some(stretches));
            }
        }
        Ok(None)
    }

    /// The polynomial from `start` to `end`, if it fits.
    fn fit(&self, start: f64, end: f64, least: f64) -> Result<Option<Stretch>> {
        let time = |node: f64| ((1.0 - node) * start + node * end).clamp(start, end);
        let values = chebyshev::nodes(NODES).into_iter().map(|node| self.value(time(node)));
        let mut values = values.collect::<Result<Vec<_>>>()?;
        // The rounding of the time moves a value too.
        let variation: f64 = values.windows(2).map(|it| (it[1] - it[0]).abs()).sum();
        let moved = variation * (end / (end - start)).min(GRID as f64);
        let rounding = f64::EPSILON * (max_abs(&values).max(least) + moved / NODES as f64);
        if self.highest.iter().any(|weights| dot(weights, &values).abs() > FIT.0 * rounding) {
            return Ok(None);
        }
        values.truncate(if variation == 0.0 { 1 } else { NODES });
        let stretch = Stretch { start, end, values: Matrix::from(values) };
        let inside = &self.grid[self.grid.partition_point(|it| it.0 < start)..];
        let fits =
            |&(time, value): &(f64, f64)| (stretch.at(time)[0] - value).abs() <= FIT.1 * rounding;
        Ok(inside.iter().take_while(|it| it.0 <= end).all(fits).then_some(stretch))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn worst(function: &dyn Fn(f64) -> f64, measure: fn(f64, f64) -> f64) -> (f64, usize) {
        let signals = approximate(function, 2.0).unwrap();
        let times = (0..=1001).map(|i| 2.0 * f64::from(i) / 1001.0);
        let errors = times.map(|time| measure(signals.at(time)[0], function(time)));
        (errors.fold(0.0, f64::max), signals.stretches.len())
    }

    #[test]
    fn smooth_kinked_and_singular_functions_are_fitted_to_rounding() {
        let functions: [(&dyn Fn(f64) -> f64, usize); 6] = [
            (&|_| 3.0, 1),
            (&|t| (40.0 * t).sin(), 40),
            (&|t| (t - 0.7).abs(), 3),
            (&|t| t.sqrt(), 80),
            (&|t| 1.0 - t.min(1e-3).cos() + (t - 1.0).max(0.0), 8),
            (&|t| (-((t - 1.2345) / 1e-3).powi(2)).exp(), 60),
        ];
        for (index, (function, most)) in functions.into_iter().enumerate() {
            let (error, stretches) = worst(function, |ours, true_value| (ours - true_value).abs());
            assert!(error < 1e-11 && stretches <= most, "{index}: {error:e} in {stretches}");
        }
        assert!(worst(&|t| (-8.0 * t).exp(), |ours, exact| (ours / exact - 1.0).abs()).0 < 1e-12);
    }

    #[test]
    fn a_small_difference_from_one_is_not_taken_for_noise() {
        let function = |t: f64| (1.0 + 1e-3 * (5.0 * t).sin()).sqrt() - 1.0;
        assert!(worst(&function, |ours, exact| (ours - exact).abs()).0 < 1e-13);
    }

    #[test]
    fn a_jump_is_found_to_the_last_digit() {
        let signals = approximate(&|t| if t < 0.3 { t } else { 5.0 }, 2.0).unwrap();
        assert_eq!(signals.stretches.len(), 2);
        assert!((signals.stretches[1].start - 0.3).abs() < 1e-15 && signals.jumps_before(1));
    }

    #[test]
    fn noise_and_values_that_are_not_finite_are_refused() {
        let refusal =
            |function: fn(f64) -> f64| approximate(&function, 2.0).unwrap_err().to_string();
        assert!(refusal(|t| f64::from(t.sin() as f32)).contains("give it as a table"));
        assert!(refusal(|t| (t - 0.3).cbrt()).contains("infinite slope"));
        assert!(refusal(|t| (1.0 - t).recip()).contains("inf at t = 1"));
    }
}
