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
    for form in crate::formats::published::RAIL_FORMS {
        run(&desk, "lqr --horizon 4500", &format!("files/{form}"), 0);
        let distance = gain_distance(&desk.load("result.npz"), &desk.load("expected.npz"));
        assert!(distance <= 1e-8, "{form}: {distance:e}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn stiff_models_take_few_columns_however_the_threads_round() {
    for (model, horizon, most) in [("thermal-block", 9, 200.0), ("thruster", 80, 500.0)] {
        for threads in [1, 2] {
            let line = format!("lqr --horizon {horizon} --tol 1e-7 --threads {threads} --json");
            let (out, _) =
                run(&Desk::with(&[]), &line, &format!("cases/hard/{model}/model.mat"), 0);
            let summary: serde_json::Value = serde_json::from_str(&out).unwrap();
            assert!(number(&summary["columns"]) <= most, "{model} on {threads} threads: {out}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_constrained_model_is_read_with_its_structure() {
    let desk = Desk::with(&[]);
    let (out, _) = run(&desk, "info", "files/g600.mat", 0);
    assert!(out.contains("1201 × 1201") && out.contains("index 3, with 1198 dynamic"), "{out}");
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

#[test]
#[ignore = "needs ../shared"]
fn a_solve_goes_on_after_an_attempt_fails() {
    let desk = Desk::with(&[]);
    for (model, goal, tolerance) in [("stiff", "3", 1e-6), ("unbalanced", "10.89", 1e-8)] {
        let (line, model) = (
            format!("lqr --horizon {goal} --tol {tolerance}"),
            format!("files/attempts/{model}.mat"),
        );
        run(&desk, &format!("{line} --out expected.npz"), &model, 0);
        run(&desk, &format!("{line} --integrator davison-maki"), &model, 0);
        let distance = gain_distance(&desk.load("result.npz"), &desk.load("expected.npz"));
        assert!(distance <= 2.0 * tolerance, "{model}: {distance:e}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_tiny_gain_ends_alike_with_and_without_the_full_size_asked_for() {
    let [automatic, full] = ["auto", "full"].map(|space| {
        let line = format!("lqr --horizon 4.682631698323741 --tol 1e-12 --json --space {space}");
        let (out, _) = run(&Desk::with(&[]), &line, "files/attempts/tiny-gain.mat", 0);
        number(&serde_json::from_str::<serde_json::Value>(&out).unwrap()["error_estimate"])
    });
    assert_eq!(automatic, full);
}

#[test]
#[ignore = "needs ../shared"]
fn steps_that_magnify_their_errors_give_way_to_one_or_are_blamed() {
    let (desk, model) = (Desk::with(&[]), "files/attempts/stable-rod.mat");
    run(&desk, "simulate --horizon 7 --steps 3", model, 0);
    // A fixed cut insists on the steps.
    let (_, error) = run(&desk, "simulate --horizon 7 --steps 3 --max-rank 8", model, 3);
    assert!(error.contains("was not reached") && !error.contains("unstable mode"), "{error}");
}
