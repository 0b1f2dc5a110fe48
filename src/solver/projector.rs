//! The projector: extend the basis, project, integrate, estimate, and go round again.

use super::estimate::{History, Target, residual_bound};
use super::growth::ritz_values;
use super::method::Method;
use super::projection::Projection;
use super::report::timed;
use super::trial::{Sizes, Trial};
use super::{Progress, Shortfall, Space};
use crate::linalg::dense::overflow;
use crate::linalg::{Matrix, Scalar, coefficient};
use crate::subspace::Expansion;
use crate::{Error, ErrorKind, Result};

/// A stretch of time for one basis to cover.
pub(super) struct Stretch {
    /// The times of the estimates, counted from its start. The last is its end.
    pub times: Vec<f64>,
    pub target: Target,
    /// The share of the horizon that lies before it.
    pub covered: f64,
}

impl Stretch {
    pub fn span(&self) -> f64 {
        self.times[self.times.len() - 1]
    }
}

/// A trial with its estimated error, apart from rounding.
#[derive(Clone)]
pub(super) struct Fit<T: Scalar> {
    pub trial: Trial<T>,
    pub error: Sizes,
    /// `error` as the tolerance sees it.
    pub measure: f64,
}

/// Grows one basis until it meets a stretch's target.
pub(super) struct Projector<'m, 's, 'a, T: Scalar> {
    pub method: &'m mut Method<'s, 'a, T>,
    pub projection: Projection<'a, T>,
    limit: usize,
    /// Whether the first block is mostly an earlier step's solution. Its columns hardly leave the
    /// basis, so only the largest parts of the residual are followed.
    steered: bool,
    /// The factors (Y B, B) of the latest feedback.
    feedback: Option<(Matrix<T>, Matrix<T>)>,
    blocks: usize,
    restart: bool,
    /// Whether the generator's last block added nothing.
    stuck: bool,
    /// The growth rates of the latest bases, as long as their solutions overflowed.
    overflows: Vec<f64>,
}

impl<'m, 's, 'a, T: Scalar> Projector<'m, 's, 'a, T> {
    /// Starts a basis for the solution that is z zᵀ now.
    pub fn new(method: &'m mut Method<'s, 'a, T>, z: &Matrix<T>, steered: bool) -> Result<Self> {
        let (problem, limit) = (method.problem, method.limit);
        if !steered {
            // The errors of the first blocks stay in the basis, and no fit has shown their effect yet.
            problem.pencil.solves.allow_for(1e6);
        }
        let space = (method.space == Some(Space::Full)).then(|| Matrix::identity(z.rows()));
        let projection = timed(&mut method.ledger.timings.orthogonalization, || {
            Projection::new(problem, z, space, limit)
        })?;
        let limit = method.step_limit(projection.first);
        Ok(Self {
            method,
            projection,
            limit,
            steered,
            feedback: None,
            blocks: 0,
            restart: true,
            stuck: false,
            overflows: Vec::new(),
        })
    }

    pub fn columns(&self) -> usize {
        self.projection.basis.columns()
    }

    /// The best fit, and why it misses the target if it does. A basis at its limit may have none.
    pub fn run(&mut self, stretch: &Stretch) -> Result<(Option<Fit<T>>, Option<Shortfall>)> {
        let (mut history, mut best) = (History::new(), None::<Fit<T>>);
        let (mut estimate, mut floors) = (f64::INFINITY, 0);
        let mut goal = if self.steered { 0 } else { (3 * self.columns()).max(self.columns() + 8) };
        loop {
            self.extend_to(goal, stretch, estimate)?;
            let Some(fit) = self.fit(self.columns(), stretch, &history)? else {
                if let Some(reason) = self.after_breakdown()? {
                    return Ok((best, Some(reason)));
                }
                goal = self.columns() + self.columns() / 4 + 1;
                continue;
            };
            estimate = fit.measure;
            self.report(stretch, estimate, true)?;
            if estimate <= stretch.target.tolerance {
                return Ok((Some(fit), None));
            }
            floors = if fit.trial.exhausted { floors + 1 } else { 0 };
            if best.as_ref().is_none_or(|best| estimate <= best.measure || best.measure > 0.1) {
                best = Some(fit.clone());
            }
            if let Some(reason) = self.stopped().or((floors > 1).then_some(Shortfall::Rounding)) {
                return Ok((best, Some(reason)));
            }
            goal = self.next_goal(&history, &fit, stretch);
            if !self.steer(&history, &fit, stretch)? {
                return Ok((best, Some(Shortfall::Rounding)));
            }
            history.push(fit.trial);
        }
    }

    /// Why the basis cannot grow, if it cannot.
    fn stopped(&self) -> Option<Shortfall> {
        let at_limit = (self.columns() >= self.limit).then_some(Shortfall::ColumnLimit);
        self.method.ledger.cancelled.then_some(Shortfall::Cancelled).or(at_limit)
    }

    fn is_complete(&self, k: usize) -> bool {
        k == 0 || k == self.method.problem.pencil.states
    }

    fn report(&mut self, stretch: &Stretch, estimate: f64, fresh: bool) -> Result<()> {
        let progress = Progress {
            columns: self.columns(),
            estimate,
            target: stretch.target.tolerance,
            covered: stretch.covered,
        };
        if fresh {
            self.method.ledger.history.push(progress);
        }
        self.method.announce(&progress)
    }

    fn extend_to(&mut self, goal: usize, stretch: &Stretch, estimate: f64) -> Result<()> {
        while self.columns() < goal
            && !self.stuck
            && !self.is_complete(self.columns())
            && self.stopped().is_none()
        {
            let Method { generator, resolvents, ledger, problem, .. } = &mut *self.method;
            let (basis, feedback) = (&self.projection.basis, self.feedback.as_ref());
            let mut expansion = Expansion {
                basis,
                resolvents,
                feedback,
                span: stretch.span(),
                first: self.blocks == 0,
                restart: self.restart,
                wanted: goal - basis.columns(),
            };
            let block =
                timed(&mut ledger.timings.generation, || generator.next_block(&mut expansion));
            let (pencil, own) = (problem.pencil, self.method.space.is_none());
            // A built-in generator fails on all ranks or on none.
            let block = block.and_then(|block| fitting(block, pencil.size()));
            let block = if own { self.vetted(pencil.rows.settle(block)?)? } else { block? };
            self.stuck = self.append(block)? == 0;
            (self.blocks, self.restart) = (self.blocks + 1, false);
            self.report(stretch, estimate, false)?;
        }
        Ok(())
    }

    /// Refuses a user's block that is not finite, or that differs in width between ranks.
    fn vetted(&self, mut block: Matrix<T>) -> Result<Matrix<T>> {
        let (rows, width) = (self.method.problem.pencil.rows, [block.columns() as f64]);
        coefficient::vet(rows, "the generator", Ok(()), block.view_mut())?;
        if rows.same(width)? {
            return Ok(block);
        }
        Err(Error::new(ErrorKind::Operator, "the generator's block differs in width between ranks"))
    }

    fn append(&mut self, block: Matrix<T>) -> Result<usize> {
        timed(&mut self.method.ledger.timings.orthogonalization, || {
            self.projection.basis.extend(block, self.limit)
        })
    }

    /// Solves on the first `k` columns. `None` means that the projected equation broke down, as it
    /// does when projection has made a stable system unstable.
    pub fn trial(&mut self, k: usize, stretch: &Stretch) -> Result<Option<Trial<T>>> {
        let integrator = self.method.settings.integrator;
        let seconds = &mut self.method.ledger.timings.small_equation;
        match timed(seconds, || {
            Trial::run(&mut self.projection, k, &stretch.times, integrator, true)
        }) {
            Ok(trial) => Ok(Some(trial)),
            Err(error) => match error.kind() {
                ErrorKind::Overflow | ErrorKind::Singular | ErrorKind::Numerical
                    if !self.is_complete(k) =>
                {
                    Ok(None)
                }
                ErrorKind::Singular => Err(overflow::<T>()),
                _ => Err(error),
            },
        }
    }

    /// Solves on the first `k` columns, and estimates the error.
    pub fn fit(
        &mut self,
        k: usize,
        stretch: &Stretch,
        history: &History<T>,
    ) -> Result<Option<Fit<T>>> {
        let Some(mut trial) = self.trial(k, stretch)? else { return Ok(None) };
        trial.exhausted =
            trial.residual <= trial.floor && (self.stuck || history.has_stalled(&trial, 0.5));
        self.overflows.clear();
        let gain = trial.scale.max(stretch.target.prior).gain;
        self.method.problem.pencil.solves.allow_for(trial.reach * trial.scale.value / gain);
        let (started, input) = (std::time::Instant::now(), &trial.reduced.equation.b);
        self.feedback = Some((trial.reduced.dense.mul(&trial.last().y, input), input.clone()));
        let (mut error, probing) = (Sizes::default(), self.method.ledger.timings.generation);
        if !(self.is_complete(k) || (self.stuck && trial.exhausted)) {
            error = self.agreed(history.estimate(&trial, self.method.is_damped()))?;
            if trial.scale.max(stretch.target.prior).gain == 0.0 {
                // The basis has not reached the inputs, so nothing is known of the gain but that it is tiny.
                error.gain = error.gain.max(T::EPSILON * trial.reach * trial.scale.value);
            }
            if stretch.target.measure(&trial, error) <= stretch.target.tolerance {
                error = error.max(self.second_opinion(&trial, stretch)?);
            }
        }
        let timings = &mut self.method.ledger.timings;
        timings.small_equation += started.elapsed().as_secs_f64() - (timings.generation - probing);
        Ok(Some(Fit { measure: stretch.target.measure(&trial, error), trial, error }))
    }

    fn agreed(&self, sizes: Result<Sizes>) -> Result<Sizes> {
        let rows = self.method.problem.pencil.rows;
        let sizes = rows.settle(sizes)?;
        rows.agree([sizes.value, sizes.gain]).map(|[value, gain]| Sizes { value, gain })
    }

    /// The dearer tests of a trial that seems to have converged: for modes that grow, and for transport.
    fn second_opinion(&mut self, trial: &Trial<T>, stretch: &Stretch) -> Result<Sizes> {
        let (growth, adjoint) =
            (self.method.growth()?, self.method.problem.pencil.is_self_adjoint());
        let ritz = if growth.rate() > 0.0 {
            ritz_values(&self.projection.basis, trial.columns())?
        } else {
            Vec::new()
        };
        let left = self.method.horizon * (1.0 - stretch.covered);
        let unseen = growth.missing(&ritz, left);
        let moving = !adjoint && !self.steered && trial.reduced.equation.z.max_abs() > 0.0;
        let residual = if moving {
            trial.fine_residual().unwrap_or(1.0).max(trial.residual)
        } else {
            trial.residual
        };
        let bound = residual_bound(trial, residual)
            .times(if unseen == 1.0 && self.method.is_damped() { 0.0 } else { unseen });
        // A missing mode also enters with the square of its share. That share can be far above the
        // residual that it leaves, which may then look like rounding.
        let grown = growth.settled().missing(&ritz, left);
        let value = if grown > 1.0 {
            (1e4 * residual * grown).powi(2).min(1e30) * trial.scale.value
        } else {
            0.0
        };
        self.agreed(Ok(bound.max(Sizes { value, gain: trial.reach * value })))
    }

    /// Decides how to go on after the projected equation broke down.
    fn after_breakdown(&mut self) -> Result<Option<Shortfall>> {
        let basis = &self.projection.basis;
        let growth = ritz_values(basis, basis.columns())?
            .iter()
            .map(|value| value.re)
            .fold(f64::MIN, f64::max);
        self.overflows.push(growth);
        // A growth rate that larger bases confirm belongs to the model, not to the projection.
        let confirmed = |earlier: &f64| (earlier - growth).abs() <= 1e-3 * growth;
        if self.overflows.iter().rev().take_while(|earlier| confirmed(earlier)).count() >= 4 {
            return Err(overflow::<T>());
        }
        if self.stuck && self.stopped().is_none() {
            let directions =
                crate::linalg::rows::noise(self.columns(), self.projection.first.min(8), 8);
            if !self.follow(&directions)? {
                return Err(overflow::<T>());
            }
        }
        Ok(self.stopped())
    }

    /// The size of the basis at the next estimate.
    fn next_goal(&self, history: &History<T>, fit: &Fit<T>, stretch: &Stretch) -> usize {
        let (k, states) = (self.columns() as f64, self.method.problem.pencil.states as f64);
        let needed = history.columns_needed(&fit.trial, fit.measure / stretch.target.tolerance);
        // So many columns cost as much as an estimate. Going further between two risks more than it saves.
        let worth = 500.0 * k.powi(3) / (states * (30.0 * k + 2000.0));
        let furthest = (4.0 * worth)
            .clamp(0.1 * k, if k < 100.0 { k } else { 0.6 * k })
            .max(0.4 * needed.min(k));
        // Where estimates are dear, a few columns too many cost less than one estimate more.
        let aimed = needed + (0.3 * needed).max(0.1 * k) * (3.0 * worth / k).min(1.0);

        let stride = if aimed <= 1.25 * furthest {
            aimed
        } else {
            furthest.min(0.7 * (k + aimed) - k).max(0.5 * furthest)
        };
        self.columns() + (stride as usize).max(1)
    }

    /// Turns to the residual where the generator alone will not do. False if that adds nothing either.
    fn steer(&mut self, history: &History<T>, fit: &Fit<T>, stretch: &Stretch) -> Result<bool> {
        let (trial, stuck) = (&fit.trial, self.stuck);
        let stalled =
            self.method.space != Some(Space::Polynomial) && history.has_stalled(trial, 0.8);
        if !(self.steered || stuck || stalled) {
            return Ok(true);
        }
        let share = (0.1 * stretch.target.tolerance / fit.measure).max(1e-3);
        let directions =
            self.method.problem.pencil.rows.agree_on(trial.residual_directions(share))?;
        Ok(self.follow(&directions)? || !stuck)
    }

    /// Appends F V `directions`, and lets the generator go on from there. False if nothing is new.
    fn follow(&mut self, directions: &Matrix<T>) -> Result<bool> {
        let (pencil, basis) = (self.method.problem.pencil, &self.projection.basis);
        let seconds = &mut self.method.ledger.timings.generation;
        let block = timed(seconds, || {
            pencil.apply(pencil.dense.tall_mul(basis.vectors().view(), directions).view())
        })?;
        let grown = self.append(block)? > 0;
        (self.restart, self.stuck) = (self.restart || grown, self.stuck && !grown);
        Ok(grown)
    }
}

fn fitting<T: Scalar>(block: Matrix<T>, n: usize) -> Result<Matrix<T>> {
    if block.rows() == n {
        return Ok(block);
    }
    let message =
        format!("the generator's block has {} rows, but there are {n} states", block.rows());
    Err(Error::new(ErrorKind::Operator, message))
}
