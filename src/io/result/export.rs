//! Files for other programs to take: a controller of small order, and the estimates of a filter.

use crate::io::Destination;
use crate::io::write::Array;
use crate::linalg::parallel;
use crate::{ControllerMatrices, Estimates, Matrix, ReducedController, Result, Scalar};

/// Writes the matrices `A`, `B`, `C` and `D` of `controller`, with what its check has found.
///
/// For an infinite horizon they are plain matrices. Otherwise they are tabulated over the times `t`, which are
/// their first axis in an `.npz` file. In a `.mat` file they are the last, as MATLAB's `ss` takes them.
pub fn export<T: Scalar>(
    destination: &Destination,
    controller: &ReducedController<T>,
) -> Result<()> {
    let (matrices, mode) =
        (controller.matrices(), controller.slowest_mode().map(|it| [it.re, it.im]));
    let parts: [(&str, Part<T>); 4] =
        [("A", |it| &it.a), ("B", |it| &it.b), ("C", |it| &it.c), ("D", |it| &it.d)];
    let mut arrays = Vec::from_iter(
        parts.map(|(name, part)| (name, tabulated(matrices, part, destination.is_mat()))),
    );
    arrays.extend([
        ("t", Array::vector(controller.times())),
        ("cost", Array::scalar(controller.cost())),
        ("full_cost", Array::scalar(controller.full_cost())),
        ("loss", Array::scalar(controller.loss())),
    ]);
    arrays.extend(mode.as_ref().map(|it| ("slowest_mode", Array::vector(it))));
    parallel::with_threads(1, || destination.write(&arrays))
}

type Part<T> = fn(&ControllerMatrices<T>) -> &Matrix<T>;

fn tabulated<T: Scalar>(
    table: &[ControllerMatrices<T>],
    part: Part<T>,
    time_last: bool,
) -> Array<'_> {
    let (times, rows, columns) = (table.len(), part(&table[0]).rows(), part(&table[0]).columns());
    let (shape, long) = match (times, time_last) {
        (1, _) => (vec![rows, columns], 0),
        (_, true) => (vec![rows, columns, times], 0),
        (_, false) => (vec![times, rows, columns], 1),
    };
    Array::streamed(&shape, long, move |rows, places, mut tile| {
        for (at, place) in places.enumerate() {
            let (time, j) = if time_last {
                (place % times, place / times)
            } else {
                (place / columns, place % columns)
            };
            let column = &part(&table[time]).column(j)[rows.clone()];
            tile.column_mut(at).iter_mut().zip(column).for_each(|(to, from)| *to = from.wide());
        }
        Ok(())
    })
}

/// Writes the times `t`, and `x`, `variance` and `y` with a row for each of them.
pub fn export_estimates<T: Scalar>(
    destination: &Destination,
    estimates: &Estimates<T>,
) -> Result<()> {
    let Estimates { times, states, variances, outputs } = estimates;
    let mut arrays = vec![("t", Array::vector(times))];
    for (name, values) in [("x", states), ("variance", variances), ("y", outputs)] {
        let array = Array::streamed(&[times.len(), values.rows()], 1, |rows, columns, mut tile| {
            tile.copy_from(values.block(rows, columns).to_matrix().cast().view());
            Ok(())
        });
        arrays.push((name, array));
    }
    parallel::with_threads(destination.threads.unwrap_or_else(parallel::available), || {
        destination.write(&arrays)
    })
}
