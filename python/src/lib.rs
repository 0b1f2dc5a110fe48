//! The native half of the Python package. Its Python half checks types and shapes the arguments.

mod arrays;
mod call;
mod exceptions;
mod feedback;
mod model;
mod nonsymmetric;
mod operator;
mod problems;
mod schedule;
mod solved;

use std::collections::HashMap;
use std::path::PathBuf;

use krylov_dre::io::{AnyResult, ModelFiles, Purpose};
use krylov_dre::{Equation, Kalman, Lqr, SecondOrder};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use arrays::{Sparse, to_array};
use call::{Options, run};
use exceptions::exception;
use model::Model;
use problems::{equation, filter, regulator};
use solved::Handle;

#[pyfunction]
fn lqr(
    py: Python<'_>,
    model: Model,
    horizon: f64,
    steady_terminal_cost: bool,
    options: Options,
) -> PyResult<Handle> {
    run(py, &model, &options, |solver, system, extras| {
        let problem = extras.schedule.into_iter().fold(regulator(&model, system)?, Lqr::schedule);
        let problem = if steady_terminal_cost { problem.steady_terminal_cost() } else { problem };
        Ok(Handle(AnyResult::Controller(solver.lqr(&problem, horizon)?.into_best())))
    })
}

#[pyfunction]
fn kalman(py: Python<'_>, model: Model, horizon: f64, options: Options) -> PyResult<Handle> {
    run(py, &model, &options, |solver, system, extras| {
        let problem = extras.schedule.into_iter().fold(filter(&model, system), Kalman::schedule);
        Ok(Handle(AnyResult::Filter(solver.kalman(&problem, horizon)?.into_best())))
    })
}

#[pyfunction]
fn solve(py: Python<'_>, model: Model, horizon: f64, options: Options) -> PyResult<Handle> {
    run(py, &model, &options, |solver, system, extras| {
        let equation = equation(&model, system, extras.quadratic);
        let outcome = solver
            .solve(&extras.schedule.into_iter().fold(equation, Equation::schedule), horizon)?;
        Ok(Handle(AnyResult::Solution(outcome.into_best())))
    })
}

#[pyfunction]
fn simulate<'py>(
    py: Python<'py>,
    model: Model,
    design: &Handle,
    x0: PyReadonlyArray1<'py, f64>,
    open_loop_horizon: Option<f64>,
    options: Options,
) -> PyResult<Bound<'py, PyDict>> {
    let controller = design.controller()?;
    let x0 = x0.as_array().to_vec();
    let simulation = run(py, &model, &options, |solver, system, extras| {
        let problem = extras.schedule.into_iter().fold(regulator(&model, system)?, Lqr::schedule);
        match open_loop_horizon {
            None => solver.simulate(&problem, controller, &x0),
            Some(horizon) => solver.simulate_open_loop(&problem, horizon, &x0),
        }
    })?;
    let fields = PyDict::new(py);
    fields.set_item("t", simulation.times().to_vec().into_pyarray(py))?;
    fields.set_item("u", to_array(py, simulation.inputs().transpose())?)?;
    fields.set_item("y", to_array(py, simulation.outputs().transpose())?)?;
    fields.set_item("state_norms", simulation.state_norms().to_vec().into_pyarray(py))?;
    fields.set_item("final_state", simulation.final_state().to_vec().into_pyarray(py))?;
    fields.set_item("cost", simulation.cost())?;
    fields.set_item("predicted_cost", simulation.predicted_cost())?;
    fields.set_item("overflowed", simulation.overflowed())?;
    fields.set_item("initial_correction", simulation.initial_correction())?;
    Ok(fields)
}

/// A and E of the structure with this M, damping and K.
#[pyfunction]
fn first_order(
    mass: &Sparse,
    damping: Option<&Sparse>,
    stiffness: &Sparse,
) -> PyResult<(Sparse, Sparse)> {
    let structure =
        SecondOrder::new(&mass.0, damping.map(|it| &it.0 as _), &stiffness.0).map_err(exception)?;
    Ok((Sparse(structure.a().clone()), Sparse(structure.mass().clone())))
}

/// Those of the `names` that a model has for the function `problem`, and the warnings about them.
#[pyfunction]
fn read_model(
    py: Python<'_>,
    path: PathBuf,
    problem: &str,
    names: Vec<String>,
    ignored: Vec<String>,
) -> PyResult<(HashMap<String, Sparse>, Vec<String>)> {
    let read = || {
        let files = ignored.iter().fold(ModelFiles::open(path)?, |files, name| files.ignore(name));
        let matrices = files.read_for(match problem {
            "kalman" => Purpose::Kalman,
            "estimate" => Purpose::Estimate,
            "lqg" => Purpose::Lqg,
            "solve" => Purpose::Solve,
            "solve_nonsymmetric" => Purpose::SolveNonsymmetric,
            _ => Purpose::Lqr,
        })?;
        matrices.require(if matrices.get("M").is_some() { "K" } else { "A" })?;
        Ok(matrices)
    };
    let matrices = py.detach(read).map_err(exception)?;
    let found = |name: String| matrices.get(&name).map(|matrix| (name, Sparse(matrix.clone())));
    Ok((names.into_iter().filter_map(found).collect(), matrices.warnings().into()))
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Sparse>()?;
    module.add_class::<Handle>()?;
    module.add_class::<nonsymmetric::NonsymmetricHandle>()?;
    module.add_function(wrap_pyfunction!(first_order, module)?)?;
    module.add_function(wrap_pyfunction!(read_model, module)?)?;
    module.add_function(wrap_pyfunction!(lqr, module)?)?;
    module.add_function(wrap_pyfunction!(kalman, module)?)?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(nonsymmetric::solve_nonsymmetric, module)?)?;
    module.add_function(wrap_pyfunction!(feedback::estimate, module)?)?;
    module.add_function(wrap_pyfunction!(feedback::simulate_lqg, module)?)?;
    module.add_function(wrap_pyfunction!(feedback::reduce, module)?)?;
    module.add_function(wrap_pyfunction!(feedback::export, module)?)?;
    module.add_function(wrap_pyfunction!(feedback::export_estimates, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)
}
