//! The flow between any two times, by either method.

use std::sync::Arc;

use super::doubling::Doubled;
use super::increments::Increments;
use super::map::RiccatiMap;
use super::{DavisonMaki, Hamiltonian, SmallEquation, Transitions};
use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar};

/// Times that differ by this share are the same: each has passed through a few roundings.
pub(crate) const TIME_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A known step never stands for one that differs by more than this share. Guards accuracy.
const SAME_SPAN: f64 = 1e-9;

/// The entries that remembered steps may hold together, and the least and most steps. Saves memory.
const REMEMBERED_ENTRIES: usize = 1 << 22;
const REMEMBERED_STEPS: (usize, usize) = (2, 16);

/// A finer flow takes its rate times its span as at least this, so that it takes several steps even
/// where the first flow took one. Guards accuracy.
const FINER_RATE: f64 = 100.0;

/// The method for the projected equation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Integrator {
    /// Composes one short step with itself. The cost grows with the logarithm of the stiffness.
    #[default]
    Doubling,
    /// The paper's modified Davison–Maki method, with substeps short enough to be stable. The cost
    /// grows in proportion to the stiffness.
    DavisonMaki,
}

/// Receives a time and the solution there.
pub(crate) type Visit<'a, T> = &'a mut dyn FnMut(f64, &Matrix<T>);

/// The flow over one fixed span of time.
enum Step<T: Scalar> {
    Doubled(Doubled<T>),
    DavisonMaki(DavisonMaki<T>),
}

impl<T: Scalar> Step<T> {
    /// The one map that covers the span, if there is one.
    fn whole(&self) -> Option<&RiccatiMap<T>> {
        match self {
            Self::Doubled(step) => step.whole(),
            Self::DavisonMaki(_) => None,
        }
    }
}

/// The flow of one small equation. It remembers its latest steps, so that evenly spaced times cost
/// one step's preparation, and a step twice as long as a known one costs a single doubling.
#[derive(Clone)]
pub(crate) struct Flow<T: Scalar> {
    dense: Dense<T>,
    integrator: Integrator,
    hamiltonian: Arc<Hamiltonian<T>>,
    /// Spans that differ by less than this are the same, up to the rounding of times.
    resolution: f64,
    steps: Vec<(f64, Arc<Step<T>>)>,
    initial_loss: f64,
    transitions: Transitions<T>,
}

impl<T: Scalar> Flow<T> {
    /// The flow between times that are at most `latest`.
    pub fn new(
        dense: Dense<T>,
        equation: &SmallEquation<T>,
        integrator: Integrator,
        latest: f64,
    ) -> Result<Self> {
        Ok(Self::of(dense, Hamiltonian::new(&dense, equation, latest)?, integrator, latest))
    }

    /// The same flow from steps half as long, whose errors are other ones.
    pub fn finer(
        dense: Dense<T>,
        equation: &SmallEquation<T>,
        integrator: Integrator,
        latest: f64,
    ) -> Result<Self> {
        let hamiltonian = Hamiltonian::new(&dense, equation, latest)?;
        Ok(Self { integrator, ..Self::by_doubling(dense, hamiltonian, latest, true) })
    }

    /// The flow of `hamiltonian`, which may be a [`finer`](Self::finer) one.
    pub(super) fn by_doubling(
        dense: Dense<T>,
        mut hamiltonian: Hamiltonian<T>,
        latest: f64,
        finer: bool,
    ) -> Self {
        if finer {
            hamiltonian.norm = (2.0 * hamiltonian.norm).max(FINER_RATE / latest);
        }
        Self::of(dense, hamiltonian, Integrator::Doubling, latest)
    }

    pub fn integrator(&self) -> Integrator {
        self.integrator
    }

    fn of(
        dense: Dense<T>,
        hamiltonian: Hamiltonian<T>,
        integrator: Integrator,
        latest: f64,
    ) -> Self {
        let (hamiltonian, resolution) = (Arc::new(hamiltonian), TIME_ROUNDING * latest);
        let (steps, transitions) = (Vec::new(), Transitions::new(hamiltonian.order()));
        Self { dense, integrator, hamiltonian, resolution, steps, initial_loss: 0.0, transitions }
    }

    /// The relative error that rounding caused in the initial value during [`start`](Self::start).
    pub fn initial_loss(&self) -> f64 {
        self.initial_loss
    }

    /// The transitions up to the last of the `times` of [`start`](Self::start), as far as the steps that
    /// it has left give them. Davison–Maki leaves none.
    pub fn transitions(&self, times: &[f64]) -> Transitions<T> {
        let (mut transitions, mut now) = (self.transitions.clone(), 0.0);
        for &time in times {
            let step = self.known(time - now);
            let Some(map) = step.as_deref().and_then(Step::whole) else { break };
            match now {
                0.0 => transitions.push(&self.dense, time, &map.f),
                _ => transitions.extend(&self.dense, time - now, &map.f),
            }
            now = time;
        }
        transitions
    }

    /// The solution `span` after it was `y`.
    pub fn advance(&mut self, y: &Matrix<T>, span: f64) -> Result<Matrix<T>> {
        if span <= 0.0 || y.rows() == 0 {
            return Ok(y.clone());
        }
        match &*self.step(span)? {
            Step::Doubled(step) => step.advance(&self.dense, y),
            Step::DavisonMaki(step) => step.advance(&self.dense, y, &mut |_, _| ()),
        }
    }

    /// Gives `visit` the solution at each of the rising, positive `times`, where it is z zᵀ at 0.
    /// Before the first, `early` sees it at times that double, from the fastest time scale on.
    pub fn start(
        &mut self,
        z: &Matrix<T>,
        times: &[f64],
        early: Visit<'_, T>,
        visit: Visit<'_, T>,
    ) -> Result<()> {
        let (dense, span, mut y) = (self.dense, times[0], self.dense.outer(z));
        let sink = self.hamiltonian.sink;
        if y.rows() > 0 && self.integrator == Integrator::Doubling {
            let step = Doubled::new(&dense, &self.hamiltonian, span, &mut |time, map| {
                let (y, loss) = map.apply_to_factor(&dense, z, sink * time)?;
                self.initial_loss = loss;
                self.transitions.push(&dense, time, &map.f);
                early(time, &y);
                Ok(())
            })?;
            self.remember(span, Step::Doubled(step));
        } else if y.rows() > 0 {
            let step = DavisonMaki::stable(&dense, &self.hamiltonian, span)?;
            y = step.advance(&dense, &y, &mut |count, y| {
                if count.is_power_of_two() && count < step.substeps() {
                    early(span * count as f64 / step.substeps() as f64, y);
                }
            })?;
            self.remember(span, Step::DavisonMaki(step));
            visit(span, &y);
            return self.sweep(&y, span, &times[1..], visit);
        }
        // While the times double, the map for each is needed anyway, and is cheapest on the factor.
        let mut now = 0.0;
        for (index, &time) in times.iter().enumerate() {
            let doubles = now == 0.0
                || ((time - 2.0 * now).abs() <= self.resolution && index + 1 < times.len());
            let step = if doubles && y.rows() > 0 { Some(self.step(time)?) } else { None };
            let Some(map) = step.as_deref().and_then(Step::whole) else {
                return self.sweep(&y, now, &times[index..], visit);
            };
            (y, self.initial_loss) = map.apply_to_factor(&dense, z, sink * time)?;
            visit(time, &y);
            now = time;
        }
        Ok(())
    }

    /// Gives `visit` the solution at each of the rising `times`, where it is `y` at `start`.
    pub fn sweep(
        &mut self,
        y: &Matrix<T>,
        start: f64,
        times: &[f64],
        visit: Visit<'_, T>,
    ) -> Result<()> {
        let (mut y, mut now) = (y.clone(), start);
        for &time in times {
            y = self.advance(&y, time - now)?;
            visit(time, &y);
            now = time;
        }
        Ok(())
    }

    /// A cheap way to go on in steps of `span`, where `later` is one such step after `earlier`.
    pub fn increments(
        &mut self,
        earlier: &Matrix<T>,
        later: &Matrix<T>,
        span: f64,
        negligible: f64,
    ) -> Result<Option<Increments<T>>> {
        self.step(span)?
            .whole()
            .map_or(Ok(None), |map| Increments::new(self.dense, map, earlier, later, negligible))
    }

    /// Treats spans that differ by `resolution` as the same, for times that were counted from far away.
    pub fn blur(&mut self, resolution: f64) {
        self.resolution = self.resolution.max(resolution);
    }

    /// The fastest rate in the equation.
    pub fn rate(&self) -> f64 {
        self.hamiltonian.norm
    }

    fn known(&self, span: f64) -> Option<Arc<Step<T>>> {
        let close = |known: f64| (known - span).abs() <= self.resolution.min(SAME_SPAN * span);
        self.steps.iter().find(|(known, _)| close(*known)).map(|(_, step)| step.clone())
    }

    fn step(&mut self, span: f64) -> Result<Arc<Step<T>>> {
        if let Some(step) = self.known(span) {
            return Ok(step);
        }
        let (dense, hamiltonian) = (&self.dense, &self.hamiltonian);
        let step = match (self.integrator, self.known(span / 2.0).as_deref()) {
            (Integrator::DavisonMaki, _) => {
                Step::DavisonMaki(DavisonMaki::stable(dense, hamiltonian, span)?)
            }
            (_, Some(Step::Doubled(half))) => Step::Doubled(half.twice(dense)),
            _ => Step::Doubled(Doubled::new(dense, hamiltonian, span, &mut |_, _| Ok(()))?),
        };
        Ok(self.remember(span, step))
    }

    fn remember(&mut self, span: f64, step: Step<T>) -> Arc<Step<T>> {
        // The first step stays: it is the spacing of the output times.
        let room = (REMEMBERED_ENTRIES / (4 * self.hamiltonian.order().pow(2)))
            .clamp(REMEMBERED_STEPS.0, REMEMBERED_STEPS.1);
        if self.steps.len() >= room {
            self.steps.remove(1);
        }
        let step = Arc::new(step);
        self.steps.push((span, step.clone()));
        step
    }
}
