//! The model with a schedule.
//!
//! Each stage has matrices of its own. It is solved by GMRES, on the factorisation of the nearest frozen model.

use std::cell::RefCell;

use super::cost::Cost;
use super::esdirk::{OpenLoop, Stages};
use super::march::Step;
use super::plant::{Law, Plant, Stage};
use super::stage::StateFeedback;
use crate::control::scheduled_regulator::ScheduledLqr;
use crate::linalg::{Matrix, Orientation, Rows, Scalar};
use crate::pencil::{Coefficient, Pencil};
use crate::schedule::{FrozenPoints, NO_SINGULAR_MASS, WithPencil, with_pencils};
use crate::solves::Iteration;
use crate::{Error, Result};

/// A stage is solved to this share of the tolerance of its step. Guards accuracy.
const STAGE_SHARE: f64 = 0.01;

/// The residual of a solve is at least the first number of ε, and at most the second figure, which serves for
/// an estimate of the error. Saves time.
const RESIDUAL_RANGE: (f64, f64) = (100.0, 0.01);

/// E(t) ẋ = A(t) x + B(t) u. Its slopes are ẋ.
pub(super) struct ScheduledPlant<'a, T: Scalar> {
    pub problem: &'a ScheduledLqr<'a, T>,
    /// The terms of A, and those of E if it varies.
    pub terms: &'a [Vec<Coefficient<'a, T>>; 2],
    pub points: &'a FrozenPoints,
    pub pencils: &'a [&'a dyn Pencil<T>],
    pub tolerance: f64,
}

/// The solve of a frozen model, with its solutions for the terms of B.
type FrozenSolve<'a, T> = (OpenLoop<'a, T>, Vec<Matrix<T>>);

/// Those that have been needed for one shift.
pub(super) struct FrozenSolves<'a, T: Scalar> {
    shift: f64,
    solves: Vec<Option<FrozenSolve<'a, T>>>,
    rounding: Vec<T>,
}

/// The weights at one time, their frozen model, and their differences from its weights.
struct Weights {
    own: Vec<f64>,
    point: usize,
    beyond: Vec<f64>,
}

impl<'a, T: Scalar> ScheduledPlant<'a, T> {
    /// Runs `work` on the plant of `problem`, whose steps have this `tolerance`.
    pub fn with<R>(
        problem: &ScheduledLqr<'_, T>,
        (with_pencil, rows): (WithPencil<'_, T>, &Rows<'_>),
        tolerance: f64,
        mut work: impl FnMut(&ScheduledPlant<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let (system, mut result) = (&problem.system, None);
        system.check_ranks(rows)?;
        let terms = &system.coefficients(Orientation::Plain, rows)?;
        let points = &FrozenPoints::choose(system, terms, rows)?;
        let frozen = Vec::from_iter(points.weights.iter().map(|it| system.frozen(it)));
        with_pencils(with_pencil, &frozen, &[], &mut |pencils| {
            if pencils.iter().any(|it| it.properties().singular_mass) {
                return Err(Error::invalid(NO_SINGULAR_MASS));
            }
            result = Some(work(&ScheduledPlant { problem, terms, points, pencils, tolerance })?);
            Ok(())
        })?;
        Ok(result.expect("a checked model has its pencils"))
    }

    fn weights(&self, (step, share): (Step<'_>, f64)) -> Weights {
        let own = self.problem.system.signals.around(step.middle_of_piece()).at(step.time(share));
        let point = self.points.nearest(&own).0;
        let beyond = self.points.beyond(point, &own);
        Weights { own, point, beyond }
    }

    fn product(&self, weights: &[f64], factors: [f64; 2], x: &Matrix<T>) -> Result<Matrix<T>> {
        self.problem.system.layout.product(self.terms, weights, factors, x)
    }

    /// A(t) `x` + E(t) `rate`
    fn force(&self, weights: &Weights, x: &Matrix<T>, rate: &Matrix<T>) -> Result<Matrix<T>> {
        let mut sum = self.pencils[weights.point].massed(rate)?;
        sum.add_scaled(T::one(), &self.product(&weights.beyond, [0.0, 1.0], rate)?);
        sum.add_scaled(T::one(), &self.product(&weights.own, [1.0, 0.0], x)?);
        Ok(sum)
    }

    /// The z with z = `first` + `correction`(z), to the tolerance of a state of this `size`.
    fn fixed_point(
        &self,
        first: &Matrix<T>,
        size: f64,
        correction: &dyn Fn(&Matrix<T>) -> Result<Matrix<T>>,
    ) -> Result<Matrix<T>> {
        let (pencil, length) = (self.pencils[0], self.pencils[0].rows().norm(first.as_slice())?);
        if !length.is_normal() {
            return Ok(first.clone());
        }
        let matrix = |x: &Matrix<T>, y: &mut Matrix<T>| correction(x).map(|it| *y = x.minus(&it));
        let wanted = STAGE_SHARE * self.tolerance * (size / length).max(1.0);
        let tolerance = wanted.clamp(RESIDUAL_RANGE.0 * T::EPSILON, RESIDUAL_RANGE.1);
        let (dense, rows, epsilon) =
            (*pencil.dense(), pencil.rows(), T::EPSILON + pencil.properties().product_noise);
        let enough = tolerance / STAGE_SHARE;
        let iteration = Iteration {
            dense,
            rows,
            matrix: &matrix,
            preconditioner: None,
            tolerance,
            enough,
            epsilon,
        };
        Ok(iteration.gmres(&first.clone().scaled(T::of(length.recip())))?.scaled(T::of(length)))
    }

    /// Solves (s E − A) z = `right` + B u with u = f − K (x + z). Without an `x`, f is zero and few digits will do.
    fn solve(
        &self,
        solves: &mut FrozenSolves<'a, T>,
        weights: &Weights,
        (right, x): (Matrix<T>, Option<&Matrix<T>>),
        law: Option<&Law<'a, T>>,
    ) -> Result<Stage<T>> {
        let (shift, layout, inputs) =
            (solves.shift, &self.problem.system.layout, self.problem.problem.input.columns());
        let (open, responses) = match &mut solves.solves[weights.point] {
            Some(known) => known,
            unknown => unknown.insert(self.frozen_solve(weights.point, shift)?),
        };
        let feedback = RefCell::new(StateFeedback::with_response(Matrix::combination(
            &*responses,
            &weights.own[layout.b.clone()],
        )));
        let frozen = |right: Matrix<T>, x: Option<&Matrix<T>>| match law {
            Some((gain, f)) => feedback.borrow_mut().solve(open, right, gain, x.map(|x| [x, f])),
            None => Ok((open.solve(right)?, Matrix::zeros(inputs, 1))),
        };
        let (mut z, mut u) = frozen(right, x)?;
        if weights.beyond[..layout.b.start].iter().any(|&it| it != 0.0) {
            let correction =
                |z: &Matrix<T>| frozen(self.product(&weights.beyond, [1.0, -shift], z)?, None);
            let size = x.map_or(Ok(f64::INFINITY), |x| open.pencil.rows().norm(x.as_slice()))?;
            let (more_z, more_u) =
                correction(&self.fixed_point(&z, size, &|z| Ok(correction(z)?.0))?)?;
            z.add_scaled(T::one(), &more_z);
            u.add_scaled(T::one(), &more_u);
        }
        if x.is_some() {
            solves.rounding = feedback.into_inner().rounding;
        }
        Ok((z, u))
    }

    fn frozen_solve(&self, point: usize, shift: f64) -> Result<FrozenSolve<'a, T>> {
        let open = OpenLoop::new(self.pencils[point], shift)?;
        let responses =
            self.problem.b.0.iter().map(|it| open.solve(it.clone())).collect::<Result<_>>()?;
        Ok((open, responses))
    }
}

impl<'a, T: Scalar> Plant<'a, T> for ScheduledPlant<'a, T> {
    type Solve = FrozenSolves<'a, T>;

    fn prepare(&self, shift: f64) -> Result<(Self::Solve, f64)> {
        let (first, count) = (self.frozen_solve(0, shift)?, self.pencils.len());
        let (bytes, mut solves) = (first.0.bytes()? * count as f64, vec![Some(first)]);
        solves.resize_with(count, || None);
        Ok((FrozenSolves { shift, solves, rounding: Vec::new() }, bytes))
    }

    fn slope(&self, step: Step<'_>, x: &Matrix<T>, u: &Matrix<T>) -> Result<Matrix<T>> {
        let (weights, layout) = (self.weights((step, 0.0)), &self.problem.system.layout);
        let (pencil, mut force) =
            (self.pencils[weights.point], self.product(&weights.own, [1.0, 0.0], x)?);
        pencil.dense().add_mul(
            &mut force,
            1.0,
            &self.problem.b.at(&weights.own[layout.b.clone()]),
            u,
        );
        let first = pencil.rates(&force)?;
        match layout.mass.is_empty() {
            true => Ok(first),
            false => self.fixed_point(&first, 0.0, &|z| {
                pencil.rates(&self.product(&weights.beyond, [0.0, -1.0], z)?)
            }),
        }
    }

    fn stages(&self, step: Step<'_>, x: &Matrix<T>, slope: Matrix<T>) -> Result<Stages<T>> {
        Ok(Stages::new(step.shift(), Matrix::zeros(x.rows(), 1), slope))
    }

    fn stage(
        &self,
        solve: &mut Self::Solve,
        time: (Step<'_>, f64),
        stages: &mut Stages<T>,
        x: &Matrix<T>,
        law: Option<&Law<'a, T>>,
    ) -> Result<Stage<T>> {
        let weights = self.weights(time);
        let (z, u) = self.solve(
            solve,
            &weights,
            (self.force(&weights, x, &stages.right_side())?, Some(x)),
            law,
        )?;
        stages.push(z.clone());
        Ok((z, u))
    }

    fn error(
        &self,
        solve: &mut Self::Solve,
        step: Step<'_>,
        stages: &Stages<T>,
        law: Option<&Law<'a, T>>,
    ) -> Result<Stage<T>> {
        let (weights, gap) = (self.weights((step, 1.0)), stages.gap());
        self.solve(
            solve,
            &weights,
            (self.force(&weights, &Matrix::zeros(gap.rows(), 1), &gap)?, None),
            law,
        )
    }

    fn rounding(solve: &Self::Solve) -> &[T] {
        &solve.rounding
    }

    fn with_cost<R>(
        &self,
        time: (Step<'_>, f64),
        work: impl FnOnce(&Cost<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let (pencil, problem) =
            (self.pencils[0], self.problem.with_thin_matrices(&self.weights(time).own));
        work(&Cost::new(*pencil.dense(), pencil.rows(), &problem)?)
    }
}
