//! The two bases, which grow side by side.

use crate::Result;
use crate::galerkin::ProjectionSpace;
use crate::linalg::Scalar;
use crate::monitor::Shortfall;
use crate::subspace::SearchSpace;

/// V and Q in X = V Y Qᵀ.
pub(super) struct Spaces<'s, 'a, T: Scalar>(pub [SearchSpace<'s, 'a, T>; 2]);

impl<'s, 'a, T: Scalar> Spaces<'s, 'a, T> {
    /// The sides whose projection has an error.
    pub fn projected(&self) -> impl Iterator<Item = &SearchSpace<'s, 'a, T>> {
        self.0.iter().filter(|it| !it.basis.is_complete())
    }
}

impl<T: Scalar> ProjectionSpace for Spaces<'_, '_, T> {
    /// Those of the smaller basis that can still grow, or else of the larger.
    fn columns(&self) -> usize {
        let growing = self.projected().filter(|it| !it.stagnated && it.limit().is_none());
        let [left, right] = self.0.each_ref().map(|it| it.basis.columns());
        growing.map(|it| it.basis.columns()).min().unwrap_or(left.max(right))
    }

    fn extend_to(&mut self, columns: usize) -> Result<()> {
        self.0.iter_mut().try_for_each(|it| it.extend_to(columns))
    }

    /// One side alone cannot tell whether the solution overflows, so the problem decides that.
    fn recover(&mut self) -> Result<()> {
        Ok(())
    }

    fn limit(&self) -> Option<Shortfall> {
        self.projected().find_map(SearchSpace::limit)
    }
}
