//! A model's matrices as the library's problems.

use krylov_dre::{Equation, Kalman, LinearOperator, Lqr, Matrix, Result, System, Table};

use crate::model::Model;

/// A builder's method that takes a matrix, with the name of that matrix.
type Setter<P> = (&'static str, fn(P, Matrix) -> P);

/// `problem` with each of the optional matrices that the model has.
fn with_optional<P>(problem: P, model: &Model, setters: &[Setter<P>]) -> P {
    setters.iter().fold(problem, |problem, (name, set)| match model.optional(name) {
        Some(matrix) => set(problem, matrix),
        None => problem,
    })
}

/// The table with these `times`, which are one column.
pub fn table(times: Matrix, values: Matrix) -> Result<Table> {
    Table::new(times.into_vec(), values)
}

pub fn regulator<'a>(model: &Model, system: System<'a>) -> Result<Lqr<'a>> {
    let setters: [Setter<Lqr<'a>>; 4] = [
        ("R", Lqr::input_weight),
        ("Z", Lqr::terminal_factor),
        ("D", Lqr::feedthrough),
        ("N", Lqr::cross_weight),
    ];
    let c = model.optional("C").unwrap_or_else(|| Matrix::zeros(0, system.size()));
    let problem = with_optional(Lqr::new(system, model.required("B"), c), model, &setters);
    let problem = model.weight("Q").into_iter().fold(problem, Lqr::sparse_state_weight);
    let problem = model.weight("Qf").into_iter().fold(problem, Lqr::sparse_terminal_weight);
    let reference =
        model.optional("reference").map(|it| table(model.required("reference_times"), it));
    Ok(reference.transpose()?.into_iter().fold(problem, Lqr::track))
}

pub fn filter<'a>(model: &Model, system: System<'a>) -> Kalman<'a> {
    let setters: [Setter<Kalman<'a>>; 5] = [
        ("W", Kalman::process_noise),
        ("V", Kalman::measurement_noise),
        ("Z", Kalman::initial_factor),
        ("B", Kalman::input),
        ("D", Kalman::feedthrough),
    ];
    let problem = Kalman::new(system, model.required("G"), model.required("C"));
    let problem = model.weight("P0").into_iter().fold(problem, Kalman::sparse_initial_covariance);
    with_optional(problem, model, &setters)
}

pub fn equation<'a>(
    model: &Model,
    system: System<'a>,
    quadratic: Option<&'a dyn LinearOperator>,
) -> Equation<'a> {
    let setters: [Setter<Equation<'a>>; 2] =
        [("B", Equation::quadratic_factor), ("Z", Equation::initial_factor)];
    let equation = with_optional(Equation::new(system, model.required("C")), model, &setters);
    quadratic.into_iter().fold(equation, Equation::quadratic_operator)
}
