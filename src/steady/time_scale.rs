//! The length of time by which poles are chosen where there is no horizon.

use crate::linalg::{Matrix, Scalar};
use crate::monitor::Monitor;
use crate::pencil::Resolvents;
use crate::subspace::{Rational, Scope, SearchSpace};
use crate::{ErrorKind, Result};

/// The slowest pole is so many ε of the fastest rate, since the rounding of A hides any slower one.
const SLOWEST_POLE: f64 = 100.0;
/// A mode within so many times that pole swamps the others in a solve. Saves columns.
const SWAMPING: f64 = 1e3;
/// The columns of the look at the slow modes: the first shows whether one swamps the others, and the second
/// finds the slowest of the rest. Saves time.
const COLUMNS: [usize; 2] = [4, 16];
/// The span is then so many times the time constant of that one, which may be underestimated. Guards accuracy.
const SPAN_MARGIN: f64 = 30.0;
/// Where iterations fail at the slowest pole, it is raised by this factor, at most so many times. Saves refusals.
const RAISES: (f64, i32) = (1e4, 2);

/// The longest span that rounding allows.
pub(super) fn longest_span<T: Scalar>(resolvents: &Resolvents<'_, T>) -> f64 {
    let span = (SLOWEST_POLE * T::EPSILON * resolvents.pencil.properties().fastest_rate).recip();
    if span.is_normal() { span } else { 1.0 }
}

/// The longest span, unless A is singular. It takes a few solves with `noise`, whose factorisations the
/// solver then needs anyway.
pub(super) fn span<T: Scalar>(resolvents: &Resolvents<'_, T>, noise: &Matrix<T>) -> Result<f64> {
    let mut spans =
        (0..=RAISES.1).map(|raises| longest_span(resolvents) / RAISES.0.powi(raises)).peekable();
    loop {
        match beyond_null_modes(resolvents, noise, spans.next().unwrap_or(1.0)) {
            Err(error) if error.is_own(&[ErrorKind::InnerSolve]) && spans.peek().is_some() => {}
            outcome => return outcome,
        }
    }
}

/// `span`, or a shorter one if the model has modes that are steady over it.
fn beyond_null_modes<T: Scalar>(
    resolvents: &Resolvents<'_, T>,
    noise: &Matrix<T>,
    span: f64,
) -> Result<f64> {
    let (mut generator, silent) = (Rational::new(), Monitor::new(None, resolvents.pencil.rows()));
    let mut search =
        SearchSpace::new(&mut generator, resolvents, &silent, noise.clone(), Scope::over(span))?;
    let mut rates = |columns| -> Result<Vec<f64>> {
        search.extend_to(columns)?;
        Ok(search.basis.ritz_values(search.basis.columns())?.iter().map(|it| it.norm()).collect())
    };
    // Rounding splits the double eigenvalue of a rigid-body mode by its root.
    let split = if resolvents.pencil.properties().diffusive {
        0.0
    } else {
        T::EPSILON.sqrt().recip() / SLOWEST_POLE
    };
    let is_null = |rate: &f64| rate * span <= SWAMPING.max(split);
    if !rates(COLUMNS[0])?.iter().any(is_null) {
        return Ok(span);
    }
    let slowest = rates(COLUMNS[1])?.into_iter().filter(|it| !is_null(it)).reduce(f64::min);
    Ok(slowest.map_or(span, |rate| span.min(SPAN_MARGIN / rate)))
}
