//! Each check of a history and of a pin, on claims that only it rejects. Digests are short names.

use super::{Audit, Examined, Standing};
use crate::protocol::DataShape;
use crate::spec::Spec;
use crate::statement::claim::Statement;
use crate::statement::header::Kind;
use crate::statement::history::Claim;
use crate::statement::inference_claim::InferenceStatement;
use crate::statement::overview::Overview;
use crate::statement::pins::{PinnedSpec, Pins};
use crate::statement::setup::{Declaration, Setup, Version};
use crate::statement::words;

const SPEC: &str = r#"
model = { input = [2], layers = [{ type = "linear", out = 2 }] }
training = { loss = "mse", learning_rate = 0.5, batch_size = 2, steps = 2 }
proof = { steps_per_chunk = 2 }"#;

fn seeded() -> Statement {
    let spec: Spec = SPEC.parse().unwrap();
    let declaration = Declaration::new(Version::Two, &spec, DataShape::plain(8, 2, false), false);
    Statement {
        overview: Overview::new(&Setup::new(&spec, &declaration).unwrap(), 0),
        version: 2,
        spec,
        examples: 8,
        features: 2,
        byte_features: false,
        targets: 1,
        tokens: false,
        private_initial_weights: false,
        dataset_digest: String::new(),
        model_digest: String::new(),
        kind: Kind::Training.name(),
        seeded_parameters: 6,
        private_parameters: 0,
        base_parameters: 0,
        base_digest: None,
        earlier_parameters: 0,
        earlier_model_digest: None,
        binds_names_and_scales: true,
    }
}

/// Its data set's digest is `data-MODEL`.
fn training_with(from: Option<&str>, model: &str, change: fn(&mut Statement)) -> Examined {
    let mut statement = Statement {
        dataset_digest: format!("data-{model}"),
        model_digest: model.into(),
        earlier_model_digest: from.map(String::from),
        earlier_parameters: if from.is_some() { 4 } else { 0 },
        private_initial_weights: from.is_some(),
        ..seeded()
    };
    change(&mut statement);
    Examined::new(model.into(), Some(Claim::Training(Box::new(statement))), Standing::Valid)
}

fn training(from: Option<&str>, model: &str) -> Examined {
    training_with(from, model, |_| ())
}

fn inference(kind: Kind, model: &str, data: &str, change: fn(&mut InferenceStatement)) -> Examined {
    let (overview, is_score) = (seeded().overview, kind == Kind::Evaluation);
    let mut statement = InferenceStatement {
        version: 2,
        kind: kind.name(),
        model_digest: model.into(),
        dataset_digest: data.into(),
        public_data: !is_score,
        examples: 3,
        features: 2,
        tokens: false,
        targets: 1,
        measure: "class",
        loss: "mse",
        ignored_label: None,
        correct: is_score.then_some(2),
        labels: is_score.then_some(3),
        mean_squared_error: None,
        binds_names_and_scales: true,
        model: String::new(),
        input: overview.input,
        layers: overview.layers,
        parameters: overview.parameters,
        activations: overview.activations,
        released_weights: overview.released_weights,
        batch_size: 2,
        steps: 2,
        chunks: 1,
        proof_bytes: 0,
    };
    change(&mut statement);
    Examined::new(data.into(), Some(Claim::Inference(Box::new(statement))), Standing::Valid)
}

fn score(model: &str, data: &str) -> Examined {
    inference(Kind::Evaluation, model, data, |_| ())
}

fn outputs(model: &str, data: &str) -> Examined {
    inference(Kind::Prediction, model, data, |_| ())
}

fn audit(proofs: &[Examined], pin: impl Fn(&mut Pins)) -> Audit {
    let mut pins = Pins::default();
    pin(&mut pins);
    Audit::new(proofs.to_vec(), &pins)
}

#[track_caller]
fn accepts(proofs: &[Examined], pin: impl Fn(&mut Pins)) -> Audit {
    let audit = audit(proofs, pin);
    assert!(audit.accepted(), "{:?} {:?}", audit.reasons(), audit.missing());
    assert_eq!(audit.verdict().0, "VALID");
    audit
}

/// The one reason has `phrase`.
#[track_caller]
fn rejects(proofs: &[Examined], pin: impl Fn(&mut Pins), phrase: &str) {
    let audit = audit(proofs, pin);
    assert!(matches!(audit.reasons()[..], [it] if it.contains(phrase)), "{:?}", audit.reasons());
    assert_eq!((audit.accepted(), audit.verdict().0, audit.missing()), (false, "REJECTED", None));
}

fn some(digest: &str) -> Option<String> {
    Some(digest.into())
}

fn all(digests: &[&str]) -> Vec<String> {
    digests.iter().map(|digest| digest.to_string()).collect()
}

fn history() -> Vec<Examined> {
    vec![training(None, "a"), score("a", "early"), training(Some("a"), "b"), score("b", "test")]
}

#[test]
fn any_order_gives_one_story() {
    let mut proofs = [history(), vec![outputs("b", "rows")]].concat();
    for turn in 0..10 {
        proofs.rotate_left(1);
        proofs.swap(0, turn % 3);
        let audit = accepts(&proofs, |_| ());
        let names: Vec<_> = audit.proofs.iter().map(|proof| &proof.name[..]).collect();
        assert_eq!(names, ["a", "early", "b", "test", "rows"]);
        let story = audit.history().story();
        assert!(
            story[1].starts_with("Model 1, which is not the final one, gets 2 of 3"),
            "{story:?}"
        );
        assert!(story[2].contains("from model 1, for 4 parameters"), "{story:?}");
        assert!(story[3].starts_with("Model 2, the final one, gets"), "{story:?}");
    }
}

#[test]
fn trainings_must_stand_in_one_line() {
    let (a, b) = (training(None, "a"), training(Some("a"), "b"));
    let apart = "not in one line";
    rejects(&[a.clone(), training(None, "b")], |_| (), apart);
    rejects(&[a.clone(), training(Some("b"), "c")], |_| (), apart);
    rejects(&[a.clone(), b.clone(), training(Some("a"), "c")], |_| (), apart);
    rejects(&[b.clone(), training(Some("b"), "a")], |_| (), "circle");
    rejects(&[b.clone(), training(Some("b"), "a"), training(None, "c")], |_| (), apart);
    rejects(&[a.clone(), training(Some("a"), "a")], |_| (), "the same model");
    rejects(&[], |_| (), "no proof");
    // Models that come from each other come from no seed.
    let looped = [b, training(Some("b"), "a"), training(Some("a"), "c")];
    rejects(&looped, |pins| pins.seeded = true, "not seeded");
    rejects(&[training(Some("a"), "a")], |pins| pins.seeded = true, "not seeded");
}

#[test]
fn no_proof_passes_for_another_kind_or_another_model() {
    let all = [training(None, "a"), score("a", "test"), outputs("a", "rows")];
    for (index, proof) in all.iter().enumerate() {
        for kind in [None, Some(Kind::Training), Some(Kind::Evaluation), Some(Kind::Prediction)] {
            let audit = audit(std::slice::from_ref(proof), |pins| pins.kind = kind);
            assert_eq!(audit.accepted(), kind.unwrap_or(Kind::Training) as usize == index);
        }
    }
    let evaluations = |pins: &mut Pins| pins.kind = Some(Kind::Evaluation);
    rejects(&all[1..], |_| (), "not of training");
    rejects(&all[..2], |pins| pins.kind = Some(Kind::Training), "not of training");
    rejects(&all[1..], evaluations, "rows is a proof of prediction");
    rejects(&[all[0].clone(), score("b", "test")], |_| (), "the model b");
    accepts(&[score("a", "one"), score("a", "two")], evaluations);
    rejects(&[score("a", "one"), score("b", "two")], evaluations, "the model b");
}

#[test]
fn outputs_must_be_read_as_in_training() {
    let changes: [fn(&mut InferenceStatement); 3] =
        [|it| it.loss = "nll", |it| it.ignored_label = Some(1), |it| it.targets = 2];
    for (kind, change) in [Kind::Evaluation, Kind::Prediction].into_iter().cycle().zip(changes) {
        let proofs = [training(None, "a"), inference(kind, "a", "test", change)];
        rejects(&proofs, |_| (), "another loss");
        let alone = accepts(&proofs[1..], |pins| pins.kind = Some(kind));
        assert!(alone.not_proved().concat().contains("are the prover's choice"));
    }
}

#[test]
fn one_invalid_proof_rejects_the_history_and_checks_no_pin() {
    let mut proofs = history();
    proofs[1].standing = Standing::Invalid("altered".into());
    rejects(&proofs, |pins| pins.model = some("b"), "early: altered");
    let audit = audit(&proofs, |pins| pins.model = some("b"));
    assert_eq!(audit.state_of(&audit.pins[2]), "not checked");
    rejects(&[Examined::new("file".into(), None, Standing::Valid)], |_| (), "not read");
}

#[test]
fn each_pin_is_held_against_its_own_part_of_a_history() {
    let mut proofs = history();
    proofs[0] = training_with(None, "a", |statement| statement.spec.seed = 7);
    let first_spec = &SPEC.replace("steps = 2", "steps = 2, seed = 7")[..];
    let specs = |texts: &[&str]| {
        let pin = |text: &&str| PinnedSpec { file: "spec".into(), spec: text.parse().unwrap() };
        texts.iter().map(pin).collect()
    };
    let audit = accepts(&proofs, |pins| {
        (pins.specs, pins.datasets) = (specs(&[SPEC]), all(&["data-b"]));
        (pins.model, pins.from, pins.test_datasets) =
            (some("b"), some("a"), all(&["test", "early"]));
    });
    let matching = audit.pins.iter().filter(|pin| pin.expected.is_some());
    let states: Vec<_> = matching.map(|pin| audit.state_of(pin)).collect();
    let places = [" 3", " 3", "s 3 and 4", " 3", "s 2 and 4"];
    assert_eq!(states, places.map(|places| format!("matches proof{places}")));
    let unpinned = "That the spec of proof 1 and data set of proof 1 are the expected ones";
    assert!(audit.not_proved().last().unwrap().starts_with(unpinned));
    assert!(!audit.history().has_private_initial_weights());

    rejects(&proofs, |pins| pins.specs = specs(&[first_spec]), "proof 3: ");
    rejects(&proofs, |pins| pins.specs = specs(&[SPEC, SPEC]), "proof 1: ");
    rejects(&proofs, |pins| pins.datasets = all(&["data-a"]), "proof 3's data set");
    rejects(&proofs, |pins| pins.datasets = all(&["data-b", "data-b"]), "proof 1's data set");
    rejects(&proofs, |pins| pins.datasets = all(&["more", "data-a", "data-b"]), "2 trainings");
    rejects(&proofs, |pins| pins.datasets = all(&["test"]), "--test-dataset");
    // A training that the prover put first must not pass for a seed.
    rejects(&proofs, |pins| (pins.seeded, pins.specs) = (true, specs(&[SPEC])), "--spec once for");
    rejects(&proofs, |pins| (pins.seeded, pins.datasets) = (true, all(&["data-b"])), "once for");
    accepts(&proofs, |pins| {
        (pins.specs, pins.datasets) = (specs(&[first_spec, SPEC]), all(&["data-a", "data-b"]));
        pins.seeded = true;
    });
    accepts(&proofs[2..], |pins| (pins.seeded, pins.from) = (true, some("a")));
    let later = [training(Some("a"), "b"), training(Some("b"), "c")];
    rejects(&later, |pins| (pins.seeded, pins.from) = (true, some("b")), "not seeded");
    rejects(&proofs, |pins| pins.model = some("a"), "model has digest b");
    rejects(&proofs, |pins| pins.from = some("b"), "the earlier model is a");
    rejects(&proofs[..1], |pins| pins.from = some("a"), "no earlier model");
    rejects(&proofs, |pins| pins.test_datasets = all(&["test"]), "digest early");
    rejects(&proofs, |pins| pins.test_datasets = all(&["test", "early", "data-b"]), "set data-b");
    rejects(&proofs[2..], |pins| pins.seeded = true, "the earlier model a");
    proofs[2] = training_with(Some("a"), "b", |statement| statement.private_parameters = 1);
    rejects(&proofs, |pins| pins.seeded = true, "proof 3's initial weights are private");
    assert!(accepts(&proofs, |_| ()).history().has_private_initial_weights());

    let scores = [score("a", "one"), score("a", "two")];
    let evaluations = Some(Kind::Evaluation);
    rejects(
        &scores,
        |pins| (pins.kind, pins.datasets) = (evaluations, all(&["one"])),
        "digest two",
    );
    rejects(&scores, |pins| (pins.kind, pins.seeded) = (evaluations, true), "--seeded needs");
    rejects(
        &scores,
        |pins| (pins.kind, pins.specs) = (evaluations, specs(&[SPEC])),
        "--spec needs",
    );
}

#[test]
fn a_missing_base_gives_no_verdict_and_another_is_rejected() {
    let mut proof = [training_with(None, "a", |statement| statement.base_digest = some("base"))];
    accepts(&proof, |pins| (pins.bases, pins.seeded) = (all(&["base"]), true));
    rejects(&[training(None, "a")], |pins| pins.bases = all(&["base"]), "no base");
    proof[0].standing = Standing::LacksBase;
    rejects(&proof, |pins| pins.bases = all(&["other"]), "not the expected other");
    let audit = audit(&proof, |pins| pins.model = some("a"));
    assert!(!audit.accepted() && audit.missing().unwrap().contains("--base"));
    assert_eq!((audit.verdict().0, audit.pins[2].state.name()), ("NO VERDICT", "not checked"));
}

#[test]
fn public_data_must_be_given_or_pinned_for_every_evaluation() {
    let public = inference(Kind::Evaluation, "a", "test", |it| it.public_data = true);
    let mut proofs = vec![training(None, "a"), public, outputs("a", "rows")];
    let unpinned = audit(&proofs, |pins| pins.datasets = all(&["data-a"]));
    assert!(!unpinned.accepted() && unpinned.missing().unwrap().contains("--test-dataset"));
    let says = |audit: Audit, phrase: &str| audit.not_proved().concat().contains(phrase);
    let pinned = accepts(&proofs, |pins| pins.test_datasets = all(&["test", "rows"]));
    assert!(says(pinned, "Which public examples"));

    let data = |pins: &mut Pins| pins.data = some("file");
    proofs[2].examples = Some(Ok(()));
    rejects(&proofs, data, "proof 2: the file was not checked");
    proofs[1].examples = Some(Err("other examples".into()));
    rejects(&proofs, data, "other examples");
    (proofs[1].examples, proofs[2].examples) = (Some(Ok(())), None);
    assert!(
        !says(accepts(&proofs, data), "Which public") && says(accepts(&proofs, data), "Which rows")
    );
    rejects(&[&proofs[..], &[score("a", "private")]].concat(), data, "not checked");
    rejects(&proofs[..1], data, "--data needs");
    proofs.remove(1);
    rejects(&proofs, data, "not checked");

    let file = |pins: &mut Pins| pins.predictions = some("file");
    rejects(&proofs, file, "not checked");
    rejects(&proofs[..1], file, "--predictions needs");
    proofs[1].outputs = Some(Ok(()));
    assert!(!says(accepts(&proofs, file), "holds the outputs"));
}

#[test]
fn the_auditor_is_told_what_no_pin_fixes() {
    let (first, second) = (training(Some("old"), "one"), training(Some("one"), "two"));
    let alone = std::slice::from_ref(&first);
    assert_eq!(audit(alone, |_| ()).unpinned(), ["spec", "data set", "earlier model", "model"]);
    let pinned = audit(alone, |pins| (pins.from, pins.model) = (some("old"), some("one")));
    assert_eq!(pinned.unpinned(), ["spec", "data set"]);

    let both = audit(&[first.clone(), second], |pins| pins.model = some("two"));
    let parts = ["spec of proof 1", "data set of proof 1", "earlier model of proof 1"];
    assert_eq!(both.unpinned(), [&parts[..], &["spec of proof 2", "data set of proof 2"]].concat());
    assert!(both.is_linked() && !audit(&[first, training(None, "stray")], |_| ()).is_linked());
}

#[test]
fn caveats_follow_what_the_history_lacks() {
    let caveats = |proofs: &[Examined]| audit(proofs, |_| ()).not_proved().concat();
    let (whole, phrases) =
        (history(), ["final model's accuracy", "How the earlier", "How the model"]);
    for (part, lacking) in [(0..4, None), (0..3, Some(0)), (2..4, Some(1)), (3..4, Some(2))] {
        let found = phrases.map(|phrase| caveats(&whole[part.clone()]).contains(phrase));
        assert_eq!(found, [0, 1, 2].map(|index| Some(index) == lacking), "{part:?}");
    }
}

#[test]
fn a_score_is_worded_without_flattery() {
    let worded = |change| {
        let claim = inference(Kind::Evaluation, "a", "test", change).claim.unwrap();
        let statement = claim.inference().unwrap();
        format!("{}. {}", words::score(statement).unwrap(), words::counting(statement))
    };
    assert!(worded(|_| ()).starts_with("2 of 3 examples right (66.67%)"));
    assert!(
        worded(|it| (it.correct, it.labels) = (Some(99_999), Some(100_000))).contains("99.99%")
    );
    assert_eq!([0.12341, 99_996.0, 0.0].map(words::at_most), ["0.1235", "100000", "0"]);
    let ignoring =
        worded(|it| (it.labels, it.correct, it.ignored_label) = (Some(0), Some(0), Some(-100)));
    assert!(
        ignoring.starts_with("0 of 0 labels right in 3") && ignoring.contains("-100 is left out")
    );
}
