//! The rational Krylov space span{G, (s₁ − F)⁻¹ G, (s₂ − F)⁻¹ (s₁ − F)⁻¹ G, …}.

use num_complex::Complex;

use super::poles::PoleChooser;
use super::{Expansion, SubspaceGenerator};
use crate::linalg::{Matrix, Scalar};
use crate::{Error, Result};

/// From this many states on, solves and factorisations outweigh the projected equation.
const LARGE: usize = 20_000;

/// Rational Krylov with shifted solves. The columns that it takes grow only with the logarithm of
/// the stiffness.
#[derive(Clone, Debug, Default)]
pub struct Rational {
    given: Option<Vec<Complex<f64>>>,
    turn: usize,
    chooser: Option<PoleChooser>,
    /// The size of the basis when its Ritz values were last looked at.
    observed: usize,
    /// How many blocks the last proposal held.
    proposed: usize,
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

    /// One complex pole or up to two real ones, whose solves can run side by side.
    fn choose<T: Scalar>(
        &mut self,
        expansion: &Expansion<'_, '_, T>,
        width: usize,
    ) -> Result<Vec<Complex<f64>>> {
        let (pencil, columns) = (expansion.basis.pencil, expansion.basis.columns());
        let chooser = match &mut self.chooser {
            Some(chooser) => chooser,
            empty => {
                // The larger the model, the more a factorisation costs beside a solve.
                let ratio =
                    if pencil.solves.are_exact() && pencil.states > LARGE { 16.0 } else { 8.0 };
                let complex = pencil.solves.take_complex_shifts() && !pencil.is_self_adjoint();
                empty.insert(PoleChooser::new(
                    expansion.span,
                    pencil.rate_estimate()?,
                    ratio,
                    complex,
                    T::EPSILON,
                ))
            }
        };
        if expansion.first {
            chooser.restart(expansion.span, T::EPSILON);
            self.observed = 0;
        }
        let growth = if pencil.is_self_adjoint() { 2.9 } else { 1.2 };
        let settled = pencil.is_self_adjoint() && self.observed > 48;
        if columns as f64 >= growth * self.observed as f64 && !settled {
            chooser.observe(&expansion.ritz_values()?);
            self.observed = columns;
        }

        let resolvents = &*expansion.resolvents;
        // A pole that pushes a factorisation out must be somewhat better than one that is ready.
        let worth = |pole| {
            if resolvents.is_full() && !resolvents.holds(pole) { 0.85 } else { 1.0 }
        };
        let mut poles = Vec::new();
        // On a large model the second solve is nearly free, since it runs beside the first.
        let most = if expansion.wanted > width || pencil.states > LARGE { 2 } else { 1 };
        while poles.len() < most && poles.iter().all(|pole: &Complex<f64>| pole.im == 0.0) {
            let admitted = |pole: Complex<f64>| {
                (poles.is_empty() || (pole.im == 0.0 && pole != poles[0])).then(|| worth(pole))
            };
            let (pole, gain) = chooser.best(admitted).unwrap_or_default();
            let [re, im, gain] = pencil.rows.agree([pole.re, pole.im, gain])?;
            // A second pole must earn its columns.
            if !poles.is_empty() && gain <= 0.1 {
                break;
            }
            poles.push(Complex::new(re, im));
            chooser.record(Complex::new(re, im));
        }
        Ok(poles)
    }
}

impl<T: Scalar> SubspaceGenerator<T> for Rational {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_, T>) -> Result<Matrix<T>> {
        // Of a double block, the second half alone carries the recurrence on.
        let (basis, latest) = (expansion.basis, expansion.basis.last_blocks(1));
        let width = latest.len().div_ceil(if expansion.restart { 1 } else { self.proposed.max(1) });
        let seed = basis.vectors().column_range(latest.end - width..latest.end);
        let block = match &self.given {
            Some(poles) if poles.is_empty() => {
                return Err(Error::invalid("the list of poles is empty; give at least one"));
            }
            Some(poles) => {
                self.turn = if expansion.first { 0 } else { (self.turn + 1) % poles.len() };
                expansion.resolve(poles[self.turn], seed)?
            }
            None => {
                let poles = self.choose(expansion, width)?;
                expansion.resolvents.apply(&poles, seed)?
            }
        };
        self.proposed = block.columns() / width.max(1);
        Ok(block)
    }
}
