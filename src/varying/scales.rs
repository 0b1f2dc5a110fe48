//! The norms that the errors of a solution count against, and its distance from another.

use super::outputs::Output;
use crate::Result;
use crate::linalg::Scalar;
use crate::linalg::matrix::max_abs;
use crate::riccati::{Errors, Gram, Norms, VaryingSolution, compared_outputs, fall};

/// The factor of a solution that has fallen by d has an error of about so many ε √d. Saves time.
const DECAY_ROUNDING: f64 = 100.0;

/// The norms of one solution.
#[derive(Clone)]
pub(super) struct Scales {
    times: Vec<f64>,
    /// The largest norms from each output time onwards, from below.
    envelope: Vec<Norms>,
    /// The largest norms of the feedforward, and of the column of Y that it comes from.
    feedforward: f64,
    pub adjoint: f64,
    /// The most by which the relative errors of the gain and of the feedforward can pass that of the value.
    pub sensitivity: Errors,
    /// Whether the solution stays large enough for its late errors to be lowered.
    pub is_followed: bool,
}

impl Scales {
    /// The scales of `solution` at the output `times`. The terms of the input have columns of these `lengths`.
    pub fn new<T: Scalar>(
        (solution, gram): (&VaryingSolution<T>, &Gram<T>),
        times: &[f64],
        lengths: &[f64],
        tolerance: f64,
    ) -> Result<Self> {
        let (model, mut norms, mut adjoint) = (&solution.model, Vec::new(), 0f64);
        for law in &solution.laws {
            norms.push(Norms { value: 0.0, gain: gram.tall_norm(&model.on_basis(law))? });
        }
        for index in compared_outputs(times.len()) {
            let [value, column] = model.split(&solution.before(times[index]).1);
            (norms[index].value, adjoint) =
                (gram.value_norm(&value), adjoint.max(gram.tall_norm(&column)?));
        }
        (1..norms.len()).rev().for_each(|i| norms[i - 1] = norms[i - 1].max(norms[i]));
        let sizes = solution.laws.iter().filter_map(|it| Some(model.feedforward(it)?.norm()));
        let (feedforward, peak) = (sizes.fold(0.0, f64::max), norms[0]);
        let mut sensitivity = Errors::default();
        // A solution that starts from zero has no error there.
        let exact = usize::from(times[0] == 0.0 && model.initial.max_abs() == 0.0);
        for (&time, now) in times.iter().zip(&norms).skip(exact) {
            let reach = reach(solution, time, lengths)? / gram.scale.sqrt();
            let gain = |of: Norms| Norms {
                value: 1.0,
                gain: if reach > 0.0 { reach * of.value / of.gain } else { 0.0 },
            };
            let feedforward = (reach * adjoint * model.constant_state() / feedforward).max(0.0);
            sensitivity =
                sensitivity.max(Errors { whole: gain(peak), late: gain(*now), feedforward });
        }
        let decay = fall(peak.value, norms[norms.len() - 1].value);
        let is_followed = DECAY_ROUNDING * T::EPSILON * (decay.sqrt() - 1.0) <= tolerance;
        Ok(Self {
            times: times.to_vec(),
            envelope: norms,
            feedforward,
            adjoint,
            sensitivity,
            is_followed,
        })
    }

    pub fn peak(&self) -> Norms {
        self.envelope[0]
    }

    /// The norms that the strictest errors count against.
    pub fn least(&self) -> Norms {
        if self.is_followed { self.envelope[self.envelope.len() - 1] } else { self.peak() }
    }

    /// The norms that an error at `time` counts against.
    pub fn at(&self, time: f64) -> Norms {
        let next = self.times.partition_point(|&it| it < time).min(self.times.len() - 1);
        if self.is_followed { self.envelope[next] } else { self.peak() }
    }

    /// The one figure that the tolerance applies to.
    pub fn governing(&self, errors: Errors) -> f64 {
        let late = if self.is_followed { errors.late } else { Norms::default() };
        errors.whole.max(late).largest().max(errors.feedforward)
    }

    /// The relative errors from an error of the value that is this `share` of [`least`](Self::least), and whose
    /// factor lasts for ever. If `reaches_gain`, it is taken to lie where the input sees it best.
    pub fn spread(&self, share: f64, reaches_gain: bool) -> Errors {
        let decay = fall(self.peak().value, self.envelope[self.envelope.len() - 1].value).sqrt();
        let (whole, late) =
            if self.is_followed { (share / decay, share) } else { (share, share * decay) };
        let of = |share: f64, factors: Norms| match reaches_gain && share > 0.0 {
            true => Norms { value: share, gain: (share * factors.gain).min(share.max(1.0)) },
            false => Norms { value: share, gain: 0.0 },
        };
        let feedforward = of(share, Norms { value: 1.0, gain: self.sensitivity.feedforward }).gain;
        Errors {
            whole: of(whole, self.sensitivity.whole),
            late: of(late, self.sensitivity.late),
            feedforward,
        }
    }

    /// The relative distance of `ours` from `theirs`, which may be on a leading part of the basis.
    pub fn distance<T: Scalar>(
        &self,
        gram: &Gram<T>,
        ours: &[Output<T>],
        theirs: &[Output<T>],
    ) -> Result<Errors> {
        let mut errors = Errors::default();
        for ((ours, theirs), &scale) in ours.iter().zip(theirs).zip(&self.envelope) {
            let values = ours.value.as_ref().zip(theirs.value.as_ref());
            let value = values.map_or(0.0, |(ours, theirs)| gram.value_norm(&ours.minus(theirs)));
            let own = Norms { value, gain: gram.tall_norm(&ours.gain.minus(&theirs.gain))? };
            let [gap, size] =
                [ours.feedforward.minus(&theirs.feedforward).norm(), self.feedforward]
                    .map(|value| Norms { value, gain: 0.0 });
            let (whole, late) = (own.relative_to(self.peak()), own.relative_to(scale));
            errors = errors.max(Errors { whole, late, feedforward: gap.relative_to(size).value });
        }
        Ok(errors)
    }
}

/// About the norm of R⁻¹ Bᵀ at `time`, for the whole of B and not only its projection.
fn reach<T: Scalar>(solution: &VaryingSolution<T>, time: f64, lengths: &[f64]) -> Result<f64> {
    let (model, variation) = (&solution.model, &solution.model.variation);
    let (values, inputs, [_, terms]) =
        (variation.signals.at(time), variation.inputs(), variation.source_and_input());
    let (inverse, off) = (
        model.dense.outer(&variation.forcing(&model.dense, &values)?.root),
        model.input_at(&values).1,
    );
    let length = |j: usize| -> f64 {
        values[terms.clone()]
            .iter()
            .enumerate()
            .map(|(term, it)| it.abs() * lengths[term * inputs + j])
            .sum()
    };
    let of_input = |j: usize| length(j) * max_abs(inverse.column(j));
    Ok((0..inputs).filter(|it| !off.contains(it)).map(of_input).fold(0.0, f64::max))
}
