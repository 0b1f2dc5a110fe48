//! The error from unstable modes that a basis has not met.
//!
//! A mode that the data touch only faintly changes neither the residual nor the difference between
//! bases, until it has grown for long enough to dominate. So while a growing mode is missing from the
//! basis, the residual counts as magnified by it.

use num_complex::Complex;

use crate::Result;
use crate::linalg::Scalar;
use crate::riccati::Trajectory;
use crate::subspace::Basis;

/// Growth by less than e to this power over the horizon is left to the estimate's margins. Saves time.
pub(super) const HARMLESS: f64 = 1.0;

/// A basis has met a mode if it has a Ritz value within this share of its growth rate. Guards accuracy.
pub(super) const MET: f64 = 0.02;

/// The most by which a mode magnifies: one that may be an artefact of projection, which saves
/// columns, and one that has settled, which keeps the estimate finite.
const MAX_GROWTH: (f64, f64) = (1e4, 1e30);

/// The share of a missing mode in the data can be so many times the residual that it leaves. Guards
/// accuracy: the campaign's seed 102087.
pub(crate) const SHARE_OVER_RESIDUAL: f64 = 1e4;

/// The inputs surely reach a mode if they reach its Ritz vector by so many times that vector's error.
/// Guards accuracy: the campaign's seed 1000087.
const SURELY_REACHED: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) struct Mode {
    pub value: Complex<f64>,
    /// Whether it is surely the model's own.
    pub settled: bool,
}

/// Ritz values of F that grow over the horizon.
#[derive(Clone, Default)]
pub(crate) struct UnstableModes(pub(super) Vec<Mode>);

impl UnstableModes {
    /// Those of the Ritz `values` that grow over the `horizon`. None counts as settled yet.
    pub fn among(values: Vec<Complex<f64>>, horizon: f64) -> Self {
        let growing = values.into_iter().filter(|it| it.re * horizon > HARMLESS);
        Self(growing.map(|value| Mode { value, settled: false }).collect())
    }

    /// One of each pair of values that are conjugate, and those that are real.
    pub fn upper_values(&self) -> impl Iterator<Item = Complex<f64>> {
        self.0.iter().map(|mode| mode.value).filter(|it| it.im >= 0.0)
    }

    /// The fastest rate of growth, or 0.
    pub fn rate(&self) -> f64 {
        self.0.iter().map(|mode| mode.value.re).fold(0.0, f64::max)
    }

    /// The modes that are surely the model's own.
    pub fn settled(&self) -> Self {
        Self(self.0.iter().copied().filter(|mode| mode.settled).collect())
    }

    /// The modes that the first `k` columns of `basis` have not met.
    pub fn missing_from<T: Scalar>(&self, basis: &Basis<'_, T>, k: usize) -> Result<Self> {
        Ok(if self.0.is_empty() { Self::default() } else { self.apart_from(basis.ritz_values(k)?) })
    }

    /// The modes that are not among the `known` eigenvalues.
    pub fn apart_from(&self, mut known: Vec<Complex<f64>>) -> Self {
        let is_missing = |&Mode { value, .. }: &Mode| {
            let met = known.iter().position(|other| (other - value).norm() <= MET * value.re);
            met.map(|at| known.swap_remove(at)).is_none()
        };
        Self(self.0.iter().copied().filter(is_missing).collect())
    }

    /// The modes that `basis` has met, and that the projected feedback holds down, though it is not
    /// sure that the inputs reach them. A Ritz vector that is off by η seems to be reached by η.
    pub fn held_by_chance<T: Scalar>(
        &self,
        basis: &Basis<'_, T>,
        now: &Trajectory<T>,
    ) -> Result<Self> {
        let (dense, k, b) = (now.reduced.dense, now.columns(), &now.reduced.equation.b);
        if self.0.is_empty() || b.max_abs() == 0.0 {
            return Ok(Self::default());
        }
        let h = basis.projected().resized(k, k);
        let (open, closed) = (dense.eigenvalues(&h)?, dense.eigenvalues(&now.closed_loop())?);
        let is_doubtful = |mode: &Mode| {
            let near = |other: &&Complex<f64>| (*other - mode.value).norm() <= MET * mode.value.re;
            let Some(&ritz) = open.iter().find(near).filter(|_| !closed.iter().any(|it| near(&it)))
            else {
                return false;
            };
            let Ok(x) = dense.eigenvector(&h, ritz) else { return true };
            let [image, weighted] = basis.sketches(k);
            let residual = dense.mul(&image, &x).minus(&dense.mul(&weighted, &dense.mul(&h, &x)));
            let off = residual.norm() / dense.mul(&weighted, &x).norm() / ritz.re;
            // The projection of B may be far shorter than B.
            let whole = now.gain_sensitivity * now.reduced.gram.scale.sqrt();
            let reach = (dense.mul(b.t(), &x).norm() / b.norm())
                .min(dense.mul(now.reduced.input.t(), &x).norm() / whole);
            reach <= SURELY_REACHED * off * x.norm()
        };
        Ok(Self(
            self.0
                .iter()
                .copied()
                .filter(|mode| mode.value.im >= 0.0)
                .filter(is_doubtful)
                .collect(),
        ))
    }

    /// The most by which one of the modes grows in `time`, or 1.
    pub fn growth(&self, time: f64) -> f64 {
        let of = |mode: &Mode| {
            (mode.value.re * time).exp().min(if mode.settled { MAX_GROWTH.1 } else { MAX_GROWTH.0 })
        };
        self.0.iter().map(of).fold(1.0, f64::max)
    }

    /// The relative error after `time` if these modes are missing from a solution with this relative
    /// `residual`. A mode enters with the square of its share, and its residual may look like rounding.
    pub fn own_share(&self, residual: f64, time: f64) -> f64 {
        match self.settled().growth(time) {
            grown if grown > 1.0 => {
                (SHARE_OVER_RESIDUAL * residual * grown).powi(2).min(MAX_GROWTH.1)
            }
            _ => 0.0,
        }
    }
}
