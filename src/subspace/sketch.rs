//! A fixed random map from n rows to a few, which keeps norms to within tens of percent.

use crate::linalg::{MatRef, Matrix, Scalar, parallel};

/// The rows of a sketch. The error of a norm falls with their root. Guards accuracy.
pub(super) const HEIGHT: usize = 32;

/// The rows that one task takes, so that their weights stay in the cache. Saves time.
const SPAN: usize = 1 << 11;

/// Sketching an entry takes about as long as so many multiplications of a dense product. Saves time.
const WORK_PER_ENTRY: usize = 30;

/// The least magnitude of a weight, and their range. These have a mean square of one half.
const WEIGHTS: (f64, f64) = (0.35, 0.67);

/// Adds each row, with random weights, to one bucket in each half of the sketch. With two buckets
/// and uneven weights, no pair of rows cancels.
pub(super) fn sketch<T: Scalar>(block: MatRef<'_, T>, rank: usize) -> Matrix<f64> {
    let starts = (0..block.rows()).step_by(SPAN).collect();
    let parts =
        parallel::map_if_large(WORK_PER_ENTRY * block.rows() * block.columns(), starts, |start| {
            let rows = start..(start + SPAN).min(block.rows());
            let mut random = fastrand::Rng::with_seed(((rank as u64) << 40) ^ start as u64);
            let mut target = |half: usize| {
                let bits = random.u32(..);
                let weight = WEIGHTS.0 + WEIGHTS.1 * f64::from(bits >> 8) / f64::from(1 << 24);
                (
                    half * HEIGHT / 2 + bits as usize % (HEIGHT / 2),
                    if bits & 128 == 0 { weight } else { -weight },
                )
            };
            let targets: Vec<[(usize, f64); 2]> =
                rows.clone().map(|_| [target(0), target(1)]).collect();
            let mut part = Matrix::zeros(HEIGHT, block.columns());
            for j in 0..block.columns() {
                let mut buckets = [0.0; HEIGHT];
                for (x, [first, second]) in block.column(j)[rows.clone()].iter().zip(&targets) {
                    buckets[first.0 % HEIGHT] += first.1 * x.wide();
                    buckets[second.0 % HEIGHT] += second.1 * x.wide();
                }
                part.column_mut(j).copy_from_slice(&buckets);
            }
            part
        });
    let mut total = Matrix::zeros(HEIGHT, block.columns());
    parts.iter().for_each(|part| total.add_scaled(1.0, part));
    total
}
