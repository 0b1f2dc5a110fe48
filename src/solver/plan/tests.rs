//! The plan, as tables.

use ErrorKind::{InnerSolve, Overflow, TooLarge};
use Shortfall::{ColumnLimit, Rounding, TimeSteps, TinyGain};

use super::*;

type Ending = Result<Summary, ErrorKind>;

const STORED: Situation = Situation {
    space: Some(Space::Auto),
    tolerance: 1e-6,
    least_tolerance: 1e-14,
    steps: 1,
    fixed_cut: false,
    max_columns: 4000,
    states: 1000,
    data_columns: 2,
    stiffness: 1e6,
    exact_solves: true,
    preconditioned: false,
    dear_blocks: false,
    distributed: false,
    hopeless: false,
    can_balance: false,
    has_energy: false,
    has_standard_form: false,
    one_basis: true,
    scheduled: false,
};
const LARGE: Situation = Situation { states: 100_000, ..STORED };
const TINY: Situation = Situation { states: 8, ..STORED };
const MATRIX_FREE: Situation = Situation { exact_solves: false, ..LARGE };
const BADLY_SCALED: Situation = Situation { can_balance: true, ..TINY };

const WHOLE: Summary = Summary {
    usable: true,
    estimate: 1e-7,
    shortfall: None,
    columns: 500,
    steps: 1,
    kept_shares: true,
};
const MET: Ending = Ok(WHOLE);

const fn missed(estimate: f64, reason: Shortfall, steps: usize) -> Ending {
    let kept_shares = matches!(reason, TimeSteps);
    Ok(Summary { usable: false, estimate, shortfall: Some(reason), steps, kept_shares, ..WHOLE })
}

/// Meets the tolerance relative to the largest norms only.
fn late(estimate: f64, reason: Shortfall, steps: usize) -> Ending {
    missed(estimate, reason, steps).map(|it| Summary { usable: true, ..it })
}

fn name(situation: &Situation, attempt: Attempt) -> String {
    let space = attempt.space.map_or("own".into(), |space| format!("{space:?}").to_lowercase());
    let brief = attempt.max_columns < situation.max_columns;
    let marks = [
        (attempt.extended, "extended "),
        (attempt.steps < situation.steps, "one-step "),
        (attempt.metric == Metric::Balanced, "balanced "),
        (attempt.metric == Metric::Energy, "energy "),
        (attempt.metric == Metric::Standard, "standard "),
        (brief && !attempt.extended, "brief "),
        (attempt.aim < situation.tolerance, "tighter "),
        (
            !(attempt.may_shorten || attempt.metric != Metric::Own || attempt.extended || brief),
            "unshortened ",
        ),
    ];
    marks.iter().filter(|mark| mark.0).map(|mark| mark.1).chain([space.as_str()]).collect()
}

/// Attempts with these `endings` must be the `expected` ones and no more, and the user must get the
/// result or the error of the `chosen`.
#[track_caller]
fn assert_plan(situation: Situation, endings: &[Ending], expected: &str, chosen: usize) {
    let mut tried = Vec::new();
    for &ending in endings {
        tried.push((situation.next(&tried).expect("the plan ends too soon"), ending));
    }
    let names: Vec<_> = tried.iter().map(|it| name(&situation, it.0)).collect();
    assert_eq!(names.join(", "), expected);
    assert_eq!(situation.next(&tried), None);
    assert_eq!(situation.failure(&tried).or(situation.best(&tried)), Some(chosen), "{expected}");
}

#[test]
fn the_first_attempt_suits_the_problem() {
    for (situation, expected) in [
        (TINY, "full"),
        (Situation { data_columns: 250, ..STORED }, "full"),
        (STORED, "brief rational"),
        (LARGE, "rational"),
        (Situation { steps: 3, ..TINY }, "rational"),
        (Situation { distributed: true, ..TINY }, "rational"),
        (Situation { max_columns: 500, ..STORED }, "rational"),
        (MATRIX_FREE, "rational"),
        (Situation { stiffness: 10.0, ..MATRIX_FREE }, "polynomial"),
        (Situation { stiffness: 10.0, preconditioned: true, ..MATRIX_FREE }, "rational"),
        (Situation { space: Some(Space::Polynomial), ..TINY }, "polynomial"),
        (Situation { space: None, ..TINY }, "own"),
        (BADLY_SCALED, "balanced full"),
    ] {
        assert_plan(situation, &[MET], expected, 0);
    }
}

#[test]
fn a_failed_attempt_leads_to_the_next() {
    let limit = missed(1e-2, ColumnLimit, 1);
    assert_plan(STORED, &[limit, MET], "brief rational, full", 1);
    assert_plan(STORED, &[limit, Err(TooLarge), MET], "brief rational, full, rational", 2);
    assert_plan(MATRIX_FREE, &[Err(InnerSolve), MET], "rational, polynomial", 1);
    let endings = [Err(TooLarge), Err(TooLarge), MET];
    assert_plan(BADLY_SCALED, &endings, "balanced full, balanced rational, full", 2);
    assert_plan(TINY, &[Err(TooLarge), Err(TooLarge)], "full, rational", 1);
    assert_plan(TINY, &[Err(Overflow), Err(TooLarge), MET], "full, rational, extended full", 2);
}

#[test]
fn a_structure_is_projected_in_its_energy_unless_it_takes_time_steps() {
    let structure = Situation { has_energy: true, can_balance: true, ..STORED };
    let (limit, rounded) = (missed(1e-2, ColumnLimit, 1), missed(1e-3, Rounding, 1));
    assert_plan(
        structure,
        &[limit, rounded, MET],
        "energy brief rational, balanced full, energy full",
        2,
    );
    let large = Situation { states: 100_000, ..structure };
    assert_plan(large, &[rounded], "energy rational", 0);
    let limited = Situation { one_basis: false, can_balance: false, ..large };
    assert_plan(limited, &[limit, MET], "energy rational, rational", 1);
    let endings = [missed(1e3, TimeSteps, 3), MET];
    assert_plan(Situation { steps: 3, ..large }, &endings, "rational, one-step energy rational", 1);
}

#[test]
fn a_projection_that_has_run_its_course_is_not_tried_again() {
    let [worse, better] = [1e-3, 1e-4].map(|estimate| missed(estimate, Rounding, 1));
    assert_plan(STORED, &[better, worse], "brief rational, full", 0);
    assert_plan(MATRIX_FREE, &[worse], "rational", 0);
}

#[test]
fn time_steps_are_repeated_once_and_then_give_way_to_one_step() {
    let (three, magnified) = (Situation { steps: 3, ..LARGE }, missed(1e-5, TimeSteps, 3));
    assert_plan(three, &[magnified, MET], "rational, tighter rational", 1);
    assert_plan(
        three,
        &[magnified, magnified, MET],
        "rational, tighter rational, one-step rational",
        2,
    );
    assert_plan(three, &[missed(1e3, TimeSteps, 3), MET], "rational, one-step rational", 1);
    assert_plan(
        Situation { fixed_cut: true, ..three },
        &[missed(1e-5, Rounding, 3)],
        "rational",
        0,
    );
    let cramped = missed(1e-2, ColumnLimit, 40);
    assert_plan(LARGE, &[cramped, cramped], "rational, unshortened rational", 0);
}

#[test]
fn a_small_problem_is_repeated_in_higher_precision() {
    let rounded = missed(1e-3, Rounding, 1);
    assert_plan(TINY, &[rounded, rounded, MET], "full, rational, extended full", 2);
    assert_plan(Situation { space: None, ..TINY }, &[rounded, MET], "own, extended full", 1);
    let formed = Situation { has_standard_form: true, ..TINY };
    assert_plan(formed, &[rounded; 3], "full, rational, extended standard full", 0);
    let on_few_columns = rounded.map(|it| Summary { columns: 50, ..it });
    assert_plan(LARGE, &[on_few_columns, on_few_columns], "rational, extended rational", 0);
    assert_plan(LARGE, &[rounded], "rational", 0);
}

#[test]
fn late_errors_are_worth_more_columns_or_digits_but_no_other_method() {
    assert_plan(STORED, &[late(1e-3, Rounding, 1)], "brief rational", 0);
    assert_plan(STORED, &[late(1e-3, ColumnLimit, 1), MET], "brief rational, full", 1);
    assert_plan(
        TINY,
        &[late(1e-3, Rounding, 1), missed(1e-5, Rounding, 1)],
        "full, extended full",
        0,
    );
}

#[test]
fn a_hopeless_problem_ends_after_one_brief_attempt_unless_that_has_a_digit() {
    let hopeless = Situation { hopeless: true, ..LARGE };
    assert_plan(hopeless, &[Err(Overflow)], "brief rational", 0);
    assert_plan(hopeless, &[missed(7.0, ColumnLimit, 1)], "brief rational", 0);
    assert_plan(hopeless, &[missed(1e-2, ColumnLimit, 1), MET], "brief rational, rational", 1);
}

#[test]
fn a_failed_fallback_never_loses_a_result() {
    let three = Situation { steps: 3, ..LARGE };
    for kind in [TooLarge, InnerSolve, Overflow] {
        let endings = [missed(5.0, TimeSteps, 3), Err(kind), Err(kind)];
        assert_plan(three, &endings, "rational, tighter rational, one-step rational", 0);
        let endings = [missed(1e-3, TinyGain, 1), Err(kind), Err(kind)];
        assert_plan(TINY, &endings, "full, rational, extended full", 0);
    }
}

#[test]
fn the_solvers_own_limit_is_no_reason_to_give_the_user() {
    let endings =
        [missed(1e-4, ColumnLimit, 1), missed(1e-2, Rounding, 1), missed(1e-3, Rounding, 1)];
    assert_plan(STORED, &endings, "brief rational, full, rational", 2);
}

#[test]
fn an_overflow_at_full_size_says_more_than_a_result_without_a_digit() {
    for (estimate, chosen) in [(3.0, 1), (1e-3, 0)] {
        assert_plan(
            STORED,
            &[missed(estimate, Rounding, 1), Err(Overflow)],
            "brief rational, full",
            chosen,
        );
    }
}
