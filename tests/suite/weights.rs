//! Weights as people give them, and times as they compute them.

use std::f64::consts::FRAC_PI_2;

use krylov_dre::{Controller, Kalman, Lqr, Matrix, Solver, Space, SparseMatrix, System};

use crate::formats::assert_refused;
use crate::support::{controller_error, product, relative_error};

fn dynamics() -> Matrix {
    Matrix::from_rows(&[[-1.0, 1.0, 0.0], [0.0, -2.0, 1.0], [0.5, 0.0, -3.0]])
}

fn inputs() -> Matrix {
    Matrix::from_rows(&[[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]])
}

fn diagonal(entries: &[f64]) -> Matrix {
    Matrix::from_fn(entries.len(), entries.len(), |i, j| f64::from(i == j) * entries[i])
}

fn design(problem: &Lqr<'_>) -> Controller {
    Solver::new().lqr(problem, 1.0).unwrap().converged().unwrap()
}

#[test]
fn a_scalar_or_a_vector_stands_for_a_diagonal_weight() {
    let a = dynamics();
    let plain = Lqr::new(&a, inputs(), Matrix::from_rows(&[[1.0, 0.0, 1.0]]));
    let short = plain.clone().input_weight(vec![0.1]).state_weight(vec![1.0, 0.0, 3.0]);
    let full = plain.input_weight(diagonal(&[0.1; 2])).state_weight(diagonal(&[1.0, 0.0, 3.0]));
    let short = design(&short.terminal_weight(vec![2.0]).feedthrough(vec![0.0]));
    assert_eq!(controller_error(&short, &design(&full.terminal_weight(diagonal(&[2.0; 3])))), 0.0);

    let gain = |[w, v, p0]: [Matrix; 3]| {
        let problem = Kalman::new(&a, inputs(), inputs().transpose()).process_noise(w);
        let problem = problem.measurement_noise(v).initial_covariance(p0);
        Solver::new().kalman(&problem, 1.0).unwrap().converged().unwrap().gain(1.0).unwrap()
    };
    let short = [vec![2.0], vec![1.0, 5.0], vec![3.0]].map(Matrix::from);
    assert_eq!(gain(short), gain([&[2.0; 2][..], &[1.0, 5.0], &[3.0; 3]].map(diagonal)));
}

#[test]
fn a_sparse_weight_of_any_size_gives_the_gains_of_its_factor() {
    let n = 20_000;
    let chain = (0..n).flat_map(|i| [(i, i, -2.0), (i, (i + 1) % n, 1.0), ((i + 1) % n, i, 1.0)]);
    let a = SparseMatrix::from_triplets(n, n, chain).unwrap();
    let q = SparseMatrix::from_triplets(n, n, [(7, 7, 1.0), (7, 9, 2.0), (9, 7, 2.0), (9, 9, 4.0)])
        .unwrap();
    let b = Matrix::from_fn(n, 1, |i, _| f64::from(i == 8));
    let factor = Matrix::from_fn(1, n, |_, j| f64::from(j == 7) + 2.0 * f64::from(j == 9));
    // A dense C, with a feedthrough, must not make Q dense.
    let c = Matrix::from_fn(1, n, |_, _| 0.01);
    let both = Matrix::from_fn(2, n, |i, j| [&c, &factor][i][(0, j)]);
    let weighted = Lqr::new(&a, &b, c)
        .feedthrough(vec![0.5])
        .sparse_state_weight(&q)
        .sparse_terminal_weight(&q);
    let factored =
        Lqr::new(&a, b, both).feedthrough(vec![0.5, 0.0]).terminal_factor(factor.transpose());
    let (found, expected) = (design(&weighted), design(&factored));
    let pair = |&t: &f64| (found.gain(t).unwrap(), expected.gain(t).unwrap());
    assert!(relative_error(found.times().iter().map(pair)) < 2e-8);
    let run = Solver::new()
        .simulate(&weighted, &found, &Vec::from_iter((0..n).map(|i| f64::from(i == 7))))
        .unwrap();
    assert!((run.cost() / run.predicted_cost().unwrap() - 1.0).abs() < 1e-6);
    assert_refused(
        Solver::new().lqr(&weighted.state_weight(vec![1.0]), 1.0),
        &["20000 rows", "factor"],
    );
}

#[test]
fn a_sparse_weight_on_an_algebraic_state_costs_what_its_factor_does() {
    let (a, mass, row) =
        (dynamics(), diagonal(&[1.0, 1.0, 0.0]), Matrix::from_rows(&[[2.0, 0.0, 1.0]]));
    let system = System::new(&a).mass(&mass);
    let weighted = Lqr::from_state_weight(system, inputs(), product(&row.transpose(), &row));
    assert!(
        controller_error(&design(&weighted), &design(&Lqr::new(system, inputs(), row))) < 1e-12
    );
}

#[test]
fn definiteness_is_judged_on_a_unit_diagonal_and_to_six_digits() {
    let (a, row) = (dynamics(), Matrix::from_rows(&[[1e3, 2.0 / 3.0, 2e-3 / 7.0]]));
    let exact = product(&row.transpose(), &row);
    let printed = Matrix::from_fn(3, 3, |i, j| format!("{:.5e}", exact[(i, j)]).parse().unwrap());
    let [exact, printed] =
        [exact, printed].map(|q| design(&Lqr::from_state_weight(&a, inputs(), q)));
    assert_eq!([&exact, &printed].map(|it| it.report().rounded_weight), [None, Some("Q")]);
    assert!(controller_error(&printed, &exact) < 1e-5);
    let block = Matrix::from_rows(&[[1e10, 0.0, 0.0], [0.0, 1.0, 1.01], [0.0, 1.01, 1.0]]);
    for q in [diagonal(&[1e8, -1.0, 0.0]), diagonal(&[1.0, -1e-12, 0.0]), block] {
        assert_refused(
            Solver::new().lqr(&Lqr::from_state_weight(&a, inputs(), q), 1.0),
            &["negative eigenvalue"],
        );
    }
    let rounded = design(&Lqr::from_state_weight(&a, inputs(), diagonal(&[1.0, -1e-16, 0.0])));
    assert_eq!(rounded.report().rounded_weight, None);
}

#[test]
fn a_time_may_pass_the_horizon_by_rounding_and_no_more() {
    let (a, late) = (dynamics(), 3.0 * 0.1);
    let problem = Lqr::from_state_weight(&a, inputs(), vec![1.0]).terminal_weight(vec![1.0]);
    let solver = Solver::new().output_times([0.3 - late, 0.1, late]);
    let controller = solver.lqr(&problem, 0.3).unwrap().converged().unwrap();
    assert!(late > 0.3 && controller.times() == [0.0, 0.1, 0.3]);
    assert_eq!(controller.gain(late).unwrap(), controller.gain(0.3).unwrap());
    let filter =
        solver.kalman(&Kalman::new(&a, inputs(), inputs().transpose()), 0.3).unwrap().into_best();
    assert_eq!(
        filter.covariance(late).unwrap().factor().unwrap(),
        filter.covariance(0.3).unwrap().factor().unwrap()
    );
    [0.3 + 1e-10, -1e-10, f64::NAN]
        .into_iter()
        .for_each(|t| assert_refused(controller.gain(t), &["outside"]));
}

#[test]
fn a_feedthrough_that_outweighs_r_hides_no_unstable_zero() {
    // The slow state is driven hard and seen faintly, which gives the plant a zero near 0.002.
    let (n, slow) = (72, 70);
    let a = Matrix::from_fn(n, n, |i, j| match (i.max(j) < slow, (j + 1).wrapping_sub(i)) {
        (true, band) => [0.5, -2.05, 1.5].get(band).copied().unwrap_or(0.0),
        (false, 1) => [-1e-4, -1.0][i - slow],
        _ => 0.0,
    });
    for faint in [1e-5, 1e-6] {
        let entry = |i: usize, last: f64, size: f64, phase: f64| match i.checked_sub(slow) {
            Some(at) => [last, 0.0][at],
            None => size * ((i * i) as f64 + phase).sin(),
        };
        let b = Matrix::from_fn(n, 1, |i, _| entry(i, -2e-3 / faint, 0.01, FRAC_PI_2));
        let c = Matrix::from_fn(1, n, |_, j| entry(j, faint, 0.1, 1.0));
        let problem = Lqr::new(&a, b, c).feedthrough(vec![1.0]).input_weight(vec![1e-4]);
        let [projected, full] = [(Space::Polynomial, 1e-2), (Space::Full, 1e-5)].map(|it| {
            let solver = Solver::new().space(it.0).tolerance(it.1).outputs(4);
            solver.lqr(&problem, 15_000.0).unwrap().converged().unwrap()
        });
        assert!(controller_error(&projected, &full) <= 1e-2, "{faint}");
    }
}
