//! The look over a model for what would silently make it another problem.

use super::contents::Contents;
use super::matrices::{Found, Matrices};
use super::purpose::{FACTORS, MEASUREMENT_NOISE, PROCESS_NOISE, Purpose, Unused};
use crate::linalg::rows::noise;
use crate::{Error, Matrix, Result, SparseMatrix};

/// The names that are looked at here, besides those of each purpose.
pub(super) const NAMES: [&str; 5] = ["Ts", "dt", "M", "Mass", "G"];

/// Q is taken for a multiple of Cᵀ C within this share, which allows for printed digits.
const SAME_WEIGHT: f64 = 1e-5;

const BESIDE_STRUCTURE: Unused =
    ("G", "add gyroscopic terms to the damping, and write a model with constraints in first order");

/// Refuses a model in discrete time. A time step elsewhere in a workspace may be meant for later.
pub(super) fn check_time(contents: &Contents<'_>, warnings: &mut Vec<String>) -> Result<()> {
    for name in ["Ts", "dt"] {
        let Some(step) = contents.extra(name).filter(|it| it.scalar().is_some_and(|it| it != 0.0))
        else {
            continue;
        };
        let (origin, mend) =
            (step.origin, format!("if A is in continuous time, add --ignore {name}"));
        if step.is_field && name == "Ts" {
            return Err(Error::invalid(format!(
                "Ts ({origin}) marks a model in discrete time, which is not supported; convert it \
                 with d2c, or, {mend}"
            )));
        }
        warnings.push(format!(
            "{name} ({origin}) may mark a model in discrete time, but this one is solved as \
             ẋ = A x + B u; {mend}"
        ));
    }
    Ok(())
}

/// Refuses matrices of a structure that would be misread.
pub(super) fn check_structure(matrices: &Matrices, purpose: Purpose) -> Result<()> {
    let n = matrices.require("M")?.rows();
    matrices.require("K")?;
    if matrices.get("C").zip(matrices.get("Cp")).is_some_and(|(c, cp)| c != cp) {
        return Err(Error::invalid(
            "both C and Cp give the outputs of the positions; pass one over with --ignore",
        ));
    }
    // Other first-order forms have their forces in the upper half.
    let is_other =
        |it: &SparseMatrix| it.rows() == 2 * n && it.triplets().any(|it| it.0 < n && it.2 != 0.0);
    match ["G", "B"].into_iter().find(|name| matrices.get(name).is_some_and(is_other)) {
        Some(name) if purpose != Purpose::Solve => Err(Error::invalid(format!(
            "{name} has {} rows, and belongs to another first-order form than ours; give only its {n} \
             rows of forces",
            2 * n
        ))),
        _ => Ok(()),
    }
}

/// Refuses a mass matrix in the non-symmetric equation, and a factor without its partner.
pub(super) fn check_nonsymmetric(matrices: &Matrices) -> Result<()> {
    matrices.require("A").and(matrices.require("D"))?;
    if let Some(origin) = matrices.origin("E") {
        return Err(Error::invalid(format!(
            "the non-symmetric equation takes no mass matrix, but the model has one in {origin}; to \
             solve without it, add --ignore E"
        )));
    }
    for [first, second] in FACTORS.map(|pair| pair.map(|it| it.name)) {
        let [given, absent] = match [first, second].map(|it| matrices.get(it).is_some()) {
            [true, false] => [first, second],
            [false, true] => [second, first],
            _ => continue,
        };
        return Err(Error::invalid(format!(
            "{given} is given, but not {absent}, the other factor of {first} {second}ᵀ; give \
             --{absent}, or add --ignore {given}"
        )));
    }
    Ok(())
}

/// Warns of a C that its author may have meant as in M q̈ + C q̇ + K q.
pub(super) fn damping_as_outputs(matrices: &Matrices) -> Option<String> {
    let (c, n) = (matrices.find("C")?, matrices.get("M")?.rows());
    let is_square = n > 1 && [c.matrix.rows(), c.matrix.columns()] == [n; 2];
    (is_square && !c.is_given && matrices.get("damping").is_none()).then(|| {
        format!(
            "C ({}) has the size of M and is taken for the outputs, so there is no damping; if it is the \
             damping, give it as --damping and the outputs as --C",
            c.origin
        )
    })
}

/// Warns of what looks like part of the problem, and is not used.
pub(super) fn unused(
    matrices: &mut Matrices,
    contents: &Contents<'_>,
    (purpose, is_mess): (Purpose, bool),
) -> Result<()> {
    let states = matrices.get("A").map(SparseMatrix::rows);
    let is_square = |it: &SparseMatrix| [it.rows(), it.columns()].map(Some) == [states; 2];
    let masses =
        ["M", "Mass"].into_iter().filter(|_| states.is_some() && matrices.get("E").is_none());
    let beside = (states.is_none() && !purpose.has_noise()).then_some(BESIDE_STRUCTURE);
    let of_mass = match purpose {
        Purpose::SolveNonsymmetric => "the non-symmetric equation takes no mass matrix",
        _ => "if it is the mass matrix, give it as --E",
    };
    let masses = masses.map(|name| (name, of_mass));
    let mut warnings = Vec::new();
    for (name, advice) in purpose.unused().into_iter().chain(masses).chain(beside) {
        let Some(extra) = contents.extra(name).filter(|it| it.matrix.nonzeros() > 0) else {
            continue;
        };
        let advice = match name {
            _ if matrices.found.iter().any(|it| it.origin == extra.origin) => continue,
            "M" | "Mass" if !is_square(&extra.matrix) => continue,
            // M-M.E.S.S. solves the transposed equation with the weights in their places.
            "Q" if is_mess && purpose.has_noise() => MEASUREMENT_NOISE,
            "R" if is_mess && purpose.has_noise() => PROCESS_NOISE,
            _ => advice,
        };
        warnings.push(format!("{name} ({}) is not used; {advice}", extra.origin));
    }
    matrices.warnings.extend(warnings);
    let mass =
        (contents.is_suite_sparse && states.is_some()).then(|| contents.extra("M")).flatten();
    match mass.filter(|mass| {
        is_square(&mass.matrix) && matrices.found.iter().all(|it| it.origin != mass.origin)
    }) {
        Some(mass) => Err(Error::invalid(format!(
            "beside M ({}), the principal matrix may be a stiffness; if it is, give it as --K with \
             --ignore A, and otherwise give M as --E or add --ignore M",
            mass.origin
        ))),
        None => Ok(()),
    }
}

/// Warns of a Q that its author may have meant in place of C, or on the outputs.
pub(super) fn state_weight(matrices: &Matrices) -> Option<String> {
    let (Found { origin, matrix: q, .. }, c) = (matrices.find("Q")?, matrices.find("C")?);
    let n = c.matrix.columns();
    if c.is_given && matrices.find("Q")?.is_given {
        None
    } else if q.rows() * q.columns() == 1 && n > 1 {
        Some(format!(
            "Q ({origin}) stands for a multiple of the identity on all states, and adds to ‖C x‖²; to \
             weigh the outputs, scale C and add --ignore Q"
        ))
    } else {
        ([q.rows(), q.columns()] == [n; 2] && n > 1 && is_gram(q, &c.matrix)).then(|| {
            format!(
                "Q ({origin}) is Cᵀ C or a multiple of it, and adds to ‖C x‖², so the weight counts \
                 twice; to use Q alone, add --ignore C"
            )
        })
    }
}

/// Whether `q` is a multiple of Cᵀ C, as seen on a random vector.
fn is_gram(q: &SparseMatrix, c: &SparseMatrix) -> bool {
    let x = noise(q.rows(), 1, 33);
    let unit = |it: Matrix| it.clone().scaled(it.norm().recip());
    let (ours, theirs) = (q.times(x.view()), c.transpose().times(c.times(x.view()).view()));
    ours.norm() > 0.0
        && theirs.norm() > 0.0
        && unit(ours).minus(&unit(theirs)).norm() <= SAME_WEIGHT
}
