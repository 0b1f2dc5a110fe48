//! How much memory there is, so that sizes are refused before they are allocated.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use crate::{Error, ErrorKind, Result};

/// Assumed where the system does not tell.
const ASSUMED: usize = usize::MAX >> (usize::BITS / 64 * 28);

/// The bytes that this process may use: the least of the machine's, those of its control groups, and
/// what its `ulimit` leaves.
pub(crate) fn total() -> usize {
    static TOTAL: LazyLock<usize> =
        LazyLock::new(|| limit(&|path| std::fs::read_to_string(path).ok()));
    *TOTAL
}

/// Gives the text of one of Linux's files about the machine and this process.
type Files<'a> = &'a dyn Fn(&Path) -> Option<String>;

fn limit(files: Files<'_>) -> usize {
    let number = |path: &str, key: &str| -> Option<usize> {
        let text = files(Path::new(path))?;
        text.lines()
            .find_map(|line| line.strip_prefix(key))?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let kib = |path, key| number(path, key).map(|it| it.saturating_mul(1024));
    // The program and its libraries have used part of these limits already.
    let left =
        [("Max address space", "VmSize:"), ("Max data size", "VmData:")].map(|(most, used)| {
            Some(number("/proc/self/limits", most)?.saturating_sub(kib("/proc/self/status", used)?))
        });
    let groups = group_files(files).into_iter().map(|path| files(&path)?.trim().parse().ok());
    groups
        .chain(left)
        .flatten()
        .fold(kib("/proc/meminfo", "MemTotal:").unwrap_or(ASSUMED), usize::min)
}

/// The files with the limits of this process's control group and of all those around it, in either
/// version. Slurm puts its limit on the job, and the process in a group within that.
fn group_files(files: Files<'_>) -> Vec<PathBuf> {
    let [groups, mounts] = ["/proc/self/cgroup", "/proc/self/mountinfo"]
        .map(|it| files(Path::new(it)).unwrap_or_default());
    let has_memory = |list: &str| list.split(',').any(|it| it == "memory");
    let mut paths = Vec::new();
    for mount in mounts.lines() {
        let (name, version) = match Vec::from_iter(mount.rsplit(' ').take(3))[..] {
            [_, _, "cgroup2"] => ("memory.max", 2),
            [options, _, "cgroup"] if has_memory(options) => ("memory.limit_in_bytes", 1),
            _ => continue,
        };
        let [_, _, _, root, point, ..] = Vec::from_iter(mount.split(' '))[..] else { continue };
        let own = groups.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            (if version == 2 { controllers.is_empty() } else { has_memory(controllers) })
                .then_some(group)
        });
        // A container may see only a part of the hierarchy.
        let inner =
            own.and_then(|it| Path::new(it).strip_prefix(root).ok()).unwrap_or(Path::new(""));
        paths.extend(inner.ancestors().map(|group| Path::new(point).join(group).join(name)));
    }
    paths
}

/// Refuses `what` if it needs more bytes than there are.
pub(crate) fn check(what: impl std::fmt::Display, bytes: f64) -> Result<()> {
    if bytes <= total() as f64 {
        return Ok(());
    }
    let (needed, present) = (bytes / 1e9, total() as f64 / 1e9);
    let message = format!("{what} needs {needed:.2} GB, but this process may use {present:.2} GB");
    Err(Error::new(ErrorKind::TooLarge, message))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_with(files: &[(&str, &str)]) -> usize {
        let all = [files, &[("/proc/meminfo", "MemTotal:  1000 kB\nMemFree: 5 kB")]].concat();
        limit(&|path| all.iter().find(|it| Path::new(it.0) == path).map(|it| it.1.into()))
    }

    #[test]
    fn the_limit_of_a_group_around_the_process_counts_in_both_versions() {
        assert_eq!(limit_with(&[]), 1_024_000);
        let second = [
            ("/proc/self/cgroup", "0::/slurm/job/task"),
            ("/proc/self/mountinfo", "35 24 0:30 / /cg rw shared:9 - cgroup2 cgroup2 rw"),
            ("/cg/slurm/job/task/memory.max", "max\n"),
            ("/cg/slurm/job/memory.max", "7000\n"),
            ("/cg/slurm/memory.max", "9000\n"),
        ];
        assert_eq!(limit_with(&second), 7000);
        let first = [
            ("/proc/self/cgroup", "5:cpu:/other\n4:memory:/box/job/step"),
            ("/proc/self/mountinfo", "40 35 0:35 /box /cg/mem rw - cgroup cgroup rw,memory"),
            ("/cg/mem/job/step/memory.limit_in_bytes", "9223372036854771712\n"),
            ("/cg/mem/job/memory.limit_in_bytes", "6000\n"),
        ];
        assert_eq!(limit_with(&first), 6000);
    }

    #[test]
    fn a_ulimit_counts_without_what_is_in_use() {
        let limits =
            "Max data size  unlimited  unlimited  bytes\nMax address space  9024  9999  bytes";
        let status = "VmSize:\t1 kB\nVmData:\t1 kB";
        assert_eq!(
            limit_with(&[("/proc/self/limits", limits), ("/proc/self/status", status)]),
            8000
        );
    }
}
