//! An audit, as the page shows it. `Report` in `messages.ts` is the same type.

use serde::Serialize;
use zkdl_verifier::statement::verdict::Audit;
use zkdl_verifier::statement::words;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report<'a> {
    sha256: &'a str,
    accepted: bool,
    word: &'static str,
    sentence: &'static str,
    reasons: Vec<&'a str>,
    pins: Vec<Pin<'a>>,
    /// As on the command line, only an accepted proof's statement is shown.
    statement: Option<Proved<'a>>,
}

#[derive(Serialize)]
struct Pin<'a> {
    name: &'static str,
    state: &'static str,
    expected: Option<&'a str>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Proved<'a> {
    proved: Vec<String>,
    not_proved: Vec<String>,
    network: String,
    dataset_digest: &'a str,
    model_digest: &'a str,
    version: u32,
    spec: String,
}

impl<'a> Report<'a> {
    pub fn new(sha256: &'a str, audit: &'a Audit) -> Self {
        let (word, sentence) = audit.verdict();
        let pins = audit.pins.iter().map(|pin| Pin {
            name: pin.name,
            state: pin.state.name(),
            expected: pin.expected.as_deref(),
        });
        let statement = audit.statement.as_ref().filter(|_| audit.accepted());
        Self {
            sha256,
            accepted: audit.accepted(),
            word,
            sentence,
            reasons: audit.rejection.as_deref().into_iter().chain(audit.differences()).collect(),
            pins: pins.collect(),
            statement: statement.map(|statement| Proved {
                proved: words::proved(statement),
                not_proved: audit.not_proved(),
                network: words::layers(&statement.overview),
                dataset_digest: &statement.dataset_digest,
                model_digest: &statement.model_digest,
                version: statement.version,
                spec: statement.spec.to_string(),
            }),
        }
    }
}
