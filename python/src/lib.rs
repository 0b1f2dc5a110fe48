//! The native half of the Python package. Its Python half checks types and shapes the arguments.

mod arrays;
mod call;
mod exceptions;
mod model;
mod solved;

use std::collections::HashMap;
use std::path::PathBuf;

use krylov_dre::io::{AnyResult, ModelFiles, Purpose};
use krylov_dre::{Equation, Kalman, Lqr, Matrix, SecondOrder, System};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use arrays::{Sparse, to_array};
use call::{Options, run};
use exceptions::exception;
use model::Model;
use solved::Handle;

/// A builder's method that takes a matrix, with the name of that matrix.
type Setter<P> = (&'static str, fn(P, Matrix) -> P);

/// `problem` with each of the optional matrices that the model has.
fn with_optional<P>(problem: P, model: &Model, setters: &[Setter<P>]) -> P {
    setters.iter().fold(problem, |problem, (name, set)| match model.optional(name) {
        Some(matrix) => set(problem, matrix),
        None => problem,
    })
}

fn regulator<'a>(model: &Model, system: System<'a>) -> Lqr<'a> {
    let setters: [Setter<Lqr<'a>>; 4] = [
        ("R", Lqr::input_weight),
        ("Z", Lqr::terminal_factor),
        ("D", Lqr::feedthrough),
        ("N", Lqr::cross_weight),
    ];
    let c = model.optional("C").unwrap_or_else(|| Matrix::zeros(0, system.size()));
    let problem = with_optional(Lqr::new(system, model.required("B"), c), model, &setters);
    let problem = model.weight("Q").into_iter().fold(problem, Lqr::sparse_state_weight);
    model.weight("Qf").into_iter().fold(problem, Lqr::sparse_terminal_weight)
}

#[pyfunction]
fn lqr(py: Python<'_>, model: Model, horizon: f64, options: Options) -> PyResult<Handle> {
    run(py, &model, &options, |solver, system, _| {
        Ok(Handle(AnyResult::Controller(
            solver.lqr(&regulator(&model, system), horizon)?.into_best(),
        )))
    })
}

#[pyfunction]
fn kalman(py: Python<'_>, model: Model, horizon: f64, options: Options) -> PyResult<Handle> {
    run(py, &model, &options, |solver, system, _| {
        let setters: [Setter<Kalman<'_>>; 3] = [
            ("W", Kalman::process_noise),
            ("V", Kalman::measurement_noise),
            ("Z", Kalman::initial_factor),
        ];
        let problem = Kalman::new(system, model.required("G"), model.required("C"));
        let problem =
            model.weight("P0").into_iter().fold(problem, Kalman::sparse_initial_covariance);
        let outcome = solver.kalman(&with_optional(problem, &model, &setters), horizon)?;
        Ok(Handle(AnyResult::Filter(outcome.into_best())))
    })
}

#[pyfunction]
fn solve(py: Python<'_>, model: Model, horizon: f64, options: Options) -> PyResult<Handle> {
    run(py, &model, &options, |solver, system, quadratic| {
        let setters: [Setter<Equation<'_>>; 2] =
            [("B", Equation::quadratic_factor), ("Z", Equation::initial_factor)];
        let mut equation =
            with_optional(Equation::new(system, model.required("C")), &model, &setters);
        if let Some(s) = quadratic {
            equation = equation.quadratic_operator(s);
        }
        Ok(Handle(AnyResult::Solution(solver.solve(&equation, horizon)?.into_best())))
    })
}

#[pyfunction]
fn simulate<'py>(
    py: Python<'py>,
    model: Model,
    design: &Handle,
    x0: PyReadonlyArray1<'py, f64>,
    control: bool,
    options: Options,
) -> PyResult<Bound<'py, PyDict>> {
    let AnyResult::Controller(controller) = &design.0 else {
        return Err(PyTypeError::new_err("only the result of lqr can be simulated"));
    };
    let x0 = x0.as_array().to_vec();
    let simulation = run(py, &model, &options, |solver, system, _| match control {
        true => solver.simulate(&regulator(&model, system), controller, &x0),
        false => solver.simulate_open_loop(&regulator(&model, system), controller.horizon(), &x0),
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
    let purpose = match problem {
        "lqr" => Purpose::Regulator,
        "kalman" => Purpose::Filter,
        _ => Purpose::Equation,
    };
    let read = || {
        let files = ignored.iter().fold(ModelFiles::open(path)?, |files, name| files.ignore(name));
        let matrices = files.read_for(purpose)?;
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
    module.add_function(wrap_pyfunction!(first_order, module)?)?;
    module.add_function(wrap_pyfunction!(read_model, module)?)?;
    module.add_function(wrap_pyfunction!(lqr, module)?)?;
    module.add_function(wrap_pyfunction!(kalman, module)?)?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)
}
