//! The rational Krylov space span{G, (s₁ − F)⁻¹ G, (s₂ − F)⁻¹ (s₁ − F)⁻¹ G, …}.

use num_complex::Complex;

use super::continuation::residual_block;
use super::poles::PoleChooser;
use super::tangential::{RateErrors, RateRecord};
use super::{Expansion, SpaceProperties, SubspaceGenerator};
use crate::linalg::{MatRef, Matrix, Scalar};
use crate::pencil::Pencil;
use crate::{Error, Result};

/// From this many states on, solves and factorisations outweigh the projected equation. Saves time.
const LARGE: usize = 20_000;

/// The ratio of neighbouring real poles, and the same where factorisations are dear. Saves time.
const LATTICE_RATIO: (f64, f64) = (8.0, 16.0);

/// Ritz values are computed again when the basis has grown by this factor. The second is for a
/// diffusive F, of whose spectrum only the ends matter. Saves time.
const RITZ_GROWTH: (f64, f64) = (1.2, 2.9);

/// Beyond so many columns, those ends are known. Saves time.
const SETTLED_COLUMNS: usize = 48;

/// The worth of a pole that pushes a factorisation out, beside one that is ready. Saves time.
const EVICTION_DISCOUNT: f64 = 0.85;

/// A second pole must remove this share of the error to earn its columns. Saves time.
const SECOND_POLE_GAIN: f64 = 0.1;

/// A diffusive model gets tangential blocks if its rates spread over more than this factor. Each costs
/// more than a whole block, which pays where many poles each need few directions. Saves time.
const TANGENTIAL_SPREAD: f64 = 3e6;

/// Rational Krylov with shifted solves. The columns that it takes grow only with the logarithm of
/// the stiffness.
#[derive(Clone, Debug, Default)]
pub struct Rational {
    given: Option<Vec<Complex<f64>>>,
    /// The basis that the fields below belong to.
    basis: Option<u64>,
    turn: usize,
    chooser: Option<PoleChooser>,
    /// The size of the basis when its Ritz values were last looked at.
    observed: usize,
    /// How many blocks the last proposal held.
    proposed: usize,
    /// What the tangential blocks have done so far.
    records: Vec<RateRecord>,
}

impl Rational {
    /// The generator that chooses its own poles.
    pub fn new() -> Self {
        Self::default()
    }

    /// The generator that takes these poles in turn, again and again. For a stable system they
    /// belong in the right half-plane. A pole that is not real stands for its conjugate too.
    pub fn with_poles(poles: impl IntoIterator<Item = impl Into<Complex<f64>>>) -> Self {
        Self { given: Some(poles.into_iter().map(Into::into).collect()), ..Self::default() }
    }

    /// The block at poles that are chosen from an up-to-date picture of the spectrum.
    fn chosen_block<T: Scalar>(
        &mut self,
        expansion: &mut Expansion<'_, '_, T>,
        seed: MatRef<'_, T>,
    ) -> Result<Matrix<T>> {
        let (model, columns) = (expansion.basis.pencil.properties(), expansion.basis.columns());
        let spans = [expansion.span, expansion.first_span];
        let chooser =
            self.chooser.get_or_insert_with(|| chooser_for(expansion.basis.pencil, spans));
        let growth = if model.diffusive { RITZ_GROWTH.1 } else { RITZ_GROWTH.0 };
        let settled = model.diffusive && self.observed > SETTLED_COLUMNS;
        if columns as f64 >= growth * self.observed as f64 && !settled {
            chooser.observe(&expansion.ritz_values()?);
            if model.energy {
                chooser.credit_converged();
            }
            self.observed = columns;
        }
        let known = expansion.guidance.source.rows() > 0;
        let stiff = model.diffusive && chooser.spread() > TANGENTIAL_SPREAD;
        let wanted = expansion.tangential || (stiff && known && chooser.has_visited_slowest());
        expansion.tangential = expansion.basis.pencil.rows().all(wanted)?;
        if expansion.tangential
            && let Some(block) = tangential_block(chooser, &mut self.records, expansion)?
        {
            return Ok(block);
        }
        whole_block(chooser, expansion, seed)
    }
}

fn chooser_for<T: Scalar>(pencil: &dyn Pencil<T>, spans: [f64; 2]) -> PoleChooser {
    let model = pencil.properties();
    let ratio =
        if model.dear_shifts && model.states > LARGE { LATTICE_RATIO.1 } else { LATTICE_RATIO.0 };
    PoleChooser::new(
        spans,
        model.fastest_rate,
        ratio,
        model.complex_shifts && !model.diffusive,
        T::EPSILON,
    )
}

/// The real poles that [`Rational`] chooses from, rising from one over `span` to the fastest rate.
pub(crate) fn real_poles<T: Scalar>(pencil: &dyn Pencil<T>, span: f64) -> Vec<f64> {
    let mut chooser = chooser_for(pencil, [span; 2]);
    chooser.observe(&[Complex::default()]);
    let mut poles = Vec::from_iter(chooser.poles().iter().map(|it| it.re));
    poles.sort_by(f64::total_cmp);
    poles.dedup();
    poles
}

/// The best pole to go beside those `taken` with their `columns`, among those that are `useful`, and
/// the share of the error that it removes. That makes one complex pole or up to two real ones, whose
/// solves can run side by side.
fn next_pole<T: Scalar>(
    chooser: &PoleChooser,
    expansion: &Expansion<'_, '_, T>,
    (taken, columns): (&[Complex<f64>], usize),
    useful: impl Fn(Complex<f64>) -> bool,
) -> Result<Option<(Complex<f64>, f64)>> {
    let pencil = expansion.basis.pencil;
    // On a large model the second solve is nearly free, since it runs beside the first.
    let two = expansion.wanted > columns || pencil.properties().states > LARGE;
    if !(taken.is_empty() || (two && taken.len() == 1 && taken[0].im == 0.0)) {
        return Ok(None);
    }
    let worth = |pole: Complex<f64>| {
        let admitted = useful(pole) && taken.iter().all(|&first| pole.im == 0.0 && pole != first);
        admitted.then(|| if expansion.resolvents.evicts(pole) { EVICTION_DISCOUNT } else { 1.0 })
    };
    let (pole, gain) = chooser.best(worth).unwrap_or((Complex::default(), -1.0));
    let [re, im, gain] = pencil.rows().agree([pole.re, pole.im, gain])?;
    Ok((gain >= 0.0).then_some((Complex::new(re, im), gain)))
}

/// The solves at the poles that the spectrum calls for, which continue from `seed`.
fn whole_block<T: Scalar>(
    chooser: &mut PoleChooser,
    expansion: &Expansion<'_, '_, T>,
    seed: MatRef<'_, T>,
) -> Result<Matrix<T>> {
    let mut poles = Vec::new();
    while let Some((pole, gain)) =
        next_pole(chooser, expansion, (&poles, seed.columns()), |_| true)?
        && (poles.is_empty() || gain > SECOND_POLE_GAIN)
    {
        chooser.record(pole);
        poles.push(pole);
    }
    // A block that the solver chose holds a direction of its own, which must be carried on.
    let residual = match poles[..] {
        [pole] if pole.im != 0.0 && !expansion.restart => {
            residual_block(expansion.basis, pole.norm(), seed.columns())?
        }
        _ => None,
    };
    expansion.resolvents.apply(&poles, residual.as_ref().map_or(seed, Matrix::view))
}

/// The solves with the largest parts of the residual, at real poles where its errors are large. `None`
/// if the errors cannot be told.
fn tangential_block<T: Scalar>(
    chooser: &mut PoleChooser,
    records: &mut Vec<RateRecord>,
    expansion: &Expansion<'_, '_, T>,
) -> Result<Option<Matrix<T>>> {
    let (basis, pencil) = (expansion.basis, expansion.basis.pencil);
    let mut errors =
        RateErrors::new(basis, expansion.guidance, expansion.span, &chooser.midpoints(), records);
    let (mut poles, mut widths) = (Vec::new(), Vec::new());
    let mut coefficients = Matrix::zeros(basis.columns(), 0);
    loop {
        let useful = errors.useful_among(&chooser.poles());
        let taken = (&poles[..], coefficients.columns());
        let Some((pole, _)) = next_pole(chooser, expansion, taken, |it| useful.contains(&it))?
        else {
            break;
        };
        let needed = pencil.rows().agree_on(errors.continuation(basis, pole))?;
        if needed.columns() == 0 {
            break;
        }
        errors.damp(pole);
        chooser.record(pole);
        poles.push(pole);
        widths.push((pole.re, needed.columns()));
        coefficients.append_columns(needed.view());
    }
    *records = errors.records;
    if poles.is_empty() {
        return Ok(None);
    }
    let mut block = pencil.workspace().scratch(coefficients.columns());
    pencil.apply_mass(
        pencil.dense().tall_mul(basis.vectors().view(), &coefficients).view(),
        block.view_mut(),
    )?;
    expansion.resolvents.solve(&widths, block.view_mut())?;
    Ok(Some(block))
}

impl<T: Scalar> SubspaceGenerator<T> for Rational {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_, T>) -> Result<Matrix<T>> {
        if self.basis != Some(expansion.basis.id) {
            let (given, basis) = (self.given.take(), Some(expansion.basis.id));
            *self = Self { given, basis, ..Self::default() };
        }
        // Of a double block, the second half alone carries the recurrence on.
        let (basis, latest) = (expansion.basis, expansion.basis.last_blocks(1));
        let width = latest.len().div_ceil(if expansion.restart { 1 } else { self.proposed.max(1) });
        let seed = basis.vectors().column_range(latest.end - width..latest.end);
        let block = match &self.given {
            Some(poles) if poles.is_empty() => {
                return Err(Error::invalid("the list of poles is empty; give at least one"));
            }
            Some(poles) => {
                self.turn += 1;
                expansion.resolve(poles[(self.turn - 1) % poles.len()], seed)?
            }
            None => self.chosen_block(expansion, seed)?,
        };
        self.proposed = block.columns() / width.max(1);
        Ok(block)
    }

    fn space_properties(&self) -> SpaceProperties {
        SpaceProperties { covers_time_scales: self.given.is_none(), ..SpaceProperties::default() }
    }
}
