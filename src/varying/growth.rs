//! How far the closed loop magnifies an error after it is made.
//!
//! A basis that holds a growing mode may still lack the path by which the data feed it. All that shows of this is a
//! small residual, at a time when the mode is faint.

use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::riccati::rightmost;
use crate::schedule::Stretch;

/// The largest exponent of growth that counts. It keeps the weights finite in `f32`.
const MAX_EXPONENT: f64 = 18.0;

/// The next rate is due after this share of a stretch, or once the last has made a state grow by e to the second
/// figure. Saves time.
const SPACING: (f64, f64) = (1.0 / 32.0, 0.25);

/// The rates of growth of one solution's closed loop.
#[derive(Default)]
pub(super) struct GrowthRates(Vec<(f64, f64)>);

impl GrowthRates {
    /// Whether the rate at `time`, which lies in `stretch`, may differ enough from the last to be noted.
    pub fn is_due(&self, time: f64, stretch: &Stretch) -> bool {
        self.0.last().is_none_or(|&(last, rate)| {
            last <= stretch.start
                || time - last >= SPACING.0 * stretch.length()
                || (time - last) * rate >= SPACING.1
        })
    }

    /// Notes the largest real part of an eigenvalue of the `closed` loop at `time`, which must rise from call to call.
    pub fn note<T: Scalar>(
        &mut self,
        dense: &Dense<T>,
        time: f64,
        closed: &Matrix<T>,
    ) -> Result<()> {
        self.0.extend(rightmost(dense.eigenvalues(closed)?).map(|it| (time, it.re)));
        Ok(())
    }

    /// The growth that follows each time. Between two times, the larger of their rates counts.
    pub fn summed(&self) -> Growth {
        let mut spans = Vec::from_iter(self.0.iter().enumerate().map(|(index, &(end, rate))| {
            let (start, earlier) = index.checked_sub(1).map_or((0.0, rate), |it| self.0[it]);
            (end, rate.max(earlier) * (end - start))
        }));
        let mut later = 0f64;
        for (_, exponent) in spans.iter_mut().rev() {
            (*exponent, later) = (later.max(later + *exponent), (later + *exponent).max(0.0));
        }
        Growth(spans)
    }
}

/// The end of each span of time, and the largest exponent by which a state grows from within it.
#[derive(Default)]
pub(super) struct Growth(Vec<(f64, f64)>);

impl Growth {
    /// The most by which a state at `time` grows later on, which is at least 1.
    pub fn after(&self, time: f64) -> f64 {
        let span = self.0.get(self.0.partition_point(|it| it.0 < time));
        span.map_or(1.0, |it| it.1.min(MAX_EXPONENT).exp())
    }

    /// The largest of those.
    pub fn largest(&self) -> f64 {
        self.0.iter().map(|it| self.after(it.0)).fold(1.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_counts_for_the_times_before_it_less_the_decay_in_between() {
        let rates = [(1.0, -9.0), (2.0, -9.0), (2.0, -1.0), (3.0, -1.0), (3.0, 4.0), (4.0, 4.0)];
        let falling = [(4.0, -7.0), (5.0, -7.0)];
        let growth = GrowthRates([&rates[..], &falling].concat()).summed();
        let exponents = [0.5, 1.5, 2.5, 3.5, 4.5, 6.0].map(|it| growth.after(it).ln().round());
        assert_eq!(exponents, [0.0, 3.0, 4.0, 4.0, 0.0, 0.0]);
        assert_eq!(growth.largest(), 4f64.exp());
    }
}
