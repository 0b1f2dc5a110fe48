//! Progress and cancellation of a run.

use crate::monitor::Monitor;
use crate::{Error, ErrorKind, Result};

/// Tells the observer which share of the horizon is `covered`, and fails if it cancels.
pub(in crate::control) fn announce(
    monitor: &Monitor<'_>,
    tolerance: f64,
    covered: f64,
) -> Result<()> {
    monitor.begin(tolerance, covered);
    monitor.announce(0)?;
    match monitor.is_cancelled() {
        true => Err(Error::new(ErrorKind::Cancelled, "the simulation was cancelled")),
        false => Ok(()),
    }
}
