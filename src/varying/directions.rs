//! The directions that a measured residual gives the basis.

use super::correction::{Corrector, lifted};
use super::measure::{Measured, PROBES, Residual};
use super::residual::Kind;
use crate::Result;
use crate::linalg::tall::scale_columns;
use crate::linalg::{Matrix, Scalar};
use crate::subspace::Basis;

/// So many columns are solved for each that joins the basis. Saves estimates.
const OVERSAMPLING: f64 = 1.5;

/// Where the integral of the residual must be lowered too, a band counts with this power of its pole times the
/// horizon. Saves estimates.
const FAST_BANDS: f64 = 0.5;

impl<T: Scalar> Corrector<'_, '_, T> {
    /// Samples of the error that `residual` stands for, which will do for the `wanted` number of its
    /// [`principal_directions`].
    pub fn samples(
        &self,
        basis: &Basis<'_, T>,
        residual: &Residual<T>,
        (wanted, cut): (usize, f64),
    ) -> Result<Matrix<T>> {
        let (pencil, horizon) = (basis.pencil, self.context.variation.signals.horizon());
        let has = |test: fn(Kind) -> bool| residual.parts.iter().any(|it| test(it.part.kind));
        let (has_bands, has_integral) =
            (has(|it| matches!(it, Kind::Band(_))), has(|it| it == Kind::Integral));
        let merit = |it: &Measured<T>| match it.part.kind {
            Kind::Integral if has_bands => 0.0,
            Kind::Band(pole) if has_integral => {
                it.error * (pole * horizon).max(1.0).powf(FAST_BANDS)
            }
            _ => it.error,
        };
        let top = residual.parts.iter().map(merit).fold(0.0, f64::max);
        let need = |it: &Measured<T>| (merit(it) / (cut * top)).ln().max(0.0);
        let total: f64 = residual.parts.iter().map(need).sum();
        let columns = |it: &Measured<T>| {
            ((OVERSAMPLING * wanted as f64 * need(it) / total) as usize)
                .clamp(PROBES, it.part.coefficients.columns())
        };
        let mut counts = Vec::from_iter(
            residual.parts.iter().map(|it| if need(it) > 0.0 { columns(it) as f64 } else { 0.0 }),
        );
        pencil.rows().agree_in_place(&mut counts)?;
        let chosen = Vec::from_iter(
            residual
                .parts
                .iter()
                .zip(counts.into_iter().map(|it| it as usize))
                .filter(|it| it.1 > 0),
        );
        let more =
            chosen.iter().filter(|it| it.1 > PROBES).map(|(it, count)| (&it.part, PROBES..*count));
        let mut block = pencil.workspace().scratch(chosen.iter().map(|it| it.1).sum());
        let (mut known, fresh) = block.view_mut().split_at_column(PROBES * chosen.len());
        self.solve(basis, &Vec::from_iter(more), fresh)?;
        for (it, _) in &chosen {
            let mut own;
            (own, known) = known.split_at_column(PROBES);
            own.copy_from(residual.probes.column_range(it.probes.clone()));
        }
        let weight = |&(it, count): &(&Measured<T>, usize)| {
            T::of(merit(it) / top / it.size / (count as f64).sqrt())
        };
        let of_more = chosen.iter().flat_map(|it| vec![weight(it); it.1 - PROBES]);
        let weights = chosen.iter().flat_map(|it| [weight(it); PROBES]).chain(of_more);
        scale_columns(&mut block, &Vec::from_iter(weights));
        Ok(block)
    }
}

/// Those of `block` outside `basis`: at most the `wanted` number, down to the share `cut` of the largest.
pub(super) fn principal_directions<T: Scalar>(
    basis: &Basis<'_, T>,
    mut block: Matrix<T>,
    (wanted, cut): (usize, f64),
) -> Result<Matrix<T>> {
    let (pencil, dense) = (basis.pencil, basis.pencil.dense());
    let known = basis.coordinates(block.view())?;
    dense.tall_subtract(block.view_mut(), basis.vectors().view(), &known);
    let lifted = lifted(basis, &block)?;
    let gram = pencil.rows().inner(dense, &[lifted.view()], lifted.view())?.cast();
    pencil.workspace().recycle(lifted);
    let leading = dense.symmetric_eigen(&gram).map(|(values, vectors)| {
        let count =
            values.iter().take(wanted).take_while(|&&it| it > cut * cut * values[0]).count();
        vectors.resized(vectors.rows(), count)
    });
    dense.tall_transform(&mut block, &pencil.rows().agree_on(leading)?);
    Ok(block)
}
