//! A Krylov space of noise, which touches every mode, and is large enough to show those that grow.

use num_complex::Complex;

use super::amplified_noise::{AMPLIFIED_COLUMNS, amplified};
use super::hidden_modes::{HiddenShare, affords_all_modes};
use super::unstable_modes::UnstableModes;
use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::Monitor;
use crate::pencil::Resolvents;
use crate::subspace::orthogonalise::orthonormalise;
use crate::subspace::{Basis, Scope, SearchSpace, Space};

/// The basis first takes the first number of blocks, and the second more for each decade of stiffness
/// with solves, or the third for each unit of its root with products. Guards accuracy.
const FIRST_BLOCKS: (f64, f64, f64) = (12.0, 3.0, 2.0);

/// The most columns that are spent on finding modes. Saves time.
const MAX_COLUMNS: usize = 200;

/// Among resonances, so small a basis can miss a growing one. It grows while the noise may hide a mode whose exponent
/// over the horizon passes the first figure, with the second multiple of a mode's usual share. Guards accuracy.
const OVERLOOKED: (f64, f64) = (3.0, 0.03);

/// It grows by at most this factor at a time. Saves columns.
const LONGER: f64 = 1.5;

/// All modes cost less than a basis of one column for so many states, less the second number. Saves time.
const CHEAPER: (usize, usize) = (4, 25);

/// Each Ritz value that grows gets so many steps of inverse iteration, at a pole this share of its rate beside it.
/// Saves columns, since the error of a mode's vector grows with the mode.
const REFINEMENT: (usize, f64) = (5, 1e-3);

/// Those that move by it get them again, up to so many times in all. Guards accuracy.
const REFINEMENTS: usize = 3;

/// The basis, and what it tells of the modes that are not among its Ritz values.
pub(super) struct NoiseBasis<'a, T: Scalar> {
    pub basis: Basis<'a, T>,
    /// Whether its Ritz values are eigenvalues.
    pub is_invariant: bool,
    /// Whether it has reached its limit while a growing mode could still hide from it.
    pub is_incomplete: bool,
    /// The Ritz values at which it was refined. One that has stayed is an eigenvalue.
    pub refined: Vec<Complex<f64>>,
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
            return Ok(Self::of(search, false, Vec::new()));
        }
        let (has_solves, is_small) = (kind == Space::Rational, affords_all_modes(pencil));
        let (takes_poles, usual) = (has_solves && model.complex_shifts, search.basis.columns());
        let limit =
            if is_small { (model.states / CHEAPER.0).saturating_sub(CHEAPER.1) } else { most };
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
        let refined = match takes_poles && model.dear_shifts && search.basis.columns() > usual {
            true => refine_growing(&mut search, resolvents)?,
            false => Vec::new(),
        };
        Ok(Self::of(search, !doubts.is_empty(), refined))
    }

    fn of(search: SearchSpace<'_, 'a, T>, is_incomplete: bool, refined: Vec<Complex<f64>>) -> Self {
        Self { is_invariant: is_invariant(&search), basis: search.basis, is_incomplete, refined }
    }

    fn of_all_states(resolvents: &Resolvents<'a, T>) -> Result<Self> {
        let mut basis = Basis::new(resolvents.pencil);
        basis.extend(resolvents.pencil.spanning_block(), usize::MAX)?;
        Ok(Self { basis, is_invariant: true, is_incomplete: false, refined: Vec::new() })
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
        let wanted = limit.min((LONGER * columns as f64).ceil() as usize);
        // The generator has the first try, since most of its poles are factorised already.
        for pole in doubts.into_iter().filter(|_| takes_poles && columns > usual) {
            if search.basis.columns() < wanted {
                search.resolve_start(pole)?;
            }
        }
        if search.basis.columns() == columns {
            search.extend_to(wanted)?;
        }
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

/// Makes the growing Ritz values of true modes accurate, and moves those that are artefacts. Returns the values at
/// which it has tried that. It tries none unless there is room for all.
fn refine_growing<T: Scalar>(
    search: &mut SearchSpace<'_, '_, T>,
    resolvents: &Resolvents<'_, T>,
) -> Result<Vec<Complex<f64>>> {
    let (mut refined, (steps, beside)) = (Vec::new(), REFINEMENT);
    let most = search.scope.max_columns.min(search.basis.columns() + MAX_COLUMNS);
    for _ in 0..REFINEMENTS {
        let (basis, columns) = (&search.basis, search.basis.columns());
        let growing = UnstableModes::among(basis.ritz_values(columns)?, search.scope.span);
        let open = growing.apart_from(refined.clone());
        if open.0.is_empty() || is_invariant(search) || columns + steps * open.0.len() > most {
            break;
        }
        let starts =
            open.upper_values().map(|it| Ok((it + beside * it.re, basis.ritz_vectors([it])?)));
        for (pole, mut x) in starts.collect::<Result<Vec<_>>>()? {
            for _ in 0..steps {
                x = resolvents.apply(&[pole], x.column_range(0..1))?;
                orthonormalise(resolvents.pencil, x.resized(x.rows(), 0).view(), &mut x)?;
                search.adopt(x.clone())?;
            }
        }
        refined.extend(open.0.iter().map(|it| it.value));
    }
    Ok(refined)
}
