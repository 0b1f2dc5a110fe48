//! Variables and files that are named like a matrix which the problem lacks, and have its shape.

use super::contents::Contents;
use super::matrices::Matrices;
use super::purpose::Purpose;
use crate::SparseMatrix;

/// A longer name is a word, not a letter with an index.
const LONGEST_NAME: usize = 8;

/// The matrices that a variable of this name may have been meant for.
fn meanings(name: &str, purpose: Purpose) -> Vec<&'static str> {
    let initials: &[(&str, &[&'static str])] = match purpose {
        Purpose::Lqr | Purpose::Simulate => &[("Q", &["Q", "QF"]), ("R", &["R"])],
        Purpose::Lqg => &[("Q", &["Q", "QF"]), ("R", &["R"]), ("W", &["W"]), ("V", &["V"])],
        Purpose::Kalman | Purpose::Estimate => {
            &[("QW", &["W"]), ("RV", &["V"]), ("BG", &["G"]), ("P", &["P0"])]
        }
        Purpose::Solve => &[],
        Purpose::SolveNonsymmetric | Purpose::Description => return Vec::new(),
    };
    let dynamics: [(&str, &[&str]); 2] = [("EM", &["E"]), ("CD", &["damping"])];
    let letters = name.trim_start_matches("matrix").trim_start_matches("mat");
    let starts = |it: &&(&str, _)| letters.starts_with(|first| it.0.contains(first));
    let by_initial = initials.iter().chain(&dynamics).filter(starts).flat_map(|it| it.1);
    let by_initial = by_initial.copied().filter(|_| (2..=LONGEST_NAME).contains(&name.len()));
    match name.to_lowercase().contains("damp") {
        true => vec!["damping"],
        false => by_initial.collect(),
    }
}

/// Whether a variable of this name is looked at.
pub(super) fn is_one(name: &str, purpose: Purpose) -> bool {
    !meanings(name, purpose).is_empty()
}

/// The rows and the columns that the absent matrix `name` would have, if the problem could use it.
fn shape(name: &str, matrices: &Matrices) -> Option<(usize, Option<usize>)> {
    let rows = |name| matrices.get(name).map(SparseMatrix::rows);
    let inputs = matrices.get("G").or(matrices.get("B")).map(SparseMatrix::columns);
    let order = match name {
        _ if matrices.get(name).is_some() => None,
        "G" => return Some((rows("B")?, None)),
        "E" => rows("A"),
        "damping" => rows("M"),
        "R" | "W" => inputs,
        "V" => rows("C").or(rows("Cp")).or(rows("Cv")),
        _ => rows("A").or(rows("M").map(|it| 2 * it)),
    }?;
    Some((order, Some(order)))
}

/// Warns of each, unless it is used, is among the `terms` of a schedule, or has a warning already.
pub(super) fn warn(
    matrices: &mut Matrices,
    contents: &Contents<'_>,
    purpose: Purpose,
    terms: &[String],
) {
    for name in contents
        .names()
        .into_iter()
        .filter(|name| !terms.iter().any(|it| it.eq_ignore_ascii_case(name)))
    {
        let shapes =
            meanings(name, purpose).into_iter().filter_map(|it| Some((it, shape(it, matrices)?)));
        let shapes: Vec<_> = shapes.collect();
        let Some(extra) = shapes.first().and_then(|_| contents.extra(name)) else { continue };
        let (rows, columns) = (extra.matrix.rows(), extra.matrix.columns());
        let fitting =
            shapes.iter().filter(|(_, it)| it.0 == rows && it.1.is_none_or(|it| it == columns));
        let flags = Vec::from_iter(fitting.map(|it| format!("--{}", it.0))).join(" or ");
        let mention = format!("({})", extra.origin);
        let is_known = matrices.found.iter().any(|it| it.origin == extra.origin)
            || matrices.warnings.iter().any(|it| it.contains(&mention));
        if !flags.is_empty() && !is_known {
            matrices.warnings.push(format!(
                "{name} {mention} is not used; if it is part of the problem, give it as {flags}"
            ));
        }
    }
}
