//! The non-symmetric equation, as the user states it.

use crate::linalg::matrix::norm;
use crate::linalg::validate::non_finite_entry;
use crate::linalg::{Matrix, Orientation, Scalar};
use crate::pencil::System;
use crate::{Error, Result};

/// For each side, the names of its operator and of its source, quadratic and initial factor.
const NAMES: [[&str; 4]; 2] = [["A", "C", "W", "Z"], ["D", "G", "U", "Y"]];

/// An operator, and the factors that have a row for each of its rows.
#[derive(Clone, Debug)]
pub(crate) struct Side<'a, T: Scalar> {
    pub system: System<'a, T>,
    pub orientation: Orientation,
    pub source: Matrix<T>,
    pub quadratic: Matrix<T>,
    pub initial: Matrix<T>,
}

impl<T: Scalar> Side<'_, T> {
    fn factors(&self) -> [&Matrix<T>; 3] {
        [&self.source, &self.quadratic, &self.initial]
    }

    fn check(&self, [operator, names @ ..]: [&str; 4]) -> Result<()> {
        let System { mass, projected_inverse, communicator, .. } = self.system;
        if mass.is_some() || projected_inverse.is_some() {
            return Err(Error::invalid(format!(
                "the non-symmetric equation takes no mass matrix, but {operator} has one; divide it out in \
                 a matrix-free {operator}"
            )));
        }
        if communicator.is_some() {
            return Err(Error::invalid(
                "the non-symmetric equation cannot be spread over ranks; solve it on one",
            ));
        }
        self.system.check_square()?;
        let n = self.system.size();
        if n == 0 {
            return Err(Error::invalid(format!("{operator} is 0 × 0; it needs at least one row")));
        }
        for (name, factor) in names.into_iter().zip(self.factors()) {
            let (rows, columns) = (factor.rows(), factor.columns());
            if rows != n {
                let hint = if columns == n { ", so its transpose would fit" } else { "" };
                return Err(Error::invalid(format!(
                    "{name} is {rows} × {columns} but {operator} is {n} × {n}; {name} needs as many rows as \
                     {operator}{hint}"
                )));
            }
            if let Some((i, j)) = factor.first_non_finite() {
                return Err(non_finite_entry(name, i, j, factor[(i, j)].wide()));
            }
        }
        Ok(())
    }
}

/// Ẋ = A X + X D + C Gᵀ − X U Wᵀ X with X(0) = Z Yᵀ, for an n × m matrix X.
///
/// A is n × n and D is m × m. C, W and Z have n rows, G, U and Y have m rows, and all six have few columns. U, W, Z
/// and Y are zero unless they are set. Without U and W, this is the differential Sylvester equation.
///
/// A matrix-free D needs its transpose, unless it is symmetric. Neither system may have a mass matrix.
///
/// ```
/// use krylov_dre::{Matrix, NonsymmetricEquation, Solver};
///
/// // ẋ = 1 + x² has the solution tan t.
/// let (zero, one, minus_one) = (Matrix::zeros(1, 1), vec![1.0], vec![-1.0]);
/// let equation = NonsymmetricEquation::new(&zero, &zero, &one[..], &one[..])
///     .quadratic_factors(minus_one, one);
/// let (left, right) = Solver::new().solve_nonsymmetric(&equation, 1.0)?.converged()?.factors(0.5)?;
/// assert!((left[(0, 0)] * right[(0, 0)] - 0.5f64.tan()).abs() < 1e-8);
///
/// let escape = Solver::new().solve_nonsymmetric(&equation, 2.0).unwrap_err().escape_time();
/// assert!((escape.unwrap() - std::f64::consts::FRAC_PI_2).abs() < 1e-8);
/// # Ok::<(), krylov_dre::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct NonsymmetricEquation<'a, T: Scalar = f64> {
    pub(crate) sides: [Side<'a, T>; 2],
}

impl<'a, T: Scalar> NonsymmetricEquation<'a, T> {
    /// The equation with the coefficients A and D, and the constant term C Gᵀ.
    pub fn new(
        a: impl Into<System<'a, T>>,
        d: impl Into<System<'a, T>>,
        c: impl Into<Matrix<T>>,
        g: impl Into<Matrix<T>>,
    ) -> Self {
        let side = |system: System<'a, T>, orientation, source| {
            let none = Matrix::zeros(system.size(), 0);
            Side { system, orientation, source, quadratic: none.clone(), initial: none }
        };
        let d = System { name: NAMES[1][0], ..d.into() };
        Self {
            sides: [
                side(a.into(), Orientation::Plain, c.into()),
                side(d, Orientation::Transposed, g.into()),
            ],
        }
    }

    /// Sets the quadratic term to −X U Wᵀ X.
    #[must_use]
    pub fn quadratic_factors(mut self, u: impl Into<Matrix<T>>, w: impl Into<Matrix<T>>) -> Self {
        (self.sides[0].quadratic, self.sides[1].quadratic) = (w.into(), u.into());
        self
    }

    /// Sets X(0) = Z Yᵀ.
    #[must_use]
    pub fn initial_factors(mut self, z: impl Into<Matrix<T>>, y: impl Into<Matrix<T>>) -> Self {
        (self.sides[0].initial, self.sides[1].initial) = (z.into(), y.into());
        self
    }

    /// Refuses what the equation has no place for, and matrices that do not fit each other.
    pub(crate) fn check(&self) -> Result<()> {
        self.sides.iter().zip(NAMES).try_for_each(|(side, names)| side.check(names))?;
        let [left, right] = self.sides.each_ref().map(|it| it.factors().map(Matrix::columns));
        match (0..left.len()).find(|&at| left[at] != right[at]) {
            None => Ok(()),
            Some(at) => Err(Error::invalid(format!(
                "{} and {} have {} and {} columns; as the factors of one product, they need the same number",
                NAMES[0][at + 1],
                NAMES[1][at + 1],
                left[at],
                right[at]
            ))),
        }
    }

    /// A bound on ‖U Wᵀ‖, which does not depend on how each term is split between the two factors.
    pub(super) fn quadratic_norm(&self) -> f64 {
        let [w, u] = self.sides.each_ref().map(|it| &it.quadratic);
        (0..w.columns()).map(|j| norm(u.column(j)) * norm(w.column(j))).sum()
    }

    /// Whether X stays zero, because the constant term and the initial value each have a factor of zeros.
    pub(super) fn is_zero(&self) -> bool {
        let vanishes = |at: usize| self.sides.iter().any(|it| it.factors()[at].max_abs() == 0.0);
        vanishes(0) && vanishes(2)
    }
}
