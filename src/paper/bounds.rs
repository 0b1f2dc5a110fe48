//! The a priori bounds, evaluated in logarithms.

use std::f64::consts::{LN_2, LN_10, TAU};

use super::checks::{check_count, check_size};
use crate::{Error, Result};

/// Beyond this k, three terms of Stirling's series give ln k! to rounding.
const STIRLING_FROM: usize = 100;

/// The value of a bound. It is held as its logarithm, since it often passes the range of `f64`.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Bound(f64);

impl Bound {
    /// The bound, or infinity where it passes the range of `f64`.
    pub fn value(self) -> f64 {
        self.0.exp()
    }

    /// Its decimal logarithm. This is infinite only for a bound of zero, or one whose logarithm
    /// passes the range of `f64` too. It is never NaN.
    pub fn log10(self) -> f64 {
        self.0 / LN_10
    }
}

/// The paper's a priori bounds, from ‖A‖, the logarithmic norm μ = μ(A), ‖X₀‖, ‖Q‖ and ‖S‖.
///
/// They hold for the polynomial space of k blocks in exact arithmetic, in the spectral norm, and
/// stay true when any of the five numbers is too large. Below, g = max(1, exp(tμ)) and
/// p = ‖A‖ᵏ (tᵏ/k! ‖X₀‖ + tᵏ⁺¹/(k + 1)! ‖Q‖).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    norm: f64,
    logarithmic_norm: f64,
    initial: f64,
    source: f64,
    quadratic: f64,
    negative_semidefinite: bool,
}

impl Bounds {
    /// The bounds for this ‖A‖ and μ(A). The other norms are zero until they are set.
    pub fn new(norm: f64, logarithmic_norm: f64) -> Self {
        let (initial, source, quadratic) = (0.0, 0.0, 0.0);
        Self { norm, logarithmic_norm, initial, source, quadratic, negative_semidefinite: false }
    }

    /// Sets ‖X₀‖.
    #[must_use]
    pub fn initial_norm(mut self, norm: f64) -> Self {
        self.initial = norm;
        self
    }

    /// Sets ‖Q‖.
    #[must_use]
    pub fn source_norm(mut self, norm: f64) -> Self {
        self.source = norm;
        self
    }

    /// Sets ‖S‖.
    #[must_use]
    pub fn quadratic_norm(mut self, norm: f64) -> Self {
        self.quadratic = norm;
        self
    }

    /// Declares that A is symmetric and negative semidefinite, which no estimate can establish. It
    /// makes μ at most 0, and gives the [`refined`](Self::refined) bound.
    #[must_use]
    pub fn negative_semidefinite(mut self) -> Self {
        self.negative_semidefinite = true;
        self.logarithmic_norm = self.logarithmic_norm.clamp(f64::NEG_INFINITY, 0.0);
        self
    }

    /// The ‖A‖ in use.
    pub fn norm(&self) -> f64 {
        self.norm
    }

    /// The μ(A) in use.
    pub fn logarithmic_norm(&self) -> f64 {
        self.logarithmic_norm
    }

    /// exp(2tμ) ‖X₀‖ + t φ₁(2tμ) ‖Q‖, which bounds ‖X(t)‖ and ‖Xₖ(t)‖.
    pub fn solution(&self, time: f64) -> Result<Bound> {
        self.check(1, time)?;
        Ok(Bound(self.ln_solution(time, self.logarithmic_norm)))
    }

    /// α, the same with max(μ, 0) for μ, which bounds both norms at all times up to t.
    pub fn largest_solution(&self, time: f64) -> Result<Bound> {
        self.check(1, time)?;
        Ok(Bound(self.ln_solution(time, self.logarithmic_norm.max(0.0))))
    }

    /// 2 g ‖tA‖ᵏ / k!, which bounds the error of [`Arnoldi::exponential`](super::Arnoldi::exponential)
    /// relative to ‖B‖.
    pub fn exponential(&self, blocks: usize, time: f64) -> Result<Bound> {
        self.check(blocks, time)?;
        Ok(Bound(times([LN_2, self.ln_growth(time), self.ln_taylor(blocks, time)])))
    }

    /// 4 g² p, which bounds ‖X(t) − Xₖ(t)‖ for S = 0. It is refused for another S.
    pub fn lyapunov(&self, blocks: usize, time: f64) -> Result<Bound> {
        self.check_lyapunov()?;
        self.riccati(blocks, time)
    }

    /// The sharper bound on ‖X(t) − Xₖ(t)‖ for S = 0 and a
    /// [negative semidefinite](Self::negative_semidefinite) A. It is refused for others.
    ///
    /// With r = t ‖A‖ / 4, it is 20 (‖X₀‖ + t ‖Q‖) times exp(−k² / 5r) up to k = 2r, and times
    /// exp(−r) (e r / k)ᵏ / r from there on. There is none for k² < 4r.
    pub fn refined(&self, blocks: usize, time: f64) -> Result<Option<Bound>> {
        self.check_lyapunov()?;
        self.check(blocks, time)?;
        if !self.negative_semidefinite {
            return Err(Error::invalid(
                "the refined bound needs a symmetric negative semidefinite A; declare that with \
                 `negative_semidefinite`, or take the Lyapunov bound",
            ));
        }
        let (k, r) = (blocks as f64, time * self.norm / 4.0);
        let decay = if r == 0.0 {
            f64::NEG_INFINITY
        } else if k >= 2.0 * r {
            (k - 1.0) * r.ln() - r + k * (1.0 - k.ln())
        } else if k * k >= 4.0 * r {
            -k * k / (5.0 * r)
        } else {
            return Ok(None);
        };
        Ok(Some(Bound(times([20f64.ln(), decay, self.ln_solution(time, 0.0)]))))
    }

    /// 4 g² p (1 + 2 b g c₂) exp(2 b g²), which bounds ‖X(t) − Xₖ(t)‖ for any S. Here
    /// b = t ‖S‖ α and c₂ = 1 + b φ₁(b g).
    ///
    /// This is what the paper's proof gives. Its theorem prints a smaller constant, which the error
    /// can exceed when μ > 0.
    pub fn riccati(&self, blocks: usize, time: f64) -> Result<Bound> {
        self.check(blocks, time)?;
        let g = self.ln_growth(time);
        let data =
            plus(self.initial.ln(), time.ln() - (blocks as f64 + 1.0).ln() + self.source.ln());
        let p = times([self.ln_taylor(blocks, time), data]);
        let b = times([time.ln(), self.quadratic.ln(), self.largest_solution(time)?.0]);
        let c2 = plus(0.0, times([b, ln_phi(times([b, g]).exp())]));
        let gronwall = times([LN_2, b, g, g]).exp();
        Ok(Bound(times([2.0 * LN_2, g, g, p, plus(0.0, times([LN_2, b, g, c2])), gronwall])))
    }

    /// ε exp(2tμ), which bounds the effect of a rank cut of `size` ε a time t later, for S = 0. It is
    /// refused for another S, where it is false.
    pub fn rank_cut(&self, size: f64, time: f64) -> Result<Bound> {
        self.check_lyapunov()?;
        check_size("the cut", size)?;
        self.initial_norm(size).source_norm(0.0).solution(time)
    }

    fn ln_solution(&self, time: f64, rate: f64) -> f64 {
        let z = 2.0 * (time * rate);
        plus(times([z, self.initial.ln()]), times([time.ln(), ln_phi(z), self.source.ln()]))
    }

    /// ln g
    fn ln_growth(&self, time: f64) -> f64 {
        (time * self.logarithmic_norm).max(0.0)
    }

    /// ln(‖tA‖ᵏ / k!)
    fn ln_taylor(&self, k: usize, time: f64) -> f64 {
        k as f64 * (time.ln() + self.norm.ln()) - ln_factorial(k)
    }

    fn check(&self, blocks: usize, time: f64) -> Result<()> {
        check_count("blocks", blocks, usize::MAX)?;
        if !self.logarithmic_norm.is_finite() {
            let rate = self.logarithmic_norm;
            return Err(Error::invalid(format!("μ(A) is {rate}; it must be finite")));
        }
        let Self { norm, initial, source, quadratic, .. } = *self;
        [("the time", time), ("‖A‖", norm), ("‖X₀‖", initial), ("‖Q‖", source), ("‖S‖", quadratic)]
            .into_iter()
            .try_for_each(|(name, value)| check_size(name, value))
    }

    fn check_lyapunov(&self) -> Result<()> {
        if self.quadratic == 0.0 {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "this bound holds only for S = 0, but ‖S‖ is {:.1e}; only the Riccati bound covers that",
            self.quadratic
        )))
    }
}

/// The logarithm of a product. A factor of zero wins over one that has overflowed.
fn times<const N: usize>(logarithms: [f64; N]) -> f64 {
    if logarithms.contains(&f64::NEG_INFINITY) {
        return f64::NEG_INFINITY;
    }
    logarithms.iter().sum()
}

/// The logarithm of a sum.
fn plus(a: f64, b: f64) -> f64 {
    let (low, high) = (a.min(b), a.max(b));
    if high.is_infinite() { high } else { high + (low - high).exp().ln_1p() }
}

/// ln φ₁(z), where φ₁(z) = (exp(z) − 1) / z = exp(z) φ₁(−z).
fn ln_phi(z: f64) -> f64 {
    let size = z.abs().clamp(f64::MIN_POSITIVE, f64::MAX);
    z.max(0.0) + (-(-size).exp_m1() / size).ln()
}

fn ln_factorial(k: usize) -> f64 {
    if k <= STIRLING_FROM {
        return (2..=k).map(|j| j as f64).product::<f64>().ln();
    }
    // Stirling's series, whose next term is below the rounding of the sum.
    let k = k as f64;
    k * (k.ln() - 1.0) + 0.5 * (TAU * k).ln() + (1.0 - 1.0 / (30.0 * k * k)) / (12.0 * k)
}
