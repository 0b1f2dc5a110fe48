//! A look at the model where its weights are extreme: for the rank of E, and for modes that grow.

use crate::estimate::ModeSearch;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::Monitor;
use crate::pencil::{Pencil, Resolvents};
use crate::schedule::{NO_SINGULAR_MASS, VaryingSystem, WithPencil};
use crate::{Error, ErrorKind, Result};

/// What the model is like at one time.
struct Finding {
    time: f64,
    singular: bool,
    definite: bool,
}

/// Refuses an E that is singular at any time. Returns the directions of the modes that grow, which the data may
/// touch too faintly for a basis to meet them.
///
/// If E is symmetric, has one term and is positive definite at its extremes, it is so at all times.
pub(super) fn survey<T: Scalar>(
    system: &VaryingSystem<'_, T>,
    (with_pencil, monitor): (WithPencil<'_, T>, &Monitor<'_>),
    reference: Option<&dyn Pencil<T>>,
    (symmetric_mass, bytes): (bool, f64),
) -> Result<Matrix<T>> {
    let (mut modes, mut findings) = (Matrix::zeros(system.fixed.size(), 0), Vec::new());
    let is_proved =
        reference.is_some_and(|it| it.properties().dissipative) && system.layout.mass.is_empty();
    for (time, weights) in system.extremes() {
        let frozen = system.frozen(&weights);
        if is_proved && frozen.is_dissipative() {
            continue;
        }
        let mut finding = Finding { time, singular: true, definite: false };
        let outcome = with_pencil(frozen.system(), &mut |pencil| {
            let model = pencil.properties();
            finding =
                Finding { time, singular: model.singular_mass, definite: model.definite_mass };
            if reference.is_some() && !model.singular_mass {
                let resolvents = Resolvents::new(pencil, bytes);
                let search =
                    ModeSearch::new(&resolvents, monitor, system.signals.horizon(), usize::MAX);
                modes.append_columns(search.directions()?.view());
            }
            Ok(())
        });
        match outcome {
            Err(error) if finding.singular && error.is_own(&[ErrorKind::Singular]) => {}
            outcome => outcome?,
        }
        findings.push(finding);
    }
    let place = |it: &Finding| system.schedule.place("E", it.time);
    let find = |test: fn(&Finding) -> bool| findings.iter().find(|it| test(it)).map(place);
    let mend = "it must be invertible at all times";
    let kinds = [
        find(|it| it.singular),
        find(|it| !it.singular),
        find(|it| it.definite),
        find(|it| !it.definite),
    ];
    Err(Error::invalid(match kinds {
        [Some(singular), Some(regular), ..] => {
            format!(
                "E(t) changes its rank: it is singular at {singular}, but not at {regular}; {mend}"
            )
        }
        [Some(_), ..] => NO_SINGULAR_MASS.into(),
        [.., Some(definite), Some(other)] if symmetric_mass => format!(
            "E(t) changes its rank: it is positive definite at {definite}, but not at {other}; {mend}"
        ),
        _ if reference.is_none() => format!("E(t) changes its rank, or is nearly singular; {mend}"),
        _ => return Ok(modes),
    }))
}
