//! Named texts and arrays, which hold a whole result.

use std::collections::BTreeMap;

use crate::{Error, Matrix, Result};

/// The parts of a result. Its timings and its history are left out.
#[derive(Debug, Default)]
pub struct Parts {
    /// The kind of result, its space, and why it missed its tolerance.
    pub texts: BTreeMap<String, String>,
    /// Lists of matrices. A list of numbers is one column.
    pub arrays: BTreeMap<String, Vec<Matrix>>,
}

pub(super) fn missing(name: &str) -> Error {
    Error::invalid(format!("the stored result is damaged: its `{name}` is missing"))
}

impl Parts {
    pub(super) fn put<'a>(&mut self, name: &str, matrices: impl IntoIterator<Item = &'a Matrix>) {
        self.arrays.insert(name.into(), matrices.into_iter().cloned().collect());
    }

    pub(super) fn put_numbers(&mut self, name: &str, numbers: impl IntoIterator<Item = f64>) {
        self.put(name, [&Vec::from_iter(numbers).into()]);
    }

    pub(super) fn take(&mut self, name: &str) -> Result<Vec<Matrix>> {
        self.arrays.remove(name).ok_or_else(|| missing(name))
    }

    pub(super) fn matrices<const N: usize>(&mut self, name: &str) -> Result<[Matrix; N]> {
        self.take(name)?.try_into().map_err(|_| missing(name))
    }

    pub(super) fn numbers(&mut self, name: &str) -> Result<Vec<f64>> {
        self.matrices(name).map(|[column]| column.into_vec())
    }

    pub(super) fn fixed<const N: usize>(&mut self, name: &str) -> Result<[f64; N]> {
        self.numbers(name)?.try_into().map_err(|_| missing(name))
    }
}
