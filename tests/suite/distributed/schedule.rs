//! A schedule, with the rows spread over ranks.

use krylov_dre::Schedule;

use super::*;

#[test]
fn ranks_that_round_differently_design_and_run_the_serial_regulator() {
    let ([model, _], wave, ramp) = (both_models(), |t: f64| 0.4 * (6.0 * t).sin(), |t: f64| t);
    let whole = Schedule::new().a(model.a(), wave).b(model.b(), ramp);
    let serial = full_size().lqr(&serial_regulator(&model).schedule(&whole), HORIZON);
    let serial = serial.unwrap().converged().unwrap();
    on_ranks(UNEVEN, |rank| {
        let term = Spread { rank, whole: model.a(), hook: SOUND };
        let schedule = Schedule::new().a(&term, wave).b(rank.rows_of(model.b()), ramp);
        with_system(rank, &model, Solves::Own, SOUND, |system| {
            let (problem, x0) =
                (regulator(rank, &model, system).schedule(&schedule), vec![1.0; system.size()]);
            let (found, run) = on_mixed_backends!(rank, Space::Rational, |solver| {
                let found = solver.lqr(&problem, HORIZON).unwrap();
                let run = solver.tolerance(1e-4).simulate(&problem, found.best(), &x0).unwrap();
                (found, run)
            });
            assert_same_controller(rank, Ok(found), &serial);
            assert!((run.cost() / run.predicted_cost().unwrap() - 1.0).abs() < 1e-3);
        });
    });
}

#[test]
fn ranks_share_the_basis_of_a_regulator_whose_mass_varies() {
    let ([model, _], swelling) = (both_models(), |t: f64| -1e-2 * t);
    let whole = Schedule::new().e(model.a(), swelling);
    let serial = full_size().lqr(&serial_regulator(&model).schedule(&whole), HORIZON);
    let serial = serial.unwrap().converged().unwrap();
    on_ranks(UNEVEN, |rank| {
        let term = Spread { rank, whole: model.a(), hook: SOUND };
        let schedule = Schedule::new().e(&term, swelling);
        with_system(rank, &model, Solves::Own, SOUND, |system| {
            let problem = regulator(rank, &model, system).schedule(&schedule);
            let found = on_mixed_backends!(rank, Space::Rational, |solver| {
                solver.lqr(&problem, HORIZON)
            });
            assert_same_controller(rank, found, &serial);
        });
    });
}

#[test]
fn ranks_search_a_swinging_model_together() {
    let ([_, model], wave) = (both_models(), |t: f64| 0.4 * (40.0 * t).sin());
    let whole = Schedule::new().a(model.a(), wave);
    let serial = full_size().lqr(&serial_regulator(&model).schedule(&whole), HORIZON);
    let serial = serial.unwrap().converged().unwrap();
    on_ranks(UNEVEN, |rank| {
        let term = Spread { rank, whole: model.a(), hook: SOUND };
        let schedule = Schedule::new().a(&term, wave);
        with_system(rank, &model, Solves::Own, SOUND, |system| {
            let problem = regulator(rank, &model, system).schedule(&schedule);
            let found = on_mixed_backends!(rank, Space::Rational, |solver| {
                solver.lqr(&problem, HORIZON)
            });
            assert!(!found.as_ref().unwrap().best().report().incomplete_mode_search);
            assert_same_controller(rank, found, &serial);
        });
    });
}
