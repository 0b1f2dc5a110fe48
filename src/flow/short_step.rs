//! The flow over a span so short that one Padé approximant gives the exponential of its Hamiltonian.
//!
//! A polynomial in a Hamiltonian has the form [[X, K], [L, s Xᵀ]] with K = −s Kᵀ and L = −s Lᵀ, where the
//! sign s is 1 if the polynomial is even, and −1 if it is odd. It is kept as [X, K, L], and only half of
//! the entries of a product are computed.

use crate::Result;
use crate::linalg::expm::{Degree, pade_polynomials};
use crate::linalg::{Dense, MatRef, Matrix, Scalar};

const EVEN: f64 = 1.0;
const ODD: f64 = -1.0;

/// X, K and L
fn blocks<T: Scalar>(polynomial: &Matrix<T>) -> [MatRef<'_, T>; 3] {
    let k = polynomial.rows();
    [0, 1, 2].map(|i| polynomial.column_range(i * k..(i + 1) * k))
}

/// The product of two polynomials, each with its sign.
fn product<T: Scalar>(
    dense: &Dense<T>,
    (a, first): (&Matrix<T>, f64),
    (b, second): (&Matrix<T>, f64),
) -> Matrix<T> {
    let (order, [x1, k1, l1], [x2, k2, l2]) = (a.rows(), blocks(a), blocks(b));
    let mut c = Matrix::zeros(order, 3 * order);
    let (mut x, rest) = c.view_mut().split_at_column(order);
    let (mut k, mut l) = rest.split_at_column(order);
    dense.product(T::one(), x1.into(), x2.into(), false, x.view_mut());
    dense.product(T::one(), k1.into(), l2.into(), true, x);
    dense.add_upper(k.view_mut(), 1.0, x1.into(), k2.into());
    dense.add_upper(k.view_mut(), second, k1.into(), x2.t());
    dense.add_upper(l.view_mut(), 1.0, l1.into(), x2.into());
    dense.add_upper(l.view_mut(), first, x1.t(), l2.into());
    for mut block in [k, l] {
        block.mirror_upper(T::of(-first * second));
        if first == second {
            (0..order).for_each(|j| block.column_mut(j)[j] = T::zero());
        }
    }
    c
}

/// [[Fᵀ − I, −G], [P, F − I]] for the map Y ↦ P + F (I + Y G)⁻¹ Y Fᵀ over `span`.
pub(super) fn short_step<T: Scalar>(
    dense: &Dense<T>,
    hamiltonian: &Matrix<T>,
    (span, degree): (f64, Degree),
) -> Result<Matrix<T>> {
    let k = hamiltonian.rows() / 2;
    let h = Matrix::beside(&[hamiltonian.block(0..k, 0..2 * k), hamiltonian.block(k..2 * k, 0..k)])
        .scaled(T::of(span));
    let square = product(dense, (&h, ODD), (&h, ODD));
    let (mut sides, odd_over_h) =
        pade_polynomials(degree, square, |a, b| product(dense, (a, EVEN), (b, EVEN)));
    let odd = product(dense, (&h, ODD), (&odd_over_h, EVEN));
    drop((h, odd_over_h));
    // With N = even + odd and D = even − odd, a step is D [U₁; V₁] = N [U₀; V₀]. The map states it as
    // [U₀; V₁] = [[Fᵀ, −G], [P, F]] [U₁; V₀], so one solve gives all its blocks:
    // [−N₁, D₂] [U₀; V₁] = [−D₁, N₂] [U₁; V₀].
    // The two sides differ by twice the odd part, which gives the blocks less the identity.
    [0..k, 2 * k..3 * k].into_iter().flatten().for_each(|j| sides.scale_column(j, -T::one()));
    sides.add_scaled(-T::one(), &odd);
    dense.solve(whole(sides), whole(odd.scaled(T::of(2.0))))
}

/// [[X, K], [L, −Xᵀ]]
fn whole<T: Scalar>(parts: Matrix<T>) -> Matrix<T> {
    let (order, [x, k, l]) = (parts.rows(), blocks(&parts));
    let mut matrix = Matrix::zeros(2 * order, 2 * order);
    matrix.set_block(0, 0, x);
    matrix.set_block(0, order, k);
    matrix.set_block(order, 0, l);
    matrix.set_block(order, order, x.to_matrix().transpose().scaled(-T::one()).view());
    matrix
}
