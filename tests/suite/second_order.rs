//! Structures given by M, D and K.

use std::f64::consts::PI;

use krylov_dre::{
    Controller, FnOperator, Kalman, Lqr, Matrix, SecondOrder, Solver, Space, SparseMatrix, System,
    models,
};

use crate::support::{controller_error, formed, product, relative_error, sum};

/// A matrix with these diagonals, from the main one outwards.
fn banded(n: usize, diagonals: &[f64]) -> SparseMatrix {
    (&Matrix::from_fn(n, n, |i, j| diagonals.get(i.abs_diff(j)).copied().unwrap_or(0.0))).into()
}

fn point(n: usize, at: usize) -> Matrix {
    Matrix::from_fn(n, 1, |i, _| f64::from(i == at))
}

/// The matrix with its first row doubled, which hides the form of a structure.
fn disguised(matrix: &SparseMatrix) -> SparseMatrix {
    let entries = matrix.triplets().map(|(i, j, it)| (i, j, if i == 0 { 2.0 * it } else { it }));
    SparseMatrix::from_triplets(matrix.rows(), matrix.rows(), entries).unwrap()
}

#[test]
fn a_membrane_gives_the_results_of_its_first_order_form() {
    let model = models::membrane(8).unwrap();
    let (a, mass) = (disguised(model.a()), disguised(model.mass().unwrap()));
    let (plain, full) = (System::new(&a).mass(&mass), Solver::new().space(Space::Full));
    let regulator = |system| Lqr::new(system, model.b(), model.c());
    let expected = full.lqr(&regulator(plain), 1.0).unwrap().converged().unwrap();
    let filter = |solver: &Solver<'_, _>, system| {
        let filter = solver
            .kalman(&Kalman::new(system, model.b(), model.c()), 1.0)
            .unwrap()
            .converged()
            .unwrap();
        formed(&filter.covariance(1.0).unwrap())
    };
    for (space, steps) in
        [(Space::Rational, 1), (Space::Polynomial, 1), (Space::Rational, 3), (Space::Auto, 1)]
    {
        let solver = Solver::new().space(space).steps(steps).tolerance(1e-6);
        let found = solver.lqr(&regulator(model.system()), 1.0).unwrap().converged().unwrap();
        assert!(controller_error(&found, &expected) < 1e-6, "{space:?}");
        assert!(
            relative_error([(filter(&solver, model.system()), filter(&full, plain))]) < 1e-6,
            "{space:?}"
        );
    }
}

#[test]
fn a_beam_on_few_columns_agrees_with_its_modal_form() {
    // Simply supported, by differences, so its modes are sines. The load excites the odd ones.
    let (n, h) = (255, 1.0 / 256.0f64);
    let mut k = banded(n, &[6.0, -4.0, 1.0].map(|it| it / h.powi(3))).to_dense();
    [0, n - 1].into_iter().for_each(|i| k[(i, i)] = 5.0 / h.powi(3));
    let load =
        Matrix::from_fn(n, 1, |i, _| 100.0 * h * ((i + 1) as f64 * h * (n - i) as f64 * h).powi(2));
    let design = |k: &Matrix, load: &Matrix, solver: Solver<'_, _>| {
        let damping = sum(k, 1.0 / 1024.0 - 1.0, k);
        let beam = SecondOrder::new(&banded(k.rows(), &[h]), Some(&damping), k).unwrap();
        let c = beam.output(Some(&load.transpose()), None).unwrap();
        solver
            .lqr(&Lqr::new(beam.system(), beam.input(load).unwrap(), c), 1.0)
            .unwrap()
            .converged()
            .unwrap()
    };
    let found = design(&k, &load, Solver::new().tolerance(1e-6));
    assert!(found.report().columns < n / 2, "{:?}", found.report());

    let angle = |j: usize| (2 * j + 1) as f64 * PI * h;
    let modes =
        Matrix::from_fn(128, n, |j, i| (2.0 * h).sqrt() * ((i + 1) as f64 * angle(j)).sin());
    let stiffness = |j: usize| (2.0 * (angle(j) / 2.0).sin()).powi(4) / h.powi(3);
    let diagonal = Matrix::from_fn(128, 128, |i, j| f64::from(i == j) * stiffness(j));
    let modal = design(
        &diagonal,
        &product(&modes, &load),
        Solver::new().tolerance(1e-7).space(Space::Full),
    );
    let both =
        Matrix::from_fn(
            256,
            2 * n,
            |j, i| if j / 128 == i / n { modes[(j % 128, i % n)] } else { 0.0 },
        );
    let pair = |&t: &f64| (found.gain(t).unwrap(), product(&modal.gain(t).unwrap(), &both));
    assert!(relative_error(found.times().iter().map(pair)) < 1e-6);
}

#[test]
fn a_massless_point_is_condensed_and_the_simulation_keeps_it_in_balance() {
    // Two springs of stiffness 2 in series, with the force on the mass at their end.
    let k = Matrix::from_rows(&[[4.0, -2.0], [-2.0, 2.0]]);
    let series = SecondOrder::new(&Matrix::from_rows(&[[0.0, 0.0], [0.0, 3.0]]), None, &k).unwrap();
    let single =
        SecondOrder::new(&Matrix::from(vec![3.0]), None, &Matrix::from(vec![1.0])).unwrap();
    fn problem(it: &SecondOrder, b: Matrix, c: Matrix) -> Lqr<'_> {
        Lqr::new(it.system(), it.input(&b).unwrap(), it.output(Some(&c.transpose()), None).unwrap())
    }
    let design =
        |it: &Lqr<'_>| -> Controller { Solver::new().lqr(it, 6.0).unwrap().converged().unwrap() };
    let whole = problem(&series, point(2, 1), point(2, 0));
    let (found, condensed) =
        (design(&whole), design(&problem(&single, point(1, 0), vec![0.5].into())));
    let expected = condensed.gain(0.0).unwrap();
    let padded = Matrix::from_rows(&[[0.0, expected[(0, 0)], 0.0, expected[(0, 1)]]]);
    assert!(relative_error([(found.gain(0.0).unwrap(), padded)]) < 1e-8);
    let run = Solver::new().simulate(&whole, &found, &[0.5, 1.0, 0.0, 1.0]).unwrap();
    assert!((run.cost() / run.predicted_cost().unwrap() - 1.0).abs() < 1e-6);
    let x = run.final_state();
    assert!((2.0 * x[0] - x[1]).abs() < 1e-12 && run.initial_correction().is_none());
}

#[test]
fn matrices_that_do_not_fit_are_named() {
    let (m, hidden) =
        (Matrix::identity(3), FnOperator::new(3, |x: &[f64], y: &mut [f64]| y.copy_from_slice(x)));
    let structure = SecondOrder::new(&m, None, &m).unwrap();
    for (error, cause) in [
        (SecondOrder::new(&m, Some(&Matrix::identity(2)), &m).map(drop), "the damping is 2 × 2"),
        (SecondOrder::new(&m, None, &hidden).map(drop), "K must be a stored matrix"),
        (SecondOrder::new(&m, None, &banded(3, &[f64::NAN])).map(drop), "K has NaN"),
        (structure.input(&point(6, 0)).map(drop), "is 6 × 1"),
        (structure.output(Some(&m), Some(&point(3, 0).transpose())).map(drop), "Cv has 1"),
    ] {
        let error = error.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
#[ignore = "takes ten seconds"]
fn a_plate_with_a_hundred_lightly_damped_modes_needs_few_columns() {
    // Simply supported, so K is the square of the Laplacian. The loads and the sensors are points.
    let (side, n) = (50, 2500);
    let line = |i: usize, length: f64| {
        let (near, weight) = (i.saturating_sub(1)..(i + 2).min(side), (51.0 / length).powi(2));
        near.map(move |j| (j, if i == j { 2.0 * weight } else { -weight }))
    };
    let row = |at: usize| {
        let across = line(at % side, 1.0).map(move |(j, it)| (at / side * side + j, it));
        across.chain(line(at / side, 0.8).map(move |(j, it)| (j * side + at % side, it)))
    };
    let squared = |i| row(i).flat_map(move |(k, a)| row(k).map(move |(j, b)| (i, j, a * b)));
    let k = SparseMatrix::from_triplets(n, n, (0..n).flat_map(squared)).unwrap();
    let rayleigh = k.triplets().map(|(i, j, it)| (i, j, 1e-4 * it + 0.5 * f64::from(i == j)));
    let damping = SparseMatrix::from_triplets(n, n, rayleigh).unwrap();
    let plate = SecondOrder::new(&SparseMatrix::identity(n), Some(&damping), &k).unwrap();
    let points =
        |at: [usize; 2], size: f64| Matrix::from_fn(n, 2, |i, j| size * f64::from(i == at[j]));
    let b = plate.input(&points([812, 1680], 150.0)).unwrap();
    let c = plate.output(Some(&points([1266, 540], 50.0).transpose()), None).unwrap();
    let solver = Solver::new().space(Space::Rational).tolerance(1e-6).max_columns(800);
    let found = solver.lqr(&Lqr::new(plate.system(), b, c), 5.0).unwrap().into_best();
    let report = found.report();
    assert!(report.shortfall.is_none() && report.steps == 1, "{report:?}");
}
