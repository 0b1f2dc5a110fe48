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

    /// `offer` if every rank has one, or the error of any.
    pub fn unanimous<R>(&self, offer: Result<Option<R>>) -> Result<Option<R>> {
        let offer = self.settle(offer)?;
        Ok(if self.all(offer.is_some())? { offer } else { None })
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
    pub fn agree<const N: usize>(&self, mut values: [f64; N]) -> Result<[f64; N]> {
        self.agree_in_place(&mut values).map(|()| values)
    }

    /// The same for as many `values` on every rank.
    pub fn agree_in_place(&self, values: &mut [f64]) -> Result<()> {
        if self.rank() > 0 {
            values.fill(0.0);
        }
        self.sum(values)
    }

    /// Whether every rank holds the same `values`.
    pub fn same<const N: usize>(&self, values: [f64; N]) -> Result<bool> {
        self.all(self.agree(values)? == values)
    }

    /// Rank 0's matrix on every rank, or the error of any.
    pub fn agree_on<T: Scalar>(&self, matrix: Result<Matrix<T>>) -> Result<Matrix<T>> {
        if !self.is_distributed() {
            return matrix;
        }
        let matrix = matrix.or_else(|error| self.defer(Err(error)).map(|()| Matrix::default()))?;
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

    /// `wide` `tall`, over all rows of the latter.
    pub fn wide_product<T: Scalar>(
        &self,
        dense: &Dense<T>,
        wide: &Matrix<T>,
        tall: &Matrix<T>,
    ) -> Result<Matrix<T>> {
        let mut product = dense.mul(wide, tall).cast::<f64>();
        self.sum(product.as_mut_slice())?;
        Ok(product.cast())
    }

    /// The Euclidean norm of `values` over all ranks.
    pub fn norm<T: Scalar>(&self, values: &[T]) -> Result<f64> {
        let local = super::matrix::norm(values);
        if !self.is_distributed() {
            return Ok(local);
        }
        // Tiny, ordinary and huge norms are squared in separate units, so that none leaves the range.
        const UNITS: [f64; 3] = [1e-170, 1.0, 1e170];
        let class = usize::from(local >= 1e-140) + usize::from(local >= 1e140);
        let mut squares = [0.0; 3];
        squares[class] = (local / UNITS[class]).powi(2);
        self.sum(&mut squares)?;
        Ok(super::matrix::norm(&[0, 1, 2].map(|class| squares[class].sqrt() * UNITS[class])))
    }

    /// Seeded noise in [−1, 1) that differs from rank to rank.
    pub fn noise<T: Scalar>(&self, rows: usize, columns: usize, seed: u64) -> Matrix<T> {
        noise(rows, columns, seed ^ ((self.rank() as u64) << 32))
    }

    /// The error of the lowest failed rank, on every rank. It names that rank, unless all have
    /// failed alike, as they have when an error that was spread before passes here again.
    fn spread_error(&self, communicator: &dyn Communicator) -> Error {
        let own = self.deferred.take();
        let own_code = own.as_ref().map_or_else(Vec::new, encode);
        let mut lengths = vec![0.0; communicator.ranks()];
        lengths[communicator.rank()] = own_code.len() as f64;
        communicator.sum(&mut lengths);
        let first = lengths.iter().position(|&length| length > 0.0).unwrap_or(0);
        let mut code = vec![0.0; (lengths[first] as usize).max(2)];
        if first == communicator.rank() {
            code[..own_code.len()].copy_from_slice(&own_code);
        }
        communicator.sum(&mut code);
        let mut others = [f64::from(code != own_code)];
        communicator.sum(&mut others);
        // A rank's own error is the better copy, since it still has its source.
        let error = own.filter(|_| code == own_code).unwrap_or_else(|| decode(&code));
        if others == [0.0] { error } else { error.within(format_args!("rank {first}")) }
    }
}

/// The kind, the origin and the message, as numbers that a sum can carry.
fn encode(error: &Error) -> Vec<f64> {
    let kind = ErrorKind::ALL.iter().position(|&kind| kind == error.kind()).unwrap_or(0);
    let head = [kind as f64, f64::from(error.is_users())];
    head.into_iter().chain(error.to_string().bytes().map(f64::from)).collect()
}

fn decode(code: &[f64]) -> Error {
    let bytes: Vec<u8> = code[2..].iter().map(|&byte| byte as u8).collect();
    let error = Error::new(ErrorKind::ALL[code[0] as usize], String::from_utf8_lossy(&bytes));
    if code[1] == 0.0 { error } else { error.users() }
}

/// Seeded noise in [−1, 1).
pub(crate) fn noise<T: Scalar>(rows: usize, columns: usize, seed: u64) -> Matrix<T> {
    let mut random = fastrand::Rng::with_seed(seed);
    Matrix::from_fn(rows, columns, |_, _| T::of(2.0 * random.f64() - 1.0))
}
