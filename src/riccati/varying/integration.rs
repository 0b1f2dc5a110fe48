//! Takes the small equation through the panels of a mesh, each by the cheapest method that suits it.

use super::by_collocation::{Covered, Crossing};
use super::effort::Effort;
use super::mesh::{Mesh, Section};
use super::model::VaryingModel;
use crate::flow::{Reached, Start};
use crate::linalg::table::SAME_TIME;
use crate::linalg::{Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// A panel may err by the root of its share of the horizon, since errors of interpolation change their sign,
/// and by this share of the accuracy in any case. Saves time.
const LEAST_SHARE: f64 = 0.1;

/// An error that may be rounding is taken for that if a finer panel has kept this share of it. Saves time.
const KEPT_BY_NOISE: f64 = 0.5;

/// A panel is halved while E or R is more than so many times as large in its middle as at an end. Their inverses then
/// have no pole near it, whose layer would lie beyond the last point that a method looks at. Guards accuracy.
const STEEPEST: f64 = 3.0;

/// The most panels that are split in one integration. Saves time.
const MAX_SPLITS: usize = 4000;

/// A time that stands for some time around it.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub stretch: usize,
    pub time: f64,
    pub duration: f64,
    /// The time since the start or the last jump.
    pub age: f64,
}

/// Why the solution is shown.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// It has reached this stop of the mesh.
    Stop(f64),
    Sample(Moment),
    /// The signals jump, and the stretch with this index follows.
    Jump(usize),
}

/// An integration on its way.
struct Integration<'m, T: Scalar> {
    model: &'m VaryingModel<T>,
    effort: Effort,
    /// The panels that are left, the next one last.
    pending: Vec<Section>,
    splits: usize,
    /// The largest norm so far, and the relative error that rounding has left in an initial factor.
    peak: f64,
    loss: f64,
}

impl<T: Scalar> VaryingModel<T> {
    /// Shows `visit` the solution over `mesh`, where it is `start` at first. Returns the relative error that
    /// rounding leaves in an initial factor.
    pub(super) fn integrate(
        &self,
        mesh: &mut Mesh,
        start: Start<'_, T>,
        effort: Effort,
        visit: &mut dyn FnMut(Event, &Matrix<T>) -> Result<()>,
    ) -> Result<f64> {
        let (signals, pending) = (&self.variation.signals, mesh.0.iter().rev().cloned().collect());
        let mut run = Integration { model: self, effort, pending, splits: 0, peak: 0.0, loss: 0.0 };
        let (mut done, mut now, mut last_jump) = (Vec::<Section>::new(), None::<Matrix<T>>, 0.0);
        while let Some(mut section) = run.pending.pop() {
            let is_first = done.last().is_none_or(|it| it.stretch != section.stretch);
            let fresh = is_first && signals.jumps_before(section.stretch);
            if let Some(y) = now.as_ref().filter(|_| fresh) {
                last_jump = section.start();
                visit(Event::Jump(section.stretch), y)?;
            }
            let before = now.as_ref().map_or(start, Start::Value);
            run.grade(&mut section)?;
            let solutions = run.cross(&mut section, before, fresh)?;
            let (mut covered, mut time) = (0.0, section.start());
            for (share, stop, y) in solutions {
                time = section.time(share, stop);
                if effort.sampled {
                    let (duration, age) = (
                        (share - covered) * section.span(),
                        section.start() - last_jump + share * section.span(),
                    );
                    visit(
                        Event::Sample(Moment { stretch: section.stretch, time, duration, age }),
                        &y,
                    )?;
                }
                stop.iter().try_for_each(|_| visit(Event::Stop(time), &y))?;
                (covered, run.peak, now) = (share, run.peak.max(y.norm()), Some(y));
            }
            done.extend(section.until(signals, time));
        }
        if !effort.check {
            mesh.0 = done;
        }
        Ok(run.loss)
    }
}

impl<T: Scalar> Integration<'_, T> {
    /// Shortens `section` until it is not too steep. Each half that it gives up is pending.
    fn grade(&mut self, section: &mut Section) -> Result<()> {
        let signals = &self.model.variation.signals;
        while section.nodes > 1 && section.span() > SAME_TIME * signals.horizon() {
            let [start, middle, end] = [0.0, 0.5, 1.0].map(|it| section.values(signals, it));
            if self.model.fall_of_inverted(&middle, [&start, &end])? <= STEEPEST {
                break;
            }
            self.pending.push(section.halve());
        }
        Ok(())
    }

    /// The solution over `section`, or over a first part of it whose rest is then pending. It starts with a transient
    /// if it is `fresh`.
    fn cross(
        &mut self,
        section: &mut Section,
        before: Start<'_, T>,
        fresh: bool,
    ) -> Result<Vec<Reached<T>>> {
        let (model, effort, floor) = (self.model, self.effort, T::EPSILON * self.peak);
        if let Some(first_step) = section.first_step {
            let crossing = Crossing { model, section, effort, fresh, floor };
            let fastest = crossing.fastest_rate()?;
            if !(section.may_be_mild && crossing.is_mild(fastest)) {
                let Covered { solutions, first_step, next_step } =
                    crossing.cover(before, first_step, fastest)?;
                section.first_step = (!solutions.is_empty()).then_some(first_step);
                if let Some(&(share, stop, _)) = solutions.last() {
                    let time = section.time(share, stop);
                    let rest = section.after(&model.variation.signals, time, next_step);
                    self.pending.extend(rest.into_iter().rev());
                    section.is_mapped = false;
                    return Ok(solutions);
                }
            }
        }
        if section.may_be_mild {
            let allowed = (effort, self.allowed(section));
            if let Some(solutions) = model.by_explicit_steps(section, before, allowed, floor)? {
                return Ok(solutions);
            }
            section.may_be_mild = false;
        }
        self.with_refined_maps(section, before, (fresh, floor))
    }

    fn allowed(&self, section: &Section) -> f64 {
        let share = section.span() / self.model.variation.signals.horizon();
        self.effort.accuracy * share.sqrt().max(LEAST_SHARE)
    }

    /// The solution by maps, with as many points as `section` needs. Each half that it gives up is pending.
    fn with_refined_maps(
        &mut self,
        section: &mut Section,
        before: Start<'_, T>,
        start: (bool, f64),
    ) -> Result<Vec<Reached<T>>> {
        let effort = Effort { check: self.effort.check && section.is_mapped, ..self.effort };
        match effort.check {
            true => section.nodes += usize::from(section.nodes > 1),
            false => section.adapt(self.allowed(section)),
        }
        let mut earlier = f64::INFINITY;
        loop {
            let allowed = self.allowed(section);
            let trial = match self.model.by_maps(section, before, effort, start) {
                // Maps that are interpolated too coarsely can break down.
                Err(error)
                    if error.is_breakdown() && earlier == f64::INFINITY && section.nodes > 1 =>
                {
                    (section.measured, earlier) = (Some((1.0, 1.0)), f64::MAX);
                    self.pending.extend(section.refine(allowed));
                    continue;
                }
                trial => trial?,
            };
            let error = trial.measured.0;
            let is_noise = (trial.may_be_noise && error > KEPT_BY_NOISE * earlier)
                || (allowed..=section.blur()).contains(&error);
            section.measured = (!is_noise).then_some(trial.measured);
            if error <= allowed || effort.check || is_noise || self.splits >= MAX_SPLITS {
                (section.is_mapped, self.loss) = (true, self.loss.max(trial.loss));
                return Ok(trial.solutions);
            }
            if section.span() <= SAME_TIME * self.model.variation.signals.horizon() {
                return Err(self.too_abrupt(section.start()));
            }
            let second = section.refine(allowed);
            (self.splits, earlier) = (self.splits + second.iter().len(), error);
            self.pending.extend(second);
        }
    }

    fn too_abrupt(&self, time: f64) -> Error {
        let signals = &self.model.variation.signals;
        let time = if signals.reversed { signals.horizon() - time } else { time };
        let suspect = if self.model.mass.is_empty() {
            "R(t) become singular"
        } else {
            "E(t) change its rank"
        };
        let message =
            format!("no time step is short enough near t = {time:.6e}; does {suspect} there?");
        Error::new(ErrorKind::Numerical, message)
    }
}
