//! What an auditor expects, and the proofs of a history that each pin is held against.
//!
//! The prover picks the proofs, so a pin is never met by whichever of them happens to fit it: a
//! training set by an evaluation's, or a test set by one evaluation of two.

use super::header::Kind;
use super::history::Claim;
use super::words;
use crate::spec::Spec;

/// Digests are in lower case.
#[derive(Default)]
pub struct Pins {
    /// That of every proof. Without it, some proof must be of training.
    pub kind: Option<Kind>,
    /// Those of the last trainings, in their order. With `seeded`, those of all, if any.
    pub specs: Vec<PinnedSpec>,
    /// Likewise. With another `kind` than training, they are as `test_datasets`.
    pub datasets: Vec<String>,
    /// Those of all evaluations and predictions, in any order.
    pub test_datasets: Vec<String>,
    /// The model that the history ends in.
    pub model: Option<String>,
    /// No weights are private, or from a model that neither the history nor `from` gives.
    pub seeded: bool,
    /// A model that some training starts from.
    pub from: Option<String>,
    /// The SHA-256 of each base that was given. Some training starts from it.
    pub bases: Vec<String>,
    /// The name of the examples of every evaluation, or if there is none, of every prediction.
    pub data: Option<String>,
    /// The name of a file with the outputs of every prediction.
    pub predictions: Option<String>,
}

pub struct PinnedSpec {
    /// Where it came from.
    pub file: String,
    pub spec: Spec,
}

/// Whether one of the auditor's files is a proof's own, if the caller has checked that.
pub type Tie = Option<Result<(), String>>;

/// A proof in its place in a history.
pub(super) struct Held<'a> {
    pub claim: &'a Claim,
    pub examples: &'a Tie,
    pub outputs: &'a Tie,
}

/// One of the [`Pins`], and what became of it.
pub struct Pin {
    pub name: &'static str,
    /// Its flag and its JSON key.
    pub flag: &'static str,
    /// Digests, names of files, or the word `seeded`.
    pub expected: Option<String>,
    pub state: PinState,
}

pub enum PinState {
    NotPinned,
    /// Something is not proved, so there is nothing to compare with.
    NotChecked,
    /// With the places in the history of the proofs that it was held against.
    Matches(Vec<usize>),
    Differs(String),
}

impl PinState {
    pub fn name(&self) -> &'static str {
        match self {
            Self::NotPinned => "not pinned",
            Self::NotChecked => "not checked",
            Self::Matches(_) => "matches",
            Self::Differs(_) => "differs",
        }
    }
}

type Places = Result<Vec<usize>, String>;

/// Whether a proof of training must be there, under this [`Pins::kind`].
pub(super) fn expects_training(kind: Option<Kind>) -> bool {
    kind.is_none_or(|kind| kind == Kind::Training)
}

impl Pins {
    /// Those that were given, and those that any auditor of this kind should give. `history` is
    /// `None` if the files are not one.
    pub(super) fn hold(&self, history: Option<&[Held<'_>]>) -> Vec<Pin> {
        let all = |digests: &[String]| (!digests.is_empty()).then(|| digests.join(", "));
        let specs: Vec<_> = self.specs.iter().map(|pin| pin.file.clone()).collect();
        let seeded = self.seeded.then(|| "seeded".into());
        let training = expects_training(self.kind);
        type Check = fn(&Pins, &[Held<'_>]) -> Places;
        let pins: [(_, _, _, _, Check); 9] = [
            ("spec", "spec", all(&specs), training, Self::hold_specs),
            ("data set", "dataset", all(&self.datasets), true, Self::hold_datasets),
            ("model", "model", self.model.clone(), true, Self::hold_model),
            ("initial weights", "seeded", seeded, training, Self::hold_seeded),
            ("earlier model", "from", self.from.clone(), false, Self::hold_from),
            ("base", "base", all(&self.bases), false, Self::hold_bases),
            ("test set", "test-dataset", all(&self.test_datasets), false, Self::hold_tests),
            ("examples", "data", self.data.clone(), false, Self::hold_data),
            ("predictions", "predictions", self.predictions.clone(), false, Self::hold_outputs),
        ];
        let pins = pins
            .into_iter()
            .filter(|(_, _, expected, is_usual, _)| *is_usual || expected.is_some());
        pins.map(|(name, flag, expected, _, check)| {
            let state = match (&expected, history) {
                (None, _) => PinState::NotPinned,
                (_, None) => PinState::NotChecked,
                (_, Some(history)) => {
                    check(self, history).map_or_else(PinState::Differs, PinState::Matches)
                }
            };
            Pin { name, flag, expected, state }
        })
        .collect()
    }

    /// The trainings that so many `values` of a `flag` are about.
    fn last_trainings(&self, history: &[Held<'_>], flag: &str, values: usize) -> Places {
        let mut trainings = trainings(history, flag)?;
        let all = trainings.len();
        // A training that is left open can put any weights into the next, just as private ones would.
        if values > all || (self.seeded && values < all) {
            let all = words::count(all, "training");
            return Err(format!(
                "the history has {all}; give {flag} once for each, in their order"
            ));
        }
        Ok(trainings.split_off(all - values))
    }

    fn hold_specs(&self, history: &[Held<'_>]) -> Places {
        let places = self.last_trainings(history, "--spec", self.specs.len())?;
        let statements = places.iter().filter_map(|&at| Some((at, history[at].claim.training()?)));
        for ((at, statement), pin) in statements.zip(&self.specs) {
            statement.expect_spec(&pin.spec).map_err(|error| about(history, at, error))?;
        }
        Ok(places)
    }

    fn hold_datasets(&self, history: &[Held<'_>]) -> Places {
        if !expects_training(self.kind) {
            return on_just(history, &self.datasets);
        }
        let is_a_test = |held: &Held<'_>| {
            held.claim.inference().is_some_and(|it| self.datasets.contains(&it.dataset_digest))
        };
        let fix = match history.iter().any(is_a_test) {
            true => "; in a history, pin a test set with --test-dataset",
            false => "",
        };
        let held =
            self.last_trainings(history, "--dataset", self.datasets.len()).and_then(|places| {
                for (&at, pin) in places.iter().zip(self.datasets.chunks(1)) {
                    expect(history, at, "data set", history[at].claim.dataset_digest(), pin)?;
                }
                Ok(places)
            });
        held.map_err(|difference| difference + fix)
    }

    fn hold_tests(&self, history: &[Held<'_>]) -> Places {
        on_just(history, &self.test_datasets)
    }

    fn hold_model(&self, history: &[Held<'_>]) -> Places {
        let last = history.len() - 1;
        let model = history[last].claim.model_digest();
        expect(history, last, "model", model, self.model.as_slice())?;
        Ok(places(history, |claim| claim.model_digest() == model))
    }

    fn hold_seeded(&self, history: &[Held<'_>]) -> Places {
        let places = trainings(history, "--seeded")?;
        let is_private = |&&at: &&usize| {
            history[at].claim.training().is_some_and(|statement| statement.private_parameters > 0)
        };
        if let Some(&at) = places.iter().find(is_private) {
            return Err(format!("{} initial weights are private, not seeded", whose(history, at)));
        }
        let earlier = history[0].claim.earlier_digest();
        earlier.filter(|_| earlier != self.from.as_deref()).map_or(Ok(places), |earlier| {
            Err(format!(
                "{} initial weights are not seeded, but from the earlier model {earlier}; verify \
                 that model's proof along with it, or pin it with --from",
                whose(history, 0)
            ))
        })
    }

    fn hold_from(&self, history: &[Held<'_>]) -> Places {
        starting_from(history, "earlier model", Claim::earlier_digest, self.from.as_slice())
    }

    fn hold_bases(&self, history: &[Held<'_>]) -> Places {
        starting_from(history, "base", Claim::base_digest, &self.bases)
    }

    fn hold_data(&self, history: &[Held<'_>]) -> Places {
        let evaluates = history.iter().any(|held| held.claim.kind() == Kind::Evaluation);
        let kind = if evaluates { Kind::Evaluation } else { Kind::Prediction };
        let absent = "--data needs a proof of evaluation or prediction; to tie a training set to \
                      its proof, use `zkdl open`";
        tied(history, kind, |held| held.examples, absent)
    }

    fn hold_outputs(&self, history: &[Held<'_>]) -> Places {
        let absent = "--predictions needs a proof of prediction";
        tied(history, Kind::Prediction, |held| held.outputs, absent)
    }
}

fn places(history: &[Held<'_>], is_wanted: impl Fn(&Claim) -> bool) -> Vec<usize> {
    (0..history.len()).filter(|&at| is_wanted(history[at].claim)).collect()
}

/// Their places, if there are any for `flag` to be about.
fn trainings(history: &[Held<'_>], flag: &str) -> Places {
    let places = places(history, |claim| claim.kind() == Kind::Training);
    if places.is_empty() { Err(format!("{flag} needs a proof of training")) } else { Ok(places) }
}

/// The evaluations and predictions, if their data sets are just the `expected` ones.
fn on_just(history: &[Held<'_>], expected: &[String]) -> Places {
    let places = places(history, |claim| claim.kind() != Kind::Training);
    let digest = |at: usize| history[at].claim.dataset_digest();
    for &at in &places {
        expect(history, at, "data set", digest(at), expected)?;
    }
    match expected.iter().find(|&pin| places.iter().all(|&at| digest(at) != pin)) {
        Some(pin) => Err(format!("no evaluation or prediction is about the data set {pin}")),
        None => Ok(places),
    }
}

/// Says which proof has a `difference`, if there are several.
fn about(history: &[Held<'_>], at: usize, difference: impl std::fmt::Display) -> String {
    match history.len() {
        1 => difference.to_string(),
        _ => format!("proof {}: {difference}", at + 1),
    }
}

fn whose(history: &[Held<'_>], at: usize) -> String {
    if history.len() == 1 { "the proof's".into() } else { format!("proof {}'s", at + 1) }
}

/// Checks that what was `found` in the proof `at` is among the `expected` digests.
fn expect(
    history: &[Held<'_>],
    at: usize,
    name: &str,
    found: &str,
    expected: &[String],
) -> Result<(), String> {
    if expected.iter().any(|digest| digest == found) {
        return Ok(());
    }
    let (whose, expected) = (whose(history, at), expected.join(" or "));
    Err(format!("{whose} {name} has digest {found}, not the expected {expected}"))
}

/// The trainings that start from the `expected` digests, if each has one.
fn starting_from(
    history: &[Held<'_>],
    name: &str,
    digest: fn(&Claim) -> Option<&str>,
    expected: &[String],
) -> Places {
    let found: Vec<_> = history.iter().filter_map(|held| digest(held.claim)).collect();
    if let Some(unused) = expected.iter().find(|pin| !found.contains(&pin.as_str())) {
        return Err(match found.is_empty() {
            true => format!("no {name} is started from, but {unused} was expected"),
            false => format!("the {name} is {}, not the expected {unused}", words::list(&found)),
        });
    }
    Ok(places(history, |claim| expected.iter().any(|pin| digest(claim) == Some(pin))))
}

/// The proofs that a file is tied to, if all those of `kind` are, and there are any.
fn tied<'a>(
    history: &[Held<'a>],
    kind: Kind,
    tie: fn(&Held<'a>) -> &'a Tie,
    absent: &str,
) -> Places {
    let required = places(history, |claim| claim.kind() == kind);
    required.first().ok_or(absent)?;
    for at in required {
        let outcome = tie(&history[at]).clone().unwrap_or(Err("the file was not checked".into()));
        outcome.map_err(|difference| about(history, at, difference))?;
    }
    Ok((0..history.len()).filter(|&at| *tie(&history[at]) == Some(Ok(()))).collect())
}
