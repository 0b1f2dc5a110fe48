//! Matrices that vary in time.

mod abrupt;
mod campaign;
mod growth;
mod mass;
mod modal;
mod parametric;
mod problems;
mod reference;
mod stiff;

use std::f64::consts::TAU;

use krylov_dre::{
    Equation, ErrorKind, Kalman, Lqg, Lqr, Matrix, Schedule, Shortfall, Signal, Solver, Space,
    SparseMatrix, System, Table, models,
};
use problems::Problem;

use crate::support::{controller_error, diagonal, formed, relative_error, sum};

fn rows(times: &[f64], values: &[f64]) -> Signal<'static> {
    Signal::from_table(&Table::new(times.iter().copied(), values).unwrap(), 0).unwrap()
}

#[test]
fn a_stiff_model_whose_clock_runs_unevenly_has_the_constant_solution_at_other_times() {
    let (plate, speed) = (models::heat(24).unwrap(), |t: f64| 1.0 + 0.5 * (TAU * t).sin());
    let clock = |t: f64| t + 0.5 * (1.0 - (TAU * t).cos()) / TAU;
    let (system, source) =
        (System::new(plate.a()).mass(plate.mass().unwrap()), plate.c().column(0).len());
    let source = Matrix::from_fn(system.size(), 1, |i, _| plate.c()[(source - 1, i)]);
    let root = |t: f64| speed(t).sqrt() - 1.0;
    let schedule =
        Schedule::new().a(plate.a(), |t: f64| speed(t) - 1.0).b(plate.b(), root).c(&source, root);
    let equation = Equation::new(system, &source).quadratic_factor(plate.b());
    let constant =
        Solver::new().tolerance(1e-11).solve(&equation, 1.0).unwrap().converged().unwrap();
    let varying =
        Solver::new().solve(&equation.schedule(&schedule), 1.0).unwrap().converged().unwrap();
    let pair = |t: f64| (formed(&varying.at(t).unwrap()), formed(&constant.at(clock(t)).unwrap()));
    assert!(relative_error([0.1, 0.437, 1.0].map(pair)) < 1e-8);
    assert!(varying.report().columns < 150);
}

#[test]
fn a_constant_schedule_gives_the_result_of_the_sum_even_with_constraints() {
    let flow = models::flow(6).unwrap();
    let system = System::new(flow.a()).mass(flow.mass().unwrap());
    let schedule =
        Schedule::new().b(flow.b(), rows(&[0.0, 0.3, 2.0], &[1.0; 3])).r(vec![1.0], |_| 3.0);
    let scheduled =
        Solver::new().lqr(&Lqr::new(system, flow.b(), flow.c()).schedule(&schedule), 1.0).unwrap();
    let summed = Lqr::new(system, sum(flow.b(), 1.0, flow.b()), flow.c()).input_weight(vec![4.0]);
    assert!(
        controller_error(scheduled.best(), Solver::new().lqr(&summed, 1.0).unwrap().best()) < 1e-14
    );
}

#[test]
fn a_sensor_that_drops_out_leaves_the_variance_to_grow() {
    // Ṗ = 1 − c² P², so P = tanh t while c = 1, and it rises with slope 1 while c = 0.
    let (a, schedule) = (
        diagonal(&[0.0]),
        Schedule::new()
            .c(vec![1.0], rows(&[0.0, 1.0, 1.0, 3.0, 3.0], &[0.0, 0.0, -1.0, -1.0, 0.0])),
    );
    let problem = Kalman::new(&a, vec![1.0], vec![1.0]).schedule(&schedule);
    let filter = Solver::new().outputs(3).kalman(&problem, 3.0).unwrap().converged().unwrap();
    let late = 1f64.tanh() + 2.0;
    for (time, variance, gain) in
        [(0.5, 0.5f64.tanh(), 0.5f64.tanh()), (1.0, 1f64.tanh(), 0.0), (3.0, late, late)]
    {
        assert!(
            (filter.covariance(time).unwrap().norm().unwrap() - variance).abs() < 1e-9,
            "{time}"
        );
        assert!((filter.gain(time).unwrap()[(0, 0)] - gain).abs() < 1e-9, "{time}");
    }
}

#[test]
fn a_sequence_of_matrices_is_the_schedule_that_it_samples() {
    let model = models::convection_diffusion(5).unwrap();
    let (times, weight) =
        (Vec::from_iter((0..=8).map(|i| f64::from(i) / 80.0)), |t: &f64| (50.0 * t).sin());
    let (a, term) = (model.a().to_dense(), model.a().to_dense().transpose());
    let sequence = times.iter().map(|t| SparseMatrix::from(&sum(&a, 0.5 * weight(t), &term)));
    let sequence = Schedule::new().a_sequence(times.clone(), sequence).unwrap();
    let table = Schedule::new()
        .a(&term, rows(&times, &Vec::from_iter(times.iter().map(|t| 0.5 * weight(t)))));
    let [first, second] = [&sequence, &table].map(|schedule| {
        Solver::new()
            .lqr(&Lqr::new(model.a(), model.b(), model.c()).schedule(schedule), 0.1)
            .unwrap()
            .converged()
            .unwrap()
    });
    assert!(controller_error(&first, &second) < 1e-8);
}

#[test]
fn a_run_under_a_schedule_costs_what_its_controller_predicts() {
    let problems =
        Vec::from_iter((0..60).map(Problem::new).filter(|it| !it.is_filter && it.a.1.is_some()));
    let wanted: [fn(&Problem) -> bool; 3] = [
        |it| it.e.1.is_some() && it.reference.is_some(),
        |it| it.d.is_some() && it.b.1.is_some(),
        |it| it.kind == "contrast",
    ];
    for (index, problem) in
        wanted.into_iter().map(|test| problems.iter().find(|it| test(it)).unwrap()).enumerate()
    {
        let run = campaign::with_model(problem, true, |system, schedule| {
            let (solver, lqr) =
                (Solver::new().tolerance(1e-7), campaign::regulator(problem, system, schedule));
            let controller = solver.lqr(&lqr, 1.0).unwrap().converged().unwrap();
            solver.simulate(&lqr, &controller, &vec![1.0; system.size()]).unwrap()
        });
        let gap = (run.cost() / run.predicted_cost().unwrap() - 1.0).abs();
        assert!(gap < 1e-5, "{index}: {gap:e}");
    }
}

#[test]
fn what_cannot_be_solved_is_refused_with_its_row_or_its_name() {
    let (a, b) = (diagonal(&[-1.0, -2.0]), vec![1.0, 1.0]);
    let (part, falling) =
        (diagonal(&[1.0, 0.0]), |last: f64| rows(&[0.0, 0.5, 1.0], &[0.0, -0.5, last]));
    let cases = [
        (
            Schedule::new().a(&a, rows(&[0.0, 0.5], &[0.0, 1.0])),
            "the schedule runs from t = 0 to 0.5",
        ),
        (Schedule::new().a(&a, |t: f64| t).a(diagonal(&[1.0]), |t: f64| t), "A2 is 1 × 1"),
        (Schedule::new().g(b.clone(), |t: f64| t), "a term of G, but a regulator takes only"),
        (Schedule::new().b(vec![1.0], |t: f64| t), "B1 is 1 × 1 but must be 2 × 1"),
        (Schedule::new().a(&a, |t: f64| (t - 0.5).sqrt()), "the weight of A1: it is NaN at t = 0"),
        (
            Schedule::new().r(vec![1.0], falling(-1.0)),
            "at t = 1 (row 3 of the schedule): R(t) is not positive definite",
        ),
        (
            Schedule::new().e(&part, falling(-1.0)),
            "changes its rank: it is singular at t = 1 (row 3 of the schedule)",
        ),
        (Schedule::new().e(&part, falling(-2.0)), "changes its rank"),
    ];
    let lqr = |system| Lqr::new(system, b.clone(), Matrix::from_rows(&[[1.0, 1.0]]));
    let refusal = |problem: Lqr<'_>, solver: Solver<'_, _>, horizon: f64, words: &str| {
        let error = Solver::lqr(&solver, &problem, horizon).map(drop).unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidInput && error.to_string().contains(words),
            "{error}"
        );
    };
    cases.iter().for_each(|(schedule, words)| {
        refusal(lqr(System::new(&a)).schedule(schedule), Solver::new(), 1.0, words)
    });
    let schedule = Schedule::new().a(&a, |t: f64| t);
    let sound = lqr(System::new(&a)).schedule(&schedule);
    refusal(sound.clone(), Solver::new(), f64::INFINITY, "needs a finite horizon");
    refusal(sound.clone(), Solver::new().steps(2), 1.0, "ask for no time steps");
    refusal(lqr(System::new(&a).mass(&part)).schedule(&schedule), Solver::new(), 1.0, "singular E");
    let both = Lqg::new(sound, Kalman::new(&a, b.clone(), Matrix::from_rows(&[[1.0, 1.0]])));
    assert!(
        Solver::new()
            .lqg(&both, 1.0)
            .map(drop)
            .unwrap_err()
            .to_string()
            .contains("output feedback")
    );
}

#[test]
fn a_gain_that_is_zero_at_every_output_time_is_no_miss() {
    // The input is off until t = 0.5, and there is no terminal cost.
    let a = diagonal(&[0.0]);
    let schedule =
        Schedule::new().b(vec![1.0], rows(&[0.0, 0.5, 0.5, 1.0], &[-1.0, -1.0, 0.0, 0.0]));
    let problem = Lqr::new(&a, vec![1.0], vec![1.0]).schedule(&schedule);
    let controller = Solver::new().outputs(1).lqr(&problem, 1.0).unwrap().converged().unwrap();
    let cost = controller.cost_to_go(0.0).unwrap().norm().unwrap();
    assert!((cost - 0.5f64.tanh() - 0.5).abs() < 1e-8);
}

#[test]
fn feedback_that_is_faster_than_the_model_is_named_as_the_cause_of_a_miss() {
    let a = diagonal(&Vec::from_iter((0..100).map(|i| -1.0 - f64::from(i) / 100.0)));
    let schedule = Schedule::new().a(&a, |t: f64| t);
    let problem = Lqr::new(&a, vec![1.0; 100], Matrix::from(vec![1.0; 100]).transpose());
    let problem = problem.schedule(&schedule);
    let shortfall =
        |space| Solver::new().space(space).tolerance(1e-3).lqr(&problem, 1.0).unwrap().shortfall();
    assert_eq!([Space::Rational, Space::Auto].map(shortfall), [Some(Shortfall::Stability), None]);
}

#[test]
fn a_model_without_any_data_has_the_solution_zero() {
    let (a, zeros) = (diagonal(&[-1.0; 200]), vec![0.0; 200]);
    let schedule = Schedule::new().a(&a, |t: f64| t).e(&a, |t: f64| t / 2.0);
    let problem = Lqr::new(&a, zeros.clone(), Matrix::from(zeros).transpose()).schedule(&schedule);
    let controller = Solver::new().lqr(&problem, 1.0).unwrap().converged().unwrap();
    assert_eq!(
        (controller.gain_norm(0.33).unwrap(), controller.cost_to_go(0.0).unwrap().rank().unwrap()),
        (0.0, 0)
    );
}

#[test]
fn a_filter_takes_terms_of_its_noises_and_refuses_those_of_a_regulator() {
    let a = diagonal(&[0.0]);
    let filter = |schedule: Schedule<'_>| {
        Solver::new().kalman(&Kalman::new(&a, vec![1.0], vec![1.0]).schedule(&schedule), 1.0)
    };
    // With G² = 1 + t and V = 1 / (1 + t), Ṗ = (1 + t) (1 − P²), so P = tanh(t + t² / 2).
    let noises = Schedule::new()
        .g(vec![1.0], |t: f64| (1.0 + t).sqrt() - 1.0)
        .v(vec![1.0], |t: f64| -t / (1.0 + t));
    let found = filter(noises).unwrap().converged().unwrap();
    assert!((found.covariance(1.0).unwrap().norm().unwrap() - 1.5f64.tanh()).abs() < 1e-8);
    for (schedule, words) in [
        (Schedule::new().b(vec![1.0], |t: f64| t), "a term of B, but a filter takes only"),
        (Schedule::new().r(vec![1.0], |t: f64| t), "a term of R, but a filter takes only"),
        (
            Schedule::new().v(vec![1.0], rows(&[0.0, 1.0], &[0.0, -1.0])),
            "(row 2 of the schedule): V(t) is not positive definite",
        ),
    ] {
        let error = filter(schedule).map(drop).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
