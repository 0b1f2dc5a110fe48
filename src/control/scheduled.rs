//! Problems with a schedule, as varying equations.

use std::sync::Arc;

use super::factor::Factor;
use super::weights;
use crate::linalg::{Dense, Matrix, Rows, Scalar, Table};
use crate::riccati::{Equation, Forcing, Variation, Varying};
use crate::schedule::{Signal, VaryingSystem};
use crate::{Error, Result};

/// A matrix of a problem, and then its terms.
pub(super) struct Terms<T>(pub Vec<Matrix<T>>);

impl<T: Scalar> Terms<T> {
    /// Refuses `added` terms that have not the shape of the `fixed` matrix with this `letter`.
    pub fn new(
        letter: &str,
        fixed: Matrix<T>,
        added: impl IntoIterator<Item = Matrix<T>>,
    ) -> Result<Self> {
        let (shape, need) = ((fixed.rows(), fixed.columns()), format!("the shape of {letter}"));
        let terms = Vec::from_iter([fixed].into_iter().chain(added));
        for (index, term) in terms.iter().enumerate().skip(1) {
            weights::check_shape(&format!("{letter}{index}"), term, shape, &need)?;
        }
        Ok(Self(terms))
    }

    pub fn of(letter: &str, fixed: &Matrix<T>, added: &[(Matrix<T>, Signal<'_>)]) -> Result<Self> {
        Self::new(letter, fixed.clone(), added.iter().map(|it| it.0.clone()))
    }

    /// Those of a weight with a side for each of `order` `things`, which is the identity unless it is `fixed`.
    pub fn of_weight(
        letter: &str,
        fixed: Option<&Matrix<T>>,
        added: &[(Matrix<T>, Signal<'_>)],
        (order, thing): (usize, &str),
    ) -> Result<Self> {
        let fixed = fixed.cloned().unwrap_or_else(|| Matrix::identity(order));
        let terms = [fixed].into_iter().chain(added.iter().map(|it| it.0.clone()));
        let checked = |(index, term): (usize, Matrix<T>)| {
            let name = if index == 0 { letter.into() } else { format!("{letter}{index}") };
            weights::symmetric(&name, &weights::expanded_densely(term, order), order, thing)
        };
        terms.enumerate().map(checked).collect::<Result<_>>().map(Self)
    }

    pub fn at(&self, weights: &[f64]) -> Matrix<T> {
        Matrix::combination(&self.0, weights)
    }

    /// What `convert` makes of each, side by side.
    pub fn beside(&self, convert: impl Fn(&Matrix<T>) -> Matrix<T>) -> Matrix<T> {
        let converted = Vec::from_iter(self.0.iter().map(convert));
        Matrix::beside(&Vec::from_iter(converted.iter().map(Matrix::view)))
    }
}

/// Checks the weights of `variation` at every time that it holds, and completes `equation` with it. The weight
/// of the input has this `name`, which starts with its letter, and this `meaning`.
pub(super) fn varying<'a, T: Scalar>(
    dense: &Dense<T>,
    (system, reference): (&'a VaryingSystem<'a, T>, Option<&'a Table>),
    variation: Variation<T>,
    equation: &mut Equation<'_, T>,
    [name, meaning]: [&str; 2],
) -> Result<Varying<'a, T>> {
    let check = || {
        let columns = variation.has_cross_weight.then(|| dense.qr(&equation.source).1);
        let mut inverse_error = 0f64;
        for (time, values) in system.signals.samples() {
            let place = |error: Error| {
                error.within(format_args!("at {}", system.schedule.place(&name[..1], time)))
            };
            let weight = variation.input_weight(dense, &values);
            let root =
                weights::inverse_factor(dense, name, weight.clone(), meaning).map_err(place)?;
            inverse_error = inverse_error.max(weights::inverse_error(Some(&weight), &root));
            if let Some(columns) = &columns {
                let Forcing { source, cross, .. } = variation.forcing(dense, &values)?;
                let [more, less] = [source, cross]
                    .map(|it| dense.mul(columns, &it.resized(columns.columns(), it.columns())));
                Factor::of_difference(dense, "Q − N R⁻¹ Nᵀ", &more, &less).map_err(place)?;
            }
        }
        Ok(inverse_error)
    };
    equation.inverse_error = Rows::new(system.fixed.communicator).settle(check())?;
    Ok(Varying { system, variation: Arc::new(variation), reference })
}
