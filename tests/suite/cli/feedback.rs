//! The infinite horizon, tracking, filtering of data, and `dre lqg`.

use approx::assert_relative_eq;
use krylov_dre::io;

use super::{Desk, number};

#[test]
fn an_infinite_horizon_stores_one_gain_that_survives_conversion() {
    let desk = Desk::integrator();
    desk.write("m/Z.txt", "3");
    let (summary, warning) = desk.run("lqr m --horizon inf --plot p.svg", 0);
    assert!(
        summary.contains("slowest mode -1.0000e0") && warning.contains("terminal cost"),
        "{summary}{warning}"
    );
    desk.run("convert result.npz --out result.mat", 0);
    let result = desk.load("result.mat");
    assert_eq!(result.times(), [0.0]);
    assert_relative_eq!(result.gain(5.0).unwrap()[(0, 0)], 1.0, max_relative = 1e-12);
    assert_relative_eq!(result.slowest_mode().unwrap().re, -1.0, max_relative = 1e-12);
    for command in ["kalman", "solve"] {
        assert!(number(&desk.json(&format!("{command} m --horizon inf"))["residual"]) < 1e-12);
    }
    desk.write("x0.txt", "2");
    let run = desk.json("simulate m --horizon inf --x0 x0.txt --plot p.svg");
    assert_relative_eq!(number(&run["achieved_cost"]), 4.0, max_relative = 1e-6);
}

#[test]
fn an_infinite_horizon_refuses_what_it_cannot_have() {
    let desk =
        Desk::with(&[("m/A.txt", "2"), ("m/B.txt", "0"), ("m/C.txt", "1"), ("r.csv", "0,1;1,1")]);
    desk.refuses("lqr m --horizon inf", "2.0000e0 is unstable and out of the inputs' reach");
    desk.refuses("lqr m --horizon inf --times 1", "output times");
    desk.refuses("lqr m --horizon inf --track r.csv", "infinite horizon");
}

#[test]
fn the_feedforward_is_stored_converted_and_simulated() {
    let desk = Desk::integrator();
    desk.write("r.csv", "time;set point\r\n0;1,0\r\n2,5;1,0\r\n");
    desk.run("lqr m --horizon 2 --track r.csv --factored", 0);
    desk.run("convert result.npz --out result.mat", 0);
    let result = desk.load("result.mat");
    for (i, time) in result.times().iter().enumerate() {
        assert!((result.feedforward().unwrap()[(i, 0)] - (2.0 - time).tanh()).abs() < 1e-12);
    }
    let run = desk.json("simulate m --horizon 2 --track r.csv --plot p.svg");
    assert_relative_eq!(number(&run["achieved_cost"]), 2f64.tanh(), max_relative = 1e-6);
    assert!(desk.read("p.svg").contains("reference"));
    desk.refuses("lqr m --horizon 3 --track r.csv", "must cover the horizon");
    desk.refuses("simulate m --horizon 2 --track r.csv --trajectory r.csv", "would be overwritten");
}

#[test]
fn a_filter_runs_on_a_table_with_or_without_inputs() {
    let desk = Desk::integrator();
    desk.write("uy.csv", "t,u,y\n0,1,1\n2,1,3\n");
    assert_eq!(desk.run("kalman m --horizon 2 --data uy.csv --estimates x.csv", 0).1, "");
    desk.write("yu.csv", "t,y_1,u_1\n0,1,1\n2,3,1\n");
    assert!(desk.run("kalman m --horizon 2 --data yu.csv", 0).1.contains("a y before a u"));
    let found = io::read_table(desk.path("x.csv")).unwrap().at(2.0);
    assert!(
        (found[1] - (3.0 - 2f64.cosh().recip())).abs() < 1e-7
            && (found[2] - 2f64.tanh()).abs() < 1e-7
    );
    desk.write("y.csv", "0,1\n2,1\n");
    desk.run("kalman m --horizon inf --data y.csv", 0);
    let states = io::read_matrix(desk.path("estimates.npz:x")).unwrap().to_dense();
    assert!((states[(1, 0)] + (-2f64).exp_m1()).abs() < 1e-7);
    desk.write("wide.csv", "0,1,1,1\n2,1,1,1\n");
    desk.refuses("kalman m --horizon 2 --data wide.csv", "3 signals");
}

/// The steady controller of the integrator is ξ̇ = −2 ξ + y with u = −ξ, at a cost of 2.
#[test]
fn lqg_runs_under_noise_and_exports_its_controller() {
    let desk = Desk::integrator();
    let runs = desk.json("lqg m --horizon inf --runs 400 --trajectory run.csv --plot run.svg");
    assert!((number(&runs["mean_cost"]) - 2.0).abs() < 4.0 * number(&runs["standard_error"]));
    assert!(desk.read("run.csv").starts_with("t,u1,y1,estimated_y1"));
    let warning = desk.run("lqg m --horizon inf --export c.npz --order 3", 0).1;
    assert!(warning.contains("the order is 1 and not 3"), "{warning}");
    for name in ["c.npz", "c.mat"] {
        let found = desk.json(&format!("lqg m --horizon inf --export {name}"));
        assert!(found["stable"] == true && found["order"] == 1);
        assert_relative_eq!(number(&found["cost"]), 2.0, max_relative = 1e-8);
        let [a, b, c, cost] = ["A", "B", "C", "cost"].map(|it| {
            io::read_matrix(desk.path(&format!("{name}:{it}"))).unwrap().to_dense()[(0, 0)]
        });
        assert!((a + 2.0).abs() + (b * c + 1.0).abs() + (cost - 2.0).abs() < 1e-8);
    }
}

#[test]
fn the_terminal_weight_has_a_flag_in_pythons_spelling_too() {
    let desk = Desk::integrator();
    desk.write("one.txt", "1");
    desk.run("lqr m --horizon 1 --Qf one.txt", 0);
    // That weight is the steady state, so the gain is 1 and not tanh 1.
    let gain = desk.load("result.npz").gain(0.0).unwrap();
    assert_relative_eq!(gain[(0, 0)], 1.0, max_relative = 1e-8);
}

#[test]
fn an_unstable_loop_is_not_exported() {
    let desk =
        Desk::with(&[("m/A.txt", "1 0;0 2"), ("m/B.txt", "1 0;0 1"), ("m/C.txt", "1 0;0 1")]);
    assert!(desk.run("lqg m --horizon inf --export c.npz --order 1", 1).1.contains("unstable"));
    assert_eq!(desk.names(), ["m"]);
}
