//! A result of the non-symmetric equation, as a file and as [`Parts`].

use super::named::{Parts, missing};
use super::resave::by_columns;
use super::{ResultKind, header};
use crate::io::Destination;
use crate::io::write::Array;
use crate::linalg::{Dense, memory, parallel};
use crate::nonsymmetric::{Factored, SmallEquation, SmallSide};
use crate::{DenseKernels, Matrix, NonsymmetricSolution, Result, Scalar};

/// The names under which [`Parts`] hold the two sides.
const SIDES: [&str; 2] = ["left", "right"];

fn widened<T: Scalar>(tall: &Matrix<T>) -> Array<'_> {
    by_columns(&[tall.rows(), tall.columns()], 0, |rows, j, column| {
        column.iter_mut().zip(&tall.column(j)[rows]).for_each(|(wide, entry)| *wide = entry.wide());
    })
}

/// Writes the two factors of X at the horizon, X at each output time in factored form, and the error estimate.
pub(super) fn save_nonsymmetric<T: Scalar>(
    destination: &Destination,
    solution: &NonsymmetricSolution<T>,
) -> Result<()> {
    let (times, report, Factored { bases, .. }) =
        (solution.times(), solution.report(), &solution.factored);
    let shape = [times.len(), bases[0].columns(), bases[1].columns()];
    let bytes = shape.iter().fold(size_of::<T>() as f64, |bytes, &it| bytes * it as f64);
    memory::check("keeping X at every output time", bytes)?;
    let (left, right) = solution.factors(solution.horizon())?;
    parallel::with_threads(destination.threads.unwrap_or(solution.threads), || {
        let values = times
            .iter()
            .map(|&it| solution.factored.coefficients(it))
            .collect::<Result<Vec<_>>>()?;
        let coefficients = by_columns(&shape, 2, |entries, j, row| {
            let (y, i) = (&values[j / shape[1]], j % shape[1]);
            entries.zip(row).for_each(|(at, entry)| *entry = y[(i, at)].wide());
        });
        let accuracy = [report.error_estimate, report.tolerance];
        let mut arrays = header(
            ResultKind::Nonsymmetric,
            times,
            accuracy,
            report.shortfall.is_none(),
            report.columns,
        );
        arrays.extend([
            ("L", widened(&left)),
            ("R", widened(&right)),
            ("X_left_basis", widened(&bases[0])),
            ("X_right_basis", widened(&bases[1])),
            ("X_coefficients", coefficients),
        ]);
        destination.write(&arrays)
    })
}

impl Parts {
    /// The parts of `solution`.
    pub(super) fn of_nonsymmetric(solution: &NonsymmetricSolution) -> Self {
        let (Factored { bases, equation, samples }, mut parts) =
            (&solution.factored, Self::default());
        parts.put_report(ResultKind::Nonsymmetric, solution.report(), 0);
        parts.put_numbers("times", solution.times().iter().copied());
        for ((name, basis), it) in SIDES.into_iter().zip(bases).zip(&equation.sides) {
            parts.put(name, [basis, &it.operator, &it.source, &it.quadratic, &it.initial]);
        }
        parts.put_numbers("sample_times", samples.iter().map(|it| it.0));
        parts.put("sample_values", samples.iter().map(|it| &it.1));
        parts
    }

    /// That solution, which is evaluated on the backend `B` from now on.
    pub fn restore_nonsymmetric<B: DenseKernels<Scalar = f64>>(
        mut self,
    ) -> Result<NonsymmetricSolution> {
        let [left, right] = SIDES.map(|name| {
            let side = |[basis, operator, source, quadratic, initial]: [Matrix; 5]| {
                (basis, SmallSide { operator, source, quadratic, initial })
            };
            self.matrices(name).map(side)
        });
        let (left, right, times) = (left?, right?, self.numbers("times")?);
        let samples = Vec::from_iter(
            self.numbers("sample_times")?.into_iter().zip(self.take("sample_values")?),
        );
        if times.is_empty() || samples.first().is_none_or(|it| it.0 != 0.0) {
            return Err(missing("times"));
        }
        let equation = SmallEquation { dense: Dense::of::<B>(), sides: [left.1, right.1] };
        let factored = Factored { bases: [left.0, right.0], equation, samples };
        Ok(NonsymmetricSolution {
            factored,
            times,
            threads: parallel::available(),
            report: self.report(B::NAME)?.0,
        })
    }
}
