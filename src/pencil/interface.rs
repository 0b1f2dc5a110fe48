//! What the numerics may know of a model, and do with it.

use num_complex::Complex;

use super::InnerProduct;
use crate::Result;
use crate::linalg::{
    Dense, MatMut, MatRef, Matrix, Orientation, Prepared, Rows, Scalar, Workspace,
};
use crate::solves::SolverChoice;

/// A basis is lifted in place, so many columns at a time. Saves memory.
const LIFTED_COLUMNS: usize = 6;

/// The map L from a pencil's vectors to the states of the user's result, which is L X Lᵀ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lift {
    /// L = I, as for a filter's covariance.
    Identity,
    /// L = E, as for a regulator's cost to go.
    Mass,
}

/// How an equation uses a system.
#[derive(Clone, Copy)]
pub(crate) struct PencilOptions<'a, T> {
    pub orientation: Orientation,
    pub lift: Lift,
    pub solver: &'a SolverChoice,
    /// The relative residual of iterative shifted solves.
    pub inner_tolerance: f64,
    /// The relative error by which the pencil may differ from the model, to be rid of a penalty.
    pub negligible: f64,
    /// The horizon, if a structure is to be projected in the inner product of its energy.
    pub horizon: Option<f64>,
    /// The thin matrices of the equation, each with a row for each state. Unless there are none, the
    /// first is its source and the second its input.
    pub data: &'a [&'a Matrix<T>],
}

/// How a pencil differs from the user's model.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Neglected {
    /// The relative size of the terms that it leaves out.
    pub share: f64,
    /// The longest time constant of the states that it takes to settle at once.
    pub time: f64,
}

/// The kind of a model, as it was found from the matrices. The numerics never ask for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Structure {
    /// The finite eigenvalues of the pencil.
    pub dynamic_states: usize,
    /// The index of the pencil, which is 0 where E is invertible.
    pub index: usize,
    /// The forces of constraint that are fixed only up to a constant.
    pub free_constants: usize,
    /// Whether A = [[0, I], [−K, −D]] and E = diag(I, M).
    pub second_order: bool,
}

impl Structure {
    pub(super) fn ordinary(dynamic_states: usize) -> Self {
        Self { dynamic_states, index: 0, free_constants: 0, second_order: false }
    }
}

/// The facts about a pencil that choices rest on. They are the same on all ranks.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Properties {
    /// The dimension of the space of admissible states, and the rows of a block, over all ranks.
    pub states: usize,
    pub rows: usize,
    /// Whether E is singular, so that the states must meet constraints.
    pub singular_mass: bool,
    /// Whether E is known to be symmetric and positive definite.
    pub definite_mass: bool,
    /// Whether the pattern of zeros does not show them all. They may then hold only to rounding.
    pub hidden_constraints: bool,
    /// At least the index of such a pencil, or 0 if that is not known or there are free constants.
    pub index_bound: usize,
    /// Whether the inner product is an energy, in which no projection is unstable. Its basis mixes the
    /// states even at full size.
    pub energy: bool,
    /// Whether F is self-adjoint in the inner product.
    pub self_adjoint: bool,
    /// Whether it is so but for heavy rows, so that no mode oscillates.
    pub diffusive: bool,
    /// Whether the entries prove that no mode of F grows.
    pub dissipative: bool,
    /// Whether most modes seem to grow, as they do if A has the wrong sign.
    pub mostly_unstable: bool,
    /// Whether Lᵀ L = M, so that a lifted basis is orthonormal.
    pub isometric: bool,
    /// Whether F is a given matrix, whose entries a basis of unit vectors reproduces exactly.
    pub given_matrix: bool,
    /// The rough size of most of the eigenvalues of F. A product with F rounds at this rate.
    pub typical_rate: f64,
    /// The rough size of the largest.
    pub fastest_rate: f64,
    /// An eigenvalue below this size may be zero but for the rounding of a stiffness matrix.
    pub null_rate: f64,
    /// The relative error of a product with A or E, beyond the rounding of the scalar.
    pub product_noise: f64,
    /// The relative error of a solve with E.
    pub mass_error: f64,
    /// The relative error that rounding gives a vector in the norm of an ill-conditioned E.
    pub mass_norm_error: f64,
    pub neglected: Neglected,
    /// Whether shifted solves are factorisations, multigrid or the user's own, so that they never fail to converge.
    pub exact_solves: bool,
    /// Whether a new shift costs far more than a solve.
    pub dear_shifts: bool,
    /// Whether A or E is so full that a factorisation costs as much as that of a dense matrix.
    pub dense: bool,
    /// Whether iterations have a preconditioner.
    pub preconditioned: bool,
    /// Whether shifts may be complex.
    pub complex_shifts: bool,
}

/// The pair (A, E) of the equation being solved, on states where E is invertible. It stands for
/// F = E⁻¹A, which is never formed. M is the matrix of the inner product. Each kind of model is one
/// implementation.
pub(crate) trait Pencil<T: Scalar> {
    fn workspace(&self) -> &Workspace<'_, T>;

    fn properties(&self) -> &Properties;

    fn inner_product(&self) -> &InnerProduct<T>;

    /// y = A x
    fn apply_a(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()>;

    /// y = E x
    fn apply_mass(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()>;

    /// x ← E⁻¹ x
    fn solve_mass(&self, x: MatMut<'_, T>) -> Result<()>;

    /// y = F x, with all the digits that a product and a solve in turn might lose.
    fn apply_explicit(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        self.apply_a(x, y.view_mut())?;
        self.solve_mass(y)
    }

    /// y = M F x
    fn apply_weighted(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        if self.inner_product().is_mass() {
            return self.apply_a(x, y);
        }
        self.apply_explicit(x, y.view_mut())?;
        if let InnerProduct::Balanced(balance) = self.inner_product() {
            balance.scale(y, 2);
        }
        Ok(())
    }

    /// M x, or `None` where M is the identity.
    fn weigh(&self, x: MatRef<'_, T>) -> Result<Option<Matrix<T>>> {
        if !self.inner_product().is_mass() {
            return Ok(self.inner_product().rescaled(self.workspace(), x, 2));
        }
        let mut y = self.workspace().scratch(x.columns());
        self.apply_mass(x, y.view_mut())?;
        Ok(Some(y))
    }

    /// x ← M⁻¹ x. A state that M does not weigh may be left for [`constrain`](Self::constrain) to set.
    fn unweigh(&self, x: MatMut<'_, T>) -> Result<()> {
        match self.inner_product() {
            InnerProduct::Mass => self.solve_mass(x)?,
            InnerProduct::Balanced(balance) => balance.scale(x, -2),
            _ => {}
        }
        Ok(())
    }

    /// F x and x in the norm in which residuals are measured, unless that is the one of the `weighted`
    /// M F x and M x. A balancing M enters by its root, so that this is the norm in which the basis is
    /// orthonormal. In the place of M = I stands L, since that can magnify a residual in the user's states.
    fn residual_terms(
        &self,
        _x: MatRef<'_, T>,
        weighted: [MatRef<'_, T>; 2],
    ) -> Result<Option<[Matrix<T>; 2]>> {
        let [image, x] = weighted.map(|it| match self.inner_product() {
            InnerProduct::Euclidean if !self.properties().isometric => {
                self.lift(it.to_matrix()).map(Some)
            }
            other => Ok(other.rescaled(self.workspace(), it, -1)),
        });
        Ok(image?.zip(x?).map(Into::into))
    }

    /// About the length of each column of B in the coordinates of a complete basis. If M = E, then `weight`
    /// is a typical ‖E v‖ for its columns v.
    fn input_lengths(&self, input: &Matrix<T>, weight: f64) -> Result<Vec<f64>> {
        let balanced = self.inner_product().rescaled(self.workspace(), input.view(), -1);
        let input = balanced.as_ref().unwrap_or(input);
        let weight =
            if self.inner_product().is_mass() { weight.max(f64::MIN_POSITIVE) } else { 1.0 };
        (0..input.columns())
            .map(|j| Ok(self.workspace().rows.norm(input.column(j))? / weight))
            .collect()
    }

    /// Prepares s E − A for each shift. A failure on one rank is one on all.
    fn prepare(&self, shifts: &[Complex<f64>]) -> Vec<Result<Prepared<'_, T>>>;

    /// The pencil's vectors for columns in the user's states: L⁻¹ `states`.
    fn restrict(&self, states: Matrix<T>) -> Result<Matrix<T>>;

    /// L `vectors`, in their own memory where it fits.
    fn lift(&self, vectors: Matrix<T>) -> Result<Matrix<T>>;

    /// y = Lᵀ L x, which gives norms in the user's states. `weighted` is M x, and may save a product.
    fn lift_gram(&self, x: MatRef<'_, T>, weighted: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()>;

    /// Projects a block on the admissible states. A basis does this to every block that it takes.
    fn constrain(&self, _block: MatMut<'_, T>) -> Result<()> {
        Ok(())
    }

    /// Columns that span the admissible states once they are constrained.
    fn spanning_block(&self) -> Matrix<T> {
        Matrix::identity(self.workspace().size)
    }

    /// The part of the state that follows each of the `sources` of E ẋ = A x + b at once, if there are
    /// algebraic states. Refuses functionals `seen_by` that see a derivative of b.
    fn instant_response(
        &self,
        _sources: &Matrix<T>,
        _seen_by: &Matrix<T>,
    ) -> Result<Option<Matrix<T>>> {
        Ok(None)
    }

    /// The relative distance of a state from the admissible ones.
    fn inconsistency(&self, _x: &Matrix<T>) -> Result<f64> {
        Ok(0.0)
    }

    fn structure(&self) -> Result<Structure> {
        Ok(Structure::ordinary(self.properties().states))
    }

    /// Whether a cheap test proves that no mode of F grows faster than `rate`.
    fn bounds_growth_by(&self, _rate: f64) -> Result<bool> {
        Ok(self.properties().dissipative)
    }

    /// Tells inexact solves that their errors move the gain `sensitivity` times as much as they
    /// move the solution.
    fn sharpen_solves(&self, _sensitivity: f64) {}

    /// Tells multigrid that the next solves extend a basis with this relative `error`. With 1, they are
    /// as sharp as at the start.
    fn relax_solves(&self, _error: f64) {}

    /// Frees the solve with E if products do not need it. It is prepared again on demand.
    fn release_mass_solve(&self) {}

    /// The pencil with all states, if this one [neglects](Neglected) some. Only that holds the
    /// initial value exactly.
    fn unreduced(&self) -> Option<&dyn Pencil<T>> {
        None
    }

    /// The same pencil in an inner product that balances its states, if they need it.
    fn balanced(&self) -> Option<Box<dyn Pencil<T> + '_>> {
        None
    }

    /// The same pencil in a plain inner product, if its own is an [energy](Properties::energy).
    fn without_energy(&self) -> Option<&dyn Pencil<T>> {
        None
    }
}

/// What follows from the trait, for every pencil.
impl<T: Scalar> dyn Pencil<T> + '_ {
    pub fn dense(&self) -> &Dense<T> {
        &self.workspace().dense
    }

    pub fn rows(&self) -> &Rows<'_> {
        self.workspace().rows
    }

    /// The rows of a block on this rank.
    pub fn size(&self) -> usize {
        self.workspace().size
    }

    /// F x
    pub fn apply(&self, x: MatRef<'_, T>) -> Result<Matrix<T>> {
        let mut y = self.workspace().scratch(x.columns());
        self.apply_explicit(x, y.view_mut())?;
        Ok(y)
    }

    /// E x
    pub fn massed(&self, x: &Matrix<T>) -> Result<Matrix<T>> {
        let mut image = Matrix::zeros(x.rows(), x.columns());
        self.apply_mass(x.view(), image.view_mut())?;
        Ok(image)
    }

    /// E⁻¹ `forces`
    pub fn rates(&self, forces: &Matrix<T>) -> Result<Matrix<T>> {
        let mut rates = forces.clone();
        self.solve_mass(rates.view_mut())?;
        Ok(rates)
    }

    /// L `vectors` for this kind of `lift`, in their own memory.
    pub(super) fn lifted(&self, lift: Lift, mut vectors: Matrix<T>) -> Result<Matrix<T>> {
        let moved = if lift == Lift::Mass { vectors.columns() } else { 0 };
        for first in (0..moved).step_by(LIFTED_COLUMNS) {
            let group = first..(first + LIFTED_COLUMNS).min(moved);
            let mut lifted = self.workspace().scratch(group.len());
            self.apply_mass(vectors.column_range(group), lifted.view_mut())?;
            vectors.set_block(0, first, lifted.view());
            self.workspace().recycle(lifted);
        }
        Ok(vectors)
    }

    /// [`lift_gram`](Pencil::lift_gram) for a caller that does not have M x.
    pub(super) fn lift_gram_anew(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        let weighted = self.weigh(x)?;
        self.lift_gram(x, weighted.as_ref().map_or(x, Matrix::view), y)
    }
}
