//! The differential Riccati equation, as the user states it.

use crate::linalg::coefficient::non_finite_entry;
use crate::linalg::{LinearOperator, Matrix, Orientation, Rows, Scalar, System};
use crate::subspace::Lift;
use crate::{Error, Result};

/// Ẋ = A X + X Aᵀ + C Cᵀ − X S X with X(0) = Z Zᵀ.
///
/// With a mass matrix it reads E Ẋ Eᵀ = A X Eᵀ + E X Aᵀ + C Cᵀ − E X S X Eᵀ. A, E and S are n × n;
/// C, Z and the factor B of S = B Bᵀ have n rows and few columns. Z and S are zero unless they are
/// set; with S = 0 this is the differential Lyapunov equation.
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
    /// The gain is this matrix times Bᵀ X, where it is given.
    pub(crate) gain_map: Option<Matrix<T>>,
    pub(crate) orientation: Orientation,
    /// With `Lift::Mass` the result is E X Eᵀ, and Z is a factor of that.
    pub(crate) lift: Lift,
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
            gain_map: None,
            orientation: Orientation::Plain,
            lift: Lift::None,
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

    /// Which of the optional operators and solves are given, as one number for ranks to compare.
    pub(crate) fn parts(&self) -> f64 {
        let System { mass, shifted, preconditioner, .. } = self.system;
        [mass.is_some(), shifted.is_some(), preconditioner.is_some(), self.quadratic.is_some()]
            .into_iter()
            .fold(0.0, |code, given| 2.0 * code + f64::from(given))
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

/// Which side of a thin matrix runs over the states.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Tall,
    Wide,
}

/// Refuses a thin matrix whose long side is not `n`, or that holds NaN or infinity.
pub(crate) fn check_thin<T: Scalar>(
    name: &str,
    matrix: &Matrix<T>,
    shape: Shape,
    n: usize,
) -> Result<()> {
    let (long, short, side) = match shape {
        Shape::Tall => (matrix.rows(), matrix.columns(), "row"),
        Shape::Wide => (matrix.columns(), matrix.rows(), "column"),
    };
    if long != n {
        let plural = if long == 1 { "" } else { "s" };
        let hint = if short == n { ", so its transpose would fit" } else { "" };
        return Err(Error::invalid(format!(
            "{name} has {long} {side}{plural} but A is {n} × {n}; {name} needs one {side} for each state{hint}"
        )));
    }
    matrix
        .first_non_finite()
        .map_or(Ok(()), |(i, j)| Err(non_finite_entry(name, i, j, matrix[(i, j)].wide())))
}
