//! The libraries' errors as ordinary exceptions.

use std::fmt::Display;

use polyroll_corpus::{Error, ErrorKind};
use pyo3::exceptions::{PyMemoryError, PyOSError, PyTypeError, PyValueError};
use pyo3::prelude::*;

/// The flags that messages about files may name. Each is a keyword here, with `_` for `-`.
const FLAGS: [&str; 14] = [
    "action",
    "against",
    "against-field",
    "against-format",
    "copies",
    "encoding",
    "field",
    "fold",
    "force",
    "format",
    "glob",
    "memory",
    "min-len",
    "temp-dir",
];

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
    let message = with_keywords(&error.to_string());
    let number = error.io_error().and_then(std::io::Error::raw_os_error);
    match (error.kind(), number, error.path()) {
        (ErrorKind::Memory, ..) => PyMemoryError::new_err(message),
        // Given a number, Python picks the subclass, and prints the number and the path itself.
        (ErrorKind::Io, Some(number), Some(path)) => {
            let cause = message.strip_prefix(&format!("{}: ", path.display())).unwrap_or(&message);
            let cause = cause.replace(&format!(" (os error {number})"), "");
            PyOSError::new_err((number, cause, path.as_os_str().to_owned()))
        }
        (ErrorKind::Io, ..) => PyOSError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// Names keyword arguments where a message names the command's flags.
pub(crate) fn with_keywords(message: &str) -> String {
    let words = message.split(' ').map(|word| {
        let (flag, punctuation) = word.split_at(word.trim_end_matches([':', ',', ')']).len());
        match flag.strip_prefix("--") {
            Some(name) if FLAGS.contains(&name) => {
                format!("`{}`{punctuation}", name.replace('-', "_"))
            }
            _ if flag == "-o" => format!("`output`{punctuation}"),
            _ => word.into(),
        }
    });
    words.collect::<Vec<_>>().join(" ")
}
