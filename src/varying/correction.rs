//! Solves with the parts of a residual.

use std::ops::Range;

use super::context::Context;
use super::residual::{Kind, Part};
use crate::Result;
use crate::linalg::tall::add_to;
use crate::linalg::{MatMut, Matrix, Scalar};
use crate::pencil::Resolvents;
use crate::subspace::{Basis, real_poles};

/// A correction needs only a digit or two, as if its basis had this error. Saves time.
pub(super) const ROUGH_SOLVES: f64 = 1e-12;

/// The frozen models, with their solves.
pub(super) struct Corrector<'s, 'a, T: Scalar> {
    pub context: &'a Context<'a, T>,
    /// Those of the first point, and of the others.
    pub first: &'s Resolvents<'a, T>,
    pub others: &'s [Resolvents<'a, T>],
    /// [Γ, Z]
    pub thin: Matrix<T>,
}

impl<'a, T: Scalar> Corrector<'_, 'a, T> {
    fn resolvents(&self, point: usize) -> &Resolvents<'a, T> {
        point.checked_sub(1).map_or(self.first, |it| &self.others[it])
    }

    /// The parts that a residual has, without any samples. It has bands if it is to be corrected `with_solves`.
    pub fn parts(&self, with_solves: bool, with_integral: bool) -> Vec<Part<T>> {
        let (variation, mut parts) = (self.context.variation, Vec::new());
        for point in 0..=self.others.len() {
            let poles = real_poles(self.resolvents(point).pencil, variation.signals.horizon());
            let bands = poles.into_iter().filter(|_| with_solves).map(Kind::Band);
            let others = [
                with_integral.then_some(Kind::Integral),
                variation.lifts_with_time().then_some(Kind::Impulse),
                (!variation.layout.mass.is_empty()).then_some(Kind::Source),
            ];
            let kinds = bands.chain(others.into_iter().flatten());
            parts.extend(kinds.map(|kind| Part { point, kind, coefficients: Matrix::default() }));
        }
        parts
    }

    /// Fills `block` with the solves for some columns of each of the `parts`, side by side.
    pub fn solve(
        &self,
        basis: &Basis<'_, T>,
        parts: &[(&Part<T>, Range<usize>)],
        mut block: MatMut<'_, T>,
    ) -> Result<()> {
        if parts.is_empty() {
            return Ok(());
        }
        self.forces(basis, parts, block.view_mut())?;
        let pole =
            |part: &Part<T>| if let Kind::Band(pole) = part.kind { Some(pole) } else { None };
        let mut rest = block;
        let alike =
            parts.chunk_by(|a, b| a.0.point == b.0.point && pole(a.0).and(pole(b.0)).is_some());
        // Two solves run side by side.
        for pair in alike.flat_map(|it| it.chunks(2)) {
            let (resolvents, own) =
                (self.resolvents(pair[0].0.point), pair.iter().map(|it| it.1.len()).sum());
            let columns;
            (columns, rest) = rest.split_at_column(own);
            match pair.iter().map(|it| Some((pole(it.0)?, it.1.len()))).collect::<Option<Vec<_>>>()
            {
                Some(poles) => {
                    resolvents.pencil.relax_solves(ROUGH_SOLVES);
                    resolvents.solve(&poles, columns)?;
                }
                None => resolvents.pencil.solve_mass(columns)?,
            }
        }
        Ok(())
    }

    /// Fills `sum` with those columns at full size.
    fn forces(
        &self,
        basis: &Basis<'_, T>,
        parts: &[(&Part<T>, Range<usize>)],
        mut sum: MatMut<'_, T>,
    ) -> Result<()> {
        let (pencil, dense, k) = (basis.pencil, basis.pencil.dense(), basis.columns());
        let all = Matrix::beside(&Vec::from_iter(
            parts.iter().map(|it| it.0.coefficients.column_range(it.1.clone())),
        ));
        let Context { a, mass, .. } = self.context;
        let (count, width) = (a.len() + mass.len().max(1), all.columns());
        dense.tall_product(
            sum.view_mut(),
            self.thin.view(),
            all.block(count * k..all.rows(), 0..width),
        );
        let [mut states, mut image] = [0; 2].map(|_| pencil.workspace().scratch(width));
        for index in 0..count {
            dense.tall_product(
                states.view_mut(),
                basis.vectors().view(),
                all.block(index * k..(index + 1) * k, 0..width),
            );
            match a.iter().chain(*mass).nth(index) {
                Some(term) => term.apply_into(states.view(), image.view_mut())?,
                None => pencil.apply_mass(states.view(), image.view_mut())?,
            }
            add_to(sum.view_mut(), &image);
        }
        [states, image].into_iter().for_each(|it| pencil.workspace().recycle(it));
        Ok(())
    }
}

/// `block` in the user's states, in spare memory.
pub(super) fn lifted<T: Scalar>(basis: &Basis<'_, T>, block: &Matrix<T>) -> Result<Matrix<T>> {
    let mut copy = basis.pencil.workspace().scratch(block.columns());
    copy.view_mut().copy_from(block.view());
    basis.pencil.lift(copy)
}
