//! Many equal steps, followed through their differences.
//!
//! The difference D between one solution and the next has low rank, and the map passes that rank on
//! (the recursions of Chandrasekhar, and of Morf, Sidhu and Kailath). A step then costs products with
//! thin matrices only. Errors are not corrected on the way, so the caller must check the result.

use super::map::RiccatiMap;
use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar};

/// The rank of D falls with time; it is looked at again after this many steps. Saves time.
const RECOMPRESS_EVERY: usize = 6;

/// A difference is thin enough to gain by if its order is so many times its rank. Saves time.
const THIN: usize = 2;

/// The latest difference D = d M dᵀ, with the map's F and G taken around the solution before it.
pub(crate) struct Increments<T: Scalar> {
    dense: Dense<T>,
    f: Matrix<T>,
    g: Matrix<T>,
    d: Matrix<T>,
    m: Matrix<T>,
    negligible: f64,
    steps: usize,
}

impl<T: Scalar> Increments<T> {
    /// Starts from `earlier` and its image `later` under `map`. Eigenvalues of a difference below
    /// `negligible` are dropped. `None` if the difference is not thin enough to gain by.
    pub(super) fn new(
        dense: Dense<T>,
        map: &RiccatiMap<T>,
        earlier: &Matrix<T>,
        later: &Matrix<T>,
        negligible: f64,
    ) -> Result<Option<Self>> {
        let (f, g) = map.around(&dense, earlier)?;
        let (d, m) = significant(&dense, &later.minus(earlier), negligible)?;
        Ok((THIN * d.columns() <= d.rows()).then_some(Self {
            dense,
            f,
            g,
            d,
            m,
            negligible,
            steps: 0,
        }))
    }

    /// Takes a step, and adds the new difference times `input` to `sum`.
    pub fn add_next(&mut self, input: &Matrix<T>, sum: &mut Matrix<T>) -> Result<()> {
        let Self { dense, f, g, d, m, .. } = self;
        // D ← F (I + D G)⁻¹ D Fᵀ, F ← F (I + D G)⁻¹ and G ← G (I + D G)⁻¹, by Woodbury's identity.
        let (fd, gd) = (dense.mul(&*f, &*d), dense.mul(&*g, &*d));
        let mut divisor = dense.mul(&*m, &dense.mul(d.t(), &gd));
        divisor.add_diagonal(T::one());
        *m = dense.solve(divisor, m.clone())?;
        let correction = dense.mul(&*m, gd.t());
        dense.add_mul(f, -1.0, &fd, &correction);
        dense.add_mul(g, -1.0, &gd, &correction);
        *d = fd;
        dense.add_mul(sum, 1.0, &*d, &dense.mul(&*m, &dense.mul(d.t(), input)));
        self.steps += 1;
        if self.steps.is_multiple_of(RECOMPRESS_EVERY) {
            let (q, r) = dense.qr(d);
            let mut core = dense.mul(&dense.mul(&r, &*m), r.t());
            core.symmetrize();
            let (vectors, values) = significant(dense, &core, self.negligible)?;
            (*d, *m) = (dense.mul(&q, &vectors), values);
        }
        Ok(())
    }
}

/// The eigenvectors and the diagonal matrix of eigenvalues that exceed `negligible` in size.
fn significant<T: Scalar>(
    dense: &Dense<T>,
    matrix: &Matrix<T>,
    negligible: f64,
) -> Result<(Matrix<T>, Matrix<T>)> {
    let (values, mut vectors) = dense.symmetric_eigen(matrix)?;
    let kept: Vec<usize> = (0..values.len()).filter(|&j| values[j].abs() > negligible).collect();
    vectors.keep_columns(&kept);
    Ok((
        vectors,
        Matrix::from_fn(kept.len(), kept.len(), |i, j| {
            T::of(if i == j { values[kept[j]] } else { 0.0 })
        }),
    ))
}
