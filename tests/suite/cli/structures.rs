//! Second-order models and a singular E.

use super::{Desk, gain_distance, number};

/// Two masses in `s`, and the same in first order in `f`.
fn masses() -> Desk {
    Desk::with(&[
        ("s/M.txt", "2 0;0 1"),
        ("s/D.txt", "0.3 0;0 0.1"),
        ("s/K.txt", "3 -1;-1 1"),
        ("s/B.txt", "1 0;0 2"),
        ("s/Cp.txt", "0 1;0 0"),
        ("s/Cv.txt", "0 0;1 0"),
        ("f/A.txt", "0 0 1 0;0 0 0 1;-1.5 0.5 -0.15 0;1 -1 0 -0.1"),
        ("f/B.txt", "0 0;0 0;0.5 0;0 2"),
        ("f/C.txt", "0 1 0 0;0 0 1 0"),
        ("fed.txt", "1 0;0.5 0"),
        ("upper.txt", "1;0;0;0"),
        ("x0.txt", "1 0 0 1"),
    ])
}

#[test]
fn a_structure_gives_the_gains_of_its_first_order_form() {
    let desk = masses();
    for command in ["lqr", "lqr --D fed.txt", "kalman"] {
        let [second, first] =
            ["s", "f"].map(|it| desk.result(&format!("{command} {it} --horizon 5")));
        assert!(gain_distance(&second, &first) < 1e-8, "{command}");
    }
    let summary = desk.json("simulate s --horizon 5 --x0 x0.txt");
    assert!(
        (number(&summary["achieved_cost"]) / number(&summary["predicted_cost"]) - 1.0).abs() < 1e-6
    );
    assert!(desk.run("info s", 0).0.contains("second order, with 2 degrees of freedom"));
}

#[test]
fn the_damping_is_a_square_d_or_else_a_square_e_but_never_both() {
    let desk = masses();
    let expected = desk.result("lqr s --horizon 5");
    desk.write("s/E.txt", &desk.read("s/D.txt"));
    desk.refuses("lqr s --horizon 5", "could be the damping");
    assert!(gain_distance(&desk.result("lqr s --horizon 5 --damping s/E.txt"), &expected) < 1e-12);
    desk.write("s/D.txt", "0");
    assert!(desk.run("lqr s --horizon 5", 0).1.contains("give it as --D"));
    assert!(gain_distance(&desk.load("result.npz"), &expected) < 1e-12);
    desk.refuses("lqr f --horizon 5 --M s/M.txt", "there is an A");
    desk.refuses("lqr s --horizon 5 --B upper.txt", "another first-order form");
    desk.write("s/G.txt", "1 -1");
    assert!(desk.run("lqr s --horizon 5", 0).1.contains("G (s/G.txt) is not used"));
    desk.refuses("lqr s --horizon 5 --K x0.txt", "K is 1 × 4");
    desk.refuses("solve s --horizon 5 --Cv s/M.txt", "this equation has none");
}

#[test]
fn an_initial_state_off_the_constraints_is_projected_with_a_warning() {
    let desk = Desk::with(&[
        ("A.txt", "-2 1;1 -1"),
        ("E.txt", "1 0;0 0"),
        ("B.txt", "1;0"),
        ("C.txt", "0 1"),
    ]);
    assert!(desk.run("info .", 0).0.contains("index 1, with 1 dynamic state"));
    for (x0, warned) in [("1 1", false), ("1 3", true)] {
        desk.write("x0.txt", x0);
        assert_eq!(
            desk.run("simulate . --horizon 2", 0).1.contains("breaks the model's constraints"),
            warned
        );
    }
}

#[test]
fn the_flow_and_the_structure_of_the_demo_achieve_their_predicted_costs() {
    for model in ["flow", "structure"] {
        let (out, warnings) = Desk::with(&[]).run(&format!("demo {model} --side 9 --json"), 0);
        let summary: serde_json::Value = serde_json::from_str(&out).unwrap();
        let ratio = number(&summary["achieved_cost"]) / number(&summary["predicted_cost"]);
        assert!((ratio - 1.0).abs() < 1e-6 && warnings.is_empty(), "{model}: {ratio} {warnings}");
    }
}
