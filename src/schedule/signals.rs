//! The weights of all terms over the horizon, as polynomials between the times of their kinks and jumps.

use std::ops::Range;

use crate::linalg::matrix::dot;
use crate::linalg::table::SAME_TIME;
use crate::linalg::{Matrix, chebyshev};

/// A value lies on a line if it misses by at most so many ε. Saves time.
const ON_A_LINE: f64 = 2.0;

/// The signals from `start` to `end`, where they are smooth.
#[derive(Clone, Debug)]
pub(crate) struct Stretch {
    pub start: f64,
    pub end: f64,
    /// A column for each signal, with its values at the [Chebyshev points](chebyshev::nodes).
    pub values: Matrix,
}

impl Stretch {
    pub fn length(&self) -> f64 {
        self.end - self.start
    }

    fn share(&self, time: f64) -> f64 {
        ((time - self.start) / self.length()).clamp(0.0, 1.0)
    }

    fn holds_still(&self, signal: usize) -> bool {
        self.values.column(signal).iter().all(|&it| it == self.values[(0, signal)])
    }

    pub fn is_constant(&self) -> bool {
        (0..self.values.columns()).all(|signal| self.holds_still(signal))
    }

    pub fn at(&self, time: f64) -> Vec<f64> {
        let weights = chebyshev::interpolation(self.values.rows(), self.share(time));
        let value = |signal| match self.holds_still(signal) {
            true => self.values[(0, signal)],
            false => dot(self.values.column(signal), &weights),
        };
        (0..self.values.columns()).map(value).collect()
    }

    pub fn slopes(&self, time: f64) -> Vec<f64> {
        let weights = chebyshev::derivative(self.values.rows(), self.share(time));
        let slope = |signal| match self.holds_still(signal) {
            true => 0.0,
            false => dot(self.values.column(signal), &weights) / self.length(),
        };
        (0..self.values.columns()).map(slope).collect()
    }

    /// The one linear stretch that stands for this and the `next`, if there is one.
    fn joined(&self, next: &Self) -> Option<Self> {
        if self.values.rows().max(next.values.rows()) > 2 {
            return None;
        }
        let ends = [self.at(self.start), next.at(next.end)];
        let values = Matrix::from_fn(2, ends[0].len(), |i, j| ends[i][j]);
        let joined = Self { start: self.start, end: next.end, values };
        let line = joined.at(self.end);
        let fits =
            |(own, line): (f64, &f64)| (own - line).abs() <= ON_A_LINE * f64::EPSILON * line.abs();
        let sides = [self.at(self.end), next.at(next.start)];
        sides.into_iter().all(|it| it.into_iter().zip(&line).all(fits)).then_some(joined)
    }
}

/// Which of the signals weigh the terms of each matrix. The first of each is that of the fixed matrix.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub a: Range<usize>,
    /// Empty if E has no terms.
    pub mass: Range<usize>,
    pub b: Range<usize>,
    pub c: Range<usize>,
    pub r: Range<usize>,
    /// The reference that a regulator tracks.
    pub reference: Range<usize>,
}

impl Layout {
    /// The layout with so many signals in each part, in the order of the fields.
    pub fn new(counts: [usize; 6]) -> Self {
        let mut end = 0;
        let [a, mass, b, c, r, reference] = counts.map(|count| {
            end += count;
            end - count..end
        });
        Self { a, mass, b, c, r, reference }
    }

    pub fn counts(&self) -> [usize; 6] {
        [&self.a, &self.mass, &self.b, &self.c, &self.r, &self.reference].map(|it| it.len())
    }
}

/// Signals from 0 to a horizon. At a jump, the values that are later in the model's time count.
#[derive(Clone, Debug)]
pub(crate) struct Signals {
    pub stretches: Vec<Stretch>,
    /// The values at the model's last time, where there may be a jump too.
    pub last: Vec<f64>,
    /// Whether their time runs against the model's.
    pub reversed: bool,
}

impl Signals {
    pub fn constant(value: f64, horizon: f64) -> Self {
        let stretch = Stretch { start: 0.0, end: horizon, values: vec![value].into() };
        Self::new(vec![stretch], vec![value])
    }

    /// The signals of these `stretches`. Those that lie on one line become one.
    pub fn new(stretches: Vec<Stretch>, last: Vec<f64>) -> Self {
        let mut kept = Vec::<Stretch>::new();
        for stretch in stretches {
            match kept.last_mut().and_then(|it| Some((it.joined(&stretch)?, it))) {
                Some((joined, latest)) => *latest = joined,
                None => kept.push(stretch),
            }
        }
        Self { stretches: kept, last, reversed: false }
    }

    /// All the `parts` as one. Their breaks make one wherever they are too close to tell apart.
    pub fn beside(parts: &[Self]) -> Self {
        let (horizon, mut start) = (parts[0].horizon(), 0.0);
        let mut ends = Vec::from_iter(parts.iter().flat_map(|it| &it.stretches).map(|it| it.end));
        ends.sort_by(|a, b| b.total_cmp(a));
        ends.dedup_by(|earlier, later| *later - *earlier <= SAME_TIME * horizon);
        let stretch = |&end: &f64| {
            let own = Vec::from_iter(parts.iter().map(|it| it.around((start + end) / 2.0)));
            let count = own.iter().map(|it| it.values.rows()).max().unwrap_or(1);
            let mut values = Matrix::zeros(own.iter().map(|it| it.values.columns()).sum(), 0);
            for node in chebyshev::nodes(count) {
                let time = (1.0 - node) * start + node * end;
                let column = Vec::from_iter(own.iter().flat_map(|it| it.at(time)));
                values.append_columns(Matrix::from(column).view());
            }
            Stretch { start: std::mem::replace(&mut start, end), end, values: values.transpose() }
        };
        let stretches = ends.iter().rev().map(stretch).collect();
        let last = parts.iter().flat_map(|it| it.last.iter().copied()).collect();
        Self { stretches, last, reversed: false }
    }

    pub fn horizon(&self) -> f64 {
        self.stretches[self.stretches.len() - 1].end
    }

    /// The index of the stretch that has `time`, or that starts at it.
    pub fn index(&self, time: f64) -> usize {
        self.stretches.partition_point(|it| it.start <= time).saturating_sub(1)
    }

    pub fn around(&self, time: f64) -> &Stretch {
        &self.stretches[self.index(time)]
    }

    pub fn at(&self, time: f64) -> Vec<f64> {
        match self.reversed {
            false if time < self.horizon() => self.around(time).at(time),
            true if time > 0.0 => self.around(time.next_down()).at(time),
            _ => self.last.clone(),
        }
    }

    /// The standard deviation of each signal over the horizon.
    pub fn deviations(&self) -> Vec<f64> {
        let of = |it: &'_ Stretch| {
            let parts = 2 * it.values.rows();
            let length = it.length() / parts as f64;
            let middle = |part: usize| it.at(it.start + (part as f64 + 0.5) * length);
            Vec::from_iter((0..parts).map(|part| (length / self.horizon(), middle(part))))
        };
        let samples = Vec::from_iter(self.stretches.iter().flat_map(of));
        let deviation = |j: usize| {
            let mean: f64 = samples.iter().map(|(share, values)| share * values[j]).sum();
            let gaps = samples.iter().map(|(share, values)| share.sqrt() * (values[j] - mean));
            gaps.fold(0.0, f64::hypot)
        };
        (0..self.last.len()).map(deviation).collect()
    }

    /// Each time at which the values are held, with those values.
    pub fn samples(&self) -> impl Iterator<Item = (f64, Vec<f64>)> {
        let of = |it: &Stretch| {
            let row = |i: usize| (0..it.values.columns()).map(|j| it.values[(i, j)]).collect();
            let sample = |(i, node): (usize, f64)| match it.values.rows() {
                1 => (it.start, row(i)),
                _ => ((1.0 - node) * it.start + node * it.end, row(i)),
            };
            Vec::from_iter(chebyshev::nodes(it.values.rows()).into_iter().enumerate().map(sample))
        };
        let end = if self.reversed { 0.0 } else { self.horizon() };
        self.stretches.iter().flat_map(of).chain([(end, self.last.clone())])
    }

    /// Whether these signals keep their values over the whole horizon.
    pub fn are_constant(&self, which: Range<usize>) -> bool {
        self.samples().all(|(_, values)| values[which.clone()] == self.last[which.clone()])
    }

    /// Whether a signal jumps where the stretch with this `index` starts, or nothing comes before it.
    pub fn jumps_before(&self, index: usize) -> bool {
        let Some(before) = index.checked_sub(1).map(|it| &self.stretches[it]) else { return true };
        let mut sides = before.at(before.end).into_iter().zip(self.stretches[index].at(before.end));
        sides.any(|(from, to)| (to - from).abs() > f64::EPSILON.sqrt() * from.abs().max(to.abs()))
    }

    /// The signals that `convert` makes of these, which must be linear.
    pub fn mapped(&self, convert: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        let stretch = |it: &Stretch| {
            let by_node = it.values.transpose();
            let rows = Vec::from_iter((0..by_node.columns()).map(|i| convert(by_node.column(i))));
            Stretch { values: Matrix::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j]), ..*it }
        };
        let stretches = self.stretches.iter().map(stretch).collect();
        Self { stretches, last: convert(&self.last), ..*self }
    }

    /// The signals in the time of an equation with these output `times`, which runs from the horizon if it
    /// is `reversed`. A break that misses an output time only by rounding is moved to it.
    pub fn for_outputs(&self, times: &[f64], reversed: bool) -> Self {
        let (horizon, mut stretches) = (self.horizon(), self.stretches.clone());
        if reversed {
            stretches.reverse();
            for it in &mut stretches {
                (it.start, it.end) = (horizon - it.end, horizon - it.start);
                (0..it.values.columns()).for_each(|j| it.values.column_mut(j).reverse());
            }
        }
        for index in 1..stretches.len() {
            let time = nearest_within(times, stretches[index].start, SAME_TIME * horizon);
            (stretches[index - 1].end, stretches[index].start) = (time, time);
        }
        stretches.retain(|it| it.start < it.end);
        Self { stretches, last: self.last.clone(), reversed }
    }

    /// The break that `time` misses only by rounding, or else `time`.
    pub fn snapped(&self, time: f64) -> f64 {
        let Stretch { start, end, .. } = *self.around(time);
        nearest_within(&[start, end], time, SAME_TIME * self.horizon())
    }
}

/// One of the rising `times` within `slack` of `time`, or else that itself.
fn nearest_within(times: &[f64], time: f64, slack: f64) -> f64 {
    let first = times.partition_point(|&it| it < time - slack);
    times.get(first).copied().filter(|&it| it <= time + slack).unwrap_or(time)
}
