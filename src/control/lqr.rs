//! The linear-quadratic regulator.

use super::factor::{Factor, weight_through};
use super::running_cost::{Completed, RunningCost};
use super::weights;
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{Dense, Matrix, Orientation, Rows, Scalar, SparseMatrix, Table};
use crate::pencil::{Lift, System};
use crate::riccati::{Equation, Meaning, Reference};
use crate::schedule::Schedule;
use crate::{Error, Result};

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
    pub(super) steady_terminal_cost: bool,
    pub(super) reference: Option<Table>,
    pub(super) schedule: Option<&'a Schedule<'a, T>>,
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
            steady_terminal_cost: false,
            reference: None,
            schedule: None,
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

    /// Adds x(T)ᵀ P x(T) to the terminal cost, where P is the cost to go over an infinite horizon. That is
    /// what it costs to bring x(T) to rest.
    #[must_use]
    pub fn steady_terminal_cost(mut self) -> Self {
        self.steady_terminal_cost = true;
        self
    }

    /// Makes y = C x + D u follow `reference`, which has a signal for each output and covers the horizon.
    ///
    /// The cost then has |y − r(t)|² in place of |y|², and the best input is u = −K(t) x + f(t): see
    /// [`Controller::feedforward`](crate::Controller::feedforward). Q, N and the terminal cost still weigh x itself.
    #[must_use]
    pub fn track(mut self, reference: Table) -> Self {
        self.reference = Some(reference);
        self
    }

    /// Lets A, E, B, C and R vary in time. A [steady terminal cost](Self::steady_terminal_cost) is then that of the
    /// model at the horizon.
    #[must_use]
    pub fn schedule(mut self, schedule: &'a Schedule<'a, T>) -> Self {
        self.schedule = Some(schedule);
        self
    }

    /// The reference that is [tracked](Self::track), if there is one.
    pub fn reference(&self) -> Option<&Table> {
        self.reference.as_ref()
    }

    /// The same problem with `factor` `factor`ᵀ added to its terminal cost.
    pub(super) fn with_terminal_factor(&self, factor: &Matrix<T>) -> Self {
        let given = self.terminal_factor.iter().map(Matrix::view);
        self.clone().terminal_factor(Matrix::beside(&Vec::from_iter(given.chain([factor.view()]))))
    }

    /// Refuses a reference that does not fit the outputs or the `horizon`.
    pub(super) fn check_reference(&self, horizon: f64) -> Result<()> {
        let Some(table) = &self.reference else { return Ok(()) };
        let (signals, outputs) = (table.values().columns(), self.output.rows());
        if horizon == f64::INFINITY {
            return Err(Error::invalid(
                "a reference cannot be tracked over an infinite horizon; take a finite one, perhaps with the \
                 steady state as its terminal cost",
            ));
        }
        if signals != outputs {
            return Err(Error::invalid(format!(
                "the reference has {signals} signals after its times, but the model has {outputs} outputs; it \
                 needs one for each row of C"
            )));
        }
        table.check_covers("the reference", horizon)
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
            return Err(Error::invalid("Q, N and Qf cannot be spread over ranks; give C, D and Z"));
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

    /// The equation that P(T − τ) solves, with outputs at these `times` to go.
    pub(super) fn equation(
        &self,
        dense: &Dense<T>,
        times: &[f64],
    ) -> Result<weights::Draft<'a, T>> {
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
        let Completed { root, cross, source, unreached, condition, reached, retained } =
            cost.completed(dense, own)?;
        let reference = self.reference.clone().map(|table| {
            let (mut source, direct) =
                (dense.mul(self.output.t(), &retained), dense.mul(&root, reached.t()));
            self.cross_weight
                .iter()
                .for_each(|cross| dense.add_mul(&mut source, -1.0, cross, &direct));
            Reference::new(source, table, [retained, reached], times.to_vec())
        });
        let last = factor("Qf", &self.terminal_weight)?;
        let mut terminal = self.terminal_factor.clone().unwrap_or_else(|| Matrix::zeros(n, 0));
        terminal.append_columns(last.matrix.view());
        let equation = Equation::new(self.system, source.matrix).initial_factor(terminal);
        let equation = equation.quadratic_factor(dense.tall_mul(self.input.view(), &root));
        let equation = Equation {
            cross,
            weight_error: T::EPSILON * condition,
            inverse_error: weights::inverse_error(self.input_weight.as_ref(), &root),
            rounded_weight: source.rounded.or(last.rounded),
            gain_map: Some(root),
            orientation: Orientation::Transposed,
            lift: Lift::Mass,
            meaning: Meaning::Regulator,
            reference,
            ..equation
        };
        Ok((equation, unreached))
    }
}
