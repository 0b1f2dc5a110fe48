//! The projected solution at fixed times, and the measure of its errors.

use super::flow::Flow;
use super::small::SmallEquation;
use crate::Result;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};

/// The samples are at most one part in 2 to this power of the horizon apart. Guards accuracy.
const EVEN_OCTAVES: i32 = 4;

/// The most halvings of the horizon that get a sample. Earlier times are lost in the rounding of later ones.
const MAX_OCTAVES: f64 = 50.0;

/// The power method takes so many steps towards a norm. Saves columns.
const NORM_STEPS: usize = 4;

/// The times at which every solution of one solve is sampled: evenly, and in each octave from the fastest time scale on.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub horizon: f64,
    octaves: i32,
    /// The least number of steps in each octave, which is a power of two.
    steps: f64,
}

impl Grid {
    pub fn new(horizon: f64, fastest_rate: f64, steps: u8) -> Self {
        let octaves = (horizon * fastest_rate).log2().ceil().clamp(0.0, MAX_OCTAVES) as i32;
        Self { horizon, octaves: octaves.max(EVEN_OCTAVES), steps: steps.into() }
    }

    /// The shares of the horizon after 0, with at least so many `parts` in each octave.
    fn positions(self, parts: f64) -> Vec<f64> {
        let mut positions = vec![0.5f64.powi(self.octaves)];
        for start in (1..=self.octaves).rev().map(|it| 0.5f64.powi(it)) {
            let parts = parts.max(start * 2f64.powi(EVEN_OCTAVES));
            positions.extend((1..=parts as u32).map(|i| start + start * f64::from(i) / parts));
        }
        positions
    }
}

/// A lower bound on the spectral norm, which is close to it.
pub(super) fn norm_from_below<T: Scalar>(dense: &Dense<T>, y: &Matrix<T>) -> f64 {
    let ((y, size), mut length) = (y.unit_sized(), 0.0);
    let mut x = noise::<T>(y.columns(), 1, 42);
    for _ in 0..NORM_STEPS {
        let image = dense.mul(&y, &x);
        length = image.norm() / x.norm().max(f64::MIN_POSITIVE);
        x = dense.mul(y.t(), &image).unit_sized().0;
    }
    size * length.max(y.max_abs())
}

/// Y on a [`Grid`], up to the horizon or to an escape.
pub(super) struct Trajectory<T> {
    /// Times with their Y, from 0 on.
    pub samples: Vec<(f64, Matrix<T>)>,
    /// For each, the largest norm from then on.
    pub scales: Vec<f64>,
    pub escape: Option<f64>,
}

impl<T: Scalar> Trajectory<T> {
    /// Solves `equation`, and shows `visit` the time and the solution at the start and after each step.
    pub fn new(
        equation: &SmallEquation<T>,
        grid: Grid,
        visit: &mut dyn FnMut(f64, &Matrix<T>),
    ) -> Result<Self> {
        let (mut samples, mut escape) = (vec![(0.0, equation.initial_value())], None);
        visit(0.0, &samples[0].1);
        let mut flow = Flow::new(equation, samples[0].1.clone(), grid.horizon);
        let sampled = grid.positions(1.0);
        for position in grid.positions(grid.steps) {
            escape = flow.advance_to(position, visit)?;
            if escape.is_some() {
                break;
            }
            if sampled.contains(&position) {
                samples.push((position * grid.horizon, flow.value().clone()));
            }
        }
        let mut scales =
            Vec::from_iter(samples.iter().map(|it| norm_from_below(&equation.dense, &it.1)));
        (1..scales.len()).rev().for_each(|i| scales[i - 1] = scales[i - 1].max(scales[i]));
        Ok(Self { samples, scales, escape })
    }

    /// The factor by which the solution decays from its largest norm.
    pub fn decay(&self) -> f64 {
        share(self.scales[0], self.scales[self.scales.len() - 1])
    }

    /// How far `other` differs, whose bases are leading parts of these.
    pub fn distance(&self, other: &Self) -> Errors {
        match (self.escape, other.escape) {
            (Some(own), Some(other)) => Errors::Escape((other / own - 1.0).abs()),
            (None, None) => {
                let pairs = self.samples.iter().zip(&other.samples);
                Errors::Values(pairs.map(|(a, b)| a.1.minus(&b.1).norm()).collect())
            }
            _ => self.unknown(),
        }
    }

    /// The errors of a solution that has no correct digit.
    pub fn unknown(&self) -> Errors {
        match self.escape {
            Some(_) => Errors::Escape(1.0),
            None => Errors::Values(vec![self.scales[0].max(f64::MIN_POSITIVE); self.scales.len()]),
        }
    }

    /// The errors of an exact solution.
    pub fn exact(&self) -> Errors {
        self.unknown().times(0.0)
    }

    /// The largest of the `errors`, each relative to the largest norm from its time on. That norm counts as at least
    /// the share `least` of the largest of all.
    pub fn relative(&self, errors: &Errors, least: f64) -> f64 {
        match errors {
            Errors::Escape(error) => *error,
            Errors::Values(sizes) => {
                let of =
                    |(&size, scale): (&f64, &f64)| share(size, scale.max(least * self.scales[0]));
                sizes.iter().zip(&self.scales).map(of).fold(0.0, f64::max)
            }
        }
    }
}

/// `part` over `whole`, which is 0 for no part, and at most the largest number.
pub(super) fn share(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { (part / whole).min(f64::MAX) }
}

/// The errors of one [`Trajectory`].
#[derive(Clone, Debug)]
pub(super) enum Errors {
    /// The absolute error of each sample.
    Values(Vec<f64>),
    /// The relative error of the time of its escape. Nothing else is returned of such a solution.
    Escape(f64),
}

impl Errors {
    pub fn times(self, factor: f64) -> Self {
        match self {
            Self::Values(sizes) => Self::Values(sizes.iter().map(|it| factor * it).collect()),
            Self::Escape(error) => Self::Escape(factor * error),
        }
    }

    /// These and `other` errors of the same solution, each pair joined by `join`.
    pub fn joined(self, other: &Self, join: fn(f64, f64) -> f64) -> Self {
        match (self, other) {
            (Self::Values(own), Self::Values(other)) => {
                Self::Values(own.iter().zip(other).map(|(&a, &b)| join(a, b)).collect())
            }
            (Self::Escape(own), &Self::Escape(other)) => Self::Escape(join(own, other)),
            _ => unreachable!("a solution either escapes or does not"),
        }
    }
}
