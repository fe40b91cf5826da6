//! `zkdl demo`: the owner's side and the auditor's, on the built-in digits.

use std::fs;
use std::path::Path;
use std::time::Instant;

use indicatif::HumanBytes;
use serde_json::json;
use zkdl::audit::{self, Auditor, PinnedSpec, Pins, ProofSource};
use zkdl::{
    Dataset, Error, Evaluated, Inference, InferenceProof, ReleasedModel, Result, Run, Spec, Stage,
};

use crate::args::DemoArgs;
use crate::open::about;
use crate::output::Outcome;
use crate::progress::Bar;
use crate::{machine, owner, words};

const SPEC: &str = include_str!("../../examples/digits.toml");

pub fn demo(args: &DemoArgs) -> Result<Outcome> {
    if let Some(out) = &args.out {
        return demo_in(out, args);
    }
    let scratch = tempfile::tempdir().map_err(about(&std::env::temp_dir()))?;
    demo_in(machine::SCRATCH.get_or_init(|| scratch.path().into()), args)
}

fn demo_in(out: &Path, args: &DemoArgs) -> Result<Outcome> {
    let (spec, (data, held_out)) = (SPEC.parse::<Spec>()?, Dataset::digits());
    let mut outcome = Outcome::default();
    outcome.line("1. The owner trains a network on handwritten digits, and proves it.");
    let device = machine::device(&args.device, &mut outcome)?;
    let (bar, start) = (Bar::new("Preparing", Stage::Proving, None), Instant::now());
    let run = Run::new(&spec, &data).device(&device).overwrite(args.overwrite);
    let proved = run.on_progress(&|at| bar.show(at)).prove(out)?;
    drop(bar);
    let overview = &proved.statement.overview;
    owner::describe_data(&data, &mut outcome);
    outcome.row("Network", words::network(&overview.layers));
    owner::describe_time("Proved", words::count(overview.steps, "step"), start, &mut outcome);
    owner::describe_training(&proved.trained, Some(&held_out), &mut outcome);

    let (bar, scoring) = (Bar::of_inference("Scoring"), Instant::now());
    let evaluated = Inference::new(&ReleasedModel::open(out)?)
        .device(&device)
        .overwrite(args.overwrite)
        .on_progress(&|at| bar.show(at))
        .evaluate(&held_out, out.join("evaluation"))?;
    drop(bar);
    outcome.line("");
    outcome.line("2. The owner proves the model's score on held-out digits.");
    let score = words::score(&evaluated.statement).unwrap_or_default();
    owner::describe_time("Proved", score, scoring, &mut outcome);

    outcome.line("");
    outcome
        .line("3. An auditor verifies both proofs, and sees neither the digits nor the weights.");
    verify_history([&proved.proof, &evaluated.proof], &mut outcome)?;

    outcome.line("");
    outcome.line(
        "4. Someone changes the score in the proof by one, and the auditor verifies it again.",
    );
    outcome.row("REJECTED", reject_another_score(&evaluated)?);

    outcome.line("");
    if args.out.is_some() {
        owner::describe_proof(&proved, out, &mut outcome);
        let size = HumanBytes(evaluated.statement.proof_bytes);
        outcome.file(
            "Proof of score",
            "evaluation",
            &evaluated.proof,
            format_args!("public, {size}"),
        );
        outcome.line("");
        outcome.line(format_args!(
            "To verify them, run: zkdl verify {0} {0}/evaluation",
            out.display()
        ));
    } else {
        outcome.line("To keep the files, run: zkdl demo --out DIR");
    }
    outcome.fields(&proved.statement);
    outcome.fields(json!({
        "valid": true,
        "test_examples": evaluated.statement.examples,
        "correct": evaluated.statement.correct,
        "altered_proof_rejected": true,
        "total_seconds": start.elapsed().as_secs_f64(),
    }));
    Ok(outcome)
}

fn verify_history(proofs: [&Path; 2], outcome: &mut Outcome) -> Result<()> {
    let (bar, start) = (Bar::new("Reading the proof", Stage::Verifying, None), Instant::now());
    let spec = PinnedSpec { file: "digits.toml".into(), spec: SPEC.parse()? };
    let pins = Pins { specs: vec![spec], seeded: true, ..Pins::default() };
    let auditor = Auditor { pins, progress: &|at| bar.show(at), ..Auditor::default() };
    let audit = auditor.audit(proofs.into_iter().map(ProofSource::open).collect::<Result<_>>()?)?;
    audit::failure(&audit).map_or(Ok(()), Err)?;
    let story = audit.history().story();
    outcome.row(
        "VALID",
        format_args!("in {:.2} s. {}", start.elapsed().as_secs_f64(), story.join(" ")),
    );
    outcome.field("story", story);
    Ok(())
}

/// Why the proof is rejected once its score is another.
fn reject_another_score(evaluated: &Evaluated) -> Result<Error> {
    let _spinner = Bar::spinner("Verifying an altered proof");
    let bug = |problem: &str| Error::Run(format!("{problem}, which is a bug"));
    let mut bytes = fs::read(&evaluated.proof).map_err(about(&evaluated.proof))?;
    let (correct, labels) = (evaluated.statement.correct, evaluated.statement.labels);
    let (correct, labels) = correct.zip(labels).ok_or_else(|| bug("the score is no count"))?;
    let score = |correct: u64| [correct.to_le_bytes(), labels.to_le_bytes()].concat();
    let (honest, altered) = (score(correct), score((correct + 1) % (labels + 1)));
    let at = bytes.windows(honest.len()).position(|window| window == honest);
    let at = at.ok_or_else(|| bug("the proof does not hold its score"))?;
    bytes[at..][..altered.len()].copy_from_slice(&altered);
    match InferenceProof::from_bytes(bytes).and_then(|mut proof| proof.verify()) {
        Err(rejection @ Error::Invalid { .. }) => Ok(rejection),
        Err(other) => Err(other),
        Ok(_) => Err(bug("an altered proof was accepted")),
    }
}
