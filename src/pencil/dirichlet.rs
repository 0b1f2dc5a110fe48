//! The pencil of a model whose penalised states are held at zero.
//!
//! With the penalty kept, its rates of 1e14 to 1e30 would round away all others. The held states
//! settle at once, while the free rows of E x keep their values, so the equation on the free states
//! is that of A and E without the held rows and columns. The result is lifted by the whole E.

use num_complex::Complex;

use super::interface::Properties;
use super::penalty::Penalty;
use super::{InnerProduct, Lift, Pencil};
use crate::Result;
use crate::linalg::{MatMut, MatRef, Matrix, Prepared, Scalar, Workspace};

/// Its vectors have all the user's rows, and are zero on the held ones.
pub(super) struct Dirichlet<'a, T: Scalar> {
    whole: &'a dyn Pencil<T>,
    /// The pencil of [`Penalty::free_matrices`].
    free: &'a dyn Pencil<T>,
    held: Vec<usize>,
    lift: Lift,
    properties: Properties,
}

impl<'a, T: Scalar> Dirichlet<'a, T> {
    pub fn new(
        whole: &'a dyn Pencil<T>,
        free: &'a dyn Pencil<T>,
        penalty: &Penalty<T>,
        lift: Lift,
    ) -> Self {
        let held: Vec<usize> = (0..penalty.held.len()).filter(|&i| penalty.held[i]).collect();
        let properties = Properties {
            states: free.properties().states - held.len(),
            neglected: penalty.neglected,
            ..*free.properties()
        };
        Self { whole, free, held, lift, properties }
    }

    fn hold(&self, mut block: MatMut<'_, T>) {
        for j in 0..block.columns() {
            self.held.iter().for_each(|&i| block.column_mut(j)[i] = T::zero());
        }
    }
}

impl<T: Scalar> Pencil<T> for Dirichlet<'_, T> {
    fn workspace(&self) -> &Workspace<'_, T> {
        self.free.workspace()
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn inner_product(&self) -> &InnerProduct<T> {
        self.free.inner_product()
    }

    fn apply_a(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.free.apply_a(x, y)
    }

    fn apply_mass(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.free.apply_mass(x, y)
    }

    fn solve_mass(&self, mut x: MatMut<'_, T>) -> Result<()> {
        self.hold(x.view_mut());
        self.free.solve_mass(x)
    }

    fn apply_explicit(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.free.apply_explicit(x, y)
    }

    fn prepare(&self, shifts: &[Complex<f64>]) -> Vec<Result<Prepared<'_, T>>> {
        self.free.prepare(shifts)
    }

    fn restrict(&self, mut states: Matrix<T>) -> Result<Matrix<T>> {
        // A regulator's states have E in them already.
        if self.lift == Lift::Identity {
            self.whole.apply_mass(states.clone().view(), states.view_mut())?;
        }
        self.solve_mass(states.view_mut())?;
        Ok(states)
    }

    fn lift(&self, vectors: Matrix<T>) -> Result<Matrix<T>> {
        self.whole.lift(vectors)
    }

    fn lift_gram(&self, x: MatRef<'_, T>, _: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.whole.lift_gram_anew(x, y)
    }

    fn constrain(&self, mut block: MatMut<'_, T>) -> Result<()> {
        self.hold(block.view_mut());
        self.free.constrain(block)
    }

    fn spanning_block(&self) -> Matrix<T> {
        self.free.spanning_block()
    }

    fn input_lengths(&self, input: &Matrix<T>, weight: f64) -> Result<Vec<f64>> {
        self.free.input_lengths(input, weight)
    }

    fn instant_response(
        &self,
        sources: &Matrix<T>,
        seen_by: &Matrix<T>,
    ) -> Result<Option<Matrix<T>>> {
        self.free.instant_response(sources, seen_by)
    }

    fn bounds_growth_by(&self, rate: f64) -> Result<bool> {
        self.free.bounds_growth_by(rate)
    }

    fn sharpen_solves(&self, sensitivity: f64) {
        self.free.sharpen_solves(sensitivity);
    }

    fn relax_solves(&self, error: f64) {
        self.free.relax_solves(error);
    }

    fn release_mass_solve(&self) {
        [self.whole, self.free].iter().for_each(|pencil| pencil.release_mass_solve());
    }

    fn unreduced(&self) -> Option<&dyn Pencil<T>> {
        Some(self.whole)
    }
}
