//! `zkdl demo`: the owner's side and the auditor's, on the built-in digits.

use std::fs;
use std::path::Path;
use std::time::Instant;

use indicatif::HumanBytes;
use serde_json::json;
use zkdl::{Dataset, Error, Proof, Result, Run, Spec, Stage};

use crate::args::DemoArgs;
use crate::open::about;
use crate::output::Outcome;
use crate::progress::Bar;
use crate::{machine, owner, words};

const SPEC: &str = include_str!("../../examples/digits.toml");

/// How far from the proof's end a bit is flipped. That is inside a scalar, so the file still parses.
const ALTERED_BYTE: usize = 16;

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
    outcome.row("Network", words::network(overview));
    owner::describe_time("Proved", words::count(overview.steps, "step"), start, &mut outcome);
    owner::describe_training(&proved.trained, Some(&held_out), &mut outcome);

    let (bar, verifying) = (Bar::new("Reading the proof", Stage::Verifying, None), Instant::now());
    let mut bytes = fs::read(&proved.proof).map_err(about(&proved.proof))?;
    let statement = Proof::from_bytes(&bytes[..])?.verify_with_progress(&|at| bar.show(at))?;
    statement.expect_spec(&spec)?;
    drop(bar);
    outcome.line("");
    outcome.line("2. An auditor verifies the proof, and sees neither the digits nor the weights.");
    let (size, seconds) = (HumanBytes(overview.proof_bytes), verifying.elapsed().as_secs_f64());
    outcome.row("VALID", format_args!("{size} verified in {seconds:.2} s"));

    let _spinner = Bar::spinner("Verifying an altered proof");
    let altered = bytes.len() - ALTERED_BYTE;
    bytes[altered] ^= 1;
    let rejection = match Proof::from_bytes(bytes).and_then(|mut proof| proof.verify()) {
        Err(rejection @ Error::Invalid { .. }) => rejection,
        Err(other) => return Err(other),
        Ok(_) => return Err(Error::Run("an altered proof was accepted, which is a bug".into())),
    };
    outcome.line("");
    outcome.line("3. Someone flips one bit of the proof, and the auditor verifies it again.");
    outcome.row("REJECTED", rejection);

    outcome.line("");
    if args.out.is_some() {
        owner::describe_proof(&proved, out, &mut outcome);
    } else {
        outcome.line("To keep the files, run: zkdl demo --out DIR");
    }
    outcome.fields(statement);
    outcome.fields(json!({
        "valid": true,
        "altered_proof_rejected": true,
        "total_seconds": start.elapsed().as_secs_f64(),
    }));
    Ok(outcome)
}
