//! How proofs link up into one model's history, and that history in words.
//!
//! Trainings stand in one line, each starting from the model of the one before. An evaluation or a
//! prediction follows the training of its model.

use serde::Serialize;

use super::claim::Statement;
use super::header::Kind;
use super::inference_claim::InferenceStatement;
use super::words::{self, count};

/// What a proof of any kind says.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Claim {
    Training(Box<Statement>),
    Inference(Box<InferenceStatement>),
}

impl Claim {
    pub fn training(&self) -> Option<&Statement> {
        if let Self::Training(statement) = self { Some(statement) } else { None }
    }

    pub fn inference(&self) -> Option<&InferenceStatement> {
        if let Self::Inference(statement) = self { Some(statement) } else { None }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Training(_) => Kind::Training,
            Self::Inference(it) if it.kind == Kind::Evaluation.name() => Kind::Evaluation,
            Self::Inference(_) => Kind::Prediction,
        }
    }

    pub fn model_digest(&self) -> &str {
        match self {
            Self::Training(statement) => &statement.model_digest,
            Self::Inference(statement) => &statement.model_digest,
        }
    }

    pub fn dataset_digest(&self) -> &str {
        match self {
            Self::Training(statement) => &statement.dataset_digest,
            Self::Inference(statement) => &statement.dataset_digest,
        }
    }

    /// The digest of the model that a training starts from, if any.
    pub fn earlier_digest(&self) -> Option<&str> {
        self.training()?.earlier_model_digest.as_deref()
    }

    pub fn base_digest(&self) -> Option<&str> {
        self.training()?.base_digest.as_deref()
    }

    /// All its digests under their labels, from what goes in to the model.
    pub fn digests(&self) -> Vec<(&'static str, &str)> {
        let all = [
            ("Base SHA-256", self.base_digest()),
            ("Earlier model", self.earlier_digest()),
            ("Data set digest", Some(self.dataset_digest())),
            ("Model digest", Some(self.model_digest())),
        ];
        all.into_iter().filter_map(|(label, digest)| Some((label, digest?))).collect()
    }

    pub fn network(&self) -> String {
        match self {
            Self::Training(it) => words::layers(&it.overview.input, &it.overview.layers),
            Self::Inference(it) => words::layers(&it.input, &it.layers),
        }
    }
}

/// The places of the named `claims` in the order of their history, or why they are not one.
///
/// With a `kind`, all must be of it. Without one, some must be of training.
pub(super) fn order(claims: &[(&str, &Claim)], kind: Option<Kind>) -> Result<Vec<usize>, String> {
    let (name, model) = (|at: usize| claims[at].0, |at: usize| claims[at].1.model_digest());
    let (trainings, others): (Vec<_>, Vec<_>) =
        (0..claims.len()).partition(|&at| claims[at].1.kind() == Kind::Training);
    let expected = kind.or(trainings.is_empty().then_some(Kind::Training));
    let is_unexpected =
        |(_, claim): &&(&str, &Claim)| expected.is_some_and(|it| it != claim.kind());
    if let Some(((name, claim), expected)) = claims.iter().find(is_unexpected).zip(expected) {
        let (found, expected) = (claim.kind().name(), expected.name());
        return Err(format!(
            "{name} is a proof of {found}, not of {expected}; if that is what you expect, verify it \
             with --kind {found}"
        ));
    }
    let line = line(claims, &trainings)?;
    let models = if line.is_empty() { others.get(..1).ok_or("there is no proof")? } else { &line };
    if let Some(&stray) = others.iter().find(|&&at| models.iter().all(|&it| model(it) != model(at)))
    {
        let wanted = match line.is_empty() {
            true => format!("that of {}", name(models[0])),
            false => "one that these trainings give".into(),
        };
        return Err(format!("{} is about the model {}, not {wanted}", name(stray), model(stray)));
    }
    for &at in &others {
        if line
            .iter()
            .any(|&it| model(it) == model(at) && reads_otherwise(claims[it].1, claims[at].1))
        {
            return Err(format!(
                "{} reads the model's outputs under another loss, ignored label or number of \
                 targets than its training did",
                name(at)
            ));
        }
    }
    let mut ordered = [&line[..], &others].concat();
    let place = |at: usize| models.iter().position(|&it| model(it) == model(at));
    ordered
        .sort_by_key(|&at| (place(at), claims[at].1.kind() as u8, claims[at].1.dataset_digest()));
    Ok(ordered)
}

/// A model's digest does not bind how its outputs are read, so only its training can tell.
fn reads_otherwise(training: &Claim, inference: &Claim) -> bool {
    training.training().zip(inference.inference()).is_some_and(|(training, it)| {
        let spec = &training.spec;
        let own = spec.network().and_then(|network| spec.objective(&network, training.targets));
        !own.is_ok_and(|own| {
            (own.loss.name(), own.ignored, own.targets) == (it.loss, it.ignored_label, it.targets)
        })
    })
}

/// `trainings` from the first to the last. It is found from the end, where there is one way back.
fn line(claims: &[(&str, &Claim)], trainings: &[usize]) -> Result<Vec<usize>, String> {
    let (name, model) = (|at: usize| claims[at].0, |at: usize| claims[at].1.model_digest());
    let others = |at: usize| trainings.iter().copied().filter(move |&other| other != at);
    let follows = |later: usize, at: usize| claims[later].1.earlier_digest() == Some(model(at));
    for &at in trainings {
        if let Some(twin) = others(at).find(|&other| model(other) == model(at)) {
            return Err(format!("{} and {} give the same model; keep one", name(at), name(twin)));
        }
    }
    let last = trainings.iter().find(|&&at| !others(at).any(|later| follows(later, at)));
    let mut line = Vec::from_iter(last.copied());
    while let Some(&first) = line.first()
        && let Some(before) = others(first).find(|&at| follows(first, at) && !line.contains(&at))
    {
        line.insert(0, before);
    }
    match (trainings.iter().find(|at| !line.contains(at)), line.last()) {
        (None, _) => Ok(line),
        (Some(&stray), Some(&last)) => Err(format!(
            "{} and {} are not in one line of trainings, where each starts from the model of the \
             one before; add any proof between them, or verify them apart",
            name(stray),
            name(last)
        )),
        (Some(_), None) => Err("the trainings start from each other's models, in a circle".into()),
    }
}

/// How the auditor's files became an evaluation's examples. The prover has a say in all of it.
#[derive(Clone, Debug, Serialize)]
pub struct Reading {
    /// The heading of the labels' column or else its number, if they are one column of a table.
    pub target_column: Option<String>,
    /// The examples that were left out for their missing values.
    pub dropped_examples: usize,
    /// An upper bound.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_squared_error_in_own_units: Option<f64>,
}

impl Reading {
    /// Sentences to follow another, each after a space.
    fn words(&self) -> String {
        let (target, dropped) = (self.target_column.as_ref(), self.dropped_examples);
        let sentences = [
            target.map(|column| format!(" The target is its column {column:?}.")),
            (dropped > 0).then(|| {
                format!(" That leaves out {} with missing values.", count(dropped, "example"))
            }),
            self.mean_squared_error_in_own_units.map(|bound| {
                format!(" In the data's own units, the error is at most {}.", words::at_most(bound))
            }),
        ];
        sentences.into_iter().flatten().collect()
    }
}

/// A claim, and the auditor's files that were found to be its own.
#[derive(Clone, Copy)]
pub struct Link<'a> {
    pub claim: &'a Claim,
    pub has_examples: bool,
    pub has_outputs: bool,
    pub reading: Option<&'a Reading>,
}

impl Link<'_> {
    /// What a valid proof of it establishes.
    pub fn proved(self) -> Vec<String> {
        let mut proved = match self.claim {
            Claim::Training(statement) => words::of_training(statement),
            Claim::Inference(statement) => words::of_inference(statement),
        };
        let reading = self.reading.map(Reading::words).unwrap_or_default();
        if self.has_examples {
            proved.push(format!(
                "The examples are exactly the complete ones of the given data.{reading}"
            ));
        }
        if self.has_outputs {
            proved.push("The given file of predictions holds these outputs.".into());
        }
        proved
    }
}

/// Claims in their [order].
pub struct History<'a>(pub Vec<Link<'a>>);

impl<'a> History<'a> {
    pub fn trainings(&self) -> impl Iterator<Item = &'a Statement> {
        self.0.iter().filter_map(|link| link.claim.training())
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = Link<'a>> {
        self.0.iter().copied().filter(move |link| link.claim.kind() == kind)
    }

    /// The digest of the model that it ends in.
    pub fn model_digest(&self) -> Option<&'a str> {
        self.0.last().map(|link| link.claim.model_digest())
    }

    /// Whether any weights came from outside it, other than from a seed or a public base.
    pub fn has_private_initial_weights(&self) -> bool {
        let first = self.trainings().next();
        first.is_none_or(|first| first.private_initial_weights)
            || self.trainings().any(|training| training.private_parameters > 0)
    }

    /// One sentence for each link. Models go by number, as part of a digest would not name one.
    pub fn story(&self) -> Vec<String> {
        let (models, mut model) = (self.trainings().count(), 0);
        let sentence = |link: &Link<'_>| {
            model += usize::from(link.claim.kind() == Kind::Training);
            let name = match (models, link.claim.kind()) {
                (0 | 1, _) => "The model".to_owned(),
                _ if model == models => format!("Model {model}, the final one,"),
                (_, Kind::Training) => format!("Model {model}"),
                _ => format!("Model {model}, which is not the final one,"),
            };
            match link.claim {
                Claim::Training(statement) => {
                    let earlier = match model {
                        1 => "an earlier model".into(),
                        _ => format!("model {}", model - 1),
                    };
                    format!(
                        "{name} was trained for {} on a committed data set of {}. It started from {}.",
                        count(statement.overview.steps, "step"),
                        count(statement.examples, "example"),
                        words::sources(statement, &earlier)
                    )
                }
                Claim::Inference(statement) => {
                    let data =
                        if link.has_examples { "the given data" } else { "a committed data set" };
                    let file = if link.has_outputs { " The given file holds them." } else { "" };
                    let reading = link.reading.map(Reading::words).unwrap_or_default();
                    format!("{name} {}, from {data}.{reading}{file}", words::answer(statement))
                }
            }
        };
        self.0.iter().map(sentence).collect()
    }

    /// What valid proofs of all its claims establish.
    pub fn proved(&self) -> Vec<String> {
        if let [link] = self.0[..] {
            return link.proved();
        }
        let mut proved = self.story();
        for statement in self.of_kind(Kind::Evaluation).filter_map(|link| link.claim.inference()) {
            proved.extend(Some(words::counting(statement)).filter(|it| !proved.contains(it)));
        }
        proved
            .push("Every step and output was computed exactly, in fixed-point arithmetic.".into());
        proved
    }
}
