//! The projected problem for an infinite horizon: the algebraic Riccati equation.

use num_complex::Complex;

use super::differential::{guide, sharpen_solves};
use super::obstacle::{Evidence, check_solvable};
use super::residual::Residual;
use super::trajectory::Integrated;
use super::{Projection, Reduced, Sample, Target, Trajectory};
use crate::flow::{Flow, Integrator, SmallEquation};
use crate::galerkin::{Convergence, ProjectedProblem, Small};
use crate::linalg::{Dense, Extended, Matrix, Scalar};
use crate::monitor::{Monitor, Phase};
use crate::subspace::{Basis, SearchSpace};
use crate::{Error, ErrorKind, Result};

/// The share of the tolerance to which the projected equation is solved. Saves refusals, since the estimate
/// of rounding sees what is left.
pub(crate) const NEWTON_SHARE: f64 = 1e-3;
/// A solution or a time constant that grows by this factor from one basis to the next has not settled.
pub(crate) const UNSETTLED: f64 = 2.0;
/// An eigenvalue has a few digits if it passes so many ε of its matrix.
const RESOLVED: f64 = 1e3;
/// After so many breakdowns in a row, in which the basis has grown thirtyfold, no more are waited for.
/// Saves time.
const MAX_BREAKDOWNS: usize = 16;

/// The algebraic Riccati equation on one basis.
pub(crate) struct AlgebraicRiccati<'a, T: Scalar> {
    pub projection: Projection<'a, T>,
    pub target: Target,
    pub extended: bool,
    pub monitor: &'a Monitor<'a>,
    /// The solution on the last basis that had one, with its time constant.
    latest: Option<Sample<T>>,
    /// The latest bases in a row that had none.
    breakdowns: usize,
}

impl<T: Scalar> Reduced<T> {
    /// The stabilising solution of `equation`, which is this problem's or a disturbed copy. The gain is
    /// formed before the solution is rounded.
    pub fn equilibrium<U: Scalar>(
        &self,
        (dense, equation): (Dense<U>, &SmallEquation<U>),
        guess: Option<&Matrix<T>>,
        accuracy: f64,
    ) -> Result<Sample<T>> {
        let k = self.order();
        let y = equation.equilibrium(&dense, guess.map(|it| it.resized(k, k).cast()), accuracy)?;
        let mut gain = self.offset.cast();
        dense.add_mul(&mut gain, 1.0, &dense.mul(&y, &equation.b), self.gain_map.cast().t());
        Ok(Sample { time: 0.0, y: y.cast(), gain: gain.cast() })
    }
}

impl<'a, T: Scalar> AlgebraicRiccati<'a, T> {
    pub fn new(
        projection: Projection<'a, T>,
        target: Target,
        extended: bool,
        monitor: &'a Monitor<'a>,
    ) -> Self {
        Self { projection, target, extended, monitor, latest: None, breakdowns: 0 }
    }

    /// The solution of `reduced` on this rank, with its slowest mode.
    fn integrated(
        &self,
        reduced: Reduced<T>,
        basis: &Basis<'_, T>,
    ) -> Result<(Integrated<T>, Complex<f64>)> {
        let (dense, equation) = (reduced.dense, &reduced.equation);
        let (guess, accuracy) =
            (self.latest.as_ref().map(|it| &it.y), NEWTON_SHARE * self.target.tolerance);
        let start = match &reduced.extended {
            Some(equation) => {
                reduced.equilibrium((Dense::extended(), equation), guess, accuracy)?
            }
            None => reduced.equilibrium((dense, equation), guess, accuracy)?,
        };
        let closed = reduced.closed_loop(&start.y);
        let slowest = slowest_mode(&dense, &closed, &start.y, reduced.extended.as_deref())?;
        let time = -slowest.re.recip();
        let mut integral = Residual::new(basis, reduced.order());
        [0.0, time].into_iter().for_each(|time| integral.visit(&dense, time, &start.y));
        let damped = || integral.damped_for_ever(&dense, &start.y, closed);
        let damped = basis.pencil.properties().diffusive.then(damped).transpose()?;
        let flow = Flow::new(dense, equation, Integrator::Doubling, time)?;
        let samples = vec![start.clone(), Sample { time, ..start }];
        Ok((Integrated { reduced, flow, initial_loss: 0.0, samples, integral, damped }, slowest))
    }

    fn steady_state(&self, reduced: Reduced<T>, basis: &Basis<'_, T>) -> Result<Trajectory<T>> {
        let rows = basis.pencil.rows();
        let (mut integrated, slowest) = rows.settle(self.integrated(reduced, basis))?;
        let [re, im] = rows.agree([slowest.re, slowest.im])?;
        integrated.samples[1].time = -re.recip();
        let mut it = Trajectory::measured(&self.projection, basis, integrated)?;
        it.slowest_mode = Some(Complex::new(re, im));
        Ok(it)
    }

    /// Fails if `basis` gives this `evidence` of a mode that leaves the equation no stabilising solution.
    pub fn check_solvable(&mut self, basis: &Basis<'_, T>, evidence: Evidence) -> Result<()> {
        let reduced = self.projection.reduced(basis, basis.columns())?;
        let check = || check_solvable(&self.projection, basis, &reduced, evidence);
        basis.pencil.rows().settle(self.monitor.time(Phase::SmallEquation, || {
            match basis.pencil.rows().rank() {
                0 => check(),
                _ => Ok(()),
            }
        }))
    }
}

/// The slowest mode of a `closed` loop that is known to be stable. Where the rounding of its fast modes
/// hides that one, its inverse shows it. That is formed anew from `y` if there is an `extended` equation.
fn slowest_mode<T: Scalar>(
    dense: &Dense<T>,
    closed: &Matrix<T>,
    y: &Matrix<T>,
    extended: Option<&SmallEquation<Extended>>,
) -> Result<Complex<f64>> {
    let (size, values) = (closed.norm_one(), dense.eigenvalues(closed)?);
    let plain = rightmost(values.iter().copied()).unwrap_or(Complex::from(-1.0));
    if plain.re < -RESOLVED * T::EPSILON * size {
        return Ok(plain);
    }
    let identity = Matrix::<T>::identity(closed.rows());
    let inverse = match extended {
        Some(equation) => {
            let wide = Dense::extended();
            wide.solve(equation.closed_loop(&wide, &y.cast()), identity.cast())?.cast()
        }
        None => dense.solve(closed.clone(), identity)?,
    };
    let middle = (size / inverse.norm_one()).sqrt();
    let slow = dense
        .eigenvalues(&inverse)?
        .into_iter()
        .map(|it| it.inv())
        .filter(|it| it.norm() <= middle);
    let fast = values.into_iter().filter(|it| it.norm() > middle);
    let hidden =
        || Error::new(ErrorKind::Numerical, "rounding hides whether the closed loop is stable");
    rightmost(slow.chain(fast))
        .filter(|it| it.re.recip().is_normal() && it.re < 0.0)
        .ok_or_else(hidden)
}

/// The eigenvalue with the largest real part, in the upper half-plane.
pub(crate) fn rightmost(values: impl IntoIterator<Item = Complex<f64>>) -> Option<Complex<f64>> {
    values
        .into_iter()
        .max_by(|a, b| a.re.total_cmp(&b.re))
        .map(|it| Complex::new(it.re, it.im.abs()))
}

impl<'s, 'a, T: Scalar> ProjectedProblem<SearchSpace<'s, 'a, T>> for AlgebraicRiccati<'_, T> {
    type Solution = Trajectory<T>;

    fn solve(&mut self, space: &SearchSpace<'s, 'a, T>) -> Result<Small<Trajectory<T>>> {
        let basis = &space.basis;
        let reduced = self.projection.reduced_in(basis, basis.columns(), self.extended)?;
        match self.monitor.time(Phase::SmallEquation, || self.steady_state(reduced, basis)) {
            Ok(solution) => {
                let (now, earlier) =
                    (solution.last(), self.latest.replace(solution.last().clone()));
                let grows = |it: Sample<T>| {
                    now.time > UNSETTLED * it.time || now.y.norm() > UNSETTLED * it.y.norm()
                };
                if basis.pencil.rows().all(earlier.is_some_and(grows))? {
                    self.check_solvable(basis, Evidence::Conclusive)?;
                }
                self.breakdowns = 0;
                sharpen_solves(basis, &solution, self.target);
                Ok(Small::Solved(solution))
            }
            Err(error) if !error.is_breakdown() => Err(error),
            Err(error) if basis.is_complete() || self.breakdowns == MAX_BREAKDOWNS => Err(error),
            Err(_) => {
                self.breakdowns += 1;
                self.check_solvable(basis, Evidence::Conclusive).map(|()| Small::Breakdown)
            }
        }
    }

    fn guide(
        &self,
        space: &mut SearchSpace<'s, 'a, T>,
        solution: &Trajectory<T>,
        state: Convergence,
    ) -> Result<bool> {
        guide(&self.projection, self.target, space, solution, state)
    }
}

/// The Frobenius norm of the whole equation's residual at a steady state, relative to that of its constant
/// term, or of its quadratic term if there is none. Both are seen through the sketches of `basis`.
pub(crate) fn relative_residual<T: Scalar>(basis: &Basis<'_, T>, solution: &Trajectory<T>) -> f64 {
    let (Reduced { dense, equation, .. }, k) = (&solution.reduced, solution.columns());
    let ([mut image, weighted], y) = (basis.sketches(k), &solution.last().y);
    dense.add_mul(&mut image, 1.0, &weighted, &equation.a.minus(&basis.projected().resized(k, k)));
    let value = dense.mul(&weighted, y);
    let mut residual = dense.mul(&image, value.t()).scaled(T::of(2.0));
    residual.symmetrize();
    let source = dense.outer(&dense.mul(&weighted, &equation.c));
    let sink = dense.outer(&dense.mul(&value, &equation.b));
    residual.add_scaled(T::one(), &source.minus(&sink));
    let size = if source.norm() > 0.0 { source.norm() } else { sink.norm() };
    if size > 0.0 { residual.norm() / size } else { 0.0 }
}
