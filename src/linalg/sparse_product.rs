//! Products of a sparse matrix with a block, a panel of rows at a time.
//!
//! Nothing is fused, so every processor gives the same digits, and terms that cancel give an exact zero.

use super::vectors::{Vectors, aligned_zeros};
use super::{MatMut, MatRef, Matrix, Scalar, SparseMatrix, parallel};

/// Speed only: the rows whose entries stay in cache while every column passes over them.
const PANEL: usize = 4096;
/// Speed only: the columns that share a pass over the entries. Each lesser count has a match arm.
const GROUP: usize = 8;
/// Speed only: from this many columns on, a row of x fills enough of a vector to pay for a copy.
const WINDOW_COLUMNS: usize = 3;
/// Speed only: that copy also needs each of its rows to be read this often, on average.
const WINDOW_READS: usize = 2;
/// Speed only: a sparse multiplication takes about as long as this many in a dense product.
const SPARSE_COST: usize = 10;

/// Row i of y = the sum over that row's entries (j, value) of value · `x(j)`, in the first `N` of `L` lanes.
#[inline(always)]
fn accumulate<T: Scalar, const N: usize, const L: usize>(
    (matrix, first): (&SparseMatrix<T>, usize),
    x: impl Fn(usize) -> [T; L],
    y: [&mut [T]; N],
) {
    for i in 0..y[0].len() {
        let ((indices, values), mut sums) = (matrix.row(first + i), [T::zero(); L]);
        for (&j, &value) in indices.iter().zip(values) {
            let x = x(j as usize);
            for c in 0..L {
                sums[c] += value * x[c];
            }
        }
        // Without this, the lanes that are stored apart would be summed apart too.
        let sums = if L > 2 { std::hint::black_box(sums) } else { sums };
        for c in 0..N {
            y[c][i] = sums[c];
        }
    }
}

impl<T: Scalar> SparseMatrix<T> {
    /// The product with a block that fits.
    pub(crate) fn times(&self, x: MatRef<'_, T>) -> Matrix<T> {
        let mut y = Matrix::zeros(self.rows(), x.columns());
        self.multiply(x, y.view_mut());
        y
    }

    /// The least and the largest column of row `i`, if it has entries.
    #[inline]
    fn reach(&self, i: usize) -> Option<(usize, usize)> {
        let indices = self.row(i).0;
        Some((*indices.first()? as usize, *indices.last()? as usize))
    }

    /// Rows `first..` of the product with the `N` columns of `x`, which fit in `L` lanes.
    fn panel_product<const N: usize, const L: usize>(
        &self,
        first: usize,
        x: MatRef<'_, T>,
        y: &mut [&mut [T]],
    ) {
        let (n, rows) = (x.rows(), first..first + y[0].len());
        let x: [&[T]; N] = std::array::from_fn(|c| &x.column(c)[..n]);
        let mut y = y.iter_mut();
        let y: [&mut [T]; N] =
            std::array::from_fn(|_| y.next().map_or(&mut [][..], |piece| &mut piece[..rows.len()]));
        let widest = |(low, high): (usize, usize), (least, largest): (usize, usize)| {
            (low.min(least), high.max(largest + 1))
        };
        let (low, high) = rows
            .clone()
            .filter(|_| N >= WINDOW_COLUMNS)
            .filter_map(|i| self.reach(i))
            .fold((n, 0), widest);
        if low >= high || WINDOW_READS * (high - low) > self.entries_in(rows) {
            return accumulate::<T, N, N>((self, first), |j| std::array::from_fn(|c| x[c][j]), y);
        }
        // With the rows of x that the panel reads laid side by side, one vector holds all columns.
        let mut buffer = Vec::new();
        let window = aligned_zeros(&mut buffer, (high - low) * L).as_chunks_mut::<L>().0;
        let x = x.map(|column| &column[low..][..window.len()]);
        for (j, lanes) in window.iter_mut().enumerate() {
            (0..N).for_each(|c| lanes[c] = x[c][j]);
        }
        Vectors::run(
            #[inline(always)]
            |_| {
                accumulate(
                    (self, first),
                    #[inline(always)]
                    |j| window[j.wrapping_sub(low)],
                    y,
                )
            },
        );
    }

    /// y = A x, for blocks that fit.
    pub(super) fn multiply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) {
        // A panel that is lower than the band is wide would copy each row of x many times.
        let middle = (self.rows() > PANEL).then(|| self.reach(self.rows() / 2)).flatten();
        let band = middle.map_or(0, |(least, largest)| 2 * (largest - least));
        let height = parallel::panel_height(
            self.rows(),
            band.min(self.rows().div_ceil(parallel::threads())).max(PANEL),
        );
        let panels = y.into_panels(height).into_iter().enumerate().collect();
        let work = SPARSE_COST * self.nonzeros() * x.columns();
        parallel::map_if_large(work, panels, |(p, mut panel)| {
            for (group, y) in panel.chunks_mut(GROUP).enumerate() {
                let product = match y.len() {
                    GROUP => Self::panel_product::<GROUP, GROUP>,
                    7 => Self::panel_product::<7, GROUP>,
                    6 => Self::panel_product::<6, GROUP>,
                    5 => Self::panel_product::<5, GROUP>,
                    4 => Self::panel_product::<4, 4>,
                    3 => Self::panel_product::<3, 4>,
                    2 => Self::panel_product::<2, 2>,
                    _ => Self::panel_product::<1, 1>,
                };
                product(
                    self,
                    p * height,
                    x.column_range(GROUP * group..GROUP * group + y.len()),
                    y,
                );
            }
        });
    }

    /// y = Aᵀ x, for blocks that fit.
    pub(super) fn multiply_transposed(&self, x: MatRef<'_, T>, mut y: MatMut<'_, T>) {
        y.fill(T::zero());
        for c in 0..x.columns() {
            let (x, y) = (x.column(c), y.column_mut(c));
            self.triplets().for_each(|(i, j, value)| y[j] += value * x[i]);
        }
    }
}
