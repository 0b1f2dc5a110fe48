//! The linear-quadratic-Gaussian problem, and its solution of full order.

use crate::control::{Controller, Filter, Kalman, Lqr};
use crate::linalg::rows::noise;
use crate::linalg::{DenseKernels, LinearOperator, Matrix, Rows, Scalar};
use crate::solution::{Outcome, Report};
use crate::solver::Solver;
use crate::{Error, Result};

const NO_SCHEDULE: &str =
    "a schedule cannot be combined with output feedback; design the regulator and the filter apart";

/// Steer E ẋ = A x + B u + G w at the least expected cost, from the noisy measurements y = C x + D u + v.
///
/// The regulator gives the model, B and the cost. The filter, on the same model, gives G, the measurements and
/// the noises, so its C and [D](Kalman::feedthrough) need not be those of the cost. Its D is zero unless you
/// give it one. Models that differ are refused. If E is singular, the part
/// of the state that follows w at once has no cost, since it would have an infinite one.
#[derive(Clone, Debug)]
pub struct Lqg<'a, T: Scalar = f64> {
    pub(super) regulator: Lqr<'a, T>,
    pub(super) filter: Kalman<'a, T>,
}

impl<'a, T: Scalar> Lqg<'a, T> {
    /// The problem with this `regulator` and `filter`.
    pub fn new(regulator: Lqr<'a, T>, filter: Kalman<'a, T>) -> Self {
        Self { filter: filter.input(&regulator.input), regulator }
    }

    /// Refuses parts that do not fit each other, or the `compensator`.
    pub(super) fn check(&self, compensator: Option<&Compensator<T>>) -> Result<()> {
        let Self { regulator, filter } = self;
        let (n, other) = (regulator.system.size(), filter.system.size());
        if n != other {
            return Err(Error::invalid(format!(
                "the regulator's model has {n} states but the filter's has {other}; they need the same model"
            )));
        }
        if regulator.reference.is_some() {
            return Err(Error::invalid(
                "a reference cannot be tracked under output feedback; leave it out",
            ));
        }
        if regulator.schedule.or(filter.schedule).is_some() {
            return Err(Error::invalid(NO_SCHEDULE));
        }
        regulator.check()?;
        regulator.check_weights()?;
        filter.check()?;
        let (ours, theirs) = (regulator.system, filter.system);
        for (name, pair) in [("A", [Some(ours.a), Some(theirs.a)]), ("E", [ours.mass, theirs.mass])]
        {
            if differ(pair, n)? {
                return Err(Error::invalid(format!(
                    "the regulator and the filter have a different {name}; give both the same System"
                )));
            }
        }
        let Some(it) = compensator else { return Ok(()) };
        if it.controller.backwards.varying.is_some() || it.filter.solution.varying.is_some() {
            return Err(Error::invalid(NO_SCHEDULE));
        }
        it.controller.backwards.check_gain_fits("controller", regulator.input.columns(), n)?;
        it.filter.solution.check_gain_fits("filter", filter.output.rows(), n)
    }
}

/// Whether two operators of size `n` give clearly different products. One that is absent is the identity.
fn differ<T: Scalar>(pair: [Option<&dyn LinearOperator<T>>; 2], n: usize) -> Result<bool> {
    let is_same = matches!(pair, [Some(first), Some(second)] if std::ptr::addr_eq(first, second));
    if is_same || pair.iter().flatten().any(|it| it.size() != n) {
        return Ok(false);
    }
    let probe = noise(n, 1, 41);
    let [first, second] = pair.map(|operator| -> Result<Matrix<T>> {
        let mut image = probe.clone();
        operator.iter().try_for_each(|it| it.apply(probe.view(), image.view_mut()))?;
        Ok(image)
    });
    let first = first?;
    Ok(first.minus(&second?).norm() > T::EPSILON.sqrt() * first.norm())
}

/// The best output feedback: u = −K(t) x̂, where x̂ is the filter's estimate. It has the order of the model;
/// [`Solver::reduce`] makes a small one of it.
#[derive(Clone, Debug)]
pub struct Compensator<T: Scalar = f64> {
    pub(super) controller: Controller<T>,
    pub(super) filter: Filter<T>,
}

impl<T: Scalar> Compensator<T> {
    /// The compensator from a regulator and a filter that were designed for the same horizon.
    pub fn new(controller: Controller<T>, filter: Filter<T>) -> Result<Self> {
        match [controller.horizon(), filter.horizon()] {
            [first, second] if first == second => Ok(Self { controller, filter }),
            [first, second] => Err(Error::invalid(format!(
                "the regulator has the horizon {first} but the filter has {second}; they need the same"
            ))),
        }
    }

    /// The regulator.
    pub fn controller(&self) -> &Controller<T> {
        &self.controller
    }

    /// The filter.
    pub fn filter(&self) -> &Filter<T> {
        &self.filter
    }

    /// The report of the part that has missed its tolerance, or else has an incomplete search for growing modes,
    /// or else the larger error.
    pub fn report(&self) -> &Report {
        let badness =
            |it: &Report| (it.shortfall.is_some(), it.incomplete_mode_search, it.error_estimate);
        let (regulator, filter) = (self.controller.report(), self.filter.report());
        if badness(filter) > badness(regulator) { filter } else { regulator }
    }

    /// The horizon, or if that is infinite, the longest time constant of the two closed loops.
    pub(super) fn time_scale(&self) -> f64 {
        let modes = [self.controller.report(), self.filter.report()]
            .into_iter()
            .filter_map(|it| it.slowest_mode);
        let finite = Some(self.horizon()).filter(|it| it.is_finite());
        finite.or(modes.map(|it| -it.re.recip()).reduce(f64::max)).unwrap_or(1.0)
    }

    /// The end of the time interval.
    pub fn horizon(&self) -> f64 {
        self.controller.horizon()
    }
}

impl<T: Scalar> AsRef<Report> for Compensator<T> {
    fn as_ref(&self) -> &Report {
        self.report()
    }
}

impl<B: DenseKernels> Solver<'_, B> {
    /// Designs the regulator and the filter for the times from 0 to `horizon`, which may be infinite.
    ///
    /// ```
    /// # #[cfg(any(feature = "faer", feature = "nalgebra"))] {
    /// use krylov_dre::{Kalman, Lqg, Lqr, Reduction, Solver, models};
    ///
    /// let model = models::convection_diffusion(10)?;
    /// let filter = Kalman::new(model.a(), model.b(), model.c());
    /// let (solver, problem) = (Solver::new(), Lqg::new(Lqr::new(model.a(), model.b(), model.c()), filter));
    /// let compensator = solver.lqg(&problem, f64::INFINITY)?.converged()?;
    /// let small = solver.reduce(&problem, &compensator, Reduction::Loss(0.01))?;
    /// assert!(small.order() < 10 && small.loss() <= 0.01);
    /// # }
    /// # Ok::<(), krylov_dre::Error>(())
    /// ```
    pub fn lqg(
        &self,
        problem: &Lqg<'_, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<Compensator<B::Scalar>>> {
        Rows::new(problem.regulator.system.communicator).settle(problem.check(None))?;
        let solver = self.clone().keep_history(true);
        let controller =
            solver.lqr(&problem.regulator, horizon).map_err(|it| it.within("the regulator"))?;
        let filter =
            solver.kalman(&problem.filter, horizon).map_err(|it| it.within("the filter"))?;
        let compensator = Compensator::new(controller.into_best(), filter.into_best())?;
        Ok(Outcome::of(compensator.report().shortfall, compensator))
    }
}
