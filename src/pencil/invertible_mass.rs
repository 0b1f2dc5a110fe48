//! The pencil of E ẋ = A x, where E is invertible or absent.

use num_complex::Complex;

use super::balance::Balance;
use super::heavy_rows::HeavyRows;
use super::interface::Properties;
use super::mass_solve::MassSolve;
use super::refinement::exact_product;
use super::shifted_solves::ShiftedSolves;
use super::{Coefficient, InnerProduct, Lift, Pencil, PencilOptions, rates, uncoupled};
use crate::Result;
use crate::linalg::{MatMut, MatRef, Matrix, Prepared, Scalar, Workspace};

/// A and E as the user gave them, in one orientation. Every state is admissible.
pub(super) struct InvertibleMass<'p, 'a, T: Scalar> {
    workspace: &'p Workspace<'a, T>,
    solves: ShiftedSolves<'a, T>,
    mass_solve: Option<&'p MassSolve<'a, T>>,
    lift: Lift,
    inner_product: InnerProduct<T>,
    properties: Properties,
}

impl<'p, 'a, T: Scalar> InvertibleMass<'p, 'a, T> {
    /// The pencil in the inner product of E if that is positive definite, which keeps a symmetric
    /// model symmetric, and otherwise in the Euclidean one. [Heavy rows](super::heavy_rows) change that.
    pub fn new(
        workspace: &'p Workspace<'a, T>,
        solves: ShiftedSolves<'a, T>,
        mass_solve: Option<&'p MassSolve<'a, T>>,
        PencilOptions { lift, data, .. }: PencilOptions<'_, T>,
        states: usize,
    ) -> Result<Self> {
        let ShiftedSolves { a, mass, rows, .. } = solves;
        let definite = mass_solve.is_some_and(|mass| mass.definite);
        let lift = if mass.is_some() { lift } else { Lift::Identity };
        let heavy = mass.map(|mass| HeavyRows::find(a, mass, data)).transpose()?.flatten();
        let (typical_rate, cosine) = rates::typical(solves, heavy.as_ref())?;
        // Where M F = A, the entries of A alone tell of symmetry, growth and the fastest rate.
        let weighted_is_a = definite || mass.is_none();
        let stored = a.entries.as_ref().filter(|_| weighted_is_a && !rows.is_distributed());
        let properties = Properties {
            self_adjoint: a.symmetric && weighted_is_a && heavy.is_none(),
            diffusive: (a.symmetric && weighted_is_a)
                || heavy
                    .as_ref()
                    .zip(mass)
                    .is_some_and(|(heavy, mass)| heavy.leave_symmetry(a, mass)),
            dissipative: stored.is_some_and(rates::is_dissipative),
            mostly_unstable: cosine > rates::MOSTLY_UNSTABLE
                && (rows.is_distributed() || !rates::has_no_mean_growth(a, mass)),
            isometric: !definite && lift == Lift::Identity && heavy.is_none(),
            given_matrix: mass.is_none(),
            definite_mass: definite,
            typical_rate,
            fastest_rate: rates::fastest(stored, mass, typical_rate),
            mass_error: mass_solve.map_or(0.0, |mass| mass.error),
            mass_norm_error: mass_solve.map_or(0.0, |mass| mass.norm_error),
            ..solves.properties(states, states)
        };
        let inner_product = match heavy {
            Some(heavy) => InnerProduct::Balanced(heavy.balance(lift, properties.fastest_rate)),
            None if definite => InnerProduct::Mass,
            None => InnerProduct::Euclidean,
        };
        Ok(Self { workspace, solves, mass_solve, lift, inner_product, properties })
    }

    /// y = `factor` x. Where E is ill-conditioned, x can be so near a null vector that the sums cancel.
    fn multiply(
        &self,
        factor: &Coefficient<'_, T>,
        x: MatRef<'_, T>,
        mut y: MatMut<'_, T>,
    ) -> Result<()> {
        match &factor.oriented {
            Some(stored) if self.mass_solve.is_some_and(MassSolve::is_refined) => {
                y.copy_from(exact_product(stored, x).cast().view());
                Ok(())
            }
            _ => factor.apply_into(x, y),
        }
    }
}

impl<T: Scalar> Pencil<T> for InvertibleMass<'_, '_, T> {
    fn workspace(&self) -> &Workspace<'_, T> {
        self.workspace
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn inner_product(&self) -> &InnerProduct<T> {
        &self.inner_product
    }

    fn apply_a(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.multiply(self.solves.a, x, y)
    }

    fn apply_mass(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        match self.solves.mass {
            Some(mass) => self.multiply(mass, x, y)?,
            None => y.copy_from(x),
        }
        Ok(())
    }

    fn solve_mass(&self, x: MatMut<'_, T>) -> Result<()> {
        self.mass_solve.map_or(Ok(()), |mass| mass.solve(x))
    }

    fn apply_explicit(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        match self.mass_solve {
            Some(mass) => mass.solve_product(x, y),
            None => self.apply_a(x, y),
        }
    }

    fn prepare(&self, shifts: &[Complex<f64>]) -> Vec<Result<Prepared<'_, T>>> {
        self.solves.prepare(shifts)
    }

    fn restrict(&self, mut states: Matrix<T>) -> Result<Matrix<T>> {
        if self.lift == Lift::Mass {
            self.solve_mass(states.view_mut())?;
        }
        Ok(states)
    }

    fn lift(&self, vectors: Matrix<T>) -> Result<Matrix<T>> {
        (self as &dyn Pencil<T>).lifted(self.lift, vectors)
    }

    fn lift_gram(
        &self,
        x: MatRef<'_, T>,
        weighted: MatRef<'_, T>,
        mut y: MatMut<'_, T>,
    ) -> Result<()> {
        match self.solves.mass.filter(|_| self.lift == Lift::Mass) {
            Some(mass) if self.inner_product.is_mass() => mass.apply_reversed_into(weighted, y)?,
            Some(mass) => {
                self.apply_mass(x, y.view_mut())?;
                mass.apply_reversed_into(y.view().to_matrix().view(), y)?;
            }
            None => y.copy_from(x),
        }
        Ok(())
    }

    fn bounds_growth_by(&self, rate: f64) -> Result<bool> {
        let Properties { dissipative, self_adjoint, exact_solves, .. } = self.properties;
        let ShiftedSolves { a, mass, rows, .. } = self.solves;
        let mass = mass.map_or(Some(None), |mass| mass.entries.as_ref().map(Some));
        let dense = &self.workspace.dense;
        let stored = a.entries.as_ref().zip(mass).filter(|_| !rows.is_distributed());
        if dissipative || stored.is_some_and(|it| uncoupled::bounds_growth_by(dense, it, rate)) {
            return Ok(true);
        }
        // Where solves are iterative anyway, one of them is far cheaper than a search by Arnoldi.
        Ok(self_adjoint && !exact_solves && self.solves.is_definite(rate)?)
    }

    fn sharpen_solves(&self, sensitivity: f64) {
        self.solves.tolerance.sharpen(sensitivity);
    }

    fn relax_solves(&self, error: f64) {
        self.solves.tolerance.relax(error);
    }

    fn release_mass_solve(&self) {
        self.mass_solve.filter(|_| self.inner_product.is_mass()).inspect(|mass| mass.release());
    }

    fn balanced(&self) -> Option<Box<dyn Pencil<T> + '_>> {
        let (ShiftedSolves { a, mass, rows, .. }, old) = (self.solves, self.properties);
        if old.self_adjoint
            || self.inner_product.is_balanced()
            || rows.is_distributed()
            || !old.exact_solves
        {
            return None;
        }
        let mass = mass.map_or(Some(None), |mass| mass.entries.as_ref().map(Some))?;
        let balance = Balance::of(a.oriented.as_ref()?, mass, self.inner_product.is_mass())?;
        let properties = Properties {
            isometric: false,
            typical_rate: old.typical_rate.min(balance.rate),
            fastest_rate: balance.rate,
            ..old
        };
        Some(Box::new(Self { inner_product: InnerProduct::Balanced(balance), properties, ..*self }))
    }
}
