//! Bad input to the library gets an error that names its cause.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Equation, ErrorKind, Kalman, Lqr, Matrix, RankCut, Rational, Result, Solver, Space,
    SparseMatrix, System,
};

#[track_caller]
fn refused<R>(result: Result<R>, kind: ErrorKind, words: &str) {
    let Err(error) = result else { panic!("expected a refusal with {words:?}") };
    assert!(
        error.kind() == kind && error.to_string().contains(words),
        "{:?}: {error}",
        error.kind()
    );
}

#[track_caller]
fn invalid<R>(result: Result<R>, words: &str) {
    refused(result, ErrorKind::InvalidInput, words);
}

fn model() -> (Matrix, Matrix, Matrix) {
    let a = Matrix::from_rows(&[[-1.0, 1.0, 0.0], [0.0, -2.0, 1.0], [0.0, 0.0, -3.0]]);
    (
        a,
        Matrix::from_rows(&[[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]),
        Matrix::from_rows(&[[1.0, 0.0, 2.0]]),
    )
}

#[test]
fn wrong_shapes_are_named_with_whether_the_transpose_fits() {
    let ((a, b, c), solve) = (model(), |problem: Lqr<'_>| Solver::new().lqr(&problem, 1.0));
    invalid(
        solve(Lqr::new(&a, b.transpose(), &c)),
        "B has 2 rows but A is 3 × 3; B needs one row for each state, so its transpose would fit",
    );
    invalid(solve(Lqr::new(&a, &b, c.transpose())), "C has 1 column but");
    invalid(solve(Lqr::new(&b, &b, &c)), "A is 3 × 2, but must be square");
    invalid(
        solve(Lqr::new(System::new(&a).mass(&Matrix::identity(2)), &b, &c)),
        "E is 2 × 2 but A is 3 × 3",
    );
    invalid(
        solve(Lqr::new(&a, &b, &c).input_weight(Matrix::identity(3))),
        "R is 3 × 3 but must be 2 × 2",
    );
    invalid(
        solve(Lqr::new(&a, &b, &c).feedthrough(Matrix::zeros(2, 1))),
        "D is 2 × 1 but must be 1 × 2",
    );
    invalid(solve(Lqr::new(&a, &b, &c).terminal_factor(Matrix::zeros(4, 1))), "Z has 4 rows");
    let empty = Matrix::zeros(0, 0);
    invalid(solve(Lqr::new(&empty, &empty, &empty)), "at least one state");
    invalid(Solver::new().solve(&Equation::new(&a, &c), 1.0), "C has 1 row but");
}

#[test]
fn nan_and_infinity_are_located() {
    let (mut a, mut b, c) = model();
    b[(2, 1)] = f64::INFINITY;
    invalid(Solver::new().lqr(&Lqr::new(&a, &b, &c), 1.0), "B has inf in row 3, column 2");
    a[(1, 0)] = f64::NAN;
    invalid(Solver::new().lqr(&Lqr::new(&a, model().1, &c), 1.0), "A has NaN in row 2, column 1");
}

#[test]
fn weights_must_be_definite_and_symmetric_but_only_up_to_rounding() {
    let ((a, b, c), solve) = (model(), |problem: Lqr<'_>| Solver::new().lqr(&problem, 1.0));
    let with_r =
        |rows: [[f64; 2]; 2]| solve(Lqr::new(&a, &b, &c).input_weight(Matrix::from_rows(&rows)));
    invalid(with_r([[1.0, 0.0], [0.0, -1.0]]), "R is not positive definite");
    invalid(with_r([[0.1, 0.3], [0.3, 0.9]]), "R is not positive definite");
    invalid(with_r([[1.0, 0.5], [0.0, 1.0]]), "R is not symmetric");
    assert!(with_r([[1.0, 0.5 + 1e-15], [0.5, 1.0]]).unwrap().shortfall().is_none());
    let with_q = |last: f64| {
        solve(Lqr::from_state_weight(
            &a,
            &b,
            Matrix::from_fn(3, 3, |i, j| f64::from(i == j) * [1.0, 2.0, last][i]),
        ))
    };
    invalid(with_q(-1e-3), "Q has a negative eigenvalue");
    assert!(with_q(-1e-15).unwrap().shortfall().is_none());
    invalid(solve(Lqr::new(&a, &b, &c).cross_weight(&b)), "Q − N R⁻¹ Nᵀ has a negative eigenvalue");
    invalid(
        Solver::new().kalman(&Kalman::new(&a, &b, &c).measurement_noise(Matrix::zeros(1, 1)), 1.0),
        "V is not positive definite",
    );
    let negative = SparseMatrix::from_triplets(3, 3, [(0, 0, 1.0), (1, 1, -1.0)]).unwrap();
    invalid(
        Solver::new().solve(&Equation::new(&a, &b).quadratic_operator(&negative), 1.0),
        "S has a negative eigenvalue",
    );
    invalid(
        Solver::new().solve(&Equation::new(&a, &b).quadratic_operator(&a), 1.0),
        "S is not symmetric",
    );
}

#[test]
fn bad_settings_are_refused() {
    let (a, b, c) = model();
    let (problem, new) = (Lqr::new(&a, &b, &c), Solver::new);
    for bad in [0.0, -1.0, f64::NAN, f64::NEG_INFINITY] {
        invalid(new().lqr(&problem, bad), "the horizon is");
        invalid(new().tolerance(bad).lqr(&problem, 1.0), "the tolerance is");
    }
    invalid(new().outputs(0).lqr(&problem, 1.0), "outputs is 0");
    refused(new().outputs(usize::MAX).lqr(&problem, 1.0), ErrorKind::TooLarge, "pass the limit");
    invalid(new().output_times([1.5]).lqr(&problem, 1.0), "1.5 lies outside");
    invalid(new().steps(0).lqr(&problem, 1.0), "steps is 0");
    invalid(new().threads(0).lqr(&problem, 1.0), "threads is 0");
    invalid(new().rank_cut(RankCut::Rank(0)).lqr(&problem, 1.0), "rank is 0");
    invalid(new().generator(Rational::with_poles([0.0; 0])).lqr(&problem, 1.0), "poles is empty");
    refused(new().max_columns(0).lqr(&problem, 1.0), ErrorKind::TooLarge, "allow more columns");
    refused(
        new().space(Space::Full).max_columns(2).lqr(&problem, 1.0),
        ErrorKind::TooLarge,
        "takes 3 columns",
    );
    invalid(new().lqr(&problem, 1.0).unwrap().best().gain(1.1), "1.1 lies outside the horizon");
}

#[test]
fn a_tolerance_beyond_f32_is_refused_with_the_reason() {
    let (a, b, c) = model();
    let solver = Solver::<DefaultBackend<f32>>::default().tolerance(1e-8);
    invalid(solver.lqr(&Lqr::new(&a.cast(), b.cast(), c.cast()), 1.0), "beyond f32");
}
