//! The projected equation, solved to rounding in steps that pass no pole.
//!
//! Each step is exact, and so could leap over a pole to the solution's continuation behind it. A step is therefore
//! doubled only while its coupling P G stays well below 1. Towards a pole the steps shrink without end, which shows
//! the escape and its time.

use super::map::Map;
use super::small::SmallEquation;
use crate::flow::GROWTH;
use crate::linalg::dense::overflow;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// The largest spectral radius of a coupling. At 1 there may be a pole. Guards accuracy.
const MOST_COUPLING: f64 = 0.5;

/// The power method lets its vector settle for so many products, and measures as many more. Guards accuracy.
const POWER_STEPS: usize = 6;

/// The first map spans at most this over the equation's rate, within which no pole can lie. Guards accuracy.
const SHORT_SPAN: f64 = 0.25;

/// The shorter maps that are kept, to look inside a step and to fall back on. Guards accuracy.
const SHORTER_MAPS: usize = 4;

/// A map keeps the rounding of the largest terms that it has met. It is made anew once those have fallen by this factor.
/// Saves refusals.
const FALLEN: f64 = 100.0;

/// The solution escapes if a step is at most ε to this power times the time so far. Guards accuracy.
const ESCAPE_RESOLUTION: f64 = 2.0 / 3.0;

/// Such a step is owed to a pole if, times the rate of the feedback, it is at least this. Guards accuracy.
const POLE_FEEDBACK: f64 = 0.01;

/// The most steps. Growth that takes more overflows long before. Saves time.
const MAX_STEPS: usize = 5000;

/// The relative error of the time of an escape, of which so many last steps are still missing.
pub(super) fn escape_resolution<T: Scalar>() -> f64 {
    const MISSING_STEPS: f64 = 16.0;
    MISSING_STEPS * T::EPSILON.powf(ESCAPE_RESOLUTION)
}

/// About the spectral radius of `a` `b`.
fn spectral_radius<T: Scalar>(dense: &Dense<T>, a: &Matrix<T>, b: &Matrix<T>) -> f64 {
    let (mut x, mut radius) = (noise::<T>(b.columns(), 1, 41), 1.0);
    for step in 0..2 * POWER_STEPS {
        x = dense.mul(a, &dense.mul(b, &x));
        let length = x.norm();
        if length.is_nan() || length < T::min_positive_value().wide() {
            return length;
        }
        x.scale(T::of(length.recip()));
        if step >= POWER_STEPS {
            radius *= length.powf(1.0 / POWER_STEPS as f64);
        }
    }
    radius
}

/// A map over `length`, whose centre lies `offset` behind the solution.
struct Level<T> {
    map: Map<T>,
    length: f64,
    offset: Matrix<T>,
}

/// The solution as it moves over a span. Positions and lengths are shares of that span, and binary fractions.
pub(super) struct Flow<'e, T: Scalar> {
    equation: &'e SmallEquation<T>,
    span: f64,
    y: Matrix<T>,
    position: f64,
    steps: usize,
    /// The maps at hand, the longest last.
    levels: Vec<Level<T>>,
    /// The largest [terms](SmallEquation::size_of_terms) since the maps were made, and of all.
    terms: [f64; 2],
}

impl<'e, T: Scalar> Flow<'e, T> {
    pub fn new(equation: &'e SmallEquation<T>, y: Matrix<T>, span: f64) -> Self {
        Self { equation, span, y, position: 0.0, steps: 0, levels: Vec::new(), terms: [0.0; 2] }
    }

    pub fn value(&self) -> &Matrix<T> {
        &self.y
    }

    /// Moves to the position `target`, and shows `visit` the time and the solution after each step. Gives the time of
    /// an escape that comes first.
    pub fn advance_to(
        &mut self,
        target: f64,
        visit: &mut dyn FnMut(f64, &Matrix<T>),
    ) -> Result<Option<f64>> {
        while self.position < target {
            self.centre(target)?;
            while self.double(target) {}
            let length = self.step()?;
            visit(self.position * self.span, &self.y);
            if length <= T::EPSILON.powf(ESCAPE_RESOLUTION) * self.position
                && self.equation.feedback_rate(&self.y) * length * self.span >= POLE_FEEDBACK
            {
                return Ok(Some((self.position + length) * self.span));
            }
        }
        Ok(None)
    }

    /// Whether a step of this `length` keeps to the binary fractions up to `target`.
    fn fits(&self, length: f64, target: f64) -> bool {
        self.position % length == 0.0 && length <= target - self.position
    }

    /// Whether no pole is near within any of the maps, from a centre that has moved by `offset`.
    fn is_clear(&self, offset: &Matrix<T>) -> bool {
        let radius = |it: &Level<T>| spectral_radius(&self.equation.dense, offset, &it.map.g);
        self.levels.iter().all(|it| radius(it) <= MOST_COUPLING)
    }

    /// Centres the longest map that allows it on the solution, or else makes a short one there.
    fn centre(&mut self, target: f64) -> Result<()> {
        let (dense, terms) = (&self.equation.dense, self.equation.size_of_terms(&self.y));
        let zero = Matrix::zeros(self.y.rows(), self.y.columns());
        self.terms = self.terms.map(|it| it.max(terms));
        if FALLEN * terms < self.terms[0] && self.terms[0] > T::EPSILON * self.terms[1] {
            self.levels.clear();
        }
        while let Some(longest) = self.levels.last() {
            let usable = self.fits(longest.length, target) && self.is_clear(&longest.offset);
            let Some(Level { map, length, offset }) = self.levels.pop().filter(|_| usable) else {
                continue;
            };
            self.levels.push(Level { map: map.recentred(dense, &offset)?, length, offset: zero });
            return Ok(());
        }
        let centred = self.equation.around(&self.y);
        let mut length = (SHORT_SPAN / (centred.rate() * self.span)).log2().floor().min(0.0).exp2();
        if !(centred.slope.is_finite() && length >= f64::MIN_POSITIVE) {
            return Err(overflow::<T>());
        }
        while !self.fits(length, target) {
            length /= 2.0;
        }
        let map = Map::short(dense, &centred, length * self.span)?;
        self.levels.push(Level { map, length, offset: zero });
        self.terms[0] = terms;
        Ok(())
    }

    /// Adds a map of twice the longest's length, if that is safe.
    fn double(&mut self, target: f64) -> bool {
        let Level { map, length, offset } = &self.levels[self.levels.len() - 1];
        if !(self.fits(2.0 * length, target) && self.is_clear(&map.p)) {
            return false;
        }
        let twice = map.doubled(&self.equation.dense).ok();
        let Some(map) = twice.filter(|it| it.growth() <= GROWTH * map.growth()) else {
            return false;
        };
        self.levels.push(Level { map, length: 2.0 * length, offset: offset.clone() });
        if self.levels.len() > SHORTER_MAPS + 1 {
            // G may oscillate and be small at all the longer spans by chance, so the larger of the two shortest stays.
            let [first, second] = [0, 1].map(|at| self.levels[at].map.g.norm());
            self.levels.remove(usize::from(first > second));
        }
        true
    }

    /// Takes the step of the longest map, and gives its length.
    fn step(&mut self) -> Result<f64> {
        let Level { map, length, .. } = &self.levels[self.levels.len() - 1];
        let (change, length) = (map.p.clone(), *length);
        self.steps += 1;
        if self.steps > MAX_STEPS || length < f64::EPSILON * self.position {
            return Err(Error::new(
                ErrorKind::Numerical,
                "the solution changes too fast to be followed: it comes close to escaping again and again, or a \
                 mode that it does not hold grows very fast; shorten the horizon",
            ));
        }
        self.levels.iter_mut().for_each(|it| it.offset.add_scaled(T::one(), &change));
        self.y.add_scaled(T::one(), &change);
        self.position += length;
        if self.y.is_finite() { Ok(length) } else { Err(overflow::<T>()) }
    }
}
