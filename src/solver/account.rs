//! From the attempt that was kept to the user's result.

use std::sync::OnceLock;
use std::time::Instant;

use super::settings::Settings;
use crate::linalg::Scalar;
use crate::monitor::{Monitor, Shortfall};
use crate::solution::{Outcome, Report, Solution};
use crate::stepping::Stepped;
use crate::subspace::Space;

/// The report on a solve that has `started`, and has prepared so many shifted solves in so many seconds. It says nothing yet
/// of the solution.
pub(super) fn plain_report<T: Scalar>(
    settings: &Settings<'_, T>,
    shortfall: Option<Shortfall>,
    (factorizations, seconds): (usize, f64),
    started: Instant,
    monitor: Monitor<'_>,
) -> Report {
    let shortfall = shortfall.map(|own| monitor.stop().unwrap_or(own));
    let (mut timings, history) = monitor.finish();
    (timings.factorization, timings.generation) = (seconds, timings.generation - seconds);
    timings.total = started.elapsed().as_secs_f64();
    Report {
        shortfall,
        factorizations,
        history,
        timings,
        ..Report::blank(settings.tolerance, settings.backend)
    }
}

/// The same with the account of the `stepped` solution.
pub(super) fn report<T: Scalar>(
    settings: &Settings<'_, T>,
    stepped: &Stepped<T>,
    space: Option<Space>,
    factorizations: (usize, f64),
    started: Instant,
    monitor: Monitor<'_>,
) -> Report {
    let late = stepped.late_errors.largest();
    let mut errors = if late <= settings.tolerance { stepped.late_errors } else { stepped.errors };
    if stepped.shortfall == Some(Shortfall::TinyGain) {
        // A gain that is all rounding may be smaller than its error by any factor.
        errors.gain = errors.gain.min(1.0);
    }
    let feedforward_error = stepped.feedforward_error;
    Report {
        error_estimate: errors.largest().max(feedforward_error.unwrap_or(0.0)),
        value_error: errors.value,
        gain_error: errors.gain,
        feedforward_error,
        residual: stepped.residual,
        slowest_mode: stepped.slowest_mode,
        late_error: (stepped.shortfall.is_none() && late > settings.tolerance).then_some(late),
        incomplete_mode_search: stepped.incomplete_mode_search,
        cut_error: stepped.cut_error,
        columns: stepped.columns,
        steps: stepped.steps,
        space,
        ..plain_report(settings, stepped.shortfall, factorizations, started, monitor)
    }
}

pub(super) fn outcome<T: Scalar>(
    &Settings { dense, threads, .. }: &Settings<'_, T>,
    times: Vec<f64>,
    Stepped { segments, feedforward, varying, .. }: Stepped<T>,
    report: Report,
) -> Outcome<Solution<T>> {
    Outcome::of(
        report.shortfall,
        Solution {
            dense,
            threads,
            times,
            segments,
            feedforward,
            varying,
            report,
            formed_gain: OnceLock::new(),
        },
    )
}
