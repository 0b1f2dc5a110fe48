//! The flow over a panel that is hardly stiff, by the explicit midpoint rule with extrapolation (Gragg, Bulirsch
//! and Stoer). A step has the order 8, and costs a sixth of one map of a [`PanelFlow`](super::PanelFlow).

use super::hamiltonian::rate_of;
use super::panel::Panel;
use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar, parallel};

/// The substeps of each run of the midpoint rule, the dearest first.
const SUBSTEPS: [usize; 4] = [8, 6, 4, 2];

/// A step is stable while its length times the fastest rate is below this. Saves rejected steps.
const STABLE: f64 = 3.3;

/// The next step is this share of the one that would just do, and within this range of the last. Saves rejected steps.
const NEXT_STEP: (f64, [f64; 2]) = (0.85, [0.2, 4.0]);

/// A panel is given up after so many times the steps that were allowed beforehand. Saves time.
const OVERRUN: usize = 2;

/// A run takes about so many k³ multiplications. Saves time.
const RUN_WORK: usize = 8;

/// A share of a panel, the index of its stop if it is one, and the solution there.
pub(crate) type Reached<T> = (f64, Option<usize>, Matrix<T>);

/// How a panel is to be crossed.
pub(crate) struct Extrapolation<'e, T> {
    pub panel: &'e Panel<'e, T>,
    /// The error of a step, over what is allowed, from the change that it may be off by and its solution.
    pub excess: &'e dyn Fn(&Matrix<T>, &Matrix<T>) -> f64,
    /// The longest step, as a share of the panel.
    pub longest: f64,
    /// The least steps of a stride are divided by this.
    pub shortening: f64,
    /// The steps that cost as much as the other method.
    pub affordable: usize,
}

impl<T: Scalar> Extrapolation<'_, T> {
    /// The solution after each step from `y`, or `None` if that takes too many steps.
    pub fn cross(&self, dense: &Dense<T>, mut y: Matrix<T>) -> Result<Option<Vec<Reached<T>>>> {
        let (panel, mut rate) = (self.panel, 0f64);
        for share in [0.0, 0.5, 1.0] {
            rate = rate.max(
                2.0 * rate_of(dense, &(panel.coefficients)(share)?.equation.closed_loop(dense, &y)),
            );
        }
        let longest = self.longest.min(STABLE / (rate * panel.span));
        let in_stride = ((longest * panel.strides as f64).recip().ceil() / self.shortening).ceil();
        if in_stride * panel.strides as f64 > self.affordable as f64 {
            return Ok(None);
        }
        let longest = longest.min(((in_stride - 0.5) * panel.strides as f64).recip());
        let (mut solutions, mut now, mut stop, mut length) = (Vec::new(), 0.0, 1, longest);
        for _ in 0..OVERRUN * self.affordable {
            let end = stop as f64 / panel.strides as f64;
            let steps = ((end - now) / length).ceil().max(1.0);
            let taken = (end - now) / steps;
            let (next, error) = self.step(dense, &y, now, taken)?;
            let excess =
                if next.is_finite() { (self.excess)(&error, &next) } else { f64::INFINITY };
            let (aim, [least, most]) = NEXT_STEP;
            // The error is that of the order 6.
            length = longest.min(taken * (aim * excess.powf(-1.0 / 7.0)).clamp(least, most));
            if excess > 1.0 {
                continue;
            }
            (now, y) = (if steps == 1.0 { end } else { now + taken }, next);
            solutions.push((now, (steps == 1.0).then_some(stop), y.clone()));
            stop += usize::from(steps == 1.0);
            if stop > panel.strides {
                return Ok(Some(solutions));
            }
        }
        Ok(None)
    }

    /// The solution this share `length` after it was `y` at `start`, and its difference from that of the order 6.
    fn step(
        &self,
        dense: &Dense<T>,
        y: &Matrix<T>,
        start: f64,
        length: f64,
    ) -> Result<(Matrix<T>, Matrix<T>)> {
        let Panel { coefficients, span, .. } = *self.panel;
        let first = coefficients(start)?.slope(dense, y);
        // Only the changes of Y are summed, so that their rounding is in proportion to the step.
        let run = |substeps: usize| -> Result<Matrix<T>> {
            let substep = length / substeps as f64;
            let (mut before, mut change) =
                (Matrix::zeros(y.rows(), y.rows()), first.clone().scaled(T::of(substep * span)));
            for index in 1..substeps {
                let at = coefficients(start + index as f64 * substep)?;
                before.add_scaled(
                    T::of(2.0 * substep * span),
                    &at.slope(dense, &Matrix::combination([y, &change], &[1.0; 2])),
                );
                std::mem::swap(&mut before, &mut change);
            }
            Ok(change)
        };
        let changes = parallel::map_if_large(RUN_WORK * y.rows().pow(3), SUBSTEPS.into(), run);
        let changes = changes.into_iter().collect::<Result<Vec<_>>>()?;
        // The error is a series in the square of the substep, which is extrapolated to zero.
        let weights = |runs: &[usize]| {
            let factor = |own: usize, other: usize| {
                (own * own) as f64 / ((own * own) as f64 - (other * other) as f64)
            };
            Vec::from_iter(runs.iter().map(|&own| {
                runs.iter().filter(|&&it| it != own).map(|&it| factor(own, it)).product::<f64>()
            }))
        };
        let [mut best, lower] =
            [&SUBSTEPS[..], &SUBSTEPS[..3]].map(|it| Matrix::combination(&changes, &weights(it)));
        let error = best.minus(&lower);
        best.add_scaled(T::one(), y);
        Ok((best, error))
    }
}
