//! A filter on recorded inputs and measurements.

use std::ops::ControlFlow;

use super::esdirk::{OpenLoop, Stages, drift};
use super::gains::Gains;
use super::march::{Marcher, Step, march, share, step_tolerance};
use super::path::Path;
use super::progress::announce;
use super::stage::OutputInjection;
use super::tableau::NODES;
use crate::control::{Filter, Kalman};
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{DenseKernels, Matrix, Rows, Scalar, Table, memory, parallel};
use crate::monitor::Monitor;
use crate::pencil::{INNER_SHARE, Pencil, PencilOptions};
use crate::solution::within_horizon;
use crate::solver::Solver;
use crate::{Error, Result};

/// What a filter makes of recorded data. Each matrix has a column for each time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimates<T: Scalar = f64> {
    /// The times of the data. One that stands twice there stands once here.
    pub times: Vec<f64>,
    /// The estimate x̂.
    pub states: Matrix<T>,
    /// The variance of the error in each state: the diagonal of P(t).
    pub variances: Matrix<T>,
    /// The filtered measurements C x̂ + D u.
    pub outputs: Matrix<T>,
}

impl<T: Scalar> Estimates<T> {
    /// The estimates with these states, variances and outputs, for the Python package.
    #[doc(hidden)]
    pub fn from_parts(times: Vec<f64>, [states, variances, outputs]: [Matrix<T>; 3]) -> Self {
        Self { times, states, variances, outputs }
    }
}

/// A filter on its way. Its signals are [u; y].
struct Filtering<'a, T: Scalar> {
    pencil: &'a dyn Pencil<T>,
    output: &'a Matrix<T>,
    input: Path<T>,
    gains: Gains<'a, T>,
    /// The time of the first row.
    start: f64,
    tolerance: f64,
    /// x̂, E dx̂/dt, and the size against which errors count.
    x: Matrix<T>,
    slope: Matrix<T>,
    size: f64,
    record: Estimates<T>,
}

impl<T: Scalar> Filtering<'_, T> {
    /// u, and y − C x̂ − D u for the x̂ at the start of the step.
    fn innovation(&self, signals: Vec<f64>, predicted: &Matrix<T>) -> [Matrix<T>; 2] {
        let (u, y) = signals.split_at(self.input.forces.columns());
        let [u, y] = [u, y].map(|it| Matrix::from(it).cast());
        let innovation =
            y.minus(predicted).minus(&self.pencil.dense().mul(&self.input.feedthrough, &u));
        [u, innovation]
    }

    fn predicted(&self) -> Result<Matrix<T>> {
        self.pencil.rows().wide_product(self.pencil.dense(), self.output, &self.x)
    }

    /// Records the estimate at this `share` of `step`.
    fn note(&mut self, step: Step<'_>, share: f64) -> Result<()> {
        let (dense, mut x, mut y) = (self.pencil.dense(), self.x.clone(), self.predicted()?);
        let [u, _] = self.innovation(step.signals(share), &y);
        self.input.instant.iter().for_each(|instant| dense.add_mul(&mut x, 1.0, instant, &u));
        dense.add_mul(&mut y, 1.0, &self.input.feedthrough, &u);
        self.record.times.push(step.time(share));
        self.record.states.append_columns(x.view());
        self.record.outputs.append_columns(y.view());
        Ok(())
    }
}

impl<'a, T: Scalar> Marcher for Filtering<'a, T> {
    type Solve = (OpenLoop<'a, T>, OutputInjection<'a, T>);
    type Point = ([Matrix<T>; 2], f64);

    fn prepare(&self, shift: f64) -> Result<(Self::Solve, f64)> {
        let open = OpenLoop::new(self.pencil, shift)?;
        let bytes = open.bytes()?;
        Ok(((open, OutputInjection::new(self.output)), bytes))
    }

    fn enter(&mut self, step: Step<'_>) -> Result<()> {
        let (pencil, dense) = (self.pencil, self.pencil.dense());
        let [u, innovation] = self.innovation(step.signals(0.0), &self.predicted()?);
        let gain = self.gains.at(step.time(0.0) - self.start);
        self.slope =
            pencil.massed(&dense.mul(gain.basis, &dense.mul(&gain.coefficients, &innovation)))?;
        self.slope.add_scaled(T::one(), &drift(pencil, &self.x)?);
        dense.add_mul(&mut self.slope, 1.0, &self.input.forces, &u);
        self.note(step, 0.0)
    }

    fn attempt(
        &self,
        (open, injection): &mut Self::Solve,
        step: Step<'_>,
    ) -> Result<(Self::Point, f64)> {
        let (pencil, predicted, mut z) = (self.pencil, self.predicted()?, Matrix::default());
        let gain = |node| self.gains.at(step.time(node) - self.start);
        let mut stages = Stages::new(step.shift(), drift(pencil, &self.x)?, self.slope.clone());
        for &node in &NODES[1..] {
            let ([u, innovation], mut r) =
                (self.innovation(step.signals(node), &predicted), stages.right_side());
            pencil.dense().add_mul(&mut r, 1.0, &self.input.forces, &u);
            z = injection.solve(open, r, &gain(node), &innovation)?;
            stages.push(pencil.massed(&z)?);
        }
        z.add_scaled(T::one(), &self.x);
        let wrong =
            injection.solve(open, stages.gap(), &gain(1.0), &Matrix::zeros(predicted.rows(), 1))?;
        let size = self.size.max(pencil.rows().norm(z.as_slice())?);
        let error = share(pencil.rows().norm(wrong.as_slice())?, size) / self.tolerance;
        Ok((([z, stages.into_slope()], size), error))
    }

    fn accept(&mut self, (point, size): Self::Point, step: Step<'_>) -> Result<ControlFlow<()>> {
        ([self.x, self.slope], self.size) = (point, size);
        if step.ends_piece() && step.time_to_go(1.0) == 0.0 {
            self.note(step, 1.0)?;
        }
        Ok(ControlFlow::Continue(()))
    }
}

/// Refuses `data` and an `initial` estimate that do not fit the problem or its filter.
fn check<T: Scalar>(
    problem: &Kalman<'_, T>,
    filter: &Filter<T>,
    data: &Table,
    initial: &Matrix<T>,
) -> Result<()> {
    problem.check()?;
    if problem.schedule.is_some() || filter.solution.varying.is_some() {
        return Err(Error::invalid(
            "a filter with a schedule cannot be run on recorded data; apply its gains yourself",
        ));
    }
    let (n, outputs, times) = (problem.system.size(), problem.output.rows(), data.times());
    check_thin("x0", initial, Shape::Tall, n)?;
    filter.solution.check_gain_fits("filter", outputs, n)?;
    let (inputs, signals) =
        (problem.input.as_ref().map_or(0, Matrix::columns), data.values().columns());
    if signals != inputs + outputs {
        return Err(Error::invalid(format!(
            "the data have {signals} signals after their times, but need {}: the model's {inputs} known \
             inputs, and then its {outputs} measurements",
            inputs + outputs
        )));
    }
    let (span, horizon) = (times[times.len() - 1] - times[0], filter.horizon());
    if span == 0.0 || within_horizon(span, horizon).is_none() {
        return Err(Error::invalid(format!(
            "the data last for {span}, which must be positive and within the filter's horizon {horizon}"
        )));
    }
    memory::check(
        "the estimate at every time of the data",
        (2 * size_of::<T>() * n) as f64 * times.len() as f64,
    )
}

impl<B: DenseKernels> Solver<'_, B> {
    /// Runs `filter` on recorded `data`, whose signals are the [known inputs](Kalman::input) u and then the
    /// measurements y.
    ///
    /// The filter's time 0 is the first row's, where the estimate is `x0`, or else zero. The integrator is that
    /// of [`simulate`](Self::simulate), and takes the data as linear between their rows. Its accuracy follows
    /// the tolerance; on long and noisy data, a looser one saves much time.
    pub fn estimate(
        &self,
        problem: &Kalman<'_, B::Scalar>,
        filter: &Filter<B::Scalar>,
        data: &Table,
        x0: Option<&[B::Scalar]>,
    ) -> Result<Estimates<B::Scalar>> {
        let (settings, system, times) = (&self.settings, problem.system, data.times());
        let (n, rows) = (system.size(), Rows::new(system.communicator));
        let mut x = x0.map_or_else(|| Matrix::zeros(n, 1), Matrix::from);
        rows.settle(settings.check().and_then(|()| check(problem, filter, data, &x)))?;
        let (start, end) = (times[0], times[times.len() - 1]);
        if !rows.same([
            start,
            end,
            times.len() as f64,
            data.values().norm(),
            settings.tolerance,
            system.parts(),
        ])? {
            return Err(Error::invalid(
                "the ranks disagree on the data, the tolerance or the operators",
            ));
        }
        let (tolerance, monitor) = (
            step_tolerance::<B::Scalar>(settings.tolerance),
            &Monitor::new(settings.observer, &rows),
        );
        let run = |pencil: &dyn Pencil<B::Scalar>| {
            let (output, none) = (&problem.output, Matrix::zeros(n, 0));
            let input = Path::new(
                pencil,
                problem.input.as_ref().unwrap_or(&none),
                output,
                problem.feedthrough.as_ref(),
            )?;
            pencil.release_mass_solve();
            pencil.constrain(x.view_mut())?;
            let gains = Gains::new(&filter.solution, &rows, tolerance, &|| {
                announce(monitor, tolerance, 0.0)
            })?;
            // From rest, the first steps count against the state that the measurements will call for.
            let measured =
                data.values().column_range(input.forces.columns()..data.values().columns());
            let reach = measured.to_matrix().max_abs() / rows.norm(output.as_slice())?;
            let size = rows.norm(x.as_slice())?.max(if reach.is_finite() { reach } else { 0.0 });
            let outputs = Matrix::zeros(output.rows(), 0);
            let record =
                Estimates { times: Vec::new(), states: none.clone(), variances: none, outputs };
            let mut filtering = Filtering {
                pencil,
                output,
                input,
                gains,
                start,
                tolerance,
                x,
                slope: Matrix::default(),
                size,
                record,
            };
            march(&mut filtering, &data.pieces(start, end), f64::INFINITY, (monitor, tolerance))?;
            Ok(filtering.record)
        };
        let solver = settings.solver_choice();
        let options = PencilOptions::plain(&solver, INNER_SHARE * tolerance);
        let mut record = parallel::with_threads(settings.threads, || {
            system.with_pencil(settings.dense, &rows, options, run)
        })?;
        let since: Vec<f64> = record.times.iter().map(|it| it - start).collect();
        let solved = if filter.solution.is_steady() { &since[..1] } else { &since };
        let copies = since.len() / solved.len();
        filter.solution.each(solved, &mut |covariance, _| {
            let variances = Matrix::from(covariance.diagonal());
            (0..copies).for_each(|_| record.variances.append_columns(variances.view()));
        })?;
        Ok(record)
    }
}
