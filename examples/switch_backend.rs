//! One function on both backends and both scalars, with each library's own matrices.
//!
//! `cargo run --release --example switch_backend --features nalgebra`

use krylov_dre::backends::{Faer, Nalgebra};
use krylov_dre::{DenseKernels, LinearOperator, Lqr, Matrix, Result, Solver};
use nalgebra::DMatrix;

const N: usize = 200;

/// K(0) for a rod that is heated and watched all along. The type `B` picks backend and scalar.
fn first_gain<B: DenseKernels>(a: &impl LinearOperator<B::Scalar>) -> Result<Matrix<B::Scalar>> {
    let b = Matrix::from_fn(N, 1, |i, _| i as f64 / N as f64).cast();
    let c = Matrix::from_fn(1, N, |_, _| 1.0 / N as f64).cast();
    let controller = Solver::<B>::default().lqr(&Lqr::new(a, b, c), 1.0)?.converged()?;
    let report = controller.report();
    println!("{:8} to {:.0e}: {} columns", report.backend, report.tolerance, report.columns);
    controller.gain(0.0)
}

fn entry(i: usize, j: usize) -> f64 {
    match i.abs_diff(j) {
        0 => -200.0,
        1 => 100.0,
        _ => 0.0,
    }
}

fn main() -> Result<()> {
    // Each library's matrices go in as they are, and results convert back.
    let on_faer: faer::Mat<f64> = first_gain::<Faer>(&faer::Mat::from_fn(N, N, entry))?.into();
    let a = DMatrix::from_fn(N, N, entry);
    let on_nalgebra: DMatrix<f64> = first_gain::<Nalgebra>(&a)?.into();
    // The matrix need not belong to the backend.
    let single: DMatrix<f32> = first_gain::<Faer<f32>>(&a.cast::<f32>())?.into();

    let expected = DMatrix::from_fn(1, N, |i, j| on_faer[(i, j)]);
    let gaps = [on_nalgebra, single.cast()].map(|gain| (gain - &expected).norm() / expected.norm());
    println!("nalgebra differs by {:.1e}, and f32 by {:.1e}", gaps[0], gaps[1]);
    assert!(gaps[0] <= 2e-8 && gaps[1] <= 1e-3);
    Ok(())
}
