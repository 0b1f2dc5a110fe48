//! The search for states that grow through the change of the model, as in parametric resonance.
//!
//! No frozen model shows them. So a block of noise is stepped through the varying model, and kept orthonormal. As in the
//! computation of Lyapunov exponents, each column then grows by what the columns before it do not explain.

use super::growth::fresh_share;
use super::open_loop::OpenLoop;
use crate::linalg::dense::overflow;
use crate::linalg::tall::scale_columns;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::Monitor;
use crate::pencil::Pencil;
use crate::schedule::{Swings, TimeStep};
use crate::subspace::orthogonalise::{inner, orthonormalise};
use crate::{ErrorKind, Result};

/// The columns of the block. The next width is tried if all of them grow.
const WIDTHS: [usize; 3] = [2, 8, 32];

/// The most steps over the horizon, and the most of steps times states times columns. Saves time.
const MAX_STEPS: (usize, f64) = (20_000, 6e7);

/// A weight can also drive two fast modes whose frequencies differ by its own, and a jump can drive any. So the steps are
/// shortened until the fastest mode turns by at most this angle in each. Guards accuracy.
const ANGLE: f64 = 0.15;

/// That ends at so many times the steps that the weights need, or at so many steps times states. Saves time.
const MAX_REFINED: (f64, f64) = (32.0, 2e6);

/// The second sweep starts from the block that had grown most in the first, so it sees growth that noise hid there.
const SWEEPS: usize = 2;

/// Noise is added, and directions are taken, after so many steps. That is less than a quarter of the period of
/// the strongest resonance, so both of its directions are seen.
const STRIDE: usize = 8;

/// A column has grown once it is so many times its noise. Less may be an exchange between kinds of energy.
const GROWN: f64 = 4.0;

/// A direction is new if the known ones lack the first share of it, and the second multiple of the noise in it.
/// Saves columns.
const NEW: (f64, f64) = (0.01, 2.0);

/// The most new directions. Saves time.
const MAX_DIRECTIONS: usize = 200;

/// What a search has found.
pub(super) struct Found<T> {
    /// The directions that the known ones lack.
    pub directions: Matrix<T>,
    /// The steps that showed growth. There are none if nothing grew.
    pub steps: Vec<TimeStep>,
    pub is_complete: bool,
}

/// What a model is searched with.
pub(super) struct ParametricSearch<'s, 'a, T: Scalar> {
    pub model: OpenLoop<'s, 'a, T>,
    /// Its inner product measures growth.
    pub pencil: &'s dyn Pencil<T>,
    pub monitor: &'s Monitor<'s>,
}

/// Orthonormal columns, and the factor by which each has grown.
#[derive(Clone)]
struct Block<T> {
    vectors: Matrix<T>,
    growth: Vec<f64>,
}

impl<T> Block<T> {
    /// The number of leading columns that include all which have grown.
    fn grown(&self) -> usize {
        self.growth.iter().rposition(|&it| it >= GROWN).map_or(0, |it| it + 1)
    }
}

impl<T: Scalar> ParametricSearch<'_, '_, T> {
    /// Searches a model whose weights have these `swings`, and in which the `known` directions grow.
    pub fn run(&self, swings: &Swings, known: &Matrix<T>) -> Result<Found<T>> {
        let (states, mut kept) = (self.pencil.properties().states, known.clone());
        orthonormalise(self.pencil, known.column_range(0..0), &mut kept)?;
        let most = |width: usize| MAX_STEPS.0.min((MAX_STEPS.1 / (states * width) as f64) as usize);
        let steps = self.steps(swings, most(WIDTHS[0]));
        let mut widths = Vec::from_iter(WIDTHS.map(|it| it.min(states)));
        widths.retain(|&it| (1..=most(it)).contains(&steps.len()));
        widths.dedup();
        let (first, mut has_grown, mut is_complete) = (kept.columns(), false, false);
        for (index, &width) in widths.iter().enumerate() {
            let (limit, may_widen) = (first + MAX_DIRECTIONS, index + 1 < widths.len());
            let grown = match self.sweeps(&steps, (width, may_widen), (&mut kept, limit)) {
                Err(error) if error.is_breakdown() || error.is_own(&[ErrorKind::InnerSolve]) => {
                    break;
                }
                grown => grown?,
            };
            has_grown |= grown > 0;
            if grown < width || width == states {
                is_complete = kept.columns() < limit && !self.monitor.is_cancelled();
                break;
            }
        }
        let directions = kept.column_range(first..kept.columns()).to_matrix();
        Ok(Found { directions, steps: if has_grown { steps } else { Vec::new() }, is_complete })
    }

    /// At `most` so many steps, or none if those cannot follow the `swings`.
    fn steps(&self, swings: &Swings, most: usize) -> Vec<TimeStep> {
        let Some(needed) = swings.steps(f64::INFINITY, most) else { return Vec::new() };
        let model = self.pencil.properties();
        let allowed =
            (MAX_REFINED.0 * needed.len() as f64).min(MAX_REFINED.1 / model.states as f64);
        // Halving may end at half of the longest length.
        let affordable = 2.0 * self.model.variation.signals.horizon() / allowed.min(most as f64);
        swings.steps(affordable.max(ANGLE / model.fastest_rate), most).unwrap_or(needed)
    }

    /// The number of columns that grow in a block of this `width`. Their directions join those that are `kept`, up to a
    /// `limit`. If the search `may_widen`, it ends as soon as all columns have grown.
    fn sweeps(
        &self,
        steps: &[TimeStep],
        (width, may_widen): (usize, bool),
        (kept, limit): (&mut Matrix<T>, usize),
    ) -> Result<usize> {
        let (pencil, strides) = (self.pencil, steps.len().div_ceil(STRIDE));
        let mut peak =
            Block { vectors: Matrix::zeros(pencil.size(), width), growth: vec![0.0; width] };
        let mut grown = 0;
        for sweep in 0..SWEEPS {
            let mut block = peak.clone();
            for (index, stride) in steps.chunks(STRIDE).enumerate() {
                self.monitor.announce(0)?;
                if self.monitor.is_cancelled() || (may_widen && grown == width) {
                    return Ok(grown);
                }
                self.add_noise(&mut block, stride[0], (sweep * strides + index, strides))?;
                stride.iter().try_for_each(|&it| self.advance(&mut block, it))?;
                grown = grown.max(block.grown());
                if sweep + 1 == SWEEPS && kept.columns() < limit {
                    self.keep_new(&block, stride[stride.len() - 1], kept)?;
                }
                if block.growth[0] >= peak.growth[0] || peak.grown() == 0 {
                    peak = block.clone();
                }
            }
        }
        Ok(grown)
    }

    /// Replaces by noise what the columns have lost, so that a state can start to grow at any time. This is the
    /// time with that `index` of so many `times` in a sweep.
    fn add_noise(
        &self,
        block: &mut Block<T>,
        step: TimeStep,
        (index, times): (usize, usize),
    ) -> Result<()> {
        let (pencil, width) = (self.pencil, block.growth.len());
        let noise = pencil.rows().noise(pencil.size(), width, index as u64);
        let mut noise = self.model.smoothed(noise, step)?;
        let lengths = self.lengths(&noise, &noise)?;
        let (mut own, mut fresh) = (Vec::new(), Vec::new());
        for (growth, length) in block.growth.iter_mut().zip(lengths) {
            // Noise in a column that has grown would spoil its direction, and cost the basis many columns.
            let share = if *growth < GROWN { fresh_share(*growth, times) } else { 0.0 };
            let whole = growth.hypot(share);
            own.push(T::of(*growth / whole));
            fresh.push(T::of(share / whole / length.sqrt().max(f64::MIN_POSITIVE)));
            *growth = whole;
        }
        scale_columns(&mut block.vectors, &own);
        scale_columns(&mut noise, &fresh);
        block.vectors.add_scaled(T::one(), &noise);
        // Noise that happens to lie along a column is no growth.
        self.orthonormalise(&mut block.vectors).map(drop)
    }

    fn advance(&self, block: &mut Block<T>, step: TimeStep) -> Result<()> {
        block.vectors = self.model.stepped(&block.vectors, step)?;
        let factors = self.orthonormalise(&mut block.vectors)?;
        let grow = |(growth, factor): (&mut f64, f64)| *growth = (*growth * factor).min(f64::MAX);
        block.growth.iter_mut().zip(factors).for_each(grow);
        Ok(())
    }

    /// Makes `vectors` orthonormal, and gives the length that each had beside those before it.
    fn orthonormalise(&self, vectors: &mut Matrix<T>) -> Result<Vec<f64>> {
        let given = vectors.clone();
        orthonormalise(self.pencil, given.column_range(0..0), vectors)?;
        match vectors.columns() == given.columns() {
            true => self.lengths(vectors, &given),
            false => Err(overflow::<T>()),
        }
    }

    /// The inner product of each column of `left` with the same one of `right`.
    fn lengths(&self, left: &Matrix<T>, right: &Matrix<T>) -> Result<Vec<f64>> {
        let products = inner(self.pencil, &[left.view()], right)?;
        Ok((0..left.columns()).map(|j| products[(j, j)].abs()).collect())
    }

    /// Adds to the orthonormal directions that are `kept` what they lack of the columns that have grown.
    fn keep_new(&self, block: &Block<T>, step: TimeStep, kept: &mut Matrix<T>) -> Result<()> {
        for j in 0..block.grown() {
            let own = self.model.within(&block.vectors.column_range(j..j + 1).to_matrix(), step)?;
            let mut column = self.model.smoothed(own, step)?;
            let whole = self.lengths(&column, &column)?[0];
            let lacking = 1.0 - inner(self.pencil, &[kept.view()], &column)?.norm().powi(2) / whole;
            if lacking.sqrt() > NEW.0.max(NEW.1 / block.growth[j]) {
                orthonormalise(self.pencil, kept.view(), &mut column)?;
                kept.append_columns(column.view());
            }
        }
        Ok(())
    }
}
