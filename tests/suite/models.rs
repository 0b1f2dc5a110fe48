//! The generated models against their partial differential equations.

use std::f64::consts::PI;

use approx::assert_relative_eq;
use krylov_dre::models::{Model, convection_diffusion, heat};
use krylov_dre::{ErrorKind, LinearOperator, SparseMatrix};

/// `f` at the nodes of the grid.
fn sampled(side: usize, f: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    let at = |index: usize| (index + 1) as f64 / (side + 1) as f64;
    (0..side * side).map(|state| f(at(state % side), at(state / side))).collect()
}

/// uᵀ M v
fn form(u: &[f64], matrix: &SparseMatrix, v: &[f64]) -> f64 {
    matrix.triplets().map(|(i, j, value)| u[i] * value * v[j]).sum()
}

#[test]
fn slowest_heat_mode_decays_at_the_rate_of_the_equation() {
    let model = heat(60).unwrap();
    let mode = sampled(60, |x, y| (PI * x).sin() * (PI * y).sin());
    let mass = form(&mode, model.mass().unwrap(), &mode);
    assert_relative_eq!(mass, 0.25, max_relative = 2e-3);
    let rate = form(&mode, model.a(), &mode) / mass;
    assert_relative_eq!(rate, -0.05 * 2.0 * PI * PI, max_relative = 2e-3);
    assert!(model.a().is_symmetric() && model.mass().unwrap().is_symmetric());
}

#[test]
fn wind_carries_a_linear_field_exactly() {
    let model = convection_diffusion(5).unwrap();
    let centre = sampled(5, |x, y| f64::from(x == 0.5 && y == 0.5));
    assert_relative_eq!(form(&centre, model.a(), &sampled(5, |x, _| x)), -1.0, epsilon = 1e-13);
    assert_relative_eq!(form(&centre, model.a(), &sampled(5, |_, y| y)), -0.4, epsilon = 1e-13);
    assert!(!model.a().is_symmetric() && model.mass().is_none());
}

#[test]
fn sensors_take_means_and_heaters_have_their_power() {
    let model: Model = heat(23).unwrap();
    let ramp = sampled(23, |x, y| x + 2.0 * y);
    let reading: f64 = ramp.iter().enumerate().map(|(j, value)| model.c()[(0, j)] * value).sum();
    assert_relative_eq!(reading, 0.4 + 2.0 * 0.425, epsilon = 1e-13);
    assert_relative_eq!(model.b().column(0).iter().sum::<f64>(), 40.0 * 0.05, epsilon = 1e-13);
}

#[test]
fn every_input_and_output_acts_on_the_coarsest_grids() {
    for (side, build) in (1..6).flat_map(|side| [heat, convection_diffusion].map(|f| (side, f))) {
        let model: Model<f32> = build(side).unwrap();
        for matrix in [model.b(), &model.c().transpose()] {
            assert_eq!((matrix.rows(), model.states()), (side * side, side * side));
            assert!((0..matrix.columns()).all(|j| matrix.column(j).iter().any(|&x| x > 0.0)));
        }
    }
}

#[test]
fn impossible_sides_are_refused() {
    assert_eq!(heat::<f64>(0).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(convection_diffusion::<f64>(usize::MAX).unwrap_err().kind(), ErrorKind::TooLarge);
}
