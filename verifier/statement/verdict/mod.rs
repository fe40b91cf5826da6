//! The verdict: each proof, then their history, then the auditor's pins.

#[cfg(test)]
mod tests;

use super::caveats;
use super::header::Kind;
use super::history::{self, Claim, History, Link, Reading};
use super::pins::{Held, Pin, PinState, Pins, Tie, expects_training};
use super::words;
use crate::Error;

/// What an auditor has learned from one file.
#[derive(Clone)]
pub struct Examined {
    pub name: String,
    /// What the file claims, if that can be read.
    pub claim: Option<Claim>,
    pub standing: Standing,
    /// Whether [`Pins::data`] holds its examples, and [`Pins::predictions`] its outputs.
    pub examples: Tie,
    pub outputs: Tie,
    /// For an evaluation whose examples those are.
    pub reading: Option<Reading>,
}

#[derive(Clone, PartialEq)]
pub enum Standing {
    Valid,
    Invalid(String),
    /// It was not verified, as its base was not given.
    LacksBase,
}

impl Standing {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Valid => "holds",
            Self::Invalid(_) => "invalid",
            Self::LacksBase => "not verified",
        }
    }
}

impl Examined {
    pub fn new(name: String, claim: Option<Claim>, standing: Standing) -> Self {
        Self { name, claim, standing, examples: None, outputs: None, reading: None }
    }

    /// What it claims to be a proof of.
    pub fn kind(&self) -> &'static str {
        self.claim.as_ref().map_or("unreadable", |claim| claim.kind().name())
    }

    pub fn link(&self) -> Option<Link<'_>> {
        let [has_examples, has_outputs] =
            [&self.examples, &self.outputs].map(|tie| *tie == Some(Ok(())));
        let reading = self.reading.as_ref();
        self.claim.as_ref().map(|claim| Link { claim, has_examples, has_outputs, reading })
    }

    fn held(&self) -> Option<Held<'_>> {
        Some(Held { claim: self.claim.as_ref()?, examples: &self.examples, outputs: &self.outputs })
    }
}

/// What an auditor learns from some files.
pub struct Audit {
    /// In the order of their history, if they are one.
    pub proofs: Vec<Examined>,
    pub pins: Vec<Pin>,
    /// Why the files are invalid, or else why they are not one history of the expected kind.
    faults: Vec<String>,
    /// As [`Pins::kind`].
    pub kind: Option<Kind>,
}

impl Audit {
    pub fn new(mut proofs: Vec<Examined>, pins: &Pins) -> Self {
        let rejection = |proof: &Examined| match (&proof.standing, &proof.claim) {
            (Standing::Invalid(reason), _) => Some(reason.clone()),
            (_, None) => Some("its statement was not read".into()),
            _ => None,
        };
        let named = |proof: &Examined, reason| match proofs.len() {
            1 => reason,
            _ => format!("{}: {reason}", proof.name),
        };
        let mut faults: Vec<_> =
            proofs.iter().filter_map(|proof| Some(named(proof, rejection(proof)?))).collect();
        if faults.is_empty() {
            let claims = proofs.iter().filter_map(|it| Some((&it.name[..], it.claim.as_ref()?)));
            match history::order(&claims.collect::<Vec<_>>(), pins.kind) {
                Ok(order) => proofs = order.into_iter().map(|at| proofs[at].clone()).collect(),
                Err(fault) => faults.push(fault),
            }
        }
        let held: Vec<_> = proofs.iter().filter_map(Examined::held).collect();
        let (kind, pins) = (pins.kind, pins.hold(faults.is_empty().then_some(&held)));
        let mut audit = Self { proofs, pins, faults, kind };
        // A claim that was not verified can differ from a pin, but it matches nothing.
        if !audit.all_hold() {
            let matching =
                audit.pins.iter_mut().filter(|pin| matches!(pin.state, PinState::Matches(_)));
            matching.for_each(|pin| pin.state = PinState::NotChecked);
        }
        audit
    }

    /// Whether each file is a valid proof of its own claim.
    pub fn all_hold(&self) -> bool {
        self.proofs.iter().all(|proof| proof.standing == Standing::Valid && proof.claim.is_some())
    }

    /// Whether their claims are one history of the expected kind.
    pub fn is_linked(&self) -> bool {
        self.faults.is_empty()
    }

    /// The claims that could be read. They are one history only if [`is_linked`](Self::is_linked).
    pub fn history(&self) -> History<'_> {
        History(self.proofs.iter().filter_map(Examined::link).collect())
    }

    /// Why the files are rejected, if they are.
    pub fn reasons(&self) -> Vec<&str> {
        let differences = self.pins.iter().filter_map(|pin| match &pin.state {
            PinState::Differs(difference) => Some(difference),
            _ => None,
        });
        self.faults.iter().chain(differences).map(String::as_str).collect()
    }

    /// If they are not rejected, what the auditor must still supply to get a verdict.
    pub fn missing(&self) -> Option<String> {
        let lacks = |(at, proof): (usize, &Examined)| {
            let claim = proof.claim.as_ref()?;
            let is_public = claim.inference().is_some_and(|statement| statement.public_data);
            let problem = if proof.standing == Standing::LacksBase {
                Error::NoBase(claim.base_digest().unwrap_or_default().into()).to_string()
            } else if is_public && claim.kind() == Kind::Evaluation && !self.fixes_data_of(at) {
                let flag = if expects_training(self.kind) { "--test-dataset" } else { "--dataset" };
                format!(
                    "this evaluation is on public data, and says nothing without it; pass --data \
                     FILE, or {flag} with a digest that you have checked"
                )
            } else {
                return None;
            };
            Some(if self.is_one() { problem } else { format!("{}: {problem}", proof.name) })
        };
        self.proofs.iter().enumerate().find_map(lacks).filter(|_| self.reasons().is_empty())
    }

    pub fn accepted(&self) -> bool {
        self.all_hold() && self.reasons().is_empty() && self.missing().is_none()
    }

    fn is_one(&self) -> bool {
        self.proofs.len() == 1
    }

    /// Whether any of the pins with these `flags` matches the proof `at`.
    fn matches(&self, flags: &[&str], at: usize) -> bool {
        let mut pins = self.pins.iter().filter(|pin| flags.contains(&pin.flag));
        pins.any(|pin| matches!(&pin.state, PinState::Matches(places) if places.contains(&at)))
    }

    fn fixes_data_of(&self, at: usize) -> bool {
        self.matches(&["dataset", "test-dataset", "data"], at)
    }

    /// A pin's state, and among several proofs, where it matches.
    pub fn state_of(&self, pin: &Pin) -> String {
        match &pin.state {
            PinState::Matches(places) if !self.is_one() => format!("matches {}", numbered(places)),
            state => state.name().into(),
        }
    }

    /// The verdict in a word, and in a sentence.
    pub fn verdict(&self) -> (&'static str, &'static str) {
        let of = |one, several| if self.is_one() { one } else { several };
        let is_invalid = |proof: &Examined| matches!(proof.standing, Standing::Invalid(_));
        if self.accepted() {
            let one = match self.proofs[0].claim.as_ref().map(Claim::kind) {
                Some(Kind::Evaluation) => {
                    "The proof holds: the committed model has the score below."
                }
                Some(Kind::Prediction) => "The proof holds: the committed model gives its outputs.",
                _ => "The proof holds: the committed model was trained as described below.",
            };
            return (
                "VALID",
                of(one, "Every proof holds, and their digests link up into one history."),
            );
        } else if self.missing().is_some() {
            return ("NO VERDICT", "Something public is needed, and was not given.");
        }
        let sentence = if self.proofs.iter().any(is_invalid) {
            of(
                "This is not a valid proof, and it proves nothing.",
                "Not every file is a valid proof, so no history is proved.",
            )
        } else if !self.is_linked() {
            of(
                "This is not the expected kind of proof.",
                "These files are not one history of the expected kind.",
            )
        } else if self.all_hold() {
            of(
                "The proof holds, but not for what was pinned.",
                "The proofs hold, but not for what was pinned.",
            )
        } else {
            "What is claimed is not what was pinned, and it was not verified."
        };
        ("REJECTED", sentence)
    }

    pub fn not_proved(&self) -> Vec<String> {
        let unpinned = self.unpinned();
        caveats::not_proved(&self.history(), &Vec::from_iter(unpinned.iter().map(String::as_str)))
    }

    /// The parts that nothing of the auditor's fixes. Initial weights have caveats of their own.
    fn unpinned(&self) -> Vec<String> {
        let is_given = |flags: &[&str]| {
            self.pins.iter().any(|pin| flags.contains(&pin.flag) && pin.expected.is_some())
        };
        let data = ["dataset", "test-dataset", "data"];
        let mut unpinned = Vec::new();
        for (at, proof) in self.proofs.iter().enumerate() {
            let claim = proof.claim.as_ref();
            let is_training =
                claim.map_or(expects_training(self.kind), |it| it.kind() == Kind::Training);
            // The first training alone can start from a model that no proof here gives.
            let is_continued = at == 0 && claim.and_then(Claim::earlier_digest).is_some();
            let parts = [
                ("spec", &["spec"][..], is_training),
                ("data set", &data, true),
                ("earlier model", &["from"], is_continued),
            ];
            for (name, flags, _) in parts.into_iter().filter(|(_, _, applies)| *applies) {
                if self.is_one() && !is_given(flags) {
                    unpinned.push(name.to_owned());
                } else if !self.is_one() && !self.matches(flags, at) {
                    unpinned.push(format!("{name} of {}", numbered(&[at])));
                }
            }
        }
        unpinned.extend((!is_given(&["model"])).then(|| "model".into()));
        unpinned
    }
}

/// `proof 1`, or `proofs 1 and 3`.
fn numbered(places: &[usize]) -> String {
    let numbers: Vec<_> = places.iter().map(|at| (at + 1).to_string()).collect();
    format!("proof{} {}", if places.len() == 1 { "" } else { "s" }, words::list(&numbers))
}
