//! A backend as another machine might run it: other last digits, signs and orders.

use krylov_dre::backends::DefaultBackend as Plain;
use krylov_dre::{Complex, DenseKernels, MatMut, MatRef, Matrix, Operand, Result};

pub struct Skewed;

fn change(mut block: MatMut<'_, f64>, entry: impl Fn(f64) -> f64) {
    (0..block.columns()).for_each(|j| block.column_mut(j).iter_mut().for_each(|x| *x = entry(*x)));
}

/// Moves about half of all numbers by one unit in the last place.
fn nudge(x: f64) -> f64 {
    f64::from_bits(x.to_bits() ^ (x.to_bits() >> 7 & 1))
}

impl DenseKernels for Skewed {
    type Scalar = f64;

    const NAME: &'static str = "skewed";

    fn product(
        alpha: f64,
        a: Operand<'_, f64>,
        b: Operand<'_, f64>,
        add: bool,
        mut c: MatMut<'_, f64>,
    ) {
        <Plain>::product(alpha, a, b, add, c.view_mut());
        change(c, nudge);
    }

    fn qr(a: MatRef<'_, f64>) -> (Matrix, Matrix) {
        let (mut q, mut r) = <Plain>::qr(a);
        change(q.view_mut(), |x| -x);
        change(r.view_mut(), |x| -x);
        (q, r)
    }

    fn lu_solve(a: MatMut<'_, f64>, mut b: MatMut<'_, f64>) -> Result<()> {
        <Plain>::lu_solve(a, b.view_mut()).map(|()| change(b, nudge))
    }

    fn cholesky(mut a: MatMut<'_, f64>) -> Result<()> {
        <Plain>::cholesky(a.view_mut()).map(|()| change(a, nudge))
    }

    fn symmetric_eigen(
        a: MatRef<'_, f64>,
        mut vectors: Option<MatMut<'_, f64>>,
    ) -> Result<Vec<f64>> {
        let values = <Plain>::symmetric_eigen(a, vectors.as_mut().map(MatMut::view_mut))?;
        vectors.into_iter().for_each(|vectors| change(vectors, |x| -nudge(x)));
        Ok(values)
    }

    fn eigenvalues(a: MatRef<'_, f64>) -> Result<Vec<Complex<f64>>> {
        Ok(<Plain>::eigenvalues(a)?.iter().rev().map(|z| Complex::new(nudge(z.re), z.im)).collect())
    }

    fn singular_values(a: MatRef<'_, f64>) -> Result<Vec<f64>> {
        <Plain>::singular_values(a)
    }
}
