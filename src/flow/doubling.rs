//! A long step as one short step, composed with itself again and again.

use super::Hamiltonian;
use super::map::RiccatiMap;
use crate::linalg::dense::overflow;
use crate::linalg::expm::{Degree, pade_reach};
use crate::linalg::{Dense, Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// Polynomial growth multiplies F by less than this in one doubling. Exponential growth soon passes
/// it, and further doubling would then cancel the digits that the feedback needs. Guards accuracy.
pub(crate) const GROWTH: f64 = 24.0;

/// So many applications of a map that grows are made as they are. A longer run is recentred.
/// Saves time.
const PLAIN_REPEATS: f64 = 32.0;

/// The most recentred steps in one advance. Growth that lasts longer overflows long before.
const MAX_MOVES: usize = 4096;

/// A change below this power of ε is no seed of later growth: the growing modes are out of reach.
/// Saves time.
const SETTLED: i32 = 4;

/// The flow over a span: `map`, applied `repeats` times.
#[derive(Clone)]
pub(super) struct Doubled<T> {
    map: RiccatiMap<T>,
    /// A power of two; 1 unless doubling was stopped.
    repeats: f64,
}

/// The map applied twice, unless it grows too fast for that.
fn safely_doubled<T: Scalar>(dense: &Dense<T>, map: &RiccatiMap<T>) -> Option<RiccatiMap<T>> {
    map.doubled(dense).ok().filter(|twice| twice.f.max_abs() <= GROWTH * map.f.max_abs().max(1.0))
}

impl<T: Scalar> Doubled<T> {
    /// The flow over `span`. `visit` sees each shorter map, with its span.
    pub fn new(
        dense: &Dense<T>,
        hamiltonian: &Hamiltonian<T>,
        span: f64,
        visit: &mut dyn FnMut(f64, &RiccatiMap<T>) -> Result<()>,
    ) -> Result<Self> {
        let mut repeats =
            (span * hamiltonian.norm / pade_reach::<T>()).log2().ceil().max(0.0).exp2();
        if !repeats.is_finite() {
            return Err(overflow::<T>());
        }
        let mut map = RiccatiMap::short(
            dense,
            &hamiltonian.matrix,
            hamiltonian.unit,
            (span / repeats, Degree::Thirteen),
        )?;
        while repeats > 1.0 {
            visit(span / repeats, &map)?;
            let Some(twice) = safely_doubled(dense, &map) else { break };
            (map, repeats) = (twice, repeats / 2.0);
        }
        Ok(Self { map, repeats })
    }

    /// The one map that covers the span, unless doubling was stopped.
    pub fn whole(&self) -> Option<&RiccatiMap<T>> {
        (self.repeats == 1.0).then_some(&self.map)
    }

    /// The flow over twice the span.
    pub fn twice(&self, dense: &Dense<T>) -> Self {
        match self.whole().and_then(|map| safely_doubled(dense, map)) {
            Some(map) => Self { map, repeats: 1.0 },
            None => Self { map: self.map.clone(), repeats: 2.0 * self.repeats },
        }
    }

    /// The solution one span after it was `y`.
    pub fn advance(&self, dense: &Dense<T>, y: &Matrix<T>) -> Result<Matrix<T>> {
        let plain = self.repeats.min(PLAIN_REPEATS);
        let mut y = self.map.apply(dense, y)?;
        for _ in 1..plain as usize {
            y = self.map.apply(dense, &y)?;
        }
        if plain == self.repeats { Ok(y) } else { self.finish_recentred(dense, y, plain) }
    }

    /// Goes on from `y`, which is `done` repeats in. Around a solution that has begun to stabilise
    /// the system, the map no longer grows, and doubling can resume.
    fn finish_recentred(
        &self,
        dense: &Dense<T>,
        mut y: Matrix<T>,
        mut done: f64,
    ) -> Result<Matrix<T>> {
        let (mut map, mut length) = (self.map.recentred(dense, &y)?, 1.0);
        for _ in 0..MAX_MOVES {
            while done % (2.0 * length) == 0.0 && done + 2.0 * length <= self.repeats {
                let Some(twice) = safely_doubled(dense, &map) else { break };
                (map, length) = (twice, 2.0 * length);
            }
            let change = map.offset();
            y.add_scaled(T::one(), &change);
            done += length;
            if !y.is_finite() {
                return Err(overflow::<T>());
            }
            if done >= self.repeats || change.max_abs() <= T::EPSILON.powi(SETTLED) * y.max_abs() {
                return Ok(y);
            }
            map = map.recentred(dense, &change)?;
        }
        let message = "the model has a mode that grows through the whole horizon without being seen or \
                       controlled, and rounding errors grow with it; remove the mode, or shorten the horizon";
        Err(Error::new(ErrorKind::Numerical, message))
    }
}
