//! The terms of a model's schedule, as the library's.

use krylov_dre::{Matrix, Result, Schedule, Signal};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::arrays::to_matrix;
use crate::exceptions::Gate;
use crate::operator::Operator;

/// `_schedule.Term`
#[derive(FromPyObject)]
pub struct Term {
    letter: char,
    matrix: TermMatrix,
    weight: Weight,
}

#[derive(FromPyObject)]
enum TermMatrix {
    Square(Operator),
    Thin(#[pyo3(from_py_with = matrix)] Matrix),
}

#[derive(FromPyObject)]
enum Weight {
    Time(f64),
    Rows(#[pyo3(from_py_with = matrix)] Matrix, #[pyo3(from_py_with = matrix)] Matrix),
    Function(Py<PyAny>),
}

fn matrix(array: &Bound<'_, PyAny>) -> PyResult<Matrix> {
    Ok(to_matrix(&array.extract::<PyReadonlyArray2<'_, f64>>()?))
}

/// The schedule with these `terms`, if there are any.
pub fn bind<'a>(terms: &'a [Term], gate: &'a Gate) -> Result<Option<Schedule<'a>>> {
    let (mut schedule, mut times, mut sequence) = (Schedule::new(), Vec::new(), Vec::new());
    for Term { letter, matrix, weight } in terms {
        let signal = match weight {
            Weight::Time(time) => {
                times.push(*time);
                sequence.extend(matrix.stored());
                continue;
            }
            Weight::Rows(times, values) => Signal::from_table(
                &krylov_dre::Table::new(times.as_slice().iter().copied(), values)?,
                0,
            )?,
            // The gate keeps an exception, and raises it in place of the refusal of NaN.
            Weight::Function(function) => Signal::from(move |time| {
                gate.enter(|py| function.bind(py).call1((time,))?.extract()).unwrap_or(f64::NAN)
            }),
        };
        schedule = match (letter, matrix) {
            ('A', TermMatrix::Square(term)) => schedule.a(term.bind(gate), signal),
            (_, TermMatrix::Square(term)) => schedule.e(term.bind(gate), signal),
            ('B', TermMatrix::Thin(term)) => schedule.b(term, signal),
            ('C', TermMatrix::Thin(term)) => schedule.c(term, signal),
            ('G', TermMatrix::Thin(term)) => schedule.g(term, signal),
            ('V', TermMatrix::Thin(term)) => schedule.v(term, signal),
            (_, TermMatrix::Thin(term)) => schedule.r(term, signal),
        };
    }
    if !times.is_empty() {
        schedule = schedule.a_sequence(times, sequence)?;
    }
    Ok((!terms.is_empty()).then_some(schedule))
}

impl TermMatrix {
    fn stored(&self) -> Option<krylov_dre::SparseMatrix> {
        if let Self::Square(Operator::Stored(matrix)) = self { Some(matrix.clone()) } else { None }
    }
}
