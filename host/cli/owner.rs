//! The commands of a model's owner: `commit`, `train`, `prove` and `assemble`.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::mpsc;
use std::time::Instant;

use indicatif::HumanBytes;
use serde_json::json;
use zkdl::{
    Base, Dataset, DatasetCommitment, Device, Progress, Proved, ReleasedModel, Result, Run, Score,
    Shards, Spec, Stage, Trained, Weights,
};
use zkdl_verifier::statement::history::Claim;

use crate::args::{CommitArgs, ProveArgs, TrainArgs};
use crate::data::{review, source};
use crate::machine;
use crate::output::{Outcome, warn_now};
use crate::progress::Bar;
use crate::shard::Shard;
use crate::words::{count, size_of_data, sources};

pub fn commit(args: &CommitArgs) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let device = machine::device(&args.device, &mut outcome)?;
    let _spinner = Bar::spinner("Committing to the data set");
    let data = args.data.load()?;
    warn_now(data.warnings());
    let format = args.format.version.unwrap_or_default();
    let commitment = DatasetCommitment::create(&data, &args.out, &device, format)?;
    let digest = commitment.digest();
    commitment.warnings().iter().for_each(|warning| outcome.warn(warning));
    describe_data(&data, &mut outcome);
    outcome.row("Data set digest", &digest);
    outcome.field("dataset_digest", digest);
    outcome.file("Commitment", "commitment", &args.out.join("dataset.commitment"), "public");
    outcome.file("Opening", "opening", &args.out.join("private/dataset.opening"), "private");
    outcome.line("");
    outcome.line(format_args!(
        "Publish the digest, keep the opening, and prove with --committed {}",
        args.out.display()
    ));
    Ok(outcome)
}

pub fn train(args: &TrainArgs) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let inputs = Inputs::load(args, false, &mut outcome)?;
    let (bar, start) = (Bar::new("Preparing", Stage::Training, None), Instant::now());
    let trained = inputs.run(args).on_progress(&|at| bar.show(at)).train_into(&args.out)?;
    let (steps, resumed) = (bar.paced(), trained.losses.len().saturating_sub(bar.paced()));
    drop(bar);
    if resumed > 0 {
        outcome.row("Resumed", format_args!("{} from an earlier run", count(resumed, "step")));
    }
    outcome.field("resumed_steps", resumed);
    describe_time("Trained", count(steps, "step"), start, &mut outcome);
    describe_training(&trained, inputs.test.as_ref(), &mut outcome);
    describe_model(&args.out, &mut outcome);
    Ok(outcome)
}

pub fn prove(args: &ProveArgs) -> Result<Outcome> {
    let (mut outcome, out) = (Outcome::default(), &args.run.out);
    let inputs = Inputs::load(&args.run, args.committed.is_some(), &mut outcome)?;
    let pace = if args.prepare { Stage::Training } else { Stage::Proving };
    let (bar, start) = (Bar::new("Preparing", pace, args.shard), Instant::now());
    let show = |at: &Progress| bar.show(at);
    let run = args.committed.iter().fold(inputs.run(&args.run), Run::committed).on_progress(&show);
    let (sender, warnings) = mpsc::channel();
    let warn = |warning: &str| drop(sender.send(warning.to_owned()));
    let run = run.on_warning(&warn);

    if args.prepare {
        let shards = run.prepare(out)?;
        describe_time("Prepared", count(shards.chunks(), "chunk"), start, &mut outcome);
        drop(bar);
        if let Some(test) = &inputs.test {
            score(|| shards.evaluate(test), &mut outcome);
        }
        describe_shards(&shards, out, &mut outcome)?;
    } else if let Some(Shard { index, count: shards }) = args.shard {
        let chunks = run.prove_shard(out, index, shards)?;
        let share = match chunks.len() {
            0 => "none, as there are more shards than chunks".into(),
            1 => format!("chunk {}", chunks.end),
            _ => format!("chunks {} to {}", chunks.start + 1, chunks.end),
        };
        outcome.row(&format!("Shard {index}/{shards} "), share);
        describe_chunks(bar.paced(), chunks.len(), start, &mut outcome);
        outcome.field("shard_chunks", chunks.collect::<Vec<_>>());
    } else {
        let proved = run.prove(out)?;
        describe_chunks(bar.paced(), proved.statement.overview.chunks, start, &mut outcome);
        drop(bar);
        describe_training(&proved.trained, inputs.test.as_ref(), &mut outcome);
        if let (None, Some(kept)) = (&inputs.test, proved.score) {
            describe_score(kept, &mut outcome);
        }
        outcome.field("seconds", proved.seconds.iter().copied().collect::<BTreeMap<_, _>>());
        describe_proof(&proved, out, &mut outcome);
    }
    warnings.try_iter().for_each(|warning| outcome.warn(warning));
    Ok(outcome)
}

pub fn assemble(out: &Path) -> Result<Outcome> {
    let (bar, start) = (Bar::new("Preparing", Stage::Verifying, None), Instant::now());
    let (mut outcome, shards) = (Outcome::default(), Shards::open(out)?);
    let proved = shards.assemble_with_progress(&|at| bar.show(at))?;
    describe_time("Assembled", count(shards.chunks(), "verified chunk"), start, &mut outcome);
    describe_training(&proved.trained, None, &mut outcome);
    if let Some(kept) = proved.score {
        describe_score(kept, &mut outcome);
    }
    describe_proof(&proved, out, &mut outcome);
    Ok(outcome)
}

/// Everything that a run reads, so that a bad file is found before any work is done.
struct Inputs {
    spec: Spec,
    data: Dataset,
    test: Option<Dataset>,
    initial_weights: Option<Weights>,
    base: Option<Base>,
    earlier: Option<ReleasedModel>,
    device: Device,
}

impl Inputs {
    fn load(args: &TrainArgs, is_committed: bool, outcome: &mut Outcome) -> Result<Self> {
        let spec = Spec::load(&args.spec)?;
        let device = machine::device(&args.device, outcome)?;
        let _spinner = Bar::spinner("Reading the data");
        let initial_weights = args.init.as_ref().map(Weights::load).transpose()?;
        let base = args.base.as_ref().map(Base::load).transpose()?;
        let earlier = args.from.as_ref().map(ReleasedModel::open).transpose()?;
        let data = match &earlier {
            Some(earlier) => continuing_data(args, is_committed, earlier, &spec, outcome)?,
            None => args.data.load()?,
        };
        review(&data, &spec)?;
        let test = source(&args.test_data, &args.test_labels);
        let test = test.map(|source| data.load_like(&source)).transpose()?;
        if let Some(test) = &test {
            review(test, &spec)?;
            [&data, test].into_iter().try_for_each(|data| spec.check_data(data))?;
        }
        describe_data(&data, outcome);
        Ok(Self { spec, data, test, initial_weights, base, earlier, device })
    }

    fn run(&self, args: &TrainArgs) -> Run<'_> {
        let run = Run::new(&self.spec, &self.data).device(&self.device).overwrite(args.overwrite);
        let run = args.format.version.into_iter().fold(run, Run::format);
        let run = self.initial_weights.iter().fold(run, Run::initial_weights);
        let run = self.earlier.iter().fold(self.base.iter().fold(run, Run::base), Run::continuing);
        args.memory_limit.into_iter().fold(run, Run::memory_limit)
    }
}

/// Reads the data of a run with `--from`, and says how.
fn continuing_data(
    args: &TrainArgs,
    is_committed: bool,
    earlier: &ReleasedModel,
    spec: &Spec,
    outcome: &mut Outcome,
) -> Result<Dataset> {
    let (data, why_afresh) = match (args.refit, is_committed) {
        (true, _) => (args.data.load()?, None),
        (_, true) => (args.data.load()?, Some("--committed has fixed them".into())),
        _ => Dataset::load_continuing(earlier.preprocessing(), &args.data.source(&[])?, spec)?,
    };
    let follows = (!args.refit && why_afresh.is_none())
        || data.preprocessing().to_json() == earlier.preprocessing().to_json();
    if let Some(reason) = why_afresh.filter(|_| !follows) {
        warn_now(vec![format!(
            "names, classes and scales are this data's own, not the earlier run's: {reason}"
        )]);
    }
    let whose = if follows { "the earlier run's" } else { "its own" };
    outcome.row("Data read with", format_args!("{whose} names, classes and scales"));
    outcome.field("read_as_earlier", follows);
    Ok(data)
}

pub fn describe_data(data: &Dataset, outcome: &mut Outcome) {
    let (targets, tokens) = (data.targets_per_example(), data.has_tokens());
    outcome.row("Data set", size_of_data(data.examples(), data.features(), targets, tokens));
    outcome.fields(json!({ "examples": data.examples(), "features": data.features() }));
    outcome.fields(json!({ "targets": targets, "tokens": tokens }));
    let dropped = data.dropped_examples();
    if dropped > 0 {
        outcome.row("Left out", count(dropped, "example") + " with missing values");
    }
    outcome.field("dropped_examples", dropped);
}

pub fn describe_time(label: &str, work: String, start: Instant, outcome: &mut Outcome) {
    let seconds = start.elapsed().as_secs_f64();
    outcome.row(label, format_args!("{work} in {seconds:.2} s"));
    outcome.field("total_seconds", seconds);
}

pub fn describe_chunks(proved: usize, chunks: usize, start: Instant, outcome: &mut Outcome) {
    let resumed = chunks.saturating_sub(proved);
    if resumed > 0 {
        outcome.row("Resumed", format_args!("{} from an earlier run", count(resumed, "chunk")));
    }
    describe_time("Proved", count(proved, "chunk"), start, outcome);
    outcome.field("resumed_chunks", resumed);
}

fn describe_shards(shards: &Shards, out: &Path, outcome: &mut Outcome) -> Result<()> {
    let pending = shards.pending()?;
    outcome.line("");
    outcome.line(format_args!(
        "{} to prove. Run this command with --shard I/N in place of --prepare, for each I",
        count(pending.len(), "chunk")
    ));
    outcome.line(format_args!("from 0 to N - 1. Then run: zkdl assemble {}", out.display()));
    outcome.fields(json!({ "chunks": shards.chunks(), "pending_chunks": pending }));
    Ok(())
}

pub fn describe_training(trained: &Trained, test: Option<&Dataset>, outcome: &mut Outcome) {
    trained.warnings.iter().for_each(|warning| outcome.warn(warning));
    if let (Some(first), Some(last)) = (trained.losses.first(), trained.losses.last()) {
        outcome.row("Loss", format_args!("{first:.4} on the first batch, {last:.4} on the last"));
        outcome.fields(json!({ "steps": trained.losses.len(), "final_loss": last }));
    }
    if let Some(test) = test {
        score(|| trained.evaluate(test), outcome);
    }
}

/// The results are on the disk by now, so a failure to score them is only a warning.
fn score(evaluate: impl FnOnce() -> Result<Score>, outcome: &mut Outcome) {
    let _spinner = Bar::spinner("Scoring the model");
    match evaluate() {
        Ok(score) => describe_score(score, outcome),
        Err(error) => outcome.warn(format_args!(
            "the results are saved, but the model could not be scored on the test data: {error}"
        )),
    }
}

fn describe_score(score: Score, outcome: &mut Outcome) {
    if let Some(accuracy) = score.accuracy {
        outcome.row("Test accuracy", format_args!("{:.2}%", 100.0 * accuracy));
        outcome.field("test_accuracy", accuracy);
    }
    let examples = count(score.examples, "held-out example");
    outcome.row("Test loss", format_args!("{:.4} on {examples}", score.loss));
    outcome.field("test_loss", score.loss);
}

pub fn describe_proof(proved: &Proved, out: &Path, outcome: &mut Outcome) {
    let statement = &proved.statement;
    let claim = Claim::Training(Box::new(statement.clone().into()));
    describe_sources(&claim, outcome);
    describe_digests(&claim, outcome);
    let size = HumanBytes(statement.overview.proof_bytes);
    outcome.file("Proof", "proof", &proved.proof, format_args!("public, {size}"));
    describe_model(out, outcome);
    outcome.file("Openings", "private", &out.join("private"), "private");
    outcome.fields(statement);
}

pub fn describe_sources(claim: &Claim, outcome: &mut Outcome) {
    if let Some(statement) = claim.training() {
        outcome.row(
            "Initial weights",
            format_args!("from {}", sources(statement, "an earlier model")),
        );
    }
}

pub fn describe_digests(claim: &Claim, outcome: &mut Outcome) {
    claim.digests().into_iter().for_each(|(label, digest)| outcome.row(label, digest));
}

fn describe_model(out: &Path, outcome: &mut Outcome) {
    outcome.file("Model", "model", &out.join("model.safetensors"), "private");
    outcome.file("Loss curve", "loss_curve", &out.join("loss.svg"), "private, also as loss.csv");
    let preprocessing = out.join("preprocessing.json");
    if preprocessing.exists() {
        outcome.file("Preprocessing", "preprocessing", &preprocessing, "private");
    }
}
