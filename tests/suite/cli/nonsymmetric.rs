//! `dre solve-nonsymmetric`

use std::f64::consts::FRAC_PI_2;

use serde_json::{Value, json};

use super::Desk;

/// X = (1, 2)ᵀ tan t
fn tangent() -> Desk {
    let files = [("A", "0 0;0 0"), ("D", "0"), ("C", "1;2"), ("G", "1"), ("U", "-1"), ("W", "1;0")];
    let desk = Desk::with(&[]);
    files
        .iter()
        .for_each(|(name, text)| desk.write(&format!("m/{name}.txt"), &text.replace(';', "\n")));
    desk
}

#[test]
fn the_result_has_the_closed_form_and_is_described_and_converted() {
    let desk = tangent();
    assert_eq!(desk.json("solve-nonsymmetric m --horizon 1 --outputs 4")["shape"], json!([2, 1]));
    assert_eq!(desk.json("info result.npz")["kind"], "nonsymmetric");
    desk.run("convert result.npz --out x.mat", 0);
    let (left, right) = desk.load("x.mat").factors(0.75).unwrap();
    let second: f64 = (0..left.columns()).map(|j| left[(1, j)] * right[(0, j)]).sum();
    assert!((second - 2.0 * 0.75f64.tan()).abs() < 1e-8);
}

#[test]
fn an_initial_value_may_take_the_place_of_the_constant_term() {
    // ẋ = x² from 1, so x = 1 / (1 − t).
    let result =
        tangent().result("solve-nonsymmetric m --horizon 0.5 --ignore C,G --Z m/C.txt --Y m/G.txt");
    assert!((result.factor()[(0, 0)] * result.right_factor().unwrap()[(0, 0)] - 2.0).abs() < 1e-8);
}

#[test]
fn an_escape_ends_with_its_time_and_writes_nothing() {
    let desk = tangent();
    let (out, error) = desk.run("solve-nonsymmetric m --horizon 2 --json", 1);
    let time = serde_json::from_str::<Value>(&out).unwrap()["escape_time"].as_f64().unwrap();
    assert!(
        (time - FRAC_PI_2).abs() < 1e-8 && error.contains("escapes to infinity at t = 1.57079"),
        "{error}"
    );
    assert_eq!(desk.names(), ["m"]);
}

#[test]
fn a_missing_factor_or_a_mass_matrix_is_refused() {
    let desk = tangent();
    desk.refuses("solve-nonsymmetric m --horizon 1 --ignore W", "U is given, but not W");
    desk.refuses("solve-nonsymmetric m --horizon 1 --ignore C,G", "has no C");
    desk.refuses("solve-nonsymmetric m --horizon 1 --G m/C.txt", "G is 2 × 1 but D is 1 × 1");
    desk.refuses("solve-nonsymmetric m --horizon inf", "infinite horizon");
    desk.refuses("solve-nonsymmetric m --horizon 1 --steps 2", "time steps");
    assert!(!desk.run("solve-nonsymmetric --help", 0).0.contains("--steps"));
    desk.write("m/E.txt", "1 0\n0 2");
    desk.refuses("solve-nonsymmetric m --horizon 1", "--ignore E");
}

#[test]
fn the_model_is_described_with_the_time_scales_of_both_sides() {
    let desk = tangent();
    desk.write("m/A.txt", "-1 0\n0 -4");
    desk.write("m/D.txt", "3");
    let found = desk.json("info m");
    assert_eq!((&found["shape"], &found["matrices"]["U"]["rows"]), (&json!([2, 1]), &json!(1)));
    assert_eq!((&found["unstable_modes"], &found["right_unstable_modes"]), (&json!(0), &json!(1)));
    assert_eq!(found["right_fastest_eigenvalue"], json!([3.0, 0.0]));
    // With a B, D is a feedthrough.
    desk.write("m/B.txt", "1\n1");
    assert!(desk.json("info m")["shape"].is_null());
}

#[test]
fn tables_are_read_so_that_they_fit_each_other() {
    let desk = tangent();
    // A as a list of rows, columns and values, which is not square as it stands.
    desk.write("m/A.txt", "1 1 -1\n2 2 -2");
    let result = desk.result("solve-nonsymmetric m --horizon 1 --ignore U,W");
    let second = result.factor()[(1, 0)] * result.right_factor().unwrap()[(0, 0)];
    assert!((second + (-2f64).exp_m1()).abs() < 1e-8);
}

#[test]
fn a_mass_that_is_not_used_and_a_missing_factor_are_named() {
    let desk = tangent();
    desk.write("m/M.txt", "2 0\n0 3");
    let warning = desk.run("solve-nonsymmetric m --horizon 1", 0).1;
    assert!(warning.contains("is not used; the non-symmetric equation takes no mass"), "{warning}");
    let warning = desk.run("info m --ignore G", 0).1;
    assert!(warning.contains("C is given, but not G"), "{warning}");
}
