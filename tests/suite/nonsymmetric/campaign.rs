//! Generated non-symmetric equations: none may be wrongly called converged, or wrongly said to escape.
//! `NONSYMMETRIC_SEEDS=a..b` sets the seeds of the ignored test.

use std::ops::Range;

use krylov_dre::{ErrorKind, Matrix, Solver, Space};

use super::problems::Problem;
use super::reference::reference;
use super::{error, formed, matrix_free};

/// Whether the problem of `seed` is solved or shown to escape, and a line on it. A false claim is an error.
fn judge(seed: u64) -> Result<(bool, String), String> {
    let (problem, random) = (Problem::new(seed), &mut fastrand::Rng::with_seed(!seed));
    let tolerance = 10f64.powi(-random.i32(2..10));
    let space =
        [Space::Rational, Space::Rational, Space::Polynomial, Space::Auto][random.usize(..4)];
    // With fewer columns than rows, no attempt at full size hides a fault of the projection.
    let most = if random.bool() { problem.a.rows().max(problem.d.rows()).max(40) - 1 } else { 600 };
    let solver = Solver::new().space(space).tolerance(tolerance).max_columns(most).threads(1);
    let (a, d) = (matrix_free(&problem.a), matrix_free(&problem.d));
    let equation = if random.u8(..6) == 0 {
        problem.equation(&a, &d)
    } else {
        problem.equation(&problem.a, &problem.d)
    };
    let found = solver.solve_nonsymmetric(&equation, problem.horizon);

    let early = (5..12).map(|it| 0.5f64.powi(it)).chain([0.0, 0.013, 0.37, 0.81]);
    let mut times = Vec::from_iter(
        early.chain((1..=16).map(|it| f64::from(it) / 16.0)).map(|it| it * problem.horizon),
    );
    times.sort_by(f64::total_cmp);
    let label = format!("{}, {space:?}, tolerance {tolerance:e}", problem.label);
    let (right, line) = match (found.map(|it| it.into_best()), || reference(&problem, &times)) {
        (Ok(it), _) if it.report().shortfall.is_some() => {
            return Ok((
                false,
                format!(
                    "{label}: {:?} at {:.1e}",
                    it.report().shortfall,
                    it.report().error_estimate
                ),
            ));
        }
        (Ok(it), expected) => {
            let expected = expected()
                .map_err(|time| format!("{label}: converged, but it escapes at {time}"))?;
            let (found, report) =
                (Vec::<Matrix>::from_iter(times.iter().map(|&t| formed(&it, t))), it.report());
            let error = error(&found, &expected, report.late_error.is_some());
            let figures = format!(
                "{} columns, error {error:.1e}, estimate {:.1e}",
                report.columns, report.error_estimate
            );
            (error <= tolerance, format!("{label}: {figures}, {:.2} s", report.timings.total))
        }
        (Err(error), expected) if error.kind() == ErrorKind::FiniteEscape => {
            let time = expected()
                .err()
                .ok_or_else(|| format!("{label}: it does not escape, but {error}"))?;
            let off = (error.escape_time().unwrap() - time).abs();
            let message = error.to_string();
            let stated = message
                .split("give or take ")
                .nth(1)
                .and_then(|it| it.split(';').next()?.parse::<f64>().ok());
            // The message rounds its bound to one digit.
            (
                off <= 1.5 * stated.unwrap(),
                format!(
                    "{label}: escape off by {:.1e}, stated {:.0e}",
                    off / time,
                    stated.unwrap() / time
                ),
            )
        }
        (Err(error), _)
            if [ErrorKind::NotConverged, ErrorKind::InnerSolve].contains(&error.kind()) =>
        {
            return Ok((false, format!("{label}: {error}")));
        }
        (Err(error), _) => (false, format!("{label}: {error}")),
    };
    if right { Ok((true, line)) } else { Err(line) }
}

/// The share of the `seeds` that is solved.
fn campaign(seeds: Range<u64>) -> f64 {
    let print = |it: &Result<(bool, String), String>| match it {
        Ok((_, line)) => println!("{line}"),
        Err(line) => println!("FAULT {line}"),
    };
    let half = |parity| {
        Vec::from_iter(seeds.clone().filter(|it| it % 2 == parity).map(judge).inspect(print))
    };
    let verdicts = std::thread::scope(|scope| {
        let other = scope.spawn(|| half(1));
        [half(0), other.join().unwrap()].concat()
    });
    let solved = verdicts.iter().flatten().filter(|it| it.0).count();
    println!("{solved} of {} solved", verdicts.len());
    let faults = Vec::from_iter(verdicts.iter().filter_map(|it| it.clone().err()));
    assert!(faults.is_empty(), "false claims and refusals:\n{}", faults.join("\n"));
    solved as f64 / verdicts.len() as f64
}

#[test]
fn no_false_claim_on_a_slice_of_nonsymmetric_equations() {
    assert!(campaign(0..27) > 0.8);
}

#[test]
#[ignore = "takes minutes"]
fn no_false_claim_on_generated_nonsymmetric_equations() {
    let seeds = std::env::var("NONSYMMETRIC_SEEDS").unwrap_or("1000..1054".into());
    let (first, end) = seeds.split_once("..").expect("NONSYMMETRIC_SEEDS must be a..b");
    assert!(campaign(first.parse().unwrap()..end.parse().unwrap()) > 0.85);
}
