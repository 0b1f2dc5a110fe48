//! The infinite horizon, tracking and output feedback, with the rows spread over ranks.

use approx::assert_relative_eq;
use krylov_dre::{Lqg, Reduction, RunSettings, Table};

use super::*;

#[test]
fn ranks_find_the_serial_steady_state_and_small_controller() {
    for model in both_models() {
        let filter = Kalman::new(model.system(), model.b(), model.c());
        let problem = Lqg::new(serial_regulator(&model), filter);
        let serial = full_size().lqg(&problem, f64::INFINITY).unwrap().converged().unwrap();
        let small = full_size().reduce(&problem, &serial, Reduction::Order(3)).unwrap();
        on_ranks(&[0, 70, 51], |rank| {
            with_system(rank, &model, Solves::Own, SOUND, |system| {
                let filter =
                    Kalman::new(system, rank.rows_of(model.b()), rank.columns_of(model.c()));
                let problem = Lqg::new(regulator(rank, &model, system), filter);
                on_mixed_backends!(rank, Space::Rational, |solver| {
                    let found = solver.lqg(&problem, f64::INFINITY).unwrap().converged().unwrap();
                    let controller = Outcome::Converged(found.controller().clone());
                    assert_same_controller(rank, Ok(controller), serial.controller());
                    let reduced = solver.reduce(&problem, &found, Reduction::Order(3)).unwrap();
                    assert_relative_eq!(reduced.cost(), small.cost(), max_relative = 1e-4);
                    let runs = solver
                        .simulate_lqg(&problem, &found, &RunSettings::new(2).intervals(8))
                        .unwrap();
                    assert_relative_eq!(
                        runs.predicted_cost,
                        small.full_cost(),
                        max_relative = 1e-4
                    );
                });
            });
        });
    }
}

#[test]
fn ranks_track_at_the_serial_cost_and_filter_to_the_serial_estimate() {
    let [model, _] = both_models();
    let table = Table::new(
        [0.0, 0.2, 0.2, HORIZON],
        Matrix::from_fn(4, model.c().rows(), |i, j| (i * j) as f64),
    )
    .unwrap();
    let problem = serial_regulator(&model).track(table.clone());
    let design = full_size().lqr(&problem, HORIZON).unwrap().into_best();
    let cost = full_size().simulate(&problem, &design, &[0.0; STATES]).unwrap().cost();
    let problem = Kalman::new(model.system(), model.b(), model.c());
    let filter = full_size().kalman(&problem, HORIZON).unwrap().into_best();
    let serial = full_size().estimate(&problem, &filter, &table, None).unwrap().states;
    on_ranks(UNEVEN, |rank| {
        with_system(rank, &model, Solves::Own, SOUND, |system| {
            on_mixed_backends!(rank, Space::Rational, |solver| {
                let problem = regulator(rank, &model, system).track(table.clone());
                let design = solver.lqr(&problem, HORIZON).unwrap().converged().unwrap();
                let run = solver.simulate(&problem, &design, &vec![0.0; system.size()]).unwrap();
                assert_relative_eq!(run.cost(), cost, max_relative = 1e-4);
                let problem =
                    Kalman::new(system, rank.rows_of(model.b()), rank.columns_of(model.c()));
                let filter = solver.kalman(&problem, HORIZON).unwrap().into_best();
                let found = solver.estimate(&problem, &filter, &table, None).unwrap().states;
                assert!(relative_error([(rank.gather(found.view()), serial.clone())]) < 1e-4);
            });
        });
    });
}
