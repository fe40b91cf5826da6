//! Verifying proofs, as `zkdl verify` does.

use std::path::PathBuf;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use serde_json::json;
use zkdl::audit::{self, Auditor, Given, Kind, PinnedSpec, Pins, ProofSource};
use zkdl::{Base, Error, InferenceProof, Proof, Rejection};

use crate::background;
use crate::data::{Input, Opened, Options};
use crate::error::exception;
use crate::inputs::Spec;

/// What the auditor expects, and has. Digests are in lower case.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Expected {
    kind: Option<String>,
    specs: Vec<Py<Spec>>,
    datasets: Vec<String>,
    test_datasets: Vec<String>,
    model: Option<String>,
    seeded: bool,
    from_model: Option<String>,
    bases: Vec<PathBuf>,
    x: Option<Input>,
    y: Option<Input>,
    options: Options,
    predictions: Option<PathBuf>,
}

#[derive(IntoPyObject)]
pub struct VerifiedFields {
    /// The object of `zkdl verify --json`, which has the other two only for several proofs.
    json: String,
    story: Vec<String>,
    private_initial_weights: bool,
}

#[pyfunction]
pub fn verify(
    paths: Vec<PathBuf>,
    expected: Expected,
    budget: f64,
    threads: Option<usize>,
    bar: &Bound<'_, PyAny>,
) -> PyResult<VerifiedFields> {
    let specs = expected.specs.iter().map(|spec| pinned(spec.get()));
    let pins = Pins {
        kind: expected.kind.as_deref().map(kind).transpose()?,
        specs: specs.collect::<zkdl::Result<_>>().map_err(exception)?,
        datasets: expected.datasets,
        test_datasets: expected.test_datasets,
        model: expected.model,
        seeded: expected.seeded,
        from: expected.from_model,
        ..Pins::default()
    };
    let options = expected.options.try_into()?;
    let Expected { bases, x, y, predictions, .. } = expected;
    background::run(bar, threads, move |link| {
        let proofs = paths.iter().map(ProofSource::open).collect::<zkdl::Result<_>>()?;
        let opened = x.as_ref().map(|x| Opened::new(x, y.as_ref())).transpose();
        let opened = match opened.map_err(|error| Error::Argument(error.to_string()))? {
            Some(Opened::Files(source)) => Some(Opened::Files(source.options(options))),
            other => other,
        };
        let auditor = Auditor {
            pins,
            bases: &bases.iter().map(Base::load).collect::<zkdl::Result<Vec<_>>>()?,
            examples: opened.as_ref().map(|opened| match opened {
                Opened::Files(source) => Given::Files(source),
                Opened::Memory(x, y) => Given::Memory(x.clone(), y.clone()),
            }),
            predictions: predictions.as_deref(),
            budget,
            progress: &|at| link.show(at),
            warn: &|warning| link.warn(warning),
        };
        let audit = auditor.audit(proofs)?;
        audit::failure(&audit).map(with_own_pins).map_or(Ok(()), Err)?;
        Ok(VerifiedFields {
            json: audit::json(&audit).to_string(),
            story: audit.history().story(),
            private_initial_weights: audit.history().has_private_initial_weights(),
        })
    })
}

/// Elsewhere, `--from` is `from_run`.
fn with_own_pins(failure: Error) -> Error {
    match failure {
        Error::Invalid { .. } => {
            Rejection::Mismatch(failure.to_string().replace("--from", "`from_model`")).into()
        }
        other => other,
    }
}

fn pinned(spec: &Spec) -> zkdl::Result<PinnedSpec> {
    Ok(PinnedSpec { file: "spec".into(), spec: spec.0.to_string().parse()? })
}

fn kind(name: &str) -> PyResult<Kind> {
    Kind::named(name).ok_or_else(|| {
        PyValueError::new_err(format!(
            "kind must be \"training\", \"evaluation\" or \"prediction\", not {name:?}"
        ))
    })
}

/// The statement of a proof of any kind, as JSON. It is not verified.
#[pyfunction]
pub fn claim(path: PathBuf, threads: Option<usize>, bar: &Bound<'_, PyAny>) -> PyResult<String> {
    background::run(bar, threads, move |_| {
        Ok(match zkdl::proof_kind(&path)? == Kind::Training.name() {
            true => json!(Proof::open(path)?.claim()).to_string(),
            false => json!(InferenceProof::open(path)?.claim()).to_string(),
        })
    })
}
