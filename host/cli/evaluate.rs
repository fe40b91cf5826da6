//! `zkdl evaluate`.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use indicatif::HumanBytes;
use zkdl::{Dataset, Inference, InferenceStatement, ReleasedModel, Result};

use crate::args::EvaluateArgs;
use crate::output::{Outcome, warn_now};
use crate::owner::{describe_chunks, describe_data};
use crate::progress::Bar;
use crate::{machine, words};

pub fn evaluate(args: &EvaluateArgs) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let device = machine::device(&args.device, &mut outcome)?;
    let spinner = Bar::spinner("Reading the data");
    let model = ReleasedModel::open(&args.run)?;
    let data = Dataset::load_with(model.preprocessing(), &args.data.held_out(&args.files)?)?;
    warn_now(data.warnings());
    describe_data(&data, &mut outcome);
    drop(spinner);

    let (bar, start) = (Bar::of_inference("Scoring"), Instant::now());
    let evaluated = Inference::new(&model)
        .device(&device)
        .public(args.public)
        .disclose_preprocessing(args.disclose_preprocessing)
        .overwrite(args.overwrite)
        .on_progress(&|at| bar.show(at))
        .evaluate(&data, &args.out)?;
    describe_chunks(bar.paced(), evaluated.statement.chunks, start, &mut outcome);
    drop(bar);
    evaluated.warnings.iter().for_each(|warning| outcome.warn(warning));
    outcome.field("seconds", evaluated.seconds.iter().copied().collect::<BTreeMap<_, _>>());
    describe_inference(&evaluated.statement, &evaluated.proof, &mut outcome);
    let private = [
        ("Opening", "opening", "private/dataset.opening"),
        ("Preprocessing", "preprocessing", "preprocessing.json"),
    ];
    for (label, key, name) in private.into_iter().filter(|it| args.out.join(it.2).exists()) {
        outcome.file(label, key, &args.out.join(name), "private");
    }
    Ok(outcome)
}

pub fn describe_inference(statement: &InferenceStatement, proof: &Path, outcome: &mut Outcome) {
    words::score(statement).into_iter().for_each(|score| outcome.row("Score", score));
    if statement.mean_squared_error.is_some() {
        outcome.row("", "in the model's own units, which are standardised if its targets were");
    }
    outcome.row("Data set digest", &statement.dataset_digest);
    outcome.row("Model digest", &statement.model_digest);
    let size = HumanBytes(statement.proof_bytes);
    outcome.file("Proof", "proof", proof, format_args!("public, {size}"));
    outcome.fields(statement);
}
