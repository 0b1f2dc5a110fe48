//! The eigenvalues of a Hessenberg matrix, by Francis's double-shift iteration.
//!
//! nalgebra's Schur form stalls on close eigenvalues, where its shift is lost to cancellation, and
//! on cyclic matrices, for which it has no exceptional shift.

use std::ops::Range;

use num_complex::Complex;

use crate::linalg::matrix::norm;
use crate::{Matrix, Scalar};

/// The sweeps after which an eigenvalue is given up.
const SWEEPS: usize = 300;

/// `None` if the iteration does not converge.
pub(super) fn eigenvalues<T: Scalar>(mut h: Matrix<T>) -> Option<Vec<Complex<T>>> {
    let (mut values, mut sweeps) = (Vec::new(), 0);
    let negligible = T::of(T::EPSILON * h.max_abs());
    while values.len() < h.rows() {
        let end = h.rows() - values.len();
        let start = (1..end).rfind(|&i| h[(i, i - 1)].abs() <= negligible).unwrap_or(0);
        if start > 0 {
            h[(start, start - 1)] = T::zero();
        }
        sweeps = if end - start > 2 { sweeps + 1 } else { 0 };
        match end - start {
            1 => values.push(h[(start, start)].into()),
            2 => values.extend(corner_values(&h, start)),
            _ if sweeps > SWEEPS => return None,
            _ if sweeps % 10 == 0 => {
                // An arbitrary shift breaks a symmetry that holds the usual ones in place.
                let size = h[(end - 1, end - 2)].abs() + h[(end - 2, end - 3)].abs();
                let shift = Complex::from_polar(size, T::of(sweeps as f64)) + h[(end - 1, end - 1)];
                sweep(&mut h, start..end, shift);
            }
            _ => {
                let [_, shift] = corner_values(&h, end - 2);
                sweep(&mut h, start..end, shift);
            }
        }
    }
    Some(values)
}

/// The eigenvalues of the 2 × 2 block at (i, i). The second is nearer to its last entry.
fn corner_values<T: Scalar>(h: &Matrix<T>, i: usize) -> [Complex<T>; 2] {
    let half_gap = T::of(0.5) * (h[(i, i)] - h[(i + 1, i + 1)]);
    let mean = h[(i + 1, i + 1)] + half_gap;
    let square = half_gap * half_gap + h[(i, i + 1)] * h[(i + 1, i)];
    let root = square.abs().sqrt().copysign(half_gap);
    let offset = if square < T::zero() { Complex::new(T::zero(), root) } else { root.into() };
    [offset + mean, -offset + mean]
}

/// One step on a diagonal block, with `shift` and its conjugate.
fn sweep<T: Scalar>(h: &mut Matrix<T>, Range { start, end }: Range<usize>, shift: Complex<T>) {
    // The first column of (H − s)(H − s̄), from differences, which close eigenvalues do not spoil.
    let (gap, below) = (h[(start, start)] - shift.re, h[(start + 1, start)]);
    let mut v = [
        gap * gap + shift.im * shift.im + h[(start, start + 1)] * below,
        below * (gap + (h[(start + 1, start + 1)] - shift.re)),
        below * h[(start + 2, start + 1)],
    ];
    for k in start..end - 1 {
        let v = &mut v[..3.min(end - k)];
        if k > start {
            v.copy_from_slice(&h.column(k - 1)[k..k + v.len()]);
        }
        let length = T::of(norm(v)).copysign(v[0]);
        if !length.is_normal() {
            continue;
        }
        // The reflection I − v vᵀ / v₀ takes the column to a multiple of its first entry.
        v.iter_mut().for_each(|x| *x /= length);
        v[0] += T::one();
        for j in start.max(k.max(1) - 1)..end {
            let column = &mut h.column_mut(j)[k..k + v.len()];
            let share = column.iter().zip(&*v).map(|(&x, &v)| x * v).sum::<T>() / v[0];
            column.iter_mut().zip(&*v).for_each(|(x, &v)| *x -= share * v);
        }
        if k > start {
            h.column_mut(k - 1)[k + 1..k + v.len()].fill(T::zero());
        }
        for i in start..end.min(k + 4) {
            let share = v.iter().zip(k..).map(|(&v, j)| h[(i, j)] * v).sum::<T>() / v[0];
            v.iter().zip(k..).for_each(|(&v, j)| h[(i, j)] -= share * v);
        }
    }
}
