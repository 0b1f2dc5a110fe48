//! The error from unstable modes that a basis has not met.
//!
//! A mode that the data touch only faintly changes neither the residual nor the difference between
//! bases, until it has grown for long enough to dominate. An Arnoldi run from noise touches
//! every mode. While a growing one is missing from the basis, the residual counts as magnified by it.

use std::cell::OnceCell;

use num_complex::Complex;

use super::hidden_modes::{ALL_MODES, excludes_growth};
use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase};
use crate::pencil::Resolvents;
use crate::riccati::Trajectory;
use crate::subspace::{Basis, Scope, SearchSpace, Space, SpaceProperties};

/// Growth by less than e to this power over the horizon is left to the estimate's margins. Saves time.
const HARMLESS: f64 = 1.0;

/// A pole of up to so many times one over the horizon magnifies whatever grows more slowly still, so
/// a basis that has used it has met that too. Saves time.
const SLOW_POLE: f64 = 6.0;

/// The search takes the first number of blocks, and the second more for each decade of stiffness
/// with solves, or the third for each unit of its root with products. Guards accuracy.
const SEARCH_COLUMNS: (f64, f64, f64) = (12.0, 3.0, 2.0);

/// The most columns of a search. Saves time.
const MAX_SEARCH_COLUMNS: f64 = 200.0;

/// Among resonances, so short a search can miss a growing one. It goes on while a mode that grows by e to the first power
/// can have the second multiple of its usual share in the noise. Guards accuracy.
const OVERLOOKED: (f64, f64) = (3.0, 0.03);

/// It grows by this factor at a time. At the second share of the states, all modes cost less. Saves time.
const LONGER: (f64, f64) = (1.5, 0.15);

/// A Ritz value has settled if, without one part in so many of the columns, it moves by at most this
/// share of its growth rate. Saves columns.
const SETTLED: (usize, f64) = (4, 0.3);

/// A basis has met a mode if it has a Ritz value within this share of its growth rate. Guards accuracy.
const MET: f64 = 0.02;

/// The most by which a mode magnifies: one that may be an artefact of projection, which saves
/// columns, and one that has settled, which keeps the estimate finite.
const MAX_GROWTH: (f64, f64) = (1e4, 1e30);

/// The share of a missing mode in the data can be so many times the residual that it leaves. Guards
/// accuracy: the campaign's seed 102087.
pub(crate) const SHARE_OVER_RESIDUAL: f64 = 1e4;

/// The inputs surely reach a mode if they reach its Ritz vector by so many times that vector's error.
/// Guards accuracy: the campaign's seed 1000087.
const SURELY_REACHED: f64 = 10.0;

/// The search for unstable modes, which is made once, and only if it is needed.
pub(crate) struct ModeSearch<'s, 'a, T: Scalar> {
    resolvents: &'s Resolvents<'a, T>,
    monitor: &'s Monitor<'s>,
    horizon: f64,
    max_columns: usize,
    found: OnceCell<UnstableModes>,
}

impl<'s, 'a, T: Scalar> ModeSearch<'s, 'a, T> {
    pub fn new(
        resolvents: &'s Resolvents<'a, T>,
        monitor: &'s Monitor<'s>,
        horizon: f64,
        max_columns: usize,
    ) -> Self {
        Self { resolvents, monitor, horizon, max_columns, found: OnceCell::new() }
    }

    /// The modes that grow over the horizon, and that a `space` of this kind may miss.
    pub fn modes(&self, space: SpaceProperties) -> Result<&UnstableModes> {
        if let Some(found) = self.found.get() {
            return Ok(found);
        }
        let found = self.monitor.time(Phase::Generation, || self.search(space))?;
        Ok(self.found.get_or_init(|| found))
    }

    fn search(&self, space: SpaceProperties) -> Result<UnstableModes> {
        let (resolvents, pencil, horizon) = (self.resolvents, self.resolvents.pencil, self.horizon);
        if space.complete
            || (space.covers_time_scales && resolvents.bounds_growth_by(SLOW_POLE / horizon)?)
            || pencil.bounds_growth_by(HARMLESS / horizon)?
        {
            return Ok(UnstableModes::default());
        }
        let seeds = Matrix::zeros(pencil.size(), 0);
        self.explore(space.covers_time_scales, seeds, |basis, k| basis.ritz_values(k))
    }

    /// Directions that span the modes which grow over the horizon, as far as the search has found them. It leaves out
    /// those that a basis of the `known` directions has met.
    pub fn directions(&self, known: &Matrix<T>) -> Result<Matrix<T>> {
        let (pencil, dense) = (self.resolvents.pencil, self.resolvents.pencil.dense());
        let (none, harmless) = (|| Matrix::zeros(pencil.size(), 0), HARMLESS / self.horizon);
        if pencil.bounds_growth_by(harmless)? || self.resolvents.proves_growth_below(harmless)? {
            return Ok(none());
        }
        let basis = self.noise_basis(pencil.properties().exact_solves, none())?.0;
        let (k, mut old) = (basis.columns(), Basis::new(pencil));
        let growing = basis.ritz_values(k)?.into_iter().filter(|it| it.re > harmless);
        let mut modes =
            UnstableModes(growing.map(|value| Mode { value, settled: false }).collect());
        if known.columns() > 0 && !modes.0.is_empty() {
            let columns = old.extend(known.clone(), usize::MAX)?;
            modes = modes.missing_from(&old, columns)?;
        }
        let mut vectors = Matrix::zeros(k, 0);
        for mode in modes.0.iter().filter(|it| it.value.im >= 0.0) {
            let vector =
                pencil.rows().agree_on(dense.eigenvector(basis.projected(), mode.value))?;
            vectors.append_columns(vector.view());
        }
        Ok(dense.tall_mul(basis.vectors().view(), &vectors))
    }

    /// A Krylov space of noise and the `seeds`, and whether it is invariant. It is rational if `with_solves`, or if
    /// solves are in use anyway.
    fn noise_basis(&self, with_solves: bool, seeds: Matrix<T>) -> Result<(Basis<'a, T>, bool)> {
        let (resolvents, pencil, horizon) = (self.resolvents, self.resolvents.pencil, self.horizon);
        let stiffness = (pencil.properties().fastest_rate * horizon).max(1.0);
        let (least, by_decade, by_root) = SEARCH_COLUMNS;
        let (kind, blocks) = match with_solves || resolvents.prepared.get() > 0 {
            true => (Space::Rational, least + by_decade * stiffness.log10()),
            false => (Space::Polynomial, least + by_root * stiffness.sqrt()),
        };
        let mut start = pencil.rows().noise(pencil.size(), 1, 9);
        start.append_columns(seeds.view());
        let wanted = (blocks * start.columns() as f64).min(MAX_SEARCH_COLUMNS) as usize;
        let first = wanted.min(self.max_columns).max(start.columns());
        // The share of a mode is known only for noise alone, and real modes lie at the end of the spectrum, where they are found first.
        let noise = (seeds.columns() == 0 && !pencil.properties().diffusive).then(|| start.clone());
        let states = pencil.properties().states;
        let is_small = states <= ALL_MODES && !pencil.rows().is_distributed();
        let most = (MAX_SEARCH_COLUMNS as usize).min(self.max_columns).max(first);
        // The observer hears nothing of this basis, and cannot cut the search short.
        let (mut generator, silent) = (kind.generator(), Monitor::new(None, pencil.rows()));
        let scope = Scope { max_columns: first, ..Scope::over(horizon) };
        let mut search = SearchSpace::new(&mut *generator, resolvents, &silent, start, scope)?;
        loop {
            search.extend_to(usize::MAX)?;
            let (basis, limit) = (&search.basis, search.scope.max_columns);
            let is_invariant = search.stagnated || basis.is_complete();
            let is_doubtful = match &noise {
                Some(noise) if !is_invariant && (is_small || limit < most) => {
                    self.may_overlook(basis, noise)?
                }
                _ => false,
            };
            if !is_doubtful {
                return Ok((search.basis, is_invariant));
            }
            if is_small && (limit >= most || limit as f64 >= LONGER.1 * states as f64) {
                return Ok((all_states(resolvents)?, true));
            }
            search.scope.max_columns = most.min((LONGER.0 * limit as f64).ceil() as usize);
        }
    }

    /// Whether a mode may grow that this Krylov `basis` of `noise` does not show.
    fn may_overlook(&self, basis: &Basis<'_, T>, noise: &Matrix<T>) -> Result<bool> {
        let (pencil, k) = (basis.pencil, basis.columns());
        let (start, [_, weighted]) = (basis.coordinates(noise.view())?, basis.sketches(k));
        let usual = pencil.dense().mul(&weighted, &start).norm()
            / (pencil.properties().states as f64).sqrt();
        let bounds = (OVERLOOKED.0 / self.horizon, OVERLOOKED.1 * usual);
        Ok(!excludes_growth(basis, &start, &basis.ritz_values(k)?, bounds)?)
    }

    /// The growing modes in that space. `ritz_values` gives the eigenvalues of the operator in question on so many of
    /// its columns.
    pub(super) fn explore(
        &self,
        with_solves: bool,
        seeds: Matrix<T>,
        ritz_values: impl Fn(&Basis<'_, T>, usize) -> Result<Vec<Complex<f64>>>,
    ) -> Result<UnstableModes> {
        let (basis, is_invariant) = &self.noise_basis(with_solves, seeds)?;
        let (k, horizon) = (basis.columns(), self.horizon);
        let (values, earlier) = (ritz_values(basis, k)?, ritz_values(basis, k - k / SETTLED.0)?);
        let mode = |value: Complex<f64>| {
            let stays = earlier.iter().any(|old| (old - value).norm() <= SETTLED.1 * value.re);
            Mode { value, settled: stays || *is_invariant }
        };
        let growing = values.into_iter().filter(|value| value.re * horizon > HARMLESS);
        Ok(UnstableModes(growing.map(mode).collect()))
    }
}

/// A basis of the whole space.
fn all_states<'a, T: Scalar>(resolvents: &Resolvents<'a, T>) -> Result<Basis<'a, T>> {
    let mut basis = Basis::new(resolvents.pencil);
    basis.extend(resolvents.pencil.spanning_block(), usize::MAX)?;
    Ok(basis)
}

#[derive(Clone, Copy)]
struct Mode {
    value: Complex<f64>,
    /// Whether it is surely the model's own.
    settled: bool,
}

/// Ritz values of F that grow over the horizon.
#[derive(Clone, Default)]
pub(crate) struct UnstableModes(Vec<Mode>);

impl UnstableModes {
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

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::Equation;
    use crate::riccati::fixture::{Fixture, diagonal};

    /// Runs `work` on a model whose first mode has this `rate` and a faint share in the data.
    fn with_faint_mode(rate: f64, work: impl FnOnce(Fixture<'_, '_>, &UnstableModes)) {
        let mut rates: Vec<f64> = (0..100).map(|i| -1.0 - f64::from(i) / 50.0).collect();
        let mut source = vec![1.0; 100];
        (rates[0], source[0]) = (rate, 1e-9);
        let (a, _) = diagonal(&rates, &source, 10.0);
        Fixture::with(&Equation::new(&a, source), Space::Polynomial, 10.0, |it| {
            let search = ModeSearch::new(it.resolvents, it.problem.monitor, 10.0, 100);
            let modes = search.modes(it.space.properties()).unwrap().clone();
            work(it, &modes);
        });
    }

    #[test]
    fn a_faint_mode_magnifies_until_the_basis_has_met_it() {
        with_faint_mode(2.0, |mut it, modes| {
            assert!((modes.rate() - 2.0).abs() < 1e-9);
            let mut missing = |columns| {
                let k = it.solve(columns).columns();
                modes.missing_from(&it.space.basis, k).unwrap()
            };
            let (early, late) = (missing(4), missing(25));
            assert!((early.growth(10.0) / 20f64.exp() - 1.0).abs() < 1e-6);
            // The mode's own part of X is 1e-18 (e⁴⁰ − 1) / 4, and the rest has the norm 25 or so.
            assert!(early.own_share(1e-9, 10.0) > 1e-18 * 40f64.exp() / 100.0);
            assert_eq!((late.growth(10.0), late.own_share(1e-9, 10.0)), (1.0, 0.0));
        });
    }

    #[test]
    fn a_mode_that_hardly_grows_over_the_horizon_does_not_count() {
        for rate in [-0.5, 0.05] {
            with_faint_mode(rate, |_, modes| assert_eq!(modes.rate(), 0.0));
        }
    }
}
