//! The libraries' errors as ordinary exceptions.

use std::fmt::Display;

use polyroll_corpus::{Error, ErrorKind, Spelling};
use pyo3::exceptions::{PyMemoryError, PyOSError, PyTypeError, PyValueError};
use pyo3::prelude::*;

pub(crate) fn value_error(error: impl Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

pub(crate) fn type_error(wanted: &str, object: &Bound<'_, PyAny>) -> PyErr {
    match object.get_type().name() {
        Ok(name) => PyTypeError::new_err(format!("expected {wanted}, not {name}")),
        Err(error) => error,
    }
}

pub(crate) fn corpus_error(error: Error) -> PyErr {
    let message = error.spell(Spelling::Keywords);
    let number = error.io_error().and_then(std::io::Error::raw_os_error);
    match (error.kind(), number, error.path()) {
        (ErrorKind::Memory, ..) => PyMemoryError::new_err(message),
        // Given a number, Python picks the subclass, and prints the number and the path itself.
        (ErrorKind::Io, Some(number), Some(path)) => {
            let cause =
                error.cause(Spelling::Keywords).replace(&format!(" (os error {number})"), "");
            PyOSError::new_err((number, cause, path.as_os_str().to_owned()))
        }
        (ErrorKind::Io, ..) => PyOSError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}
