//! The fields of an M-M.E.S.S. `eqn` struct that change the problem. `docs/mess.md` has their meaning.

use super::candidate::{Candidate, Naming};
use super::contents::Contents;
use crate::io::read::Data;
use crate::linalg::{Dense, Extended};
use crate::{Error, Matrix, Result, SparseMatrix};

/// The names that are looked at here.
pub(super) const NAMES: [&str; 6] = ["Rinv", "U", "V", "haveUV", "haveE", "LTV"];

/// The largest R whose inverse is taken. No backend is at hand, so that costs seconds.
const MOST_INPUTS: usize = 1000;

/// Whether these matrices are the fields of such a struct.
pub(super) fn is_struct(candidates: &[Candidate], contents: &Contents<'_>) -> bool {
    let is_field = |it: &Candidate| it.origin.ends_with('_') || it.origin.contains(":eqn.");
    candidates.iter().any(|it| it.naming != Naming::Given && is_field(it))
        || contents.extra("haveE").is_some()
}

/// Refuses a model that is more than its matrices, and warns of a doubtful one.
pub(super) fn check_dynamics(contents: &Contents<'_>, warnings: &mut Vec<String>) -> Result<()> {
    let flag = |name| contents.extra(name).and_then(|it| Some((it.scalar()? != 0.0, it.origin)));
    if let Some((true, origin)) = flag("LTV") {
        return Err(Error::invalid(format!(
            "LTV ({origin}) marks coefficients that vary in time, which are not supported; to solve \
             with the stored matrices, add --ignore LTV"
        )));
    }
    if let (Some(u), Some(v)) = (contents.extra("U"), contents.extra("V")) {
        let update = format!("U ({}) and V ({}) turn A into A + U Vᵀ", u.origin, v.origin);
        let mend = "give that sum as --A with --ignore U,V, or solve without it with --ignore U,V";
        match flag("haveUV") {
            Some((true, _)) => return Err(Error::invalid(format!("{update}; {mend}"))),
            None if u.is_field => {
                warnings.push(format!("for M-M.E.S.S., {update}, but not here; {mend}"))
            }
            _ => {}
        }
    }
    let is_identity = |it: &SparseMatrix| *it == SparseMatrix::identity(it.rows());
    if let Some((false, origin)) = flag("haveE")
        && contents.extra("E").is_some_and(|it| !is_identity(&it.matrix))
    {
        warnings.push(format!(
            "haveE ({origin}) is false, but E is used; to leave it out, add --ignore E"
        ));
    }
    Ok(())
}

/// Adds R as the inverse of `Rinv`, unless there is an R.
pub(super) fn invert_weight(
    candidates: &mut Vec<Candidate>,
    contents: &Contents<'_>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let Some(inverse) = contents.extra("Rinv") else { return Ok(()) };
    let (origin, order) = (inverse.origin, inverse.matrix.rows());
    if let Some(r) = candidates.iter().find(|it| it.name == "R" && it.naming != Naming::Guessed) {
        if r.naming != Naming::Given {
            let label = r.label();
            warnings.push(format!(
                "Rinv ({origin}) is not used, as there is {label}; to use it, add --ignore R"
            ));
        }
        return Ok(());
    }
    let refusal = |fault: &str| {
        Error::invalid(format!("Rinv ({origin}) {fault}; give R as --R, or add --ignore Rinv"))
    };
    if order != inverse.matrix.columns() || order > MOST_INPUTS {
        return Err(refusal(&format!("must be square, with at most {MOST_INPUTS} rows")));
    }
    let solved = Dense::<Extended>::extended()
        .solve(inverse.matrix.to_dense().cast(), Matrix::identity(order));
    let weight = solved.map(|it| it.cast::<f64>()).ok().filter(Matrix::is_finite);
    let data = Data::Matrix((&weight.ok_or_else(|| refusal("has no inverse"))?).into());
    candidates.retain(|it| it.name != "R");
    candidates.push(Candidate {
        name: "R".into(),
        origin,
        spelling: "Rinv".into(),
        naming: Naming::Found,
        data,
    });
    Ok(())
}

/// The struct's Q weighs the outputs, where ours weighs the states. A diagonal one goes into C.
pub(super) fn weigh_outputs(
    candidates: &mut Vec<Candidate>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let at = |name: &str| candidates.iter().position(|it| it.name == name);
    let (Some(q), Some(c), has_feedthrough) = (at("Q"), at("C"), at("D").is_some()) else {
        return Ok(());
    };
    let (Some(weight), Some(output)) = (candidates[q].data.plain(), candidates[c].data.plain())
    else {
        return Ok(());
    };
    let (label, outputs) = (candidates[q].label(), output.rows());
    if candidates[q].naming == Naming::Given || [weight.rows(), weight.columns()] != [outputs; 2] {
        return Ok(());
    }
    let mend = "give √Q C as --C, and add --ignore Q";
    if outputs == output.columns() {
        warnings.push(format!(
            "{label} weighs the states here, and adds to ‖C x‖²; if it weighs the outputs, as in \
             M-M.E.S.S., {mend}"
        ));
    } else if has_feedthrough
        || weight.triplets().any(|(i, j, it)| it < 0.0 || (i != j && it != 0.0))
    {
        return Err(Error::invalid(format!(
            "{label} weighs the outputs, but our Q weighs the states; {mend}"
        )));
    } else {
        let weighed = output.triplets().map(|(i, j, it)| (i, j, weight.get(i, i).sqrt() * it));
        let weighed = SparseMatrix::from_triplets(outputs, output.columns(), weighed)?;
        candidates[c].data = Data::Matrix(weighed);
        candidates.remove(q);
    }
    Ok(())
}
