//! The structure of a pencil from its pattern, by the Σ-method (Pryce, 2001).
//!
//! Equation i is differentiated cᵢ times, and state j then occurs with at most dⱼ derivatives. The entries
//! that reach this bound form the system Jacobian J. If J is invertible, the pencil is regular, and has
//! Σ d − Σ c finite eigenvalues.

use crate::linalg::{Scalar, SparseMatrix};
use crate::solves::Matching;
use crate::{Error, ErrorKind, Result};

/// The most derivatives of an equation. Index 3 takes two, but a pattern can ask for more than the
/// entries need. Each costs a solve in every product with E⁻.
const MAX_DERIVATIVES: i32 = 8;

/// The error for a pencil whose equations do not determine its states.
pub(super) fn singular_pencil(detail: impl std::fmt::Display) -> Error {
    let message = format!(
        "the pencil is singular: s E − A is singular for every s, so the equations do not determine \
         the state; {detail}"
    );
    Error::new(ErrorKind::Singular, message)
}

/// The error for a structure that is not handled.
pub(super) fn unhandled(cause: impl std::fmt::Display) -> Error {
    let message = format!(
        "E is singular, with a structure that is not handled: {cause}; write each constraint as a zero \
         row of E, or eliminate it"
    );
    Error::new(ErrorKind::Singular, message)
}

#[derive(Clone)]
pub(super) struct Offsets {
    /// c
    pub equations: Vec<i32>,
    /// d
    pub states: Vec<i32>,
}

impl Offsets {
    /// The least offsets, by Pantelides' algorithm, and a matching of all rows of their J.
    pub fn of<T: Scalar>(a: &SparseMatrix<T>, e: &SparseMatrix<T>) -> Result<(Self, Matching)> {
        let n = a.rows();
        // An entry of A counts 1 and one of E 2, so half their sum is the highest derivative.
        let marked = || {
            let terms = [(a, 1.0), (e, 2.0)].into_iter();
            terms.flat_map(|(it, mark)| {
                it.triplets().map(move |(i, j, _)| (i as u32, j as u32, mark))
            })
        };
        let (marks, order) = (SparseMatrix::<f32>::assemble(n, n, marked), |mark| mark as i32 / 2);
        let mut it = Self { equations: vec![0; n], states: vec![0; n] };
        e.triplets().for_each(|(_, j, _)| it.states[j] = 1);
        let mut matching = Matching::empty(n);
        for _ in 0..=MAX_DERIVATIVES {
            let leads = |i, j, mark| it.lag(i, j) == order(mark);
            let (stuck, mut reached) = (matching.grow(&marks, leads), vec![false; n]);
            if stuck.is_empty() {
                return Ok((it, matching));
            }
            for &i in &stuck {
                let (columns, values) = marks.row(i);
                for (&j, &mark) in columns.iter().zip(values) {
                    reached[j as usize] |= leads(i, j as usize, mark);
                }
            }
            stuck.iter().for_each(|&i| it.equations[i] += 1);
            it.states.iter_mut().zip(reached).for_each(|(d, reached)| *d += i32::from(reached));
        }
        Err(match matching.grow(&marks, |_, _, _| true).is_empty() {
            true => unhandled(format_args!("its index passes {MAX_DERIVATIVES}")),
            false => singular_pencil("some equations repeat or contradict others"),
        })
    }

    /// dⱼ − cᵢ
    pub fn lag(&self, i: usize, j: usize) -> i32 {
        self.states[j] - self.equations[i]
    }

    pub fn finite_eigenvalues(&self) -> usize {
        (0..self.states.len()).map(|i| self.lag(i, i) as isize).sum::<isize>() as usize
    }

    /// Those of the transposed pencil.
    pub fn transposed(&self) -> Self {
        let negated = |offsets: &[i32]| offsets.iter().map(|it| -it).collect();
        Self { equations: negated(&self.states), states: negated(&self.equations) }
    }

    /// Jₗ for l = `lag`, in diag(sᶜ) (s E − A) diag(s⁻ᵈ) = J + J₁ / s + J₂ / s² + ….
    pub fn term<T: Scalar>(
        &self,
        a: &SparseMatrix<T>,
        e: &SparseMatrix<T>,
        lag: i32,
    ) -> SparseMatrix<T> {
        let entries = || {
            let of_a =
                a.triplets().filter(|it| self.lag(it.0, it.1) == lag).map(|it| (it.0, it.1, -it.2));
            let of_e = e.triplets().filter(|it| self.lag(it.0, it.1) == lag + 1);
            of_a.chain(of_e).map(|(i, j, value)| (i as u32, j as u32, value))
        };
        SparseMatrix::assemble(a.rows(), a.rows(), entries)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Matrix;

    fn offsets<const N: usize>(a: [[f64; N]; N], diagonal: [f64; N]) -> Result<Offsets> {
        let e = Matrix::from_fn(N, N, |i, j| if i == j { diagonal[i] } else { 0.0 });
        Ok(Offsets::of(&(&Matrix::from_rows(&a)).into(), &(&e).into())?.0)
    }

    #[test]
    fn a_held_position_is_differentiated_twice() {
        // Two masses, of which a force holds the first.
        let a = [
            [0.0, 0.0, 1.0, 0.0, 0.0],
            [0.0, 0.0, 0.0, 1.0, 0.0],
            [-2.0, 1.0, 0.0, 0.0, 1.0],
            [1.0, -2.0, 0.0, 0.0, 0.0],
            [1.0, 0.0, 0.0, 0.0, 0.0],
        ];
        let found = offsets(a, [1.0, 1.0, 1.0, 1.0, 0.0]).unwrap();
        assert_eq!(
            (&found.equations[..], &found.states[..]),
            (&[1, 0, 0, 0, 2][..], &[2, 1, 1, 1, 0][..])
        );
        assert_eq!([found.finite_eigenvalues(), found.transposed().finite_eigenvalues()], [2, 2]);
    }

    #[test]
    fn two_constraints_on_one_state_make_a_singular_pencil() {
        let a = [[1.0, 1.0, 1.0], [1.0, 0.0, 0.0], [2.0, 0.0, 0.0]];
        let refusal = offsets(a, [1.0, 0.0, 0.0]).err().unwrap().to_string();
        assert!(refusal.contains("pencil is singular"), "{refusal}");
    }
}
