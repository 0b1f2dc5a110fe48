//! Paths for results are checked early, and files appear whole or not at all.

use std::fs;
use std::path::Path;

use krylov_dre::ErrorKind;
use krylov_dre::io::{Destination, abandon_writes, write_atomically};

use crate::formats::assert_refused;

fn count(folder: &Path) -> usize {
    folder.read_dir().unwrap().count()
}

#[test]
fn unusable_paths_are_refused_and_checking_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| Destination::new(folder.path().join(name));
    assert!(at("result.npz").is_ok() && at("RESULT.MAT").is_ok());
    assert_refused(at("result.txt"), &["result.txt", ".npz", ".mat"]);
    assert_refused(at("missing/result.npz"), &["missing does not exist"]);
    assert_refused(at("result.npz/"), &["is a folder"]);
    assert_refused(at(&format!("{}.npz", "long".repeat(100))), &["cannot write"]);
    assert_refused(Destination::new(folder.path()), &["is a folder"]);
    assert_refused(Destination::new(""), &["cannot write"]);
    assert_eq!(count(folder.path()), 0);
}

#[test]
fn only_a_mat_file_limits_the_size_of_a_variable() {
    let folder = tempfile::tempdir().unwrap();
    let check = |name: &str, times: usize| {
        let destination = Destination::new(folder.path().join(name)).unwrap();
        destination.check_size("K", &[times, 7, 1_000_000])
    };
    assert!(check("result.npz", 1000).is_ok() && check("result.mat", 38).is_ok());
    assert_eq!(check("result.mat", usize::MAX).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_refused(check("result.mat", 39), &["K takes 2.18 GB", ".npz"]);
}

#[test]
#[cfg(unix)]
fn links_and_permissions_survive_a_new_result() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [file, link, plain, cycle] =
        ["file", "link", "plain", "cycle.npz"].map(|name| folder.path().join(name));
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    symlink("file", &link).unwrap();
    write_atomically(&link, "first").unwrap();
    fs::write(&plain, "").unwrap();
    assert_eq!(mode(&file), mode(&plain));

    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    write_atomically(&link, "second").unwrap();
    assert_eq!((fs::read(&file).unwrap(), mode(&file)), (b"second".into(), 0o640));
    assert!(link.is_symlink() && count(folder.path()) == 3);

    symlink("cycle.npz", &cycle).unwrap();
    assert_refused(Destination::new(cycle), &["loop"]);
}

#[test]
#[cfg(unix)]
fn pipe_is_refused_without_waiting_for_a_reader() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("result.npz");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    assert_refused(Destination::new(pipe), &["front to back"]);
}

/// Abandoning is for good, so it happens in a process of its own: this test, run again.
#[test]
fn nothing_is_written_after_writes_are_abandoned() {
    const TARGET: &str = "DRE_ABANDONED_TARGET";
    if let Some(path) = std::env::var_os(TARGET) {
        write_atomically(&path, "before").unwrap();
        abandon_writes();
        return assert_refused(write_atomically(&path, "after"), &["being stopped"]);
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result");
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    again.arg("nothing_is_written_after_writes_are_abandoned").env(TARGET, &path);
    assert!(again.output().unwrap().status.success());
    assert_eq!((fs::read(path).unwrap(), count(folder.path())), (b"before".into(), 1));
}
