//! Signals that are given by their values at some times.

use super::Matrix;
use crate::{Error, Result};

/// Times that differ by this share of the table's latest are the same.
pub(crate) const SAME_TIME: f64 = 1e-12;

/// Signals that are linear between the rows of a table.
///
/// A time that stands twice is a jump. At the jump itself, the later row counts.
///
/// ```
/// use krylov_dre::{Matrix, Table};
///
/// // A ramp to 2, and then a jump to 5.
/// let values = Matrix::from_rows(&[[0.0], [2.0], [5.0], [5.0]]);
/// let table = Table::new([0.0, 1.0, 1.0, 3.0], values)?;
/// assert_eq!((table.at(0.5), table.at(1.0)), (vec![1.0], vec![5.0]));
/// # Ok::<(), krylov_dre::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    times: Vec<f64>,
    values: Matrix,
}

/// A stretch of time on which every signal is linear.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    pub start: f64,
    pub end: f64,
    /// The values just after the start, and just before the end.
    pub ends: [Vec<f64>; 2],
}

impl Piece {
    pub fn length(&self) -> f64 {
        self.end - self.start
    }

    /// The parts between the rising `breaks` that lie clearly inside.
    pub fn split(&self, breaks: &[f64]) -> Vec<Self> {
        let (slack, mut times) =
            (SAME_TIME * breaks.last().map_or(0.0, |it| it.abs()), vec![self.start]);
        for &time in breaks {
            if time > times[times.len() - 1] + slack && time < self.end - slack {
                times.push(time);
            }
        }
        times.push(self.end);
        let at = |time: f64| self.at((time - self.start) / self.length());
        times
            .windows(2)
            .map(|it| Self { start: it[0], end: it[1], ends: [at(it[0]), at(it[1])] })
            .collect()
    }

    /// The values at this `share` of the way.
    pub fn at(&self, share: f64) -> Vec<f64> {
        self.ends[0]
            .iter()
            .zip(&self.ends[1])
            .map(|(from, to)| from + share * (to - from))
            .collect()
    }
}

impl Table {
    /// The table with these `times`, and a row of `values` for each.
    ///
    /// The times must not fall, and none may stand three times. All entries must be finite.
    pub fn new(times: impl IntoIterator<Item = f64>, values: impl Into<Matrix>) -> Result<Self> {
        let (times, values) = (Vec::from_iter(times), values.into());
        let refuse = |message: String| Err(Error::invalid(message));
        if times.len() != values.rows() {
            let (times, rows) = (times.len(), values.rows());
            return refuse(format!("the table has {times} times but {rows} rows of values"));
        }
        if times.len() < 2 {
            return refuse("the table needs at least two rows, for its start and its end".into());
        }
        let bad = times.iter().position(|it| !it.is_finite());
        if let Some(row) = bad.or(values.first_non_finite().map(|it| it.0)) {
            return refuse(format!("row {} of the table holds NaN or infinity", row + 1));
        }
        if let Some(at) = times.windows(2).position(|it| it[1] < it[0]) {
            let (row, before, after) = (at + 2, times[at], times[at + 1]);
            return refuse(format!(
                "the table runs backwards in row {row}: {after} follows {before}"
            ));
        }
        if let Some(at) = times.windows(3).position(|it| it[0] == it[2]) {
            let (row, time) = (at + 3, times[at]);
            return refuse(format!(
                "row {row} of the table has the time {time} a third time; a jump takes two rows"
            ));
        }
        Ok(Self { times, values })
    }

    /// The time of each row.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The values, with a row for each time and a column for each signal.
    pub fn values(&self) -> &Matrix {
        &self.values
    }

    /// The signals at `time`. Outside the table they keep the values of its first or last row.
    pub fn at(&self, time: f64) -> Vec<f64> {
        let after = self.times.partition_point(|&it| it <= time + self.resolution());
        self.between(after, time)
    }

    /// The signals at `time`, on the line that ends in the row `after`.
    fn between(&self, after: usize, time: f64) -> Vec<f64> {
        let (from, to) = (after.saturating_sub(1), after.min(self.times.len() - 1));
        let span = self.times[to] - self.times[from];
        let share =
            if span > 0.0 { ((time - self.times[from]) / span).clamp(0.0, 1.0) } else { 1.0 };
        let signal = |j| (1.0 - share) * self.values[(from, j)] + share * self.values[(to, j)];
        (0..self.values.columns()).map(signal).collect()
    }

    fn resolution(&self) -> f64 {
        SAME_TIME * self.times[0].abs().max(self.times[self.times.len() - 1].abs())
    }

    /// Refuses a table that does not cover the times from 0 to `horizon`.
    pub(crate) fn check_covers(&self, name: &str, horizon: f64) -> Result<()> {
        let (first, last, slack) =
            (self.times[0], self.times[self.times.len() - 1], SAME_TIME * horizon);
        if first <= slack && last >= horizon - slack {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "{name} runs from t = {first} to {last}, but must cover the horizon, 0 to {horizon}"
        )))
    }

    /// The pieces from `start` to `end`, which the table covers. Rows that are too close to tell apart
    /// make a jump.
    pub(crate) fn pieces(&self, start: f64, end: f64) -> Vec<Piece> {
        let (mut pieces, mut from) = (Vec::new(), start);
        let slack = SAME_TIME * start.abs().max(end.abs());
        while from < end {
            let after = self.times.partition_point(|&it| it <= from + slack);
            let to = self.times.get(after).copied().filter(|&it| it < end - slack).unwrap_or(end);
            pieces.push(Piece {
                start: from,
                end: to,
                ends: [from, to].map(|it| self.between(after, it)),
            });
            from = to;
        }
        pieces
    }
}
