//! Random combinations of the residual over all times, as coefficients of the terms.
//!
//! Outside the basis, the error Δ follows Δ̇ = F Δ + Δ Hᵀ + R, where H is the projected closed loop and R the
//! residual. So along an eigenvector v of Hᵀ with the rate σ, it is about (σ − F)⁻¹ R v. The rates are split into
//! bands, each with a pole. A solve with the residual of a band then gives both the size of the error and the
//! directions that the basis lacks.

use super::context::Context;
use super::growth::{Growth, GrowthRates, SteppedNoise};
use super::low_pass::low_pass;
use super::output_watch::OutputWatch;
use super::scales::Scales;
use crate::Result;
use crate::linalg::matrix::norm;
use crate::linalg::rows::noise;
use crate::linalg::{Matrix, Scalar};
use crate::riccati::{AtTime, CANCELLED, Event, Gram, Moment, VaryingModel};

/// The residual at the age a stands for that over so many times a, up to the horizon. By the inequality of Cauchy
/// and Schwarz, the root of its mean square then bounds its integral. Guards accuracy.
const AGES: f64 = 16.0;

/// Between the output times, the error in a fast band counts with its mean square over one part in so many of the
/// horizon, or over its age. Saves columns.
const WINDOWS: f64 = 8.0;

/// A frozen model that is c times stiffer than the true one may show c / 2 times too little. This is the most that is
/// allowed for.
const MAX_CONTRAST: f64 = 1e3;

/// If the model has a larger contrast from one sample to the next, the samples miss the force of a changing E, and its
/// change counts as a jump. Guards accuracy.
const RESOLVED: f64 = 1.0;

/// A weight has changed in full once it has moved by so many of its standard deviations, however small its term is,
/// since the residual may be all that term's. The second share of the weight is rounding. Guards accuracy.
const FULL_CHANGE: (f64, f64) = (3.0, 1e-12);

/// The factor that gives [`noise`] a mean square of 1.
const UNIT_NOISE: f64 = 1.732;

/// What a part of the residual stands for. All but a band are solved with E alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// The rates around this pole.
    Band(f64),
    /// Its integral over time, which bounds the error if the closed loop is dissipative.
    Integral,
    /// What the basis loses of the solution at its start, and where E jumps.
    Impulse,
    /// The share of the source that lies outside E(t) V.
    Source,
}

/// Columns Σ Aⱼ V cⱼ + Σ Eⱼ V dⱼ + [Γ, Z] g, for one frozen model to solve with.
#[derive(Clone)]
pub(super) struct Part<T> {
    pub point: usize,
    pub kind: Kind,
    /// All cⱼ, all dⱼ and g, one above another. It is empty if no time belongs to the point.
    pub coefficients: Matrix<T>,
}

/// Gathers the parts while the small equation is integrated.
pub(super) struct Sampler<'s, T: Scalar> {
    pub context: &'s Context<'s, T>,
    pub model: &'s VaryingModel<T>,
    pub gram: &'s Gram<T>,
    /// Those of an earlier solution.
    pub scales: Option<&'s Scales>,
    pub growth: &'s Growth,
    /// Those of this solution, if a mode of the model grows.
    pub rates: GrowthRates,
    pub stepped: SteppedNoise<'s, T>,
    pub parts: Vec<Part<T>>,
    pub columns: usize,
    pub seed: u64,
    pub outputs: OutputWatch<'s>,
    /// Whether the corrections alone must show the error, as the integral of the residual is not measured.
    pub is_diffusive: bool,
    /// The signals at the last sample, and the source and the input of the small equation there.
    pub latest: Option<(Vec<f64>, [Matrix<T>; 2])>,
    /// The signals up to which the changes of E are counted.
    pub counted: Vec<f64>,
    /// The standard deviation of each signal.
    pub deviations: Vec<f64>,
}

/// The coefficients of one sample: that of A V and of −Ė V, that of E V, and g.
struct Force<T> {
    state: Matrix<T>,
    rate: Matrix<T>,
    thin: Matrix<T>,
}

impl<T: Scalar> Sampler<'_, T> {
    pub fn observe(&mut self, event: Event, y: &Matrix<T>) -> Result<()> {
        let stretches = &self.model.variation.signals.stretches;
        match event {
            Event::Sample(moment) => self.sample(moment, y),
            Event::Jump(next) => {
                let time = stretches[next].start;
                let [before, after] = [next - 1, next].map(|it| stretches[it].at(time));
                self.add_steep_change(time, &before, y)?;
                self.add_jump(time, [&before, &after], y)?;
                self.counted = after;
                Ok(())
            }
            Event::Stop(_) => Ok(()),
        }
    }

    /// Adds what a regulator's solution `y` loses where E jumps between two sets of weights.
    fn add_jump(&mut self, time: f64, [before, after]: [&[f64]; 2], y: &Matrix<T>) -> Result<()> {
        if !self.model.variation.lifts_with_time() {
            return Ok(());
        }
        let (point, probe) = (self.context.points.nearest(after).0, self.probe(time, y, None));
        let image = self.model.on_basis(&self.model.dense.mul(y, &probe));
        self.add_lifted(point, Kind::Impulse, before, &image, None)?;
        self.add_lifted(point, Kind::Impulse, after, &image.scaled(-T::one()), None)
    }

    /// Counts the change up to the signals' `values` at `time`. It is a jump if the samples do not resolve it.
    fn add_steep_change(&mut self, time: f64, values: &[f64], y: &Matrix<T>) -> Result<()> {
        let before = std::mem::replace(&mut self.counted, values.to_vec());
        let is_steep = self.model.variation.lifts_with_time()
            && self.context.points.contrast_between(&before, values) > RESOLVED;
        if is_steep { self.add_jump(time, [&before, values], y) } else { Ok(()) }
    }

    /// The relative change of the model from the last sample to the one with these `values`.
    fn change(&mut self, values: &[f64], at: &AtTime<T>) -> f64 {
        let equation = &at.coefficients.equation;
        let data = [equation.c.clone(), equation.b.clone()];
        let earlier = self.latest.replace((values.to_vec(), data.clone()));
        let start = || (self.model.variation.signals.stretches[0].at(0.0), data.clone());
        let (before, earlier) = earlier.unwrap_or_else(start);
        let contrast = self.context.points.contrast_between(&before, values);
        let relative = |(now, before): (&Matrix<T>, &Matrix<T>)| {
            now.minus(before).norm() / now.norm().min(before.norm()).max(f64::MIN_POSITIVE)
        };
        let of_weight = |((now, before), deviation): ((&f64, &f64), &f64)| {
            ((now - before).abs() - FULL_CHANGE.1 * now.abs()) / (FULL_CHANGE.0 * deviation)
        };
        let weights = values.iter().zip(&before).zip(&self.deviations).map(of_weight);
        data.iter().zip(&earlier).map(relative).chain(weights).fold(contrast, f64::max)
    }

    /// Adds what E(t) V lacks of a regulator's terminal cost.
    pub fn start(&mut self) -> Result<()> {
        let (model, signals) = (self.model, &self.model.variation.signals);
        if !model.variation.lifts_with_time() || model.initial.columns() == 0 {
            return Ok(());
        }
        let z = model.initial_factor();
        let y = model.dense.outer(&z);
        for values in [signals.at(0.0), signals.stretches[0].at(0.0)] {
            let weights = model.dense.mul(z.t(), &self.probe(0.0, &y, None));
            let thin = Matrix::stacked(&[
                Matrix::zeros(model.forcing.columns(), self.columns).view(),
                weights.view(),
            ]);
            let image = model.dense.mul(&model.initial, &weights).scaled(-T::one());
            self.add_lifted(
                self.context.points.nearest(&values).0,
                Kind::Impulse,
                &values,
                &image,
                Some(thin),
            )?;
        }
        Ok(())
    }

    fn noise(&mut self, rows: usize) -> Matrix<T> {
        self.seed += 1;
        noise(rows, self.columns, self.seed).scaled(T::of(UNIT_NOISE))
    }

    /// Random vectors for the error to act on, weighted so that the value, the gain and the adjoint state count
    /// alike. An error of the factor lasts, so one beside a large solution counts with the root of its later decay.
    fn probe(&mut self, time: f64, y: &Matrix<T>, at: Option<&AtTime<T>>) -> Matrix<T> {
        let (model, mut probe) = (self.model, self.noise(self.model.order()));
        let mut lengths =
            Vec::from_iter(self.gram.column_lengths().iter().map(|it| it * self.gram.scale.sqrt()));
        let now = self.scales.map(|it| it.at(time));
        let over = |own: Option<f64>| {
            now.zip(own).map(|(now, own)| now.value / own).filter(|it| it.is_normal())
        };
        lengths.push(
            over(self.scales.map(|it| it.adjoint)).map_or(1.0, |it| it * self.gram.scale.sqrt())
                / self.gram.scale.sqrt(),
        );
        for j in 0..self.columns {
            probe
                .column_mut(j)
                .iter_mut()
                .zip(&lengths)
                .for_each(|(x, &length)| *x *= T::of(length));
        }
        if let Some((at, weight)) =
            at.filter(|_| model.variation.inputs() > 0).zip(over(now.map(|it| it.gain)))
        {
            let mixed = model.dense.mul(at.forcing.root.t(), &self.noise(model.variation.inputs()));
            model.dense.add_mul(&mut probe, weight, &at.coefficients.equation.b, &mixed);
        }
        let lasting = now.zip(self.scales).map(|(now, all)| (all.least().value / now.value).sqrt());
        let lasting = lasting.filter(|it| it.is_normal()).unwrap_or(1.0);
        probe.scaled(T::of(lasting * self.magnification(time, y)))
    }

    /// The most by which an error beside the solution `y` grows after `time`. One of its two factors is a part of the
    /// solution, and so grows no further than that does.
    fn magnification(&self, time: f64, y: &Matrix<T>) -> f64 {
        let growth = self.growth.after(time);
        let Some(scales) = self.scales.filter(|_| growth > 1.0) else { return 1.0 };
        let rise = scales.at(time).value / self.gram.value_norm(&self.model.split(y)[0]);
        growth * rise.sqrt().min(growth).max(1.0)
    }

    fn sample(
        &mut self,
        Moment { stretch, time, duration, age }: Moment,
        y: &Matrix<T>,
    ) -> Result<()> {
        let (model, dense, signals) =
            (self.model, &self.model.dense, &self.model.variation.signals);
        let (values, slopes) =
            (signals.stretches[stretch].at(time), signals.stretches[stretch].slopes(time));
        let (at, (point, contrast)) = (model.at(&values)?, self.context.points.nearest(&values));
        let (probe, horizon) = (self.probe(time, y, Some(&at)), signals.horizon());
        self.add_steep_change(time, &values, y)?;
        let change = self.change(&values, &at);
        let least_share = self.outputs.least_share(time, duration, change);
        let is_compared = self.outputs.is_compared(time);
        let window = if is_compared { f64::INFINITY } else { (WINDOWS / horizon).max(age.recip()) };
        let kinds =
            Vec::from_iter(self.parts.iter().filter(|it| it.point == point).map(|it| it.kind));
        let (closed, mut slower) =
            (at.coefficients.equation.closed_loop(dense, y).transpose(), Matrix::default());
        if self.context.has_growing_modes() && self.rates.is_due(time, &signals.stretches[stretch])
        {
            self.rates.note(dense, time, &closed.resized(model.columns(), model.columns()))?;
        }
        self.stepped.advance(model, time, y)?;
        let mut stiffer = 1.0 + contrast;
        if self.is_diffusive && contrast > 0.0 {
            stiffer =
                stiffer.max(model.stiffness_ratio(&self.context.points.weights[point], &values));
        }
        let margin = (stiffer / 2.0).clamp(1.0, MAX_CONTRAST);
        for (index, &kind) in kinds.iter().enumerate() {
            let (directions, weight) = match (kind, kinds.get(index + 1)) {
                (Kind::Band(pole), next) => {
                    let within = match next {
                        Some(Kind::Band(faster)) => {
                            low_pass(dense, &closed, (pole * faster).sqrt(), &probe)
                        }
                        _ => probe.clone(),
                    };
                    let band = within.minus(&std::mem::replace(&mut slower, within.clone()));
                    let share = duration * pole.clamp(horizon.recip(), window);
                    (band, margin * share.max(least_share).min(1.0).sqrt())
                }
                (Kind::Integral, _) => {
                    (probe.clone(), (duration * (AGES * age).min(horizon)).sqrt())
                }
                (Kind::Source, _) => {
                    self.add_source(point, (&values, &at), (duration / horizon).sqrt())?;
                    continue;
                }
                (Kind::Impulse, _) => continue,
            };
            let force = self.force(&at, &slopes, y, &directions.scaled(T::of(weight)));
            self.add(point, kind, [&values, &slopes], force);
        }
        Ok(())
    }

    /// The residual times `directions`: A V m + Γ g, less the change of E V m that the small equation gives it.
    fn force(
        &self,
        at: &AtTime<T>,
        slopes: &[f64],
        y: &Matrix<T>,
        directions: &Matrix<T>,
    ) -> Force<T> {
        let (model, dense, small) = (self.model, &self.model.dense, &at.coefficients);
        let image = dense.mul(y, directions);
        let mut thin = dense.mul(&at.forcing.source, &dense.mul(small.equation.c.t(), directions));
        if model.variation.has_cross_term() {
            let mut input = dense.mul(small.cross.t(), directions);
            dense.add_mul(&mut input, 1.0, small.equation.b.t(), &image);
            dense.add_mul(&mut thin, -1.0, &at.forcing.cross, &input);
        }
        let (mut state, thin) =
            (model.on_basis(&image), thin.resized(model.forcing.columns(), self.columns));
        let mut rate = dense.mul(&at.drift, &state);
        dense.add_mul(&mut rate, 1.0, &at.carried, &thin);
        if let Some(inverse) =
            at.inverse_mass.as_ref().filter(|_| model.variation.lifts_with_time())
        {
            let growth =
                Matrix::combination(&model.mass, &slopes[model.variation.layout.mass.clone()]);
            state = dense.mul(inverse, &state);
            dense.add_mul(&mut rate, -1.0, &growth, &state);
            rate = dense.mul(inverse, &rate);
        }
        Force { state, rate: rate.scaled(-T::one()), thin }
    }

    /// Adds (Γ − E V Ê⁻¹ Γ̂) g for random g, relative to the source itself.
    fn add_source(
        &mut self,
        point: usize,
        (values, at): (&[f64], &AtTime<T>),
        weight: f64,
    ) -> Result<()> {
        let (model, dense) = (self.model, &self.model.dense);
        let both = Matrix::beside(&[at.forcing.source.view(), at.forcing.cross.view()]);
        let thin = dense
            .mul(&both, &self.noise(both.columns()))
            .resized(model.forcing.columns(), self.columns);
        let size = norm(&self.gram.column_norms(&dense.mul(&at.carried, &thin)))
            / (self.columns as f64).sqrt();
        let terms = self.gram.column_norms(&at.carried);
        let term = |(i, length): (usize, &f64)| {
            length * thin.view().row_range(i..i + 1).to_matrix().max_abs()
        };
        let rounding = CANCELLED * T::EPSILON * terms.iter().enumerate().map(term).sum::<f64>();
        let is_on = size.is_normal() && size > rounding;
        let thin = thin.scaled(T::of(if is_on { weight / size } else { 0.0 }));
        let image = dense.mul(&model.forcing, &thin).scaled(-T::one());
        self.add_lifted(point, Kind::Source, values, &image, Some(thin))
    }

    /// Adds E V Ê⁻¹ `image` + [Γ, Z] `thin`.
    fn add_lifted(
        &mut self,
        point: usize,
        kind: Kind,
        values: &[f64],
        image: &Matrix<T>,
        thin: Option<Matrix<T>>,
    ) -> Result<()> {
        let rate = self
            .model
            .inverse_mass(values)?
            .map_or(image.clone(), |it| self.model.dense.mul(&it, image));
        let (state, none) =
            (Matrix::zeros(rate.rows(), self.columns), Matrix::zeros(0, self.columns));
        self.add(point, kind, [values, values], Force { state, rate, thin: thin.unwrap_or(none) });
        Ok(())
    }

    fn add(&mut self, point: usize, kind: Kind, [values, slopes]: [&[f64]; 2], force: Force<T>) {
        let (model, layout) = (self.model, &self.model.variation.layout);
        let of_a = values[layout.a.clone()].iter().map(|&it| force.state.clone().scaled(T::of(it)));
        let of_mass = layout.mass.clone().map(|signal| {
            let slope = if model.variation.lifts_with_time() { -slopes[signal] } else { 0.0 };
            Matrix::combination([&force.rate, &force.state], &[values[signal], slope])
        });
        let mut blocks = Vec::from_iter(of_a.chain(of_mass));
        blocks.extend(layout.mass.is_empty().then_some(force.rate));
        blocks.push(
            force.thin.resized(model.forcing.columns() + model.initial.columns(), self.columns),
        );
        let sample = Matrix::stacked(&Vec::from_iter(blocks.iter().map(Matrix::view)));
        for part in self.parts.iter_mut().filter(|it| it.point == point && it.kind == kind) {
            match part.coefficients.columns() {
                0 => part.coefficients = sample.clone(),
                _ => part.coefficients.add_scaled(T::one(), &sample),
            }
        }
    }
}
