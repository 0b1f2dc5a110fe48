//! The projected problem, and the norms of the full-size matrices that its solutions stand for.

use std::sync::Arc;

use super::Norms;
use crate::Result;
use crate::flow::SmallEquation;
use crate::linalg::matrix::dot;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Extended, Matrix, Scalar, parallel};

/// The starts and the steps of a power iteration, which give a norm to some percent. They guard accuracy.
const STARTS: usize = 4;
const ITERATIONS: usize = 5;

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
    /// Wᵀ W divided by `gram_scale`, unless that is the identity.
    pub gram: Option<Matrix<T>>,
    /// The size of the entries of Wᵀ W.
    pub gram_scale: f64,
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

    /// Wᵀ W x, divided by `gram_scale`.
    pub fn weigh(&self, x: &Matrix<T>) -> Matrix<T> {
        self.gram.as_ref().map_or_else(|| x.clone(), |gram| self.dense.mul(gram, x))
    }

    /// The length of each column of W, relative to the longest.
    pub fn column_lengths(&self) -> Vec<f64> {
        let length = |j| self.gram.as_ref().map_or(1.0, |gram| gram[(j, j)].wide().max(0.0).sqrt());
        (0..self.order()).map(|j| length(j).max(T::min_positive_value().wide())).collect()
    }

    /// Y for a basis whose lifted columns all have the length of the longest.
    pub fn equilibrated(&self, y: &Matrix<T>) -> Matrix<T> {
        let lengths = self.column_lengths();
        Matrix::from_fn(y.rows(), y.rows(), |i, j| {
            T::of(y[(i, j)].wide() * lengths[i] * lengths[j])
        })
    }

    /// ‖W x‖ for each column x.
    pub fn column_norms(&self, x: &Matrix<T>) -> Vec<f64> {
        let weighted = self.weigh(x);
        (0..x.columns())
            .map(|j| (dot(x.column(j), weighted.column(j)).max(0.0) * self.gram_scale).sqrt())
            .collect()
    }

    /// ‖W g‖₂
    pub fn tall_norm(&self, g: &Matrix<T>) -> Result<f64> {
        let (unit, size) = g.unit_sized();
        let square =
            self.dense.symmetric_eigenvalues(&self.dense.mul(unit.t(), &self.weigh(&unit)))?;
        Ok(square.first().map_or(0.0, |top| (top.max(0.0) * self.gram_scale).sqrt() * size))
    }

    /// ‖W y Wᵀ‖₂ for a symmetric `y`, from below and to within some percent.
    pub fn value_norm(&self, y: &Matrix<T>) -> f64 {
        self.gram_scale * spectral_radius(&self.dense, y, |x| self.weigh(x))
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
            let value = if size > largest { self.value_norm(&sample.y) } else { 0.0 };
            largest = size.max(largest);
            norms = norms.max(Norms { value, gain: self.tall_norm(&sample.gain)? });
            envelope.push(norms);
        }
        envelope.reverse();
        Ok(envelope)
    }

    /// The distance between each pair of samples. `theirs` may be on a leading part of the basis.
    pub fn distances(&self, ours: &[Sample<T>], theirs: &[Sample<T>]) -> Result<Vec<Norms>> {
        let between = |(ours, theirs): (&Sample<T>, &Sample<T>)| -> Result<Norms> {
            let value = self.value_norm(&ours.y.minus(&theirs.y));
            Ok(Norms { value, gain: self.tall_norm(&ours.gain.minus(&theirs.gain))? })
        };
        let (work, pairs) =
            (DISTANCE_WORK * self.order().pow(2), ours.iter().zip(theirs).collect());
        parallel::map_if_large(work, pairs, between).into_iter().collect()
    }
}

/// The spectral radius of `y` Γ by power iteration from several starts, where `weigh` applies the
/// positive definite Γ.
pub(crate) fn spectral_radius<T: Scalar>(
    dense: &Dense<T>,
    y: &Matrix<T>,
    weigh: impl Fn(&Matrix<T>) -> Matrix<T>,
) -> f64 {
    let (y, size) = y.unit_sized();
    let (mut x, mut radius) = (noise(y.rows(), STARTS, 6), 0.0f64);
    for iteration in 0..=ITERATIONS {
        let mut weighted = weigh(&x);
        for j in 0..STARTS {
            let length = dot(x.column(j), weighted.column(j)).max(0.0).sqrt();
            if iteration > 0 {
                radius = radius.max(length);
            }
            weighted.scale_column(j, T::of(if length > 0.0 { length.recip() } else { 0.0 }));
        }
        if iteration < ITERATIONS {
            x = dense.mul(&y, &weighted);
        }
    }
    radius * size
}
