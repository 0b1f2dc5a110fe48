//! Sums over the n rows, which may be spread over ranks.

use std::cell::RefCell;

use num_complex::Complex;

use super::{Dense, MatRef, Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// The processes over which the rows of a problem are spread.
///
/// With the feature `mpi`, `backends::Mpi` implements it for any MPI communicator.
pub trait Communicator {
    /// This process's index, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn ranks(&self) -> usize;

    /// Replaces each value by its sum over all ranks. Every rank must receive the same bits.
    fn sum(&self, values: &mut [f64]);
}

/// The one way by which numbers cross rows.
///
/// A rank whose operator fails cannot simply return, since the others would wait for it for ever.
/// It [`defer`](Self::defer)s the error and carries on; the next sum takes the news to all ranks,
/// and they return the same error from the same place.
pub(crate) struct Rows<'a> {
    communicator: Option<&'a dyn Communicator>,
    deferred: RefCell<Option<Error>>,
}

impl<'a> Rows<'a> {
    pub fn new(communicator: Option<&'a dyn Communicator>) -> Self {
        Self { communicator: communicator.filter(|c| c.ranks() > 1), deferred: RefCell::new(None) }
    }

    pub fn is_distributed(&self) -> bool {
        self.communicator.is_some()
    }

    pub fn rank(&self) -> usize {
        self.communicator.map_or(0, Communicator::rank)
    }

    pub fn ranks(&self) -> usize {
        self.communicator.map_or(1, Communicator::ranks)
    }

    /// Returns a local error now if this rank is alone, and otherwise from the next sum.
    pub fn defer(&self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if self.is_distributed() => {
                self.deferred.borrow_mut().get_or_insert(error);
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Fails on all ranks if `outcome` is an error on any.
    pub fn settle<R>(&self, outcome: Result<R>) -> Result<R> {
        if !self.is_distributed() {
            return outcome;
        }
        let mut value = None;
        self.defer(outcome.map(|inner| value = Some(inner)))?;
        self.sum(&mut [])?;
        Ok(value.expect("the sum fails after a deferred error"))
    }

    /// Sums `values` over the ranks.
    pub fn sum(&self, values: &mut [f64]) -> Result<()> {
        let Some(communicator) = self.communicator else { return Ok(()) };
        let mut message = values.to_vec();
        message.push(f64::from(self.deferred.borrow().is_some()));
        communicator.sum(&mut message);
        if message.pop() != Some(0.0) {
            return Err(self.spread_error(communicator));
        }
        values.copy_from_slice(&message);
        Ok(())
    }

    pub fn total(&self, value: f64) -> Result<f64> {
        let mut values = [value];
        self.sum(&mut values)?;
        Ok(values[0])
    }

    /// Whether `fact` holds on every rank.
    pub fn all(&self, fact: bool) -> Result<bool> {
        Ok(self.total(f64::from(!fact))? == 0.0)
    }

    /// Rank 0's `values` on every rank. Whatever a backend computed passes through here before it
    /// decides anything, because ranks may round differently.
    pub fn agree<const N: usize>(&self, values: [f64; N]) -> Result<[f64; N]> {
        let mut values = if self.rank() == 0 { values } else { [0.0; N] };
        self.sum(&mut values)?;
        Ok(values)
    }

    /// Rank 0's matrix on every rank, or the error of any.
    pub fn agree_on<T: Scalar>(&self, matrix: Result<Matrix<T>>) -> Result<Matrix<T>> {
        let matrix = self.settle(matrix)?;
        if !self.is_distributed() {
            return Ok(matrix);
        }
        let [rows, columns] = self.agree([matrix.rows() as f64, matrix.columns() as f64])?;
        let mut shared = if self.rank() == 0 {
            matrix.cast()
        } else {
            Matrix::zeros(rows as usize, columns as usize)
        };
        self.sum(shared.as_mut_slice())?;
        Ok(shared.cast())
    }

    /// Rank 0's complex values on every rank, or the error of any.
    pub fn agree_on_values(&self, values: Result<Vec<Complex<f64>>>) -> Result<Vec<Complex<f64>>> {
        let parts = values
            .map(|values| Matrix::from_fn(2, values.len(), |i, j| [values[j].re, values[j].im][i]));
        let parts = self.agree_on(parts)?;
        Ok((0..parts.columns()).map(|j| Complex::new(parts[(0, j)], parts[(1, j)])).collect())
    }

    /// [l₁, l₂, …]ᵀ `right`, over all rows.
    pub fn inner<T: Scalar>(
        &self,
        dense: &Dense<T>,
        left: &[MatRef<'_, T>],
        right: MatRef<'_, T>,
    ) -> Result<Matrix<f64>> {
        let mut product = dense.tall_inner(left, right);
        self.sum(product.as_mut_slice())?;
        Ok(product)
    }

    /// The Euclidean norm of `values` over all ranks.
    pub fn norm<T: Scalar>(&self, values: &[T]) -> Result<f64> {
        let local = super::matrix::norm(values);
        let Some(communicator) = self.communicator else { return Ok(local) };
        let mut norms = vec![0.0; communicator.ranks()];
        norms[communicator.rank()] = local;
        self.sum(&mut norms)?;
        Ok(super::matrix::norm(&norms))
    }

    /// Seeded noise in [−1, 1) that differs from rank to rank.
    pub fn noise<T: Scalar>(&self, rows: usize, columns: usize, seed: u64) -> Matrix<T> {
        noise(rows, columns, seed ^ ((self.rank() as u64) << 32))
    }

    /// The error of the lowest failed rank, on every rank.
    fn spread_error(&self, communicator: &dyn Communicator) -> Error {
        let own = self.deferred.take();
        let mut lengths = vec![0.0; communicator.ranks()];
        let encode = |error: &Error| -> Vec<f64> {
            let kind = ErrorKind::ALL.iter().position(|&kind| kind == error.kind()).unwrap_or(0);
            std::iter::once(kind as f64).chain(error.to_string().bytes().map(f64::from)).collect()
        };
        lengths[communicator.rank()] = own.as_ref().map_or(0, |error| encode(error).len()) as f64;
        communicator.sum(&mut lengths);
        let first = lengths.iter().position(|&length| length > 0.0).unwrap_or(0);
        let own = own.filter(|_| first == communicator.rank());
        let mut coded =
            own.as_ref().map_or_else(|| vec![0.0; (lengths[first] as usize).max(1)], encode);
        communicator.sum(&mut coded);
        let error = own.unwrap_or_else(|| {
            let bytes: Vec<u8> = coded[1..].iter().map(|&byte| byte as u8).collect();
            Error::new(ErrorKind::ALL[coded[0] as usize], String::from_utf8_lossy(&bytes))
        });
        error.within(format_args!("rank {first}"))
    }
}

/// Seeded noise in [−1, 1).
pub(crate) fn noise<T: Scalar>(rows: usize, columns: usize, seed: u64) -> Matrix<T> {
    let mut random = fastrand::Rng::with_seed(seed);
    Matrix::from_fn(rows, columns, |_, _| T::of(2.0 * random.f64() - 1.0))
}
