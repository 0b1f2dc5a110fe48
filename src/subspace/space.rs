//! The built-in spaces.

use super::{Expansion, Polynomial, Rational, SpaceProperties, SubspaceGenerator};
use crate::Result;
use crate::linalg::{Matrix, Scalar};

/// The space that the equation is projected on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Space {
    /// Chosen from the problem. Small and high-rank problems are solved at full size.
    #[default]
    Auto,
    /// Rational Krylov with automatic poles: see [`Rational`](crate::Rational).
    Rational,
    /// Block Arnoldi: see [`Polynomial`](crate::Polynomial).
    Polynomial,
    /// No projection. The cost grows with n³.
    Full,
}

impl Space {
    /// A new generator of this space. For `Auto` it is the rational one, which suits any model.
    pub(crate) fn generator<T: Scalar>(self) -> Box<dyn SubspaceGenerator<T>> {
        match self {
            Self::Auto | Self::Rational => Box::new(Rational::new()),
            Self::Polynomial => Box::new(Polynomial),
            Self::Full => Box::new(Complete),
        }
    }
}

/// The whole space, whose basis starts from the unit vectors and has nothing to add.
struct Complete;

impl<T: Scalar> SubspaceGenerator<T> for Complete {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_, T>) -> Result<Matrix<T>> {
        Ok(Matrix::zeros(expansion.basis().rows(), 0))
    }

    fn space_properties(&self) -> SpaceProperties {
        SpaceProperties { complete: true, ..SpaceProperties::default() }
    }
}
