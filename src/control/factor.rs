//! Factors of semidefinite weights, taken on the rows that are not zero.

use super::weights::{check_order, check_symmetric, slack};
use crate::linalg::{Dense, Matrix, Scalar, SparseMatrix, memory};
use crate::{Error, Result};

/// An entry within so many ε of the terms that it is the sum of is rounding. Saves columns and refusals.
const CANCELLED: f64 = 16.0;

/// The relative error of a number that was printed to six digits.
const PRINTED: f64 = 5e-6;

/// F such that F Fᵀ is a weight, or the nearest semidefinite one.
pub(super) struct Factor<T> {
    pub matrix: Matrix<T>,
    /// The weight's name, if it is semidefinite only up to six printed digits.
    pub rounded: Option<&'static str>,
}

fn indefinite(name: &str) -> Error {
    Error::invalid(format!("{name} has a negative eigenvalue; it must be positive semidefinite"))
}

impl<T: Scalar> Factor<T> {
    /// The factor of `weight` − `less` `less`ᵀ. Its definiteness is judged after a scaling that gives
    /// `weight` a unit diagonal, so that the units of its rows do not matter.
    fn new(
        dense: &Dense<T>,
        name: &'static str,
        mut weight: Matrix<T>,
        less: &Matrix<T>,
    ) -> Result<Self> {
        let (order, scale) = (weight.rows(), weight.max_abs());
        let noise = (CANCELLED * T::EPSILON * weight.norm()).max(T::min_positive_value().wide());
        let roots: Vec<f64> = (0..order).map(|i| weight[(i, i)].wide() + noise).collect();
        if roots.iter().any(|&it| it < 0.0) {
            return Err(indefinite(name));
        }
        let roots: Vec<f64> = roots.into_iter().map(|it| (it + noise).sqrt()).collect();
        dense.add_mul(&mut weight, -1.0, less, less.t());
        if weight.max_abs() <= CANCELLED * T::EPSILON * scale {
            return Ok(Self { matrix: Matrix::zeros(order, 0), rounded: None });
        }
        let unit = Matrix::from_fn(order, order, |i, j| {
            T::of((weight[(i, j)].wide() + 2.0 * noise * f64::from(i == j)) / roots[i] / roots[j])
        });
        let holds = |share: f64| {
            let mut shifted = unit.clone();
            shifted.add_diagonal(T::of(
                share * unit.norm().clamp((order as f64).sqrt(), order as f64),
            ));
            dense.cholesky(shifted).is_ok()
        };
        let rounded = (!holds(slack::<T>())).then_some(name);
        // A difference has the errors of the weight, of both sides of the cross term, and of R.
        let terms = if less.columns() > 0 { 4.0 } else { 1.0 };
        if rounded.is_some() && !holds(terms * PRINTED) {
            return Err(indefinite(name));
        }
        let matrix = dense.semidefinite_factor(&weight, f64::INFINITY)?;
        Ok(Self { matrix: matrix.ok_or_else(|| indefinite(name))?, rounded })
    }

    /// The factor of a weight that is to be taken exactly.
    pub fn exact(dense: &Dense<T>, name: &'static str, weight: &Matrix<T>) -> Result<Matrix<T>> {
        let factor = Self::new(dense, name, weight.clone(), &Matrix::zeros(weight.rows(), 0))?;
        factor.rounded.map_or(Ok(factor.matrix), |name| Err(indefinite(name)))
    }

    /// The factor of `more` `more`ᵀ − `less` `less`ᵀ.
    pub fn of_difference(
        dense: &Dense<T>,
        name: &'static str,
        more: &Matrix<T>,
        less: &Matrix<T>,
    ) -> Result<Self> {
        Self::new(dense, name, dense.outer(more), less)
    }

    /// The factor of a weight with a row and a column for each of `order` `things`.
    pub fn of_weight(
        dense: &Dense<T>,
        name: &'static str,
        weight: &SparseMatrix<T>,
        (order, thing): (usize, &str),
    ) -> Result<Self> {
        check_symmetric(name, weight, order, thing)?;
        Self::of_checked(dense, name, weight)
    }

    /// The same for a weight that is known to be finite and symmetric.
    pub fn of_checked(
        dense: &Dense<T>,
        name: &'static str,
        weight: &SparseMatrix<T>,
    ) -> Result<Self> {
        let none = Matrix::zeros(weight.rows(), 0);
        Self::of_sum(dense, name, weight, &none, &none)
    }

    /// The factor of `weight` + `more` `more`ᵀ − `less` `less`ᵀ, for a checked `weight`.
    pub fn of_sum(
        dense: &Dense<T>,
        name: &'static str,
        weight: &SparseMatrix<T>,
        more: &Matrix<T>,
        less: &Matrix<T>,
    ) -> Result<Self> {
        let support = Support::of(weight, &[more, less]);
        check_order(name, support.0.len())?;
        let (mut block, more) = (support.block(weight), support.rows(more));
        block.symmetrize();
        dense.add_mul(&mut block, 1.0, &more, more.t());
        let factor = Self::new(dense, name, block, &support.rows(less))?;
        Ok(Self { matrix: support.spread(&factor.matrix, weight.rows()), ..factor })
    }
}

/// The rows that are not zero, rising.
struct Support(Vec<usize>);

impl Support {
    /// Those of a square `weight` or its transpose, or of any of the `factors`.
    fn of<T: Scalar>(weight: &SparseMatrix<T>, factors: &[&Matrix<T>]) -> Self {
        let mut used = vec![false; weight.rows()];
        for (i, j, _) in weight.triplets().filter(|it| !it.2.is_zero()) {
            (used[i], used[j]) = (true, true);
        }
        for column in factors.iter().flat_map(|it| (0..it.columns()).map(|j| it.column(j))) {
            used.iter_mut().zip(column).for_each(|(used, it)| *used |= !it.is_zero());
        }
        Self((0..used.len()).filter(|&i| used[i]).collect())
    }

    /// Those rows and columns of `weight`.
    fn block<T: Scalar>(&self, weight: &SparseMatrix<T>) -> Matrix<T> {
        let place = |i: usize| self.0.binary_search(&i).ok();
        weight.rearranged(self.0.len(), |i, j, it| Some((place(i)?, place(j)?, it))).to_dense()
    }

    fn rows<T: Scalar>(&self, tall: &Matrix<T>) -> Matrix<T> {
        Matrix::from_fn(self.0.len(), tall.columns(), |i, j| tall[(self.0[i], j)])
    }

    /// The matrix with `order` rows that is `short` on these, and zero elsewhere.
    fn spread<T: Scalar>(&self, short: &Matrix<T>, order: usize) -> Matrix<T> {
        let mut tall = Matrix::zeros(order, short.columns());
        for j in 0..short.columns() {
            self.0.iter().zip(short.column(j)).for_each(|(&i, &it)| tall[(i, j)] = it);
        }
        tall
    }
}

/// Q J for a checked weight Q, where `through` gives Vᵀ J for a V.
pub(super) fn weight_through<T: Scalar>(
    weight: &SparseMatrix<T>,
    through: impl FnOnce(&Matrix<T>) -> Result<Matrix<T>>,
) -> Result<Matrix<T>> {
    let (support, order) = (Support::of(weight, &[]), weight.rows());
    check_order("Q", support.0.len())?;
    memory::check("Q beside algebraic states", (size_of::<T>() * order * support.0.len()) as f64)?;
    Ok(support.spread(&through(&support.spread(&support.block(weight), order))?, order))
}
