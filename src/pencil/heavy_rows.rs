//! Rows of E that are far heavier than the rest, as a penalty or an identity row makes them.
//!
//! In the inner product of such an E, these states count for nothing or for everything, while in the
//! user's result they count like any other. A Galerkin projection would then leave them, or the rest,
//! out. So the inner product becomes a diagonal one in which all states weigh as they do in the result.

use super::balance::Balance;
use super::{Coefficient, Lift};
use crate::Result;
use crate::linalg::matrix::max_abs;
use crate::linalg::{Matrix, Scalar, SparseMatrix};

/// Rows are heavy if so many octaves lie empty between them and all lighter ones. A graded mesh has
/// no such gap. Guards accuracy.
const GAP_OCTAVES: usize = 10;

/// Heavy states must follow the light ones at less than this share of the light ones' own rates, in
/// the norm of E. A structure in energy form has a gap too, but is strongly coupled. Saves columns.
const WEAK_COUPLING: f64 = 0.1;

/// The random vectors from which the rows of a matrix-free E are sized.
const PROBES: usize = 4;

/// The exponents of `f64`.
const OCTAVES: usize = 1 << 11;

/// The size of each row of E on this rank, relative to the heaviest of the light ones.
pub(super) struct HeavyRows {
    sizes: Vec<f64>,
    stored: bool,
}

impl HeavyRows {
    /// The sizes, if there are heavy rows that the dynamics or the `data` reach.
    pub fn find<T: Scalar>(
        a: &Coefficient<'_, T>,
        mass: &Coefficient<'_, T>,
        data: &[&Matrix<T>],
    ) -> Result<Option<Self>> {
        let (rows, n) = (a.rows, a.size());
        let stored = rows.all(mass.entries.is_some())?;
        let mut sizes: Vec<f64> = match mass.entries.as_ref().filter(|_| stored) {
            Some(entries) => (0..n).map(|i| max_abs(entries.row(i).1)).collect(),
            None => {
                let image = mass.apply_as_given(rows.noise(n, PROBES, 16).view())?.transpose();
                (0..n).map(|i| max_abs(image.column(i))).collect()
            }
        };
        let mut counts = vec![0.0; OCTAVES];
        sizes.iter().for_each(|size| {
            counts[(size.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as usize % OCTAVES] += 1.0
        });
        rows.sum(&mut counts)?;
        let filled: Vec<usize> = (1..OCTAVES).filter(|&octave| counts[octave] > 0.0).collect();
        let Some(pair) = filled.windows(2).find(|pair| pair[1] - pair[0] > GAP_OCTAVES) else {
            return Ok(None);
        };
        let light = f64::from_bits((pair[0] as u64 + 1) << (f64::MANTISSA_DIGITS - 1));
        sizes.iter_mut().for_each(|size| *size /= light);

        // D A D x for D = diag(E)^(−1/2) and noise x on the light rows, split into heavy and light rows.
        let noise = rows.noise::<f64>(n, 1, 17);
        let scale = |i: usize| if sizes[i] > 0.0 { sizes[i].sqrt().recip() } else { 0.0 };
        let x = Matrix::from_fn(n, 1, |i, _| {
            T::of(if sizes[i] < 1.0 { noise[(i, 0)] * scale(i) } else { 0.0 })
        });
        let image = a.apply(x.view())?;
        let rate_in = |heavy: bool| -> Result<f64> {
            let part = (0..n).filter(|&i| (sizes[i] >= 1.0) == heavy);
            let part: Vec<f64> = part.map(|i| image[(i, 0)].wide() * scale(i)).collect();
            Ok(rows.norm(&part)? / rows.total(part.len() as f64)?.sqrt())
        };
        let (heavy, light) = (rate_in(true)?, rate_in(false)?);
        let has_data =
            |i: usize| data.iter().any(|it| (0..it.columns()).any(|j| !it[(i, j)].is_zero()));
        let untouched =
            rows.all(heavy == 0.0 && !(0..n).any(|i| sizes[i] >= 1.0 && has_data(i)))?;
        Ok((heavy <= WEAK_COUPLING * light && !untouched).then_some(Self { sizes, stored }))
    }

    /// Whether A and E are stored and symmetric but for the heavy rows, with a positive diagonal in E.
    /// The heavy states may drive the others without being driven.
    pub fn leave_symmetry<T: Scalar>(
        &self,
        a: &Coefficient<'_, T>,
        mass: &Coefficient<'_, T>,
    ) -> bool {
        let (Some(a_entries), Some(e)) = (&a.entries, &mass.entries) else { return false };
        let is_heavy = |i: usize| self.sizes[i] >= 1.0;
        let mirrors = |matrix: &SparseMatrix<T>| {
            matrix.triplets().all(|(i, j, value)| {
                let drives = is_heavy(j) && !is_heavy(i) && matrix.get(j, i).is_zero();
                drives || value.is_zero() || value == matrix.get(j, i)
            })
        };
        !a.rows.is_distributed()
            && (0..e.rows()).all(|i| e.get(i, i) > T::zero())
            && mirrors(a_entries)
            && mirrors(e)
    }

    /// The factor that brings row `i` to the size of the light rows.
    pub fn relief(&self, i: usize) -> f64 {
        self.sizes[i].max(1.0).recip()
    }

    /// The inner product for a result that is lifted in this way. On the light rows it is about that
    /// of E, where its entries are known.
    pub fn balance<T: Scalar>(&self, lift: Lift, rate: f64) -> Balance<T> {
        let root = |&size: &f64| match (size >= 1.0, lift) {
            (true, Lift::Mass) => size,
            (false, _) if self.stored => size.sqrt(),
            _ => 1.0,
        };
        Balance::new(self.sizes.iter().map(root), rate)
    }
}
