//! An audit, as the page shows it. `Report` in `messages.ts` is the same type.

use serde::Serialize;
use zkdl_verifier::statement::history::Claim;
use zkdl_verifier::statement::verdict::{Audit, Examined};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report<'a> {
    files: &'a [File],
    word: &'static str,
    sentence: &'static str,
    reasons: Vec<String>,
    pins: Vec<Pin<'a>>,
    links: Vec<Link<'a>>,
    is_linked: bool,
    /// As on the command line, only accepted statements are shown.
    proved: Option<Proved<'a>>,
}

/// The bytes that were verified.
#[derive(Serialize)]
pub struct File {
    pub name: String,
    pub size: usize,
    pub sha256: String,
}

#[derive(Serialize)]
struct Pin<'a> {
    name: &'static str,
    state: String,
    expected: Option<&'a str>,
}

#[derive(Serialize)]
struct Link<'a> {
    name: &'a str,
    kind: &'static str,
    standing: &'static str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Proved<'a> {
    proved: Vec<String>,
    not_proved: Vec<String>,
    /// One for each link.
    statements: Vec<Statement<'a>>,
}

#[derive(Serialize)]
struct Statement<'a> {
    network: String,
    digests: Vec<(&'static str, &'a str)>,
    version: u32,
    /// A training's spec, or else the model's table.
    spec: String,
}

impl<'a> Report<'a> {
    pub fn new(files: &'a [File], audit: &'a Audit) -> Self {
        let ((word, sentence), history) = (audit.verdict(), audit.history());
        let pins = audit.pins.iter().map(|pin| Pin {
            name: pin.name,
            state: audit.state_of(pin),
            expected: pin.expected.as_deref(),
        });
        let link = |proof: &'a Examined| Link {
            name: &proof.name,
            kind: proof.kind(),
            standing: proof.standing.name(),
        };
        Self {
            files,
            word,
            sentence,
            reasons: audit.reasons().into_iter().map(String::from).chain(audit.missing()).collect(),
            pins: pins.collect(),
            links: audit.proofs.iter().map(link).collect(),
            is_linked: audit.is_linked(),
            proved: audit.accepted().then(|| Proved {
                proved: history.proved(),
                not_proved: audit.not_proved(),
                statements: history.0.iter().map(|link| Statement::new(link.claim)).collect(),
            }),
        }
    }
}

impl<'a> Statement<'a> {
    fn new(claim: &'a Claim) -> Self {
        let (version, spec) = match claim {
            Claim::Training(statement) => (statement.version, statement.spec.to_string()),
            Claim::Inference(statement) => (statement.version, statement.model.clone()),
        };
        Self { network: claim.network(), digests: claim.digests(), version, spec }
    }
}
