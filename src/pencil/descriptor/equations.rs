//! A pencil whose rows and columns are combinations of the user's.

use std::collections::BTreeMap;

use num_complex::Complex;

use super::dependencies::{CANCELLED, Combination};
use super::offsets::singular_pencil;
use crate::Result;
use crate::linalg::{Dense, MatMut, Orientation, PreparedSolve, Scalar, SparseMatrix};
use crate::solves::direct::{Factorisable, Factoriser, SharedSolve};
use crate::solves::{Matching, Scaling};

/// Rows are in the order of their states if this share of the entries has a mirror image. Otherwise
/// they are reordered, since the factorisation fills in the pattern and its transpose. Saves time.
const MIRRORED: f64 = 0.5;

/// `a` = `left` A `right`, and `e` = `rate` `left` E `right`.
pub(super) struct Equations<T> {
    pub a: SparseMatrix<T>,
    pub e: SparseMatrix<T>,
    pub left: SparseMatrix<T>,
    pub right: SparseMatrix<T>,
    pub rate: f64,
}

/// The entries of a row, by their columns.
pub(super) type Row = Vec<(usize, f64)>;

/// For each column, the sum of the rows in `combination`, and the sum of their magnitudes.
pub(super) fn summed<T: Scalar>(
    matrix: &SparseMatrix<T>,
    combination: &Combination,
) -> BTreeMap<usize, [f64; 2]> {
    let mut sums = BTreeMap::<usize, [f64; 2]>::new();
    for &(i, weight) in &combination.terms {
        let (columns, values) = matrix.row(i);
        for (&j, value) in columns.iter().zip(values) {
            let (sum, term) = (sums.entry(j as usize).or_default(), weight * value.wide());
            *sum = [sum[0] + term, sum[1] + term.abs()];
        }
    }
    sums
}

/// The sum of the rows in `combination`, without what cancels.
pub(super) fn combined<T: Scalar>(matrix: &SparseMatrix<T>, combination: &Combination) -> Row {
    let sums = summed(matrix, combination).into_iter();
    sums.filter(|(_, it)| it[0].abs() > CANCELLED * T::EPSILON * it[1])
        .map(|(j, it)| (j, it[0]))
        .collect()
}

impl<T: Scalar> Equations<T> {
    /// A and E in the units of `scaling`, with each row in the place of a state that it holds.
    pub fn new(a: &SparseMatrix<T>, e: &SparseMatrix<T>, scaling: &Scaling) -> Result<Self> {
        let (n, rate) = (a.rows(), scaling.rate);
        let (a, e) = (scaling.apply(a, 1.0), scaling.apply(e, rate));
        let both = a.triplets().chain(e.triplets()).map(|(i, j, value)| (i, j, value.abs()));
        let both = SparseMatrix::from_triplets(n, n, both)?;
        if let Some(j) = both.column_sums(|_| 1.0).iter().position(|&sum| sum == 0.0) {
            return Err(singular_pencil(format_args!("column {} is zero in both A and E", j + 1)));
        }
        let matching = Matching::heavy(&both).map_err(|i| match both.row(i).0.len() {
            0 => singular_pencil(format_args!("row {} is zero in both A and E", i + 1)),
            _ => singular_pencil(format_args!("equation {} has no state left to determine", i + 1)),
        })?;
        let mirrored = both.triplets().filter(|&(i, j, _)| !both.get(j, i).is_zero()).count();
        let in_order = mirrored as f64 >= MIRRORED * both.nonzeros() as f64;
        let place = |i: usize| if in_order { i } else { matching.column_of[i] };
        let moved =
            |it: &SparseMatrix<T>| it.rearranged(n, |i, j, value| Some((place(i), j, value)));
        let diagonal = |scales: &[f64]| {
            SparseMatrix::identity(n).rearranged(n, |i, j, _| Some((i, j, T::of(scales[i]))))
        };
        let (left, right) = (moved(&diagonal(&scaling.rows)), diagonal(&scaling.columns));
        Ok(Self { a: moved(&a), e: moved(&e), left, right, rate })
    }

    pub fn transposed(&self) -> Self {
        let [a, e, left, right] =
            [&self.a, &self.e, &self.right, &self.left].map(SparseMatrix::transpose);
        Self { a, e, left, right, rate: self.rate }
    }

    /// The same with new `rows` of `a`, `e` and `left`.
    pub fn replaced(&self, rows: &BTreeMap<usize, [Row; 3]>) -> Result<Self> {
        let replace = |matrix: &SparseMatrix<T>, which: usize| {
            let kept = matrix.triplets().filter(|it| !rows.contains_key(&it.0));
            let new = rows
                .iter()
                .flat_map(|(&i, it)| it[which].iter().map(move |&(j, x)| (i, j, T::of(x))));
            SparseMatrix::from_triplets(matrix.rows(), matrix.rows(), kept.chain(new))
        };
        let (a, e, left) = (replace(&self.a, 0)?, replace(&self.e, 1)?, replace(&self.left, 2)?);
        Ok(Self { a, e, left, right: self.right.clone(), rate: self.rate })
    }
}

/// The solves with the user's s E − A, through these equations. They are in one orientation, whichever
/// is asked for.
pub(in crate::pencil) struct Shifts<'a, T> {
    equations: &'a Equations<T>,
    factoriser: Factoriser<T>,
}

impl<'a, T: Scalar> Shifts<'a, T> {
    pub(super) fn new(dense: &Dense<T>, equations: &'a Equations<T>) -> Self {
        Self {
            equations,
            factoriser: Factoriser::new(&[&equations.e, &equations.a], dense.product),
        }
    }
}

impl<T: Scalar> Factorisable<T> for Shifts<'_, T> {
    fn factoriser(&self) -> &Factoriser<T> {
        &self.factoriser
    }

    fn shifted(&self, shift: Complex<f64>, _: Orientation) -> Result<SharedSolve<'_, T>> {
        let weights = [shift / self.equations.rate, Complex::from(-1.0)];
        let solve = self.factoriser.factorise(&weights, Orientation::Plain)?;
        Ok(Box::new(Shifted { equations: self.equations, solve }))
    }
}

struct Shifted<'a, T> {
    equations: &'a Equations<T>,
    solve: SharedSolve<'a, T>,
}

impl<T: Scalar> PreparedSolve<T> for Shifted<'_, T> {
    fn solve(&self, mut real: MatMut<'_, T>, mut imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let Equations { left, right, .. } = self.equations;
        let mut first = left.times(real.view());
        let mut second = imaginary.as_ref().map(|it| left.times(it.view()));
        self.solve.solve(first.view_mut(), second.as_mut().map(|it| it.view_mut()))?;
        real.copy_from(right.times(first.view()).view());
        if let Some((target, second)) = imaginary.as_mut().zip(second) {
            target.copy_from(right.times(second.view()).view());
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.solve.bytes()
    }

    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        Some(self)
    }
}
