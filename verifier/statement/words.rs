//! A statement in plain words, the same for the terminal, the report and the web page.

use super::claim::Statement;
use super::inference_claim::InferenceStatement;
use super::overview::{LayerOverview, NumberFormat, Overview};

/// `1 step`, `1,024 steps`.
pub fn count(number: usize, noun: &str) -> String {
    large_count(number as u64, noun)
}

fn large_count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

fn grouped(number: u64) -> String {
    let mut digits = number.to_string();
    (1..digits.len()).rev().skip(2).step_by(3).for_each(|place| digits.insert(place, ','));
    digits
}

/// `a`, `a and b`, `a, b and c`.
pub(super) fn list(items: &[impl std::borrow::Borrow<str>]) -> String {
    match items {
        [others @ .., last] if !others.is_empty() => {
            format!("{} and {}", others.join(", "), last.borrow())
        }
        _ => items.concat(),
    }
}

pub fn size_of_data(examples: usize, features: usize, targets: usize, tokens: bool) -> String {
    let features = count(features, if tokens { "token" } else { "value" });
    let several =
        if targets > 1 { format!(" and {}", count(targets, "target")) } else { String::new() };
    format!("{} of {features}{several}", count(examples, "example"))
}

pub fn shape(axes: &[usize]) -> String {
    // A tensor without axes holds one value.
    let axes = if axes.is_empty() { &[1] } else { axes };
    axes.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ")
}

pub fn number_format(format: NumberFormat) -> String {
    format!("{} bits, {} after the point", format.bits, format.fraction)
}

pub fn network(layers: &[LayerOverview]) -> String {
    let parameters = layers.iter().map(|layer| layer.parameters).sum();
    format!("{} and {}", count(layers.len(), "layer"), count(parameters, "parameter"))
}

/// A short chain layer by layer, and any other network by its number of each type of layer.
pub fn layers(input: &[usize], layers: &[LayerOverview]) -> String {
    const LONGEST_CHAIN: usize = 24;
    let input = format!("input {}", shape(input));
    let follows = |(index, layer): (usize, &LayerOverview)| layer.inputs == [index.checked_sub(1)];
    if layers.len() <= LONGEST_CHAIN && layers.iter().enumerate().all(follows) {
        let with_width = layers.iter().map(|layer| match (layer.kind, &layer.output[..]) {
            ("linear" | "embedding", [.., width]) | ("conv1d" | "conv2d", [width, ..]) => {
                format!(", {} {width}", layer.kind)
            }
            (kind, _) => format!(", {kind}"),
        });
        return input + &with_width.collect::<String>();
    }
    let mut counts: Vec<(&str, usize)> = Vec::new();
    for layer in layers {
        match counts.iter_mut().find(|(kind, _)| *kind == layer.kind) {
            Some((_, count)) => *count += 1,
            None => counts.push((layer.kind, 1)),
        }
    }
    let counts: Vec<_> = counts.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
    let output = shape(layers.last().map_or(&[], |last| &last.output));
    format!("{input}, output {output}, by {}", counts.join(", "))
}

pub fn loss(name: &str) -> &'static str {
    match name {
        "mse" => "mean squared error",
        "nll" => "negative log-likelihood",
        "binary_cross_entropy" => "binary cross-entropy",
        _ => "cross-entropy",
    }
}

pub fn training(overview: &Overview) -> String {
    let loss = loss(overview.loss);
    let optimizer = match overview.optimizer {
        "adam" => "Adam",
        "adamw" => "AdamW",
        _ => "SGD",
    };
    let mut words = format!(
        "{} of {optimizer} on {loss}, in batches of {}, with learning rate {}",
        count(overview.steps, "step"),
        overview.batch_size,
        overview.learning_rate
    );
    words.extend(overview.schedule.iter().map(|schedule| format!(" ({schedule})")));
    for (name, value) in [("momentum", overview.momentum), ("weight decay", overview.weight_decay)]
    {
        if value != 0.0 {
            words += &format!(", {name} {value}");
        }
    }
    words.extend(overview.other_settings.iter().map(|setting| format!(", {setting}")));
    words
}

pub fn order(overview: &Overview) -> String {
    if overview.shuffle {
        format!("the order that seed {} gives", overview.seed)
    } else {
        "the data set's own order".into()
    }
}

/// How many parameters start from each source. `earlier` is what to call an earlier model.
pub fn sources(statement: &Statement, earlier: &str) -> String {
    let seeded = format!("the public weights that seed {} gives", statement.overview.seed);
    let sources = [
        (statement.earlier_parameters, earlier),
        (statement.base_parameters, "the public base"),
        (statement.seeded_parameters, &seeded),
        (statement.private_parameters, "private weights that the prover chose"),
    ];
    let used = sources.iter().filter(|(parameters, _)| *parameters > 0);
    let used =
        used.map(|(number, source)| format!("{source}, for {}", count(*number, "parameter")));
    used.collect::<Vec<_>>().join(", and from ")
}

/// What a valid proof of `statement` establishes.
pub(super) fn of_training(statement: &Statement) -> Vec<String> {
    let (overview, start) = (&statement.overview, sources(statement, "an earlier model"));
    let mut proved = vec![
        format!(
            "The committed model, a network of {}, is the result of {}.",
            network(&overview.layers),
            training(overview)
        ),
        format!(
            "Every batch came from the committed data set of {}, in {}.",
            size_of_data(
                statement.examples,
                statement.features,
                statement.targets,
                statement.tokens
            ),
            order(overview)
        ),
        format!("Training started from {start}."),
        "Every forward pass, gradient and update was computed exactly in the spec's fixed-point \
         arithmetic."
            .into(),
    ];
    if statement.version > 1 {
        proved.push(format!(
            "The model is the final weights, rounded to {}, and every one is in that range.",
            number_format(overview.released_weights)
        ));
    }
    proved
}

fn figure(number: f64) -> String {
    let is_short = number == 0.0 || (1e-4..1e6).contains(&number);
    if is_short { number.to_string() } else { format!("{number:e}") }
}

/// Four significant digits that are not below `bound`.
pub(super) fn at_most(bound: f64) -> String {
    figure(format!("{:.3e}", bound * 1.0005).parse().unwrap_or(bound))
}

/// `345 of 360 examples right (95.83%)`, or a mean squared error. A prediction has neither.
pub fn score(statement: &InferenceStatement) -> Option<String> {
    let examples = count(statement.examples, "example");
    if let Some(mean) = statement.mean_squared_error {
        return Some(format!("a mean squared error of {} on {examples}", figure(mean)));
    }
    let (correct, labels) = statement.correct.zip(statement.labels)?;
    let share = (u128::from(correct) * 10_000 + u128::from(labels / 2)).checked_div(labels.into());
    // Only a perfect score reads as 100%.
    let share = share.map(|share| if correct < labels { share.min(9_999) } else { share });
    let share = share.map(|share| format!(" ({}.{:02}%)", share / 100, share % 100));
    let (correct, share) = (grouped(correct), share.unwrap_or_default());
    Some(if statement.targets == 1 && labels == statement.examples as u64 {
        format!("{correct} of {examples} right{share}")
    } else {
        format!("{correct} of {} right{share} in {examples}", large_count(labels, "label"))
    })
}

/// What the model does, to follow its name in a sentence.
pub(super) fn answer(statement: &InferenceStatement) -> String {
    let rows = count(statement.examples, "row");
    score(statement).map_or(format!("gives the outputs that the proof holds for {rows}"), |score| {
        format!("gets {score}")
    })
}

/// How an evaluation's score is counted.
pub(super) fn counting(statement: &InferenceStatement) -> String {
    let rule = match statement.measure {
        "class" => {
            "A label is right if its class has the largest output. Of equal outputs, the first counts."
        }
        "threshold" => "A label is right if its output is above 0 just when the label is above ½.",
        _ => {
            "The error is a mean over all targets, rounded to four significant digits. It is in the \
             model's own units, which are standardised if its targets were."
        }
    };
    let ignored = statement.ignored_label.map(|label| format!(" The label {label} is left out."));
    rule.to_owned() + &ignored.unwrap_or_default()
}

/// What a valid proof of `statement` establishes, whatever its examples are.
pub(super) fn of_inference(statement: &InferenceStatement) -> Vec<String> {
    let (network, answer) = (network(&statement.layers), answer(statement));
    let mut proved = vec![format!("The committed model, a network of {network}, {answer}.")];
    if score(statement).is_some() {
        let InferenceStatement { examples, features, targets, tokens, .. } = *statement;
        let size = size_of_data(examples, features, targets, tokens);
        proved.push(counting(statement));
        proved.push(format!("The score covers the whole committed data set of {size}."));
    }
    proved.push(format!(
        "Every output was computed exactly in the model's fixed-point arithmetic, in batches of {}, \
         from weights that are all in their range.",
        statement.batch_size
    ));
    proved
}
