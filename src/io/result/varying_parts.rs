//! The parts of a result that a schedule adds.

use std::sync::Arc;

use super::named::{Parts, missing};
use crate::linalg::Dense;
use crate::riccati::{Gram, Variation, VaryingModel, VaryingSolution};
use crate::schedule::{Layout, Signals, Stretch};
use crate::solution::VaryingDynamics;
use crate::{Matrix, Result, Table};

impl Parts {
    pub(super) fn put_varying(
        &mut self,
        VaryingDynamics { solution, gram, images, reference }: &VaryingDynamics<f64>,
    ) {
        let (model, variation) = (&solution.model, &*solution.model.variation);
        let Signals { stretches, last, reversed } = &variation.signals;
        let flags = [*reversed, variation.is_filter, variation.has_cross_weight].map(f64::from);
        self.put_numbers("schedule.flags", flags);
        self.put_numbers("schedule.signals", variation.layout.counts().map(|it| it as f64));
        self.put_numbers("schedule.widths", variation.widths.map(|it| it as f64));
        self.put_numbers("schedule.ends", stretches.iter().map(|it| it.end));
        self.put("schedule.values", stretches.iter().map(|it| &it.values));
        self.put_numbers("schedule.last", last.iter().copied());
        self.put("schedule.weights", &variation.weights);
        self.put("schedule.feedthrough", &variation.feedthrough);
        self.put("schedule.a", &model.a);
        self.put("schedule.mass", &model.mass);
        self.put("schedule.thin", [&model.forcing, &model.input, &model.initial]);
        self.put_numbers(
            "schedule.scalars",
            [model.level, solution.accuracy, gram.order as f64, gram.scale],
        );
        self.put("schedule.gram", &gram.matrix);
        if variation.lifts_with_time() {
            self.put("schedule.images", images);
        }
        self.put_numbers("schedule.known_times", solution.known.iter().map(|it| it.0));
        self.put("schedule.known_values", solution.known.iter().map(|it| &it.1));
        self.put("schedule.laws", &solution.laws);
        if let Some(table) = reference {
            self.put("schedule.reference", [&Matrix::from(table.times()), table.values()]);
        }
    }

    /// `None` for a result without a schedule.
    pub(super) fn varying(&mut self, dense: Dense<f64>) -> Result<Option<VaryingDynamics<f64>>> {
        if !self.arrays.contains_key("schedule.flags") {
            return Ok(None);
        }
        let [reversed, is_filter, has_cross_weight] =
            self.fixed("schedule.flags")?.map(|it| it != 0.0);
        let (ends, mut start) = (self.numbers("schedule.ends")?, 0.0);
        let stretch =
            |(end, values)| Stretch { start: std::mem::replace(&mut start, end), end, values };
        let stretches =
            Vec::from_iter(ends.into_iter().zip(self.take("schedule.values")?).map(stretch));
        let known = Vec::from_iter(
            self.numbers("schedule.known_times")?
                .into_iter()
                .zip(self.take("schedule.known_values")?),
        );
        if stretches.is_empty() || known.is_empty() {
            return Err(missing("schedule"));
        }
        let variation = Variation {
            signals: Signals { stretches, last: self.numbers("schedule.last")?, reversed },
            layout: Layout::new(self.fixed("schedule.signals")?.map(|it| it as usize)),
            is_filter,
            widths: self.fixed("schedule.widths")?.map(|it| it as usize),
            weights: self.take("schedule.weights")?,
            feedthrough: self.take("schedule.feedthrough")?.pop(),
            has_cross_weight,
        };
        let ([forcing, input, initial], [level, accuracy, order, scale]) =
            (self.matrices("schedule.thin")?, self.fixed("schedule.scalars")?);
        let (a, mass) = (self.take("schedule.a")?, self.take("schedule.mass")?);
        let images = variation.lifts_with_time().then(|| self.take("schedule.images"));
        let images = images.transpose()?.unwrap_or_default();
        let model = VaryingModel {
            dense,
            variation: Arc::new(variation),
            a,
            mass,
            forcing,
            input,
            initial,
            level,
        };
        let table = self.arrays.contains_key("schedule.reference").then(|| {
            let [times, values] = self.matrices("schedule.reference")?;
            Table::new(times.into_vec(), values)
        });
        Ok(Some(VaryingDynamics {
            solution: VaryingSolution { model, accuracy, known, laws: self.take("schedule.laws")? },
            gram: Gram {
                dense,
                order: order as usize,
                matrix: self.take("schedule.gram")?.pop(),
                scale,
            },
            images,
            reference: table.transpose()?,
        }))
    }
}
