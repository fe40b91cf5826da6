//! `zkdl verify`: the proof, then the auditor's pins.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::json;
use zkdl::{Error, Proof, Rejection, Result, Spec, Stage, Statement};
use zkdl_verifier::statement::verdict::{Audit, PinnedSpec, Pins};
use zkdl_verifier::statement::words;

use crate::args::VerifyArgs;
use crate::hashed::HashedFile;
use crate::open::about;
use crate::output::Outcome;
use crate::progress::Bar;
use crate::{published, report};

fn pins(args: &VerifyArgs) -> Result<Pins> {
    let spec = |path: &PathBuf| -> Result<_> {
        let spec = Spec::load(path)?.to_string().parse()?;
        Ok(PinnedSpec { file: path.display().to_string(), spec })
    };
    Ok(Pins {
        spec: args.spec.as_ref().map(spec).transpose()?,
        dataset: args.dataset.clone(),
        model: args.model.clone(),
        seeded: args.seeded,
    })
}

/// What a file claims, and why it is rejected. A file that cannot be read gets no verdict.
fn check(
    budget: f64,
    open: impl FnOnce() -> Result<Proof>,
) -> Result<(Option<Statement>, Option<Error>)> {
    let bar = Bar::new("Reading the proof", Stage::Verifying, None);
    let mut claim = None;
    let verified = open().and_then(|proof| {
        claim = Some(proof.claim());
        proof.budget(budget).verify_with_progress(&|at| bar.show(at))
    });
    match verified {
        Ok(statement) => Ok((Some(statement), None)),
        Err(rejection @ Error::Invalid { .. }) => Ok((claim, Some(rejection))),
        Err(other) => Err(other),
    }
}

pub fn verify(args: &VerifyArgs) -> Result<Outcome> {
    let report = args.report.as_ref().map(|path| report::check_path(path, args).and(Ok(path)));
    let (report, start) = (report.transpose()?, Instant::now());
    let (proof, mut checksum) = (published::proof_file(&args.proof), None);
    let pins = pins(args)?;
    let (statement, rejection) = check(args.budget, || {
        if report.is_none() {
            return Proof::open(&proof);
        }
        let file = hash(&proof)?;
        checksum = Some(file.checksum);
        Proof::from_reader(file, &proof)
    })?;
    let reason = rejection.as_ref().map(Error::to_string);
    let audit = Audit::new(statement.map(Into::into), reason, &pins);
    let mut outcome = describe(&audit);
    outcome.field("total_seconds", start.elapsed().as_secs_f64());
    if let Some((path, checksum)) = report.zip(checksum) {
        match report::write(path, &proof, checksum, &audit) {
            Ok(()) => outcome.file("Report", "report", path, "HTML"),
            Err(error) if audit.accepted() => return Ok(outcome.failing(&error)),
            Err(error) => outcome.warn(format_args!("no report was written: {error}")),
        }
    }
    let differences = audit.differences().join("; ");
    Ok(match rejection {
        Some(rejection) => outcome.failing(&rejection),
        None if differences.is_empty() => outcome,
        None => outcome.failing(&Rejection::Mismatch(differences).into()),
    })
}

fn hash(path: &Path) -> Result<HashedFile> {
    let hashed = match path.is_dir() {
        true => Err(ErrorKind::IsADirectory.into()),
        false => File::open(path).and_then(HashedFile::new),
    };
    // A file that cannot be read gets the same error as without a report.
    hashed.map_err(|cause| match Proof::open(path) {
        Err(unreadable @ Error::Io { .. }) => unreadable,
        _ => about(path)(cause),
    })
}

fn describe(audit: &Audit) -> Outcome {
    let (mut outcome, (word, sentence)) = (Outcome::default(), audit.verdict());
    outcome.line(format_args!("{word}. {sentence}"));
    outcome.field("valid", audit.accepted());
    let pins = audit.pins.iter().map(|pin| (pin.flag.to_owned(), json!(pin.state.name())));
    outcome.field("pins", pins.collect::<serde_json::Map<_, _>>());
    let Some(statement) = audit.statement.as_ref().filter(|_| audit.accepted()) else {
        return outcome;
    };
    let (proved, not_proved) = (words::proved(statement), audit.not_proved());
    outcome.list("Proved:", &proved);
    outcome.list("Not proved:", &not_proved);
    outcome.line("");
    outcome.row("Network", words::layers(&statement.overview));
    outcome.row("Data set digest", &statement.dataset_digest);
    outcome.row("Model digest", &statement.model_digest);
    let pins = audit.pins.iter().map(|pin| format!("--{} {}", pin.flag, pin.state.name()));
    outcome.row("Pins", pins.collect::<Vec<_>>().join(", "));
    outcome.fields(statement);
    outcome.fields(json!({ "proved": proved, "not_proved": not_proved }));
    outcome
}
