//! Generated problems with a schedule: none may be wrongly called converged. `SCHEDULE_SEEDS=a..b` sets the seeds
//! of the ignored test.

use std::ops::Range;

use krylov_dre::{
    FnOperator, Kalman, LinearOperator, Lqr, Matrix, Report, Result, Schedule, Solver, Space,
    SparseMatrix, System,
};

use super::problems::Problem;
use super::reference::{Outputs, reference};
use super::stiff::{STIFF_FROM, Stiff};
use crate::support::{formed, product, spectral_norm, sum};

fn matrix_free(matrix: &Matrix) -> FnOperator<'_> {
    let apply = |it: Matrix| {
        move |x: &[f64], y: &mut [f64]| y.copy_from_slice(product(&it, &x.into()).as_slice())
    };
    let operator = FnOperator::new(matrix.rows(), apply(matrix.clone()));
    if *matrix == matrix.transpose() {
        operator.symmetric()
    } else {
        operator.with_transpose(apply(matrix.transpose()))
    }
}

/// Runs `work` on the system and the schedule of `problem`.
pub fn with_model<R>(
    problem: &Problem,
    stored: bool,
    work: impl FnOnce(System<'_>, &Schedule<'_>) -> R,
) -> R {
    let operator = |it| match stored {
        true => Box::new(SparseMatrix::from(it)) as Box<dyn LinearOperator>,
        false => Box::new(matrix_free(it)),
    };
    let schedule = problem
        .a
        .1
        .iter()
        .fold(problem.others(), |it, (term, weight)| it.a(operator(term), weight.signal()));
    let (a, has_mass) = (operator(&problem.a.0), problem.e.0 != Matrix::identity(problem.z.rows()));
    work(if has_mass { System::new(&a).mass(&problem.e.0) } else { System::new(&a) }, &schedule)
}

pub fn regulator<'a>(it: &Problem, system: System<'a>, schedule: &'a Schedule<'a>) -> Lqr<'a> {
    let mut lqr = Lqr::new(system, &it.b.0, &it.c.0).terminal_factor(&it.z).schedule(schedule);
    lqr = it.d.iter().fold(lqr, Lqr::feedthrough);
    lqr = it.full_weights.iter().fold(lqr, |lqr, [q, n]| lqr.state_weight(q).cross_weight(n));
    it.reference.iter().cloned().fold(lqr, Lqr::track)
}

/// Solves in a space and a form that the `seed` chooses.
fn solve(
    problem: &Problem,
    seed: u64,
    tolerance: f64,
    times: &[f64],
) -> Result<(Report, Vec<Outputs>)> {
    let random = &mut fastrand::Rng::with_seed(!seed);
    let space = [Space::Rational, Space::Rational, Space::Rational, Space::Polynomial, Space::Auto]
        [random.usize(..5)];
    solve_in(problem, (space, random.u8(..5) > 0), tolerance, times)
}

/// The report, and the outputs at these `times` in the equation's own order.
pub fn solve_in(
    problem: &Problem,
    (space, stored): (Space, bool),
    tolerance: f64,
    times: &[f64],
) -> Result<(Report, Vec<Outputs>)> {
    let solver = Solver::new().space(space).tolerance(tolerance).outputs(4).threads(1);
    with_model(problem, stored, |system, schedule| {
        if problem.is_filter {
            let kalman = Kalman::new(system, &problem.b.0, &problem.c.0).initial_factor(&problem.z);
            let it = solver.kalman(&kalman.schedule(schedule), 1.0)?.into_best();
            let at = |&t: &f64| {
                Ok([formed(&it.covariance(t)?), it.gain(t)?.transpose(), Matrix::default()])
            };
            return Ok((it.report().clone(), times.iter().map(at).collect::<Result<_>>()?));
        }
        let it = solver.lqr(&regulator(problem, system, schedule), 1.0)?.into_best();
        let at = |&t: &f64| {
            Ok([
                formed(&it.cost_to_go(t)?),
                it.gain(t)?,
                it.feedforward(t)?.unwrap_or_default().into(),
            ])
        };
        Ok((it.report().clone(), times.iter().rev().map(at).collect::<Result<_>>()?))
    })
}

/// The error that the tolerance bounds. It is relative to the largest norm from each time on, unless that is `waived`.
pub fn error(found: &[Outputs], expected: &[Outputs], waived: bool) -> f64 {
    let of = |(index, part): (usize, usize)| {
        let onwards = &expected[if waived || part == 2 { 0 } else { index }..];
        let scale = onwards.iter().map(|it| spectral_norm(&it[part])).fold(0.0, f64::max);
        spectral_norm(&sum(&found[index][part], -1.0, &expected[index][part])) / scale.max(1e-100)
    };
    let parts = if found[0][2].rows() == 0 { 2 } else { 3 };
    (0..found.len())
        .flat_map(|index| (0..parts).map(move |part| (index, part)))
        .map(of)
        .fold(0.0, f64::max)
}

/// The report for the problem of `seed`, and its error if the reference can tell it.
fn measured(seed: u64, tolerance: f64) -> Result<(Report, Option<f64>)> {
    let (problem, times) = (Problem::new(seed), [0.0, 0.25, 0.5, 0.75, 1.0]);
    let (report, found) = solve(&problem, seed, tolerance, &times)?;
    let against = |share: f64| {
        let expected = reference(&problem, &times, (share * tolerance).max(1e-14));
        error(&found, &expected, report.late_error.is_some())
    };
    let error =
        Some(against(1e-3)).filter(|&it| it <= tolerance / 2.0).unwrap_or_else(|| against(1e-6));
    Ok((report, Some(error)))
}

/// The same for a stiff problem, which is also compared between its output times.
fn measured_stiff(seed: u64, tolerance: f64) -> Result<(Report, Option<f64>)> {
    let (problem, times) = (Stiff::new(seed), [0.0, 0.25, 0.4, 0.5, 0.6, 0.75, 1.0]);
    let space = if seed.is_multiple_of(5) { Space::Auto } else { Space::Rational };
    let solver = Solver::new().space(space).tolerance(tolerance).outputs(4).threads(1);
    let (report, found) = problem.solve(&solver, &times)?;
    let expected = problem.reference(&times, tolerance / 10.0);
    let error = expected.map(|it| error(&found, &it, report.late_error.is_some()));
    Ok((report, error))
}

/// Whether the problem of `seed` is solved, and the fault of a false claim.
fn judge(seed: u64) -> (bool, Option<String>) {
    let tolerance = 10f64.powi(-fastrand::Rng::with_seed(seed + 1).i32(2..9));
    let (kind, measure): (_, fn(u64, f64) -> _) = match seed >= STIFF_FROM {
        true => ("stiff", measured_stiff),
        false => (Problem::new(seed).kind, measured),
    };
    let label = format!("{seed} ({kind}, tolerance {tolerance:e})");
    let (Report { shortfall, error_estimate, columns, .. }, error) = match measure(seed, tolerance)
    {
        Ok(measured) => measured,
        Err(error) => return (false, Some(format!("{label}: {error}"))),
    };
    let shown = error.map_or("unknown".into(), |it| format!("{it:.1e}"));
    let line = format!(
        "{label}: {columns} columns, error {shown}, estimate {error_estimate:.1e}, {shortfall:?}"
    );
    println!("{line}");
    let claimed = error.filter(|_| shortfall.is_none());
    (claimed.is_some(), claimed.filter(|&it| it > tolerance).map(|_| line))
}

/// The share of the `seeds` that is solved.
fn campaign(seeds: Range<u64>) -> f64 {
    let half = |parity| Vec::from_iter(seeds.clone().filter(|it| it / 6 % 2 == parity).map(judge));
    let verdicts = std::thread::scope(|scope| {
        let other = scope.spawn(|| half(1));
        [half(0), other.join().unwrap()].concat()
    });
    let (solved, faults) = (
        verdicts.iter().filter(|it| it.0).count(),
        Vec::from_iter(verdicts.iter().filter_map(|it| it.1.clone())),
    );
    println!("{solved} of {} solved", verdicts.len());
    assert!(faults.is_empty(), "false claims and refusals:\n{}", faults.join("\n"));
    solved as f64 / verdicts.len() as f64
}

#[test]
fn no_false_claim_on_a_slice_of_schedules() {
    assert!(campaign(0..18) > 0.85);
}

#[test]
fn no_false_claim_on_a_slice_of_stiff_schedules() {
    assert!(campaign(STIFF_FROM + 2..STIFF_FROM + 14) > 0.75);
}

#[test]
#[ignore = "takes minutes"]
fn no_false_claim_on_generated_schedules() {
    let seeds = std::env::var("SCHEDULE_SEEDS").unwrap_or("1000..1024".into());
    let (first, end) = seeds.split_once("..").expect("SCHEDULE_SEEDS must be a..b");
    assert!(campaign(first.parse().unwrap()..end.parse().unwrap()) > 0.9);
}
