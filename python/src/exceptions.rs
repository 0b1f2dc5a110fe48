//! The library's errors as exceptions, and a callback's exception carried through the library.

use std::cell::OnceCell;

use krylov_dre::{Error, ErrorKind, Result};
use pyo3::exceptions::{
    PyFloatingPointError, PyMemoryError, PyOSError, PyOverflowError, PyRuntimeError, PyValueError,
};
use pyo3::prelude::*;

pyo3::import_exception!(numpy.linalg, LinAlgError);
pyo3::import_exception!(krylov_dre, FiniteEscape);
pyo3::import_exception!(krylov_dre, Unstabilizable);

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::InvalidInput => PyValueError::new_err(message),
        ErrorKind::Io => PyOSError::new_err(message),
        ErrorKind::TooLarge => PyMemoryError::new_err(message),
        ErrorKind::NotFinite => PyFloatingPointError::new_err(message),
        ErrorKind::Overflow => PyOverflowError::new_err(message),
        ErrorKind::FiniteEscape => FiniteEscape::new_err((message, error.escape_time())),
        ErrorKind::Unstabilizable => Unstabilizable::new_err(message),
        ErrorKind::Singular | ErrorKind::InnerSolve | ErrorKind::Numerical => {
            LinAlgError::new_err(message)
        }
        _ => PyRuntimeError::new_err(message.replace("keep_history(true)", "keep_history=True")),
    }
}

/// The way back into Python. The first exception closes it, and is raised when the call ends.
#[derive(Default)]
pub struct Gate(OnceCell<PyErr>);

impl Gate {
    pub fn enter<R>(&self, work: impl FnOnce(Python<'_>) -> PyResult<R>) -> Result<R> {
        let failed = || Error::operator("a Python callback raised an exception");
        if self.0.get().is_some() {
            return Err(failed());
        }
        Python::attach(work).map_err(|exception| {
            self.0.get_or_init(|| exception);
            failed()
        })
    }

    /// Ends the call. A callback's exception goes before the error that it caused.
    pub fn finish<R>(self, outcome: Result<R>) -> PyResult<R> {
        self.0.into_inner().map_or_else(|| outcome.map_err(exception), Err)
    }
}
