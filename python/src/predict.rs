//! Predictions, gathered for `zkdl._predict`.

use std::path::PathBuf;

use pyo3::prelude::*;
use serde_json::json;
use zkdl::{Error, Prediction, Predictor, ReleasedModel, Rows};

use crate::background;
use crate::data::{Input, Opened};
use crate::released::Proving;

#[derive(IntoPyObject)]
pub struct PredictedFields {
    classes: Vec<String>,
    has_class_names: bool,
    /// The axes of one row's prediction.
    shape: Vec<usize>,
    /// The bytes of native F64s. Each row has its quantities or its classes' indices, and then its
    /// probabilities. An incomplete row is all NaN.
    rows: Vec<u8>,
    examples: usize,
    /// That of any proof, as JSON.
    statement: Option<String>,
}

#[pyfunction]
pub fn predict(
    run: PathBuf,
    x: Input,
    out: Option<PathBuf>,
    proof: Option<(PathBuf, Proving)>,
    threads: Option<usize>,
    bar: &Bound<'_, PyAny>,
) -> PyResult<PredictedFields> {
    background::run(bar, threads, move |link| {
        let (predictor, mut values) = (Predictor::open(&run)?, Vec::new());
        let (classes, targets) = (predictor.classes().len(), predictor.shape().iter().product());
        let probabilities = if targets == 1 || classes == 0 { classes } else { targets };
        let mut gather = |prediction: Prediction<'_>| {
            let classified = |indices: &[usize], probabilities: &[f64]| {
                indices.iter().map(|&index| index as f64).chain(probabilities.to_vec()).collect()
            };
            let row = match prediction {
                Prediction::Class { index, probabilities, .. } => {
                    classified(&[index], probabilities)
                }
                Prediction::Classes { indices, probabilities, .. } => {
                    classified(indices, probabilities)
                }
                Prediction::Quantity(quantity) => vec![quantity],
                Prediction::Quantities(quantities) => quantities.to_vec(),
                _ => vec![f64::NAN; targets + probabilities],
            };
            values.extend(row.iter().flat_map(|value| value.to_ne_bytes()));
            if link.is_stopped() { Err(Error::Interrupted) } else { Ok(()) }
        };
        let opened = Opened::new(&x, None).map_err(|error| Error::Argument(error.to_string()))?;
        let rows = match &opened {
            Opened::Files(source) => Rows::Files(source),
            Opened::Memory(x, _) => Rows::Memory(x.clone()),
        };
        let (predicted, statement) = match (proof, out) {
            (Some((proof, proving)), out) => {
                let (predicted, statement) =
                    proving.with(&ReleasedModel::open(&run)?, link, |it| {
                        it.predict(rows, proof, out.as_deref(), &mut gather)
                    })?;
                (predicted, Some(json!(statement).to_string()))
            }
            (None, Some(out)) => (predictor.write(rows, out, &mut gather)?, None),
            (None, None) => (predictor.for_each(rows, &mut gather)?, None),
        };
        predicted.warnings.iter().for_each(|warning| link.warn(warning));
        let (classes, has_class_names) = (predictor.classes().into(), predictor.has_class_names());
        let (shape, examples) = (predictor.shape().into(), predicted.examples);
        Ok(PredictedFields { classes, has_class_names, shape, rows: values, examples, statement })
    })
}
