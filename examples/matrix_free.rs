//! A stencil as a closure, checked against the assembled matrix.
//!
//! `cargo run --release --example matrix_free`

use krylov_dre::{FnOperator, Lqr, Matrix, Result, Solver, SparseMatrix};

const SIDE: usize = 40;
const STATES: usize = SIDE * SIDE;

/// Row `i` of diffusion in a wind along x, as (column, value). A `wind` of −1 gives the transpose.
fn stencil(i: usize, wind: f64) -> impl Iterator<Item = (usize, f64)> {
    let (x, y, h) = (i % SIDE, i / SIDE, 1.0 / (SIDE + 1) as f64);
    let (diffusion, drift) = (0.02 / (h * h), 0.5 * wind / h);
    [
        Some((i, -4.0 * diffusion)),
        (x > 0).then(|| (i - 1, diffusion + drift)),
        (x + 1 < SIDE).then(|| (i + 1, diffusion - drift)),
        (y > 0).then(|| (i - SIDE, diffusion)),
        (y + 1 < SIDE).then(|| (i + SIDE, diffusion)),
    ]
    .into_iter()
    .flatten()
}

fn apply(wind: f64, x: &[f64], y: &mut [f64]) {
    for (i, y) in y.iter_mut().enumerate() {
        *y = stencil(i, wind).map(|(j, value)| value * x[j]).sum();
    }
}

fn main() -> Result<()> {
    // The input acts on the upwind quarter, and the output is the mean of the downwind half.
    let b = Matrix::from_fn(STATES, 1, |i, _| if i % SIDE < SIDE / 4 { 10.0 } else { 0.0 });
    let weight = 2.0 / STATES as f64;
    let c = Matrix::from_fn(1, STATES, |_, j| if j % SIDE >= SIDE / 2 { weight } else { 0.0 });

    // Describe the model's own A. A control problem needs its transpose too, unless the operator is
    // declared `symmetric()`.
    let operator =
        FnOperator::new(STATES, |x, y| apply(1.0, x, y)).with_transpose(|x, y| apply(-1.0, x, y));
    let solver = Solver::new().tolerance(1e-8);
    let free = solver.lqr(&Lqr::new(&operator, &b, &c), 1.0)?.converged()?;

    let entries = (0..STATES).flat_map(|i| stencil(i, 1.0).map(move |(j, value)| (i, j, value)));
    let assembled = SparseMatrix::from_triplets(STATES, STATES, entries)?;
    let stored = solver.lqr(&Lqr::new(&assembled, &b, &c), 1.0)?.converged()?;

    let (gain, expected) = (free.gain(0.0)?, stored.gain(0.0)?);
    let gap = Matrix::from_fn(1, STATES, |i, j| gain[(i, j)] - expected[(i, j)]).norm();
    println!("matrix-free: {} columns", free.report().columns);
    println!("assembled:   {} columns", stored.report().columns);
    println!("the gains at t = 0 differ by {:.1e}", gap / expected.norm());
    assert!(gap <= 2e-8 * expected.norm());
    Ok(())
}
