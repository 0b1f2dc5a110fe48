//! The choice of poles.
//!
//! A rational space with poles sᵢ damps the error at the mirrored eigenvalue s by about
//! φ(s) = Π |(s − sᵢ) / (s + s̄ᵢ)|. Each new pole goes where φ, weighted by the solution's share at
//! that rate, is largest over the mirrored spectrum of the closed loop. Real poles are rounded to a
//! geometric lattice, so that a few factorisations serve many blocks.

use num_complex::Complex;

/// The solution's share at the rate s falls like a power of s. The error is quadratic in φ, so this
/// is half that power.
const DECAY: f64 = 0.7;

/// The points in each decade at which φ is examined.
const DENSITY: f64 = 10.0;

#[derive(Clone, Debug)]
pub(super) struct PoleChooser {
    /// One over the span: slower rates look alike.
    slowest: f64,
    /// The fastest rate known.
    fastest: f64,
    /// A point of the lattice, and the ratio of neighbours.
    lattice: (f64, f64),
    complex: bool,
    /// The mirrored spectrum, in the upper right quadrant.
    candidates: Vec<Complex<f64>>,
    used: Vec<Complex<f64>>,
}

/// |(s − pole) / (s + conj pole)|: 0 at the pole, and towards 1 far from it.
fn distance(s: Complex<f64>, pole: Complex<f64>) -> f64 {
    (s - pole).norm() / (s + pole.conj()).norm()
}

/// The factor by which `pole`, with its conjugate, damps the error at `s`. Rounding keeps even an
/// exact hit from removing a mode for good.
fn damping(s: Complex<f64>, pole: Complex<f64>) -> f64 {
    (distance(s, pole) * if pole.im == 0.0 { 1.0 } else { distance(s, pole.conj()) }).max(1e-3)
}

impl PoleChooser {
    /// A chooser for rates up to about `fastest`. `epsilon` is that of the scalar.
    pub fn new(span: f64, fastest: f64, ratio: f64, complex: bool, epsilon: f64) -> Self {
        let slowest = Self::slowest_for(span, fastest, epsilon);
        let lattice = (0.75 * slowest * ratio.sqrt(), ratio);
        Self { slowest, fastest, lattice, complex, candidates: Vec::new(), used: Vec::new() }
    }

    /// A pole far above every rate adds a direction that cancels, and one far below the rounding of
    /// A is no shift at all.
    fn slowest_for(span: f64, fastest: f64, epsilon: f64) -> f64 {
        if fastest > 0.0 {
            span.recip().clamp(100.0 * epsilon * fastest, 2.0 * fastest)
        } else {
            span.recip()
        }
    }

    /// Starts on a new basis. The lattice stays, and the factorisations with it.
    pub fn restart(&mut self, span: f64, epsilon: f64) {
        self.slowest = Self::slowest_for(span, self.fastest, epsilon);
        self.used.clear();
    }

    /// Takes the closed loop's Ritz values as the picture of its spectrum.
    pub fn observe(&mut self, ritz: &[Complex<f64>]) {
        let sizes = || ritz.iter().map(|value| value.norm());
        let high = sizes().fold(self.fastest, f64::max).min(1e3 * self.fastest) + self.slowest;
        let low = (sizes().fold(high, f64::min) / 1.5).max(2.0 * self.slowest);
        let count = ((high / low).log10() * DENSITY).ceil().max(1.0);
        let grid = (0..=count as usize).map(|i| low * (high / low).powf(i as f64 / count));
        // The slowest rate is always tried once, which brings hidden slow modes into the Ritz values.
        self.candidates = grid.chain([self.slowest]).map(Complex::from).collect();
        let mirrored =
            ritz.iter().map(|value| Complex::new(value.re.abs() + self.slowest, value.im));
        self.candidates.extend(
            mirrored.filter(|s| self.complex && s.im > 0.5 * s.re && s.norm() <= 2.0 * high),
        );
    }

    /// The logarithm of the weighted φ.
    fn need(&self, s: Complex<f64>) -> f64 {
        if s == self.slowest.into() && self.used.iter().any(|&pole| distance(s, pole) < 0.8) {
            return f64::NEG_INFINITY;
        }
        self.used.iter().map(|&pole| damping(s, pole).ln()).sum::<f64>() - DECAY * s.norm().ln()
    }

    fn rounded(&self, s: Complex<f64>) -> Complex<f64> {
        if s.im != 0.0 {
            return self
                .used
                .iter()
                .copied()
                .find(|&pole| pole.im != 0.0 && distance(s, pole) < 0.3)
                .unwrap_or(s);
        }
        let (anchor, ratio) = self.lattice;
        Complex::from(
            anchor * ratio.powi(((s.re / anchor).ln() / ratio.ln() + 1e-9).round() as i32),
        )
    }

    /// The pole that lowers the weighted φ most, of those that `worth` admits, and by how much.
    /// `worth` discounts a pole that is dear.
    pub fn best(&self, worth: impl Fn(Complex<f64>) -> Option<f64>) -> Option<(Complex<f64>, f64)> {
        let needs: Vec<f64> = self.candidates.iter().map(|&s| self.need(s)).collect();
        let top = needs.iter().copied().fold(f64::MIN, f64::max);
        let shares: Vec<f64> = needs.iter().map(|need| (2.0 * (need - top)).exp()).collect();
        let mut poles: Vec<Complex<f64>> =
            self.candidates.iter().map(|&s| self.rounded(s)).collect();
        poles.dedup();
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
        poles
            .into_iter()
            .filter_map(|pole| Some((pole, worth(pole)? * gain(pole))))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn record(&mut self, pole: Complex<f64>) {
        self.used.push(pole);
    }
}
