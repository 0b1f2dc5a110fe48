//! The block Krylov space span{G, F G, F² G, …}.

use super::orthogonalise::deflation_threshold;
use super::{Expansion, SpaceProperties, SubspaceGenerator};
use crate::Result;
use crate::linalg::matrix::{dot, norm};
use crate::linalg::{Matrix, Scalar};

/// Block Arnoldi, which for a self-adjoint operator is block Lanczos with full reorthogonalisation.
///
/// It needs only products with A, and solves with E. The columns that it takes grow with the square
/// root of the stiffness at best, so on stiff problems the solver takes time steps.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Polynomial;

impl Polynomial {
    /// The generator.
    pub fn new() -> Self {
        Self
    }
}

impl<T: Scalar> SubspaceGenerator<T> for Polynomial {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_, T>) -> Result<Matrix<T>> {
        let (basis, pencil) = (expansion.basis, expansion.basis.pencil);
        expansion.multiplied.set(true);
        let latest = basis.last_blocks(1);
        let mut block = pencil.workspace().scratch(latest.len());
        block.view_mut().copy_from(basis.latest_image());
        pencil.unweigh(block.view_mut())?;
        // H already holds the coefficients of the first Gram–Schmidt pass. For a self-adjoint F all
        // but the last two blocks' vanish: the three-term recurrence.
        let known = if pencil.properties().self_adjoint {
            basis.last_blocks(2)
        } else {
            0..basis.columns()
        };
        let coefficients = basis.projected().block(known.clone(), latest).to_matrix();
        pencil.dense().tall_subtract(
            block.view_mut(),
            basis.vectors().column_range(known),
            &coefficients,
        );

        // What is left of a column may be rounding alone, which later steps could not tell.
        let weighted = pencil.weigh(block.view())?;
        let square = |j: usize| dot(block.column(j), weighted.as_ref().unwrap_or(&block).column(j));
        let mut squares: Vec<f64> = (0..block.columns()).map(square).collect();
        pencil.rows().sum(&mut squares)?;
        weighted.into_iter().for_each(|used| pencil.workspace().recycle(used));
        let is_new = |&j: &usize| {
            // Where squares underflow, orthogonalisation decides after scaling.
            let least = (deflation_threshold::<T>() * norm(coefficients.column(j))).powi(2);
            squares[j] > least || least < f64::MIN_POSITIVE
        };
        block.keep_columns(&(0..squares.len()).filter(is_new).collect::<Vec<_>>());
        Ok(block)
    }

    fn space_properties(&self) -> SpaceProperties {
        SpaceProperties::default().polynomial()
    }
}
