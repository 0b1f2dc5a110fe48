//! The terms that the user adds to the matrices of a problem.

use super::signal::{Signal, tabulated};
use super::signals::{Layout, Signals};
use crate::linalg::{LinearOperator, Matrix, Scalar, SparseMatrix, Table};
use crate::{Error, ErrorKind, Result};

/// The most matrices of a sequence. Their weights take memory with the square of their number.
const MAX_SEQUENCE: usize = 2000;

pub(super) type Operator<'a, T> = Box<dyn LinearOperator<T> + 'a>;

/// How the matrices of a problem vary in time: A(t) = A + θ₁(t) A₁ + θ₂(t) A₂ + …, and so for the others.
///
/// Each term has the shape of the matrix that it adds to. An absent E, R or V is the identity before its terms
/// are added. The model is E(t) ẋ = A(t) x + B(t) u, and x is continuous at a jump. A gain at the time of a
/// jump is that just after it. E(t) must be invertible, and R(t) and V(t) positive definite.
///
/// | Problem | Takes terms of A, E and these, and refuses others |
/// |---|---|
/// | [`Lqr`](crate::Lqr) | [B](Self::b), [C](Self::c) and [R](Self::r) |
/// | [`Kalman`](crate::Kalman) | [G](Self::g), [C](Self::c) and [V](Self::v) |
/// | [`Equation`](crate::Equation) | [B](Self::b), in S = B Bᵀ, and [C](Self::c), which has n rows |
///
/// ```
/// # #[cfg(any(feature = "faer", feature = "nalgebra"))] {
/// use krylov_dre::{Lqr, Matrix, Schedule, Signal, Solver, Table, models};
///
/// // The model speeds up and slows down, and its actuators fail at t = 0.05.
/// let model = models::convection_diffusion(6)?;
/// let failure = Table::new([0.0, 0.05, 0.05, 0.1], vec![0.0, 0.0, -1.0, -1.0])?;
/// let schedule = Schedule::new()
///     .a(model.a(), |t: f64| 0.5 * (30.0 * t).sin())
///     .b(model.b(), Signal::from_table(&failure, 0)?);
/// let problem = Lqr::new(model.a(), model.b(), model.c()).schedule(&schedule);
/// let controller = Solver::new().lqr(&problem, 0.1)?.converged()?;
/// assert!(controller.gain_norm(0.04)? > 0.0 && controller.gain_norm(0.05)? == 0.0);
/// # }
/// # Ok::<(), krylov_dre::Error>(())
/// ```
#[derive(Debug, Default)]
pub struct Schedule<'a, T: Scalar = f64> {
    pub(super) a: Vec<(Operator<'a, T>, Signal<'a>)>,
    /// Whether a sequence takes the place of the fixed A.
    replaces_a: bool,
    pub(super) mass: Vec<(Operator<'a, T>, Signal<'a>)>,
    pub(crate) b: Vec<(Matrix<T>, Signal<'a>)>,
    pub(crate) c: Vec<(Matrix<T>, Signal<'a>)>,
    pub(crate) r: Vec<(Matrix<T>, Signal<'a>)>,
    pub(crate) g: Vec<(Matrix<T>, Signal<'a>)>,
    pub(crate) v: Vec<(Matrix<T>, Signal<'a>)>,
}

impl<'a, T: Scalar> Schedule<'a, T> {
    /// The schedule without any terms.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `weight` times `term` to A. The term may be matrix-free.
    #[must_use]
    pub fn a(mut self, term: impl LinearOperator<T> + 'a, weight: impl Into<Signal<'a>>) -> Self {
        self.a.push((Box::new(term), weight.into()));
        self
    }

    /// Lets A(t) pass through the `matrices` at their `times`, as those of a linearisation along a trajectory.
    ///
    /// It is linear between them, and takes the place of the problem's A. The times follow the rules of a
    /// [`Table`]. The solver keeps only as many terms as it needs to give every matrix to rounding.
    pub fn a_sequence(
        mut self,
        times: impl IntoIterator<Item = f64>,
        matrices: impl IntoIterator<Item = SparseMatrix<T>>,
    ) -> Result<Self> {
        let (times, matrices) = (Vec::from_iter(times), Vec::from_iter(matrices));
        let count = matrices.len();
        if times.len() != count {
            let times = times.len();
            return Err(Error::invalid(format!(
                "the sequence has {times} times but {count} matrices"
            )));
        }
        if count > MAX_SEQUENCE {
            let message =
                format!("a sequence of {count} matrices passes the limit of {MAX_SEQUENCE}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        if self.replaces_a {
            return Err(Error::invalid("A has a sequence already, and can have only one"));
        }
        let hats = Table::new(times, Matrix::identity(count))?;
        for (index, matrix) in matrices.into_iter().enumerate() {
            self = self.a(matrix, Signal::from_table(&hats, index)?);
        }
        Ok(Self { replaces_a: true, ..self })
    }

    /// Adds `weight` times `term` to E. The term may be matrix-free.
    #[must_use]
    pub fn e(mut self, term: impl LinearOperator<T> + 'a, weight: impl Into<Signal<'a>>) -> Self {
        self.mass.push((Box::new(term), weight.into()));
        self
    }

    /// Adds `weight` times `term` to B.
    #[must_use]
    pub fn b(mut self, term: impl Into<Matrix<T>>, weight: impl Into<Signal<'a>>) -> Self {
        self.b.push((term.into(), weight.into()));
        self
    }

    /// Adds `weight` times `term` to C.
    #[must_use]
    pub fn c(mut self, term: impl Into<Matrix<T>>, weight: impl Into<Signal<'a>>) -> Self {
        self.c.push((term.into(), weight.into()));
        self
    }

    /// Adds `weight` times `term` to R. The term is symmetric, a scalar or a diagonal.
    #[must_use]
    pub fn r(mut self, term: impl Into<Matrix<T>>, weight: impl Into<Signal<'a>>) -> Self {
        self.r.push((term.into(), weight.into()));
        self
    }

    /// Adds `weight` times `term` to a filter's noise input G.
    #[must_use]
    pub fn g(mut self, term: impl Into<Matrix<T>>, weight: impl Into<Signal<'a>>) -> Self {
        self.g.push((term.into(), weight.into()));
        self
    }

    /// Adds `weight` times `term` to a filter's V. The term is symmetric, a scalar or a diagonal.
    #[must_use]
    pub fn v(mut self, term: impl Into<Matrix<T>>, weight: impl Into<Signal<'a>>) -> Self {
        self.v.push((term.into(), weight.into()));
        self
    }

    /// Refuses terms of thin matrices other than those with the `letters` of a `problem`.
    pub(crate) fn check_letters(&self, problem: &str, letters: &[&str]) -> Result<()> {
        let Self { b, c, r, g, v, .. } = self;
        let mut terms = [("B", b), ("C", c), ("R", r), ("G", g), ("V", v)].into_iter();
        match terms.find(|(letter, terms)| !terms.is_empty() && !letters.contains(letter)) {
            Some((letter, _)) => Err(Error::invalid(format!(
                "the schedule has a term of {letter}, but {problem} takes only terms of A, E, {}",
                letters.join(", ")
            ))),
            None => Ok(()),
        }
    }

    /// The letter of each matrix, with the weights of its terms. A filter's G and V have the places of B and R.
    fn weights(&self) -> [(&str, Vec<&Signal<'a>>); 5] {
        fn of<'s, 'a, M>(terms: &'s [(M, Signal<'a>)]) -> Vec<&'s Signal<'a>> {
            terms.iter().map(|it| &it.1).collect()
        }
        let Self { a, mass, b, c, r, g, v, .. } = self;
        let input = if g.is_empty() { ("B", of(b)) } else { ("G", of(g)) };
        let weight = if v.is_empty() { ("R", of(r)) } else { ("V", of(v)) };
        [("A", of(a)), ("E", of(mass)), input, ("C", of(c)), weight]
    }

    /// All weights up to `horizon`, and the signals of a `reference` that covers it.
    pub(super) fn signals(
        &self,
        horizon: f64,
        reference: Option<&Table>,
    ) -> Result<(Signals, Layout)> {
        let (mut parts, mut counts) = (Vec::new(), [0; 6]);
        for ((letter, weights), count) in self.weights().into_iter().zip(&mut counts) {
            if letter == "E" && weights.is_empty() {
                continue;
            }
            parts.push(Signals::constant(f64::from(letter != "A" || !self.replaces_a), horizon));
            for (index, weight) in weights.iter().enumerate() {
                parts.push(weight.until(horizon, &format!("{letter}{}", index + 1))?);
            }
            *count = 1 + weights.len();
        }
        parts.extend(reference.map(|it| tabulated(it, horizon)));
        counts[5] = reference.map_or(0, |it| it.values().columns());
        Ok((Signals::beside(&parts), Layout::new(counts)))
    }

    /// `time` as a refusal names it: with its row, if a weight of the matrix with this `letter` has one there.
    pub(crate) fn place(&self, letter: &str, time: f64) -> String {
        let weights = self.weights().into_iter().filter(|it| it.0 == letter).flat_map(|it| it.1);
        let mut tables = weights.filter_map(Signal::row_times);
        let rows = |times: &[f64]| match times.iter().position(|&it| it == time)? {
            at if times.get(at + 1) == Some(&time) => {
                Some(format!("rows {} and {}", at + 1, at + 2))
            }
            at => Some(format!("row {}", at + 1)),
        };
        match tables.find_map(rows) {
            Some(rows) => format!("t = {time} ({rows} of the schedule)"),
            None => format!("t = {time}"),
        }
    }
}
