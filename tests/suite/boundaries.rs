//! Dirichlet conditions as finite-element codes write them: by penalty, or by identity rows.
//!
//! Each model is compared with a well-scaled one that states its limit for an infinite penalty.

use approx::assert_relative_eq;
use krylov_dre::backends::DefaultBackend;
use krylov_dre::{Controller, DenseKernels, Kalman, Lqr, Matrix, Solver, Space, System};

use crate::support::{controller_error, formed, product, relative_error};

const STATES: usize = 70;
const HORIZON: f64 = 0.3;
const SPACES: [Space; 3] = [Space::Auto, Space::Rational, Space::Full];

fn is_end(i: usize) -> bool {
    i == 0 || i == STATES - 1
}

/// A and E of linear elements on a rod, with these entries on the diagonal at its ends.
fn rod(ends: [Option<f64>; 2]) -> [Matrix; 2] {
    let h = 1.0 / STATES as f64;
    let band = |end: Option<f64>, on: f64, beside: f64| {
        Matrix::from_fn(STATES, STATES, |i, j| match i.abs_diff(j) {
            0 => end.filter(|_| is_end(i)).unwrap_or(on),
            1 => beside,
            _ => 0.0,
        })
    };
    [band(ends[0], -2.0 / h, 1.0 / h), band(ends[1], 4.0 * h / 6.0, h / 6.0)]
}

/// The same rod whose ends follow ẋ = −`rate` x, in identity rows.
fn with_identity_rows(rate: f64) -> [Matrix; 2] {
    rod([Some(-rate), Some(1.0)]).map(|it| {
        Matrix::from_fn(STATES, STATES, |i, j| if is_end(i) && i != j { 0.0 } else { it[(i, j)] })
    })
}

/// E⁻¹ `right`
fn divided(mass: &Matrix, right: &Matrix) -> Matrix {
    let mut result = right.clone();
    <DefaultBackend>::lu_solve(mass.clone().view_mut(), result.view_mut()).unwrap();
    result
}

/// A smooth column that is not zero at the ends.
fn profile(phase: f64) -> Matrix {
    Matrix::from_fn(STATES, 1, |i, _| {
        (phase + 3.0 * i as f64 / STATES as f64).cos() / STATES as f64
    })
}

fn inside(matrix: &Matrix) -> Matrix {
    matrix.view().block(1..STATES - 1, 0..matrix.columns()).to_matrix()
}

fn exactly() -> Solver<'static, DefaultBackend> {
    Solver::new().space(Space::Full).tolerance(1e-10)
}

fn regulator(system: System<'_>, b: Matrix, solver: Solver<'_, DefaultBackend>) -> Controller {
    let problem = Lqr::new(system, b, profile(1.0).transpose())
        .input_weight(vec![1e-3])
        .terminal_factor(profile(2.0));
    solver.lqr(&problem, HORIZON).unwrap().converged().unwrap()
}

#[test]
fn a_penalty_on_the_mass_makes_the_ends_slow_states_that_count_in_full() {
    let b = Matrix::from_fn(STATES, 1, |i, _| if is_end(i) { 0.0 } else { profile(0.0)[(i, 0)] });
    for (penalty, rate) in [(1e14, 1.0), (1e30, 1.0), (1e22, 0.0), (1e18, 30.0)] {
        let [a, mass] = with_identity_rows(rate);
        let f = divided(&mass, &a);
        let expected = regulator((&f).into(), divided(&mass, &b), exactly());
        let penalised = rod([(rate > 0.0).then_some(-rate * penalty), Some(penalty)]);
        for ([a, mass], space) in
            [&penalised, &[a, mass]].into_iter().flat_map(|it| SPACES.map(|space| (it, space)))
        {
            let found = regulator(System::new(a).mass(mass), b.clone(), Solver::new().space(space));
            let error = controller_error(&found, &expected);
            assert!(error <= 1e-8, "{penalty:e} at the rate {rate} in {space:?}: {error:e}");
        }
    }
}

#[test]
fn a_filter_follows_the_prior_of_ends_with_a_penalty_on_the_mass() {
    let g = Matrix::from_fn(STATES, 1, |i, _| if is_end(i) { 0.0 } else { profile(0.0)[(i, 0)] });
    let covariance = |system: System<'_>, g: Matrix, solver: Solver<'_, DefaultBackend>| {
        let problem = Kalman::new(system, g, profile(1.0).transpose()).initial_factor(profile(2.0));
        formed(
            &solver
                .kalman(&problem, HORIZON)
                .unwrap()
                .converged()
                .unwrap()
                .covariance(HORIZON)
                .unwrap(),
        )
    };
    let [a, mass] = with_identity_rows(1.0);
    let expected = covariance((&divided(&mass, &a)).into(), divided(&mass, &g), exactly());
    for (penalty, space) in [1e14, 1e30].into_iter().flat_map(|it| SPACES.map(|space| (it, space)))
    {
        let [a, mass] = rod([Some(-penalty), Some(penalty)]);
        let found = covariance(System::new(&a).mass(&mass), g.clone(), Solver::new().space(space));
        assert!(relative_error([(found, expected.clone())]) <= 1e-8, "{penalty:e} in {space:?}");
    }
}

/// A and E without the ends, and the map from all states to those of that model. The ends fall to
/// zero at once, while the other rows of E x keep their values.
fn without_ends() -> [Matrix; 3] {
    let [a, mass] = rod([None; 2]);
    let [inner_a, inner_mass] = [&a, &mass].map(|it| inside(&inside(it).transpose()));
    let map = divided(&inner_mass, &inside(&mass));
    [inner_a, inner_mass, map]
}

#[test]
fn a_penalty_on_the_stiffness_gives_the_regulator_without_the_ends() {
    let [inner_a, inner_mass, map] = without_ends();
    let (b, c, z) = (profile(0.0), profile(1.0), profile(2.0));
    let limit =
        Lqr::new(System::new(&inner_a).mass(&inner_mass), inside(&b), inside(&c).transpose());
    // The terminal cost sees the ends at zero too, unless no time is left.
    let limit =
        exactly().lqr(&limit.terminal_factor(inside(&z)), HORIZON).unwrap().converged().unwrap();
    for (penalty, space) in [1e14, 1e30].into_iter().flat_map(|it| SPACES.map(|space| (it, space)))
    {
        let [a, mass] = rod([Some(-penalty), None]);
        let (problem, solver) = (
            Lqr::new(System::new(&a).mass(&mass), &b, c.transpose()).terminal_factor(&z),
            Solver::new().space(space),
        );
        let found = solver.lqr(&problem, HORIZON).unwrap().converged().unwrap();
        let last = product(&product(&divided(&mass, &b).transpose(), &z), &z.transpose());
        let expected = |t: f64| {
            if t < HORIZON { product(&limit.gain(t).unwrap(), &map) } else { last.clone() }
        };
        let gains = found.times().iter().map(|&t| (found.gain(t).unwrap(), expected(t)));
        let start =
            product(&map.transpose(), &product(&formed(&limit.cost_to_go(0.0).unwrap()), &map));
        let values = [(0.0, start), (HORIZON, product(&z, &z.transpose()))];
        let values = values.map(|(t, value)| (formed(&found.cost_to_go(t).unwrap()), value));
        assert!(
            relative_error(gains).max(relative_error(values)) <= 1e-8,
            "{penalty:e} in {space:?}"
        );

        let run = solver.simulate(&problem, &found, &[1.0; STATES]).unwrap();
        assert_relative_eq!(run.cost(), run.predicted_cost().unwrap(), max_relative = 1e-6);
    }
}

#[test]
fn a_penalty_on_the_stiffness_gives_the_filter_without_the_ends() {
    let [inner_a, inner_mass, map] = without_ends();
    let (g, c, z) = (profile(0.0), profile(1.0), profile(2.0));
    let limit =
        Kalman::new(System::new(&inner_a).mass(&inner_mass), inside(&g), inside(&c).transpose());
    let limit = exactly()
        .kalman(&limit.initial_factor(product(&map, &z)), HORIZON)
        .unwrap()
        .converged()
        .unwrap();
    let [a, mass] = rod([Some(-1e30), None]);
    let problem = Kalman::new(System::new(&a).mass(&mass), &g, c.transpose()).initial_factor(&z);
    for solver in [Solver::new(), Solver::new().steps(3)] {
        let found = solver.kalman(&problem, HORIZON).unwrap().converged().unwrap();
        let gains = found.times()[1..]
            .iter()
            .map(|&t| (inside(&found.gain(t).unwrap()), limit.gain(t).unwrap()));
        assert!(relative_error(gains) <= 1e-8);
        assert!(
            relative_error([(
                formed(&found.covariance(0.0).unwrap()),
                product(&z, &z.transpose())
            )]) <= 1e-8
        );
    }
}
