//! Each command gives the known answer.

use std::f64::consts::PI;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use krylov_dre::io::{ResultKind, SavedResult, read_matrix};
use krylov_dre::{Matrix, SparseMatrix};
use serde_json::json;

use super::{Desk, gain_distance, number};
use crate::support::product;

fn value(result: &SavedResult) -> Matrix {
    product(result.factor(), &result.factor().transpose())
}

/// The solution at `t` of ẋ = 2 a x + q − s x², from `start`.
fn scalar_riccati(a: f64, q: f64, s: f64, start: f64, t: f64) -> f64 {
    let root = (a * a + q * s).sqrt();
    let tanh = (root * t).tanh();
    (start * root + (a * start + q) * tanh) / (root + (s * start - a) * tanh)
}

#[test]
fn lqr_writes_the_gain_in_forward_time_and_a_short_summary() {
    let desk = Desk::integrator();
    let (out, error) = desk.run("lqr m --horizon 2 --outputs 4", 0);
    assert!(out.contains("1 state, 1 input, 1 output") && out.lines().count() <= 6, "{out}");
    assert_eq!((error.as_str(), desk.names()), ("", vec!["m".into(), "result.npz".into()]));
    let result = desk.load("result.npz");
    assert_eq!(result.times(), [0.0, 0.5, 1.0, 1.5, 2.0]);
    for &t in result.times() {
        assert_abs_diff_eq!(result.gain(t).unwrap()[(0, 0)], (2.0 - t).tanh(), epsilon = 1e-10);
    }
}

#[test]
fn every_weight_enters_the_cost_from_the_model_or_from_its_flag() {
    let [a, b, c, d, e, r, z, q, n, qf] = [-1.0, 2.0, 3.0, 0.5, 4.0, 0.75, 2.0, 5.0, 0.25, 7.0];
    let names = ["A", "B", "C", "D", "E", "R", "Z", "Q", "N", "QF"];
    let (desk, mut flags) = (Desk::with(&[]), String::new());
    for (name, value) in names.into_iter().zip([a, b, c, d, e, r, z, q, n, qf]) {
        desk.write(&format!("m/{name}.csv"), &value.to_string());
        flags += &format!(" --{name} m/{name}.csv");
    }
    let (a, b, r, n) = (a / e, b / e, r + d * d, n + c * d);
    let p = scalar_riccati(a - b * n / r, q + c * c - n * n / r, b * b / r, z * z + qf, 0.3);
    for model in [" m", &flags] {
        let result = desk.result(&format!("lqr --horizon 0.3{model}"));
        assert_relative_eq!(value(&result)[(0, 0)], p, max_relative = 1e-9);
        assert_relative_eq!(
            result.gain(0.0).unwrap()[(0, 0)],
            (b * p + n) / r,
            max_relative = 1e-9
        );
    }
}

#[test]
fn a_flag_overrides_the_model_and_q_can_stand_for_c() {
    let desk = Desk::with(&[("m/A.txt", "5"), ("m/B.txt", "1"), ("m/Q.txt", "4"), ("zero", "0")]);
    let result = desk.result("lqr m --horizon 1 --A zero");
    assert_relative_eq!(value(&result)[(0, 0)], 2.0 * 2f64.tanh(), max_relative = 1e-9);
}

#[test]
fn output_times_come_from_a_list_or_a_file() {
    let desk = Desk::integrator();
    desk.write("times.csv", "0.25\n0.125\n");
    for times in ["0.25,0.125", "times.csv"] {
        let result = desk.result(&format!("lqr m --horizon 1 --times {times}"));
        assert_eq!(result.times(), [0.0, 0.125, 0.25, 1.0]);
        assert_relative_eq!(result.gain(0.25).unwrap()[(0, 0)], 0.75f64.tanh(), epsilon = 1e-10);
    }
}

#[test]
fn every_method_and_format_agrees_with_the_full_size() {
    let desk = Desk::plate(12);
    let line = "lqr m --horizon 0.05 --tol 1e-6";
    let full = desk.result("lqr m --horizon 0.05 --space full");
    let backends = [(cfg!(feature = "faer"), "faer"), (cfg!(feature = "nalgebra"), "nalgebra")];
    let backends = backends.into_iter().filter(|(built, _)| *built);
    let cases = [
        ("--space rational --threads 1".into(), "space", json!("rational")),
        ("--space polynomial --integrator davison-maki".into(), "space", json!("polynomial")),
        ("--steps 3 --factored".into(), "steps", json!(3)),
        ("--steps 2 --cut 1e-10".into(), "steps", json!(2)),
        ("--max-memory 1.5GiB".into(), "converged", json!(true)),
    ];
    let backends = backends.map(|(_, name)| (format!("--backend {name}"), "backend", json!(name)));
    for (flags, key, expected) in cases.into_iter().chain(backends) {
        assert_eq!(desk.json(&format!("{line} --out r.mat {flags}"))[key], expected);
        let result = desk.load("r.mat");
        assert_eq!(result.is_factored(), flags.contains("factored"));
        assert!(gain_distance(&result, &full) <= 1e-6, "{flags}");
    }
}

#[test]
fn solve_takes_the_equation_as_it_stands_with_a_factor_or_a_matrix() {
    let desk =
        Desk::with(&[("m/A.txt", "-1 2;0 -3"), ("m/C.txt", "0;1"), ("b", "1;0"), ("s", "1 0;0 0")]);
    let expected = [0.10414183358362, 0.07745233498292, 0.07745233498292, 0.16536330813675];
    for (flag, channels) in [("--B b", 1), ("--S s", 0)] {
        let result = desk.result(&format!("solve m --horizon 1 {flag}"));
        assert_eq!((result.kind(), result.channels()), (ResultKind::Solve, channels));
        assert_abs_diff_eq!(value(&result).as_slice(), &expected[..], epsilon = 1e-9);
    }
}

#[test]
fn solve_without_a_quadratic_term_is_the_lyapunov_equation() {
    let desk = Desk::with(&[("m/A.txt", "-2"), ("m/E.txt", "2"), ("m/Z.txt", "3"), ("c", "4")]);
    let decay = (-2f64).exp();
    for (flag, expected) in [("", 9.0 * decay), ("--C c", 9.0 * decay + 2.0 * (1.0 - decay))] {
        let result = desk.result(&format!("solve m --horizon 1 {flag}"));
        assert_relative_eq!(value(&result)[(0, 0)], expected, max_relative = 1e-9);
    }
}

#[test]
fn kalman_takes_its_noise_through_g_or_else_b() {
    let files = [("m/A.txt", "-1"), ("m/B.txt", "2"), ("m/C.txt", "3"), ("m/W.txt", "5")];
    let desk = Desk::with(&[&files[..], &[("m/V.txt", "0.5"), ("seven", "7")]].concat());
    for (flags, g, start) in
        [("", 2.0, 0.0), ("--G seven --P0 seven", 7.0, 7.0), ("--Z seven", 2.0, 49.0)]
    {
        let result = desk.result(&format!("kalman m --horizon 0.02 {flags}"));
        let p = scalar_riccati(-1.0, 5.0 * g * g, 18.0, start, 0.02);
        assert_relative_eq!(value(&result)[(0, 0)], p, max_relative = 1e-9);
        assert_relative_eq!(result.gain(0.02).unwrap()[(0, 0)], 6.0 * p, max_relative = 1e-9);
    }
}

#[test]
fn a_matrix_that_a_command_cannot_use_is_reported_even_when_quiet() {
    for (command, name) in
        [("lqr", "S"), ("kalman", "D"), ("kalman", "Q"), ("solve", "N"), ("solve", "QF")]
    {
        let desk = Desk::integrator();
        desk.write(&format!("m/{name}.txt"), "0.5");
        let (out, error) = desk.run(&format!("{command} m --horizon 1 --quiet"), 0);
        assert!(error.starts_with(&format!("warning: {name} (")) && out.is_empty(), "{error}");
    }
}

#[test]
fn simulate_prints_both_costs_and_tabulates_the_trajectory() {
    let desk = Desk::integrator();
    desk.write("m/x0.txt", "2");
    let summary = desk.json("simulate m --horizon 3 --trajectory run.csv --plot run.svg");
    for key in ["achieved_cost", "predicted_cost"] {
        assert_relative_eq!(number(&summary[key]), 4.0 * 3f64.tanh(), max_relative = 1e-7);
    }
    assert_relative_eq!(number(&summary["open_loop_cost"]), 12.0, max_relative = 1e-5);
    assert!(desk.read("run.csv").starts_with("t,u1,y1\n"));
    let table = read_matrix(desk.path("run.csv")).unwrap().to_dense();
    assert_eq!(table[(table.rows() - 1, 0)], 3.0);
    for i in 0..table.rows() {
        let left = 3.0 - table[(i, 0)];
        assert_abs_diff_eq!(table[(i, 1)], -2.0 * left.sinh() / 3f64.cosh(), epsilon = 1e-6);
        assert_abs_diff_eq!(table[(i, 2)], 2.0 * left.cosh() / 3f64.cosh(), epsilon = 1e-6);
    }
    assert!(desk.read("run.svg").contains("without control"));
}

#[test]
fn simulate_succeeds_where_only_the_run_without_control_overflows() {
    let desk = Desk::integrator();
    desk.write("one", "1");
    let (out, _) = desk.run("simulate m --A one --x0 one --horizon 1000 --plot run.svg", 0);
    assert!(
        out.contains("2.414213") && out.contains("without control, the state overflows"),
        "{out}"
    );
}

#[test]
fn demo_needs_no_files_and_ends_with_a_plot_of_a_useful_controller() {
    for model in ["", "convection --steps 2"] {
        let desk = Desk::with(&[]);
        let summary = desk.json(&format!("demo {model} --side 10"));
        let achieved = number(&summary["achieved_cost"]);
        assert_relative_eq!(achieved, number(&summary["predicted_cost"]), max_relative = 1e-6);
        assert!(achieved < 0.9 * number(&summary["open_loop_cost"]));
        assert_eq!(desk.names(), ["demo.svg"]);
        let plot = desk.read("demo.svg");
        assert!(
            ["Outputs", "Inputs", "Convergence", "Rank", "Gain"].iter().all(|it| plot.contains(it))
        );
    }
}

#[test]
fn a_design_is_plotted_with_a_gain_only_if_it_has_one() {
    let desk = Desk::integrator();
    for (model, has_gain) in
        [("lqr m", true), ("kalman m", true), ("solve --A m/A.txt --C m/C.txt", false)]
    {
        desk.run(&format!("{model} --horizon 1 --plot p.svg"), 0);
        let plot = desk.read("p.svg");
        assert_eq!((plot.contains("Rank"), plot.contains("Gain")), (true, has_gain), "{model}");
    }
}

#[test]
fn info_gives_origins_symmetry_and_the_ends_of_the_spectrum() {
    for n in [5, 600] {
        let entries = (0..n).flat_map(|i| [(i, i, -2.0), (i + 1, i, 1.0), (i, i + 1, 1.0)]);
        let inside = entries.filter(|&(i, j, _)| i < n && j < n);
        let desk = Desk::with(&[]);
        desk.write_matrix("m/rod.A", &SparseMatrix::from_triplets(n, n, inside).unwrap());
        let summary = desk.json("info m");
        let a = &summary["matrices"]["A"];
        assert_eq!(
            (&a["rows"], &a["nonzeros"], &a["symmetric"]),
            (&json!(n), &json!(3 * n - 2), &json!(true))
        );
        assert!(a["origin"].as_str().unwrap().ends_with("rod.A"));
        for (key, k) in [("slowest_eigenvalue", 1), ("fastest_eigenvalue", n)] {
            let exact = 2.0 * (PI * k as f64 / (n + 1) as f64).cos() - 2.0;
            assert_relative_eq!(number(&summary[key][0]), exact, max_relative = 1e-2);
        }
    }
    let (out, _) = Desk::with(&[("m/A.txt", "1 2 0;-2 1 0;0 0 0")]).run("info m", 0);
    for fact in ["not symmetric", "1.00e0 ± 2.00e0i", "eigenvalue 0", "2 modes"] {
        assert!(out.contains(fact), "{out}");
    }
}

#[test]
fn info_finds_an_unstable_mode_of_a_large_model_that_is_not_the_slowest() {
    let (desk, rates) = (Desk::with(&[]), (0..500).map(|i| (i, i, 2.5 - 3.0 * i as f64)));
    desk.write_matrix("m/A.mtx", &SparseMatrix::from_triplets(500, 500, rates).unwrap());
    let summary = desk.json("info m");
    assert_relative_eq!(number(&summary["slowest_eigenvalue"][0]), -0.5, max_relative = 1e-3);
    assert_eq!(summary["unstable_modes"], 1);
}

#[test]
fn info_loads_a_result_again() {
    let desk = Desk::plate(5);
    for file in ["r.npz", "r.mat"] {
        let solved = desk.json(&format!("lqr m --horizon 1 --outputs 2 --factored --out {file}"));
        let loaded = desk.json(&format!("info {file}"));
        let expected = json!({"kind": "lqr", "t": [0.0, 0.5, 1.0], "states": 25, "channels": 4, "factored": true});
        expected.as_object().unwrap().iter().for_each(|(key, it)| assert_eq!(&loaded[key], it));
        assert_eq!(loaded["error_estimate"], solved["error_estimate"]);
    }
}

#[test]
fn convert_keeps_the_result_through_every_form_and_format() {
    let desk = Desk::plate(5);
    for command in ["lqr", "kalman"] {
        let direct = desk.result(&format!("{command} m --horizon 1"));
        desk.run(&format!("{command} m --horizon 1 --factored --out 0.npz"), 0);
        for line in ["0.npz 1.mat --factored", "1.mat 2.npz", "2.npz 3.mat", "3.mat 4.npz"] {
            desk.run(&format!("convert {}", line.replacen(' ', " --out ", 1)), 0);
            let result = desk.load(line.split(' ').nth(1).unwrap());
            assert_eq!(result.is_factored(), line.contains("factored"));
            assert_eq!((result.kind(), result.factor()), (direct.kind(), direct.factor()));
            assert_eq!(result.error_estimate(), direct.error_estimate());
            assert!(gain_distance(&result, &direct) < 1e-14, "{line}");
        }
    }
    desk.refuses("convert 4.npz --out 5.npz --factored", "stored in full");
    desk.refuses("convert m/A.mtx --out 5.npz", "not a .npz or .mat file");
}

#[test]
fn paper_runs_a_fixed_basis_whose_error_lies_under_the_bound() {
    // For a diagonal A and C of ones, entry (i, j) of X(1) is (exp(λ) − 1) / λ with λ = aᵢ + aⱼ.
    let (n, desk) = (30, Desk::with(&[("m/C.txt", &"1;".repeat(30))]));
    let rate = |i: usize| -0.05 * (i as f64 + 0.01);
    let a = SparseMatrix::from_triplets(n, n, (0..n).map(|i| (i, i, rate(i)))).unwrap();
    desk.write_matrix("m/A.mtx", &a);
    let exact = Matrix::from_fn(n, n, |i, j| (rate(i) + rate(j)).exp_m1() / (rate(i) + rate(j)));
    let summary = desk.json("paper m --horizon 1 --blocks 6 --bounds --out l.csv");
    let factor = read_matrix(desk.path("l.csv")).unwrap().to_dense();
    let error = crate::support::sum(&product(&factor, &factor.transpose()), -1.0, &exact).norm();
    assert_eq!(summary["columns"], 6);
    assert!((1e-9..1e-3).contains(&error), "{error}");
    assert!(error.log10() < number(&summary["log10_error_bound"]));
    assert!(error.log10() < number(&summary["log10_refined_bound"]));

    desk.run("paper m --horizon 1 --blocks 3 --stop-at 1e-9", 3);
    desk.run("paper m --horizon 1 --blocks 15 --exponential --out y.csv", 0);
    for (i, _, y) in read_matrix(desk.path("y.csv")).unwrap().triplets() {
        assert_relative_eq!(y, rate(i).exp(), max_relative = 1e-10);
    }
}
