//! `zkdl inspect`: what a spec comes to, or what a proof or a commitment claims.

use std::path::Path;

use indicatif::{HumanBytes, HumanCount};
use serde_json::json;
use zkdl::{DatasetCommitment, Error, InferenceStatement, Overview, Result, Spec, Statement};
use zkdl_verifier::statement::history::Claim;

use crate::args::InspectArgs;
use crate::data::review;
use crate::output::Outcome;
use crate::published::Published;
use crate::words::{self, count};
use crate::{costs, open, owner};

/// The size of MNIST.
const ASSUMED_EXAMPLES: usize = 60_000;

pub fn inspect(args: &InspectArgs) -> Result<Outcome> {
    match Published::open(&args.file) {
        Ok(_) if args.examples.is_some() || !args.data.data.is_empty() => Err(Error::Argument(
            "a proof or a commitment states the size of its data set; leave out --examples and --data".into(),
        )),
        Ok(Published::Proof(proof)) => Ok(of_proof(&proof.claim())),
        Ok(Published::Inference(proof)) => Ok(of_inference(&proof.claim())),
        Ok(Published::Commitment(commitment)) => Ok(of_commitment(&commitment)),
        Err(Error::Invalid { .. }) if !args.file.is_dir() && is_meant_as_spec(&args.file) => of_spec(args),
        Err(error) => Err(error),
    }
}

/// Decides whose error a file gets that is not a proof.
fn is_meant_as_spec(path: &Path) -> bool {
    let is_text = |head: &[u8]| {
        let utf16 = head.starts_with(b"\xff\xfe") || head.starts_with(b"\xfe\xff");
        utf16 || head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
    };
    match path.extension().and_then(|extension| extension.to_str()) {
        Some("toml") => true,
        Some("zkdl") => false,
        _ => open::read(path, 256).is_ok_and(|head| !head.is_empty() && is_text(&head)),
    }
}

fn of_spec(args: &InspectArgs) -> Result<Outcome> {
    let (mut outcome, spec) = (Outcome::default(), Spec::load(&args.file)?);
    let assumed = args.data.data.is_empty() && args.examples.is_none();
    let examples = if args.data.data.is_empty() {
        let examples = args.examples.map_or(ASSUMED_EXAMPLES, |examples| examples as usize);
        let note = if assumed { ", assumed; give --examples N or --data FILE" } else { "" };
        outcome.row("Data set", count(examples, "example") + note);
        examples
    } else {
        let data = args.data.load()?;
        review(&data, &spec)?;
        spec.check_data(&data)?;
        owner::describe_data(&data, &mut outcome);
        data.examples()
    };
    let overview = match spec.overview(examples) {
        Err(Error::Spec(problem)) if assumed => Err(Error::Spec(format!(
            "{problem} (assuming {}; give --examples N)",
            count(examples, "example")
        ))),
        other => other,
    }?;
    describe(&overview, "about ", &mut outcome);
    outcome.fields(overview);
    outcome.fields(json!({
        "kind": "spec",
        "spec": spec.to_string(),
        "examples": examples,
        "examples_assumed": assumed,
    }));
    Ok(outcome)
}

/// What a proof of any kind begins with.
fn of_claim(claim: &Claim, version: u32, data: String) -> Outcome {
    let (mut outcome, kind) = (Outcome::default(), claim.kind().name());
    outcome
        .line("This is what the proof claims. It has not been verified: `zkdl verify` does that.");
    outcome.line("");
    outcome.row("Proof of", kind);
    outcome.row("Format version", version);
    outcome.row("Data set", data);
    owner::describe_digests(claim, &mut outcome);
    owner::describe_sources(claim, &mut outcome);
    outcome.fields(claim);
    outcome.fields(json!({ "kind": "proof", "proof_kind": kind, "proof_verified": false }));
    outcome
}

fn of_proof(it: &Statement) -> Outcome {
    let data = words::size_of_data(it.examples, it.features, it.targets, it.tokens);
    let mut outcome = of_claim(&Claim::Training(Box::new(it.clone().into())), it.version, data);
    describe(&it.overview, "", &mut outcome);
    outcome
}

fn of_inference(it: &InferenceStatement) -> Outcome {
    let claim = Claim::Inference(Box::new(it.clone()));
    let data = words::size_of_data(it.examples, it.features, it.targets, it.tokens);
    let data = data + if it.public_data { ", public" } else { ", private" };
    let mut outcome = of_claim(&claim, it.version, data);
    words::score(it).into_iter().for_each(|score| outcome.row("Score", score));
    let ignored = it.ignored_label.map(|label| format!(", without the label {label}"));
    outcome.row("Loss", words::loss(it.loss).to_owned() + &ignored.unwrap_or_default());
    outcome.row("Network", format_args!("{}: {}", words::network(&it.layers), claim.network()));
    outcome.row("Activations", words::number_format(it.activations));
    outcome.row("Released model", words::number_format(it.released_weights));
    let (steps, chunks) = (count(it.steps, "step"), count(it.chunks, "chunk"));
    outcome.row("Batches", format_args!("{steps} of {}, in {chunks}", it.batch_size));
    outcome.row("Proof size", HumanBytes(it.proof_bytes));
    outcome
}

fn of_commitment(commitment: &DatasetCommitment) -> Outcome {
    let mut outcome = Outcome::default();
    outcome.line("This is a commitment to a data set. `zkdl open` checks a data set against it.");
    outcome.line("");
    outcome.row("Format version", commitment.version());
    let (targets, tokens) = (commitment.targets_per_example(), commitment.has_tokens());
    outcome.row(
        "Data set",
        words::size_of_data(commitment.examples(), commitment.features(), targets, tokens),
    );
    outcome.row("Data set digest", commitment.digest());
    outcome.fields(json!({
        "kind": "commitment",
        "version": commitment.version(),
        "examples": commitment.examples(),
        "features": commitment.features(),
        "byte_features": commitment.byte_features(),
        "targets": targets,
        "tokens": tokens,
        "dataset_digest": commitment.digest(),
    }));
    outcome
}

fn describe(overview: &Overview, about: &str, outcome: &mut Outcome) {
    outcome.row("Network", words::network(&overview.layers));
    outcome.row("Training", words::training(overview));
    outcome.row("Batches", format_args!("in {}", words::order(overview)));
    outcome.row("Activations", words::number_format(overview.activations));
    outcome.row("Gradients", words::number_format(overview.gradients));
    outcome.row("Weights", words::number_format(overview.weights));
    outcome.row("Released model", words::number_format(overview.released_weights));
    let steps = count(overview.steps_per_chunk, "step");
    outcome.row("Chunks", format_args!("{} of up to {steps}", HumanCount(overview.chunks as u64)));
    outcome.row("Proof size", format_args!("{about}{}", HumanBytes(overview.proof_bytes)));
    let memory = HumanBytes(overview.memory_bytes);
    outcome.row("Memory to prove", format_args!("about {memory}, besides the data set"));
    costs::describe(overview, outcome);
}
