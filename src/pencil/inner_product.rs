//! The inner product in which a basis is orthonormal.

use super::balance::Balance;
use crate::linalg::{MatRef, Matrix, Scalar, Workspace};

/// The matrix M of the inner product xᵀ M y.
pub(crate) enum InnerProduct<T> {
    /// M = I
    Euclidean,
    /// M = E, which is positive definite on the admissible states. Then M F = A, so projecting F takes no solve.
    Mass,
    /// M is a diagonal that balances states in different units.
    Balanced(Balance<T>),
    /// The pencil applies M itself, as that of a structure does with its energy.
    Applied,
}

impl<T: Scalar> InnerProduct<T> {
    pub fn is_mass(&self) -> bool {
        matches!(self, Self::Mass)
    }

    pub fn is_balanced(&self) -> bool {
        matches!(self, Self::Balanced(_))
    }

    /// M^(`power` / 2) x, if M is a balancing diagonal.
    pub fn rescaled(
        &self,
        workspace: &Workspace<'_, T>,
        x: MatRef<'_, T>,
        power: i32,
    ) -> Option<Matrix<T>> {
        let Self::Balanced(balance) = self else { return None };
        let mut y = workspace.scratch(x.columns());
        y.view_mut().copy_from(x);
        balance.scale(y.view_mut(), power);
        Some(y)
    }
}
