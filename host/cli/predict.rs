//! `zkdl predict`.

use std::path::Path;
use std::time::Instant;

use serde_json::json;
use zkdl::{DataSource, Error, Inference, Predicted, ReleasedModel, Result, Rows};

use crate::args::PredictArgs;
use crate::data::source;
use crate::evaluate::describe_inference;
use crate::machine;
use crate::output::Outcome;
use crate::owner::describe_time;
use crate::progress::Bar;
use crate::words::count;

pub fn predict(args: &PredictArgs) -> Result<Outcome> {
    let rows = source(&[&args.files[..], &args.data].concat(), &[])
        .ok_or_else(|| Error::Argument("give the rows with --data".into()))?;
    let (mut outcome, start) = (Outcome::default(), Instant::now());
    let Predicted { examples, incomplete_examples, warnings, .. } = match &args.proof {
        Some(proof) => prove(args, &rows, proof, &mut outcome)?,
        None => {
            let _spinner = Bar::spinner("Predicting");
            zkdl::predict(&args.run, &rows, &args.out)?
        }
    };
    warnings.iter().for_each(|warning| outcome.warn(warning));
    describe_time("Predicted", count(examples - incomplete_examples, "row"), start, &mut outcome);
    outcome.fields(json!({ "examples": examples, "incomplete_examples": incomplete_examples }));
    outcome.file("Predictions", "predictions", &args.out, "private");
    Ok(outcome)
}

fn prove(
    args: &PredictArgs,
    rows: &DataSource,
    proof: &Path,
    outcome: &mut Outcome,
) -> Result<Predicted> {
    let device = machine::device(&args.device, outcome)?;
    let bar = Bar::of_inference("Predicting");
    let model = ReleasedModel::open(&args.run)?;
    let (predicted, statement) = Inference::new(&model)
        .device(&device)
        .disclose_preprocessing(args.disclose_preprocessing)
        .overwrite(args.overwrite)
        .on_progress(&|at| bar.show(at))
        .predict(Rows::Files(rows), proof, Some(&args.out), &mut |_| Ok(()))?;
    describe_inference(&statement, proof, outcome);
    Ok(predicted)
}
