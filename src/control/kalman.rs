//! The Kalman–Bucy filter.

use super::factor::Factor;
use super::square::Square;
use super::weights;
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{Dense, Matrix, Rows, Scalar, SparseMatrix};
use crate::pencil::System;
use crate::riccati::{Equation, Meaning};
use crate::schedule::Schedule;
use crate::solution::{Report, Snapshot, Solution};
use crate::{Error, Result};

pub(super) const NOISY: &str = "every measurement must have noise";

/// Estimate the state of E ẋ = A x + G w from y = C x + v, where w and v are independent white
/// noises of intensities W and V.
///
/// G is n × noises, and C is outputs × n. Unless they are set, W = I, V = I, and x(0) is known
/// exactly. The error's covariance solves E Ṗ Eᵀ = A P Eᵀ + E P Aᵀ + G W Gᵀ − E P Cᵀ V⁻¹ C P Eᵀ.
/// For W, V and P0, a 1 × 1 matrix stands for that multiple of the identity, and a vector for the diagonal.
///
/// If E is singular, P and K are those of the state's part in the finite eigenspace of (A, E). Noise that
/// reaches y through the algebraic states counts as measurement noise, correlated with w.
#[derive(Clone, Debug)]
pub struct Kalman<'a, T: Scalar = f64> {
    pub(super) system: System<'a, T>,
    pub(super) noise_input: Matrix<T>,
    pub(super) output: Matrix<T>,
    pub(super) input: Option<Matrix<T>>,
    pub(super) feedthrough: Option<Matrix<T>>,
    process_noise: Option<SparseMatrix<T>>,
    pub(super) measurement_noise: Option<Matrix<T>>,
    initial_factor: Option<Matrix<T>>,
    initial_covariance: Option<SparseMatrix<T>>,
    pub(super) schedule: Option<&'a Schedule<'a, T>>,
}

impl<'a, T: Scalar> Kalman<'a, T> {
    /// The problem for this system, noise input G and output matrix C.
    pub fn new(
        system: impl Into<System<'a, T>>,
        g: impl Into<Matrix<T>>,
        c: impl Into<Matrix<T>>,
    ) -> Self {
        Self {
            system: system.into(),
            noise_input: g.into(),
            output: c.into(),
            input: None,
            feedthrough: None,
            process_noise: None,
            measurement_noise: None,
            initial_factor: None,
            initial_covariance: None,
            schedule: None,
        }
    }

    /// Sets B (n × inputs), through which known inputs u act on the model. They matter only when the filter is
    /// [run](crate::Solver::estimate).
    #[must_use]
    pub fn input(mut self, b: impl Into<Matrix<T>>) -> Self {
        self.input = Some(b.into());
        self
    }

    /// Sets D (outputs × inputs), so that y = C x + D u + v. A single zero fits any shape.
    #[must_use]
    pub fn feedthrough(mut self, d: impl Into<Matrix<T>>) -> Self {
        self.feedthrough = Some(d.into()).filter(|d| d.as_slice() != [T::zero()]);
        self
    }

    /// Sets W (noises × noises), which must be positive semidefinite.
    #[must_use]
    pub fn process_noise(mut self, w: impl Into<Matrix<T>>) -> Self {
        self.process_noise =
            Some(weights::expanded(&(&w.into()).into(), self.noise_input.columns()));
        self
    }

    /// Sets V (outputs × outputs), which must be positive definite.
    #[must_use]
    pub fn measurement_noise(mut self, v: impl Into<Matrix<T>>) -> Self {
        self.measurement_noise = Some(weights::expanded_densely(v.into(), self.output.rows()));
        self
    }

    /// Sets the part Z Zᵀ of P(0), for a Z with n rows. It adds to an [`initial_covariance`](Self::initial_covariance).
    #[must_use]
    pub fn initial_factor(mut self, z: impl Into<Matrix<T>>) -> Self {
        self.initial_factor = Some(z.into());
        self
    }

    /// Sets the part of P(0) that is given in full (n × n). Up to 5,000 of its rows may be other than zero.
    #[must_use]
    pub fn initial_covariance(self, p0: impl Into<Matrix<T>>) -> Self {
        self.sparse_initial_covariance(&(&p0.into()).into())
    }

    /// Sets that covariance without forming it densely, so n may have any size.
    #[must_use]
    pub fn sparse_initial_covariance(mut self, p0: &SparseMatrix<T>) -> Self {
        self.initial_covariance = Some(weights::expanded(p0, self.system.size()));
        self
    }

    /// Lets A, E, G, C and V vary in time.
    #[must_use]
    pub fn schedule(mut self, schedule: &'a Schedule<'a, T>) -> Self {
        self.schedule = Some(schedule);
        self
    }

    /// Refuses thin matrices that do not fit.
    pub(super) fn check(&self) -> Result<()> {
        let (n, outputs) = (self.system.size(), self.output.rows());
        self.system.check_square()?;
        check_thin("G", &self.noise_input, Shape::Tall, n)?;
        check_thin("C", &self.output, Shape::Wide, n)?;
        self.input.iter().try_for_each(|b| check_thin("B", b, Shape::Tall, n))?;
        let shape = (outputs, self.input.as_ref().map_or(0, Matrix::columns));
        let need = "a row for each output and a column for each input";
        self.feedthrough.iter().try_for_each(|d| weights::check_shape("D", d, shape, need))?;
        weights::check_order("V", outputs)
    }

    /// Factors of W and V.
    pub(super) fn noise_factors(&self, dense: &Dense<T>) -> Result<[Matrix<T>; 2]> {
        let (noises, outputs) = (self.noise_input.columns(), self.output.rows());
        let w = self
            .process_noise
            .as_ref()
            .map(|w| Factor::of_weight(dense, "W", w, (noises, "column of G")));
        let v = self
            .measurement_noise
            .as_ref()
            .map(|v| Factor::of_weight(dense, "V", &v.into(), (outputs, "output")));
        let or_identity = |it: Option<Factor<T>>, order| {
            it.map_or_else(|| Matrix::identity(order), |it| it.matrix)
        };
        Ok([or_identity(w.transpose()?, noises), or_identity(v.transpose()?, outputs)])
    }

    /// The equation if y has the `feedthrough` D w too. That is the transpose of a regulator's.
    pub(super) fn equation(
        &self,
        dense: &Dense<T>,
        feedthrough: Option<&Matrix<T>>,
    ) -> Result<weights::Draft<'a, T>> {
        let (n, outputs) = (self.system.size(), self.output.rows());
        self.check()?;
        let noises = self.noise_input.columns();
        let factor = |w| Factor::of_weight(dense, "W", w, (noises, "column of G"));
        let noise = self.process_noise.as_ref().map(factor).transpose()?;
        let mut rounded_weight = noise.as_ref().and_then(|it| it.rounded);
        let mut noise_factor = noise.map(|it| it.matrix);
        let given = self
            .measurement_noise
            .as_ref()
            .map(|v| weights::symmetric("V", v, outputs, "output"))
            .transpose()?;
        let v = given.unwrap_or_else(|| Matrix::identity(outputs));
        let (root, cross, condition) = match feedthrough {
            Some(d) => {
                let factor = noise_factor.unwrap_or_else(|| Matrix::identity(noises));
                let square =
                    Square::new(dense, &dense.mul(d, &factor).transpose(), &v, ["V"; 2], NOISY)?;
                noise_factor = Some(dense.mul(&factor, &square.unreached));
                let cross = dense.mul(&self.noise_input, &dense.mul(&factor, &square.reached));
                (square.root, cross, square.condition)
            }
            None => (weights::inverse_factor(dense, "V", v, NOISY)?, Matrix::zeros(n, 0), 0.0),
        };
        let mut initial = self.initial_factor.clone().unwrap_or_else(|| Matrix::zeros(n, 0));
        check_thin("Z", &initial, Shape::Tall, n)?;
        if let Some(covariance) = &self.initial_covariance {
            if Rows::new(self.system.communicator).is_distributed() {
                return Err(Error::invalid("P0 cannot be spread over ranks; give its factor Z"));
            }
            let factor = Factor::of_weight(dense, "P0", covariance, (n, "state"))?;
            initial.append_columns(factor.matrix.view());
            rounded_weight = rounded_weight.or(factor.rounded);
        }
        let equation = Equation::new(self.system, &self.noise_input)
            .initial_factor(initial)
            .quadratic_factor(dense.mul(self.output.t(), &root));
        Ok((
            Equation {
                cross,
                weight_error: T::EPSILON * condition,
                inverse_error: weights::inverse_error(self.measurement_noise.as_ref(), &root),
                rounded_weight,
                gain_map: Some(root),
                meaning: Meaning::Filter,
                ..equation
            },
            noise_factor,
        ))
    }
}

/// The covariance P(t) and the gain K(t) = P Cᵀ V⁻¹ of the filter
/// E dx̂/dt = A x̂ + E K(t) (y − C x̂), for 0 ≤ t ≤ T.
///
/// It is evaluated as a [`Solution`] is, with the same errors.
#[derive(Clone, Debug)]
pub struct Filter<T: Scalar = f64> {
    pub(crate) solution: Solution<T>,
}

impl<T: Scalar> Filter<T> {
    /// The output times, rising from 0 to the horizon.
    pub fn times(&self) -> &[f64] {
        self.solution.times()
    }

    /// The end of the time interval.
    pub fn horizon(&self) -> f64 {
        self.solution.horizon()
    }

    /// The error estimate, the size of the basis, and where the time went.
    pub fn report(&self) -> &Report {
        self.solution.report()
    }

    /// K(`time`), which is n × outputs. Output times are the quickest.
    pub fn gain(&self, time: f64) -> Result<Matrix<T>> {
        self.solution.transposed_gain(time)
    }

    /// The spectral norm of K(`time`). Over ranks, it is that of this rank's part.
    pub fn gain_norm(&self, time: f64) -> Result<f64> {
        self.solution.gain_norm(time)
    }

    /// P(`time`).
    pub fn covariance(&self, time: f64) -> Result<Snapshot<'_, T>> {
        self.solution.at(time)
    }
}

impl<T: Scalar> AsRef<Report> for Filter<T> {
    fn as_ref(&self) -> &Report {
        self.report()
    }
}
