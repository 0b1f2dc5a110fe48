//! What the attempts at an equation with a schedule share: its terms, and its frozen models.

use std::sync::Arc;

use super::open_loop::OpenLoop;
use super::survey::{GrowingModes, Survey};
use crate::linalg::{Orientation, Rows, Scalar};
use crate::monitor::Monitor;
use crate::pencil::{Coefficient, Pencil, Resolvents};
use crate::riccati::{Variation, Varying};
use crate::schedule::{FrozenPoints, WithPencil, with_pencils};
use crate::{ErrorKind, Result, Table};

/// A varying model, ready to be projected.
pub(crate) struct Context<'c, T: Scalar> {
    pub(super) variation: &'c Arc<Variation<T>>,
    pub(super) reference: Option<&'c Table>,
    /// The terms of A, and those of E if it varies.
    pub(super) a: &'c [Coefficient<'c, T>],
    pub(super) mass: &'c [Coefficient<'c, T>],
    pub(super) points: &'c FrozenPoints,
    /// The pencil at each point. The first has the inner product.
    pub pencils: &'c [&'c dyn Pencil<T>],
    pub(super) growing: &'c GrowingModes<T>,
    /// Whether every term is symmetric.
    pub(super) symmetric: bool,
}

impl<T: Scalar> Context<'_, T> {
    /// Whether a mode grows at some time. It then magnifies the errors that were made while it was faint.
    pub(super) fn has_growing_modes(&self) -> bool {
        self.growing.directions.columns() > 0 || !self.growing.steps.is_empty()
    }
}

/// Checks the model, and runs `work` on it. The first of `with_pencil` makes pencils whose solves may be rough,
/// and the second such as are searched for unstable modes, in so many `bytes` of solves.
pub(crate) fn with_context<T: Scalar>(
    (Varying { system, variation, reference }, orientation): (&Varying<'_, T>, Orientation),
    [rough, sharp]: [WithPencil<'_, T>; 2],
    (rows, monitor, bytes): (&Rows<'_>, &Monitor<'_>, f64),
    work: &mut dyn FnMut(&Context<'_, T>) -> Result<()>,
) -> Result<()> {
    system.check_ranks(rows)?;
    let terms = system.coefficients(orientation, rows)?;
    let points = &FrozenPoints::choose(system, &terms, rows)?;
    let frozen = Vec::from_iter(points.weights.iter().map(|it| system.frozen(it)));
    let ([a, mass], mut is_surveyed) = (&terms, false);
    let symmetric = a.iter().chain(mass).all(|it| it.symmetric);
    let survey = Survey { system, mass, symmetric, with_pencil: sharp, monitor, bytes };
    let outcome = with_pencils(rough, &frozen, &[], &mut |pencils| {
        is_surveyed = true;
        let is_regular = pencils.iter().all(|it| !it.properties().singular_mass);
        let growing = &mut survey.run(is_regular.then_some(pencils[0]))?;
        let share = bytes / pencils.len() as f64;
        let resolvents = Vec::from_iter(pencils.iter().map(|&it| Resolvents::new(it, share)));
        let model = OpenLoop { variation, terms: &terms, points, resolvents: &resolvents };
        growing.add_parametric(model, &system.varying_weights(), monitor)?;
        drop(resolvents);
        work(&Context {
            variation,
            reference: *reference,
            a,
            mass,
            points,
            pencils,
            growing,
            symmetric,
        })
    });
    match outcome {
        Err(error) if !is_surveyed && error.is_own(&[ErrorKind::Singular]) => {
            survey.run(None).map(drop)
        }
        outcome => outcome,
    }
}
