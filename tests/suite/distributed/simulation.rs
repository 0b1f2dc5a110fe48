//! The closed loop, with its rows spread over ranks.

use super::*;

fn optimal_cost(model: &Model) -> f64 {
    let serial = full_size().lqr(&serial_regulator(model), HORIZON).unwrap().converged().unwrap();
    serial.cost_to_go(0.0).unwrap().quadratic_form(&[1.0; STATES]).unwrap()
}

#[test]
fn ranks_that_round_differently_achieve_the_serial_cost() {
    let [heat, transport] = both_models();
    // At 1e-12, the rank of the factor depends on how each rank rounds.
    for (model, solves, steps, tolerance) in [
        (&heat, Solves::Own, 1, TOLERANCE),
        (&heat, Solves::Own, 1, 1e-12),
        (&transport, Solves::Own, 1, 1e-12),
        (&transport, Solves::Own, 3, TOLERANCE),
        (&heat, Solves::LocalFactors, 1, 1e-5),
    ] {
        let costs = on_ranks(&[70, 51, 0], |rank| {
            with_system(rank, model, solves, SOUND, |system| {
                let (problem, x0) = (regulator(rank, model, system), vec![1.0; system.size()]);
                let run = on_mixed_backends!(rank, Space::Rational, |solver| {
                    let design =
                        solver.clone().steps(steps).tolerance(tolerance).lqr(&problem, HORIZON);
                    solver.tolerance(1e-5).simulate(&problem, design.unwrap().best(), &x0).unwrap()
                });
                [run.cost(), run.predicted_cost().unwrap()]
            })
        });
        let optimal = optimal_cost(model);
        for cost in costs.iter().flatten() {
            assert!((cost / optimal - 1.0).abs() < 1e-4, "{cost} against {optimal}");
        }
        assert!(costs.iter().all(|cost| cost[1] == costs[0][1]));
    }
}

#[test]
fn ranks_that_ask_for_different_runs_are_refused_on_all() {
    let [model, _] = both_models();
    for case in ["horizon", "tolerance", "controller", "outputs", "terminal cost"] {
        on_ranks(UNEVEN, |rank| {
            let is = |fault: &str| rank.index == 2 && case == fault;
            let error = with_system(rank, &model, Solves::Own, SOUND, |system| {
                let (mut problem, x0) = (regulator(rank, &model, system), vec![1.0; system.size()]);
                let solver = solver::<DefaultBackend>(Space::Rational).tolerance(1e-2);
                let controller = solver.lqr(&problem, HORIZON).unwrap().into_best();
                if is("outputs") {
                    problem = Lqr::new(system, rank.rows_of(model.b()), Matrix::zeros(1, x0.len()));
                } else if is("terminal cost") {
                    problem = problem.terminal_factor(x0.clone());
                }
                let solver = solver.tolerance(if is("tolerance") { 1e-7 } else { 1e-5 });
                match is("controller") {
                    true => solver.simulate(&problem, &controller, &x0),
                    false => solver.simulate_open_loop(
                        &problem,
                        if is("horizon") { 1.0 } else { HORIZON },
                        &x0,
                    ),
                }
            });
            assert!(error.unwrap_err().to_string().starts_with("the ranks disagree"), "{case}");
        });
    }
}
