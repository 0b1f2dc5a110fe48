//! A whole result as named arrays, which the Python package pickles. Unlike a result file, they give the
//! solution at any time. Users store pickles, so a name keeps its meaning, and a new one needs a default.

use std::sync::Arc;

use super::ResultKind;
use super::named::{Parts, missing};
use super::save::{Contents, Savable, Symmetric};
use crate::flow::SmallEquation;
use crate::linalg::{Dense, Extended, Scalar, parallel};
use crate::riccati::{Feedforward, Gram, Reduced, Reference, Sample};
use crate::solution::{Dynamics, Segment};
use crate::{
    Complex, Controller, DenseKernels, Filter, Report, Result, Shortfall, Solution, Space, Table,
};

const SPACES: [(&str, Space); 3] =
    [("rational", Space::Rational), ("polynomial", Space::Polynomial), ("full", Space::Full)];

const SHORTFALLS: [Shortfall; 6] = [
    Shortfall::Rounding,
    Shortfall::TinyGain,
    Shortfall::ColumnLimit,
    Shortfall::TimeSteps,
    Shortfall::Cancelled,
    Shortfall::Stability,
];

/// A result of any kind.
#[derive(Debug)]
pub enum AnyResult {
    /// That of a regulator.
    Controller(Controller),
    /// That of a filter.
    Filter(Filter),
    /// That of an equation.
    Solution(Solution),
}

impl Parts {
    /// The parts of `result`.
    pub fn of<'a>(result: impl Into<Savable<'a, f64>>) -> Self {
        match result.into().0 {
            Contents::Symmetric(result) => Self::of_symmetric(result),
            Contents::Nonsymmetric(solution) => Self::of_nonsymmetric(solution),
        }
    }

    fn of_symmetric(Symmetric { kind, times, solution, controller }: Symmetric<'_, f64>) -> Self {
        let mut parts = Self::default();
        parts.put_report(kind, solution.report(), solution.segments.len());
        parts.put("steady_factor", controller.and_then(|it| it.steady_factor.as_ref()));
        if let Some(Reference { source, terms }) =
            solution.feedforward.as_ref().map(|it| &it.reference)
        {
            let times = terms.table.times().into();
            parts.put(
                "reference",
                [source, &terms.weight, &terms.reached, &times, terms.table.values()],
            );
        }
        solution.varying.iter().for_each(|it| parts.put_varying(it));
        parts.put_numbers("times", times.iter().copied());
        parts.put_numbers("solved_times", solution.times().iter().copied());
        solution
            .segments
            .iter()
            .enumerate()
            .for_each(|(at, segment)| parts.put_segment(at, segment));
        parts
    }

    /// Stores the report on a result of this `kind`, which has so many `segments`.
    pub(super) fn put_report(&mut self, kind: ResultKind, it: &Report, segments: usize) {
        let space = SPACES.iter().find(|space| Some(space.1) == it.space).map(|space| space.0);
        let texts = [
            ("kind", Some(kind.name())),
            ("space", space),
            ("shortfall", it.shortfall.map(Shortfall::name)),
        ];
        self.texts.extend(
            texts.iter().filter_map(|(name, text)| Some(((*name).into(), (*text)?.into()))),
        );
        let counts = [it.columns, it.steps, it.factorizations, segments];
        self.put_numbers(
            "errors",
            [it.tolerance, it.error_estimate, it.value_error, it.gain_error, it.cut_error],
        );
        self.put_numbers("late_error", it.late_error);
        self.put_numbers("incomplete_mode_search", it.incomplete_mode_search.then_some(1.0));
        self.put_numbers("residual", it.residual);
        self.put_numbers("slowest_mode", it.slowest_mode.into_iter().flat_map(|it| [it.re, it.im]));
        self.put_numbers("feedforward_error", it.feedforward_error);
        self.put_numbers("counts", counts.map(|count| count as f64));
    }

    /// The report, with the name of the `backend` that takes over, and the number of segments.
    pub(super) fn report(&mut self, backend: &'static str) -> Result<(Report, usize)> {
        let [tolerance, error_estimate, value_error, gain_error, cut_error] =
            self.fixed("errors")?;
        let [columns, steps, factorizations, segments] =
            self.fixed("counts")?.map(|it| it as usize);
        let late_error = self.numbers("late_error")?.pop();
        let [residual, mode, feedforward_error, incomplete] =
            ["residual", "slowest_mode", "feedforward_error", "incomplete_mode_search"]
                .map(|it| self.numbers(it).unwrap_or_default());
        let text = |name: &str| self.texts.get(name).map(String::as_str);
        let known = |name| {
            SHORTFALLS.into_iter().find(|it| it.name() == name).ok_or_else(|| missing("shortfall"))
        };
        let report = Report {
            shortfall: text("shortfall").map(known).transpose()?,
            error_estimate,
            value_error,
            gain_error,
            late_error,
            incomplete_mode_search: !incomplete.is_empty(),
            feedforward_error: feedforward_error.first().copied(),
            residual: residual.first().copied(),
            slowest_mode: mode.first_chunk().map(|&[re, im]| Complex::new(re, im)),
            cut_error,
            columns,
            steps,
            space: SPACES.iter().find(|it| Some(it.0) == text("space")).map(|it| it.1),
            factorizations,
            ..Report::blank(tolerance, backend)
        };
        Ok((report, segments))
    }

    fn put_segment(&mut self, at: usize, segment: &Segment<f64>) {
        let name = |part: &str| format!("{at}.{part}");
        self.put_numbers(&name("span"), [segment.start, segment.end, segment.first_output as f64]);
        self.put(&name("basis"), [&segment.basis]);
        self.put(&name("gains"), &segment.gains);
        let Some(Dynamics { reduced: it, samples }) = &segment.dynamics else { return };
        let SmallEquation { a, c, b, z } = &it.equation;
        self.put(&name("equation"), [a, c, b, z, &it.input, &it.offset, &it.gain_map]);
        self.put(&name("gram"), &it.gram.matrix);
        self.put_numbers(&name("scalars"), [it.gram.scale, f64::from(it.extended.is_some())]);
        if let Some(wide) = &it.extended {
            let pairs = [(&wide.a, a), (&wide.c, c), (&wide.b, b), (&wide.z, z)];
            let remainders = pairs.map(|(wide, rounded)| wide.minus(&rounded.cast()).cast());
            self.put(&name("remainders"), &remainders);
        }
        self.put_numbers(&name("sample_times"), samples.iter().map(|it| it.time));
        self.put(&name("sample_values"), samples.iter().map(|it| &it.y));
        self.put(&name("sample_gains"), samples.iter().map(|it| &it.gain));
    }

    /// The result, which is evaluated on the backend `B` from now on.
    pub fn restore<B: DenseKernels<Scalar = f64>>(mut self) -> Result<AnyResult> {
        let ((report, count), dense) = (self.report(B::NAME)?, Dense::of::<B>());
        let segments = (0..count).map(|at| self.segment(at, dense)).collect::<Result<_>>()?;
        let [times, solved] = [self.numbers("times")?, self.numbers("solved_times")?];
        let steady_factor = self.take("steady_factor").unwrap_or_default().pop();
        let (varying, mut feedforward) = (self.varying(dense)?, None);
        if self.arrays.contains_key("reference") {
            let [source, weight, reached, times, values] = self.matrices("reference")?;
            let table = Table::new(times.into_vec(), values)?;
            feedforward = Some(Feedforward::new(Reference::new(
                source,
                table,
                [weight, reached],
                solved.clone(),
            )));
        }
        let solution = Solution {
            dense,
            threads: parallel::available(),
            times: solved,
            segments,
            feedforward,
            varying,
            report,
            formed_gain: Default::default(),
        };
        match self.texts.get("kind").and_then(|it| ResultKind::named(it)) {
            Some(ResultKind::Lqr) => {
                Ok(AnyResult::Controller(Controller { backwards: solution, times, steady_factor }))
            }
            Some(ResultKind::Kalman) => Ok(AnyResult::Filter(Filter { solution })),
            Some(ResultKind::Solve) => Ok(AnyResult::Solution(solution)),
            _ => Err(missing("kind")),
        }
    }

    fn segment(&mut self, at: usize, dense: Dense<f64>) -> Result<Segment<f64>> {
        let name = |part: &str| format!("{at}.{part}");
        let ([start, end, first], [basis]) =
            (self.fixed(&name("span"))?, self.matrices(&name("basis"))?);
        let (gains, first_output) = (self.take(&name("gains"))?, first as usize);
        let segment = Segment { start, end, basis, first_output, gains, dynamics: None };
        if !self.arrays.contains_key(&name("equation")) {
            return Ok(segment);
        }
        let [a, c, b, z, input, offset, gain_map] = self.matrices(&name("equation"))?;
        let ([scale, extended], matrix) =
            (self.fixed(&name("scalars"))?, self.take(&name("gram"))?.pop());
        let gram = Gram { dense, order: a.rows(), matrix, scale };
        let equation = SmallEquation { a, c, b, z };
        let mut extended = (extended != 0.0).then(|| equation.cast::<Extended>());
        if let Some(SmallEquation { a, c, b, z }) = &mut extended
            && self.arrays.contains_key(&name("remainders"))
        {
            for (wide, remainder) in
                [a, c, b, z].into_iter().zip(self.matrices::<4>(&name("remainders"))?)
            {
                wide.add_scaled(
                    Extended::of(1.0),
                    &remainder.resized(wide.rows(), wide.columns()).cast(),
                );
            }
        }
        let extended = extended.map(Arc::new);
        let reduced = Reduced { dense, equation, input, offset, gain_map, extended, gram };
        let times = self.numbers(&name("sample_times"))?.into_iter();
        let values =
            self.take(&name("sample_values"))?.into_iter().zip(self.take(&name("sample_gains"))?);
        let samples = times.zip(values).map(|(time, (y, gain))| Sample { time, y, gain }).collect();
        Ok(Segment { dynamics: Some(Dynamics { reduced, samples }), ..segment })
    }
}
