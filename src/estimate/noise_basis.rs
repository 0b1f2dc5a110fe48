//! A Krylov space of noise, which touches every mode, and is large enough to show those that grow.

use num_complex::Complex;

use super::amplified_noise::{AMPLIFIED_COLUMNS, amplified};
use super::hidden_modes::{HiddenShare, affords_all_modes};
use super::unstable_modes::UnstableModes;
use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::Monitor;
use crate::pencil::Resolvents;
use crate::subspace::{Basis, Scope, SearchSpace, Space};

/// The basis first takes the first number of blocks, and the second more for each decade of stiffness
/// with solves, or the third for each unit of its root with products. Guards accuracy.
const FIRST_BLOCKS: (f64, f64, f64) = (12.0, 3.0, 2.0);

/// The most columns that are spent on finding modes. Saves time.
const MAX_COLUMNS: usize = 200;

/// Among resonances, so small a basis can miss a growing one. It grows while the noise may hide a mode whose exponent
/// over the horizon passes the first figure, with the second multiple of a mode's usual share. Guards accuracy.
const OVERLOOKED: (f64, f64) = (3.0, 0.03);

/// It grows by at most this factor at a time. At the second share of the states, all modes cost less. Saves time.
const LONGER: (f64, f64) = (1.5, 0.25);

/// The last part in so many of the columns tells whether a Ritz value has settled.
pub(super) const LAST_PART: usize = 4;

/// A pole that settles a Ritz value lies this share of its growth rate beside it. At the value itself, it would add nothing.
const BESIDE: f64 = 0.2;

/// The basis, and what it tells of the modes that are not among its Ritz values.
pub(super) struct NoiseBasis<'a, T: Scalar> {
    pub basis: Basis<'a, T>,
    /// Whether its Ritz values are eigenvalues.
    pub is_invariant: bool,
    /// Whether it has reached its limit while a growing mode could still hide from it.
    pub is_incomplete: bool,
}

impl<'a, T: Scalar> NoiseBasis<'a, T> {
    /// The basis from noise and the `seeds`, for growth over the `horizon`. It is rational if `with_solves`, or if
    /// solves are in use anyway.
    pub fn new(
        resolvents: &Resolvents<'a, T>,
        (horizon, max_columns): (f64, usize),
        with_solves: bool,
        seeds: Matrix<T>,
    ) -> Result<Self> {
        let (pencil, model) = (resolvents.pencil, resolvents.pencil.properties());
        let stiffness = (model.fastest_rate * horizon).max(1.0);
        let (least, by_decade, by_root) = FIRST_BLOCKS;
        let (kind, blocks) = match with_solves || resolvents.prepared.get() > 0 {
            true => (Space::Rational, least + by_decade * stiffness.log10()),
            false => (Space::Polynomial, least + by_root * stiffness.sqrt()),
        };
        let mut start = pencil.rows().noise(pencil.size(), 1, 9);
        start.append_columns(seeds.view());
        let most = MAX_COLUMNS.min(max_columns).max(start.columns());
        let first = ((blocks * start.columns() as f64) as usize).min(most);
        // The observer hears nothing of this basis, and cannot cut it short.
        let (mut generator, silent) = (kind.generator(), Monitor::new(None, pencil.rows()));
        let scope = Scope { max_columns: most, ..Scope::over(horizon) };
        let mut search = SearchSpace::new(&mut *generator, resolvents, &silent, start, scope)?;
        search.extend_to(first)?;
        // The share of a mode is known only for noise alone, and real modes lie at the end of the spectrum, where they are found first.
        if seeds.columns() > 0 || model.diffusive {
            return Ok(Self::of(search, false));
        }
        let (has_solves, is_small) = (kind == Space::Rational, affords_all_modes(pencil));
        let (takes_poles, usual) = (has_solves && model.complex_shifts, search.basis.columns());
        let limit = if is_small { (LONGER.1 * model.states as f64) as usize } else { most };
        let doubts = reduce_doubts(&mut search, takes_poles, limit.min(most))?;
        if is_small && !doubts.is_empty() {
            return Self::of_all_states(resolvents);
        }
        search.scope.max_columns = max_columns.max(most);
        let may_amplify =
            has_solves && model.dear_shifts && max_columns >= most + AMPLIFIED_COLUMNS;
        if let Some(frequency) = doubts.iter().map(|it| it.norm()).reduce(f64::max)
            && may_amplify
        {
            let noise = search.basis.vectors().column_range(0..1).to_matrix();
            search.adopt(amplified(resolvents, noise, frequency, horizon)?)?;
        }
        if search.basis.columns() > usual {
            settle_growing(&mut search, takes_poles)?;
        }
        Ok(Self::of(search, !doubts.is_empty()))
    }

    fn of(search: SearchSpace<'_, 'a, T>, is_incomplete: bool) -> Self {
        Self { is_invariant: is_invariant(&search), basis: search.basis, is_incomplete }
    }

    fn of_all_states(resolvents: &Resolvents<'a, T>) -> Result<Self> {
        let mut basis = Basis::new(resolvents.pencil);
        basis.extend(resolvents.pencil.spanning_block(), usize::MAX)?;
        Ok(Self { basis, is_invariant: true, is_incomplete: false })
    }
}

fn is_invariant<T: Scalar>(search: &SearchSpace<'_, '_, T>) -> bool {
    search.stagnated || search.basis.is_complete()
}

/// Extends the basis until no doubt is left, or it has `limit` columns. Returns the doubts that are left.
fn reduce_doubts<T: Scalar>(
    search: &mut SearchSpace<'_, '_, T>,
    takes_poles: bool,
    limit: usize,
) -> Result<Vec<Complex<f64>>> {
    let usual = search.basis.columns();
    loop {
        let (doubts, columns) = (doubts_of(search)?, search.basis.columns());
        if doubts.is_empty() || columns >= limit {
            return Ok(doubts);
        }
        // The generator has the first try, since most of its poles are factorised already.
        let poles = doubts.into_iter().filter(|_| takes_poles && columns > usual);
        extend(search, poles, limit.min((LONGER.0 * columns as f64).ceil() as usize))?;
    }
}

/// The points near which a mode may grow that the basis does not show, the most doubtful first.
fn doubts_of<T: Scalar>(search: &SearchSpace<'_, '_, T>) -> Result<Vec<Complex<f64>>> {
    if is_invariant(search) {
        return Ok(Vec::new());
    }
    let (basis, [_, noise]) = (&search.basis, search.basis.sketches(1));
    let usual = noise.norm() / (basis.pencil.properties().states as f64).sqrt();
    HiddenShare::new(basis, OVERLOOKED.0 / search.scope.span)?.poles(OVERLOOKED.1 * usual)
}

/// Adds solves at the `poles`, up to about the `wanted` columns. If they add none, the generator adds those.
fn extend<T: Scalar>(
    search: &mut SearchSpace<'_, '_, T>,
    poles: impl IntoIterator<Item = Complex<f64>>,
    wanted: usize,
) -> Result<()> {
    let before = search.basis.columns();
    for pole in poles {
        if search.basis.columns() < wanted {
            search.resolve_start(pole)?;
        }
    }
    if search.basis.columns() == before { search.extend_to(wanted) } else { Ok(()) }
}

/// Adds a last part to a basis with growing Ritz values that still move. That makes those of true modes accurate, and
/// removes artefacts.
fn settle_growing<T: Scalar>(search: &mut SearchSpace<'_, '_, T>, takes_poles: bool) -> Result<()> {
    let columns = search.basis.columns();
    let growing = UnstableModes::among(search.basis.ritz_values(columns)?, search.scope.span);
    let mut moving = growing.missing_from(&search.basis, columns - columns / LAST_PART)?.0;
    moving.retain(|it| it.value.im >= 0.0);
    if moving.is_empty() || is_invariant(search) {
        return Ok(());
    }
    moving.sort_by(|a, b| b.value.re.total_cmp(&a.value.re));
    let wanted = search.scope.max_columns.min(columns + columns.div_ceil(LAST_PART - 1));
    let poles = moving.iter().filter(|_| takes_poles).map(|it| it.value + BESIDE * it.value.re);
    extend(search, poles.cycle().take(columns), wanted)
}
