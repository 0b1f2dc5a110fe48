//! The terms of A and E in the coordinates of a growing basis.

use super::context::Context;
use crate::Result;
use crate::linalg::{MatRef, Matrix, Scalar};
use crate::pencil::{Coefficient, Pencil};
use crate::riccati::{Gram, Projection, VaryingModel};
use crate::subspace::Basis;

/// A term is applied to so many columns at a time. Saves memory.
const APPLIED_COLUMNS: usize = 32;

/// Vᵀ M E⁻¹ Aⱼ V for each term Aⱼ, where M and E are those of the basis's pencil, and so for the terms of E.
pub(super) struct TermProjection<'a, T: Scalar> {
    context: &'a Context<'a, T>,
    /// That of the thin matrices.
    pub data: Projection<'a, T>,
    terms: Vec<Matrix<T>>,
}

impl<'a, T: Scalar> TermProjection<'a, T> {
    pub fn new(context: &'a Context<'a, T>, data: Projection<'a, T>) -> Self {
        Self { context, data, terms: vec![Matrix::default(); context.a.len() + context.mass.len()] }
    }

    /// The model on the whole of `basis`, with the Gram matrix of that.
    pub fn model(&mut self, basis: &Basis<'_, T>) -> Result<(VaryingModel<T>, Gram<T>)> {
        let Context { variation, a, mass, .. } = *self.context;
        for (term, projected) in a.iter().chain(mass).zip(&mut self.terms) {
            catch_up(basis, term, projected)?;
        }
        let (reduced, (a, mass)) =
            (self.data.reduced(basis, basis.columns())?, self.terms.split_at(a.len()));
        let [level] =
            basis.pencil.rows().agree([VaryingModel::level_for(variation, &reduced.equation.c)])?;
        let model = VaryingModel {
            dense: reduced.dense,
            variation: variation.clone(),
            a: a.to_vec(),
            mass: mass.to_vec(),
            forcing: reduced.equation.c,
            input: reduced.equation.b,
            initial: reduced.equation.z,
            level,
        };
        Ok((model, reduced.gram))
    }
}

/// Whether M E⁻¹ is the identity.
fn tests_plainly<T: Scalar>(pencil: &dyn Pencil<T>) -> bool {
    let product = pencil.inner_product();
    product.is_mass() || (pencil.properties().given_matrix && !product.is_balanced())
}

/// Borders the `projected` term with the columns of `basis` that it lacks.
fn catch_up<T: Scalar>(
    basis: &Basis<'_, T>,
    term: &Coefficient<'_, T>,
    projected: &mut Matrix<T>,
) -> Result<()> {
    let (pencil, v, known, k) = (basis.pencil, basis.vectors(), projected.rows(), basis.columns());
    let tested = |left: MatRef<'_, T>, right: MatRef<'_, T>| -> Result<Matrix<T>> {
        let mut image = pencil.workspace().scratch(right.columns());
        term.apply_into(right, image.view_mut())?;
        if !tests_plainly(pencil) {
            pencil.solve_mass(image.view_mut())?;
            image = pencil.weigh(image.view())?.unwrap_or(image);
        }
        let block = pencil.rows().inner(pencil.dense(), &[left], image.view())?.cast();
        pencil.workspace().recycle(image);
        Ok(block)
    };
    let groups = |from: usize, to: usize| {
        (from..to).step_by(APPLIED_COLUMNS).map(move |it| it..(it + APPLIED_COLUMNS).min(to))
    };
    let symmetric = term.symmetric && tests_plainly(pencil);
    *projected = projected.resized(k, k);
    for group in groups(known, k) {
        let above = if symmetric { group.end } else { k };
        projected.set_block(
            0,
            group.start,
            tested(v.column_range(0..above), v.column_range(group.clone()))?.view(),
        );
    }
    if symmetric {
        projected.view_mut().mirror_upper(T::one());
        return Ok(());
    }
    for group in groups(0, if known < k { known } else { 0 }) {
        projected.set_block(
            known,
            group.start,
            tested(v.column_range(known..k), v.column_range(group.clone()))?.view(),
        );
    }
    Ok(())
}
