//! A generated model.

use crate::{Matrix, Scalar, SparseMatrix, System};

/// The system E ẋ = A x + B u, y = C x.
#[derive(Clone, Debug)]
pub struct Model<T = f64> {
    pub(super) a: SparseMatrix<T>,
    pub(super) mass: Option<SparseMatrix<T>>,
    pub(super) b: Matrix<T>,
    pub(super) c: Matrix<T>,
}

impl<T: Scalar> Model<T> {
    /// The number of states, n.
    pub fn states(&self) -> usize {
        self.a.rows()
    }

    /// A together with E, as a problem takes them.
    pub fn system(&self) -> System<'_, T> {
        let system = System::new(&self.a);
        self.mass.as_ref().map_or(system, |mass| system.mass(mass))
    }

    /// A, n × n.
    pub fn a(&self) -> &SparseMatrix<T> {
        &self.a
    }

    /// E, n × n, unless it is the identity.
    pub fn mass(&self) -> Option<&SparseMatrix<T>> {
        self.mass.as_ref()
    }

    /// B, n × inputs.
    pub fn b(&self) -> &Matrix<T> {
        &self.b
    }

    /// C, outputs × n.
    pub fn c(&self) -> &Matrix<T> {
        &self.c
    }
}
