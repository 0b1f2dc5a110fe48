//! A direct solver from another library, plugged in for the solves with s E − A.
//!
//! faer's sparse LU stands for it here. UMFPACK, MUMPS or PARDISO go in the same two places.
//!
//! `cargo run --release --example outside_solver`

use faer::linalg::solvers::Solve;
use faer::sparse::SparseColMat;
use faer::sparse::linalg::solvers::Lu;
use krylov_dre::{
    Complex, Error, ErrorKind, Lqr, MatMut, Matrix, Orientation, Prepared, PreparedSolve, Result,
    ShiftedSolve, Solver, SparseMatrix, models,
};

/// The model, from which each shifted matrix is made.
struct Outside<'a> {
    a: &'a SparseMatrix,
    mass: &'a SparseMatrix,
}

impl ShiftedSolve for Outside<'_> {
    // Shifts are real unless `takes_complex_shifts` is implemented too.
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_>> {
        let mass = self.mass.triplets().map(|(i, j, value)| (i, j, shift.re * value));
        let entries = mass.chain(self.a.triplets().map(|(i, j, value)| (i, j, -value)));
        let shifted = SparseMatrix::from_triplets(self.a.rows(), self.a.rows(), entries)?;
        // A regulator asks for the transpose.
        let shifted = if orientation == Orientation::Plain { shifted } else { shifted.transpose() };
        // First place: factorise. An error of this kind makes the solver move the shift.
        let lu = SparseColMat::<usize, f64>::from(shifted).sp_lu();
        Ok(Box::new(Factor(
            lu.map_err(|error| Error::new(ErrorKind::Singular, error.to_string()))?,
        )))
    }
}

struct Factor(Lu<usize, f64>);

impl PreparedSolve for Factor {
    fn solve(&self, block: MatMut<'_, f64>, _imaginary: Option<MatMut<'_, f64>>) -> Result<()> {
        // Second place: solve in place. The block is stored by columns.
        let (rows, columns, stride) = (block.rows(), block.columns(), block.stride());
        let data = block.into_data();
        self.0.solve_in_place(faer::MatMut::from_column_major_slice_with_stride_mut(
            data, rows, columns, stride,
        ));
        Ok(())
    }
}

fn main() -> Result<()> {
    let model = models::heat(40)?;
    let outside = Outside { a: model.a(), mass: model.mass().expect("the heat model has an E") };
    let gain_with = |system| -> Result<Matrix> {
        Solver::new().lqr(&Lqr::new(system, model.b(), model.c()), 1.0)?.converged()?.gain(0.0)
    };
    let (gain, expected) =
        (gain_with(model.system().shifted_solve(&outside))?, gain_with(model.system())?);

    let gap =
        Matrix::from_fn(gain.rows(), gain.columns(), |i, j| gain[(i, j)] - expected[(i, j)]).norm();
    println!(
        "the gain differs from that with the built-in solves by {:.1e}",
        gap / expected.norm()
    );
    assert!(gap <= 2e-8 * expected.norm());
    Ok(())
}
