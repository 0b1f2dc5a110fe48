//! Writes a loaded result again.

use std::ops::Range;

use super::load::{Gains, TwoSided};
use super::{SavedResult, header};
use crate::io::Destination;
use crate::io::read::Dense;
use crate::io::write::Array;
use crate::linalg::parallel;
use crate::{Error, Result};

impl SavedResult {
    /// Writes the result in the format and the form of `destination`.
    ///
    /// Factored gains are expanded a tile at a time. Full ones cannot be made factored.
    pub fn save(&self, destination: &Destination) -> Result<()> {
        let mode = self.slowest_mode().map(|it| [it.re, it.im]);
        let accuracy = [self.error_estimate(), self.tolerance()];
        let mut arrays =
            header(self.kind(), self.times(), accuracy, self.converged(), self.columns());
        arrays.push(("L", Array::matrix(self.factor())));
        arrays.extend(self.feedforward().map(|it| ("feedforward", Array::matrix(it))));
        arrays.extend(self.residual().map(|it| ("residual", Array::scalar(it))));
        arrays.extend(mode.as_ref().map(|it| ("slowest_mode", Array::vector(it))));
        if let Some(TwoSided { right_factor, bases, coefficients }) = &self.two_sided {
            arrays.extend([
                ("R", Array::matrix(right_factor)),
                ("X_left_basis", Array::matrix(&bases[0])),
                ("X_right_basis", Array::matrix(&bases[1])),
                ("X_coefficients", stored(coefficients, 2)),
            ]);
        }
        let (long, channels) = (self.kind().state_axis(), self.channels());
        let mut shape = [self.times().len(), channels, channels];
        shape[long] = self.states();
        match (&self.gains, destination.factored) {
            (None, _) => {}
            (Some(Gains::Full(_)), true) => {
                return Err(Error::invalid(
                    "the gains are stored in full, and cannot be made factored; solve again for that",
                ));
            }
            (Some(Gains::Full(gains)), false) => arrays.push(("K", stored(gains, long))),
            (Some(Gains::Factored { basis, coefficients }), true) => {
                arrays.push(("K_basis", Array::matrix(basis)));
                arrays.push(("K_coefficients", stored(coefficients, 2)));
            }
            (Some(Gains::Factored { basis, coefficients }), false) => {
                let expanded = by_columns(&shape, long, move |rows, j, column| {
                    column.fill(0.0);
                    for k in 0..basis.columns() {
                        let weight = coefficients.get([j / channels, j % channels, k]);
                        let pairs = column.iter_mut().zip(&basis.column(k)[rows.clone()]);
                        pairs.for_each(|(sum, entry)| *sum += weight * entry);
                    }
                });
                arrays.push(("K", expanded));
            }
        }
        let threads = destination.threads.unwrap_or_else(parallel::available);
        parallel::with_threads(threads, || destination.write(&arrays))
    }
}

/// A streamed array, where `fill` writes the given rows of one column.
pub(super) fn by_columns<'a>(
    shape: &[usize],
    long: usize,
    fill: impl Fn(Range<usize>, usize, &mut [f64]) + Sync + 'a,
) -> Array<'a> {
    Array::streamed(shape, long, move |rows, columns, mut tile| {
        columns.enumerate().for_each(|(at, j)| fill(rows.clone(), j, tile.column_mut(at)));
        Ok(())
    })
}

/// An array whose first axis is the time, and whose `long` axis is 1 or 2.
fn stored(array: &Dense, long: usize) -> Array<'_> {
    let channels = array.size(3 - long);
    by_columns(&[0, 1, 2].map(|axis| array.size(axis)), long, move |rows, j, column| {
        let mut at = [j / channels, j % channels, j % channels];
        for (i, entry) in rows.zip(column) {
            at[long] = i;
            *entry = array.get(at);
        }
    })
}
