//! Models with a singular E.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::models::{self, Model};
use krylov_dre::{
    Controller, DenseKernels, Equation, ErrorKind, Kalman, Lqr, Matrix, Solver, Space,
    SparseMatrix, System,
};

use crate::support::{controller_error, formed, product, relative_error, sum};

fn design(problem: &Lqr<'_>, space: Space) -> Controller {
    Solver::new().space(space).lqr(problem, 1.0).unwrap().converged().unwrap()
}

fn diagonal<const N: usize>(entries: [f64; N]) -> Matrix {
    Matrix::from_fn(N, N, |i, j| if i == j { entries[i] } else { 0.0 })
}

/// A and E of ẋ₁ = −2 x₁ + x₂ + u and 0 = x₁ − x₂ + 3 u. So ẋ₁ = −x₁ + 4 u, and x₂ = x₁ + 3 u.
fn divider() -> [Matrix; 3] {
    [Matrix::from_rows(&[[-2.0, 1.0], [1.0, -1.0]]), diagonal([1.0, 0.0]), vec![1.0, 3.0].into()]
}

#[test]
fn an_algebraic_state_adds_its_feedthrough_to_every_weight() {
    let ([a, e, b], scalar) = (divider(), |x: f64| Matrix::from(vec![x]));
    let (system, reduced, sees_second) =
        (System::new(&a).mass(&e), scalar(-1.0), Matrix::from_rows(&[[0.0, 1.0]]));
    let plain = Lqr::new(&reduced, scalar(4.0), scalar(1.0)).feedthrough(scalar(3.0));
    let in_full = Lqr::from_state_weight(&reduced, scalar(4.0), scalar(3.0));
    for (problem, expected) in [
        (
            Lqr::new(system, &b, &sees_second).terminal_factor(vec![1.0, 1.0]),
            plain.clone().terminal_factor(scalar(2.0)),
        ),
        (
            Lqr::new(system, &b, &sees_second).input_weight(scalar(0.0)),
            plain.input_weight(scalar(0.0)),
        ),
        (
            Lqr::from_state_weight(system, &b, diagonal([1.0, 2.0])).cross_weight(vec![0.0, 0.5]),
            in_full.cross_weight(scalar(6.5)).input_weight(scalar(22.0)),
        ),
    ] {
        let [found, expected] = [&problem, &expected].map(|it| design(it, Space::Auto));
        for time in [0.0, 0.5, 1.0] {
            let padded = Matrix::from_rows(&[[expected.gain(time).unwrap()[(0, 0)], 0.0]]);
            assert!(relative_error([(found.gain(time).unwrap(), padded)]) < 1e-8);
        }
        let run = Solver::new().simulate(&problem, &found, &[1.0, 1.0]).unwrap();
        assert!((run.cost() - run.predicted_cost().unwrap()).abs() < 1e-7, "{run:?}");
        let (x, u) = (run.final_state(), run.inputs()[(0, run.times().len() - 1)]);
        assert!((x[0] - x[1] + 3.0 * u).abs() < 1e-12 && run.initial_correction().is_none());
    }
}

#[test]
fn noise_through_an_algebraic_state_is_correlated_measurement_noise() {
    // With W = 2, y = x₁ + 3 w + v has the intensity 19, and its covariance with 4 w is 24.
    let [a, e, g] = divider();
    let problem = Kalman::new(System::new(&a).mass(&e), g, Matrix::from_rows(&[[0.0, 1.0]]));
    let filter =
        Solver::new().kalman(&problem.process_noise(vec![2.0]), 20.0).unwrap().converged().unwrap();
    // 0 = −2 p + 32 − (p + 24)² / 19
    let p = 1881f64.sqrt() - 43.0;
    let covariance = formed(&filter.covariance(20.0).unwrap());
    assert!(relative_error([(covariance, Matrix::from_fn(2, 2, |_, _| p))]) < 1e-8);
    assert!(
        relative_error([(filter.gain(20.0).unwrap(), vec![(p + 24.0) / 19.0; 2].into())]) < 1e-8
    );
}

/// The flow without its pressures, on an orthonormal basis N of the velocities that have no divergence:
/// Nᵀ A N, and N with zeros for the pressures.
fn solenoidal(model: &Model, side: usize) -> [Matrix; 2] {
    let (n, faces, corners) = (model.states(), side * (side - 1), side - 1);
    let mut curls = Matrix::zeros(n, corners * corners);
    for (x, y) in (0..corners * corners).map(|k| (k % corners, k / corners)) {
        let column = curls.column_mut(x + corners * y);
        (column[x + corners * y], column[x + corners * (y + 1)]) = (1.0, -1.0);
        (column[faces + y + corners * x], column[faces + y + corners * (x + 1)]) = (-1.0, 1.0);
    }
    let basis = DefaultBackend::<f64>::qr(curls.view()).0;
    [product(&basis.transpose(), &product(&model.a().to_dense(), &basis)), basis]
}

#[test]
fn a_flow_in_a_closed_box_is_solved_on_its_solenoidal_velocities() {
    let model = models::flow(10).unwrap();
    let [a, basis] = solenoidal(&model, 10);
    let reduced = Lqr::new(&a, product(&basis.transpose(), model.b()), product(model.c(), &basis));
    let (problem, expected) =
        (Lqr::new(model.system(), model.b(), model.c()), design(&reduced, Space::Full));
    for space in [Space::Rational, Space::Polynomial, Space::Full] {
        let found = design(&problem, space);
        let pair = |&t: &f64| {
            (found.gain(t).unwrap(), product(&expected.gain(t).unwrap(), &basis.transpose()))
        };
        assert!(relative_error(found.times().iter().map(pair)) < 1e-8, "{space:?}");
    }
    let x0 = Vec::from_iter((0..model.states()).map(|i| (i as f64).sin()));
    let run = Solver::new().simulate(&problem, &design(&problem, Space::Auto), &x0).unwrap();
    assert!((run.cost() / run.predicted_cost().unwrap() - 1.0).abs() < 1e-6);
    let drift = product(&model.a().to_dense(), &run.final_state().to_vec().into());
    assert!(drift.column(0)[180..].iter().all(|divergence| divergence.abs() < 1e-12));
    assert!(run.initial_correction().unwrap() > 0.1);

    let source = Equation::new(model.system(), model.b());
    let x =
        formed(&Solver::new().solve(&source, 1.0).unwrap().converged().unwrap().at(1.0).unwrap());
    let small =
        Solver::new().solve(&Equation::new(&a, product(&basis.transpose(), model.b())), 1.0);
    let expected = formed(&small.unwrap().converged().unwrap().at(1.0).unwrap());
    assert!(relative_error([(product(&basis.transpose(), &product(&x, &basis)), expected)]) < 1e-7);
    assert!(
        x.column(200)[180..].iter().sum::<f64>().abs() < 1e-12 * x.norm(),
        "the mean pressure is zero"
    );
}

#[test]
fn a_user_can_supply_the_projection() {
    let model = models::flow(8).unwrap();
    let (problem, basis) =
        (|system| Lqr::new(system, model.b(), model.c()), &solenoidal(&model, 8)[1]);
    let leray = product(basis, &basis.transpose());
    let supplied = problem(model.system().projected_inverse(&leray));
    let expected = design(&problem(model.system()), Space::Auto);
    for space in [Space::Rational, Space::Auto] {
        assert!(controller_error(&design(&supplied, space), &expected) < 2e-8);
    }
    let run = Solver::new().simulate(&supplied, &expected, basis.column(0)).unwrap();
    assert!(
        (run.cost() / run.predicted_cost().unwrap() - 1.0).abs() < 1e-6
            && run.initial_correction().is_none()
    );

    let pressures =
        Matrix::from_fn(1, model.states(), |_, j| f64::from(j == 120) - f64::from(j == 150));
    for (problem, cause) in [
        (problem(model.system().projected_inverse(model.mass().unwrap())), "does not fit"),
        (Lqr::new(model.system().projected_inverse(&leray), model.b(), pressures), "leaves out"),
    ] {
        let error = Solver::new().lqr(&problem, 1.0).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn equations_and_states_may_be_mixed() {
    // Index 2, with the pressure mixed into a velocity, or the constraint into a momentum equation.
    let a = Matrix::from_rows(&[[-1.0, 0.5, 1.0], [0.0, -2.0, 2.0], [1.0, 2.0, 0.0]]);
    let (e, b, c) = (
        diagonal([1.0, 1.0, 0.0]),
        Matrix::from(vec![1.0, 0.0, 0.0]),
        Matrix::from_rows(&[[1.0, 0.0, 1.0]]),
    );
    let expected = design(&Lqr::new(System::new(&a).mass(&e), &b, &c), Space::Auto);
    let (mixing, none) = (
        Matrix::from_rows(&[[1.0, 0.5, 0.25], [-0.5, 1.0, 2.0], [1.0, -1.0, 1.0]]),
        Matrix::identity(3),
    );
    for [left, right] in [[&mixing, &none], [&none, &mixing], [&mixing, &mixing]] {
        let [a, e] = [&a, &e].map(|it| product(left, &product(it, right)));
        let found = design(
            &Lqr::new(System::new(&a).mass(&e), product(left, &b), product(&c, right)),
            Space::Auto,
        );
        assert!(
            relative_error([(
                found.gain(0.0).unwrap(),
                product(&expected.gain(0.0).unwrap(), right)
            )]) < 1e-8
        );
    }
}

#[test]
fn a_penalty_holds_the_boundary_of_a_flow() {
    let model = models::flow::<f64>(8).unwrap();
    let (n, held) = (model.states(), [0, 7, 60]);
    let with =
        |entries: Vec<(usize, usize, f64)>| SparseMatrix::from_triplets(n, n, entries).unwrap();
    let penalised = with(model.a().triplets().chain(held.map(|i| (i, i, -1e30))).collect());
    let free = model.a().triplets().filter(|it| !(held.contains(&it.0) || held.contains(&it.1)));
    let cut = with(free.chain(held.map(|i| (i, i, -1.0))).collect());
    let off = |ports: &Matrix| {
        Matrix::from_fn(n, 2, |i, j| ports[(i, j)] * f64::from(!held.contains(&i)))
    };
    let (b, c) = (off(model.b()), off(&model.c().transpose()).transpose());
    let [found, expected] = [&penalised, &cut].map(|a| {
        design(&Lqr::new(System::new(a).mass(model.mass().unwrap()), &b, &c), Space::Auto)
    });
    assert!(controller_error(&found, &expected) < 2e-8);
}

#[test]
fn what_has_no_answer_is_refused_with_its_cause() {
    let refused = |a: &Matrix, e: &Matrix, [b, c]: [Vec<f64>; 2], kind: ErrorKind, cause: &str| {
        let (system, c) = (System::new(a).mass(e), Matrix::from(c).transpose());
        let regulator = Solver::new().lqr(&Lqr::new(system, b.clone(), &c), 1.0).map(drop);
        for error in [regulator, Solver::new().kalman(&Kalman::new(system, b, c), 1.0).map(drop)]
            .map(Result::unwrap_err)
        {
            assert!(error.kind() == kind && error.to_string().contains(cause), "{error}");
        }
    };
    let (e, unit) = (diagonal([1.0, 1.0, 0.0]), |i: usize| Matrix::identity(3).column(i).to_vec());
    let stokes = Matrix::from_rows(&[[-1.0, 0.0, 1.0], [0.0, -2.0, 2.0], [1.0, 2.0, 0.0]]);
    refused(&stokes, &e, [unit(2), unit(2)], ErrorKind::InvalidInput, "derivative of an input");
    refused(
        &stokes,
        &Matrix::zeros(3, 3),
        [unit(0), unit(0)],
        ErrorKind::InvalidInput,
        "no dynamics",
    );
    refused(
        &diagonal([-1.0, -1.0, 0.0]),
        &e,
        [unit(0), unit(0)],
        ErrorKind::Singular,
        "zero in both A and E",
    );
    let repeated = Matrix::from_rows(&[[-1.0, 1.0, 3.0], [1.0, 2.0, 1.0], [2.0, 4.0, 2.0]]);
    refused(
        &repeated,
        &diagonal([1.0, 0.0, 0.0]),
        [unit(0), unit(0)],
        ErrorKind::Singular,
        "pencil is singular",
    );

    let model = models::flow::<f64>(3).unwrap();
    let (a, e, identity) =
        (model.a().to_dense(), model.mass().unwrap().to_dense(), Matrix::identity(21));
    let [velocity, pressure] = [0, 20].map(|i| identity.column(i).to_vec());
    refused(&a, &e, [pressure.clone(), velocity.clone()], ErrorKind::InvalidInput, "closed box");
    refused(&a, &e, [velocity, pressure], ErrorKind::InvalidInput, "up to a constant");
    let open = sum(&a, -1.0, &Matrix::from_fn(21, 21, |i, j| f64::from(i == 20 && j == 20)));
    design(&Lqr::new(System::new(&open).mass(&e), model.b(), identity.transpose()), Space::Auto);
}
