//! Data sets, from Python's arrays, frames and paths.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use zkdl::{Array, DataOptions, DataSource, Frame, InMemory, Missing, Preprocessing};

use crate::error::exception;
use crate::inputs::{Spec, copy};
use crate::wording::for_python;

#[pyclass(frozen, module = "zkdl._native")]
pub struct Dataset(pub Arc<zkdl::Dataset>);

#[pymethods]
impl Dataset {
    #[new]
    fn new(py: Python<'_>, x: Input, y: Option<Input>, options: Options) -> PyResult<Self> {
        let options = options.try_into()?;
        py.detach(|| {
            Self::of(match Opened::new(&x, y.as_ref())? {
                Opened::Files(source) => zkdl::Dataset::load(&source.options(options)),
                Opened::Memory(x, y) => zkdl::Dataset::from_memory(x, y, &options),
            })
        })
    }

    /// For a run of `spec` that continues an `earlier` one. Any words say why it is not read as that was.
    #[staticmethod]
    fn continuing(
        py: Python<'_>,
        x: Input,
        y: Option<Input>,
        options: Options,
        earlier: Reading,
        spec: &Spec,
    ) -> PyResult<(Self, Option<String>)> {
        let (options, earlier) = (options.try_into()?, &earlier.parse()?);
        py.detach(|| {
            let read = match Opened::new(&x, y.as_ref())? {
                Opened::Files(source) => {
                    zkdl::Dataset::load_continuing(earlier, &source.options(options), &spec.0)
                }
                Opened::Memory(x, y) => {
                    zkdl::Dataset::from_memory_continuing(earlier, x, y, &options, &spec.0)
                }
            };
            let (data, why_not) = read.map_err(exception)?;
            Ok((Self(Arc::new(data)), why_not.as_deref().map(for_python)))
        })
    }

    /// Held-out data for the run with this `reading`.
    #[staticmethod]
    fn like(py: Python<'_>, x: Input, y: Option<Input>, reading: Reading) -> PyResult<Self> {
        py.detach(|| Self::following(&reading.parse()?, &x, y.as_ref()))
    }

    /// The contents of its `preprocessing.json`, if it needs one.
    fn preprocessing(&self) -> Option<Vec<u8>> {
        self.0.preprocessing().to_json().map(String::into_bytes)
    }

    /// Held-out data for this training set.
    fn held_out(&self, py: Python<'_>, x: Input, y: Option<Input>) -> PyResult<Self> {
        py.detach(|| {
            Self::of(match Opened::new(&x, y.as_ref())? {
                Opened::Files(source) => self.0.load_like(&source),
                Opened::Memory(x, y) => self.0.like_memory(x, y),
            })
        })
    }

    /// The findings. With a `spec` there are more, and data that does not fit it is refused.
    fn review(&self, py: Python<'_>, spec: Option<&Spec>) -> PyResult<Vec<String>> {
        let findings = py.detach(|| match spec {
            Some(spec) => self.0.review(&spec.0),
            None => Ok(self.0.warnings()),
        });
        Ok(findings.map_err(exception)?.iter().map(|finding| for_python(finding)).collect())
    }
}

impl Dataset {
    pub fn following(run: &Preprocessing, x: &Input, y: Option<&Input>) -> PyResult<Self> {
        Self::of(match Opened::new(x, y)? {
            Opened::Files(source) => zkdl::Dataset::load_with(run, &source),
            Opened::Memory(x, y) => zkdl::Dataset::from_memory_with(run, x, y),
        })
    }

    fn of(data: zkdl::Result<zkdl::Dataset>) -> PyResult<Self> {
        Ok(Self(Arc::new(data.map_err(exception)?)))
    }
}

/// A `zkdl._data.Reading`.
#[derive(FromPyObject)]
struct Reading {
    preprocessing: Option<Vec<u8>>,
    features: usize,
    are_bytes: Option<bool>,
}

impl Reading {
    fn parse(&self) -> PyResult<Preprocessing> {
        Preprocessing::from_json(self.preprocessing.as_deref(), self.features, self.are_bytes)
            .map_err(exception)
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    target: Option<String>,
    ignore: Vec<String>,
    categorical: Vec<String>,
    missing: Option<String>,
    scale: Option<f64>,
    channels_last: bool,
    regression: bool,
    standardize: bool,
    tokens: bool,
}

impl TryFrom<Options> for DataOptions {
    type Error = PyErr;

    fn try_from(given: Options) -> PyResult<Self> {
        let mut options = Self::default();
        options.missing = match given.missing.as_deref() {
            None => None,
            Some("drop") => Some(Missing::Drop),
            Some("fill") => Some(Missing::Fill),
            Some(other) => {
                let problem = format!("missing must be \"drop\" or \"fill\", not {other:?}");
                return Err(PyValueError::new_err(problem));
            }
        };
        (options.target, options.ignore) = (given.target, given.ignore);
        (options.categorical, options.scale) = (given.categorical, given.scale);
        (options.channels_last, options.regression) = (given.channels_last, given.regression);
        (options.standardize, options.tokens) = (given.standardize, given.tokens);
        Ok(options)
    }
}

/// A `zkdl._data.Input`. Its values are copied, as Python may change them once the GIL is released.
#[derive(FromPyObject)]
pub enum Input {
    Files { paths: Vec<PathBuf> },
    Frame { columns: Vec<Column> },
    Array(Numbers),
}

#[derive(FromPyObject)]
pub struct Column {
    name: String,
    cells: Cells,
    is_bytes: bool,
}

#[derive(FromPyObject)]
enum Cells {
    Numbers(Numbers),
    Text(Vec<Option<String>>),
}

#[derive(FromPyObject)]
pub enum Numbers {
    U8(#[pyo3(from_py_with = copy)] (Vec<u8>, Vec<usize>)),
    I64(#[pyo3(from_py_with = copy)] (Vec<i64>, Vec<usize>)),
    F32(#[pyo3(from_py_with = copy)] (Vec<f32>, Vec<usize>)),
    F64(#[pyo3(from_py_with = copy)] (Vec<f64>, Vec<usize>)),
}

impl Numbers {
    fn array(&self) -> Array<'_> {
        match self {
            Self::U8((values, shape)) => Array::from_u8(values, shape),
            Self::I64((values, shape)) => Array::from_i64(values, shape),
            Self::F32((values, shape)) => Array::from_f32(values, shape),
            Self::F64((values, shape)) => Array::from_f64(values, shape),
        }
    }
}

/// Examples and any labels, as the library takes them.
pub enum Opened<'a> {
    Files(DataSource),
    Memory(InMemory<'a>, Option<InMemory<'a>>),
}

impl<'a> Opened<'a> {
    pub fn new(x: &'a Input, y: Option<&'a Input>) -> PyResult<Self> {
        let labels = match y {
            None => Some(&[][..]),
            Some(Input::Files { paths }) => Some(&paths[..]),
            Some(_) => None,
        };
        if let (Input::Files { paths }, Some(labels)) = (x, labels)
            && let [first, rest @ ..] = &paths[..]
        {
            let source = rest.iter().fold(DataSource::new(first), DataSource::more);
            return Ok(Self::Files(labels.iter().fold(source, DataSource::labels)));
        }
        Ok(Self::Memory(x.in_memory()?, y.map(Input::in_memory).transpose()?))
    }
}

impl Input {
    fn in_memory(&self) -> PyResult<InMemory<'_>> {
        match self {
            Self::Files { .. } => {
                Err(PyTypeError::new_err("x and y must both be paths, or neither"))
            }
            Self::Frame { columns } => Ok(columns.iter().fold(Frame::new(), with_column).into()),
            Self::Array(numbers) => Ok(numbers.array().into()),
        }
    }
}

fn with_column<'a>(frame: Frame<'a>, Column { name, cells, is_bytes }: &'a Column) -> Frame<'a> {
    match cells {
        Cells::Numbers(numbers) if *is_bytes => frame.bytes(name, numbers.array()),
        Cells::Numbers(numbers) => frame.numbers(name, numbers.array()),
        Cells::Text(cells) => frame.text(name, cells.iter().map(Option::as_deref)),
    }
}
