//! The verdict: the proof, then the auditor's pins.

use super::claim::Statement;
use super::words;
use crate::spec::Spec;

const SEEDED: &str = "seeded";

/// What an auditor expects of a statement.
#[derive(Default)]
pub struct Pins {
    pub spec: Option<PinnedSpec>,
    /// Digests, in lower case.
    pub dataset: Option<String>,
    pub model: Option<String>,
    pub seeded: bool,
}

pub struct PinnedSpec {
    /// Where it came from.
    pub file: String,
    pub spec: Spec,
}

/// What an auditor learns from a file.
pub struct Audit {
    /// What the file claims, if that can be read.
    pub statement: Option<Statement>,
    /// Why the proof itself is invalid, if it is.
    pub rejection: Option<String>,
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
    /// `statement` is what the file claims, and `rejection` why that is not proved.
    pub fn new(statement: Option<Statement>, rejection: Option<String>, pins: &Pins) -> Self {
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
        let other_spec = proved
            .zip(pins.spec.as_ref())
            .and_then(|(proved, pin)| proved.expect_spec(&pin.spec).err());
        let spec_path = pins.spec.as_ref().map(|pin| pin.file.clone());
        let private = proved.filter(|proved| proved.private_initial_weights);
        let private = private.map(|_| "the proof's initial weights are private, not seeded".into());
        let pins = [
            pin("spec", "spec", spec_path, other_spec.map(|error| error.to_string())),
            digest("data set", "dataset", &pins.dataset, proved.map(|it| &it.dataset_digest)),
            digest("model", "model", &pins.model, proved.map(|it| &it.model_digest)),
            pin("initial weights", SEEDED, pins.seeded.then(|| SEEDED.into()), private),
        ];
        Self { statement, rejection, pins }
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
