//! Refusals that the algorithms share.

use crate::{Error, Result, Scalar, System};

/// Refuses a `value` that is negative or not finite.
pub(super) fn check_size(name: &str, value: f64) -> Result<()> {
    if value.is_finite() && value >= 0.0 {
        return Ok(());
    }
    Err(Error::invalid(format!("{name} is {value}; it must be finite and at least 0")))
}

/// Refuses a count outside 1 to `most`.
pub(super) fn check_count(name: &str, count: usize, most: usize) -> Result<()> {
    let range = match count {
        0 => "at least 1".into(),
        _ if count > most => format!("at most {most}"),
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("the number of {name} is {count}; it must be {range}")))
}

/// Refuses a system that this module cannot take.
pub(super) fn check_system<T: Scalar>(system: &System<'_, T>) -> Result<()> {
    if system.communicator.is_some_and(|communicator| communicator.ranks() > 1) {
        return Err(Error::invalid(
            "the paper's algorithms do not spread rows over ranks; use the `Solver` for that",
        ));
    }
    system.check_square()
}
