//! How much memory there is, so that sizes are refused before they are allocated.

use std::sync::LazyLock;

use crate::{Error, ErrorKind, Result};

/// Assumed where the system does not tell.
const ASSUMED: usize = usize::MAX >> (usize::BITS / 64 * 28);

/// The bytes of the machine, or of this process's control group if that has fewer.
pub(crate) fn total() -> usize {
    static TOTAL: LazyLock<usize> = LazyLock::new(|| {
        let number = |path: &str, word: usize| -> Option<usize> {
            std::fs::read_to_string(path).ok()?.split_whitespace().nth(word)?.parse().ok()
        };
        let machine = number("/proc/meminfo", 1).map_or(ASSUMED, |kib| kib.saturating_mul(1024));
        machine.min(number("/sys/fs/cgroup/memory.max", 0).unwrap_or(usize::MAX))
    });
    *TOTAL
}

/// Refuses `what` if it needs more bytes than the machine has.
pub(crate) fn check(what: impl std::fmt::Display, bytes: f64) -> Result<()> {
    if bytes <= total() as f64 {
        return Ok(());
    }
    let (needed, present) = (bytes / 1e9, total() as f64 / 1e9);
    let message = format!("{what} needs {needed:.1} GB, but this machine has {present:.1} GB");
    Err(Error::new(ErrorKind::TooLarge, message))
}
