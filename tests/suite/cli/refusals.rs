//! Bad usage and bad input end with status 2, a cause, and no file.

use super::Desk;

const BANNER: &str = "%%MatrixMarket matrix coordinate real general";

fn two_states() -> Desk {
    Desk::with(&[("m/A.txt", "-1 0;1 -2"), ("m/B.txt", "1;0"), ("m/C.txt", "0 1")])
}

#[test]
fn a_bad_value_is_refused_with_what_would_do() {
    let desk = two_states();
    for horizon in ["0", "-1", "-1e-3", "-inf", "nan"] {
        desk.refuses(&format!("lqr m --horizon {horizon}"), "positive and finite");
    }
    desk.refuses("lqr m --horizon 1,5", "not a number");
    desk.refuses("lqr m", "--horizon");
    desk.refuses("lqr --horizon 1", "MODEL");
    for (flags, cause) in [
        ("--tol -1e-8", "between 0 and 1"),
        ("--tol 1", "between 0 and 1"),
        ("--tol 1e-30", "beyond f64"),
        ("--tol tight", "not a number"),
        ("--outputs 0", "from 1 to 1000000"),
        ("--outputs -3", "from 1 to 1000000"),
        ("--outputs 99999999999999999999", "from 1 to 1000000"),
        ("--steps 2.5", "whole number"),
        ("--threads 0", "from 1 to 1024"),
        ("--max-memory lots", "such as 500M"),
        ("--max-memory -1G", "such as 500M"),
        ("--max-rank 3", "--steps"),
        ("--times 0.5,2", "outside the horizon"),
        ("--times -0.5", "outside the horizon"),
        ("--times 0.5,x", "neither a list"),
        ("--times m/A.txt", "one row or column"),
        ("--times 0.5 --outputs 3", "cannot be used with"),
        ("--space krylov", "rational, polynomial"),
        ("--space full --steps 2", "need a projection"),
        ("--plot p.png", "end in .svg"),
    ] {
        desk.refuses(&format!("lqr m --horizon 1 {flags}"), cause);
    }
}

#[test]
fn a_bad_matrix_is_refused_with_its_name_and_the_cause() {
    let huge = format!("{BANNER};2000000000 2000000000 9000000000000;1 1 1");
    for (name, text, cause) in [
        ("A", "1 0;0 nan", "line 2"),
        ("A", "1 2", "must be square"),
        ("A", "", "empty"),
        ("A", &format!("{BANNER};2 2 3;1 1 1"), "3 entries"),
        ("A", &huge, "GB"),
        ("B", "1 0", "its transpose would fit"),
        ("B", "1;2;3", "B has 3 rows but A is 2 × 2"),
        ("C", "inf 1", "line 1"),
        ("E", "0 0;0 0", "no dynamics"),
        ("E", "1", "E is 1 × 1"),
        ("R", "-1", "R is not positive definite"),
        ("D", "1 2", "D is 1 × 2"),
        ("Q", "1 2;0 1", "Q is not symmetric"),
        ("QF", "1 0;0 -1", "negative eigenvalue"),
        ("N", "5;5", "negative eigenvalue"),
        ("Z", "1", "Z has 1 row"),
    ] {
        let desk = two_states();
        desk.write("bad", &text.replace(';', "\n"));
        desk.refuses(&format!("lqr m --horizon 1 --{name} bad"), cause);
    }
}

#[test]
fn a_model_that_is_missing_incomplete_or_ambiguous_is_refused() {
    let desk = two_states();
    desk.refuses("lqr nowhere --horizon 1", "cannot read nowhere");
    desk.refuses("info nowhere", "cannot read nowhere");
    desk.refuses("lqr m --horizon 1 --R nowhere", "cannot read nowhere");
    desk.refuses("lqr --A m/A.txt --B m/B.txt --horizon 1", "no file is given for C");
    desk.refuses("simulate m --horizon 1", "--x0");
    desk.refuses("simulate m --horizon 1 --x0 m/A.txt", "x0 is 2 × 2");
    desk.refuses("solve m --horizon 1", "`dre lqr`");
    desk.refuses("solve m --horizon 1 --C m/B.txt --B m/B.txt --S m/A.txt", "both B and S");
    desk.refuses("solve --A m/A.txt --C m/B.txt --S m/A.txt --horizon 1", "symmetric");
    desk.refuses("kalman m --horizon 1 --V m/B.txt", "V is 2 × 1");
    desk.refuses("demo --side 1000000", "limit");
    desk.write("m/a.csv", "1");
    desk.refuses("lqr m --horizon 1", "could be A");
}

#[test]
fn an_output_that_cannot_be_written_is_found_before_the_model_is_read() {
    let desk = two_states();
    for (line, cause) in [
        ("lqr --out no/r.npz", "does not exist"),
        ("lqr --out m", "folder"),
        ("lqr --out r.txt", ".npz"),
        ("kalman --plot no/p.svg", "does not exist"),
        ("simulate --trajectory no/t.csv", "does not exist"),
    ] {
        desk.refuses(&format!("{line} nowhere --horizon 1"), cause);
    }
}

#[test]
fn an_output_never_replaces_an_input() {
    let desk = two_states();
    desk.write("x.csv", "1,2");
    desk.refuses("simulate m --horizon 1 --x0 x.csv --trajectory ./x.csv", "overwritten");
    assert_eq!(desk.read("x.csv"), "1,2");
    desk.run("lqr m --horizon 1 --out r.mat", 0);
    desk.refuses("lqr m --horizon 1 --Z r.mat:L --out r.mat", "overwritten");
    desk.refuses("lqr m --horizon 1 --times r.mat:t --out r.mat", "overwritten");
    desk.refuses(
        "lqr r.mat --A m/A.txt --B m/B.txt --C m/C.txt --horizon 1 --out r.mat",
        "overwritten",
    );
}

#[test]
fn gains_too_large_for_a_mat_file_are_refused_before_the_solve() {
    Desk::plate(10).refuses("lqr m --horizon 1 --outputs 1e6 --out r.mat", ".npz");
}
