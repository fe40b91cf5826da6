//! The library's errors as Python exceptions.

use std::io::ErrorKind;

use pyo3::exceptions::{PyException, PyOSError, PyOverflowError, PyRuntimeError, PyValueError};
use pyo3::{PyErr, create_exception};
use zkdl::Error;

use crate::wording::for_python;

create_exception!(
    zkdl,
    InvalidProof,
    PyException,
    "A proof is false, malformed, or about something other than what was expected."
);

/// The `errno` of `IsADirectoryError`, on every system.
const EISDIR: i32 = 21;

pub fn exception(error: Error) -> PyErr {
    let message = for_python(&error.to_string());
    match error {
        Error::Invalid { .. } => InvalidProof::new_err(message),
        Error::Io { path, cause, .. } => match cause.raw_os_error() {
            // Given a number, `OSError` picks its subclass, such as `FileNotFoundError`.
            Some(number) => {
                PyOSError::new_err((number, cause.kind().to_string(), path.into_os_string()))
            }
            None if cause.kind() == ErrorKind::IsADirectory => {
                PyOSError::new_err((EISDIR, cause.to_string(), path.into_os_string()))
            }
            None => PyOSError::new_err(message),
        },
        Error::Spec(_) | Error::Data(_) | Error::Weights(_) | Error::Argument(_) => {
            PyValueError::new_err(message)
        }
        Error::OutOfRange { .. } => PyOverflowError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}
