//! The finite-horizon linear-quadratic regulator.

use super::factor::{Factor, weight_through};
use super::running_cost::{Completed, RunningCost};
use super::{Controller, weights};
use crate::Result;
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{Dense, DenseKernels, Matrix, Orientation, Rows, Scalar, SparseMatrix};
use crate::pencil::{Lift, Pencil, System};
use crate::riccati::Equation;
use crate::solution::Outcome;
use crate::solver::Solver;

/// Steer E ẋ = A x + B u so as to minimise ∫₀ᵀ |C x + D u|² + uᵀ R u dt + |Zᵀ x(T)|².
///
/// B is n × inputs, C is outputs × n, and Z has n rows. Unless they are set, R = I and D = Z = 0.
/// The optimal input is u = −K(t) x, and the cost to go is xᵀ P(t) x.
///
/// The usual weights may be added: xᵀ Q x + 2 xᵀ N u under the integral, and x(T)ᵀ Q_f x(T). All the
/// terms that are set add up. Q and Q_f may have up to 5,000 rows that are not zero. For R, Q and Q_f, a
/// 1 × 1 matrix stands for that multiple of the identity, and a vector for the diagonal.
///
/// If E is singular, the running cost has the true x, with the part that follows u at once. K, P and
/// the terminal cost see x through the projector on the finite eigenspace of (A, E).
#[derive(Clone, Debug)]
pub struct Lqr<'a, T: Scalar = f64> {
    pub(super) system: System<'a, T>,
    pub(super) input: Matrix<T>,
    pub(super) output: Matrix<T>,
    pub(super) feedthrough: Option<Matrix<T>>,
    pub(super) input_weight: Option<Matrix<T>>,
    pub(super) state_weight: Option<SparseMatrix<T>>,
    pub(super) cross_weight: Option<Matrix<T>>,
    pub(super) terminal_factor: Option<Matrix<T>>,
    pub(super) terminal_weight: Option<SparseMatrix<T>>,
}

impl<'a, T: Scalar> Lqr<'a, T> {
    /// The problem for this system, input matrix B and output matrix C.
    pub fn new(
        system: impl Into<System<'a, T>>,
        b: impl Into<Matrix<T>>,
        c: impl Into<Matrix<T>>,
    ) -> Self {
        Self {
            system: system.into(),
            input: b.into(),
            output: c.into(),
            feedthrough: None,
            input_weight: None,
            state_weight: None,
            cross_weight: None,
            terminal_factor: None,
            terminal_weight: None,
        }
    }

    /// The problem with the state weight Q (n × n) in full, and no outputs.
    pub fn from_state_weight(
        system: impl Into<System<'a, T>>,
        b: impl Into<Matrix<T>>,
        q: impl Into<Matrix<T>>,
    ) -> Self {
        let system = system.into();
        Self::new(system, b, Matrix::zeros(0, system.size())).state_weight(q)
    }

    /// Sets R (inputs × inputs). R + Dᵀ D must be positive definite.
    #[must_use]
    pub fn input_weight(mut self, r: impl Into<Matrix<T>>) -> Self {
        self.input_weight = Some(weights::expanded_densely(r.into(), self.input.columns()));
        self
    }

    /// Sets D (outputs × inputs). A single zero fits any shape.
    #[must_use]
    pub fn feedthrough(mut self, d: impl Into<Matrix<T>>) -> Self {
        let is_absent = |d: &Matrix<T>| d.as_slice() == [T::zero()];
        self.feedthrough = Some(d.into()).filter(|d| !is_absent(d));
        self
    }

    /// Sets Q (n × n), which must be symmetric and positive semidefinite up to rounding.
    #[must_use]
    pub fn state_weight(self, q: impl Into<Matrix<T>>) -> Self {
        self.sparse_state_weight(&(&q.into()).into())
    }

    /// Sets Q without forming it densely, so n may have any size.
    #[must_use]
    pub fn sparse_state_weight(mut self, q: &SparseMatrix<T>) -> Self {
        self.state_weight = Some(weights::expanded(q, self.system.size()));
        self
    }

    /// Sets N (n × inputs). The whole running cost must stay positive semidefinite.
    #[must_use]
    pub fn cross_weight(mut self, n: impl Into<Matrix<T>>) -> Self {
        self.cross_weight = Some(n.into());
        self
    }

    /// Sets Z, for the terminal cost |Zᵀ x(T)|².
    #[must_use]
    pub fn terminal_factor(mut self, z: impl Into<Matrix<T>>) -> Self {
        self.terminal_factor = Some(z.into());
        self
    }

    /// Sets Q_f (n × n), which must be symmetric and positive semidefinite up to rounding.
    #[must_use]
    pub fn terminal_weight(self, qf: impl Into<Matrix<T>>) -> Self {
        self.sparse_terminal_weight(&(&qf.into()).into())
    }

    /// Sets Q_f without forming it densely, so n may have any size.
    #[must_use]
    pub fn sparse_terminal_weight(mut self, qf: &SparseMatrix<T>) -> Self {
        self.terminal_weight = Some(weights::expanded(qf, self.system.size()));
        self
    }

    /// Refuses thin matrices that do not fit.
    pub(super) fn check(&self) -> Result<()> {
        let (n, inputs, outputs) = (self.system.size(), self.input.columns(), self.output.rows());
        self.system.check_square()?;
        check_thin("B", &self.input, Shape::Tall, n)?;
        check_thin("C", &self.output, Shape::Wide, n)?;
        weights::check_order("R", inputs)?;
        if let Some(z) = &self.terminal_factor {
            check_thin("Z", z, Shape::Tall, n)?;
        }
        if let Some(d) = &self.feedthrough {
            weights::check_shape(
                "D",
                d,
                (outputs, inputs),
                "a row for each output and a column for each input",
            )?;
        }
        if let Some(cross) = &self.cross_weight {
            weights::check_shape(
                "N",
                cross,
                (n, inputs),
                "a row for each state and a column for each input",
            )?;
        }
        let in_full = self.state_weight.is_some()
            || self.cross_weight.is_some()
            || self.terminal_weight.is_some();
        if in_full && Rows::new(self.system.communicator).is_distributed() {
            return Err(crate::Error::invalid(
                "Q, N and Qf cannot be spread over ranks; give C, D and Z",
            ));
        }
        Ok(())
    }

    /// The problem for the part of the state that has dynamics, if the rest, J u, adds to the cost.
    /// `through` gives Vᵀ J for a V, or `None` where there are no algebraic states.
    pub(super) fn finite_part(
        &self,
        mut through: impl FnMut(&Matrix<T>) -> Result<Option<Matrix<T>>>,
    ) -> Result<Option<Self>> {
        let Some(feedthrough) = through(&self.output.transpose())? else { return Ok(None) };
        let (mut problem, inputs) = (self.clone(), self.input.columns());
        let add = |term: &mut Option<Matrix<T>>, more: Matrix<T>| match term {
            Some(term) => term.add_scaled(T::one(), &more),
            None => *term = Some(more).filter(|it| it.max_abs() != 0.0),
        };
        add(&mut problem.feedthrough, feedthrough);
        if let Some(q) = &self.state_weight {
            add(
                &mut problem.cross_weight,
                weight_through(q, |v| Ok(through(v)?.unwrap_or_default()))?,
            );
        }
        if let Some(mut mean) = problem.cross_weight.clone() {
            // Jᵀ Q J + Jᵀ N + Nᵀ J is the symmetric part of (2 N + Q J)ᵀ J.
            self.cross_weight.iter().for_each(|given| mean.add_scaled(T::one(), given));
            let mut more = through(&mean)?.unwrap_or_default();
            more.symmetrize();
            problem
                .input_weight
                .get_or_insert_with(|| Matrix::identity(inputs))
                .add_scaled(T::one(), &more);
        }
        Ok(Some(problem))
    }

    /// Refuses square weights that do not fit.
    pub(super) fn check_weights(&self) -> Result<()> {
        let (n, inputs) = (self.system.size(), self.input.columns());
        self.input_weight
            .as_ref()
            .map(|r| weights::symmetric("R", r, inputs, "input"))
            .transpose()?;
        for (name, weight) in [("Q", &self.state_weight), ("Qf", &self.terminal_weight)] {
            weight.iter().try_for_each(|it| weights::check_symmetric(name, it, n, "state"))?;
        }
        Ok(())
    }

    /// The equation that P(T − τ) solves.
    fn equation(&self, dense: &Dense<T>) -> Result<weights::Draft<'a, T>> {
        self.check()?;
        self.check_weights()?;
        let n = self.system.size();
        let factor = |name, weight: &Option<SparseMatrix<T>>| match weight {
            Some(weight) => Factor::of_checked(dense, name, weight),
            None => Ok(Factor { matrix: Matrix::zeros(n, 0), rounded: None }),
        };
        // A Q that is not semidefinite may still be so together with Cᵀ C.
        let own =
            self.cross_weight.is_none().then(|| factor("Q", &self.state_weight).ok()).flatten();
        let is_alone = self.output.rows() == 0 || weights::check_order("Q", n).is_err();
        let own = own.filter(|it| it.rounded.is_none() || is_alone);
        let cost = RunningCost {
            inputs: self.input.columns(),
            output: &self.output,
            feedthrough: self.feedthrough.as_ref(),
            input_weight: self.input_weight.as_ref(),
            state_weight: self.state_weight.as_ref(),
            cross_weight: self.cross_weight.as_ref(),
        };
        let Completed { root, cross, source, unreached, condition } = cost.completed(dense, own)?;
        let last = factor("Qf", &self.terminal_weight)?;
        let mut terminal = self.terminal_factor.clone().unwrap_or_else(|| Matrix::zeros(n, 0));
        terminal.append_columns(last.matrix.view());
        let equation = Equation::new(self.system, source.matrix).initial_factor(terminal);
        let equation = equation.quadratic_factor(dense.tall_mul(self.input.view(), &root));
        let equation = Equation {
            cross,
            weight_error: T::EPSILON * condition,
            rounded_weight: source.rounded.or(last.rounded),
            gain_map: Some(root),
            orientation: Orientation::Transposed,
            lift: Lift::Mass,
            ..equation
        };
        Ok((equation, unreached))
    }
}

impl<B: DenseKernels> Solver<'_, B> {
    /// Designs the regulator for the times from 0 to `horizon`.
    pub fn lqr<'a>(
        &self,
        problem: &Lqr<'a, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<Controller<B::Scalar>>> {
        let (settings, rows) = (&self.settings, Rows::new(problem.system.communicator));
        let state =
            |it: &Lqr<'a, _>| weights::finish(&settings.dense, &rows, it.equation(&settings.dense));
        // Algebraic states can give a cost to an input that has none of its own.
        let stated = state(problem);
        let provisional = stated.is_err() && problem.system.mass.is_some();
        let equation = match provisional {
            true => {
                let checked = rows.settle(problem.check().and_then(|()| problem.check_weights()));
                let neutral = Lqr { input_weight: None, cross_weight: None, ..problem.clone() };
                checked.and_then(|()| state(&neutral)).or(stated)?
            }
            false => stated?,
        };
        let revise = |pencil: &dyn Pencil<B::Scalar>| {
            let mut blur = 1f64;
            let finite = problem.finite_part(|v| {
                let found = pencil.feedthrough(v, &problem.input)?;
                blur = found.iter().fold(blur, |blur, it| blur.max(it.error));
                Ok(found.map(|it| it.matrix.transpose()))
            })?;
            let revised =
                finite.as_ref().or(provisional.then_some(problem)).map(state).transpose()?;
            Ok(revised.map(|it| Equation { weight_error: blur * it.weight_error, ..it }))
        };
        let outcome = self.solve_at(&equation, &revise, settings.schedule.times_to_go(horizon))?;
        let times = settings.schedule.times(horizon)?;
        Ok(outcome.map(|backwards| Controller { backwards, times }))
    }
}
