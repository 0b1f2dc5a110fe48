//! The search for modes that grow over the horizon. An Arnoldi run from noise touches every mode.

use std::cell::OnceCell;

use num_complex::Complex;

use super::hidden_modes::{ALL_MODES, excludes_growth};
use super::unstable_modes::{Mode, UnstableModes};
use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase};
use crate::pencil::Resolvents;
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

/// Among resonances, so short a search can miss a growing one. It goes on while the noise may hide a mode whose exponent
/// over the horizon passes the first figure, with the second multiple of a mode's usual share. Guards accuracy.
const OVERLOOKED: (f64, f64) = (3.0, 0.03);

/// It grows by this factor at a time. At the second share of the states, all modes cost less. Saves time.
const LONGER: (f64, f64) = (1.5, 0.15);

/// A Ritz value has settled if, without one part in so many of the columns, it moves by at most this
/// share of its growth rate. Saves columns.
const SETTLED: (usize, f64) = (4, 0.3);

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
