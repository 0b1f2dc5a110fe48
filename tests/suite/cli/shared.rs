//! Models as other programs save them. These tests need the folder `../shared`.

use approx::assert_relative_eq;

use super::{Desk, ended, gain_distance, number};

/// Runs `line` on the shared `model`.
#[track_caller]
fn run(desk: &Desk, line: &str, model: &str, status: i32) -> (String, String) {
    let path = format!("{}/../shared/{model}", env!("CARGO_MANIFEST_DIR"));
    ended(desk.command(line).arg(path).output().unwrap(), line, status)
}

#[test]
#[ignore = "needs ../shared"]
fn every_form_of_the_rail_gives_the_same_gains() {
    let desk = Desk::with(&[]);
    run(&desk, "lqr --horizon 4500 --out expected.npz", "models/rail371", 0);
    for form in crate::formats::RAIL_FORMS {
        run(&desk, "lqr --horizon 4500", &format!("files/{form}"), 0);
        let distance = gain_distance(&desk.load("result.npz"), &desk.load("expected.npz"));
        assert!(distance <= 1e-8, "{form}: {distance:e}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_constrained_model_is_read_and_then_refused_for_its_singular_mass() {
    let desk = Desk::with(&[]);
    assert!(run(&desk, "info", "files/g600.mat", 0).0.contains("1201 × 1201"));
    assert!(run(&desk, "lqr --horizon 1", "files/g600.mat", 2).1.contains("E is singular"));
    assert!(desk.names().is_empty());
}

#[test]
#[ignore = "needs ../shared"]
fn the_closed_loop_achieves_the_predicted_cost_on_real_models() {
    let mut random = fastrand::Rng::with_seed(1);
    for (model, n, horizon) in
        [("rail371-weighted", 371, 4500.0), ("unstable400", 400, 5.0), ("convection625", 625, 0.1)]
    {
        let x0: String = (0..n).map(|_| format!("{};", random.f64())).collect();
        let line = format!("simulate --x0 x0.txt --json --horizon {horizon}");
        let (out, _) = run(&Desk::with(&[("x0.txt", &x0)]), &line, &format!("models/{model}"), 0);
        let summary: serde_json::Value = serde_json::from_str(&out).unwrap();
        let [achieved, predicted] =
            ["achieved_cost", "predicted_cost"].map(|it| number(&summary[it]));
        assert_relative_eq!(achieved, predicted, max_relative = 1e-7);
    }
}
