//! The feedforward f in u = −K x + f, with which a regulator follows a reference r.

use std::sync::{Arc, OnceLock};

use super::Reduced;
use crate::Result;
use crate::flow::{SmallEquation, TrackingFlow};
use crate::linalg::interpolant::{DEGREE, Interpolant};
use crate::linalg::{Dense, Matrix, Piece, Scalar, Table};

/// A panel that fails at the start of a piece is shortened by so many octaves, since a transient lies
/// there. Saves time.
const TRANSIENT_OCTAVES: u32 = 4;
/// A piece has 2 to this power of its shortest panels.
const DEPTH: u32 = 40;
/// The rounding of the feedforward, in units of ε times its largest norm. Saves time.
const ROUNDING: f64 = 100.0;

/// How a reference enters a regulator's equation.
#[derive(Clone, Debug)]
pub(crate) struct Reference<T> {
    /// G in the equation of [`TrackingFlow`], in the states or on a basis.
    pub source: Matrix<T>,
    pub terms: Arc<Terms<T>>,
}

/// The parts of a [`Reference`] that do not depend on the basis.
#[derive(Debug)]
pub(crate) struct Terms<T> {
    pub table: Table,
    /// Ω
    pub weight: Matrix<T>,
    /// J, which is D U. The part of f that follows r at once is U Jᵀ r.
    pub reached: Matrix<T>,
    /// The output times, counted back from the horizon.
    pub times_to_go: Vec<f64>,
}

impl<T: Scalar> Reference<T> {
    pub fn new(
        source: Matrix<T>,
        table: Table,
        [weight, reached]: [Matrix<T>; 2],
        times_to_go: Vec<f64>,
    ) -> Self {
        Self { source, terms: Arc::new(Terms { table, weight, reached, times_to_go }) }
    }
}

/// What the reference adds at one time.
#[derive(Clone, Debug)]
pub(crate) struct Adjoint<T> {
    /// The cost to go gains −2 xᵀ W `w` + `constant`.
    pub w: Matrix<T>,
    pub constant: f64,
    /// The part of f that comes from the reference's future.
    pub preview: Matrix<T>,
}

/// The feedforward on one basis.
#[derive(Clone, Debug)]
pub(crate) struct Feedforward<T> {
    pub reference: Reference<T>,
    pieces: Vec<Piece>,
    /// At the output times, once they have been asked for.
    outputs: OnceLock<Vec<Adjoint<T>>>,
}

/// A flow in the arithmetic `U`, for a problem in `T`.
#[derive(Clone)]
struct Sweep<'a, U: Scalar> {
    dense: Dense<U>,
    flow: TrackingFlow<'a, U>,
    /// The map from w to the preview.
    map: Matrix<U>,
}

impl<U: Scalar> Sweep<'_, U> {
    fn at<T: Scalar>(&mut self, time: f64) -> Result<Adjoint<T>> {
        self.flow.advance_to(time)?;
        let (w, constant) = self.flow.linear_part();
        Ok(Adjoint {
            preview: self.dense.mul(&self.map, &w).cast(),
            w: w.cast(),
            constant: constant.wide(),
        })
    }
}

impl<T: Scalar> Feedforward<T> {
    pub fn new(reference: Reference<T>) -> Self {
        let Terms { table, times_to_go, .. } = &*reference.terms;
        let pieces = table.pieces(0.0, times_to_go[times_to_go.len() - 1]);
        Self { reference, pieces, outputs: OnceLock::new() }
    }

    fn horizon(&self) -> f64 {
        self.pieces[self.pieces.len() - 1].end
    }

    fn sweep<U: Scalar>(
        &self,
        reduced: &Reduced<T>,
        (dense, equation): (Dense<U>, &SmallEquation<U>),
        finer: bool,
    ) -> Result<Sweep<'_, U>> {
        let Reference { source, terms } = &self.reference;
        let data = [source, &terms.weight, &terms.reached].map(Matrix::cast);
        let flow = TrackingFlow::new(dense, equation, data.each_ref(), &self.pieces, finer)?;
        Ok(Sweep { dense, flow, map: dense.mul(&reduced.gain_map.cast(), equation.b.t()) })
    }

    /// At each of the rising `times` to go, for the equation of `reduced`.
    pub fn at(&self, reduced: &Reduced<T>, times: &[f64]) -> Result<Vec<Adjoint<T>>> {
        fn all<T: Scalar, U: Scalar>(
            mut sweep: Sweep<'_, U>,
            times: &[f64],
        ) -> Result<Vec<Adjoint<T>>> {
            times.iter().map(|&time| sweep.at(time)).collect()
        }
        match &reduced.extended {
            Some(equation) => {
                all(self.sweep(reduced, (Dense::extended(), equation), false)?, times)
            }
            None => all(self.sweep(reduced, (reduced.dense, &reduced.equation), false)?, times),
        }
    }

    /// The same at the output times.
    pub fn outputs(&self, reduced: &Reduced<T>) -> Result<&[Adjoint<T>]> {
        if let Some(known) = self.outputs.get() {
            return Ok(known);
        }
        let found = self.at(reduced, &self.reference.terms.times_to_go)?;
        Ok(self.outputs.get_or_init(|| found))
    }

    /// Those for a `disturbed` copy of the equation, from other steps.
    pub fn disturbed<U: Scalar>(
        &self,
        reduced: &Reduced<T>,
        disturbed: (Dense<U>, &SmallEquation<U>),
    ) -> Result<Vec<Adjoint<T>>> {
        let mut sweep = self.sweep(reduced, disturbed, true)?;
        self.reference.terms.times_to_go.iter().map(|&time| sweep.at(time)).collect()
    }

    /// f, from its `preview` and the present `signals` of the reference.
    pub fn whole(
        &self,
        reduced: &Reduced<T>,
        mut preview: Matrix<T>,
        signals: Vec<f64>,
    ) -> Matrix<T> {
        let reached =
            reduced.dense.mul(self.reference.terms.reached.t(), &Matrix::from(signals).cast());
        reduced.dense.add_mul(&mut preview, 1.0, &reduced.gain_map, &reached);
        preview
    }

    /// The largest norm of f at the output times.
    pub fn largest(&self, reduced: &Reduced<T>) -> Result<f64> {
        let Terms { table, times_to_go, .. } = &*self.reference.terms;
        let size = |(it, time): (&Adjoint<T>, &f64)| {
            self.whole(reduced, it.preview.clone(), table.at(self.horizon() - time)).norm()
        };
        Ok(self.outputs(reduced)?.iter().zip(times_to_go).map(size).fold(0.0, f64::max))
    }

    /// The preview as polynomials with this relative `accuracy`, each with the times to go at its ends.
    /// `announce` is called for each.
    pub fn panels(
        &self,
        reduced: &Reduced<T>,
        accuracy: f64,
        announce: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<([f64; 2], Interpolant<T>)>> {
        let allowed = accuracy.max(ROUNDING * T::EPSILON);
        let largest = self.largest(reduced)?;
        match &reduced.extended {
            Some(equation) => {
                let sweep = self.sweep(reduced, (Dense::extended(), equation), false)?;
                self.interpolate(sweep, [allowed, largest], announce)
            }
            None => {
                let sweep = self.sweep(reduced, (reduced.dense, &reduced.equation), false)?;
                self.interpolate(sweep, [allowed, largest], announce)
            }
        }
    }

    /// Panels are a piece over a power of two, so that the flow knows most of their steps.
    fn interpolate<U: Scalar>(
        &self,
        mut sweep: Sweep<'_, U>,
        [allowed, mut largest]: [f64; 2],
        announce: &dyn Fn() -> Result<()>,
    ) -> Result<Vec<([f64; 2], Interpolant<T>)>> {
        let mut panels = Vec::new();
        for piece in self.pieces.iter().rev() {
            let time = |ticks: f64| {
                self.horizon() - piece.end + piece.length() * ticks / (1u64 << DEPTH) as f64
            };
            let (mut tick, mut level, mut shrinking) = (0u64, DEPTH, f64::INFINITY);
            while tick < 1 << DEPTH {
                announce()?;
                let (mut trial, width) = (sweep.clone(), (1u64 << level) as f64);
                let node =
                    |i| Ok(trial.at(time(tick as f64 + width * i as f64 / DEGREE as f64))?.preview);
                let nodes = Interpolant((0..=DEGREE).map(node).collect::<Result<_>>()?);
                largest = nodes.0.iter().map(Matrix::norm).fold(largest, f64::max);
                let (error, ends) =
                    (nodes.doubt().norm(), [time(tick as f64), time(tick as f64 + width)]);
                // What is left on a panel shorter than every time scale is rounding.
                let is_noise = (ends[1] - ends[0]) * sweep.flow.rate() < 1.0
                    || (tick > 0 && error > shrinking / 2.0 && error < allowed.sqrt() * largest);
                if error > allowed * largest && level > 0 && !is_noise {
                    level = level.saturating_sub(if tick == 0 { TRANSIENT_OCTAVES } else { 1 });
                    shrinking = error;
                    continue;
                }
                panels.push((ends, nodes));
                (sweep, tick, shrinking) = (trial, tick + (1 << level), f64::INFINITY);
                level = (level + 1).min(tick.trailing_zeros());
            }
        }
        Ok(panels)
    }
}
