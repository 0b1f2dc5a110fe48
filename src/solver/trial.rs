//! The projected equation solved on one basis, with its residual.

use super::projection::Projection;
use super::reduced::{Reduced, dominant};
use crate::Result;
use crate::flow::{Flow, Integrator};
use crate::linalg::dense::overflow;
use crate::linalg::{Dense, Matrix, Scalar, parallel};

/// A size for the solution and one for the gain: their norms, or their errors.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Sizes {
    pub value: f64,
    pub gain: f64,
}

impl Sizes {
    pub fn max(self, other: Self) -> Self {
        Self { value: self.value.max(other.value), gain: self.gain.max(other.gain) }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, gain: self.gain * factor }
    }
}

/// The solution at one time of a step.
#[derive(Clone, Debug)]
pub(crate) struct Sample<T> {
    pub time: f64,
    pub y: Matrix<T>,
    pub gain: Matrix<T>,
}

/// The norm of the residual (F V − V H) Y(t), integrated over time through a sketch of its rows.
#[derive(Clone)]
pub(super) struct Residual<T> {
    /// The sketch R of M (F V − V H), divided by `unit`.
    sketch: Matrix<T>,
    /// The norm of the sketch of M F V, whose rounding hides any smaller residual.
    unit: f64,
    /// (t, ∫ ‖R Y‖, ∫ ‖Y‖, ‖R Y‖, ‖Y‖) at each time seen.
    profile: Vec<[f64; 5]>,
    /// Σ w Y (R Y)ᵀ and Σ w (R Y)(R Y)ᵀ, which point at the largest part of the residual.
    moments: Option<[Matrix<f64>; 2]>,
}

impl<T: Scalar> Residual<T> {
    fn visit(&mut self, dense: &Dense<T>, time: f64, y: &Matrix<T>) {
        let seen = dense.mul(&self.sketch, y);
        let (size, whole) = (seen.norm(), y.norm());
        let [before, integral, mass, last_size, last_whole] =
            self.profile.last().copied().unwrap_or([time, 0.0, 0.0, 0.0, 0.0]);
        let half = (time - before) / 2.0;
        self.profile.push([
            time,
            integral + half * (size + last_size),
            mass + half * (whole + last_whole),
            size,
            whole,
        ]);
        if let Some([directions, sizes]) = &mut self.moments
            && size > T::min_positive_value().wide()
        {
            let seen = seen.scaled(T::of(size.recip()));
            directions.add_scaled(half, &dense.mul(y, seen.t()).cast());
            sizes.add_scaled(half * size, &dense.outer(&seen).cast());
        }
    }

    /// The integral over all the times seen, and the most that rounding alone would make it.
    fn integrals(&self) -> [f64; 2] {
        let [_, integral, mass, ..] = self.profile[self.profile.len() - 1];
        [integral * self.unit, 2.0 * T::EPSILON * mass * self.unit]
    }
}

/// The solution on the first `columns` columns of a basis, over one step.
#[derive(Clone)]
pub(crate) struct Trial<T: Scalar> {
    pub reduced: Reduced<T>,
    pub flow: Flow<T>,
    /// At the start of the step, and at the times asked for.
    pub samples: Vec<Sample<T>>,
    /// The largest norms among the samples.
    pub scale: Sizes,
    /// ∫ ‖residual‖ dt, relative to the largest solution. It bounds half the relative error if the
    /// closed loop is dissipative.
    pub residual: f64,
    /// A residual below this may be rounding alone.
    pub floor: f64,
    /// Whether the residual is rounding alone, since it is below the floor and has stopped falling.
    pub exhausted: bool,
    /// See [`Projection::reach`].
    pub reach: f64,
    integral: Residual<T>,
    /// Turns the integral into a relative one.
    relative: f64,
}

impl<T: Scalar> Trial<T> {
    /// Solves on the first `k` columns, up to each of the rising `times`. `steer` prepares for
    /// [`residual_directions`](Self::residual_directions). All ranks get the same figures.
    pub fn run(
        projection: &mut Projection<'_, T>,
        k: usize,
        times: &[f64],
        integrator: Integrator,
        steer: bool,
    ) -> Result<Self> {
        let reduced = projection.reduced(k)?;
        let (rows, reach) = (projection.problem.pencil.rows, projection.reach(&reduced));
        let [mut sketch, weighted] = projection.basis.sketches(k);
        let unit = sketch.norm().max(T::min_positive_value().wide());
        reduced.dense.add_mul(
            &mut sketch,
            -1.0,
            &weighted,
            projection.basis.projected().block(0..k, 0..k),
        );
        let height = sketch.rows();
        let moments = steer.then(|| [Matrix::zeros(k, height), Matrix::zeros(height, height)]);
        let integral = Residual {
            sketch: sketch.scaled(T::of(unit.recip())),
            unit,
            profile: Vec::new(),
            moments,
        };
        let mut trial =
            rows.settle(Self::integrate(reduced, integral, &weighted, times, integrator))?;
        if projection.problem.pencil.balance.is_some() {
            // The residual is small in the balanced norm, and the model's own may magnify it.
            let magnified = (trial.extent() / trial.scale.value).max(1.0);
            [&mut trial.residual, &mut trial.floor, &mut trial.relative]
                .into_iter()
                .for_each(|x| *x *= magnified);
        }
        let Self { scale, residual, floor, relative, .. } = &trial;
        [
            trial.scale.value,
            trial.scale.gain,
            trial.residual,
            trial.floor,
            trial.relative,
            trial.reach,
        ] = rows.agree([scale.value, scale.gain, *residual, *floor, *relative, reach])?;
        Ok(trial)
    }

    fn integrate(
        reduced: Reduced<T>,
        mut integral: Residual<T>,
        weighted: &Matrix<T>,
        times: &[f64],
        integrator: Integrator,
    ) -> Result<Self> {
        let dense = reduced.dense;
        let mut flow = Flow::new(dense, &reduced.equation, integrator, times[times.len() - 1])?;
        let sample =
            |time: f64, y: &Matrix<T>| Sample { time, y: y.clone(), gain: reduced.gain(y) };
        let mut samples = vec![sample(0.0, &dense.outer(&reduced.equation.z))];
        integral.visit(&dense, 0.0, &samples[0].y);
        // A transient that has died by the first output time must still count in the residual.
        let early = &mut |time, y: &Matrix<T>| integral.visit(&dense, time, y);
        flow.start(&reduced.equation.z, times, early, &mut |time, y| {
            samples.push(sample(time, y))
        })?;
        samples[1..].iter().for_each(|sample| integral.visit(&dense, sample.time, &sample.y));

        let scale = scale_of(&reduced, samples.iter())?;
        let largest = &largest_of(samples.iter()).expect("there is a sample at the start").y;
        let sketched = dense
            .mul(
                weighted,
                &largest.clone().scaled(T::of(largest.norm().recip().min(T::max_value().wide()))),
            )
            .norm();
        let relative = if scale.value > 0.0 {
            (sketched * dominant(&dense, largest, Matrix::clone)).recip()
        } else {
            0.0
        };
        let [residual, floor] = integral.integrals().map(|part| part * relative);
        if !(residual + scale.value + scale.gain).is_finite() {
            return Err(overflow::<T>());
        }
        Ok(Self {
            reduced,
            flow,
            samples,
            scale,
            residual,
            floor,
            exhausted: false,
            reach: 0.0,
            integral,
            relative,
        })
    }

    pub fn columns(&self) -> usize {
        self.reduced.order()
    }

    /// The size that ‖W Y Wᵀ‖ would have if Y lay along the longest columns of W.
    pub fn extent(&self) -> f64 {
        self.reduced.stretch * self.samples.iter().map(|sample| sample.y.norm()).fold(0.0, f64::max)
    }

    /// The solution at the end of the step.
    pub fn last(&self) -> &Sample<T> {
        &self.samples[self.samples.len() - 1]
    }

    /// The largest distance from `other`, whose basis is a leading part of this one.
    pub fn distance(&self, other: &[Sample<T>]) -> Result<Sizes> {
        distance(&self.reduced, &self.samples, other)
    }

    /// Each time seen, with the relative residual up to it and the solution's share of its largest
    /// size there.
    pub fn profile(&self) -> impl Iterator<Item = [f64; 3]> + '_ {
        let Residual { profile, unit, .. } = &self.integral;
        let largest = profile.iter().map(|point| point[4]).fold(f64::MIN_POSITIVE, f64::max);
        profile
            .iter()
            .map(move |point| [point[0], point[1] * unit * self.relative, point[4] / largest])
    }

    /// The residual from eight times in every doubling of time. An initial value that is
    /// carried along, not smoothed, passes the edge of the basis in a pulse which coarser times miss.
    pub fn fine_residual(&self) -> Result<f64> {
        let (span, dense) = (self.last().time, self.reduced.dense);
        let levels = (span * self.flow.rate() / 8.0).log2().ceil().clamp(0.0, 60.0) as i32;
        let mut times: Vec<f64> =
            (1..=8).map(|i| span * 0.5f64.powi(levels + 3) * f64::from(i)).collect();
        for level in (1..=levels).rev() {
            times.extend((9..=16).map(|i| span * 0.5f64.powi(level + 3) * f64::from(i)));
        }
        let mut integral = Residual { profile: Vec::new(), moments: None, ..self.integral.clone() };
        let (mut flow, start) = (self.flow.clone(), &self.samples[0].y);
        integral.visit(&dense, 0.0, start);
        flow.sweep(start, 0.0, &times, &mut |time, y| integral.visit(&dense, time, y))?;
        Ok(integral.integrals()[0] * self.relative)
    }

    /// Coefficients ω such that F V ω reaches out of the basis along the parts of the residual that
    /// are at least `share` of the largest.
    pub fn residual_directions(&self, share: f64) -> Result<Matrix<T>> {
        let Some([directions, sizes]) = &self.integral.moments else {
            return Ok(Matrix::zeros(self.columns(), 0));
        };
        let unit = |matrix: &Matrix<f64>| {
            matrix.clone().scaled(matrix.max_abs().max(f64::MIN_POSITIVE).recip()).cast::<T>()
        };
        let (values, vectors) = self.reduced.dense.symmetric_eigen(&unit(sizes))?;
        let least = (share * share).max(100.0 * T::EPSILON) * values[0];
        let count = values.iter().take_while(|&&value| value > least).count();
        Ok(self.reduced.dense.mul(&unit(directions), vectors.column_range(0..count)))
    }
}

/// The largest distance between samples at the same times. `theirs` may be on a leading part of the basis.
pub(super) fn distance<T: Scalar>(
    reduced: &Reduced<T>,
    ours: &[Sample<T>],
    theirs: &[Sample<T>],
) -> Result<Sizes> {
    let pairs = ours.iter().zip(theirs).collect();
    let distances =
        parallel::map_if_large(2000 * reduced.order().pow(2), pairs, |(ours, theirs)| {
            let value = reduced.value_norm(&ours.y.minus(&theirs.y));
            Ok(Sizes { value, gain: reduced.tall_norm(&ours.gain.minus(&theirs.gain))? })
        });
    distances
        .into_iter()
        .try_fold(Sizes::default(), |largest, distance: Result<Sizes>| Ok(largest.max(distance?)))
}

fn largest_of<'s, T: Scalar>(
    samples: impl Iterator<Item = &'s Sample<T>>,
) -> Option<&'s Sample<T>> {
    samples
        .map(|sample| (sample.y.norm(), sample))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, sample)| sample)
}

/// The largest norms among `samples`, from below.
pub(super) fn scale_of<'s, T: Scalar>(
    reduced: &Reduced<T>,
    samples: impl Iterator<Item = &'s Sample<T>> + Clone,
) -> Result<Sizes> {
    let value = largest_of(samples.clone()).map_or(0.0, |sample| reduced.value_norm(&sample.y));
    let gains: Result<Vec<f64>> = samples.map(|sample| reduced.tall_norm(&sample.gain)).collect();
    Ok(Sizes { value, gain: gains?.into_iter().fold(0.0, f64::max) })
}
