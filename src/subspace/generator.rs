//! The trait that chooses new directions, and what a space promises.

use super::Expansion;
use crate::Result;
use crate::linalg::{Matrix, Scalar};

/// Proposes the next directions of the projection space.
///
/// The solver starts the basis from the problem's data, orthogonalises and deflates what a generator
/// proposes, projects, estimates the error and steps in time. A poor generator costs columns, never
/// accuracy: if a block adds nothing, the solver extends the basis along the residual instead.
pub trait SubspaceGenerator<T: Scalar = f64> {
    /// The next block, with one row for each state and any number of columns.
    ///
    /// Where rows are spread over ranks, every rank must make the same calls on `expansion`.
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_, T>) -> Result<Matrix<T>>;

    /// What this generator's space promises. The default promises nothing, which is always safe. A
    /// generator that wraps another should pass on that one's answer.
    fn space_properties(&self) -> SpaceProperties {
        SpaceProperties::default()
    }
}

/// What a space promises. The solver treats all spaces with the same properties alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SpaceProperties {
    pub(crate) polynomial: bool,
    pub(crate) covers_time_scales: bool,
    /// Whether the basis spans all states from the start.
    pub(crate) complete: bool,
}

impl SpaceProperties {
    /// The blocks come from products with F alone. Such a basis gains little beyond a few hundred
    /// columns, so the solver then takes time steps.
    ///
    /// The solver assumes this by itself of a generator that has called [`Expansion::apply`] and
    /// never [`Expansion::resolve`].
    #[must_use]
    pub fn polynomial(self) -> Self {
        Self { polynomial: true, ..self }
    }

    /// The poles keep visiting every rate from one over the [horizon](Expansion::horizon) to the
    /// fastest of F, as those of [`Rational::new`](crate::Rational::new) do. No slow error can then
    /// hide behind a fast residual, so on a self-adjoint F the solver uses a sharper estimate.
    ///
    /// A false promise can make the estimate too small.
    #[must_use]
    pub fn covering_time_scales(self) -> Self {
        Self { covers_time_scales: true, ..self }
    }
}
