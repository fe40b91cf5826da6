//! `zkdl verify`: the proof, then the auditor's pins.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;
use std::time::Instant;

use serde_json::json;
use zkdl::{Error, Proof, Rejection, Result, Spec, Stage, Statement};

use crate::args::VerifyArgs;
use crate::hashed::HashedFile;
use crate::open::about;
use crate::output::Outcome;
use crate::progress::Bar;
use crate::{published, report, words};

const SEEDED: &str = "seeded";

/// What an auditor learns from a file.
pub struct Audit {
    /// What the file claims, if that can be read.
    pub statement: Option<Statement>,
    /// Why the proof itself is invalid, if it is.
    pub rejection: Option<Error>,
    pub pins: [Pin; 4],
}

/// Something that the auditor may expect of a statement.
pub struct Pin {
    pub name: &'static str,
    /// Its flag and its JSON key.
    pub flag: &'static str,
    /// A digest, the path of a spec, or the word `seeded`.
    pub expected: Option<String>,
    pub state: PinState,
}

pub enum PinState {
    NotPinned,
    /// The proof is invalid, so there is nothing to compare with.
    NotChecked,
    Matches,
    Differs(String),
}

impl PinState {
    pub fn name(&self) -> &'static str {
        match self {
            Self::NotPinned => "not pinned",
            Self::NotChecked => "not checked",
            Self::Matches => "matches",
            Self::Differs(_) => "differs",
        }
    }
}

impl Audit {
    fn new(args: &VerifyArgs, open: impl FnOnce() -> Result<Proof>) -> Result<Self> {
        let spec = args.spec.as_ref().map(Spec::load).transpose()?;
        let (statement, rejection) = check(open)?;
        let proved = statement.as_ref().filter(|_| rejection.is_none());
        let pin = |name, flag, expected: Option<String>, difference: Option<String>| {
            let state = match (&expected, proved) {
                (None, _) => PinState::NotPinned,
                (_, None) => PinState::NotChecked,
                _ => difference.map_or(PinState::Matches, PinState::Differs),
            };
            Pin { name, flag, expected, state }
        };
        let digest = |name, flag, expected: &Option<String>, found: Option<&String>| {
            let different = expected.as_ref().zip(found).filter(|(ours, theirs)| ours != theirs);
            let difference = different.map(|(expected, found)| {
                format!("the proof's {name} has digest {found}, not the expected {expected}")
            });
            pin(name, flag, expected.clone(), difference)
        };
        let other_spec =
            proved.zip(spec).and_then(|(proved, spec)| proved.expect_spec(&spec).err());
        let spec_path = args.spec.as_ref().map(|path| path.display().to_string());
        let private = proved.filter(|proved| proved.private_initial_weights);
        let private = private.map(|_| "the proof's initial weights are private, not seeded".into());
        let pins = [
            pin("spec", "spec", spec_path, other_spec.map(|error| error.to_string())),
            digest("data set", "dataset", &args.dataset, proved.map(|it| &it.dataset_digest)),
            digest("model", "model", &args.model, proved.map(|it| &it.model_digest)),
            pin("initial weights", SEEDED, args.seeded.then(|| SEEDED.into()), private),
        ];
        Ok(Self { statement, rejection, pins })
    }

    /// How the statement differs from the pins.
    pub fn differences(&self) -> Vec<&str> {
        let differences = self.pins.iter().filter_map(|pin| match &pin.state {
            PinState::Differs(difference) => Some(&difference[..]),
            _ => None,
        });
        differences.collect()
    }

    pub fn accepted(&self) -> bool {
        self.rejection.is_none() && self.differences().is_empty()
    }

    /// The verdict in a word, and in a sentence.
    pub fn verdict(&self) -> (&'static str, &'static str) {
        if self.accepted() {
            ("VALID", "The proof holds: the committed model was trained as described below.")
        } else if self.rejection.is_some() {
            ("REJECTED", "This is not a valid proof, and it proves nothing.")
        } else {
            ("REJECTED", "The proof holds, but not for what was pinned.")
        }
    }

    pub fn not_proved(&self) -> Vec<String> {
        // Private initial weights get a line of their own, pinned or not.
        let unpinned = self
            .pins
            .iter()
            .filter(|pin| pin.expected.is_none() && pin.flag != SEEDED)
            .map(|pin| pin.name);
        words::not_proved(self.statement.as_ref(), &unpinned.collect::<Vec<_>>())
    }
}

/// What a file claims, and why it is rejected. A file that cannot be read gets no verdict.
fn check(open: impl FnOnce() -> Result<Proof>) -> Result<(Option<Statement>, Option<Error>)> {
    let bar = Bar::new("Reading the proof", Stage::Verifying, None);
    let mut claim = None;
    let verified = open().and_then(|mut proof| {
        claim = Some(proof.claim());
        proof.verify_with_progress(&|at| bar.show(at))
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
    let audit = Audit::new(args, || {
        if report.is_none() {
            return Proof::open(&proof);
        }
        let file = hash(&proof)?;
        checksum = Some(file.checksum);
        Proof::from_reader(file, &proof)
    })?;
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
    Ok(match audit.rejection {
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
    let widths = statement.overview.layers.iter().map(|layer| match layer.parameters {
        0 => layer.kind.to_owned(),
        _ => format!("{} {}", layer.kind, layer.output[0]),
    });
    let layers = [format!("input {}", words::shape(&statement.overview.input))];
    outcome.row("Network", layers.into_iter().chain(widths).collect::<Vec<_>>().join(", "));
    outcome.row("Data set digest", &statement.dataset_digest);
    outcome.row("Model digest", &statement.model_digest);
    let pins = audit.pins.iter().map(|pin| format!("--{} {}", pin.flag, pin.state.name()));
    outcome.row("Pins", pins.collect::<Vec<_>>().join(", "));
    outcome.fields(statement);
    outcome.fields(json!({ "proved": proved, "not_proved": not_proved }));
    outcome
}
