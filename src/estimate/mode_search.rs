//! The search for modes that grow over the horizon. An Arnoldi run from noise touches every mode.

use std::cell::{Cell, OnceCell};

use num_complex::Complex;

use super::noise_basis::NoiseBasis;
use super::unstable_modes::{HARMLESS, MET, UnstableModes};
use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase};
use crate::pencil::Resolvents;
use crate::subspace::{Basis, SpaceProperties};

/// A pole of up to so many times one over the horizon magnifies whatever grows more slowly still, so
/// a basis that has used it has met that too. Saves time.
const SLOW_POLE: f64 = 6.0;

/// A Ritz value has settled if, without one part in so many of the columns, it moves by at most this
/// share of its growth rate. Saves columns.
const SETTLED: (usize, f64) = (4, 0.3);

/// Vectors that span growing modes.
pub(crate) struct Directions<T> {
    pub vectors: Matrix<T>,
    /// Whether they are eigenvectors but for about their rounding.
    pub are_accurate: bool,
}

/// The search for unstable modes, which is made once, and only if it is needed.
pub(crate) struct ModeSearch<'s, 'a, T: Scalar> {
    resolvents: &'s Resolvents<'a, T>,
    monitor: &'s Monitor<'s>,
    horizon: f64,
    max_columns: usize,
    found: OnceCell<UnstableModes>,
    incomplete: Cell<bool>,
}

impl<'s, 'a, T: Scalar> ModeSearch<'s, 'a, T> {
    pub fn new(
        resolvents: &'s Resolvents<'a, T>,
        monitor: &'s Monitor<'s>,
        horizon: f64,
        max_columns: usize,
    ) -> Self {
        let (found, incomplete) = Default::default();
        Self { resolvents, monitor, horizon, max_columns, found, incomplete }
    }

    /// Whether a search has ended at its limit, while a growing mode could still hide from it.
    pub fn is_incomplete(&self) -> bool {
        self.incomplete.get()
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
    pub fn directions(&self, known: &Matrix<T>) -> Result<Directions<T>> {
        let pencil = self.resolvents.pencil;
        let (none, harmless) = (|| Matrix::zeros(pencil.size(), 0), HARMLESS / self.horizon);
        if pencil.bounds_growth_by(harmless)? || self.resolvents.proves_growth_below(harmless)? {
            return Ok(Directions { vectors: none(), are_accurate: true });
        }
        let NoiseBasis { basis, is_invariant, refined, .. } =
            self.noise_basis(pencil.properties().exact_solves, none())?;
        let (k, mut old) = (basis.columns(), Basis::new(pencil));
        let mut modes = UnstableModes::among(basis.ritz_values(k)?, self.horizon);
        if known.columns() > 0 && !modes.0.is_empty() {
            let columns = old.extend(known.clone(), usize::MAX)?;
            modes = modes.missing_from(&old, columns)?;
        }
        let are_accurate = is_invariant || modes.apart_from(refined).0.is_empty();
        Ok(Directions { vectors: basis.ritz_vectors(modes.upper_values())?, are_accurate })
    }

    fn noise_basis(&self, with_solves: bool, seeds: Matrix<T>) -> Result<NoiseBasis<'a, T>> {
        let found =
            NoiseBasis::new(self.resolvents, (self.horizon, self.max_columns), with_solves, seeds)?;
        self.incomplete.update(|earlier| earlier || found.is_incomplete);
        Ok(found)
    }

    /// The growing modes in a [`NoiseBasis`]. `ritz_values` gives the eigenvalues of the operator in question on so many of
    /// its columns.
    pub(super) fn explore(
        &self,
        with_solves: bool,
        seeds: Matrix<T>,
        ritz_values: impl Fn(&Basis<'_, T>, usize) -> Result<Vec<Complex<f64>>>,
    ) -> Result<UnstableModes> {
        let NoiseBasis { basis, is_invariant, refined, .. } =
            &self.noise_basis(with_solves, seeds)?;
        let k = basis.columns();
        let mut modes = UnstableModes::among(ritz_values(basis, k)?, self.horizon);
        let earlier = match *is_invariant || modes.0.is_empty() {
            true => Vec::new(),
            false => ritz_values(basis, k - k / SETTLED.0)?,
        };
        for mode in &mut modes.0 {
            let is_among = |old: &[Complex<f64>], share: f64| {
                old.iter().any(|it| (it - mode.value).norm() <= share * mode.value.re)
            };
            mode.settled = *is_invariant || is_among(&earlier, SETTLED.1) || is_among(refined, MET);
        }
        Ok(modes)
    }
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::riccati::fixture::{Fixture, diagonal};
    use crate::{Equation, Space};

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
