//! The choice between multigrid and factorisations, from the predicted work of each.
//!
//! Work is counted in the multiplications of a large dense product. The constants here save time.

use super::solver::{DID_NOT_CONVERGE, MAX_CYCLES, Multigrid, StoredModel};
use super::survey::Survey;
use crate::linalg::{LinearOperator, Scalar};
use crate::solves::choice::LinearSolver;

/// Below so many states a factorisation is cheap, unless the model is too dense for multigrid anyway.
const LEAST_STATES: usize = 4000;

/// A solve of the equation takes about so many Cholesky factorisations, and as much as so many if the model is not
/// symmetric. Their solves are counted in.
const FACTORISATIONS: (f64, f64) = (6.5, 13.0);

/// With multigrid it takes about so many times the cycles of one solve for noise.
const SOLVES: f64 = 25.0;

/// The work of a cycle for each entry of A or E, and for each state.
const CYCLE_WORK: (f64, f64) = (60.0, 1500.0);

/// A solve for noise takes at least the first number of cycles. If the second would still be faster than
/// a low estimate of the factorisations, multigrid is tried before they are analysed.
const CYCLES: (f64, f64) = (8.0, 12.0);

/// The most cycles of that trial, which leave later solves room to take more.
const TRIAL_CYCLES: f64 = MAX_CYCLES as f64 / 2.0;

/// Without a finite horizon, multigrid is tried at this share of a typical rate, which lies below the
/// slowest mode of most meshes. With one, the shift is at least so many ε of that rate.
const TRIAL_SHIFT: (f64, f64) = (1e-6, 100.0);

const NOT_DIFFUSIVE: &str =
    "multigrid needs a positive diagonal in E and a negative one in A, so factorisations were used";
const NO_HIERARCHY: &str = "multigrid found no coarse levels, so factorisations were used";

/// The cycles of a solve for noise at which both ways take equally long, for a Cholesky factorisation of this `work`.
fn even_cycles<T: Scalar>(StoredModel { a, mass, .. }: StoredModel<'_, T>, work: f64) -> f64 {
    let entries = a.nonzeros().max(mass.map_or(0, |it| it.nonzeros()));
    let cycle = CYCLE_WORK.0 * entries as f64 + CYCLE_WORK.1 * a.rows() as f64;
    let count = if a.is_symmetric() { FACTORISATIONS.0 } else { FACTORISATIONS.1 };
    count * work / (SOLVES * cycle)
}

/// The median of the rates −Aᵢᵢ / Eᵢᵢ, if it and the diagonal of E are positive.
fn typical_rate<T: Scalar>(StoredModel { a, mass, .. }: StoredModel<'_, T>) -> Option<f64> {
    let rate = |i: usize| {
        let mass = mass.map_or(1.0, |it| it.get(i, i).wide());
        (mass > 0.0).then(|| -a.get(i, i).wide() / mass)
    };
    let mut rates: Vec<f64> = (0..a.rows()).map(rate).collect::<Option<_>>()?;
    Some(*rates.select_nth_unstable_by(a.rows() / 2, f64::total_cmp).1).filter(|&it| it > 0.0)
}

/// Multigrid for a `model` that is solved over this `horizon`, if that was asked for or is faster, and if it converges.
pub(crate) fn choose<T: Scalar>(
    model: StoredModel<'_, T>,
    horizon: f64,
) -> Option<Multigrid<'_, T>> {
    let StoredModel { a, direct, choice, .. } = model;
    let asked = choice.asked == LinearSolver::Multigrid;
    if !(asked || (choice.asked == LinearSolver::Auto && a.rows() >= LEAST_STATES)) {
        return None;
    }
    let give_up = |reason: &'static str| {
        choice.fall_back(reason);
        None
    };
    let Some(rate) = typical_rate(model) else {
        return if asked { give_up(NOT_DIFFUSIVE) } else { None };
    };
    let survey = Survey::new(a);
    let low = survey.least_work(a);
    let analysed = || direct.predicted_work().or(low).map(|it| even_cycles(model, it));
    let least = low.map(|it| even_cycles(model, it)).filter(|&it| it >= CYCLES.1);
    let even = if asked { f64::INFINITY } else { least.or_else(analysed)? };
    if even < CYCLES.0 {
        return None;
    }
    let Some(multigrid) = Multigrid::new(model, survey.better_order(a)) else {
        return give_up(NO_HIERARCHY);
    };
    let shift = match horizon.is_finite() {
        true => horizon.recip().max(TRIAL_SHIFT.1 * T::EPSILON * rate),
        false => TRIAL_SHIFT.0.max(TRIAL_SHIFT.1 * T::EPSILON) * rate,
    };
    let within = |cycles: f64| multigrid.converges(shift, cycles.min(TRIAL_CYCLES) as usize);
    if within(even) {
        return Some(multigrid);
    }
    // The low estimate may have done the factorisations too much credit.
    let exact = if even < TRIAL_CYCLES { analysed()? } else { even };
    match exact > even && within(exact) {
        true => Some(multigrid),
        false if exact >= TRIAL_CYCLES => give_up(DID_NOT_CONVERGE),
        false => None,
    }
}
