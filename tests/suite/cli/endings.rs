//! The endings other than success and refusal.

use serde_json::Value;

use super::{Desk, ended};
use crate::flutter::CROWDED;

#[test]
fn a_missed_tolerance_gives_3_with_the_best_result_and_its_estimate() {
    let desk = Desk::plate(10);
    for (flags, name, words) in [
        ("--steps 2 --max-rank 2", "time_steps", "rank cuts"),
        ("--space rational --max-columns 9", "column_limit", "reached its limit"),
    ] {
        let (out, error) = desk.run(&format!("lqr m --horizon 1 --json {flags}"), 3);
        let (summary, result) =
            (serde_json::from_str::<Value>(&out).unwrap(), desk.load("result.npz"));
        assert!(!result.converged() && result.error_estimate() > 1e-8);
        assert_eq!(summary["converged"], false);
        assert!(error.contains(&format!("{:.1e}", result.error_estimate())), "{error}");
        assert_eq!(summary["shortfall"], name);
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn an_overflow_gives_1_and_leaves_an_earlier_result_whole() {
    let desk = Desk::with(&[("m/A.txt", "1000"), ("m/C.txt", "1"), ("result.npz", "earlier")]);
    let (_, error) = desk.run("solve m --horizon 10", 1);
    assert!(error.contains("overflow"), "{error}");
    assert_eq!((desk.read("result.npz").as_str(), desk.names().len()), ("earlier", 2));
}

#[test]
fn a_closed_loop_that_overflows_gives_1() {
    let files =
        [("m/A.txt", "-1 0;0 1"), ("m/B.txt", "1;0"), ("m/C.txt", "1 0"), ("m/x0.txt", "1 1")];
    let (_, error) = Desk::with(&files).run("simulate m --horizon 330 --tol 1e-4", 1);
    assert!(error.contains("overflows under control"), "{error}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_gives_1() {
    let (_, error) = Desk::integrator().run("lqr m --horizon 1 --out /dev/full", 1);
    assert!(error.contains("cannot write /dev/full"), "{error}");
}

#[test]
fn a_closed_stdout_is_no_fault() {
    let (desk, line) = (Desk::integrator(), "lqr m --horizon 1");
    let (_, writer) = std::io::pipe().unwrap();
    let (_, error) = ended(desk.command(line).stdout(writer).output().unwrap(), line, 0);
    assert!(error.is_empty() && desk.load("result.npz").converged(), "{error}");
}

#[test]
#[cfg(unix)]
fn ctrl_c_ends_a_run_and_leaves_an_earlier_result_whole() {
    use std::process::{Command, Stdio};

    let (desk, line) = (Desk::integrator(), "lqr m --horizon 1 --R pipe");
    desk.write("result.npz", "earlier");
    assert!(Command::new("mkfifo").arg(desk.path("pipe")).status().unwrap().success());
    let child = desk.command(line).stderr(Stdio::piped()).spawn().unwrap();
    // This returns once the program reads the pipe, where it then waits for good.
    let _held = std::fs::File::create(desk.path("pipe")).unwrap();
    let signal = format!("kill -INT {}", child.id());
    assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    let (_, error) = ended(child.wait_with_output().unwrap(), line, 1);
    assert_eq!(error, "error: interrupted\n");
    assert_eq!((desk.read("result.npz").as_str(), desk.names().len()), ("earlier", 3));
}

#[test]
fn an_incomplete_search_for_growing_modes_warns_and_gives_0() {
    let source = Vec::from_iter(CROWDED.source().column(0).iter().map(|it| format!("{it:e}")));
    let desk = Desk::with(&[("m/C.txt", &source.join("\n"))]);
    desk.write_matrix("m/A.mtx", &CROWDED.a(-1.0));
    let (out, error) = desk.run("solve m --horizon 4 --tol 1e-2 --json", 0);
    assert!(error.contains("search for unstable modes"), "{error}");
    assert_eq!(serde_json::from_str::<Value>(&out).unwrap()["incomplete_mode_search"], true);
}
