//! The program under the limits and signals of a batch system.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Child, Command, Stdio};

use super::{Desk, ended};
use crate::formats::bzip2;

/// Starts `line` from a shell that has run `before`.
fn started(desk: &Desk, before: &str, line: &str) -> Child {
    let script = format!("{before}; exec \"$0\" {line}");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_dre")]).current_dir(desk.path("."));
    shell.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[track_caller]
fn run(desk: &Desk, before: &str, line: &str, status: i32) -> (String, String) {
    ended(started(desk, before, line).wait_with_output().unwrap(), line, status)
}

/// Runs the integrator after `before`, and does `meanwhile` with its process number while it waits for R.
fn interrupted(desk: &Desk, before: &str, status: i32, meanwhile: impl FnOnce(u32)) -> String {
    let line = "lqr m --horizon 1 --R pipe";
    assert!(Command::new("mkfifo").arg(desk.path("pipe")).status().unwrap().success());
    let child = started(desk, before, line);
    let mut pipe = File::create(desk.path("pipe")).unwrap();
    meanwhile(child.id());
    pipe.write_all(b"1").unwrap();
    drop(pipe);
    ended(child.wait_with_output().unwrap(), line, status).1
}

#[test]
fn a_hang_up_that_the_parent_ignores_does_not_end_the_run() {
    let hang_up = |id: u32| {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -HUP {id}")]).status().unwrap().success()
        );
        // A signal that is caught ends the program within this time.
        std::thread::sleep(std::time::Duration::from_millis(200));
    };
    let desk = Desk::integrator();
    assert_eq!(interrupted(&desk, "trap '' HUP", 0, hang_up), "");
    assert!(desk.load("result.npz").converged());
}

#[test]
fn the_threads_follow_the_environment() {
    for (before, helpers) in [
        ("unset RAYON_NUM_THREADS; export OMP_NUM_THREADS=5,2", 4),
        ("export RAYON_NUM_THREADS=7 OMP_NUM_THREADS=3", 6),
        ("export RAYON_NUM_THREADS=0 OMP_NUM_THREADS=1", 0),
    ] {
        // Beside the helpers there are the main thread, and the one that waits for signals.
        let count = |id: u32| {
            assert_eq!(fs::read_dir(format!("/proc/{id}/task")).unwrap().count(), helpers + 2)
        };
        interrupted(&Desk::integrator(), before, 0, count);
    }
}

#[test]
fn a_result_that_cannot_take_its_name_is_kept_under_another() {
    let desk = Desk::integrator();
    desk.write("result-1.npz", "earlier");
    let error = interrupted(&desk, "true", 1, |_| fs::create_dir(desk.path("result.npz")).unwrap());
    assert!(error.contains("result.npz"), "{error}");
    assert!(error.contains("kept as") && desk.load("result-2.npz").converged(), "{error}");
    assert_eq!(desk.read("result-1.npz"), "earlier");
}

#[test]
fn a_limit_on_the_size_of_files_is_a_failed_write() {
    let desk = Desk::plate(10);
    desk.write("result.npz", "earlier");
    assert!(run(&desk, "ulimit -f 1", "lqr m --horizon 1", 1).1.contains("cannot write"));
    assert_eq!((desk.read("result.npz").as_str(), desk.names().len()), ("earlier", 2));
}

#[test]
#[cfg(target_env = "gnu")]
fn under_a_limit_on_addresses_a_run_fits_or_is_refused() {
    let (desk, limit) = (Desk::plate(30), "ulimit -v 300000");
    run(&desk, limit, "lqr m --horizon 1 --threads 4", 0);
    let (_, error) = run(&desk, limit, "demo --side 2000 --threads 2", 2);
    assert!(error.contains("this process may use"), "{error}");
    let (_, error) = run(&desk, limit, "demo --side 500 --threads 2 --max-memory 10G", 2);
    assert!(error.contains("may use") || error.contains("no memory"), "{error}");
    let header = [format!("{:124}", "MATLAB 5.0 MAT-file").as_bytes(), b"\0\x01IM"].concat();
    fs::write(desk.path("bomb"), [bzip2(&header), bzip2(&[0; 1 << 20]).repeat(1000)].concat())
        .unwrap();
    assert!(
        run(&desk, limit, "lqr bomb --horizon 1", 2).1.contains("limit for a pipe or a packed")
    );
}
