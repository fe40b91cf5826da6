//! A statement in plain words, the same for the terminal, the report and the web page.

use super::claim::Statement;
use super::overview::{LayerOverview, NumberFormat, Overview};

/// `1 step`, `1,024 steps`.
pub fn count(number: usize, noun: &str) -> String {
    let mut digits = number.to_string();
    (1..digits.len()).rev().skip(2).step_by(3).for_each(|place| digits.insert(place, ','));
    format!("{digits} {noun}{}", if number == 1 { "" } else { "s" })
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

pub fn network(overview: &Overview) -> String {
    let layers = count(overview.layers.len(), "layer");
    format!("{layers} and {}", count(overview.parameters, "parameter"))
}

/// A short chain layer by layer, and any other network by its number of each type of layer.
pub fn layers(overview: &Overview) -> String {
    const LONGEST_CHAIN: usize = 24;
    let (layers, input) = (&overview.layers, format!("input {}", shape(&overview.input)));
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

pub fn training(overview: &Overview) -> String {
    let loss = match overview.loss {
        "mse" => "mean squared error",
        "nll" => "negative log-likelihood",
        "binary_cross_entropy" => "binary cross-entropy",
        _ => "cross-entropy",
    };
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

/// What a valid proof of `statement` establishes.
pub fn proved(statement: &Statement) -> Vec<String> {
    let overview = &statement.overview;
    let seeded = format!("the public weights that seed {} gives", overview.seed);
    let sources = [
        (statement.seeded_parameters, &seeded[..]),
        (statement.private_parameters, "private weights that the prover chose"),
    ];
    let sources = sources.iter().filter(|(parameters, _)| *parameters > 0);
    let sources: Vec<_> = sources
        .map(|(number, source)| format!("{source}, for {}", count(*number, "parameter")))
        .collect();
    let start = sources.join(", and from ");
    let mut proved = vec![
        format!(
            "The committed model, a network of {}, is the result of {}.",
            network(overview),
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

/// What even a valid proof leaves open. `unpinned` names the parts that the auditor did not pin.
pub fn not_proved(statement: Option<&Statement>, unpinned: &[&str]) -> Vec<String> {
    let mut limits = vec![
        "That the data is good, lawful or what its owner says it is.".to_owned(),
        "The model's accuracy, or that it is fit for any purpose.".into(),
    ];
    if statement.is_some_and(|statement| statement.private_initial_weights) {
        limits.push(
            "Where the initial weights came from. They can hold anything, including a model that \
             was trained on other data."
                .into(),
        );
    }
    if statement.is_some_and(|statement| statement.version == 1) {
        limits.push(
            "That the final weights are in their range. Format 1 does not check that.".into(),
        );
    }
    limits.push(if statement.is_some_and(|statement| !statement.binds_names_and_scales) {
        "What the numbers mean. The data set's commitment is of format 1, which binds no column names, \
         class names or scales."
            .into()
    } else {
        "What the numbers mean. The digests bind column names, class names and scales, but only \
         `zkdl open` with the data set checks them."
            .into()
    });
    limits.extend([
        "Anything about examples that no batch used. They are committed, but not checked to be in \
         range."
            .into(),
        "That the spec and seed were chosen fairly. The prover may have tried many.".into(),
        "Who made the proof, or when.".into(),
        "That a given file holds the committed model or data set. `zkdl open` checks that.".into(),
    ]);
    if let Some((last, others)) = unpinned.split_last() {
        limits.push(if others.is_empty() {
            format!("That the {last} is the expected one: it was not pinned.")
        } else {
            let others = others.join(", ");
            format!("That the {others} and {last} are the expected ones: they were not pinned.")
        });
    }
    limits
}
