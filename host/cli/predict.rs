//! `zkdl predict`. The comments on its flags are the text of `--help`.

use std::path::PathBuf;
use std::time::Instant;

use clap::{ArgGroup, Args};
use serde_json::json;
use zkdl::{Error, Predicted, Result};

use crate::data::source;
use crate::output::Outcome;
use crate::owner::describe_time;
use crate::progress::Bar;
use crate::words::count;

#[derive(Args)]
#[command(group(ArgGroup::new("rows").required(true).args(["files", "data"])))]
pub struct PredictArgs {
    /// The --out folder of `train` or `prove`
    run: PathBuf,
    /// The same as --data
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Raw rows, with or without labels, which are read as the run read its data; repeat to join files
    #[arg(long, value_name = "FILE", num_args = 1..)]
    data: Vec<PathBuf>,
    /// The CSV file for the predictions
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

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
