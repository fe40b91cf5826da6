//! `zkdl verify`: the proofs, their history, and the auditor's pins.

use std::path::PathBuf;
use std::time::Instant;

use zkdl::audit::{self, Audit, Auditor, Given, PinnedSpec, Pins, ProofSource};
use zkdl::{Base, Result, Spec, Stage};

use crate::args::VerifyArgs;
use crate::hashed::HashedFile;
use crate::open::about;
use crate::output::{Outcome, warn_now};
use crate::owner::describe_digests;
use crate::progress::Bar;
use crate::report;

fn pins(args: &VerifyArgs) -> Result<Pins> {
    let spec = |path: &PathBuf| -> Result<_> {
        let spec = Spec::load(path)?.to_string().parse()?;
        Ok(PinnedSpec { file: path.display().to_string(), spec })
    };
    Ok(Pins {
        kind: args.kind,
        specs: args.spec.iter().map(spec).collect::<Result<_>>()?,
        datasets: args.dataset.clone(),
        test_datasets: args.test_dataset.clone(),
        model: args.model.clone(),
        seeded: args.seeded,
        from: args.from.clone(),
        ..Pins::default()
    })
}

pub fn verify(args: &VerifyArgs) -> Result<Outcome> {
    let report = args.report.as_ref().map(|path| report::check_path(path, args).and(Ok(path)));
    let (report, start) = (report.transpose()?, Instant::now());
    let bar = Bar::new("Reading the proof", Stage::Verifying, None);
    let (pins, mut checksums) = (pins(args)?, Vec::new());
    let open = |path: &PathBuf| {
        let ProofSource { name, mut source } = ProofSource::open(path)?;
        if report.is_some() {
            let file = HashedFile::new(source).map_err(about(&name))?;
            checksums.push((name.clone(), file.checksum));
            source = Box::new(file);
        }
        Ok(ProofSource { name, source })
    };
    let proofs = args.proofs.iter().map(open).collect::<Result<_>>()?;
    let data = (!args.data.data.is_empty()).then(|| args.data.held_out(&[])).transpose()?;
    let auditor = Auditor {
        pins,
        bases: &args.base.iter().map(Base::load).collect::<Result<Vec<_>>>()?,
        examples: data.as_ref().map(Given::Files),
        predictions: args.predictions.as_deref(),
        budget: args.budget,
        progress: &|at| bar.show(at),
        warn: &|warning| warn_now(vec![warning.into()]),
    };
    let audit = auditor.audit(proofs)?;
    drop(bar);
    let mut outcome = describe(&audit);
    outcome.field("total_seconds", start.elapsed().as_secs_f64());
    if let Some(path) = report {
        match report::write(path, &checksums, &audit) {
            Ok(()) => outcome.file("Report", "report", path, "HTML"),
            Err(error) if audit.accepted() => return Ok(outcome.failing(&error)),
            Err(error) => outcome.warn(format_args!("no report was written: {error}")),
        }
    }
    Ok(audit::failure(&audit).iter().fold(outcome, Outcome::failing))
}

fn describe(audit: &Audit) -> Outcome {
    let (mut outcome, (word, sentence)) = (Outcome::default(), audit.verdict());
    outcome.line(format_args!("{word}. {sentence}"));
    outcome.fields(audit::json(audit));
    if !audit.accepted() {
        return outcome;
    }
    outcome.list("Proved:", &audit.history().proved());
    outcome.list("Not proved:", &audit.not_proved());
    for (index, proof) in audit.proofs.iter().enumerate() {
        let Some(claim) = &proof.claim else { continue };
        outcome.line("");
        if audit.proofs.len() > 1 {
            let about = format_args!("{}, of {}", proof.name, claim.kind().name());
            outcome.row(&format!("Proof {}", index + 1), about);
        }
        // A model's network stands with its first proof.
        if index == 0 || claim.training().is_some() {
            outcome.row("Network", claim.network());
        }
        describe_digests(claim, &mut outcome);
    }
    if audit.proofs.len() > 1 {
        outcome.line("");
    }
    let pins = audit.pins.iter().map(|pin| format!("--{} {}", pin.flag, audit.state_of(pin)));
    outcome.row("Pins", pins.collect::<Vec<_>>().join(", "));
    outcome
}
