//! What even valid proofs leave open.

use super::header::Kind;
use super::history::{History, Link};
use super::words;

/// `unpinned` names the parts that the auditor did not pin.
pub(super) fn not_proved(history: &History<'_>, unpinned: &[&str]) -> Vec<String> {
    let is_final = |link: Link<'_>| Some(link.claim.model_digest()) == history.model_digest();
    let mut caveats = vec![
        "That the data is good, lawful or what its owner says it is.",
        match history.of_kind(Kind::Evaluation).map(is_final).max() {
            Some(true) => "That the model does as well on other data, or is fit for any purpose.",
            Some(false) => "The final model's accuracy, or that it is fit for any purpose.",
            None => "The model's accuracy, or that it is fit for any purpose.",
        },
    ];
    caveats.extend([of_origins(history), of_inference(history), of_training(history)].concat());
    caveats.extend([
        "Who made the proof, or when.",
        "That a given file holds the committed model or data set. `zkdl open` checks that.",
    ]);
    let unpinned = match unpinned {
        [] => None,
        [one] => Some(format!("That the {one} is the expected one: it was not pinned.")),
        _ => Some(format!(
            "That the {} are the expected ones: they were not pinned.",
            words::list(unpinned)
        )),
    };
    caveats.into_iter().map(String::from).chain(unpinned).collect()
}

fn those_that_apply<const N: usize>(caveats: [(bool, &'static str); N]) -> Vec<&'static str> {
    caveats.into_iter().filter_map(|(applies, caveat)| applies.then_some(caveat)).collect()
}

fn of_origins(history: &History<'_>) -> Vec<&'static str> {
    let first = history.trainings().next();
    those_that_apply([
        (
            first.is_none() && !history.0.is_empty(),
            "How the model was made. To check that, verify the proof of its training along with this.",
        ),
        (
            first.is_some_and(|first| first.earlier_model_digest.is_some()),
            "How the earlier model was made. It can hold anything, unless its own proof is verified \
             along with this.",
        ),
        (
            history.trainings().any(|training| training.base_digest.is_some()),
            "How the base was made, or what it was trained on.",
        ),
        (
            history.trainings().any(|training| training.private_parameters > 0),
            "Where the initial weights came from. They can hold anything, including a model that \
             was trained on other data.",
        ),
    ])
}

fn of_inference(history: &History<'_>) -> Vec<&'static str> {
    let any = |kind, has: fn(Link<'_>) -> bool| history.of_kind(kind).any(has);
    let is_public = |link: Link<'_>| link.claim.inference().is_some_and(|it| it.public_data);
    let unchecked = || history.of_kind(Kind::Evaluation).filter(|link| !link.has_examples);
    let statements = || history.0.iter().filter_map(|link| link.claim.inference());
    those_that_apply([
        (
            any(Kind::Evaluation, |_| true),
            "That the test set was held out. One that was known before training may have been \
             trained on.",
        ),
        (
            unchecked().any(|link| !is_public(link)),
            "Which examples were scored. They are private, and the prover may have picked them.",
        ),
        (
            unchecked().any(is_public),
            "Which public examples were scored. They were checked only up to their digest; \
             `zkdl verify` with `--data` checks the files.",
        ),
        (
            unchecked().any(|link| link.claim.inference().is_some_and(|it| it.correct.is_none())),
            "How large the error is in the data's own units. The model's are the prover's choice.",
        ),
        (
            any(Kind::Prediction, |link| !link.has_examples),
            "Which rows the outputs are for. They were checked only up to their digest; \
             `zkdl verify` with `--data` checks the files.",
        ),
        (
            any(Kind::Prediction, |link| !link.has_outputs),
            "That a given file holds the outputs. `zkdl verify` with `--predictions` checks that.",
        ),
        (
            any(Kind::Prediction, |_| true),
            "That the model stays secret. Published predictions help to copy it.",
        ),
        (
            statements().next().is_some() && history.trainings().next().is_none(),
            "That outputs are read as in training. The loss and any ignored label, which decide \
             that, are the prover's choice.",
        ),
        (
            statements().any(|statement| !statement.binds_names_and_scales),
            "That the data is read as in training. The model's digest binds no column names, class \
             names or scales, so the prover chose them.",
        ),
    ])
}

fn of_training(history: &History<'_>) -> Vec<&'static str> {
    // A file that cannot be read is taken for a proof of training.
    let applies = history.trainings().next().is_some() || history.0.is_empty();
    let is_bound = history.trainings().all(|training| training.binds_names_and_scales);
    those_that_apply([
        (
            history.trainings().any(|training| training.version == 1),
            "That the final weights are in their range. Format 1 does not check that.",
        ),
        (
            !is_bound,
            "What the numbers mean. The data set's commitment is of format 1, which binds no column \
             names, class names or scales.",
        ),
        (
            applies && is_bound,
            "What the numbers mean. The digests bind column names, class names and scales, but only \
             `zkdl open` with the data set checks them.",
        ),
        (
            applies,
            "Anything about examples that no batch used. They are committed, but not checked to be \
             in range.",
        ),
        (applies, "That the spec and seed were chosen fairly. The prover may have tried many."),
    ])
}
