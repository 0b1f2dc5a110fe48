//! Models whose rates spread over many decades, and models whose solution has a high rank.

use krylov_dre::{Equation, Lqr, Matrix, Rational, Solver, Space, SparseMatrix, System};

use crate::support::{formed, product, relative_error};

#[test]
fn sources_that_each_act_at_their_own_rates_take_few_columns() {
    let (n, sources, decades) = (900, 6, 7.5);
    let decade = |i: usize| decades * i as f64 / n as f64;
    let rate = |i: usize| 10f64.powf(decade(i));
    let a = SparseMatrix::from_triplets(n, n, (0..n).map(|i| (i, i, -rate(i)))).unwrap();
    let c = Matrix::from_fn(n, sources, |i, j| {
        rate(i).sqrt() * (-4.0 * (decade(i) - 1.4 * j as f64).powi(2)).exp()
    });
    let q = product(&c, &c.transpose());
    let exact = Matrix::from_fn(n, n, |i, j| {
        -q[(i, j)] * (-rate(i) - rate(j)).exp_m1() / (rate(i) + rate(j))
    });
    let equation = Equation::new(&a, &c);
    let cyclic = Rational::with_poles((0..9).map(|power| 8f64.powi(power)));
    let solvers = [Solver::new().space(Space::Rational), Solver::new().generator(cyclic)];
    let [chosen, whole] = solvers.map(|solver| {
        let found = solver.tolerance(1e-5).outputs(1).solve(&equation, 1.0).unwrap();
        let found = found.converged().unwrap();
        assert!(relative_error([(formed(&found.at(1.0).unwrap()), exact.clone())]) <= 1e-5);
        found.report().columns
    });
    assert!(2 * chosen <= whole, "{chosen} against {whole}");
}

#[test]
fn projection_ends_early_where_the_solution_has_full_rank() {
    // Undamped oscillators, over many periods of the least gap between their frequencies.
    let n = 240;
    let entries =
        (0..n).map(|i| (i, i ^ 1, (1 + i / 2) as f64 * if i % 2 == 0 { 1.0 } else { -1.0 }));
    let a = SparseMatrix::from_triplets(n, n, entries).unwrap();
    let found = Solver::new().solve(&Equation::new(&a, vec![1.0; n]), 20.0).unwrap();
    let report = found.converged().unwrap().report().clone();
    assert_eq!(report.space, Some(Space::Full));
    let projected = report.history.iter().map(|it| it.columns).filter(|&columns| columns < n);
    assert!(projected.max().unwrap() < n / 2);
}

#[test]
fn an_ill_conditioned_mass_matrix_costs_no_digits() {
    // E is not symmetric, its inverse has entries up to 2²⁸, and A = E F is exact in integers.
    let n = 29;
    let mass = Matrix::from_fn(n, n, |i, j| f64::from(i == j) - 2.0 * f64::from(i + 1 == j));
    let mix = Matrix::from_fn(n, n, |i, j| f64::from(i == j) * 7.0 + ((3 * i + 5 * j) % 7) as f64);
    let mass = product(&mix, &mass);
    let f =
        Matrix::from_fn(n, n, |i, j| f64::from(i == j + 1) - f64::from(i == j) * (1 + i) as f64);
    let (a, b) = (product(&f, &mass), Matrix::from_fn(n, 1, |i, _| f64::from(i == 0)));
    // In the states E x, the model has no mass matrix.
    let c = Matrix::from_fn(1, n, |_, j| 1.0 + (j % 3) as f64);
    let solver = || Solver::new().tolerance(1e-9);
    let given = Lqr::new(System::new(&a).mass(&mass), &b, product(&c, &mass));
    let found = solver().lqr(&given, 2.0).unwrap().converged().unwrap();
    let plain =
        solver().tolerance(1e-12).lqr(&Lqr::new(&f, &b, &c), 2.0).unwrap().converged().unwrap();
    let gains = found
        .times()
        .iter()
        .map(|&t| (found.gain(t).unwrap(), product(&plain.gain(t).unwrap(), &mass)));
    assert!(relative_error(gains) <= 1e-9);
}
