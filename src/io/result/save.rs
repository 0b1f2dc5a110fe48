//! Writes a result in either form.

use std::borrow::Cow;

use super::nonsymmetric::save_nonsymmetric;
use super::pieces::Pieces;
use super::{ResultKind, header};
use crate::io::Destination;
use crate::io::write::Array;
use crate::linalg::parallel;
use crate::{Controller, Filter, Matrix, NonsymmetricSolution, Result, Scalar, Solution};

/// What [`save`] takes: a reference to a [`Controller`], a [`Filter`], a [`Solution`] or a [`NonsymmetricSolution`].
#[derive(Clone, Copy, Debug)]
pub struct Savable<'a, T: Scalar>(pub(super) Contents<'a, T>);

#[derive(Clone, Copy, Debug)]
pub(super) enum Contents<'a, T: Scalar> {
    Symmetric(Symmetric<'a, T>),
    Nonsymmetric(&'a NonsymmetricSolution<T>),
}

/// A result of the symmetric equation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Symmetric<'a, T: Scalar> {
    pub kind: ResultKind,
    pub times: &'a [f64],
    pub solution: &'a Solution<T>,
    pub controller: Option<&'a Controller<T>>,
}

impl<'a, T: Scalar> Savable<'a, T> {
    fn forwards(kind: ResultKind, solution: &'a Solution<T>) -> Self {
        let times = solution.times();
        Self(Contents::Symmetric(Symmetric { kind, times, solution, controller: None }))
    }
}

impl<'a, T: Scalar> From<&'a Controller<T>> for Savable<'a, T> {
    fn from(controller: &'a Controller<T>) -> Self {
        Self(Contents::Symmetric(Symmetric {
            kind: ResultKind::Lqr,
            times: controller.times(),
            solution: &controller.backwards,
            controller: Some(controller),
        }))
    }
}

impl<'a, T: Scalar> From<&'a Filter<T>> for Savable<'a, T> {
    fn from(filter: &'a Filter<T>) -> Self {
        Self::forwards(ResultKind::Kalman, &filter.solution)
    }
}

impl<'a, T: Scalar> From<&'a Solution<T>> for Savable<'a, T> {
    fn from(solution: &'a Solution<T>) -> Self {
        Self::forwards(ResultKind::Solve, solution)
    }
}

impl<'a, T: Scalar> From<&'a NonsymmetricSolution<T>> for Savable<'a, T> {
    fn from(solution: &'a NonsymmetricSolution<T>) -> Self {
        Self(Contents::Nonsymmetric(solution))
    }
}

/// Writes the gains and any feedforward at the output times, the last low-rank factor and the error estimate.
/// Of a [`NonsymmetricSolution`] it writes X at each output time, in factored form.
///
/// Neither the gains nor the factor is held whole. Where rows are spread over ranks, the file holds
/// this rank's rows.
///
/// ```no_run
/// # fn run(controller: &krylov_dre::Controller) -> krylov_dre::Result<()> {
/// use krylov_dre::io::{self, Destination};
///
/// io::save(&Destination::new("result.npz")?.factored(true), controller)?;
/// let gain = io::load("result.npz")?.gain(0.25)?;
/// # Ok(()) }
/// ```
pub fn save<'a, T: Scalar>(
    destination: &Destination,
    result: impl Into<Savable<'a, T>>,
) -> Result<()> {
    match result.into().0 {
        Contents::Symmetric(result) => save_symmetric(destination, result),
        Contents::Nonsymmetric(solution) => save_nonsymmetric(destination, solution),
    }
}

fn save_symmetric<T: Scalar>(
    destination: &Destination,
    Symmetric { kind, times, solution, controller }: Symmetric<'_, T>,
) -> Result<()> {
    let (dense, report) = (solution.dense, solution.report());
    let threads = destination.threads.unwrap_or(solution.threads);
    let last = solution.at(solution.horizon())?;
    let factor = Pieces::single(dense, Cow::Borrowed(last.basis), last.small_factor()?);
    let gains = match kind {
        ResultKind::Lqr => Pieces::of_gains(dense, solution.output_gains().rev()),
        _ => Pieces::of_gains(dense, solution.output_gains()),
    };
    let (n, channels) = (factor.rows(), gains.columns() / times.len());

    let feedforward = controller.map(|it| feedforward(it, channels)).transpose()?.flatten();
    let mode = report.slowest_mode.map(|it| [it.re, it.im]);
    let accuracy = [report.error_estimate, report.tolerance];
    let mut arrays = header(kind, times, accuracy, report.shortfall.is_none(), report.columns);
    arrays.push(("L", streamed(&[n, factor.columns()], 0, factor)));
    arrays.extend(feedforward.as_ref().map(|it| ("feedforward", Array::matrix(it))));
    arrays.extend(report.residual.map(|it| ("residual", Array::scalar(it))));
    arrays.extend(mode.as_ref().map(|it| ("slowest_mode", Array::vector(it))));
    if channels == 0 && kind == ResultKind::Solve {
        // S is zero or an operator, so there is no gain.
    } else if destination.factored {
        let (basis, coefficients) = parallel::with_threads(threads, || gains.factored());
        let k = basis.columns();
        let coefficients =
            Array::streamed(&[times.len(), channels, k], 2, move |rows, columns, mut tile| {
                tile.copy_from(coefficients.block(rows, columns).to_matrix().cast().view());
                Ok(())
            });
        arrays.extend([("K_basis", streamed(&[n, k], 0, basis)), ("K_coefficients", coefficients)]);
    } else {
        let mut shape = [times.len(), channels, channels];
        shape[kind.state_axis()] = n;
        arrays.push(("K", streamed(&shape, kind.state_axis(), gains)));
    }
    parallel::with_threads(threads, || destination.write(&arrays))
}

/// The feedforward with a row for each output time, if there is one.
fn feedforward<T: Scalar>(controller: &Controller<T>, inputs: usize) -> Result<Option<Matrix>> {
    let rows = controller.times().iter().map(|&time| controller.feedforward(time));
    let rows: Option<Vec<Vec<T>>> = rows.collect::<Result<_>>()?;
    Ok(rows.map(|rows| Matrix::from_fn(rows.len(), inputs, |i, j| rows[i][j].wide())))
}

fn streamed<'a, T: Scalar>(shape: &[usize], long: usize, tall: Pieces<'a, T>) -> Array<'a> {
    Array::streamed(shape, long, move |rows, columns, tile| {
        tall.fill(rows, columns, tile);
        Ok(())
    })
}
