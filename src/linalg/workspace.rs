//! What all work on blocks of n rows needs: the kernels, the sums over ranks, and spare memory.

use std::cell::RefCell;

use super::{Dense, Matrix, Rows, Scalar};

/// The blocks that are kept for reuse: as many as one extension of a basis holds at once. Saves time.
const SPARE_BLOCKS: usize = 3;

/// The means to work on blocks with `size` rows on this rank.
pub(crate) struct Workspace<'a, T: Scalar> {
    pub dense: Dense<T>,
    pub rows: &'a Rows<'a>,
    pub size: usize,
    /// Blocks to use again: fresh memory costs more than filling it does.
    spare: RefCell<Vec<Vec<T>>>,
}

impl<'a, T: Scalar> Workspace<'a, T> {
    pub fn new(dense: Dense<T>, rows: &'a Rows<'a>, size: usize) -> Self {
        Self { dense, rows, size, spare: RefCell::default() }
    }

    /// A block with arbitrary finite entries.
    pub fn scratch(&self, columns: usize) -> Matrix<T> {
        let (length, mut spare) = (self.size * columns, self.spare.borrow_mut());
        let fitting = (0..spare.len()).filter(|&i| spare[i].capacity() >= length);
        let Some(tightest) = fitting.min_by_key(|&i| spare[i].capacity()) else {
            spare.pop();
            return Matrix::zeros(self.size, columns);
        };
        let mut data = spare.swap_remove(tightest);
        data.resize(length, T::zero());
        Matrix::from_vec(self.size, columns, data)
    }

    /// Takes back a block for [`scratch`](Self::scratch) to hand out.
    pub fn recycle(&self, block: Matrix<T>) {
        let mut spare = self.spare.borrow_mut();
        if spare.len() < SPARE_BLOCKS {
            spare.push(block.into_vec());
        }
    }
}
