//! `zkdl predict`.

use std::time::Instant;

use serde_json::json;
use zkdl::{Error, Predicted, Result};

use crate::args::PredictArgs;
use crate::data::source;
use crate::output::Outcome;
use crate::owner::describe_time;
use crate::progress::Bar;
use crate::words::count;

pub fn predict(args: &PredictArgs) -> Result<Outcome> {
    let rows = source(&[&args.files[..], &args.data].concat(), &[])
        .ok_or_else(|| Error::Argument("give the rows with --data".into()))?;
    let (_spinner, start) = (Bar::spinner("Predicting"), Instant::now());
    let Predicted { examples, incomplete_examples, warnings, .. } =
        zkdl::predict(&args.run, &rows, &args.out)?;
    let mut outcome = Outcome::default();
    warnings.iter().for_each(|warning| outcome.warn(warning));
    describe_time("Predicted", count(examples - incomplete_examples, "row"), start, &mut outcome);
    outcome.fields(json!({ "examples": examples, "incomplete_examples": incomplete_examples }));
    outcome.file("Predictions", "predictions", &args.out, "private");
    Ok(outcome)
}
