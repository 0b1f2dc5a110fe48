//! The projected equation in double-double arithmetic, for problems whose flow loses their digits.
//!
//! The results have the working precision. Nothing before them is rounded, so each solution starts from
//! time 0, and a gain is formed before its Y is rounded.

use std::sync::Arc;

use super::{Reduced, Sample};
use crate::Result;
use crate::flow::{Flow, Integrator, SmallEquation};
use crate::linalg::{Dense, Extended, Matrix, Scalar};

/// The flow of `equation`, which is that of `reduced` or a disturbed copy.
pub(crate) struct ExtendedFlow<'a, T: Scalar> {
    reduced: &'a Reduced<T>,
    equation: Arc<SmallEquation<Extended>>,
    flow: Flow<Extended>,
}

impl<'a, T: Scalar> ExtendedFlow<'a, T> {
    /// The flow up to the time `latest`, if `reduced` is solved in this arithmetic.
    pub fn new(reduced: &'a Reduced<T>, latest: f64) -> Result<Option<Self>> {
        let Some(equation) = reduced.extended.clone() else { return Ok(None) };
        let flow = Flow::new(Dense::extended(), &equation, Integrator::Doubling, latest)?;
        Ok(Some(Self { reduced, equation, flow }))
    }

    /// See [`Flow::finer`].
    pub fn finer(
        reduced: &'a Reduced<T>,
        equation: SmallEquation<Extended>,
        latest: f64,
    ) -> Result<Self> {
        let flow = Flow::finer(Dense::extended(), &equation, Integrator::Doubling, latest)?;
        Ok(Self { reduced, equation: Arc::new(equation), flow })
    }

    /// Gives `visit` the solution at each of the rising `times`, and `early` those of [`Flow::start`].
    /// Returns the [`initial_loss`](Flow::initial_loss).
    pub fn sample(
        mut self,
        times: &[f64],
        early: &mut dyn FnMut(f64, &Matrix<T>),
        visit: &mut dyn FnMut(Sample<T>),
    ) -> Result<f64> {
        let (dense, reduced, SmallEquation { b, z, .. }) =
            (Dense::extended(), self.reduced, &*self.equation);
        let (input, offset) = (dense.mul(b, reduced.gain_map.cast().t()), reduced.offset.cast());
        let mut keep = |time: f64, y: &Matrix<Extended>| {
            let mut gain = offset.clone();
            dense.add_mul(&mut gain, 1.0, y, &input);
            visit(Sample { time, y: y.cast(), gain: gain.cast() });
        };
        let (initial, later) = times.split_at(times.partition_point(|&time| time <= 0.0));
        initial.iter().for_each(|&time| keep(time, &dense.outer(z)));
        if !later.is_empty() {
            self.flow.start(z, later, &mut |time, y| early(time, &y.cast()), &mut keep)?;
        }
        Ok(self.flow.initial_loss())
    }
}
