//! The large matrices of a problem, as the user describes them.

use std::fmt;

use super::coefficient::not_square;
use crate::Result;
use crate::linalg::{Communicator, LinearOperator, Scalar, ShiftedSolve};

/// The dynamics E ẋ = A x: the two n × n operators, and how to solve with them.
///
/// A reference to an operator converts into the system without a mass matrix, so `&a` serves
/// wherever a system is taken.
///
/// Shifted solves come from the first of these that exists: the one given to
/// [`shifted_solve`](Self::shifted_solve); iterations with the
/// [`preconditioner`](Self::preconditioner); the backend's factorisations, if A and E are stored;
/// plain iterations.
#[derive(Clone, Copy)]
pub struct System<'a, T: Scalar = f64> {
    pub(crate) a: &'a dyn LinearOperator<T>,
    /// What errors call that operator.
    pub(crate) name: &'static str,
    pub(crate) mass: Option<&'a dyn LinearOperator<T>>,
    pub(crate) projected_inverse: Option<&'a dyn LinearOperator<T>>,
    pub(crate) shifted: Option<&'a dyn ShiftedSolve<T>>,
    pub(crate) preconditioner: Option<&'a dyn ShiftedSolve<T>>,
    pub(crate) communicator: Option<&'a dyn Communicator>,
}

impl<'a, T: Scalar> System<'a, T> {
    /// The system ẋ = A x.
    pub fn new(a: &'a dyn LinearOperator<T>) -> Self {
        Self {
            a,
            name: "A",
            mass: None,
            projected_inverse: None,
            shifted: None,
            preconditioner: None,
            communicator: None,
        }
    }

    /// Sets the mass matrix E. If it is singular, the solver finds the constraints from the stored A and
    /// E, and solves the problem on the states that meet them.
    #[must_use]
    pub fn mass(mut self, mass: &'a dyn LinearOperator<T>) -> Self {
        self.mass = Some(mass);
        self
    }

    /// Gives the constraints of a singular E, for matrix-free operators or rows spread over ranks.
    ///
    /// The operator E⁻ maps b to the ẋ with which E ẋ = b starts from rest while the constraints hold. So
    /// E⁻ E projects on the finite eigenspace of (A, E). It may leave out states that E does not see, such
    /// as pressures, if neither the inputs nor the outputs touch them. An [`Lqr`](crate::Lqr) needs its
    /// transpose.
    #[must_use]
    pub fn projected_inverse(mut self, inverse: &'a dyn LinearOperator<T>) -> Self {
        self.projected_inverse = Some(inverse);
        self
    }

    /// Uses the caller's own solves with s E − A.
    #[must_use]
    pub fn shifted_solve(mut self, solve: &'a dyn ShiftedSolve<T>) -> Self {
        self.shifted = Some(solve);
        self
    }

    /// Solves with s E − A by conjugate gradients or GMRES, with this approximate solve as the
    /// preconditioner. For a symmetric system it must be symmetric too.
    #[must_use]
    pub fn preconditioner(mut self, approximate: &'a dyn ShiftedSolve<T>) -> Self {
        self.preconditioner = Some(approximate);
        self
    }

    /// Spreads the rows over the ranks of `communicator`. The operators, and every matrix with a
    /// side of length n, then hold this rank's states only. All ranks must solve together, with the
    /// same settings.
    #[must_use]
    pub fn distributed(mut self, communicator: &'a dyn Communicator) -> Self {
        self.communicator = Some(communicator);
        self
    }

    /// The number of states; where rows are spread over ranks, those of this rank.
    pub fn size(&self) -> usize {
        self.a.size()
    }

    /// Which of the optional operators and solves are given, as one number for ranks to compare.
    pub(crate) fn parts(&self) -> f64 {
        let given = [
            self.mass.is_some(),
            self.projected_inverse.is_some(),
            self.shifted.is_some(),
            self.preconditioner.is_some(),
        ];
        given.into_iter().fold(0.0, |code, given| 2.0 * code + f64::from(given))
    }

    /// Refuses a stored A that is not square, before other matrices are blamed for not fitting it.
    pub(crate) fn check_square(&self) -> Result<()> {
        match self.a.entries().map(|a| (a.rows(), a.columns())) {
            Some((rows, columns)) if rows != columns => Err(not_square(self.name, rows, columns)),
            _ => Ok(()),
        }
    }
}

impl<'a, T: Scalar, O: LinearOperator<T>> From<&'a O> for System<'a, T> {
    fn from(a: &'a O) -> Self {
        Self::new(a)
    }
}

impl<'a, T: Scalar> From<&'a (dyn LinearOperator<T> + '_)> for System<'a, T> {
    fn from(a: &'a (dyn LinearOperator<T> + '_)) -> Self {
        Self::new(a)
    }
}

impl<T: Scalar> fmt::Debug for System<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("System")
            .field("a", &self.a)
            .field("mass", &self.mass)
            .field("projected_inverse", &self.projected_inverse)
            .field("shifted_solve", &self.shifted.is_some())
            .field("preconditioner", &self.preconditioner.is_some())
            .field("distributed", &self.communicator.is_some())
            .finish()
    }
}
