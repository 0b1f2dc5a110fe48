//! Takes the small equation through the panels of a mesh, and refines those that are too coarse.
//!
//! The error of a panel is how far its solution moves if the maps gain the first term that their interpolation
//! leaves out.

use super::mesh::{Mesh, Section};
use super::model::VaryingModel;
use crate::flow::{Extrapolation, Omitted, Panel, PanelFlow, Reached, Resolution, Start};
use crate::linalg::table::SAME_TIME;
use crate::linalg::{Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// A panel may err by the root of its share of the horizon, since errors of interpolation change their sign,
/// and by this share of the accuracy in any case. Saves time.
const LEAST_SHARE: f64 = 0.1;

/// The most solutions of a panel that are looked at. Saves time and memory.
const MAX_SAMPLES: usize = 32;

/// A transient is sampled at every so many doublings of its age. Saves time.
const EARLY_DOUBLINGS: usize = 2;

/// An error is rounding if a finer panel has kept this share of it, and the last coefficient of its maps is
/// below ε to the second power, or the third figure times ε and the stiffness. Saves time.
const NOISE: (f64, f64, f64) = (0.5, 0.6, 10.0);

/// So many explicit steps cost as much as the maps of a panel: if it is constant, and otherwise. They cost twice
/// as much if E varies. Saves time.
const EXPLICIT_STEPS: (usize, usize) = (6, 30);

/// The horizon has at least so many of them, at whose ends the residual is sampled. Guards accuracy.
const EXPLICIT_SAMPLES: f64 = 24.0;

/// In a check, they may have the first share of the error, and the second of that length. Guards accuracy.
const EXPLICIT_CHECK: (f64, f64) = (0.05, 0.7);

/// The estimate of their error rounds by about so many ε. Saves time.
const EXPLICIT_ROUNDING: f64 = 10.0;

/// The most panels that are split in one integration. Saves time.
const MAX_SPLITS: usize = 4000;

/// How closely the equation is to be followed.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub accuracy: f64,
    /// Whether this is a check of an earlier integration. It then takes one more point on each of that one's
    /// panels, and other short steps.
    pub check: bool,
    /// Whether the solution is wanted between the stops too.
    pub sampled: bool,
}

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

/// The solution over one panel.
struct Trial<T> {
    /// At rising shares of the panel.
    solutions: Vec<Reached<T>>,
    /// The error, and the factor by which one more point would lower it.
    measured: (f64, f64),
    may_be_noise: bool,
    /// The relative error that rounding leaves in the initial value.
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
        let (signals, mut pending) = (&self.variation.signals, mesh.0.clone());
        pending.reverse();
        let (mut done, mut splits, mut now) = (Vec::<Section>::new(), 0, None::<Matrix<T>>);
        let (mut loss, mut peak, mut last_jump) = (0f64, 0f64, 0.0);
        while let Some(mut section) = pending.pop() {
            let is_first = done.last().is_none_or(|it| it.stretch != section.stretch);
            let fresh = is_first && signals.jumps_before(section.stretch);
            if let Some(y) = now.as_ref().filter(|_| fresh) {
                last_jump = section.start();
                visit(Event::Jump(section.stretch), y)?;
            }
            let before = now.as_ref().map_or(start, Start::Value);
            let allowed = |it: &Section| {
                effort.accuracy * (it.span() / signals.horizon()).sqrt().max(LEAST_SHARE)
            };
            match effort.check {
                true => section.nodes += usize::from(section.nodes > 1),
                false => section.adapt(allowed(&section)),
            }
            let (mut earlier, mut mild) = (f64::INFINITY, None);
            if section.may_be_mild {
                mild = self.explicit_trial(
                    &section,
                    before,
                    (effort, allowed(&section)),
                    T::EPSILON * peak,
                )?;
                section.may_be_mild = mild.is_some();
            }
            let trial = loop {
                if let Some(trial) = mild.take() {
                    break trial;
                }
                let trial = self.trial(&section, before, effort, (fresh, T::EPSILON * peak));
                // Maps that are interpolated too coarsely can break down.
                let trial = match trial {
                    Err(error)
                        if error.is_breakdown()
                            && earlier == f64::INFINITY
                            && section.nodes > 1 =>
                    {
                        (section.measured, earlier) = (Some((1.0, 1.0)), f64::MAX);
                        pending.extend(section.refine(allowed(&section)));
                        continue;
                    }
                    trial => trial?,
                };
                let error = trial.measured.0;
                section.measured = Some(trial.measured);
                let is_noise = trial.may_be_noise && error > NOISE.0 * earlier;
                if error <= allowed(&section) || effort.check || is_noise || splits >= MAX_SPLITS {
                    section.measured.take_if(|_| is_noise);
                    break trial;
                }
                if section.span() <= SAME_TIME * signals.horizon() {
                    return Err(self.too_abrupt(section.start()));
                }
                let second = section.refine(allowed(&section));
                (splits, earlier) = (splits + second.iter().len(), error);
                pending.extend(second);
            };
            let mut covered = 0.0;
            for (share, stop, y) in trial.solutions {
                let time =
                    stop.map_or(section.start() + share * section.span(), |it| section.stops[it]);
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
                (covered, peak, now) = (share, peak.max(y.norm()), Some(y));
            }
            loss = loss.max(trial.loss);
            done.push(section);
        }
        if !effort.check {
            mesh.0 = done;
        }
        Ok(loss)
    }

    fn too_abrupt(&self, time: f64) -> Error {
        let signals = &self.variation.signals;
        let time = if signals.reversed { signals.horizon() - time } else { time };
        let suspect =
            if self.mass.is_empty() { "R(t) become singular" } else { "E(t) change its rank" };
        let message =
            format!("no time step is short enough near t = {time:.6e}; does {suspect} there?");
        Error::new(ErrorKind::Numerical, message)
    }

    /// The solution over `section` by explicit steps that may each err by `allowed`, if those cost less than maps.
    fn explicit_trial(
        &self,
        section: &Section,
        before: Start<'_, T>,
        (effort, allowed): (Effort, f64),
        floor: f64,
    ) -> Result<Option<Trial<T>>> {
        let (signals, span) = (&self.variation.signals, section.span());
        let coefficients = &|share| {
            Ok(self
                .at(&signals.stretches[section.stretch].at(section.start() + share * span))?
                .coefficients)
        };
        let y = match before {
            Start::Factor(z) => self.dense.outer(z),
            Start::Value(y) => y.clone(),
        };
        let allowed = if effort.check { allowed * EXPLICIT_CHECK.0 } else { allowed }
            .max(EXPLICIT_ROUNDING * T::EPSILON);
        let excess = &|error: &Matrix<T>, y: &Matrix<T>| {
            let parts = self.split(error).into_iter().zip(self.split(y)).zip([floor, 0.0]);
            parts.map(|((error, y), floor)| error.norm() / y.norm().max(floor)).fold(0.0, f64::max)
                / allowed
        };
        let affordable = if section.nodes == 1 { EXPLICIT_STEPS.0 } else { EXPLICIT_STEPS.1 }
            / if self.mass.is_empty() { 1 } else { 2 };
        let longest = (signals.horizon() / EXPLICIT_SAMPLES / span).min(1.0);
        let steps = Extrapolation {
            panel: &Panel { coefficients, span, strides: section.stops.len() - 1 },
            excess,
            longest: if effort.check { longest * EXPLICIT_CHECK.1 } else { longest },
            affordable: if effort.check { 2 * affordable } else { affordable },
        };
        let solutions = steps.cross(&self.dense, y)?;
        Ok(solutions.map(|solutions| Trial {
            solutions,
            measured: (0.0, 0.0),
            may_be_noise: false,
            loss: 0.0,
        }))
    }

    /// The solution over `section`, with that of its transient if it is `fresh`. A solution counts as at least of
    /// the size `floor`.
    fn trial(
        &self,
        section: &Section,
        before: Start<'_, T>,
        effort: Effort,
        (fresh, floor): (bool, f64),
    ) -> Result<Trial<T>> {
        let stretch = &self.variation.signals.stretches[section.stretch];
        let at = |share: f64| self.at(&stretch.at(section.start() + share * section.span()));
        let coefficients = &|share| Ok(at(share)?.coefficients);
        let panel = Panel { coefficients, span: section.span(), strides: section.stops.len() - 1 };
        let resolution =
            Resolution { nodes: section.nodes, accuracy: effort.accuracy, halved: effort.check };
        let (mut solutions, mut doublings) = (Vec::new(), 0);
        let flow = PanelFlow::new(self.dense, &panel, resolution, &mut |share, shorter| {
            if fresh && effort.sampled && doublings % EARLY_DOUBLINGS == 0 {
                solutions.push((share, None, shorter.advance(0, before, &[])?.0));
            }
            doublings += 1;
            Ok(())
        })?;
        solutions.retain(|it| it.0 * (flow.steps as f64) < 1.0);
        let (omitted, in_stride) =
            (flow.omitted().filter(|_| !effort.check), flow.steps / panel.strides);
        let skipped = (flow.steps / MAX_SAMPLES).next_power_of_two().min(in_stride);
        let (mut y, loss) = flow.advance(0, before, &[])?;
        let moved = |step, from: Start<'_, T>| {
            omitted
                .as_ref()
                .and_then(|it| flow.advance(step, from, &it.weights).ok())
                .map(|it| it.0)
        };
        let (mut other, mut gaps, mut sizes) =
            (moved(0, before), [0f64; 4], [floor, 0.0, 0.0, 0.0]);
        for step in 1..=flow.steps {
            let share = step as f64 / flow.steps as f64;
            if step % skipped == 0 {
                if let Some(other) = &other {
                    let at = at(share)?;
                    let (law, moved_law) = (self.law(&at, &y), self.law(&at, other));
                    let found =
                        [self.sizes(&y.minus(other), &law.minus(&moved_law)), self.sizes(&y, &law)];
                    for (largest, found) in [&mut gaps, &mut sizes].into_iter().zip(found) {
                        largest
                            .iter_mut()
                            .zip(found)
                            .for_each(|(largest, it)| *largest = largest.max(it));
                    }
                }
                solutions.push((
                    share,
                    (step % in_stride == 0).then_some(step / in_stride),
                    y.clone(),
                ));
            }
            if step < flow.steps {
                y = flow.advance(step, Start::Value(&y), &[])?.0;
                other = other.and_then(|it| moved(step, Start::Value(&it)));
            }
        }
        let Some(Omitted { decay, size, .. }) = omitted else {
            return Ok(Trial { solutions, measured: (0.0, 0.0), may_be_noise: false, loss });
        };
        let error = gaps.iter().zip(sizes).map(|(gap, size)| gap / size).fold(0.0, f64::max);
        let error = if other.is_some() { error.min(1.0) } else { 1.0 };
        let may_be_noise =
            size <= T::EPSILON.powf(NOISE.1).max(NOISE.2 * T::EPSILON * flow.stiffness);
        Ok(Trial { solutions, measured: (error, decay), may_be_noise, loss })
    }

    /// The norms of the value, the adjoint state, the gain and the feedforward.
    fn sizes(&self, y: &Matrix<T>, law: &Matrix<T>) -> [f64; 4] {
        let ([value, adjoint], feedforward) = (self.split(y), self.feedforward(law));
        [value, adjoint, self.on_basis(law), feedforward.unwrap_or_default()].map(|it| it.norm())
    }
}
