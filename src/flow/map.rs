//! The flow over one span of time, as the map Y ↦ P + F (I + Y G)⁻¹ Y Fᵀ.

use super::short_step::short_step;
use crate::Result;
use crate::linalg::dense::overflow;
use crate::linalg::expm::Degree;
use crate::linalg::matrix::norm;
use crate::linalg::{Dense, MatRef, Matrix, Scalar, parallel};

/// Entries below this power of the least normal number, beside their matrix, are zeroed. A product
/// of two that stay is then normal. Saves time.
const FLUSHED: f64 = 0.4;

/// A mode has hardly moved while its diagonal entry of F − I is below this. Guards accuracy.
const HARDLY_MOVED: f64 = 0.25;

/// The update of F − I cancels once an entry of P G passes this. Guards accuracy.
const STRONG_COUPLING: f64 = 100.0;

/// A doubling has about so many k³ multiplications to share between threads. Saves time.
const DOUBLING_WORK: usize = 5;

/// Y ↦ P + F (I + Y G)⁻¹ Y Fᵀ, with symmetric G and P that are stored in the Hamiltonian's unit.
#[derive(Clone)]
pub(super) struct RiccatiMap<T> {
    pub f: Matrix<T>,
    /// F − I, while a mode has hardly moved. F itself would round a slow rate by ε over the span.
    drift: Option<Matrix<T>>,
    g: Matrix<T>,
    p: Matrix<T>,
    unit: T,
}

/// Zeroes entries whose products would be subnormal, since those are very slow.
fn flush<T: Scalar>(matrix: &mut Matrix<T>, size: f64) {
    let tiny = T::of(size * T::min_positive_value().wide().powf(FLUSHED));
    matrix.as_mut_slice().iter_mut().for_each(|x| *x = if x.abs() < tiny { T::zero() } else { *x });
}

impl<T: Scalar> RiccatiMap<T> {
    /// The map of one [`short_step`], for a Hamiltonian in this `unit`.
    pub fn short(
        dense: &Dense<T>,
        hamiltonian: &Matrix<T>,
        unit: T,
        step: (f64, Degree),
    ) -> Result<Self> {
        let (k, blocks) = (hamiltonian.rows() / 2, short_step(dense, hamiltonian, step)?);
        let block =
            |i: usize, j: usize| blocks.block(i * k..(i + 1) * k, j * k..(j + 1) * k).to_matrix();
        let (g, p) = (symmetric(block(0, 1).scaled(-T::one())), symmetric(block(1, 0)));
        Self::drifting(block(1, 1), g, p, unit)
    }

    /// F or F − I, G and P for the combination of `maps` with these `weights`, and whether it is F − I.
    fn combined(maps: &[Self], weights: &[f64]) -> ([Matrix<T>; 3], bool) {
        let drifts: Option<Vec<_>> = maps.iter().map(|it| it.drift.as_ref()).collect();
        let (drifting, plain) = (drifts.is_some(), || maps.iter().map(|it| &it.f).collect());
        let (g, p) = maps.iter().map(|it| (&it.g, &it.p)).unzip();
        let parts = [drifts.unwrap_or_else(plain), g, p];
        (parts.map(|it| Matrix::combination(it, weights)), drifting)
    }

    /// The combination of `maps` in one unit, with `weights` whose sum is 1.
    pub fn combination(maps: &[Self], weights: &[f64]) -> Result<Self> {
        match Self::combined(maps, weights) {
            ([drift, g, p], true) => Self::drifting(drift, g, p, maps[0].unit),
            ([f, g, p], false) => Self::tidy(f, g, p, maps[0].unit),
        }
    }

    /// The norms of the three matrices of any combination.
    pub fn sizes(maps: &[Self], weights: &[f64]) -> [f64; 3] {
        Self::combined(maps, weights).0.map(|it| it.norm())
    }

    /// The map with F = I + `drift`.
    fn drifting(mut drift: Matrix<T>, g: Matrix<T>, p: Matrix<T>, unit: T) -> Result<Self> {
        let (mut f, size) = (drift.clone(), drift.max_abs());
        f.add_diagonal(T::one());
        flush(&mut drift, size.min(1.0));
        let slow = (0..f.rows()).any(|i| drift[(i, i)].abs() < T::of(HARDLY_MOVED));
        Ok(Self { drift: slow.then_some(drift), ..Self::tidy(f, g, p, unit)? })
    }

    fn tidy(mut f: Matrix<T>, mut g: Matrix<T>, mut p: Matrix<T>, unit: T) -> Result<Self> {
        for matrix in [&mut g, &mut p] {
            let size = matrix.max_abs();
            if !size.is_finite() {
                return Err(overflow::<T>());
            }
            flush(matrix, size.min(1.0));
        }
        flush(&mut f, 1.0);
        if f.is_finite() { Ok(Self { f, drift: None, g, p, unit }) } else { Err(overflow::<T>()) }
    }

    /// (I + Y G)⁻¹ `right`
    fn divide(&self, dense: &Dense<T>, y: &Matrix<T>, right: Matrix<T>) -> Result<Matrix<T>> {
        if self.g.max_abs() == 0.0 {
            return Ok(right);
        }
        let mut divisor = dense.mul(y, &self.g);
        divisor.add_diagonal(T::one());
        dense.solve(divisor, right)
    }

    /// The map applied twice.
    pub fn doubled(&self, dense: &Dense<T>) -> Result<Self> {
        if self.f.max_abs() == 0.0 { Ok(self.clone()) } else { self.followed_by(dense, self) }
    }

    /// This map, and then the `later` one.
    pub fn followed_by(&self, dense: &Dense<T>, later: &Self) -> Result<Self> {
        let (Self { f, g, p, .. }, k) = (self, self.f.rows());
        // With W = I + P₁ G₂: F = F₂ W⁻¹ F₁, G = G₁ + F₁ᵀ G₂ W⁻¹ F₁ and P = P₂ + F₂ W⁻¹ P₁ F₂ᵀ. For
        // F = I + Φ, W⁻¹ F₁ = I + Ψ with Ψ = W⁻¹ (Φ₁ − P₁ G₂), and Φ = Φ₂ + F₂ Ψ; that cancels where
        // P₁ G₂ is large.
        let coupling = dense.mul(p, &later.g);
        let drift = self.drift.as_ref().zip(later.drift.as_ref());
        let drift = drift.filter(|_| coupling.max_abs() < STRONG_COUPLING);
        let right = drift.map_or_else(|| f.clone(), |(drift, _)| drift.minus(&coupling));
        let mut divisor = coupling;
        divisor.add_diagonal(T::one());
        let new_f_and_g = |divided: MatRef<'_, T>| {
            let (mut moved, mut weighted, mut new_g) =
                (dense.mul(&later.f, divided), dense.mul(&later.g, divided), g.clone());
            if let Some((_, drift)) = drift {
                moved.add_scaled(T::one(), drift);
                weighted.add_scaled(T::one(), &later.g);
            }
            dense.add_symmetric(&mut new_g, f.t(), (&weighted).into());
            (moved, new_g)
        };
        let new_p = |divided: MatRef<'_, T>| {
            let (mut new_p, moved) = (later.p.clone(), dense.mul(&later.f, divided));
            dense.add_symmetric(&mut new_p, (&moved).into(), later.f.t());
            new_p
        };
        let ((f, g), p) = if parallel::threads() > 1
            && DOUBLING_WORK * k.pow(3) >= parallel::WORTH_A_THREAD
        {
            // Each thread factorises W for itself, which costs less than waiting for it.
            let (first, second) = parallel::join(
                || dense.solve(divisor.clone(), right).map(|divided| new_f_and_g(divided.view())),
                || dense.solve(divisor.clone(), p.clone()).map(|divided| new_p(divided.view())),
            );
            (first?, second?)
        } else {
            let divided = dense.solve(divisor, Matrix::beside(&[right.view(), p.view()]))?;
            (new_f_and_g(divided.column_range(0..k)), new_p(divided.column_range(k..2 * k)))
        };
        if drift.is_some() {
            Self::drifting(f, g, p, self.unit)
        } else {
            Self::tidy(f, g, p, self.unit)
        }
    }

    /// The image of zero.
    pub fn offset(&self) -> Matrix<T> {
        self.p.clone().scaled(self.unit)
    }

    /// The image of `y`.
    pub fn apply(&self, dense: &Dense<T>, y: &Matrix<T>) -> Result<Matrix<T>> {
        let mut image = self.offset();
        if y.max_abs() != 0.0 && self.f.max_abs() != 0.0 {
            let divided = self.divide(dense, &y.clone().scaled(self.unit.recip()), y.clone())?;
            dense.add_symmetric(&mut image, dense.mul(&self.f, &divided).view().into(), self.f.t());
        }
        let size = image.max_abs();
        flush(&mut image, size);
        if size.is_finite() { Ok(image) } else { Err(overflow::<T>()) }
    }

    /// The image of z zᵀ, which is P + F z (I + zᵀ G z)⁻¹ zᵀ Fᵀ, and the relative error that rounding
    /// leaves in the inverse. G carries that of ∫ S dt, of the size `sink`, however much has cancelled.
    pub fn apply_to_factor(
        &self,
        dense: &Dense<T>,
        z: &Matrix<T>,
        sink: f64,
    ) -> Result<(Matrix<T>, f64)> {
        let mut divisor = dense.mul(z.t(), &dense.mul(&self.g, z)).scaled(self.unit.recip());
        divisor.add_diagonal(T::one());
        let (moved, mut image, width) = (dense.mul(&self.f, z), self.offset(), z.columns());
        let right = Matrix::beside(&[Matrix::identity(width).view(), moved.transpose().view()]);
        let solved = dense.solve(divisor, right)?;
        dense.add_symmetric(
            &mut image,
            (&moved).into(),
            solved.column_range(width..solved.columns()).into(),
        );
        let weights = (0..width).map(|j| solved[(j, j)].abs().wide() * norm(z.column(j)).powi(2));
        let trace: f64 = (0..self.g.rows()).map(|i| self.g[(i, i)].abs().wide()).sum();
        let loss = T::EPSILON * trace.max(sink) / self.unit.wide() * weights.fold(0.0, f64::max);
        if image.is_finite() { Ok((image, loss)) } else { Err(overflow::<T>()) }
    }

    /// F (I + Y G)⁻¹ and G (I + Y G)⁻¹ at Y = `centre`, the latter in the unit of Y.
    pub fn around(&self, dense: &Dense<T>, centre: &Matrix<T>) -> Result<(Matrix<T>, Matrix<T>)> {
        let y = centre.clone().scaled(self.unit.recip());
        let inverse = self.divide(dense, &y, Matrix::identity(y.rows()))?;
        Ok((
            dense.mul(&self.f, &inverse),
            symmetric(dense.mul(&self.g, &inverse)).scaled(self.unit.recip()),
        ))
    }

    /// The same flow for Δ = Y − `centre`. Its F is the closed loop's, which decays where the
    /// open loop's grows.
    pub fn recentred(&self, dense: &Dense<T>, centre: &Matrix<T>) -> Result<Self> {
        let ((f, g), y) = (self.around(dense, centre)?, centre.clone().scaled(self.unit.recip()));
        let mut p = self.p.minus(&y);
        dense.add_symmetric(&mut p, dense.mul(&f, &y).view().into(), self.f.t());
        Self::tidy(f, g.scaled(self.unit), p, self.unit)
    }
}

fn symmetric<T: Scalar>(mut matrix: Matrix<T>) -> Matrix<T> {
    matrix.symmetrize();
    matrix
}
