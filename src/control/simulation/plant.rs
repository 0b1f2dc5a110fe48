//! What the stages of a run need of its model, and the model with constant matrices.

use super::cost::Cost;
use super::esdirk::{OpenLoop, Stages, drift};
use super::gains::Gain;
use super::march::Step;
use super::stage::StateFeedback;
use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::pencil::Pencil;

/// K and f in u = f − K x.
pub(super) type Law<'a, T> = (Gain<'a, T>, Matrix<T>);

/// The change z of the state at a stage, and the input there.
pub(super) type Stage<T> = (Matrix<T>, Matrix<T>);

/// A model in the terms of [`Stages`]. A time is a step and a share of it.
pub(super) trait Plant<'a, T: Scalar> {
    /// What the stages of one shift solve with.
    type Solve;

    /// The solve, with its bytes on all ranks.
    fn prepare(&self, shift: f64) -> Result<(Self::Solve, f64)>;

    /// The slope at the start of `step`.
    fn slope(&self, step: Step<'_>, x: &Matrix<T>, u: &Matrix<T>) -> Result<Matrix<T>>;

    fn stages(&self, step: Step<'_>, x: &Matrix<T>, slope: Matrix<T>) -> Result<Stages<T>>;

    /// Adds the next of the `stages` from `x`. There is no input without a `law`.
    fn stage(
        &self,
        solve: &mut Self::Solve,
        time: (Step<'_>, f64),
        stages: &mut Stages<T>,
        x: &Matrix<T>,
        law: Option<&Law<'a, T>>,
    ) -> Result<Stage<T>>;

    /// The estimated error of the last stage.
    fn error(
        &self,
        solve: &mut Self::Solve,
        step: Step<'_>,
        stages: &Stages<T>,
        law: Option<&Law<'a, T>>,
    ) -> Result<Stage<T>>;

    /// The rounding error of each input at the latest stage.
    fn rounding(solve: &Self::Solve) -> &[T];

    /// Runs `work` on the weights of the cost at this `time`.
    fn with_cost<R>(
        &self,
        time: (Step<'_>, f64),
        work: impl FnOnce(&Cost<'_, T>) -> Result<R>,
    ) -> Result<R>;
}

/// E ẋ = A x + B u. Its slopes are E ẋ.
pub(super) struct ConstantPlant<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    pub input: &'a Matrix<T>,
    pub cost: &'a Cost<'a, T>,
    pub is_controlled: bool,
}

impl<'a, T: Scalar> Plant<'a, T> for ConstantPlant<'a, T> {
    type Solve = (OpenLoop<'a, T>, StateFeedback<'a, T>);

    fn prepare(&self, shift: f64) -> Result<(Self::Solve, f64)> {
        let open = OpenLoop::new(self.pencil, shift)?;
        let input = if self.is_controlled { self.input.clone() } else { Matrix::default() };
        let (feedback, bytes) = (StateFeedback::new(&open, input)?, open.bytes()?);
        Ok(((open, feedback), bytes))
    }

    fn slope(&self, _: Step<'_>, x: &Matrix<T>, u: &Matrix<T>) -> Result<Matrix<T>> {
        let mut slope = drift(self.pencil, x)?;
        self.pencil.dense().add_mul(&mut slope, 1.0, self.input, u);
        Ok(slope)
    }

    fn stages(&self, step: Step<'_>, x: &Matrix<T>, slope: Matrix<T>) -> Result<Stages<T>> {
        Ok(Stages::new(step.shift(), drift(self.pencil, x)?, slope))
    }

    fn stage(
        &self,
        (open, feedback): &mut Self::Solve,
        _: (Step<'_>, f64),
        stages: &mut Stages<T>,
        x: &Matrix<T>,
        law: Option<&Law<'a, T>>,
    ) -> Result<Stage<T>> {
        let (z, u) = match law {
            Some((gain, f)) => feedback.solve(open, stages.right_side(), gain, Some([x, f]))?,
            None => (open.solve(stages.right_side())?, Matrix::zeros(self.input.columns(), 1)),
        };
        stages.push(self.pencil.massed(&z)?);
        Ok((z, u))
    }

    fn error(
        &self,
        (open, feedback): &mut Self::Solve,
        _: Step<'_>,
        stages: &Stages<T>,
        law: Option<&Law<'a, T>>,
    ) -> Result<Stage<T>> {
        match law {
            Some((gain, _)) => feedback.solve(open, stages.gap(), gain, None),
            None => Ok((open.solve(stages.gap())?, Matrix::zeros(self.input.columns(), 1))),
        }
    }

    fn rounding(solve: &Self::Solve) -> &[T] {
        &solve.1.rounding
    }

    fn with_cost<R>(
        &self,
        _: (Step<'_>, f64),
        work: impl FnOnce(&Cost<'_, T>) -> Result<R>,
    ) -> Result<R> {
        work(self.cost)
    }
}
