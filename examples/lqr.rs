//! Designs a regulator for a heated plate, and checks it on the full-order model.
//!
//! `cargo run --release --example lqr`

use krylov_dre::{Lqr, Matrix, Result, Solver, System, models};

fn main() -> Result<()> {
    // E ẋ = A x + B u and y = C x, with 1600 states.
    let plate = models::heat::<f64>(40)?;
    let system = System::new(plate.a()).mass(plate.mass().expect("finite elements have one"));

    // Minimise ∫ |y|² + 0.1 |u|² dt + |y(T)|².
    let effort = Matrix::from_fn(4, 4, |i, j| if i == j { 0.1 } else { 0.0 });
    let problem = Lqr::new(system, plate.b(), plate.c())
        .input_weight(effort)
        .terminal_factor(plate.c().transpose());

    let solver = Solver::new().tolerance(1e-8);
    let controller = solver.lqr(&problem, 1.0)?.converged()?;
    let report = controller.report();
    println!("{} columns, estimated error {:.1e}", report.columns, report.error_estimate);

    // The gain is known at any time, and u = −K(t) x.
    for time in [0.0, 0.75, 0.99] {
        let (gain, rank) = (controller.gain(time)?, controller.cost_to_go(time)?.rank()?);
        println!("t = {time:4}: K is {} × {}, and P has rank {rank}", gain.rows(), gain.columns());
    }

    let hot = vec![1.0; plate.states()];
    let achieved = solver.simulate(&problem, &controller, &hot)?.cost();
    let predicted = controller.cost_to_go(0.0)?.quadratic_form(&hot)?;
    let idle = solver.simulate_open_loop(&problem, 1.0, &hot)?.cost();
    println!("cost {achieved:.7}, predicted {predicted:.7}, without control {idle:.7}");
    assert!((achieved - predicted).abs() < 1e-6 * predicted && achieved < idle);
    Ok(())
}
