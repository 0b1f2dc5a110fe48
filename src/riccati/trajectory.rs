//! The projected equation solved on one basis, with its residual.

use num_complex::Complex;

use super::reduced::largest;
use super::residual::{Integral, Residual};
use super::{
    Decay, Errors, ExtendedFlow, Feedforward, Norms, Projection, Reduced, Sample, Target,
    TimeInterval, has_decayed_away, spectral_radius,
};
use crate::Result;
use crate::flow::{Flow, Integrator};
use crate::linalg::dense::overflow;
use crate::linalg::{Matrix, Rows, Scalar};
use crate::subspace::Basis;

/// How a projected equation is solved.
#[derive(Clone, Copy, Default)]
pub(crate) struct Arithmetic {
    pub integrator: Integrator,
    /// Whether doubling in double-double arithmetic takes the integrator's place.
    pub extended: bool,
}

/// The solution on a leading part of a basis, over one interval of time. Its figures are the same
/// on all ranks.
#[derive(Clone)]
pub(crate) struct Trajectory<T: Scalar> {
    pub reduced: Reduced<T>,
    /// The flow in the working precision.
    pub flow: Flow<T>,
    /// See [`Flow::initial_loss`].
    pub initial_loss: f64,
    /// At the start of the interval, and at the times asked for.
    pub samples: Vec<Sample<T>>,
    /// The largest norms among the samples.
    pub scale: Norms,
    pub decay: Decay,
    /// Whether the solver holds it to its [late](Errors::late) errors.
    strict: bool,
    /// ∫ ‖residual‖ dt relative to the largest solution, as it is and as it counts in the late
    /// errors. It bounds half the relative error if the closed loop is dissipative.
    residuals: [Integral; 2],
    /// The same with the damping that the closed loop of a diffusive model gives each part of it.
    damped: [f64; 2],
    /// See [`Projection::gain_sensitivity`].
    pub gain_sensitivity: f64,
    integral: Residual<T>,
    /// Turns the integral into a relative one.
    relative: f64,
    /// For a steady state, the eigenvalue of its closed loop that decays most slowly. It stands as the
    /// constant solution over the time constant of that mode, for which the loop remembers a residual.
    pub slowest_mode: Option<Complex<f64>>,
    /// That for the reference, if there is one.
    pub feedforward: Option<Feedforward<T>>,
}

/// Makes the `figures` the same on all ranks. One that is not finite is an overflow.
fn agree_on_finite<T: Scalar>(rows: &Rows<'_>, figures: Vec<&mut f64>) -> Result<()> {
    let mut agreed: Vec<f64> = figures.iter().map(|it| **it).collect();
    rows.agree_in_place(&mut agreed)?;
    figures.into_iter().zip(&agreed).for_each(|(own, agreed)| *own = *agreed);
    if agreed.iter().all(|it| it.is_finite()) { Ok(()) } else { Err(overflow::<T>()) }
}

/// A projected solution on this rank, before it is measured.
pub(super) struct Integrated<T: Scalar> {
    pub reduced: Reduced<T>,
    pub flow: Flow<T>,
    pub initial_loss: f64,
    pub samples: Vec<Sample<T>>,
    pub integral: Residual<T>,
    /// See [`Residual::damped`]. Only a diffusive model has it.
    pub damped: Option<[f64; 2]>,
}

impl<T: Scalar> Integrated<T> {
    fn new(
        reduced: Reduced<T>,
        basis: &Basis<'_, T>,
        times: &[f64],
        integrator: Integrator,
    ) -> Result<Self> {
        let (dense, mut integral) = (reduced.dense, Residual::new(basis, reduced.order()));
        let end = times[times.len() - 1];
        let mut flow = Flow::new(dense, &reduced.equation, integrator, end)?;
        let (mut samples, z) = (Vec::new(), &reduced.equation.z);
        integral.visit(&dense, 0.0, &dense.outer(z));
        // A transient that has died by the first output time must still count in the residual.
        let early = &mut |time, y: &Matrix<T>| integral.visit(&dense, time, y);
        let initial_loss = if let Some(extended) = ExtendedFlow::new(&reduced, end)? {
            let times = [&[0.0], times].concat();
            extended.sample(&times, early, &mut |it| samples.push(it))?
        } else {
            samples.push(reduced.sample(0.0, dense.outer(z)));
            flow.start(z, times, early, &mut |time, y| {
                samples.push(reduced.sample(time, y.clone()))
            })?;
            flow.initial_loss()
        };
        samples[1..].iter().for_each(|sample| integral.visit(&dense, sample.time, &sample.y));
        let damped = || integral.damped(&dense, &flow.transitions(times), times.len());
        let damped = basis.pencil.properties().diffusive.then(damped);
        Ok(Self { reduced, flow, initial_loss, samples, integral, damped })
    }
}

impl<T: Scalar> Trajectory<T> {
    /// Solves on the first `k` columns of `basis`, over `interval`.
    pub fn new(
        projection: &mut Projection<'_, T>,
        basis: &Basis<'_, T>,
        k: usize,
        interval: &TimeInterval,
        Arithmetic { integrator, extended }: Arithmetic,
    ) -> Result<Self> {
        let reduced = projection.reduced_in(basis, k, extended)?;
        let integrated = Integrated::new(reduced, basis, &interval.times, integrator);
        let mut it = Self::measured(projection, basis, basis.pencil.rows().settle(integrated)?)?;
        it.strict = interval.target.alone && !has_decayed_away::<T>(it.decay.total());
        it.feedforward = projection.feedforward(it.columns());
        Ok(it)
    }

    /// The solution with its norms and its relative residuals.
    pub(super) fn measured(
        projection: &Projection<'_, T>,
        basis: &Basis<'_, T>,
        Integrated { reduced, flow, initial_loss, samples, integral, damped }: Integrated<T>,
    ) -> Result<Self> {
        let (dense, pencil, rows) = (reduced.dense, basis.pencil, basis.pencil.rows());
        let mut envelope = rows.settle(reduced.envelope(samples.iter()))?;
        // The solution is measured as the residual is: by the sketch of M V Y.
        let y = &largest(samples.iter()).expect("there is a sample at the start").y;
        let unit = y.clone().scaled(T::of(y.norm().recip().min(T::max_value().wide())));
        let size = dense.mul(&basis.sketches(reduced.order())[1], &unit).norm()
            * spectral_radius(&dense, y, Matrix::clone);
        let mut relative = if envelope[0].value > 0.0 { size.recip() } else { 0.0 };
        let mut sensitivity = projection.gain_sensitivity(&reduced);
        let stretch = (reduced.gram.scale * y.norm() / envelope[0].value).max(1.0);
        // The residual is small in a balanced norm, and the model's own may magnify it.
        if pencil.inner_product().is_balanced() {
            relative *= stretch;
        }
        // In an energy, the longest columns of W are the fastest, and the solution lies along the shortest.
        if pencil.properties().energy {
            sensitivity *= stretch.sqrt();
        }
        let mut residuals = integral.integrals().map(|integral| integral.times(relative));
        let mut damped =
            damped.map_or(residuals.map(|it| it.residual), |it| it.map(|it| it * relative));
        let integrals = residuals.iter_mut().flat_map(|it| [&mut it.residual, &mut it.floor]);
        let norms = envelope.iter_mut().flat_map(|it| [&mut it.value, &mut it.gain]);
        let figures = integrals.chain(norms).chain(&mut damped).chain([&mut relative]);
        agree_on_finite::<T>(rows, figures.collect())?;
        let [gain_sensitivity] = rows.agree([sensitivity])?;
        Ok(Self {
            decay: Decay::new(samples.iter().map(|sample| sample.time), &envelope),
            reduced,
            flow,
            initial_loss,
            samples,
            scale: envelope[0],
            strict: false,
            residuals,
            damped,
            gain_sensitivity,
            integral,
            relative,
            slowest_mode: None,
            feedforward: None,
        })
    }

    /// The integrated residual, as it counts in the errors that the solver holds this solution to.
    pub fn residual(&self) -> f64 {
        self.residuals[usize::from(self.strict)].residual
    }

    /// The [`residual`](Self::residual) with the closed loop's damping.
    pub fn damped_residual(&self) -> f64 {
        self.damped[usize::from(self.strict)]
    }

    /// The [`residuals`](Self::residuals) with the closed loop's damping.
    pub fn damped_residuals(&self) -> [f64; 2] {
        self.damped
    }

    /// The factor by which it has decayed, if it is held to its late errors, and otherwise 1.
    pub fn counted_decay(&self) -> f64 {
        if self.strict { self.decay.total().value } else { 1.0 }
    }

    /// The most that rounding alone would make the [`residual`](Self::residual).
    pub fn floor(&self) -> f64 {
        self.residuals[usize::from(self.strict)].floor
    }

    /// The integrated residual, as it is and as it counts in the late errors.
    pub fn residuals(&self) -> [f64; 2] {
        self.residuals.map(|it| it.residual)
    }

    pub fn columns(&self) -> usize {
        self.reduced.order()
    }

    /// The times after the start.
    pub fn times(&self) -> Vec<f64> {
        self.samples[1..].iter().map(|sample| sample.time).collect()
    }

    /// The solution at the end of the interval.
    pub fn last(&self) -> &Sample<T> {
        &self.samples[self.samples.len() - 1]
    }

    /// The projected closed loop at the end of the interval.
    pub fn closed_loop(&self) -> Matrix<T> {
        self.reduced.closed_loop(&self.last().y)
    }

    /// The size that ‖W Y Wᵀ‖ would have if Y lay along the longest columns of W.
    pub fn extent(&self) -> f64 {
        self.reduced.gram.scale * self.samples.iter().map(|it| it.y.norm()).fold(0.0, f64::max)
    }

    /// The same at each sample if the columns of W had equal lengths. The factor of a result rounds at
    /// this size, which need not fall as the solution does.
    pub fn equilibrated_extents(&self) -> Errors {
        let of_sample = |it: &Sample<T>| {
            let value = self.reduced.gram.scale * self.reduced.gram.equilibrated(&it.y).norm();
            self.decay.at(it.time, Norms { value, gain: 0.0 })
        };
        self.samples.iter().map(of_sample).fold(Errors::default(), Errors::max)
    }

    /// An error of this size in the `value`, with the most that it can do to the gain.
    pub fn in_value(&self, value: f64) -> Norms {
        Norms { value, gain: self.gain_sensitivity * value }
    }

    /// Errors of these shares of the value, whole and late, with the most that they can do to the gain.
    pub fn in_shares(&self, shares: [f64; 2]) -> Errors {
        let [whole, late] = shares.map(|share| self.in_value(share * self.scale.value));
        Errors::new(whole, Norms { gain: late.gain * self.decay.of_gain_beside_value(), ..late })
    }

    /// The one figure for `error` that the tolerance of `target` applies to.
    pub fn measure(&self, error: Norms, target: Target) -> f64 {
        let error = if target.carried { error.max(self.in_value(error.value)) } else { error };
        error.relative_to(self.scale.max(target.prior)).largest()
    }

    /// Those of the `errors` that the solver holds this solution to.
    pub fn governing(&self, errors: Errors) -> Norms {
        if self.strict { errors.late.max(errors.whole) } else { errors.whole }
    }

    /// The distance between samples at the same times. `theirs` may be on a leading part of the basis.
    pub fn distance(&self, ours: &[Sample<T>], theirs: &[Sample<T>]) -> Result<Errors> {
        let distances = ours.iter().zip(self.reduced.distances(ours, theirs)?);
        Ok(distances
            .map(|(it, distance)| self.decay.at(it.time, distance))
            .fold(Errors::default(), Errors::max))
    }

    /// Each time after the start, with the relative residual up to it.
    pub fn profile(&self) -> impl Iterator<Item = [f64; 2]> + '_ {
        self.integral.profile().map(|[time, integral]| [time, integral * self.relative])
    }

    /// The [`residuals`](Self::residuals) from these rising `times` instead of the samples.
    pub fn residual_at(&self, times: &[f64]) -> Result<[f64; 2]> {
        let (dense, start) = (self.reduced.dense, &self.samples[0].y);
        let mut integral = self.integral.restarted();
        integral.visit(&dense, 0.0, start);
        self.flow
            .clone()
            .sweep(start, 0.0, times, &mut |time, y| integral.visit(&dense, time, y))?;
        Ok(integral.integrals().map(|it| it.residual * self.relative))
    }

    /// The integrated residual of the adjoint state at the output times, relative to its largest norm.
    pub fn adjoint_residual(&self) -> Result<f64> {
        let Some(feedforward) = &self.feedforward else { return Ok(0.0) };
        let size =
            |x: &Matrix<T>| self.reduced.gram.column_norms(x).into_iter().fold(0.0, f64::hypot);
        let (mut integral, mut peak) = (self.integral.restarted(), 0.0);
        let times = &feedforward.reference.terms.times_to_go;
        for (adjoint, &time) in feedforward.outputs(&self.reduced)?.iter().zip(times) {
            integral.visit(&self.reduced.dense, time, &adjoint.w);
            peak = size(&adjoint.w).max(peak);
        }
        let solution = largest(self.samples.iter()).map_or(0.0, |it| size(&it.y));
        let share = integral.integrals()[0].residual / peak * (self.relative * solution);
        Ok(if peak > 0.0 { share } else { 0.0 })
    }

    /// See [`Residual::directions`].
    pub fn residual_directions(&self, share: f64) -> Result<Matrix<T>> {
        self.integral.directions(&self.reduced.dense, share)
    }
}
