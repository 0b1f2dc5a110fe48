//! An orthonormal basis V, with the projection of F = E⁻¹A kept up to date.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use num_complex::Complex;

use super::orthogonalise::orthonormalise;
use super::sketch::{HEIGHT, sketch};
use crate::Result;
use crate::linalg::dense::overflow;
use crate::linalg::rows::noise;
use crate::linalg::{MatRef, Matrix, Scalar};
use crate::pencil::Pencil;

/// The number of bases made so far.
static BASES: AtomicU64 = AtomicU64::new(0);

/// V with Vᵀ M V = I. Any leading part of it is a basis too, whose small matrices are the leading
/// parts of these. Results are stated, and errors measured, in the lifted basis W = L V.
pub(crate) struct Basis<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    /// Tells this basis from every other, so that a generator knows when to forget the last.
    pub id: u64,
    vectors: Matrix<T>,
    /// M F V: all of it if F is not self-adjoint, for the new rows of H; otherwise its latest block.
    images: Matrix<T>,
    /// The first column of each block.
    starts: Vec<usize>,
    /// H = Vᵀ M F V
    projected: Matrix<T>,
    /// Wᵀ W, unless that is the identity.
    gram: Option<Matrix<T>>,
    /// Sketches of the [terms of the residual](Pencil::residual_terms), from which its own follows.
    sketches: [Matrix<T>; 2],
    /// The Ritz values that were last asked for, one for each of the first columns.
    ritz_values: RefCell<Vec<Complex<f64>>>,
}

/// Grows a square matrix by the columns `right`; `bottom` holds the new rows, transposed.
fn border<T: Scalar>(matrix: &mut Matrix<T>, right: MatRef<'_, T>, bottom: MatRef<'_, T>) {
    let (old, new) = (matrix.rows(), right.rows());
    *matrix = matrix.resized(new, new);
    matrix.set_block(old, 0, bottom.row_range(0..old).to_matrix().transpose().view());
    matrix.set_block(0, old, right);
}

impl<'a, T: Scalar> Basis<'a, T> {
    pub fn new(pencil: &'a dyn Pencil<T>) -> Self {
        Self {
            pencil,
            id: BASES.fetch_add(1, Ordering::Relaxed),
            vectors: Matrix::zeros(pencil.size(), 0),
            images: Matrix::zeros(pencil.size(), 0),
            starts: Vec::new(),
            projected: Matrix::default(),
            gram: (!pencil.properties().isometric).then(Matrix::default),
            sketches: [Matrix::zeros(HEIGHT, 0), Matrix::zeros(HEIGHT, 0)],
            ritz_values: RefCell::default(),
        }
    }

    pub fn columns(&self) -> usize {
        self.vectors.columns()
    }

    pub fn vectors(&self) -> &Matrix<T> {
        &self.vectors
    }

    /// Whether the basis spans every state, or the data are zero. Projection then has no error.
    pub fn is_complete(&self) -> bool {
        [0, self.pencil.properties().states].contains(&self.columns())
    }

    /// Whether F leads out of the basis to no state at which all its columns are zero.
    pub fn is_decoupled(&self) -> Result<bool> {
        let mixed =
            self.pencil.dense().tall_mul(self.vectors.view(), &noise(self.columns(), 1, 19));
        let image = self.pencil.apply(mixed.view())?;
        let is_used = |i: usize| (0..self.columns()).any(|j| !self.vectors[(i, j)].is_zero());
        self.pencil.rows().all((0..image.rows()).all(|i| image[(i, 0)].is_zero() || is_used(i)))
    }

    /// The columns of each block.
    pub fn block_widths(&self) -> Vec<usize> {
        let ends = self.starts.iter().copied().skip(1).chain([self.columns()]);
        ends.zip(&self.starts).map(|(end, start)| end - start).collect()
    }

    /// The eigenvalues of H on the first `k` columns, the same on all ranks.
    pub fn ritz_values(&self, k: usize) -> Result<Vec<Complex<f64>>> {
        let mut known = self.ritz_values.borrow_mut();
        if known.len() != k {
            let values = self.pencil.dense().eigenvalues(&self.projected.resized(k, k));
            *known = self.pencil.rows().agree_on_values(values)?;
        }
        Ok(known.clone())
    }

    /// The Ritz vectors for these Ritz `values` of all columns. One that is not real gives its real and its imaginary part.
    pub fn ritz_vectors(
        &self,
        values: impl IntoIterator<Item = Complex<f64>>,
    ) -> Result<Matrix<T>> {
        let (dense, none) = (self.pencil.dense(), Matrix::zeros(self.columns(), 0));
        let all = values.into_iter().try_fold(none, |mut all, value| {
            all.append_columns(dense.eigenvector(&self.projected, value)?.view());
            Ok(all)
        });
        Ok(dense.tall_mul(self.vectors.view(), &self.pencil.rows().agree_on(all)?))
    }

    /// The columns of the last `count` blocks.
    pub fn last_blocks(&self, count: usize) -> Range<usize> {
        self.starts.get(self.starts.len().saturating_sub(count)).copied().unwrap_or(0)
            ..self.columns()
    }

    /// M F times the latest block.
    pub fn latest_image(&self) -> MatRef<'_, T> {
        let end = self.images.columns();
        self.images.column_range(end - self.last_blocks(1).len()..end)
    }

    /// H = Vᵀ M F V
    pub fn projected(&self) -> &Matrix<T> {
        &self.projected
    }

    /// Wᵀ W for the first `k` columns, unless that is the identity.
    pub fn gram(&self, k: usize) -> Option<Matrix<T>> {
        self.gram.as_ref().map(|gram| gram.resized(k, k))
    }

    /// Sketches of M F V and of M V for the first `k` columns.
    pub fn sketches(&self, k: usize) -> [Matrix<T>; 2] {
        self.sketches.each_ref().map(|sketch| sketch.resized(HEIGHT, k))
    }

    /// A sketch of the residual R = F V − V H.
    pub fn residual_sketch(&self) -> Matrix<T> {
        let [mut residual, weighted] = self.sketches(self.columns());
        self.pencil.dense().add_mul(&mut residual, -1.0, &weighted, &self.projected);
        residual
    }

    /// The coefficients of the solve with the first column, (H − `pole`)⁻¹ e₁, on this rank. If the pole is not
    /// real, they are the real and the imaginary part.
    pub fn resolved_start(&self, pole: Complex<f64>) -> Result<Matrix<T>> {
        let (shifted, k) = (self.projected.shifted(pole), self.columns());
        let right = Matrix::identity(1).resized(shifted.rows(), 1);
        let x = self.pencil.dense().solve(shifted, right)?;
        Ok(Matrix::from_vec(k, x.rows() / k, x.into_vec()))
    }

    /// Vᵀ M x
    pub fn coordinates(&self, x: MatRef<'_, T>) -> Result<Matrix<T>> {
        let (rows, dense) = (self.pencil.rows(), self.pencil.dense());
        let weighted = self.pencil.weigh(x)?;
        let sums =
            rows.inner(dense, &[self.vectors.view()], weighted.as_ref().map_or(x, Matrix::view))?;
        weighted.into_iter().for_each(|used| self.pencil.workspace().recycle(used));
        Ok(sums.cast())
    }

    /// Appends what is new in `block`, up to `limit` columns in all. Returns the number appended.
    pub fn extend(&mut self, mut block: Matrix<T>, limit: usize) -> Result<usize> {
        orthonormalise(self.pencil, self.vectors.view(), &mut block)?;
        let width = block
            .columns()
            .min(limit.min(self.pencil.properties().states).saturating_sub(self.columns()));
        if width > 0 {
            self.starts.push(self.columns());
            self.vectors.append_columns(block.column_range(0..width));
        }
        self.pencil.workspace().recycle(block);
        if width > 0 {
            self.project_latest()?;
        }
        Ok(width)
    }

    /// Borders the small matrices with the latest block, in one pass over V and one sum.
    fn project_latest(&mut self) -> Result<()> {
        let (pencil, k, fresh) = (self.pencil, self.columns(), self.last_blocks(1));
        let (block, width) = (self.vectors.column_range(fresh.clone()), fresh.len());
        let (workspace, symmetric) = (pencil.workspace(), pencil.properties().self_adjoint);
        if symmetric && self.images.columns() > 0 {
            workspace.recycle(std::mem::replace(&mut self.images, Matrix::zeros(pencil.size(), 0)));
        }
        let mut products = workspace.scratch(if self.gram.is_some() { 2 * width } else { width });
        let (image, metric) = products.view_mut().split_at_column(width);
        pencil.apply_weighted(block, image)?;
        let massed = pencil.weigh(block)?;
        let weighted = massed.as_ref().map_or(block, Matrix::view);
        if self.gram.is_some() {
            pencil.lift_gram(block, weighted, metric)?;
        }
        let image = products.column_range(0..width);
        let terms = pencil.residual_terms(block, [image, weighted])?;
        let terms =
            terms.as_ref().map_or([image, weighted], |terms| terms.each_ref().map(Matrix::view));
        let earlier = self.images.column_range(0..if symmetric { 0 } else { fresh.start });
        let mut sums = [
            pencil.dense().tall_inner(&[self.vectors.view()], products.view()),
            pencil.dense().tall_inner(&[earlier], block),
            sketch(terms[0], pencil.rows().rank()),
            sketch(terms[1], pencil.rows().rank()),
        ];
        let mut packed: Vec<f64> = sums.iter().flat_map(Matrix::as_slice).copied().collect();
        pencil.rows().sum(&mut packed)?;
        sums.iter_mut().flat_map(Matrix::as_mut_slice).zip(packed).for_each(|(x, sum)| *x = sum);
        let [columns, rows, image_sketch, basis_sketch] = sums.map(|sum| sum.cast::<T>());
        if !(columns.is_finite() && rows.is_finite()) {
            return Err(overflow::<T>());
        }

        let right = columns.column_range(0..width);
        border(&mut self.projected, right, if symmetric { right } else { rows.view() });
        if symmetric {
            self.projected.symmetrize();
        }
        if let Some(gram) = &mut self.gram {
            let right = columns.block(0..k, width..2 * width);
            border(gram, right, right);
        }
        self.sketches[0].append_columns(image_sketch.view());
        self.sketches[1].append_columns(basis_sketch.view());
        if symmetric {
            // Only the latest image is needed, and it stays where it was computed.
            products.keep_columns(&Vec::from_iter(0..width));
            self.images = products;
        } else {
            self.images.append_columns(image);
            workspace.recycle(products);
        }
        massed.into_iter().for_each(|used| workspace.recycle(used));
        Ok(())
    }

    /// W for the first `k` columns, in the memory of V.
    pub fn into_lifted(self, k: usize) -> Result<Matrix<T>> {
        let Self { pencil, mut vectors, images, .. } = self;
        drop(images);
        vectors.keep_columns(&Vec::from_iter(0..k));
        pencil.lift(vectors)
    }
}
