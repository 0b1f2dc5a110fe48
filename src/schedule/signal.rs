//! The weight of one term, as the user gives it.

use std::fmt;

use super::approximation::approximate;
use super::signals::{Signals, Stretch};
use crate::linalg::{Matrix, Table};
use crate::{Error, Result};

/// A scalar function of time: a column of a [`Table`], or a closure.
///
/// A closure from `f64` to `f64` converts into one. It may have kinks and jumps, which the solver finds.
/// It is looked at on a grid of 8,192 intervals and wherever it changes, so a shorter pulse needs a table.
pub struct Signal<'a>(Kind<'a>);

enum Kind<'a> {
    Rows(Table),
    Function(Box<dyn Fn(f64) -> f64 + 'a>),
}

impl Signal<'_> {
    /// The signal in this `column` of the values of `table`, counted from 0.
    pub fn from_table(table: &Table, column: usize) -> Result<Self> {
        let count = table.values().columns();
        if column >= count {
            return Err(Error::invalid(format!(
                "the table has {count} signals, and so none with the index {column}; indices count from 0"
            )));
        }
        Table::new(table.times().iter().copied(), table.values().column(column))
            .map(|it| Self(Kind::Rows(it)))
    }

    /// The times of its rows, if it has a table.
    pub(super) fn row_times(&self) -> Option<&[f64]> {
        if let Kind::Rows(table) = &self.0 { Some(table.times()) } else { None }
    }

    /// The signal up to `horizon`. Refusals call it the weight of the term `name`.
    pub(super) fn until(&self, horizon: f64, name: &str) -> Result<Signals> {
        match &self.0 {
            Kind::Rows(table) => {
                table.check_covers("the schedule", horizon)?;
                Ok(tabulated(table, horizon))
            }
            Kind::Function(function) => approximate(function, horizon)
                .map_err(|error| error.within(format_args!("the weight of {name}"))),
        }
    }
}

/// The signals of a `table` that covers the `horizon`.
pub(super) fn tabulated(table: &Table, horizon: f64) -> Signals {
    let stretches = table.pieces(0.0, horizon).into_iter().map(|it| {
        let values = Matrix::from_fn(2, it.ends[0].len(), |i, j| it.ends[i][j]);
        Stretch { start: it.start, end: it.end, values }
    });
    Signals::new(stretches.collect(), table.at(horizon))
}

impl<'a, F: Fn(f64) -> f64 + 'a> From<F> for Signal<'a> {
    fn from(function: F) -> Self {
        Self(Kind::Function(Box::new(function)))
    }
}

impl fmt::Debug for Signal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signal").field("rows", &self.row_times().map(<[f64]>::len)).finish()
    }
}
