//! LQG balanced truncation (Jonckheere and Silverman).
//!
//! In the coordinates in which the cost to go P and the covariance Σ are the same diagonal matrix, a state
//! with a small entry is both easy to estimate and cheap to leave alone. Those coordinates come from the
//! singular vectors of the product of the two low-rank factors.

use super::ControllerMatrices;
use super::plant::Plant;
use crate::Result;
use crate::control::simulation::Gains;
use crate::flow::SmallEquation;
use crate::linalg::matrix::dot;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::solution::{Snapshot, Solution};

/// A characteristic value below so many ε of the largest is rounding. Guards accuracy.
const ROUNDING: f64 = 1e3;
/// Over a finite horizon, P and Σ are averaged over so many intervals. Saves states.
const AVERAGED: usize = 16;
/// The loss on the balanced plant is needed to this relative accuracy.
const LOSS_ACCURACY: f64 = 1e-6;

/// The plant on its balanced states, by falling characteristic value.
pub(super) struct Balanced<T> {
    /// x ≈ `right` ξ, and ξ = `left`ᵀ x.
    pub right: Matrix<T>,
    left: Matrix<T>,
    a: Matrix<T>,
    b: Matrix<T>,
    c: Matrix<T>,
    d: Matrix<T>,
}

/// K and the filter's gain on the balanced states.
#[derive(Clone)]
pub(super) struct BalancedGains<T> {
    pub regulator: Matrix<T>,
    pub filter: Matrix<T>,
}

impl<T> BalancedGains<T> {
    pub fn both(&self) -> [&Matrix<T>; 2] {
        [&self.regulator, &self.filter]
    }
}

impl<T: Scalar> Plant<'_, T> {
    /// A factor of `solution`, or of its mean over time, in which each time has the same weight.
    fn mean_factor(&self, solution: &Solution<T>) -> Result<Matrix<T>> {
        let count = if self.is_steady() { 0 } else { AVERAGED };
        let time =
            |i: usize| if i == 0 { 0.0 } else { solution.horizon() * (i as f64 / count as f64) };
        let mut sums = Vec::<Snapshot<'_, T>>::new();
        solution.each(&Vec::from_iter((0..=count).map(time)), &mut |mut value, _| {
            let size = value.gram.value_norm(&value.y).max(T::min_positive_value().wide());
            value.y.scale(T::of(size.recip()));
            match sums.last_mut().filter(|it| std::ptr::eq(it.basis, value.basis)) {
                Some(sum) => sum.y.add_scaled(T::one(), &value.y),
                None => sums.push(value),
            }
        })?;
        sums.iter().try_fold(Matrix::zeros(self.pencil.size(), 0), |mut all, sum| {
            all.append_columns(sum.factor_over(self.pencil.rows())?.view());
            Ok(all)
        })
    }

    pub fn balanced(&self) -> Result<Balanced<T>> {
        let (pencil, dense, design) = (self.pencil, self.pencil.dense(), self.design);
        let (cost, spread) = (
            self.mean_factor(&design.controller.backwards)?,
            self.mean_factor(&design.filter.solution)?,
        );
        let vectors =
            pencil.rows().agree_on(singular_vectors(dense, &self.inner(&cost, &spread)?))?;
        let part = |rows| vectors.view().row_range(rows).to_matrix();
        let left = dense.tall_mul(cost.view(), &part(0..cost.columns()));
        let right = dense.tall_mul(spread.view(), &part(cost.columns()..vectors.rows()));
        let image = if right.columns() > 0 { pencil.apply(right.view())? } else { right.clone() };
        Ok(Balanced {
            a: self.inner(&left, &image)?,
            b: self.inner(&left, &pencil.rates(&self.input.forces)?)?,
            c: self.measure(&right)?,
            d: self.input.feedthrough.clone(),
            left,
            right,
        })
    }
}

/// [U; V] S^(−½) for `matrix` = U S Vᵀ. The eigenvectors of its Gram matrix would resolve only half the digits.
fn singular_vectors<T: Scalar>(dense: &Dense<T>, matrix: &Matrix<T>) -> Result<Matrix<T>> {
    let size = matrix.rows() + matrix.columns();
    let mut symmetric = Matrix::zeros(size, size);
    symmetric.set_block(0, matrix.rows(), matrix.view());
    symmetric.view_mut().mirror_upper(T::one());
    let (values, vectors) = dense.symmetric_eigen(&symmetric)?;
    let count = values.iter().take_while(|&&it| it > ROUNDING * T::EPSILON * values[0]).count();
    Ok(Matrix::from_fn(size, count, |i, j| vectors[(i, j)] * T::of((2.0 / values[j]).sqrt())))
}

impl<T: Scalar> Balanced<T> {
    /// The number of states.
    pub fn order(&self) -> usize {
        self.a.rows()
    }

    /// The `gains` of the regulator and the filter at `time`.
    pub fn gains(
        &self,
        plant: &Plant<'_, T>,
        gains: &[Gains<'_, T>; 2],
        time: f64,
    ) -> Result<BalancedGains<T>> {
        let (dense, to_go) = (
            plant.pencil.dense(),
            if plant.is_steady() { 0.0 } else { plant.design.horizon() - time },
        );
        Ok(BalancedGains {
            regulator: plant.inner(&gains[0].at(to_go).tall(dense), &self.right)?,
            filter: plant.inner(&self.left, &gains[1].at(time).tall(dense))?,
        })
    }

    /// The filter and the feedback with these `gains`, on the first `order` states.
    pub fn controller(
        &self,
        dense: &Dense<T>,
        gains: &BalancedGains<T>,
        order: usize,
    ) -> ControllerMatrices<T> {
        let (outputs, inputs) = (self.d.rows(), self.d.columns());
        let (b, c) = (
            gains.filter.resized(order, outputs),
            gains.regulator.resized(inputs, order).scaled(-T::one()),
        );
        let (mut a, mut predicted) = (self.a.resized(order, order), self.c.resized(outputs, order));
        dense.add_mul(&mut predicted, 1.0, &self.d, &c);
        dense.add_mul(&mut a, 1.0, &self.b.resized(order, inputs), &c);
        dense.add_mul(&mut a, -1.0, &b, &predicted);
        ControllerMatrices { a, b, c, d: Matrix::zeros(inputs, outputs) }
    }

    /// The cost that a constant `controller` adds on the balanced plant, unless their loop is unstable.
    ///
    /// The estimate x̂ obeys the plant's equation with the innovation as its noise, whose factor is `noise`. An
    /// input other than −K x̂ costs the square of the difference, with the weight `effort`.
    pub fn excess(
        &self,
        dense: &Dense<T>,
        (controller, gains): (&ControllerMatrices<T>, &BalancedGains<T>),
        [noise, effort]: [&Matrix<T>; 2],
    ) -> Option<f64> {
        let ControllerMatrices { a, b, c, .. } = controller;
        let mut own = a.clone();
        dense.add_mul(&mut own, 1.0, b, &dense.mul(&self.d, c));
        let upper = Matrix::beside(&[self.a.view(), dense.mul(&self.b, c).view()]);
        let a = Matrix::stacked(&[
            upper.view(),
            Matrix::beside(&[dense.mul(b, &self.c).view(), own.view()]).view(),
        ]);
        let source = dense.mul(&Matrix::stacked(&[gains.filter.view(), b.view()]), noise);
        let none = Matrix::zeros(a.rows(), 0);
        let covariance = SmallEquation { a, c: source, b: none.clone(), z: none }
            .equilibrium(dense, None, LOSS_ACCURACY)
            .ok()?;
        let miss = Matrix::beside(&[gains.regulator.view(), c.view()]);
        Some(dot(effort.as_slice(), dense.mul(&dense.mul(&miss, &covariance), miss.t()).as_slice()))
    }
}
