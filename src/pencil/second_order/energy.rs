//! The pencil of a structure, in the inner product of its energy.
//!
//! That is diag(N, M) with N ≈ K, or diag(N⁻¹, M) for the transposed pencil. Both are T E for a block
//! diagonal T, so F is projected as T A, whose symmetric part is the damping. A projection therefore
//! never gains energy.

use num_complex::Complex;

use super::blocks::{Blocks, halves, stack};
use super::stiffness::Stiffness;
use crate::Result;
use crate::linalg::{
    LinearOperator, MatMut, MatRef, Matrix, Orientation, Prepared, Scalar, SparseMatrix, Workspace,
};
use crate::pencil::interface::{Properties, Structure};
use crate::pencil::{InnerProduct, Pencil, PencilOptions, probes, rates};
use crate::solves::direct::Factoriser;

/// The rounding of K gives a rigid-body mode up to so many times the error of a solve with N, as a share of the
/// lowest frequency. Guards accuracy: the campaign's seed 4011102.
const NULL_MARGIN: f64 = 20.0;

/// Runs `work` on the pencil in the energy inner product, or on `first_order` if the `blocks` have no
/// energy. `a` is its oriented A.
pub(in crate::pencil) fn with_energy<T: Scalar, R>(
    first_order: &dyn Pencil<T>,
    (a, blocks): (&SparseMatrix<T>, &Blocks<T>),
    PencilOptions { orientation, horizon, inner_tolerance, .. }: PencilOptions<'_, T>,
    work: impl FnOnce(&dyn Pencil<T>) -> Result<R>,
) -> Result<R> {
    let Some(horizon) = horizon else { return work(first_order) };
    let (dense, n) = (first_order.dense(), blocks.mass.rows());
    let factors: Vec<T> = blocks.symmetriser().into_iter().map(T::of).collect();
    let [m, d, k] = [&blocks.mass, &blocks.damping, &blocks.stiffness]
        .map(|it| it.rearranged(n, |i, j, value| Some((i, j, factors[i] * value))));
    let (conservative, k) = (k.is_symmetric(), symmetric_part(&k)?);
    let factoriser = Factoriser::new(&[&k, &m], dense.product);
    let stiffness = match rates::is_semidefinite(dense, &m)? {
        true => Stiffness::new(&factoriser, [&k, &m], [horizon, inner_tolerance])?,
        false => None,
    };
    let Some(stiffness) = stiffness else { return work(first_order) };

    let (old, exact) = (*first_order.properties(), stiffness.rounds > 0);
    let properties = Properties {
        self_adjoint: false,
        diffusive: false,
        dissipative: false,
        mostly_unstable: false,
        isometric: false,
        given_matrix: false,
        energy: true,
        null_rate: NULL_MARGIN * stiffness.error * stiffness.frequency,
        mass_norm_error: (T::EPSILON * stiffness.error).sqrt(),
        // The rounding of K q moves the lowest frequency as much as that of a solve does.
        typical_rate: match exact {
            true => stiffness.frequency,
            false => {
                stiffness.frequency * stiffness.error / T::EPSILON * (old.states as f64).sqrt()
            }
        },
        ..old
    };
    let passive = conservative && rates::is_semidefinite(dense, &symmetric_part(&d)?)?;
    let units = (0..n).map(|i| match orientation {
        Orientation::Plain if blocks.mass.get(i, i).is_zero() => T::zero(),
        Orientation::Plain => (blocks.mass.get(i, i) * T::of(stiffness.frequency)).recip(),
        Orientation::Transposed => T::of(stiffness.frequency),
    });
    let mut pencil = Energy {
        first_order,
        a,
        velocity_units: units.collect(),
        factors,
        growth: if passive { stiffness.shift.sqrt() } else { f64::INFINITY },
        stiffness,
        orientation,
        inner_product: InnerProduct::Applied,
        properties,
    };
    pencil.properties.fastest_rate =
        probes::fastest_rate(&pencil, first_order.rows().noise(2 * n, 1, 27))?;
    work(&pencil)
}

fn symmetric_part<T: Scalar>(matrix: &SparseMatrix<T>) -> Result<SparseMatrix<T>> {
    let halves = matrix
        .triplets()
        .flat_map(|(i, j, it)| [(i, j), (j, i)].map(|(i, j)| (i, j, it / T::of(2.0))));
    SparseMatrix::from_triplets(matrix.rows(), matrix.rows(), halves)
}

struct Energy<'a, T: Scalar> {
    /// It has the solves, and any constraints that massless degrees of freedom bring.
    first_order: &'a dyn Pencil<T>,
    a: &'a SparseMatrix<T>,
    stiffness: Stiffness<'a, T>,
    /// See [`Blocks::symmetriser`].
    factors: Vec<T>,
    /// The factors that give the lower half of E x the units of its upper half, at the lowest frequency.
    velocity_units: Vec<T>,
    /// No mode grows faster than this.
    growth: f64,
    orientation: Orientation,
    inner_product: InnerProduct<T>,
    properties: Properties,
}

fn scale_rows<T: Scalar>(mut x: MatMut<'_, T>, factor: impl Fn(usize) -> T) {
    for j in 0..x.columns() {
        x.column_mut(j).iter_mut().enumerate().for_each(|(i, x)| *x *= factor(i));
    }
}

impl<T: Scalar> Energy<'_, T> {
    /// x ← T x, or T⁻¹ x if `inverse`.
    fn transform(&self, x: MatMut<'_, T>, inverse: bool) -> Result<()> {
        let ([upper, mut lower], inverse) =
            (halves(x.view()), inverse != (self.orientation == Orientation::Transposed));
        let upper =
            if inverse { self.stiffness.solved(upper)? } else { self.stiffness.times(&upper) };
        scale_rows(lower.view_mut(), |i| {
            if inverse { self.factors[i].recip() } else { self.factors[i] }
        });
        stack([&upper, &lower], x);
        Ok(())
    }
}

impl<T: Scalar> Pencil<T> for Energy<'_, T> {
    fn workspace(&self) -> &Workspace<'_, T> {
        self.first_order.workspace()
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn inner_product(&self) -> &InnerProduct<T> {
        &self.inner_product
    }

    fn apply_a(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        y.copy_from(self.stiffness.product(self.a, x).view());
        Ok(())
    }

    fn apply_mass(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.first_order.apply_mass(x, y)
    }

    fn solve_mass(&self, x: MatMut<'_, T>) -> Result<()> {
        self.first_order.solve_mass(x)
    }

    fn apply_weighted(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) -> Result<()> {
        self.apply_a(x, y.view_mut())?;
        self.transform(y, false)
    }

    fn weigh(&self, x: MatRef<'_, T>) -> Result<Option<Matrix<T>>> {
        let mut y = self.workspace().scratch(x.columns());
        self.apply_mass(x, y.view_mut())?;
        self.transform(y.view_mut(), false)?;
        Ok(Some(y))
    }

    fn unweigh(&self, mut x: MatMut<'_, T>) -> Result<()> {
        self.transform(x.view_mut(), true)?;
        self.solve_mass(x)
    }

    fn residual_terms(
        &self,
        x: MatRef<'_, T>,
        _: [MatRef<'_, T>; 2],
    ) -> Result<Option<[Matrix<T>; 2]>> {
        let (n, mut terms) = (x.rows() / 2, [0; 2].map(|_| Matrix::zeros(x.rows(), x.columns())));
        self.apply_a(x, terms[0].view_mut())?;
        self.apply_mass(x, terms[1].view_mut())?;
        for term in &mut terms {
            scale_rows(term.view_mut().block(n..2 * n, 0..x.columns()), |i| self.velocity_units[i]);
        }
        Ok(Some(terms))
    }

    fn prepare(&self, shifts: &[Complex<f64>]) -> Vec<Result<Prepared<'_, T>>> {
        self.first_order.prepare(shifts)
    }

    fn restrict(&self, states: Matrix<T>) -> Result<Matrix<T>> {
        self.first_order.restrict(states)
    }

    fn lift(&self, vectors: Matrix<T>) -> Result<Matrix<T>> {
        self.first_order.lift(vectors)
    }

    fn lift_gram(&self, x: MatRef<'_, T>, _: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
        self.first_order.lift_gram_anew(x, y)
    }

    fn constrain(&self, block: MatMut<'_, T>) -> Result<()> {
        self.first_order.constrain(block)
    }

    fn spanning_block(&self) -> Matrix<T> {
        self.first_order.spanning_block()
    }

    fn input_lengths(&self, input: &Matrix<T>, _: f64) -> Result<Vec<f64>> {
        probes::dual_norms(self, input)
    }

    fn instant_response(
        &self,
        sources: &Matrix<T>,
        seen_by: &Matrix<T>,
    ) -> Result<Option<Matrix<T>>> {
        self.first_order.instant_response(sources, seen_by)
    }

    fn structure(&self) -> Result<Structure> {
        self.first_order.structure()
    }

    fn bounds_growth_by(&self, rate: f64) -> Result<bool> {
        Ok(self.growth <= 2.0 * rate)
    }

    fn release_mass_solve(&self) {
        self.first_order.release_mass_solve();
    }

    fn without_energy(&self) -> Option<&dyn Pencil<T>> {
        Some(self.first_order)
    }
}
