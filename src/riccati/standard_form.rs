//! A small equation in the states of its result, with E divided out in double-double arithmetic.
//!
//! A basis rounds the model, and so does a solve with E. This form does neither, so only the errors of the
//! data themselves are left, and those of 32 digits.

use super::{Equation, Reference};
use crate::Result;
use crate::flow::SmallEquation;
use crate::linalg::dense::overflow;
use crate::linalg::{Dense, Extended, Matrix, Orientation, Scalar};
use crate::pencil::{Explicit, FormedPencil, Lift, Measured, Pencil, Shares, System};

/// The data of an equation whose S is B Bᵀ.
#[derive(Debug)]
pub(crate) struct StandardForm {
    pencil: FormedPencil,
    /// N, C, B, Z and the source of a reference.
    thin: [Measured; 5],
}

impl StandardForm {
    /// Whether `equation` has this form on `pencil`.
    pub fn exists<T: Scalar>(pencil: &dyn Pencil<T>, equation: &Equation<'_, T>) -> bool {
        equation.quadratic.is_none() && FormedPencil::exists(pencil)
    }

    pub fn new<T: Scalar>(pencil: &dyn Pencil<T>, equation: &Equation<'_, T>) -> Result<Self> {
        let Equation { cross, source, input, initial, reference, .. } = equation;
        let (cross, none) =
            (cross.resized(pencil.size(), input.columns()), Matrix::zeros(pencil.size(), 0));
        let tracked = reference.as_ref().map_or(&none, |it| &it.source);
        // Weights have been multiplied into these, which rounds them.
        let thin =
            [&cross, source, input, initial, tracked].map(|it| Measured::new(it, T::EPSILON));
        Ok(Self { pencil: FormedPencil::new(pencil)?, thin })
    }

    /// F and the thin matrices, for data that are off by these `shares` of their errors.
    fn terms(&self, shares: Shares<'_>) -> Result<[Matrix<Extended>; 6]> {
        let Explicit { f, forces, states, inputs } = self.pencil.explicit(shares)?;
        let maps = [&forces, &forces, &inputs, &states, &forces];
        let [cross, source, input, initial, tracked] = std::array::from_fn(|i| {
            maps[i]
                .iter()
                .fold(self.thin[i].disturbed(shares), |it, map| Dense::extended().mul(map, &it))
        });
        Ok([f, cross, source, input, initial, tracked])
    }

    /// The equation for such data.
    pub fn disturbed(&self, shares: Shares<'_>) -> Result<SmallEquation<Extended>> {
        let [mut a, cross, c, b, z, _] = self.terms(shares)?;
        Dense::extended().add_mul(&mut a, -1.0, &cross, b.t());
        Ok(SmallEquation { a, c, b, z })
    }

    /// Runs `work` on the `given` equation in this form, rounded to the working precision.
    pub fn with_equation<T: Scalar, R>(
        &self,
        given: &Equation<'_, T>,
        work: impl FnOnce(&Equation<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let rounded = self.terms(&mut || 0.0)?.map(|it| it.cast::<T>());
        if !rounded.iter().all(Matrix::is_finite) {
            return Err(overflow::<T>());
        }
        let [f, cross, source, input, initial, tracked] = rounded;
        work(&Equation {
            system: System::new(&f),
            cross,
            source,
            input,
            initial,
            reference: given.reference.clone().map(|it| Reference { source: tracked, ..it }),
            orientation: Orientation::Plain,
            lift: Lift::Identity,
            ..given.clone()
        })
    }
}
