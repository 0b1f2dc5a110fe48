//! Solves with s E − A, by factorisations of Q = s² M + s D + K at half the size.
//!
//! For the right side [f; g], the solution is Q q = g + (s M + D) f and v = s q − f. That of the transpose
//! is Qᵀ v = f + s g and q = (s M + D)ᵀ v − g.

use num_complex::Complex;

use super::blocks::{Blocks, halves, stack};
use crate::Result;
use crate::linalg::{Dense, MatMut, Matrix, Orientation, PreparedSolve, Scalar, SparseMatrix};
use crate::solves::direct::{Factorisable, Factoriser, SharedSolve};

/// They are in one orientation, whichever is asked for.
pub(in crate::pencil) struct QuadraticShifts<T> {
    /// M and D, oriented.
    terms: [SparseMatrix<T>; 2],
    factoriser: Factoriser<T>,
    orientation: Orientation,
}

impl<T: Scalar> QuadraticShifts<T> {
    pub fn new(dense: &Dense<T>, blocks: &Blocks<T>, orientation: Orientation) -> Self {
        let [m, d, k] = [&blocks.mass, &blocks.damping, &blocks.stiffness]
            .map(|it| if orientation == Orientation::Plain { it.clone() } else { it.transpose() });
        Self {
            factoriser: Factoriser::new(&[&m, &d, &k], dense.product),
            terms: [m, d],
            orientation,
        }
    }
}

impl<T: Scalar> Factorisable<T> for QuadraticShifts<T> {
    fn factoriser(&self) -> &Factoriser<T> {
        &self.factoriser
    }

    fn shifted(&self, shift: Complex<f64>, _: Orientation) -> Result<SharedSolve<'_, T>> {
        let solve =
            self.factoriser.factorise(&[shift * shift, shift, 1.0.into()], Orientation::Plain)?;
        Ok(Box::new(Shifted { shifts: self, shift, solve }))
    }
}

struct Shifted<'a, T> {
    shifts: &'a QuadraticShifts<T>,
    shift: Complex<f64>,
    solve: SharedSolve<'a, T>,
}

/// The real part of a block, and its imaginary part if it has one.
type Parts<T> = Vec<Matrix<T>>;

impl<T: Scalar> Shifted<'_, T> {
    /// s x + `sign` y
    fn with_shift(&self, x: &Parts<T>, sign: f64, mut y: Parts<T>) -> Parts<T> {
        for (part, y) in y.iter_mut().enumerate() {
            y.scale(T::of(sign));
            y.add_scaled(T::of(self.shift.re), &x[part]);
            let turn = if part == 0 { -self.shift.im } else { self.shift.im };
            x.get(1 - part).into_iter().for_each(|other| y.add_scaled(T::of(turn), other));
        }
        y
    }

    /// (s M + D) x + `sign` y
    fn with_impedance(&self, x: &Parts<T>, sign: f64, y: Parts<T>) -> Parts<T> {
        let [mass, damping] = &self.shifts.terms;
        let mut sum = self.with_shift(&x.iter().map(|x| mass.times(x.view())).collect(), sign, y);
        sum.iter_mut()
            .zip(x)
            .for_each(|(sum, x)| sum.add_scaled(T::one(), &damping.times(x.view())));
        sum
    }

    fn solved(&self, mut x: Parts<T>) -> Result<Parts<T>> {
        let mut parts = x.iter_mut().map(Matrix::view_mut);
        parts.next().map_or(Ok(()), |real| self.solve.solve(real, parts.next()))?;
        Ok(x)
    }
}

impl<T: Scalar> PreparedSolve<T> for Shifted<'_, T> {
    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let blocks = Vec::from_iter([Some(real), imaginary].into_iter().flatten());
        let (f, g): (Parts<T>, Parts<T>) = blocks.iter().map(|it| halves(it.view()).into()).unzip();
        let [q, v] = if self.shifts.orientation == Orientation::Plain {
            let q = self.solved(self.with_impedance(&f, 1.0, g))?;
            let v = self.with_shift(&q, -1.0, f);
            [q, v]
        } else {
            let v = self.solved(self.with_shift(&g, 1.0, f))?;
            [self.with_impedance(&v, -1.0, g), v]
        };
        blocks.into_iter().zip(q.iter().zip(&v)).for_each(|(block, (q, v))| stack([q, v], block));
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.solve.bytes()
    }

    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        Some(self)
    }
}
