//! The output times.

use crate::solution::within_horizon;
use crate::{Error, ErrorKind, Result};

/// The most output times.
const MAX_OUTPUTS: usize = 1_000_000;

/// The shortest horizon, whose time steps and poles are still normal numbers.
const LEAST_HORIZON: f64 = 1e-290;

/// How the user asked for output times.
#[derive(Clone, Debug)]
pub(crate) enum OutputTimes {
    /// So many equal intervals.
    Even(usize),
    /// These times, with both ends of the horizon added.
    Listed(Vec<f64>),
}

impl OutputTimes {
    /// The times, rising strictly from 0 to `horizon`. An infinite one has the time 0 alone.
    pub fn times(&self, horizon: f64) -> Result<Vec<f64>> {
        if horizon == f64::INFINITY {
            let refusal =
                "an infinite horizon has one constant gain, and so no output times; give none";
            return if let Self::Even(_) = self {
                Ok(vec![0.0])
            } else {
                Err(Error::invalid(refusal))
            };
        }
        if !(horizon.is_finite() && horizon >= LEAST_HORIZON) {
            return Err(Error::invalid(format!("the horizon is {horizon:e}; it must be positive")));
        }
        let count = match self {
            Self::Even(intervals) => *intervals,
            Self::Listed(times) => times.len(),
        };
        if count > MAX_OUTPUTS {
            return Err(Error::new(
                ErrorKind::TooLarge,
                format!("{count} outputs pass the limit of {MAX_OUTPUTS}"),
            ));
        }
        match self {
            Self::Even(0) => {
                Err(Error::invalid("the number of outputs is 0; it must be at least 1"))
            }
            Self::Even(_) => Ok((0..=count).map(|i| horizon * (i as f64 / count as f64)).collect()),
            Self::Listed(listed) => {
                let admitted = |&time: &f64| {
                    within_horizon(time, horizon).ok_or_else(|| {
                        Error::invalid(format!(
                            "the output time {time} lies outside the horizon, 0 to {horizon}"
                        ))
                    })
                };
                let all =
                    [0.0, horizon].iter().chain(listed).map(admitted).collect::<Result<Vec<_>>>();
                let mut times = all?;
                times.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
                times.dedup();
                Ok(times)
            }
        }
    }

    /// The same times counted back from the horizon, rising.
    pub fn times_to_go(&self, horizon: f64) -> Result<Vec<f64>> {
        let times = self.times(horizon)?;
        Ok(match self {
            // Subtracting would blur the equal spacing that the flow exploits.
            Self::Even(_) => times,
            Self::Listed(_) => times.iter().rev().map(|time| horizon - time).collect(),
        })
    }
}
