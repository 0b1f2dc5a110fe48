//! The projected problem, and its solution at one time.

use std::sync::Arc;

use super::{Gram, Norms};
use crate::Result;
use crate::flow::SmallEquation;
use crate::linalg::{Dense, Extended, Matrix, Scalar, parallel};

/// A distance takes about as long as so many k² multiplications. Saves time.
const DISTANCE_WORK: usize = 2000;

/// The solution at one time, with the coefficients of its gain.
#[derive(Clone, Debug)]
pub(crate) struct Sample<T> {
    pub time: f64,
    pub y: Matrix<T>,
    pub gain: Matrix<T>,
}

/// The sample whose Y is largest.
pub(super) fn largest<'s, T: Scalar>(
    samples: impl Iterator<Item = &'s Sample<T>>,
) -> Option<&'s Sample<T>> {
    let sized = samples.map(|sample| (sample.y.norm(), sample));
    sized.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, sample)| sample)
}

/// The problem on a basis of k columns. Y stands for W Y Wᵀ, and k × m coefficients g for the gain
/// (W g)ᵀ.
#[derive(Clone, Debug)]
pub(crate) struct Reduced<T: Scalar> {
    pub dense: Dense<T>,
    pub equation: SmallEquation<T>,
    /// g = Y `input` + `offset`
    pub input: Matrix<T>,
    pub offset: Matrix<T>,
    /// `input` is the equation's B times the transpose of this.
    pub gain_map: Matrix<T>,
    /// The equation in double-double arithmetic, if it is solved so. It may have more digits than `equation`.
    pub extended: Option<Arc<SmallEquation<Extended>>>,
    pub gram: Gram<T>,
}

impl<T: Scalar> Reduced<T> {
    pub fn order(&self) -> usize {
        self.equation.a.rows()
    }

    /// The coefficients of the gain that belongs to `y`.
    pub fn gain(&self, y: &Matrix<T>) -> Matrix<T> {
        let mut gain = self.offset.clone();
        self.dense.add_mul(&mut gain, 1.0, y, &self.input);
        gain
    }

    /// A − `y` B Bᵀ
    pub fn closed_loop(&self, y: &Matrix<T>) -> Matrix<T> {
        self.equation.closed_loop(&self.dense, y)
    }

    pub fn sample(&self, time: f64, y: Matrix<T>) -> Sample<T> {
        Sample { time, gain: self.gain(&y), y }
    }

    /// The largest norms from each of the `samples` onwards, from below.
    pub fn envelope<'s>(
        &self,
        samples: impl DoubleEndedIterator<Item = &'s Sample<T>>,
    ) -> Result<Vec<Norms>> {
        let (mut envelope, mut norms, mut largest) = (Vec::new(), Norms::default(), 0.0);
        for sample in samples.rev() {
            // The cheap norm of Y tells where the dear one is worth taking.
            let size = sample.y.norm();
            let value = if size > largest { self.gram.value_norm(&sample.y) } else { 0.0 };
            largest = size.max(largest);
            norms = norms.max(Norms { value, gain: self.gram.tall_norm(&sample.gain)? });
            envelope.push(norms);
        }
        envelope.reverse();
        Ok(envelope)
    }

    /// The distance between each pair of samples. `theirs` may be on a leading part of the basis.
    pub fn distances(&self, ours: &[Sample<T>], theirs: &[Sample<T>]) -> Result<Vec<Norms>> {
        let between = |(ours, theirs): (&Sample<T>, &Sample<T>)| -> Result<Norms> {
            let value = self.gram.value_norm(&ours.y.minus(&theirs.y));
            Ok(Norms { value, gain: self.gram.tall_norm(&ours.gain.minus(&theirs.gain))? })
        };
        let (work, pairs) =
            (DISTANCE_WORK * self.order().pow(2), ours.iter().zip(theirs).collect());
        parallel::map_if_large(work, pairs, between).into_iter().collect()
    }
}
