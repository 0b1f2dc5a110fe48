//! Filters on data, runs under noise, and controllers of small order.

use std::path::PathBuf;

use krylov_dre::backends::Faer;
use krylov_dre::io::{self, Destination};
use krylov_dre::{
    Compensator, Complex, ControllerMatrices, Estimates, Lqg, ReducedController, Reduction, Result,
    RunSettings, Solver,
};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{to_array, to_matrix};
use crate::call::{Options, run, run_on_two};
use crate::exceptions::exception;
use crate::model::Model;
use crate::problems::{filter, regulator, table};
use crate::solved::Handle;

type Fields<'py> = PyResult<Bound<'py, PyDict>>;
/// A result with the model that it was designed for.
type Design<'py> = (Model, PyRef<'py, Handle>);

#[pyfunction]
pub fn estimate<'py>(
    py: Python<'py>,
    design: Design<'py>,
    data: [PyReadonlyArray2<'py, f64>; 2],
    x0: Option<Vec<f64>>,
    options: Options,
) -> Fields<'py> {
    let (model, design) = design;
    let (designed, [times, values]) = (design.filter()?, data.each_ref().map(to_matrix));
    let found = run(py, &model, &options, |solver, system, _| {
        solver.estimate(&filter(&model, system), designed, &table(times, values)?, x0.as_deref())
    })?;
    let fields = PyDict::new(py);
    fields.set_item("t", found.times.into_pyarray(py))?;
    for (name, values) in [("x", found.states), ("variance", found.variances), ("y", found.outputs)]
    {
        fields.set_item(name, to_array(py, values.transpose())?)?;
    }
    Ok(fields)
}

#[pyfunction]
pub fn export_estimates(
    path: PathBuf,
    times: Vec<f64>,
    signals: [PyReadonlyArray2<'_, f64>; 3],
) -> PyResult<()> {
    let estimates = Estimates::from_parts(times, signals.each_ref().map(to_matrix));
    Destination::new(path).and_then(|it| io::export_estimates(&it, &estimates)).map_err(exception)
}

/// Gives `work` the problem of a regulator and a filter, and the compensator that they make.
fn with_compensator<R: Send>(
    py: Python<'_>,
    [(model, controller), (noises, estimator)]: &[Design<'_>; 2],
    options: &Options,
    work: impl FnOnce(&Solver<'_, Faer>, &Lqg<'_>, &Compensator) -> Result<R> + Send,
) -> PyResult<R> {
    let parts = (controller.controller()?, estimator.filter()?);
    run_on_two(py, [model, noises], options, |solver, [controlled, observed]| {
        let problem = Lqg::new(regulator(model, controlled)?, filter(noises, observed));
        work(solver, &problem, &Compensator::new(parts.0.clone(), parts.1.clone())?)
    })
}

/// The keywords of `simulate_lqg`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Noise {
    runs: usize,
    seed: u64,
    x0: Option<Vec<f64>>,
    duration: Option<f64>,
    intervals: Option<usize>,
}

#[pyfunction]
pub fn simulate_lqg<'py>(
    py: Python<'py>,
    designs: [Design<'py>; 2],
    noise: Noise,
    options: Options,
) -> Fields<'py> {
    let settings = noise
        .x0
        .iter()
        .fold(RunSettings::new(noise.runs).seed(noise.seed), |it, x0| it.initial_state(x0));
    let settings = noise.duration.into_iter().fold(settings, RunSettings::duration);
    let settings = noise.intervals.into_iter().fold(settings, RunSettings::intervals);
    let runs = with_compensator(py, &designs, &options, |solver, problem, compensator| {
        solver.simulate_lqg(problem, compensator, &settings)
    })?;
    let fields = PyDict::new(py);
    fields.set_item("costs", runs.costs.into_pyarray(py))?;
    fields.set_item("mean_cost", runs.mean_cost)?;
    fields.set_item("standard_error", runs.standard_error)?;
    fields.set_item("predicted_cost", runs.predicted_cost)?;
    fields.set_item("step_error", runs.step_error)?;
    fields.set_item("t", runs.times.into_pyarray(py))?;
    for (name, values) in
        [("u", runs.inputs), ("y", runs.outputs), ("estimated_y", runs.estimated_outputs)]
    {
        fields.set_item(name, to_array(py, values.transpose())?)?;
    }
    Ok(fields)
}

#[pyfunction]
pub fn reduce<'py>(
    py: Python<'py>,
    designs: [Design<'py>; 2],
    loss: f64,
    order: Option<usize>,
    options: Options,
) -> Fields<'py> {
    let reduction = order.map_or(Reduction::Loss(loss), Reduction::Order);
    let small = with_compensator(py, &designs, &options, |solver, problem, compensator| {
        solver.reduce(problem, compensator, reduction)
    })?;
    let arrays = |ControllerMatrices { a, b, c, d, .. }: &ControllerMatrices| {
        [a, b, c, d].into_iter().map(|it| to_array(py, it.clone())).collect::<PyResult<Vec<_>>>()
    };
    let fields = PyDict::new(py);
    fields.set_item("t", small.times())?;
    fields
        .set_item("matrices", small.matrices().iter().map(arrays).collect::<PyResult<Vec<_>>>()?)?;
    fields.set_item("cost", small.cost())?;
    fields.set_item("full_cost", small.full_cost())?;
    fields.set_item("loss", small.loss())?;
    fields.set_item("slowest_mode", small.slowest_mode().map(|it| (it.re, it.im)))?;
    Ok(fields)
}

#[pyfunction]
pub fn export(
    path: PathBuf,
    table: Vec<(f64, [PyReadonlyArray2<'_, f64>; 4])>,
    costs: [f64; 2],
    slowest_mode: Option<(f64, f64)>,
) -> PyResult<()> {
    let table =
        table.iter().map(|(time, arrays)| (*time, arrays.each_ref().map(to_matrix))).collect();
    let controller = ReducedController::from_parts(
        table,
        costs,
        slowest_mode.map(|(re, im)| Complex::new(re, im)),
    );
    Destination::new(path).and_then(|it| io::export(&it, &controller)).map_err(exception)
}
