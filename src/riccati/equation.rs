//! The differential Riccati equation, as the user states it.

use std::sync::Arc;

use super::{Reference, Variation};
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{Dense, LinearOperator, Matrix, Orientation, Rows, Scalar, Table};
use crate::pencil::{Lift, Pencil, PencilOptions, System};
use crate::schedule::{Schedule, VaryingSystem};
use crate::solves::SolverChoice;
use crate::{Error, Result};

/// What an equation stands for, which gives its refusals their words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Meaning {
    Regulator,
    Filter,
    Equation,
}

/// How an equation varies in time. Its source and its input then hold all their terms.
#[derive(Debug)]
pub(crate) struct Varying<'a, T: Scalar> {
    pub system: &'a VaryingSystem<'a, T>,
    pub variation: Arc<Variation<T>>,
    /// What a regulator is to follow.
    pub reference: Option<&'a Table>,
}

/// Ẋ = A X + X Aᵀ + C Cᵀ − X S X with X(0) = Z Zᵀ.
///
/// With a mass matrix it reads E Ẋ Eᵀ = A X Eᵀ + E X Aᵀ + C Cᵀ − E X S X Eᵀ. A, E and S are n × n;
/// C, Z and the factor B of S = B Bᵀ have n rows and few columns. Z and S are zero unless they are
/// set; with S = 0 this is the differential Lyapunov equation.
///
/// If E is singular, this is the equation on the finite eigenspace of (A, E): with the spectral projector
/// Π, X = Π X Πᵀ, and C and Z act through their projections.
///
/// Control problems are easier to state as an [`Lqr`](crate::Lqr) or a [`Kalman`](crate::Kalman).
#[derive(Clone, Debug)]
pub struct Equation<'a, T: Scalar = f64> {
    pub(crate) system: System<'a, T>,
    pub(crate) source: Matrix<T>,
    pub(crate) initial: Matrix<T>,
    /// B, which has no columns if S is zero or an operator.
    pub(crate) input: Matrix<T>,
    pub(crate) quadratic: Option<&'a dyn LinearOperator<T>>,
    /// N, with as many columns as B or none. It turns A into A − N Bᵀ, and adds Nᵀ to the gain.
    pub(crate) cross: Matrix<T>,
    /// The relative error that a feedthrough has left in these matrices.
    pub(crate) weight_error: f64,
    /// The relative error of the inverse weight that is in S and in the gain.
    pub(crate) inverse_error: f64,
    /// See [`Report::rounded_weight`](crate::Report::rounded_weight).
    pub(crate) rounded_weight: Option<&'static str>,
    /// The gain is this matrix times Bᵀ X, where it is given.
    pub(crate) gain_map: Option<Matrix<T>>,
    pub(crate) orientation: Orientation,
    /// With `Lift::Mass` the result is E X Eᵀ, and Z is a factor of that.
    pub(crate) lift: Lift,
    pub(crate) meaning: Meaning,
    /// What a regulator is to follow.
    pub(crate) reference: Option<Reference<T>>,
    /// The user's schedule, and what has been made of that or of a control problem's.
    pub(crate) schedule: Option<&'a Schedule<'a, T>>,
    pub(crate) varying: Option<&'a Varying<'a, T>>,
}

impl<'a, T: Scalar> Equation<'a, T> {
    /// The equation for this system and the factor C (n × p) of the constant term.
    pub fn new(system: impl Into<System<'a, T>>, source: impl Into<Matrix<T>>) -> Self {
        let system = system.into();
        let none = Matrix::zeros(system.size(), 0);
        Self {
            system,
            source: source.into(),
            initial: none.clone(),
            input: none.clone(),
            quadratic: None,
            cross: none,
            weight_error: 0.0,
            inverse_error: 0.0,
            rounded_weight: None,
            gain_map: None,
            orientation: Orientation::Plain,
            lift: Lift::Identity,
            meaning: Meaning::Equation,
            reference: None,
            schedule: None,
            varying: None,
        }
    }

    /// Sets X(0) = Z Zᵀ.
    #[must_use]
    pub fn initial_factor(mut self, z: impl Into<Matrix<T>>) -> Self {
        self.initial = z.into();
        self
    }

    /// Sets S = B Bᵀ. The solution then has the gain Bᵀ X, and the tolerance covers it too.
    #[must_use]
    pub fn quadratic_factor(mut self, b: impl Into<Matrix<T>>) -> Self {
        (self.input, self.quadratic) = (b.into(), None);
        self
    }

    /// Sets S to a symmetric positive semidefinite operator of any rank.
    #[must_use]
    pub fn quadratic_operator(mut self, s: &'a dyn LinearOperator<T>) -> Self {
        (self.input, self.quadratic) = (Matrix::zeros(self.system.size(), 0), Some(s));
        self
    }

    /// Lets A, E, C and B vary in time. The equation is then that of the covariance of E(t) ẋ = A(t) x + C(t) w.
    #[must_use]
    pub fn schedule(mut self, schedule: &'a Schedule<'a, T>) -> Self {
        self.schedule = Some(schedule);
        self
    }

    /// Checks the equation, and runs `work` on its pencil. See [`PencilOptions`] for the tolerances
    /// and the `horizon`.
    pub(crate) fn with_pencil<R>(
        &self,
        (dense, solver): (Dense<T>, &SolverChoice),
        rows: &Rows<'_>,
        [inner_tolerance, negligible]: [f64; 2],
        horizon: Option<f64>,
        work: impl FnOnce(&dyn Pencil<T>) -> Result<R>,
    ) -> Result<R> {
        rows.settle(self.system.check_square())?;
        self.check(rows)?;
        // A cross term puts every state into the gain, and an operator S may weigh any state heavily.
        let plain = self.cross.max_abs() == 0.0 && self.quadratic.is_none();
        let options = PencilOptions {
            orientation: self.orientation,
            lift: self.lift,
            solver,
            inner_tolerance,
            negligible: if plain { negligible } else { 0.0 },
            horizon,
            data: &[&self.source, &self.input, &self.initial, &self.cross],
        };
        self.system.with_pencil(dense, rows, options, work)
    }

    /// Which of the optional operators, solves and references are given, as one number for ranks to compare.
    pub(crate) fn parts(&self) -> f64 {
        let signals =
            self.reference.as_ref().map_or(0.0, |it| 1.0 + it.terms.table.values().norm());
        2.0 * self.system.parts()
            + 32.0 * f64::from(self.varying.is_some())
            + f64::from(self.quadratic.is_some())
            + 64.0 * signals
    }

    /// Refuses thin matrices that do not fit the system, or that differ in width between ranks.
    pub(crate) fn check(&self, rows: &Rows<'_>) -> Result<()> {
        let (n, thin) =
            (self.system.size(), [("C", &self.source), ("Z", &self.initial), ("B", &self.input)]);
        rows.settle(
            thin.iter().try_for_each(|(name, matrix)| check_thin(name, matrix, Shape::Tall, n)),
        )?;
        let widths = thin.map(|(_, matrix)| matrix.columns() as f64);
        if rows.same(widths)? {
            return Ok(());
        }
        Err(Error::invalid(
            "the ranks disagree on the number of inputs, outputs or initial columns",
        ))
    }
}
