//! The size of the basis at the next estimate.
//!
//! Too many estimates waste solves of the projected equation, and too few waste columns. The constants
//! here only save time. Those that are shares are shares of the present columns k.

use super::{Convergence, SizeSchedule};

/// The first estimate comes at so many times the first block, and so many columns after it at least.
const FIRST: (usize, usize) = (3, 8);

/// After a breakdown, the basis grows by one part in so many.
const AFTER_BREAKDOWN: usize = 4;

/// An estimate costs about so many k³ operations.
const ESTIMATE_COST: f64 = 500.0;

/// A column costs, for each state, the first figure times k to orthogonalise and the second to solve for.
const COLUMN_COST: (f64, f64) = (30.0, 2000.0);

/// A stride may cost as much as so many estimates. Going further risks more than it saves.
const STRIDE_COST: f64 = 4.0;

/// A stride is allowed at least the first share. Beyond `SMALL_BASIS` columns it is allowed at most
/// the second, and below them it may double the basis.
const STRIDE_RANGE: (f64, f64) = (0.1, 0.6);
const SMALL_BASIS: f64 = 100.0;

/// A stride may always cover this part of the columns that are predicted to be needed.
const SURELY_NEEDED: f64 = 0.4;

/// Where estimates are dear, a few columns too many cost less than one estimate more. So the aim
/// passes the prediction by this part of it, or by this share if that is more.
const OVERSHOOT: (f64, f64) = (0.3, 0.1);

/// The overshoot is taken in full once so many estimates cost as much as the whole basis.
const DEAR_ESTIMATES: f64 = 3.0;

/// An aim within so many times the allowed stride is taken at once.
const WITHIN_REACH: f64 = 1.25;

/// A more distant aim is approached to this part of its size, where it gives a good reference for the
/// last estimate, but by at least this part of the allowed stride.
const APPROACH: (f64, f64) = (0.7, 0.5);

/// Aims at the size where the present rate of convergence meets the tolerance, in strides that
/// balance the cost of columns against that of estimates.
pub(crate) struct CostBalanced {
    pub states: usize,
    pub tolerance: f64,
    /// Whether the first block is worth an estimate by itself, as an earlier step's solution is.
    pub starts_close: bool,
}

impl SizeSchedule for CostBalanced {
    fn first(&self, columns: usize) -> usize {
        if self.starts_close { columns } else { (FIRST.0 * columns).max(columns + FIRST.1) }
    }

    fn after(&self, columns: usize, state: Option<Convergence>) -> usize {
        let Some(Convergence { error, rate, .. }) = state else {
            return columns + columns / AFTER_BREAKDOWN + 1;
        };
        let (k, states) = (columns as f64, self.states as f64);
        let needed =
            if rate > 0.0 { (error / self.tolerance).ln().max(0.0) / rate } else { f64::INFINITY };
        // So many columns cost as much as one estimate.
        let worth = ESTIMATE_COST * k.powi(3) / (states * (COLUMN_COST.0 * k + COLUMN_COST.1));
        let allowed = (STRIDE_COST * worth)
            .clamp(STRIDE_RANGE.0 * k, if k < SMALL_BASIS { k } else { STRIDE_RANGE.1 * k })
            .max(SURELY_NEEDED * needed.min(k));
        let overshoot = (OVERSHOOT.0 * needed).max(OVERSHOOT.1 * k);
        let aim = needed + overshoot * (DEAR_ESTIMATES * worth / k).min(1.0);
        let stride = if aim <= WITHIN_REACH * allowed {
            aim
        } else {
            allowed.min(APPROACH.0 * (k + aim) - k).max(APPROACH.1 * allowed)
        };
        columns + (stride as usize).max(1)
    }
}
