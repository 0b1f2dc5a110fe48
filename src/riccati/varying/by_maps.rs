//! A panel of any model, crossed with maps.
//!
//! Its error is how far its solution moves if the maps gain the first term that their interpolation leaves out.

use super::effort::Effort;
use super::mesh::Section;
use super::model::VaryingModel;
use crate::Result;
use crate::flow::{Omitted, Panel, PanelFlow, Reached, Resolution, Start};
use crate::linalg::{Matrix, Scalar};

/// The most solutions of a panel that are looked at. Saves time and memory.
const MAX_SAMPLES: usize = 32;

/// A transient is sampled at every so many doublings of its age. Saves time.
const EARLY_DOUBLINGS: usize = 2;

/// An error may be rounding if the last coefficient of the maps is below ε to this power, or the second figure times ε
/// and the stiffness. Saves time.
const NOISE: (f64, f64) = (0.6, 10.0);

/// The solution over one panel.
pub(super) struct Trial<T> {
    /// At rising shares of the panel.
    pub solutions: Vec<Reached<T>>,
    /// The error, and the factor by which one more point would lower it.
    pub measured: (f64, f64),
    pub may_be_noise: bool,
    /// The relative error that rounding leaves in the initial value.
    pub loss: f64,
}

impl<T: Scalar> VaryingModel<T> {
    /// The solution over `section`, with that of its transient if it is `fresh`. A solution counts as at least of
    /// the size `floor`.
    pub(super) fn by_maps(
        &self,
        section: &Section,
        before: Start<'_, T>,
        effort: Effort,
        (fresh, floor): (bool, f64),
    ) -> Result<Trial<T>> {
        let at = |share: f64| self.at(&section.values(&self.variation.signals, share));
        let coefficients = &|share| Ok(at(share)?.coefficients);
        let panel = Panel { coefficients, span: section.span(), strides: section.strides() };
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
                    let (mut gap, size) =
                        (self.sizes(&y.minus(other), &law.minus(&moved_law)), self.sizes(&y, &law));
                    // A gain that the solution has not reached is rounding, which no panel is short enough for.
                    let rounding =
                        T::EPSILON * at.coefficients.equation.b.norm() * at.forcing.root.norm();
                    gap[2] -= rounding * size[0];
                    gap[3] -= rounding * size[1] * self.constant_state();
                    for (largest, found) in [&mut gaps, &mut sizes].into_iter().zip([gap, size]) {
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
            size <= T::EPSILON.powf(NOISE.0).max(NOISE.1 * T::EPSILON * flow.stiffness);
        Ok(Trial { solutions, measured: (error, decay), may_be_noise, loss })
    }

    /// The norms of the value, the adjoint state, the gain and the feedforward.
    fn sizes(&self, y: &Matrix<T>, law: &Matrix<T>) -> [f64; 4] {
        let ([value, adjoint], feedforward) = (self.split(y), self.feedforward(law));
        [value, adjoint, self.on_basis(law), feedforward.unwrap_or_default()].map(|it| it.norm())
    }
}
