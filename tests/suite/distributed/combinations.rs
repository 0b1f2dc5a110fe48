//! Walks the table of docs/models.md, which says which problem works on which kind of model.

use krylov_dre::{
    FnOperator, LinearOperator, Lqg, NonsymmetricEquation, Reduction, RunSettings, Schedule, Table,
};

use super::*;

/// What a problem is made of, on one rank.
struct Plant<'a> {
    system: System<'a>,
    a: &'a dyn LinearOperator,
    b: Matrix,
    c: Matrix,
}

/// Solves the `problem` of a row as far as it goes.
fn attempt(problem: &str, Plant { system, a, b, c }: &Plant<'_>) -> Result<()> {
    let (has, system) = (|word| problem.contains(word), *system);
    let solver = solver::<DefaultBackend>(Space::Auto)
        .tolerance(1e-3)
        .steps(if has("time steps") { 2 } else { 1 });
    let horizon = if has("infinite horizon") { f64::INFINITY } else { HORIZON };
    let signals = Table::new([0.0, HORIZON], Matrix::from_fn(2, c.rows(), |i, j| (i + j) as f64))?;
    let schedule = Schedule::new().a(*a, |t: f64| 0.2 * t);
    let (mut lqr, mut kalman, mut equation) =
        (Lqr::new(system, b, c), Kalman::new(system, b, c), Equation::new(system, b));
    if has("schedule") {
        (lqr, kalman, equation) =
            (lqr.schedule(&schedule), kalman.schedule(&schedule), equation.schedule(&schedule));
    }
    if has("tracking") {
        lqr = lqr.track(signals.clone());
    }
    if has("`lqr`") {
        let controller = solver.lqr(&lqr, horizon)?.converged()?;
        solver.simulate(&lqr, &controller, b.column(0))?;
    }
    if has("`kalman`") {
        let filter = solver.kalman(&kalman, horizon)?.converged()?;
        has("recorded data")
            .then(|| solver.estimate(&kalman, &filter, &signals, None))
            .transpose()?;
    }
    if has("`solve`") {
        solver.solve(&equation, horizon)?.converged()?;
    }
    if has("`lqg`") {
        let lqg = Lqg::new(lqr, kalman);
        let compensator = solver.lqg(&lqg, horizon)?.converged()?;
        solver.simulate_lqg(&lqg, &compensator, &RunSettings::new(2).intervals(8))?;
        solver.reduce(&lqg, &compensator, Reduction::Order(3))?;
    }
    if has("non-symmetric") {
        solver
            .solve_nonsymmetric(&NonsymmetricEquation::new(system, system, b, b), horizon)?
            .converged()?;
    }
    Ok(())
}

/// Runs the `problem` of a row on the model of a column.
fn walk(problem: &str, kind: &str) -> Result<()> {
    let model = match kind {
        "Invertible E" => models::heat(5),
        "Singular E" => models::flow(4),
        "Second order" => models::membrane(3),
        _ => models::convection_diffusion(5),
    }?;
    let (b, c) = (model.b().clone(), model.c().clone());
    match kind {
        "Matrix-free" => {
            let by = |it: Matrix| {
                move |x: &[f64], y: &mut [f64]| {
                    y.copy_from_slice(product(&it, &x.into()).as_slice())
                }
            };
            let a = FnOperator::new(25, by(model.a().to_dense()))
                .with_transpose(by(model.a().transpose().to_dense()));
            attempt(problem, &Plant { system: System::new(&a), a: &a, b, c })
        }
        "MPI" => on_ranks(&[15, 10], |rank| {
            let (a, b, c) = (
                Spread { rank, whole: model.a(), hook: SOUND },
                rank.rows_of(&b),
                rank.columns_of(&c),
            );
            with_system(rank, &model, Solves::Own, SOUND, |system| {
                attempt(problem, &Plant { system, a: &a, b, c })
            })
        })
        .into_iter()
        .collect(),
        _ => attempt(problem, &Plant { system: model.system(), a: model.a(), b, c }),
    }
}

#[test]
fn every_problem_works_on_every_kind_of_model_or_is_refused_as_the_manual_says() {
    let lines = include_str!("../../../docs/models.md")
        .lines()
        .skip_while(|it| !it.starts_with("| Problem | No E |"));
    let cells =
        |line: &'static str| Vec::from_iter(line.trim_matches('|').split('|').map(str::trim));
    let rows = Vec::from_iter(lines.take_while(|it| it.starts_with('|')).map(cells));
    assert!(rows.len() > 10 && rows.iter().all(|it| it.len() == 7));
    // A refusal names at least one of the two things that do not go together.
    let causes = [
        "infinite horizon",
        "time steps",
        "schedule",
        "track",
        "reference",
        "mass matrix",
        "ranks",
        "singular",
    ];
    let mut faults = Vec::new();
    for row in &rows[2..] {
        for (kind, promise) in rows[0].iter().zip(row).skip(1) {
            let is_named = |it: &Error| {
                it.kind() == ErrorKind::InvalidInput
                    && causes.iter().any(|cause| it.to_string().contains(cause))
            };
            match (*promise, walk(row[0], kind)) {
                ("yes", Ok(())) => {}
                ("no", Err(error)) if is_named(&error) => {}
                (_, found) => faults.push(format!("{}, {kind}: {promise}, but {found:?}", row[0])),
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
