//! The solution of a varying equation on one basis.

use super::effort::Effort;
use super::integration::Event;
use super::mesh::Mesh;
use super::model::VaryingModel;
use crate::Result;
use crate::flow::Start;
use crate::linalg::{Matrix, Scalar};

/// Up to so many output intervals, Y is kept and compared at every output time. Of more, it is at about the second
/// number, after a geometric start. Saves time.
const COMPARED: (usize, usize) = (12, 8);

/// The entries of the further solutions that are kept, from which later evaluations start. Saves time.
const KEPT_ENTRIES: usize = 1 << 22;

/// The indices of the output times at which Y is kept, of so many in all.
pub(crate) fn compared_outputs(count: usize) -> impl DoubleEndedIterator<Item = usize> {
    let stride = if count <= COMPARED.0 + 1 { 1 } else { count / COMPARED.1 };
    (0..count).filter(move |&it| {
        it % stride == 0 || it == count - 1 || (it < stride && it.is_power_of_two())
    })
}

/// Y at some times, and the control law at every output time.
#[derive(Clone, Debug)]
pub(crate) struct VaryingSolution<T: Scalar> {
    pub model: VaryingModel<T>,
    pub accuracy: f64,
    /// At rising times, from 0.
    pub known: Vec<(f64, Matrix<T>)>,
    /// See [`VaryingModel::law`].
    pub laws: Vec<Matrix<T>>,
}

impl<T: Scalar> VaryingSolution<T> {
    /// Solves over a `mesh` that stops at the output `times`, and shows `observe` every event. Also returns the
    /// relative error that rounding leaves in the initial value.
    pub fn new(
        model: &VaryingModel<T>,
        (mesh, times): (&mut Mesh, &[f64]),
        effort: Effort,
        observe: &mut dyn FnMut(Event, &Matrix<T>) -> Result<()>,
    ) -> Result<(Self, f64)> {
        let (z, signals) = (model.initial_factor(), &model.variation.signals);
        let compared = Vec::from_iter(compared_outputs(times.len()));
        let skipped = (mesh.strides() * model.order().pow(2)).div_ceil(KEPT_ENTRIES).max(1);
        let (mut known, mut laws, mut stops) = (Vec::new(), Vec::new(), 0);
        let mut stop = |time: f64, y: &Matrix<T>| -> Result<()> {
            let mut is_kept = stops % skipped == 0;
            while times.get(laws.len()).is_some_and(|&output| output <= time) {
                is_kept |= compared.contains(&laws.len());
                laws.push(model.law(&model.at(&signals.at(time))?, y));
            }
            known.extend(is_kept.then(|| (time, y.clone())));
            stops += 1;
            Ok(())
        };
        stop(0.0, &model.dense.outer(&z))?;
        let loss = match model.order() {
            0 => {
                times[1..].iter().try_for_each(|&it| stop(it, &Matrix::default())).map(|()| 0.0)?
            }
            _ => model.integrate(mesh, Start::Factor(&z), effort, &mut |event, y| {
                if let Event::Stop(time) = event {
                    stop(time, y)?;
                }
                observe(event, y)
            })?,
        };
        Ok((Self { model: model.clone(), accuracy: effort.accuracy, known, laws }, loss))
    }

    /// The latest known solution up to `time`.
    pub fn before(&self, time: f64) -> &(f64, Matrix<T>) {
        &self.known[self.known.partition_point(|it| it.0 <= time).saturating_sub(1)]
    }

    /// Gives `visit` Y at each of the rising `times`, each from the nearest known value before it.
    pub fn each(
        &self,
        times: &[f64],
        visit: &mut dyn FnMut(f64, &Matrix<T>) -> Result<()>,
    ) -> Result<()> {
        let (model, z) = (&self.model, self.model.initial_factor());
        for run in times.chunk_by(|a, b| self.before(*a).0 == self.before(*b).0) {
            let ((start, y), mut left) = (self.before(run[0]), run.iter().peekable());
            let mut stop = |time: f64, y: &Matrix<T>| {
                std::iter::from_fn(|| left.next_if(|&&it| it <= time))
                    .try_for_each(|&it| visit(it, y))
            };
            stop(if model.order() == 0 { f64::INFINITY } else { *start }, y)?;
            let from = if *start == 0.0 { Start::Factor(&z) } else { Start::Value(y) };
            let effort = Effort { accuracy: self.accuracy, check: false, sampled: false };
            let mut mesh = Mesh::new(
                &model.variation.signals,
                *start,
                &run[..run.len() * model.order().min(1)],
            );
            model.integrate(&mut mesh, from, effort, &mut |event, y| match event {
                Event::Stop(time) => stop(time, y),
                _ => Ok(()),
            })?;
        }
        Ok(())
    }
}
