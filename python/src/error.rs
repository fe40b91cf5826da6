//! The library's errors as Python exceptions.

use pyo3::exceptions::{PyException, PyOSError, PyOverflowError, PyRuntimeError, PyValueError};
use pyo3::{PyErr, create_exception};
use zkdl::Error;

create_exception!(
    zkdl,
    InvalidProof,
    PyException,
    "A proof is false, malformed, or about something other than what was expected."
);

/// The library's advice names command-line flags. These are the arguments that stand for them.
const FLAGS: [(&str, &str); 4] = [
    ("pass --overwrite", "pass overwrite=True"),
    ("another --out", "another `out`"),
    ("than --committed", "than `committed`"),
    ("another --device", "another `device`"),
];

pub fn exception(error: Error) -> PyErr {
    let message =
        FLAGS.iter().fold(error.to_string(), |text, (flag, argument)| text.replace(flag, argument));
    match error {
        Error::Invalid { .. } => InvalidProof::new_err(message),
        Error::Io { path, cause, .. } => match cause.raw_os_error() {
            // Given a number, `OSError` picks its subclass, such as `FileNotFoundError`.
            Some(number) => {
                PyOSError::new_err((number, cause.kind().to_string(), path.into_os_string()))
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
