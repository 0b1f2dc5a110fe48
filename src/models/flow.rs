//! A linearised flow in a closed box, on a staggered grid.

use super::grid::{Grid, Patch};
use super::model::Model;
use crate::{Error, Matrix, Result, Scalar, SparseMatrix};

/// Oseen's equations v̇ = 0.02 Δv − (w · ∇) v − ∇p + forces and ∇ · v = 0, in the wind w = (0.5, 0.2).
///
/// The box has `side` × `side` cells, and the fluid sticks to its walls. The states are the velocities
/// across the inner faces of the cells, first in x and then in y, and last the pressures in the cells:
/// 3 side² − 2 side in all. Each of two inputs pushes on a rectangle with the force 40 u, and each of two
/// outputs is a mean velocity over another. E is singular, the index is 2, and the pressure is fixed
/// only up to a constant.
pub fn flow<T: Scalar>(side: usize) -> Result<Model<T>> {
    const VISCOSITY: f64 = 0.02;
    const WIND: [f64; 2] = [0.5, 0.2];
    const FORCE: f64 = 40.0;
    const FANS: [Patch; 2] = [[0.10..0.35, 0.15..0.35], [0.20..0.40, 0.55..0.80]];
    const SENSORS: [Patch; 2] = [[0.50..0.75, 0.20..0.45], [0.55..0.80, 0.55..0.75]];

    if side < 2 {
        return Err(Error::invalid("a flow needs a side of at least 2 cells"));
    }
    Grid::new(side.saturating_mul(2))?;
    let (h, faces) = (1.0 / side as f64, side * (side - 1));
    let n = 2 * faces + side * side;
    // The face across `axis` between the cell `at` and the next one, if it is an inner one.
    let face = |axis: usize, at: [usize; 2]| {
        (at[axis] < side - 1 && at[1 - axis] < side)
            .then(|| axis * faces + at[axis] + (side - 1) * at[1 - axis])
    };
    let moved = |mut at: [usize; 2], axis: usize, step: isize| {
        at[axis] = at[axis].wrapping_add_signed(step);
        at
    };
    let (mut a, mut b, mut c) = (Vec::new(), Matrix::zeros(n, 2), Matrix::zeros(2, n));
    for (axis, at) in (0..2 * side * side).map(|k| (k / (side * side), [k % side, k / side % side]))
    {
        let Some(row) = face(axis, at) else { continue };
        for (along, step) in [(0, -1), (0, 1), (1, -1), (1, 1)] {
            let (diffusion, transport) =
                (VISCOSITY / (h * h), -WIND[along] * step as f64 / (2.0 * h));
            match face(axis, moved(at, along, step)) {
                Some(next) => {
                    a.extend([(row, next, diffusion + transport), (row, row, -diffusion)])
                }
                // A wall beside the face is half a cell away.
                None => a.push((row, row, -diffusion * if along == axis { 1.0 } else { 2.0 })),
            }
        }
        for ([x, y], sign) in [(at, 1.0), (moved(at, axis, 1), -1.0)] {
            let cell = 2 * faces + x + side * y;
            a.extend([(row, cell, sign / h), (cell, row, -sign / h)]);
        }
        // The share of a patch that lies in the cell around this face.
        let share = |patch: &Patch| -> f64 {
            let overlap = |k: usize| {
                let low = h * (at[k] as f64 + if k == axis { 0.5 } else { 0.0 });
                (patch[k].end.min(low + h) - patch[k].start.max(low)).max(0.0)
            };
            overlap(0) * overlap(1)
        };
        let area: f64 = SENSORS[axis].iter().map(|it| it.end - it.start).product();
        b[(row, axis)] = T::of(FORCE * share(&FANS[axis]) / (h * h));
        c[(axis, row)] = T::of(share(&SENSORS[axis]) / area);
    }
    let a =
        SparseMatrix::from_triplets(n, n, a.into_iter().map(|(i, j, value)| (i, j, T::of(value))))?;
    let mass = SparseMatrix::from_triplets(n, n, (0..2 * faces).map(|i| (i, i, T::one())))?;
    Ok(Model { a, mass: Some(mass), b, c })
}
