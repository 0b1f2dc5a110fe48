//! The user's equations, rewritten until their pattern shows their structure.
//!
//! A floating capacitor makes two rows of E cancel, and their sum is a constraint. Such sums take the
//! place of one of their terms (Tan, Nedialkov and Pryce, 2017). A pressure that is fixed only up to a
//! constant makes one constraint redundant, and that gives way to an equation that fixes the constant.

use std::collections::BTreeMap;

use super::dependencies::{Combination, Dependencies, Dependency};
use super::equations::{Equations, Row, Shifts, combined, summed};
use super::offsets::{Offsets, singular_pencil, unhandled};
use crate::Result;
use crate::linalg::{Dense, Matrix, Orientation, Scalar, SparseMatrix};
use crate::solves::Scaling;
use crate::solves::direct::Factoriser;

/// Each round takes two factorisations, and finds one dependency in each block. The rounds times the
/// entries may reach the first figure, but the rounds are within the range. Saves time.
const ROUNDS: (usize, [usize; 2]) = (100_000_000, [16, 1000]);

/// The most constants that may be undetermined. Each takes two vectors. Saves memory.
const MAX_CONSTANTS: usize = 64;

/// What is dropped from a sum of rows is at most ε to this power beside its terms. Guards accuracy.
const DROPPED: f64 = 1.0 / 3.0;

/// A pencil with an invertible system Jacobian, in the orientation that is solved for.
pub(in crate::pencil) struct Reformed<T> {
    pub(super) equations: Equations<T>,
    pub(super) offsets: Offsets,
    pub(super) jacobian: Factoriser<T>,
    pub(super) orientation: Orientation,
    /// That of the user's matrices, as they were given.
    scaling: Scaling,
    /// The constant null vectors of the user's pencil, as it was given: the sums of equations that
    /// vanish, and the changes of the state that no equation sees.
    pub(super) redundant: Matrix<T>,
    pub(super) undetermined: Matrix<T>,
    /// How far those vectors are from exact.
    pub(super) residue: f64,
    /// Whether any equation had to be replaced.
    pub(super) rewritten: bool,
}

impl<T: Scalar> Reformed<T> {
    /// Refuses a singular pencil, and a structure that is not handled.
    pub fn new(
        dense: &Dense<T>,
        a: &SparseMatrix<T>,
        e: &SparseMatrix<T>,
        orientation: Orientation,
    ) -> Result<Self> {
        let (n, scaling) = (a.rows(), Scaling::of(a, Some(e)));
        let mut equations = Equations::new(a, e, &scaling)?;
        let mut constants =
            Constants { vectors: [0; 2].map(|_| Matrix::zeros(n, 0)), residue: 0.0 };
        let (work, [least, most]) = ROUNDS;
        let rounds = (work / (a.nonzeros() + e.nonzeros())).clamp(least, most);
        for round in 0..rounds {
            let (mut offsets, matching) = Offsets::of(&equations.a, &equations.e)?;
            let mut jacobian = offsets.term(&equations.a, &equations.e, 0);
            let mut dependencies =
                Dependencies::of(dense, &jacobian, &offsets, matching.blocks(&jacobian))?;
            let found = &mut dependencies.found;
            if found.iter().any(|it| it.of_constraints().is_none()) {
                found.retain(|it| it.of_constraints().is_none());
            } else if !found.is_empty() {
                // A constant reaches beyond its block, into every dead end of the mesh.
                let whole = Dependencies::of(dense, &jacobian, &offsets, [vec![0; n], vec![0; n]])?;
                if let Some(null) = whole.found.first().and_then(Dependency::of_constraints)
                    && constants.take([&equations, &equations.transposed()], null)?
                {
                    let fixed = [vec![(null[1].pivot, 1.0)], Row::new(), Row::new()];
                    equations = equations.replaced(&[(null[0].pivot, fixed)].into())?;
                    continue;
                }
            }
            if !dependencies.found.is_empty() {
                equations = rewritten(&equations, &offsets, &dependencies)?;
                continue;
            }
            if orientation == Orientation::Transposed {
                (equations, offsets) = (equations.transposed(), offsets.transposed());
                jacobian = jacobian.transpose();
            }
            let jacobian = Factoriser::new(&[&jacobian], dense.product);
            let Constants { vectors: [redundant, undetermined], residue } = constants;
            return Ok(Self {
                equations,
                offsets,
                jacobian,
                orientation,
                scaling,
                redundant,
                undetermined,
                residue,
                rewritten: round > 0,
            });
        }
        Err(unhandled(format_args!("more than {rounds} constraints are hidden in one block of it")))
    }

    /// The dimension of the finite eigenspace.
    pub fn states(&self) -> usize {
        self.offsets.finite_eigenvalues()
    }

    /// The factors on the rows and on the columns of the user's oriented pencil.
    pub(super) fn scales(&self) -> [&[f64]; 2] {
        let Scaling { rows, columns, .. } = &self.scaling;
        if self.orientation == Orientation::Plain { [rows, columns] } else { [columns, rows] }
    }

    pub fn shifted_solves(&self, dense: &Dense<T>) -> Shifts<'_, T> {
        Shifts::new(dense, &self.equations)
    }
}

/// The left and the right null vectors that are found so far.
struct Constants<T> {
    vectors: [Matrix<T>; 2],
    residue: f64,
}

impl<T: Scalar> Constants<T> {
    /// Takes a dependency if it is that of a floating pressure: constraints that sum to zero, and forces
    /// of constraint that cancel. `sides` are the equations and their transpose.
    fn take(&mut self, sides: [&Equations<T>; 2], null: [&Combination; 2]) -> Result<bool> {
        let residue = |side: usize| {
            let sums = [&sides[side].a, &sides[side].e].map(|it| summed(it, null[side]));
            let top =
                |part: usize| sums.iter().flatten().map(|it| it.1[part].abs()).fold(0.0, f64::max);
            top(0) / top(1)
        };
        let residue = residue(0).max(residue(1));
        if residue > T::EPSILON.sqrt() {
            return Ok(false);
        }
        if self.vectors[0].columns() == MAX_CONSTANTS {
            return Err(singular_pencil(format_args!(
                "more than {MAX_CONSTANTS} constraints are redundant"
            )));
        }
        for (side, vectors) in self.vectors.iter_mut().enumerate() {
            let mut vector = Matrix::zeros(vectors.rows(), 1);
            combined(&sides[side].left, null[side])
                .iter()
                .for_each(|&(i, x)| vector[(i, 0)] = T::of(x));
            vectors.append_columns(vector.view());
        }
        self.residue = self.residue.max(residue);
        Ok(true)
    }
}

/// The `equations` without these dependencies: of their rows, or failing that of their columns.
fn rewritten<T: Scalar>(
    equations: &Equations<T>,
    offsets: &Offsets,
    Dependencies { found, blocks }: &Dependencies,
) -> Result<Equations<T>> {
    let mut rows = BTreeMap::new();
    for (block, left) in found.iter().filter_map(|it| Some((it.block, it.rows.as_ref()?))) {
        rows.insert(left.pivot, sum_of_rows(equations, offsets, left, |j| blocks[1][j] == block)?);
    }
    if !rows.is_empty() {
        return equations.replaced(&rows);
    }
    let (transposed, offsets) = (equations.transposed(), offsets.transposed());
    for Dependency { block, columns, .. } in found {
        let mixed = || unhandled("its constraints are mixed with derivatives of other equations");
        let right = columns.as_ref().ok_or_else(mixed)?;
        rows.insert(
            right.pivot,
            sum_of_rows(&transposed, &offsets, right, |i| blocks[0][i] == *block)?,
        );
    }
    Ok(transposed.replaced(&rows)?.transposed())
}

/// The new rows for a `combination`. Its leading entries `in_block` are zero, whatever rounding leaves.
fn sum_of_rows<T: Scalar>(
    equations: &Equations<T>,
    offsets: &Offsets,
    combination: &Combination,
    in_block: impl Fn(usize) -> bool,
) -> Result<[Row; 3]> {
    let sums = [&equations.a, &equations.e].map(|it| summed(it, combination));
    let rounding =
        T::EPSILON.powf(DROPPED) * sums.iter().flatten().map(|it| it.1[1]).fold(0.0, f64::max);
    let of = |matrix: &SparseMatrix<T>, order: i32| {
        let leads =
            |&(j, _): &(usize, f64)| in_block(j) && offsets.lag(combination.pivot, j) == order;
        let (dropped, kept): (Row, Row) =
            combined(matrix, combination).into_iter().partition(leads);
        match dropped.iter().all(|it| it.1.abs() <= rounding) {
            true => Ok(kept),
            false => Err(unhandled("equations that seem to depend on each other do not cancel")),
        }
    };
    Ok([of(&equations.a, 0)?, of(&equations.e, 1)?, combined(&equations.left, combination)])
}
