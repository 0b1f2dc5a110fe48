//! The choice of poles.
//!
//! A rational space with poles sᵢ damps the error at the mirrored eigenvalue s by about
//! φ(s) = Π |(s − sᵢ) / (s + s̄ᵢ)|. Each new pole goes where φ, weighted by the solution's share at
//! that rate, is largest over the mirrored spectrum of the closed loop. Real poles are rounded to a
//! geometric lattice, so that a few factorisations serve many blocks.
//!
//! The constants here save columns. Only the visit to the slowest rate guards accuracy.

use num_complex::Complex;

/// The solution's share at the rate s falls like a power of s. The error is quadratic in φ, so this
/// is half that power.
const DECAY: f64 = 0.7;

/// The points in each decade at which φ is examined.
const DENSITY: f64 = 10.0;

/// Rounding keeps even an exact hit from damping a mode by more than this.
const MOST_DAMPING: f64 = 1e-3;

/// The first point of the lattice lies this far up from the slowest rate, as a share of half a
/// lattice step. Below 1, the slowest rate surely rounds to a point beneath it.
const LATTICE_OFFSET: f64 = 0.75;

/// The slowest rate is at least so many ε of the fastest, and at most so many times the fastest.
const SLOWEST_RANGE: (f64, f64) = (100.0, 2.0);

/// Poles go up to so many times the model's fastest rate, however fast the feedback is.
const FASTEST_FEEDBACK: f64 = 1e3;

/// The grid starts so many times below the slowest Ritz value, which tends to be too fast, but no
/// lower than the second figure times the slowest rate, which is a candidate of its own.
const GRID_START: (f64, f64) = (1.5, 2.0);

/// A Ritz value is a complex candidate if its frequency passes this share of its decay rate, and
/// its size is within so many times the top of the grid.
const OSCILLATING: (f64, f64) = (0.5, 2.0);

/// A pole within this `distance` of the slowest rate counts as the visit to it.
const VISITED: f64 = 0.8;

/// An earlier complex pole within this `distance` serves again, and saves a factorisation.
const REUSED: f64 = 0.3;

/// Decides a tie between two points of the lattice, whatever the rounding.
const TIE_BREAK: f64 = 1e-9;

#[derive(Clone, Debug)]
pub(super) struct PoleChooser {
    /// One over the span: slower rates look alike.
    slowest: f64,
    /// The fastest rate known.
    fastest: f64,
    /// A point of the lattice, and the ratio of neighbours.
    lattice: (f64, f64),
    complex: bool,
    /// The ends of the mirrored spectrum on the real axis.
    range: (f64, f64),
    /// The mirrored spectrum, in the upper right quadrant.
    candidates: Vec<Complex<f64>>,
    used: Vec<Complex<f64>>,
    /// The oscillating candidates of the last look at the spectrum.
    earlier: Vec<Complex<f64>>,
    /// For each candidate, the logarithm of the factor by which its error is known to lie below φ.
    credits: Vec<f64>,
}

/// |(s − pole) / (s + conj pole)|: 0 at the pole, and towards 1 far from it.
fn distance(s: Complex<f64>, pole: Complex<f64>) -> f64 {
    (s - pole).norm() / (s + pole.conj()).norm()
}

/// The factor by which `pole`, with its conjugate, damps the error at `s`.
pub(crate) fn damping(s: Complex<f64>, pole: Complex<f64>) -> f64 {
    (distance(s, pole) * if pole.im == 0.0 { 1.0 } else { distance(s, pole.conj()) })
        .max(MOST_DAMPING)
}

impl PoleChooser {
    /// A chooser for a basis that covers `span`, for rates up to about `fastest`. The lattice follows
    /// `first_span`, so that all time steps share their factorisations. `epsilon` is the scalar's.
    pub fn new(
        [span, first_span]: [f64; 2],
        fastest: f64,
        ratio: f64,
        complex: bool,
        epsilon: f64,
    ) -> Self {
        let [slowest, first] = [span, first_span].map(|it| Self::slowest_for(it, fastest, epsilon));
        let lattice = (LATTICE_OFFSET * first * ratio.sqrt(), ratio);
        let (range, candidates) = ((slowest, slowest), Vec::new());
        Self {
            slowest,
            fastest,
            lattice,
            complex,
            range,
            candidates,
            used: Vec::new(),
            earlier: Vec::new(),
            credits: Vec::new(),
        }
    }

    /// A pole far above every rate adds a direction that cancels, and one far below the rounding of
    /// A is no shift at all.
    fn slowest_for(span: f64, fastest: f64, epsilon: f64) -> f64 {
        if fastest > 0.0 {
            span.recip().clamp(SLOWEST_RANGE.0 * epsilon * fastest, SLOWEST_RANGE.1 * fastest)
        } else {
            span.recip()
        }
    }

    /// Takes the closed loop's Ritz values as the picture of its spectrum.
    pub fn observe(&mut self, ritz: &[Complex<f64>]) {
        let sizes = || ritz.iter().map(|value| value.norm());
        let high = sizes().fold(self.fastest, f64::max).min(FASTEST_FEEDBACK * self.fastest)
            + self.slowest;
        let low = (sizes().fold(high, f64::min) / GRID_START.0).max(GRID_START.1 * self.slowest);
        self.range = (low, high);
        let count = ((high / low).log10() * DENSITY).ceil().max(1.0);
        let grid = (0..=count as usize).map(|i| low * (high / low).powf(i as f64 / count));
        // The slowest rate is always tried once, which brings hidden slow modes into the Ritz values.
        self.candidates = grid.chain([self.slowest]).map(Complex::from).collect();
        let mirrored =
            ritz.iter().map(|value| Complex::new(value.re.abs() + self.slowest, value.im));
        self.candidates.extend(mirrored.filter(|s| {
            self.complex && s.im > OSCILLATING.0 * s.re && s.norm() <= OSCILLATING.1 * high
        }));
    }

    /// Spares the modes that the basis holds already. φ would call for several poles beside each, which a
    /// lightly damped structure has too many modes for. A mode's error is taken to be at most the
    /// distance by which its Ritz value has moved since the last look.
    pub fn credit_converged(&mut self) {
        let credit = |&s: &Complex<f64>| {
            let moved = self.earlier.iter().map(|&old| distance(s, old)).fold(1.0, f64::min);
            (moved.max(f64::EPSILON).ln() - self.damped(s)).min(0.0)
        };
        self.credits =
            self.candidates.iter().map(|s| if s.im == 0.0 { 0.0 } else { credit(s) }).collect();
        self.earlier = self.candidates.iter().copied().filter(|s| s.im != 0.0).collect();
    }

    /// The logarithm of φ.
    fn damped(&self, s: Complex<f64>) -> f64 {
        self.used.iter().map(|&pole| damping(s, pole).ln()).sum()
    }

    /// The fastest rate of the spectrum over the slowest that matters.
    pub fn spread(&self) -> f64 {
        self.range.1 / self.range.0
    }

    pub fn has_visited_slowest(&self) -> bool {
        self.used.iter().any(|&pole| distance(self.slowest.into(), pole) < VISITED)
    }

    /// The rates midway between the points of the lattice, from below the spectrum to above it. The
    /// error peaks there.
    pub fn midpoints(&self) -> Vec<f64> {
        let ((anchor, ratio), (low, high)) = (self.lattice, self.range);
        let place = |rate: f64| ((rate / anchor).ln() / ratio.ln() + TIE_BREAK).round() as i32;
        (place(low)..=place(high) + 1).map(|i| anchor * ratio.powf(f64::from(i) - 0.5)).collect()
    }

    /// The poles to choose from.
    pub fn poles(&self) -> Vec<Complex<f64>> {
        let mut poles: Vec<_> = self.candidates.iter().map(|&s| self.rounded(s)).collect();
        poles.dedup();
        poles
    }

    /// The logarithm of the weighted φ.
    fn need(&self, s: Complex<f64>) -> f64 {
        if s == self.slowest.into() && self.has_visited_slowest() {
            return f64::NEG_INFINITY;
        }
        self.damped(s) - DECAY * s.norm().ln()
    }

    fn rounded(&self, s: Complex<f64>) -> Complex<f64> {
        if s.im != 0.0 {
            return self
                .used
                .iter()
                .copied()
                .find(|&pole| pole.im != 0.0 && distance(s, pole) < REUSED)
                .unwrap_or(s);
        }
        let (anchor, ratio) = self.lattice;
        Complex::from(
            anchor * ratio.powi(((s.re / anchor).ln() / ratio.ln() + TIE_BREAK).round() as i32),
        )
    }

    /// The pole that lowers the weighted φ most, of those that `worth` admits, and by how much.
    /// `worth` discounts a pole that is dear.
    pub fn best(&self, worth: impl Fn(Complex<f64>) -> Option<f64>) -> Option<(Complex<f64>, f64)> {
        let mut needs: Vec<f64> = self.candidates.iter().map(|&s| self.need(s)).collect();
        needs.iter_mut().zip(&self.credits).for_each(|(need, credit)| *need += credit);
        let top = needs.iter().copied().fold(f64::MIN, f64::max);
        let shares: Vec<f64> = needs.iter().map(|need| (2.0 * (need - top)).exp()).collect();
        let gain = |pole: Complex<f64>| {
            let removed: f64 = self
                .candidates
                .iter()
                .zip(&shares)
                .map(|(&s, share)| share * (1.0 - damping(s, pole).powi(2)))
                .sum();
            // A complex pole takes twice the columns.
            removed / shares.iter().sum::<f64>() / if pole.im == 0.0 { 1.0 } else { 2.0 }
        };
        self.poles()
            .into_iter()
            .filter_map(|pole| Some((pole, worth(pole)? * gain(pole))))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn record(&mut self, pole: Complex<f64>) {
        self.used.push(pole);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_mode_whose_ritz_value_has_settled_is_credited() {
        let mut chooser = PoleChooser::new([10.0; 2], 100.0, 8.0, true, f64::EPSILON);
        for moving in [40.0, 50.0] {
            chooser.observe(&[Complex::new(-0.01, 5.0), Complex::new(-0.01, moving)]);
            chooser.credit_converged();
        }
        let credited = chooser.candidates.iter().zip(&chooser.credits).filter(|it| *it.1 < -1.0);
        assert_eq!(Vec::from_iter(credited.map(|it| it.0.im)), [5.0]);
    }
}
