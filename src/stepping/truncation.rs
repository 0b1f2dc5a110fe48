//! The rank cut after a time step, and what it costs later.

use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::riccati::{RankCut, Spectrum, Trajectory};

/// Two flows from nearby values differ by so many ε through rounding alone. Saves refusals.
const FLOW_ROUNDING: f64 = 100.0;
/// The most ranks that are tried for one cut. Saves time.
const TRIES: usize = 4;

/// How the solution at the end of a step is to be cut.
pub(super) struct Truncation {
    /// The user's cut, if there is one.
    pub fixed: Option<RankCut>,
    /// Otherwise, the error that the cut may cause.
    pub allowed: f64,
    /// The highest rank that leaves the next basis room to grow.
    pub room: usize,
    /// Whether a disturbance can grow for a while, though no mode does.
    pub transient: bool,
}

/// The factor that is left, in the coordinates of the step's basis.
pub(super) struct Truncated<T> {
    pub factor: Matrix<T>,
    /// The norm of what was dropped, and the largest that its effect reaches.
    pub dropped: f64,
    pub effect: f64,
    /// Whether the room forced a harder cut.
    pub cramped: bool,
}

impl Truncation {
    pub fn apply<T: Scalar>(&self, solution: &Trajectory<T>) -> Result<Truncated<T>> {
        let (reduced, end) = (&solution.reduced, &solution.last().y);
        let spectrum = Spectrum::lifted(&reduced.gram, end)?;
        let onwards = |start: &Matrix<T>| {
            if self.transient { continued(solution, start) } else { Vec::new() }
        };
        let whole = onwards(end);
        let cut_to = |rank: usize| {
            let factor = spectrum.factor(rank.min(self.room));
            let kept = reduced.dense.outer(&factor);
            let dropped = reduced.gram.value_norm(&end.minus(&kept));
            let after = onwards(&kept);
            let gap = |(whole, cut): (&Matrix<T>, &Matrix<T>)| {
                let rounding = FLOW_ROUNDING * T::EPSILON * reduced.gram.value_norm(whole);
                reduced.gram.value_norm(&whole.minus(cut)) - rounding
            };
            let effect = whole.iter().zip(&after).map(gap).fold(dropped, f64::max);
            Truncated { factor, dropped, effect, cramped: rank > self.room }
        };
        if let Some(fixed) = self.fixed {
            return Ok(cut_to(spectrum.rank_after(fixed)));
        }
        let mut cut = cut_to(spectrum.rank_within(self.allowed));
        for _ in 1..TRIES {
            let rank = spectrum.rank_within(self.allowed * (cut.dropped / cut.effect));
            if cut.effect <= self.allowed || rank.min(self.room) <= cut.factor.columns() {
                break;
            }
            cut = cut_to(rank);
        }
        Ok(cut)
    }
}

/// The solution over a further step from `start`, as far as it stays in range. The next basis lacks what is
/// cut, so only the present one can show how that grows.
fn continued<T: Scalar>(solution: &Trajectory<T>, start: &Matrix<T>) -> Vec<Matrix<T>> {
    let (mut flow, mut values) = (solution.flow.clone(), Vec::new());
    // An overflow beyond the step is the next step's to report.
    let _ = flow.sweep(start, 0.0, &solution.times(), &mut |_, y| values.push(y.clone()));
    values
}
