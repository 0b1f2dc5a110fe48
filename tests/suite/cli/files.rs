//! What the program says and does about the files that it reads.

use std::io::Write;
use std::process::Stdio;

use super::{Desk, ended, gain_distance};
use crate::formats::workspaces::saved;

#[test]
fn ignore_mends_a_misfit_and_a_flag_is_never_passed_over() {
    let desk = Desk::with(&[("full.txt", "1 0;0 1")]);
    desk.write("plain.mat", &saved("A=0 1;0 0|B=0;1|C=1 0"));
    desk.write("m.mat", &saved("A=0 1;0 0|B=0;1|C=1 0|E=2e11|r=0.25"));
    let expected = desk.result("lqr plain.mat --horizon 1");
    desk.refuses("lqr m.mat --horizon 1", "add --ignore E");
    assert!(desk.run("lqr m.mat --horizon 1 -q --ignore E", 0).1.contains("add --ignore r"));
    assert!(gain_distance(&desk.load("result.npz"), &expected) > 0.1);
    assert_eq!(desk.run("lqr m.mat --horizon 1 --ignore E,r --E full.txt", 0).1, "");
    assert!(gain_distance(&desk.load("result.npz"), &expected) < 1e-12);
    desk.refuses("lqr plain.mat --horizon 1 --R full.txt", "R is 2 × 2");
}

#[test]
fn a_weight_printed_to_six_digits_gets_a_warning() {
    let files = [("A.txt", "0 1;0 0"), ("B.txt", "0;1"), ("Q.txt", "1 0.666667;0.666667 0.444444")];
    let (_, warnings) = Desk::with(&files).run("lqr . --horizon 1", 0);
    assert!(warnings.contains("Q is positive semidefinite only to six digits"), "{warnings}");
}

#[test]
#[cfg(unix)]
fn a_mat_file_may_come_through_a_pipe() {
    let desk = Desk::with(&[]);
    for name in ["scipy.mat", "mat73.mat"] {
        let bytes =
            std::fs::read(format!("{}/tests/data/models/{name}", env!("CARGO_MANIFEST_DIR")))
                .unwrap();
        std::fs::write(desk.path(name), &bytes).unwrap();
        let expected = desk.result(&format!("lqr {name} --horizon 1"));
        for model in ["/dev/stdin", "--A /dev/stdin --B /dev/stdin --C /dev/stdin"] {
            let line = format!("lqr {model} --horizon 1 -q --out piped.npz");
            let mut child = desk.command(&line).stdin(Stdio::piped()).spawn().unwrap();
            child.stdin.take().unwrap().write_all(&bytes).unwrap();
            ended(child.wait_with_output().unwrap(), &line, 0);
            assert_eq!(gain_distance(&desk.load("piped.npz"), &expected), 0.0);
        }
    }
}
