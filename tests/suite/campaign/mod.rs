//! Generated problems of all kinds, with projection forced: none may be wrongly called converged.
//!
//! `CAMPAIGN_SEEDS=a..b` sets the seeds of the ignored test, `CAMPAIGN_KINDS` keeps the kinds whose
//! names contain one of its comma-separated words, and `CAMPAIGN_VERBOSE` prints a line for each seed.

mod arithmetic;
mod chains;
mod closed_forms;
mod constrained;
mod contrasts;
mod elements;
mod judge;
mod measure;
mod plant;
mod problems;
mod reference;
mod small;
mod steady;
mod structures;
mod tally;
mod tracking;

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, thread};

use judge::{Setup, Verdict, judge, judge_with, setup};
use krylov_dre::{LinearSolver, Space};
use problems::{ALL_KINDS_FROM, KINDS, MULTIGRID_FROM, STEADY_FROM, TRACKING_FROM, kind};
use tally::{Judged, Tally, print_table};

fn describe(seed: u64) -> String {
    format!("{seed} ({}) {:?}", KINDS[kind(seed)], setup(seed))
}

/// Judges the seeds on all cores. The verdicts are in the order of the seeds.
fn judge_all(seeds: &[u64]) -> Vec<Judged> {
    let (next, verbose) = (AtomicUsize::new(0), env::var_os("CAMPAIGN_VERBOSE").is_some());
    let work = || {
        let mut verdicts = Vec::new();
        while let Some(&seed) = seeds.get(next.fetch_add(1, Ordering::Relaxed)) {
            let (_, verdict) = judge(seed);
            if verbose {
                println!("{}: {verdict:?}", describe(seed));
            }
            verdicts.push((seed, verdict));
        }
        verdicts
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut verdicts: Vec<Judged> = thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    verdicts.sort_by_key(|&(seed, _)| seed);
    verdicts
}

fn assert_no_fault(verdicts: &[Judged]) {
    let faults: Vec<String> = verdicts
        .iter()
        .filter_map(|(seed, verdict)| {
            Some(format!("{}: {}", describe(*seed), verdict.fault(setup(*seed).tolerance)?))
        })
        .collect();
    assert!(faults.is_empty(), "false claims and refusals:\n{}", faults.join("\n"));
}

/// Judges each seed, prints a table, and returns the share that was solved.
fn campaign(seeds: impl Iterator<Item = u64>) -> f64 {
    let verdicts = judge_all(&Vec::from_iter(seeds));
    print_table(&verdicts);
    assert_no_fault(&verdicts);
    Tally::of(&verdicts).solved as f64 / verdicts.len() as f64
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("CAMPAIGN_SEEDS").ok()?;
    let range = text.split_once("..").and_then(|(a, b)| Some(a.parse().ok()?..b.parse().ok()?));
    Some(range.filter(|range| !range.is_empty()).expect("CAMPAIGN_SEEDS must be a..b, with a < b"))
}

#[test]
fn no_false_claim_on_a_slice_of_generated_problems() {
    assert!(campaign(0..75) > 0.75);
}

#[test]
fn no_false_claim_on_a_slice_of_constrained_and_second_order_problems() {
    let seeds = ALL_KINDS_FROM..ALL_KINDS_FROM + 8 * KINDS.len() as u64;
    assert!(campaign(seeds.filter(|&seed| kind(seed) >= problems::CIRCUIT)) > 0.75);
}

#[test]
fn no_false_claim_on_a_slice_of_infinite_horizons() {
    assert!(campaign(STEADY_FROM..STEADY_FROM + KINDS.len() as u64) > 0.5);
}

#[test]
fn no_false_claim_on_a_slice_of_tracking_problems() {
    assert!(campaign(TRACKING_FROM..TRACKING_FROM + KINDS.len() as u64) > 0.7);
}

#[test]
fn no_false_claim_on_a_slice_of_inexact_solves() {
    let first = ALL_KINDS_FROM + MULTIGRID_FROM;
    let verdicts = judge_all(&Vec::from_iter(first..first + 2 * KINDS.len() as u64));
    assert_no_fault(&verdicts);
    assert!(Tally::of(&verdicts).multigrid >= KINDS.len() / 2);
}

/// A small basis that converges irregularly; an unstable mode whose residual looks like rounding; a
/// terminal cost that the rounding of S wipes out; a faint unstable mode; a slow mode that rounding hides;
/// unstable modes that only the projection lets the input reach; and a residual that E magnifies.
#[test]
fn no_false_claim_on_problems_that_are_hard_to_estimate() {
    assert_no_fault(&judge_all(&[
        1520, 2262, 3349, 102_087, 102_746, 1_000_087, 1_000_231, 1_002_330,
    ]));
}

/// Cheap control that cancels an unstable zero, or an unstable mode that no input reaches; and a
/// resonance that the basis takes for a damped mode.
#[test]
fn no_false_claim_where_the_projected_closed_loop_is_too_stable() {
    assert_no_fault(&judge_all(&[2_003_870, 2_005_540, 2_007_544]));
}

/// A source that leaks from the fastest mode of an ill-conditioned E, and products with A that such an
/// E magnifies.
#[test]
fn no_false_claim_where_the_mass_matrix_is_ill_conditioned() {
    assert_no_fault(&judge_all(&[2_100_246, 2_101_002, 2_102_217, 2_102_460, 2_103_972]));
}

/// A gain of zero on a basis that is invariant only to rounding; a slow mode that outlasts a heavy
/// terminal cost; and zeros of cheap control that products or a falling residual do not find, or that
/// rounding blurs.
#[test]
fn no_false_claim_where_what_the_basis_lacks_is_faint() {
    assert_no_fault(&judge_all(&[
        2_010_016, 2_012_597, 2_011_430, 2_011_484, 2_018_984, 2_027_847, 2_028_355, 3_035_936,
    ]));
}

/// A feedthrough that dwarfs R, from algebraic states; and time steps on a structure.
#[test]
fn no_false_claim_where_algebraic_states_bring_a_large_feedthrough() {
    assert_no_fault(&judge_all(&[
        3_000_191, 3_000_703, 3_001_371, 3_002_907, 3_003_005, 3_003_996, 3_010_269, 3_037_981,
    ]));
}

/// Floating capacitors whose equations are in another order than their nodes, and a structure that
/// seems to converge on a tiny basis.
#[test]
fn no_false_claim_on_shuffled_circuits_or_a_short_horizon_of_a_structure() {
    assert_no_fault(&judge_all(&[3_044_827, 3_045_083, 3_047_550]));
}

/// A cut that grows outside the next basis; two equal inputs with a huge feedthrough; and a factor whose
/// rounding does not decay with a heavy terminal cost.
#[test]
fn no_false_claim_where_an_error_is_small_only_beside_its_source() {
    assert_no_fault(&judge_all(&[3_055_294, 3_051_292, 3_043_928]));
}

/// A decayed solution whose late residual passes its size; Newton's method far from a solution whose norm has
/// settled; a faint resonance that hardly decays; a pole on a mode of the closed loop; and references whose effect is tiny
/// beside the terminal cost.
#[test]
fn no_false_claim_where_a_small_part_rules_the_result() {
    assert_no_fault(&judge_all(&[
        3_060_222, 4_001_517, 4_000_225, 4_000_173, 4_000_064, 5_000_633, 5_011_444,
    ]));
}

/// Rigid-body modes without a cost, whose rate is all rounding; a part of Newton's correction that is still being
/// halved; coinciding eigenvalues, on which a dense kernel may loop; and a gain whose rounding outweighs the slowest mode.
#[test]
fn no_false_claim_or_hang_beside_the_imaginary_axis() {
    assert_no_fault(&judge_all(&[
        4_011_102, 4_012_095, 4_012_926, 4_012_900, 4_010_978, 4_021_177,
    ]));
}

/// A terminal cost that rounding in the flow wipes out; one that decays to nothing but for a faint slow
/// mode; and diffusion in an inner product that is not its own.
#[test]
fn no_false_claim_where_a_fall_of_the_solution_or_its_error_is_only_apparent() {
    assert_no_fault(&judge_all(&[3_079_231, 3_078_987, 3_075_600]));
}

/// A complete basis that has left the constraints, and an unstable zero that the rounding of S holds.
#[test]
fn no_false_claim_where_every_disturbed_solve_shares_the_fault() {
    assert_no_fault(&judge_all(&[3_135_579, 3_139_225]));
}

/// A reference solution that had no correct digit, and the rounding of very fast feedback, which every column collects.
#[test]
fn no_false_claim_where_an_error_is_scaled_from_too_little() {
    assert_no_fault(&judge_all(&[3_142_623, 3_144_905]));
}

/// A stable, symmetric flow, whose large feedthrough makes its unstable zeros the modes of the equation.
#[test]
fn no_false_claim_where_a_cross_term_makes_a_stable_model_grow() {
    assert_no_fault(&judge_all(&[3_155_548]));
}

/// The cut after a heavy terminal cost leaves nothing, and what it has dropped grows with a mode that no input reaches.
#[test]
fn no_false_claim_where_a_step_starts_from_zero_with_an_inherited_error() {
    assert_no_fault(&judge_all(&[3_154_439]));
}

/// A faint slow mode leaves the residual of the solution at the level of rounding, but not that of the adjoint state.
#[test]
fn no_false_claim_where_only_the_feedforward_needs_a_mode() {
    assert_no_fault(&judge_all(&[5_022_219]));
}

/// Asserts that the problem of `seed` is solved on the rational space.
fn assert_solved(seed: u64, steps: usize, tolerance: f64) {
    let (space, max_columns, linear_solver) = (Space::Rational, None, LinearSolver::Auto);
    let setup = Setup {
        single: false,
        space,
        tolerance,
        steps,
        matrix_free: false,
        max_columns,
        linear_solver,
    };
    let (_, verdict) = judge_with(seed, setup);
    assert!(
        matches!(verdict, Verdict::Claimed { error, .. } if error <= tolerance),
        "{seed}: {verdict:?}"
    );
}

#[test]
fn a_later_step_sees_the_slow_error_behind_its_fast_residual() {
    [2_100_760, 2_101_300, 2_102_839].into_iter().for_each(|seed| assert_solved(seed, 10, 1e-3));
}

#[test]
fn a_rational_basis_at_its_limit_gets_new_poles_for_a_shorter_step() {
    for (seed, verdict) in judge_all(&[3_120_242, 3_121_573, 3_122_574]) {
        let Setup { tolerance, max_columns, .. } = setup(seed);
        assert!(max_columns.is_some());
        assert!(
            matches!(verdict, Verdict::Claimed { error, .. } if error <= tolerance),
            "{seed}: {verdict:?}"
        );
    }
}

#[test]
fn rounding_that_moves_a_resonance_is_seen() {
    assert_solved(2_101_625, 1, 1e-7);
}

#[test]
#[ignore = "takes twenty minutes"]
fn no_false_claim_on_generated_problems() {
    let (seeds, words) = (chosen_seeds(), env::var("CAMPAIGN_KINDS").unwrap_or_default());
    let is_chosen = |seed: &u64| words.split(',').any(|word| KINDS[kind(*seed)].contains(word));
    let seeds = seeds.unwrap_or(ALL_KINDS_FROM..ALL_KINDS_FROM + 10_000);
    // Many of the models have no stabilising solution.
    let least = if seeds.start < STEADY_FROM { 0.9 } else { 0.6 };
    assert!(campaign(seeds.filter(is_chosen)) > least || !words.is_empty());
}
