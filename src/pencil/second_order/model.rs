//! A second-order model, as the user describes it.

use crate::linalg::validate::non_finite_entry;
use crate::linalg::{LinearOperator, Matrix, Scalar, SparseMatrix};
use crate::pencil::System;
use crate::{Error, Result};

/// The structure M q̈ + D q̇ + K q = B u, y = C q + Cv q̇, as a [`System`] with the state x = [q; q̇].
///
/// M, D and K are stored n × n matrices. M may be singular, K may have rigid-body modes, and D may hold
/// gyroscopic terms. A gain has 2n columns, and Z and x₀ have 2n rows.
///
/// ```
/// # #[cfg(any(feature = "faer", feature = "nalgebra"))] {
/// use krylov_dre::{Lqr, Matrix, SecondOrder, Solver};
///
/// let (m, k) = (Matrix::identity(2), Matrix::from_rows(&[[2.0, -1.0], [-1.0, 1.0]]));
/// let masses = SecondOrder::new(&m, None, &k)?;
/// let b = masses.input(&Matrix::from_rows(&[[1.0], [0.0]]))?;
/// let c = masses.output(Some(&Matrix::from_rows(&[[0.0, 1.0]])), None)?;
/// let controller = Solver::new().lqr(&Lqr::new(masses.system(), b, c), 10.0)?.converged()?;
/// assert_eq!(controller.gain(0.0)?.columns(), 4);
/// # }
/// # Ok::<(), krylov_dre::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SecondOrder<T = f64> {
    a: SparseMatrix<T>,
    mass: SparseMatrix<T>,
}

impl<T: Scalar> SecondOrder<T> {
    /// The structure with this mass M, damping D and stiffness K.
    pub fn new(
        mass: &dyn LinearOperator<T>,
        damping: Option<&dyn LinearOperator<T>>,
        stiffness: &dyn LinearOperator<T>,
    ) -> Result<Self> {
        let n = mass.size();
        let (m, k) = (stored("M", mass, n)?, stored("K", stiffness, n)?);
        let d = damping.map(|d| stored("the damping", d, n)).transpose()?;
        let ones = |offset: usize| (0..n).map(move |i| (i, i + offset, T::one()));
        let of_k = k.triplets().map(|(i, j, value)| (n + i, j, -value));
        let of_d =
            d.iter().flat_map(SparseMatrix::triplets).map(|(i, j, value)| (n + i, n + j, -value));
        let of_m = m.triplets().map(|(i, j, value)| (n + i, n + j, value));
        Ok(Self {
            a: SparseMatrix::from_triplets(2 * n, 2 * n, ones(n).chain(of_k).chain(of_d))?,
            mass: SparseMatrix::from_triplets(2 * n, 2 * n, ones(0).chain(of_m))?,
        })
    }

    /// A together with E, as a problem takes them.
    pub fn system(&self) -> System<'_, T> {
        System::new(&self.a).mass(&self.mass)
    }

    /// A = [[0, I], [−K, −D]]
    pub fn a(&self) -> &SparseMatrix<T> {
        &self.a
    }

    /// E = diag(I, M)
    pub fn mass(&self) -> &SparseMatrix<T> {
        &self.mass
    }

    /// [0; B], for the forces B (n × inputs). It serves as a filter's G too.
    pub fn input(&self, forces: &Matrix<T>) -> Result<Matrix<T>> {
        let (n, shape) = (self.a.rows() / 2, (forces.rows(), forces.columns()));
        if shape.0 != n {
            return Err(misfit("the input matrix", shape, n, "a row"));
        }
        let mut input = Matrix::zeros(2 * n, shape.1);
        input.set_block(n, 0, forces.view());
        Ok(input)
    }

    /// [C, Cv], for y = C q + Cv q̇. Each is outputs × n, and one that is absent is zero.
    pub fn output(
        &self,
        position: Option<&Matrix<T>>,
        velocity: Option<&Matrix<T>>,
    ) -> Result<Matrix<T>> {
        let (n, outputs) = (self.a.rows() / 2, position.or(velocity).map_or(0, Matrix::rows));
        let mut output = Matrix::zeros(outputs, 2 * n);
        for (name, part, first) in [("C", position, 0), ("Cv", velocity, n)] {
            let Some(part) = part else { continue };
            if part.columns() != n {
                return Err(misfit(name, (part.rows(), part.columns()), n, "a column"));
            }
            if part.rows() != outputs {
                return Err(Error::invalid(format!(
                    "C has {outputs} rows but Cv has {}; both need a row for each output",
                    part.rows()
                )));
            }
            output.set_block(0, first, part.view());
        }
        Ok(output)
    }
}

fn misfit(name: &str, (rows, columns): (usize, usize), n: usize, need: &str) -> Error {
    Error::invalid(format!(
        "{name} is {rows} × {columns} but M has {n} rows; it needs {need} for each degree of freedom"
    ))
}

/// The entries of a matrix that must be `n` × `n`.
fn stored<T: Scalar>(
    name: &str,
    matrix: &dyn LinearOperator<T>,
    n: usize,
) -> Result<SparseMatrix<T>> {
    let entries = matrix.entries().ok_or_else(|| {
        Error::invalid(format!(
            "{name} must be a stored matrix; write a matrix-free structure in first order"
        ))
    })?;
    if (entries.rows(), entries.columns()) != (n, n) {
        return Err(misfit(name, (entries.rows(), entries.columns()), n, "a row and a column"));
    }
    match entries.first_non_finite() {
        Some((i, j)) => Err(non_finite_entry(name, i, j, entries.get(i, j).wide())),
        None => Ok(entries),
    }
}
