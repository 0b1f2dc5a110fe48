//! The gain at any time of its equation, as polynomials on panels that are refined until they are accurate.
//!
//! Solving the projected equation up to each stage of each step would cost far more than the run.

use crate::linalg::interpolant::{DEGREE, Interpolant};
use crate::linalg::matrix::norm;
use crate::linalg::{Dense, Matrix, Rows, Scalar, memory};
use crate::{Result, Solution};

/// A panel is at most so many times as long as the one before. Its nodes then cannot straddle whole
/// periods of an oscillation that the earlier panel resolves.
const GRADING: f64 = 8.0;

/// Keeps the rounding of lengths from splitting a panel that has just that length.
const GRADING_SLACK: f64 = 1.01;

/// The shortest panel, in units of the rounding of its time step's end.
const LEAST_PANEL: f64 = 256.0;

/// The rounding of the nodes, in units of ε times the largest gain. Saves time.
const ROUNDING: f64 = 100.0;

/// An error is noise if it is within so many roundings of the solution's own, and halving the panel
/// has not divided it by the second figure. Saves time.
const NOISE: (f64, f64) = (10.0, 4.0);

/// A panel at the start of a step is split into so many octaves at a time. Saves time.
const SPLIT_OCTAVES: i32 = 4;

/// A panel whose error passes what is allowed so many times is quartered, since halving gains 2⁸ at
/// best. Saves time.
const QUARTERED: f64 = 200.0;

/// The octaves of the time to go that are looked at from the start.
const OCTAVES: i32 = 12;

/// The panels that are evaluated between two reports to the observer.
const BATCH: usize = 32;

/// The gain (W g)ᵀ at one time.
#[derive(Clone)]
pub(in crate::control) struct Gain<'a, T: Scalar> {
    pub basis: &'a Matrix<T>,
    pub coefficients: Matrix<T>,
}

#[derive(Clone, Copy)]
struct Span {
    start: f64,
    length: f64,
    /// The excess of the panel that this is a part of.
    inherited: f64,
}

impl Span {
    /// How often it can be halved before the solution, whose step has this `end`, cannot tell its
    /// nodes apart.
    fn room(self, end: f64) -> i32 {
        (self.length / (LEAST_PANEL * f64::EPSILON * end)).log2().floor() as i32
    }

    fn even(self, parts: usize, inherited: f64) -> Vec<Self> {
        let length = self.length / parts as f64;
        (0..parts)
            .map(|i| Self { start: self.start + i as f64 * length, length, inherited })
            .collect()
    }

    /// Parts that halve so many times towards the start.
    fn graded(self, octaves: i32) -> Vec<Self> {
        let part = |offset: f64, length| Self { start: self.start + offset, length, ..self };
        let lengths = (-octaves..0).map(|power| self.length * 2f64.powi(power));
        let first = part(0.0, self.length * 2f64.powi(-octaves));
        std::iter::once(first).chain(lengths.map(|length| part(length, length))).collect()
    }
}

struct Panel<'a, T: Scalar> {
    span: Span,
    basis: &'a Matrix<T>,
    /// g at each node.
    nodes: Interpolant<T>,
}

impl<T: Scalar> Panel<'_, T> {
    /// The error of interpolation, and how many times it passes what is allowed. Each input is
    /// measured against its own size on this panel, since gains vary by orders near the end.
    fn error(&self, tolerance: f64, floor: f64) -> (f64, f64) {
        let error = self.nodes.doubt();
        let excess = |j: usize| {
            let size = self.nodes.0.iter().map(|node| norm(node.column(j))).fold(0.0, f64::max);
            norm(error.column(j)) / (tolerance * size + floor)
        };
        (error.norm(), (0..error.columns()).map(excess).fold(0.0, f64::max))
    }
}

pub(in crate::control) struct Gains<'a, T: Scalar> {
    panels: Vec<Panel<'a, T>>,
}

impl<'a, T: Scalar> Gains<'a, T> {
    /// The gains of `solution`, to the relative `tolerance`.
    pub fn new(
        solution: &'a Solution<T>,
        rows: &Rows<'_>,
        tolerance: f64,
        announce: &dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let mut panels = Vec::<Panel<'a, T>>::new();
        panels.extend(solution.steady_gain().map(|basis| Panel {
            span: Span { start: 0.0, length: f64::INFINITY, inherited: 0.0 },
            basis,
            nodes: Interpolant(vec![Matrix::identity(basis.columns()); DEGREE + 1]),
        }));
        // A gain may be mere rounding at first, which shows only beside the later ones.
        let middles = Vec::from_iter(solution.spans().iter().map(|it| it.0.midpoint(it.1)));
        let gains = rows.settle(solution.factored_gains(&middles))?;
        let sizes =
            gains.into_iter().chain(solution.output_gains()).map(|it| it.coefficients.norm());
        let mut refiner =
            Refiner { solution, rows, announce, tolerance, largest: sizes.fold(0.0, f64::max) };
        for (start, end) in solution.spans() {
            let length = end - start;
            let octaves = panels.last().map_or(OCTAVES, |before| {
                ((length / before.span.length / GRADING).log2().ceil() as i32).clamp(0, OCTAVES)
            });
            let spans = Span { start, length, inherited: f64::INFINITY }.graded(octaves);
            panels.extend(refiner.refine(spans, start, end)?);
        }
        Ok(Self { panels })
    }

    fn panel(&self, time_to_go: f64) -> &Panel<'a, T> {
        let after = self.panels.partition_point(|panel| panel.span.start < time_to_go);
        &self.panels[after.saturating_sub(1)]
    }

    /// The estimated error of the gain around this time.
    pub fn doubt(&self, time_to_go: f64) -> Gain<'a, T> {
        let panel = self.panel(time_to_go);
        Gain { basis: panel.basis, coefficients: panel.nodes.doubt() }
    }

    pub fn at(&self, time_to_go: f64) -> Gain<'a, T> {
        let panel = self.panel(time_to_go);
        let share = (time_to_go - panel.span.start) / panel.span.length;
        Gain { basis: panel.basis, coefficients: panel.nodes.at(share) }
    }
}

impl<T: Scalar> Gain<'_, T> {
    /// The gain alone, and the [law](crate::riccati::VaryingModel::law) that it was held with, if that has a
    /// feedforward.
    pub fn split(self) -> (Self, Option<Matrix<T>>) {
        let (k, law) = (self.basis.columns(), self.coefficients);
        match law.rows() > k {
            true => (Self { coefficients: law.resized(k, law.columns()), ..self }, Some(law)),
            false => (Self { coefficients: law, ..self }, None),
        }
    }

    /// W g
    pub fn tall(&self, dense: &Dense<T>) -> Matrix<T> {
        dense.tall_mul(self.basis.view(), &self.coefficients)
    }

    /// K x
    pub fn apply(&self, dense: &Dense<T>, rows: &Rows<'_>, x: &Matrix<T>) -> Result<Matrix<T>> {
        Ok(dense.mul(self.coefficients.t(), &self.coordinates(dense, rows, x)?))
    }

    /// Wᵀ `block`
    pub fn coordinates(
        &self,
        dense: &Dense<T>,
        rows: &Rows<'_>,
        block: &Matrix<T>,
    ) -> Result<Matrix<T>> {
        Ok(rows.inner(dense, &[self.basis.view()], block.view())?.cast())
    }
}

struct Refiner<'s, 'a, T: Scalar> {
    solution: &'a Solution<T>,
    rows: &'s Rows<'s>,
    announce: &'s dyn Fn() -> Result<()>,
    tolerance: f64,
    /// The largest norm of g that is known.
    largest: f64,
}

impl<'a, T: Scalar> Refiner<'_, 'a, T> {
    /// Accurate panels for the time step from `start` to `end`, which `pending` covers.
    fn refine(
        &mut self,
        mut pending: Vec<Span>,
        start: f64,
        end: f64,
    ) -> Result<Vec<Panel<'a, T>>> {
        let mut panels = Vec::new();
        while !pending.is_empty() {
            for batch in pending.chunks(BATCH) {
                (self.announce)()?;
                panels.extend(self.evaluate(batch, start, end)?);
            }
            panels.sort_by(|a, b| a.span.start.total_cmp(&b.span.start));
            pending.clear();
            let (mut before, mut kept) = (f64::INFINITY, Vec::new());
            let bytes = (DEGREE + 1) * size_of_val(panels[0].nodes.0[0].as_slice());
            for panel in panels {
                let parts = self.split(&panel, before, start, end)?;
                before = parts.last().unwrap_or(&panel.span).length;
                if parts.is_empty() { kept.push(panel) } else { pending.extend(parts) }
            }
            panels = kept;
            let needed = bytes as f64 * (panels.len() + pending.len()) as f64;
            self.rows.settle(memory::check("the gain over the whole horizon", 2.0 * needed))?;
        }
        // A transient that is too short to resolve would make the polynomial swing wildly. Holding
        // the gain through it costs next to nothing.
        let first = &mut panels[0];
        let unresolved = first.error(self.tolerance, ROUNDING * T::EPSILON * self.largest).1 > 1.0;
        if unresolved && first.span.room(end) < 2 {
            first.nodes.0 = vec![first.nodes.0[DEGREE].clone(); DEGREE + 1];
        }
        Ok(panels)
    }

    /// The parts that replace `panel`, or none if it will do.
    fn split(&self, panel: &Panel<'a, T>, before: f64, start: f64, end: f64) -> Result<Vec<Span>> {
        let (span, rounding) = (panel.span, ROUNDING * T::EPSILON * self.largest);
        let (error, excess) = panel.error(self.tolerance, rounding);
        // An error within the solution's own, which halving does not lessen, is noise.
        let uncertain = NOISE.0 * rounding + self.solution.report().error_estimate * self.largest;
        let noise = error <= uncertain && excess > span.inherited / NOISE.1;
        let [excess] = self.rows.agree([if noise { 0.0 } else { excess }])?;
        let room = span.room(end);
        Ok(match excess > 1.0 {
            _ if room < 2 => Vec::new(),
            true if span.start == start => {
                Span { inherited: excess, ..span }.graded(room.min(SPLIT_OCTAVES))
            }
            true => span.even(if excess > QUARTERED { 4 } else { 2 }, excess),
            false if span.length > GRADING_SLACK * GRADING * before => span.even(2, f64::INFINITY),
            false => Vec::new(),
        })
    }

    fn evaluate(&mut self, spans: &[Span], start: f64, end: f64) -> Result<Vec<Panel<'a, T>>> {
        // The start itself may belong to a step before, which has another basis.
        let mut latest = start.next_up();
        let mut times = Vec::new();
        for (span, i) in spans.iter().flat_map(|span| (0..=DEGREE).map(move |i| (span, i))) {
            latest = latest.max(span.start + span.length * (i as f64 / DEGREE as f64)).min(end);
            times.push(latest);
        }
        let gains = self.rows.settle(self.solution.factored_gains(&times))?;
        self.largest = gains.iter().map(|it| it.coefficients.norm()).fold(self.largest, f64::max);
        let panels = spans.iter().zip(gains.chunks(DEGREE + 1)).map(|(&span, gains)| Panel {
            span,
            basis: gains[0].basis,
            nodes: Interpolant(gains.iter().map(|gain| gain.coefficients.clone()).collect()),
        });
        Ok(panels.collect())
    }
}
