//! A look at the model frozen at some times: for the rank of E, and for modes that grow.

use std::ops::Range;

use super::open_loop::OpenLoop;
use super::parametric::ParametricSearch;
use crate::estimate::ModeSearch;
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase};
use crate::pencil::{Coefficient, Pencil, Resolvents};
use crate::schedule::{NO_SINGULAR_MASS, Point, Swings, TimeStep, VaryingSystem, WithPencil};
use crate::{Error, ErrorKind, Result};

/// What the model is like at one time.
struct Finding {
    time: f64,
    singular: bool,
    definite: bool,
    dissipative: bool,
}

/// The modes that grow at some time. The data may touch them too faintly for a basis to meet them.
pub(super) struct GrowingModes<T> {
    /// These span them, and every basis must contain them.
    pub directions: Matrix<T>,
    /// Whether another may have hidden from a search.
    pub incomplete: bool,
    /// Whether states could grow through the change of the model, although they grow at no one time.
    may_resonate: bool,
    /// Time steps over which the changing model made a state grow. There are none if it did not.
    pub steps: Vec<TimeStep>,
}

impl<T: Scalar> GrowingModes<T> {
    /// Adds the states that grow as the `varying` weights of a `model` swing, if they can.
    pub fn add_parametric(
        &mut self,
        model: OpenLoop<'_, '_, T>,
        varying: &[usize],
        monitor: &Monitor<'_>,
    ) -> Result<()> {
        if !self.may_resonate {
            return Ok(());
        }
        let Some(swings) = Swings::of(&model.variation.signals, varying) else { return Ok(()) };
        let plain = model.resolvents[0].pencil;
        let balanced = if plain.properties().energy { None } else { plain.balanced() };
        let pencil = balanced.as_deref().unwrap_or(plain);
        let search = ParametricSearch { model, pencil, monitor };
        let found = monitor.time(Phase::Generation, || search.run(&swings, &self.directions))?;
        self.directions.append_columns(found.directions.view());
        (self.incomplete, self.steps) = (self.incomplete || !found.is_complete, found.steps);
        Ok(())
    }
}

/// What the model is examined with.
pub(super) struct Survey<'s, 'a, T: Scalar> {
    pub system: &'s VaryingSystem<'a, T>,
    /// The terms of E, if it varies.
    pub mass: &'s [Coefficient<'s, T>],
    /// Whether those and the terms of A are all symmetric.
    pub symmetric: bool,
    pub with_pencil: WithPencil<'s, T>,
    pub monitor: &'s Monitor<'s>,
    /// The most bytes of solves that a search keeps.
    pub bytes: f64,
}

impl<T: Scalar> Survey<'_, '_, T> {
    /// Refuses an E that is singular at any time, which it is if there is no `reference`.
    pub fn run(&self, reference: Option<&dyn Pencil<T>>) -> Result<GrowingModes<T>> {
        let (system, directions) = (self.system, Matrix::zeros(self.system.fixed.size(), 0));
        let mut modes =
            GrowingModes { directions, incomplete: false, may_resonate: true, steps: Vec::new() };
        let extremes = system.extremes();
        let mut findings = self.examine(&extremes, reference, &mut modes)?;
        self.check_rank(&findings, reference.is_some())?;
        // xᵀA x and xᵀE x are linear in a weight, so they keep between its extremes any sign that they have at both.
        let extremes_tell_all = system.varying_weights().len() <= 1
            && findings.iter().all(|it| it.definite && (self.symmetric || it.dissipative));
        if !extremes_tell_all {
            findings.extend(self.examine(
                &system.points_between(&extremes),
                reference,
                &mut modes,
            )?);
            self.check_rank(&findings, true)?;
        }
        modes.may_resonate = reference.is_some_and(|it| !self.has_one_energy(it, &findings));
        Ok(modes)
    }

    /// Whether one quadratic form serves at all times to show that states grow no faster than the frozen models let
    /// them. That is xᵀE x if E is constant, and xᵀA x if a symmetric A is.
    fn has_one_energy(&self, reference: &dyn Pencil<T>, findings: &[Finding]) -> bool {
        let (system, model) = (self.system, reference.properties());
        let is_constant = |weights: &Range<usize>| system.signals.are_constant(weights.clone());
        let is_dissipative = model.dissipative && findings.iter().all(|it| it.dissipative);
        match is_constant(&system.layout.mass) {
            true => is_dissipative || (self.symmetric && model.diffusive),
            false => self.symmetric && model.diffusive && is_constant(&system.layout.a),
        }
    }

    /// Adds to the `modes` those that grow at the `points`. A point has no finding if its entries prove it harmless.
    fn examine(
        &self,
        points: &[Point],
        reference: Option<&dyn Pencil<T>>,
        modes: &mut GrowingModes<T>,
    ) -> Result<Vec<Finding>> {
        let Self { system, with_pencil, monitor, bytes, .. } = *self;
        let mut findings = Vec::new();
        let is_proved = reference.is_some_and(|it| it.properties().dissipative)
            && system.layout.mass.is_empty();
        for &(time, ref weights) in points {
            let frozen = system.frozen(weights);
            if is_proved && frozen.is_dissipative() {
                continue;
            }
            let mut finding = Finding { time, singular: true, definite: false, dissipative: false };
            let outcome = with_pencil(frozen.system(), &mut |pencil| {
                let model = pencil.properties();
                let (singular, definite) = (model.singular_mass, model.definite_mass);
                finding = Finding { time, singular, definite, dissipative: model.dissipative };
                if reference.is_some() && !singular {
                    let resolvents = Resolvents::new(pencil, bytes);
                    let search =
                        ModeSearch::new(&resolvents, monitor, system.signals.horizon(), usize::MAX);
                    let found = search.directions(&modes.directions)?;
                    modes.directions.append_columns(found.vectors.view());
                    modes.incomplete |= search.is_incomplete();
                }
                Ok(())
            });
            match outcome {
                Err(error) if finding.singular && error.is_own(&[ErrorKind::Singular]) => {}
                outcome => outcome?,
            }
            findings.push(finding);
        }
        Ok(findings)
    }

    /// Refuses an E whose `findings` show that it is singular somewhere, or that did not `seem_regular` before.
    fn check_rank(&self, findings: &[Finding], seem_regular: bool) -> Result<()> {
        let place = |it: &Finding| self.system.schedule.place("E", it.time);
        let find = |test: fn(&Finding) -> bool| findings.iter().find(|it| test(it)).map(place);
        let mend = "it must be invertible at all times";
        let kinds = [
            find(|it| it.singular),
            find(|it| !it.singular),
            find(|it| it.definite),
            find(|it| !it.definite),
        ];
        Err(Error::invalid(match kinds {
            [Some(singular), Some(regular), ..] => format!(
                "E(t) changes its rank: it is singular at {singular}, but not at {regular}; {mend}"
            ),
            [Some(_), ..] => NO_SINGULAR_MASS.into(),
            [.., Some(definite), Some(other)] if self.mass.iter().all(|it| it.symmetric) => {
                format!(
                    "E(t) changes its rank: it is positive definite at {definite}, but not at {other}; {mend}"
                )
            }
            _ if !seem_regular => format!("E(t) changes its rank, or is nearly singular; {mend}"),
            _ => return Ok(()),
        }))
    }
}
