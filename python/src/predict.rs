//! Predictions, gathered for `zkdl._predict`.

use std::path::PathBuf;

use pyo3::prelude::*;
use zkdl::{Error, Prediction, Predictor, Rows};

use crate::background;
use crate::data::{Input, Opened};

#[derive(IntoPyObject)]
pub struct PredictedFields {
    classes: Vec<String>,
    has_class_names: bool,
    /// The bytes of native F64s. Each row has its quantity or its class's index, and then each
    /// class's probability. An incomplete row is all NaN.
    rows: Vec<u8>,
}

#[pyfunction]
pub fn predict(
    run: PathBuf,
    x: Input,
    out: Option<PathBuf>,
    threads: Option<usize>,
    bar: &Bound<'_, PyAny>,
) -> PyResult<PredictedFields> {
    background::run(bar, threads, move |link| {
        let (predictor, mut values) = (Predictor::open(run)?, Vec::new());
        let unknown = vec![f64::NAN; predictor.classes().len()];
        let mut gather = |prediction: Prediction<'_>| {
            let (first, rest) = match prediction {
                Prediction::Class { index, probabilities, .. } => (index as f64, probabilities),
                Prediction::Quantity(quantity) => (quantity, &[][..]),
                _ => (f64::NAN, &unknown[..]),
            };
            values.extend([first].iter().chain(rest).flat_map(|value| value.to_ne_bytes()));
            if link.is_stopped() { Err(Error::Interrupted) } else { Ok(()) }
        };
        let opened = Opened::new(&x, None).map_err(|error| Error::Argument(error.to_string()))?;
        let rows = match &opened {
            Opened::Files(source) => Rows::Files(source),
            Opened::Memory(x, _) => Rows::Memory(x.clone()),
        };
        let predicted = match out {
            Some(out) => predictor.write(rows, out, &mut gather),
            None => predictor.for_each(rows, &mut gather),
        }?;
        predicted.warnings.iter().for_each(|warning| link.warn(warning));
        let (classes, has_class_names) = (predictor.classes().into(), predictor.has_class_names());
        Ok(PredictedFields { classes, has_class_names, rows: values })
    })
}
