//! One look at the data and the spec before training, as a careful data scientist would take.
//!
//! A finding names the column or file, the evidence and the fix. Clean data has none, so each
//! threshold lies well beyond what chance gives. Checks read samples, and a whole column only to
//! confirm a suspicion.

mod alignment;
mod classes;
mod columns;
mod headers;
mod held_out;
mod images;
mod indices;
mod leaks;
mod magnitudes;
mod statistics;
mod targets;
mod view;

pub(super) use self::held_out::findings as against_training;
pub(super) use self::view::{Record, View};
use zkdl_verifier::program::losses::{Loss, Objective};
use zkdl_verifier::program::network::Network;
use zkdl_verifier::spec::Spec;

use super::message::some;
use crate::{Error, Result};

/// The findings that need no spec.
pub(super) fn warnings(data: &View<'_>) -> Vec<String> {
    let (record, classes) = (data.record, data.classes());
    let mut findings = record.against_training.others.clone();
    findings.extend(data.preprocessing.unseen(
        &data.file(),
        record.positions.as_deref(),
        &record.seen,
    ));
    findings.extend(columns::missing_values(data));
    findings.extend(alignment::findings(data, classes.as_deref()));
    if !data.are_indices {
        findings.extend(record.against_training.of_features.clone());
        findings.extend(headers::findings(data));
        findings.extend(columns::extremes(data, data.width == 1 && classes.is_none()));
    }
    if !record.is_held_out {
        if !data.are_indices {
            findings.extend(magnitudes::too_small(data));
            findings.extend(columns::findings(data));
            findings.extend(leaks::findings(data, classes.as_deref()));
        }
        findings.extend(classes::findings(data, classes.as_deref()));
    }
    findings
}

/// Refuses data that the model or its loss cannot take.
pub(super) fn check(data: &View<'_>, spec: &Spec) -> Result<()> {
    let network = spec.network()?;
    check_width(data, spec)?;
    check_values(data, spec, &network).map(drop)
}

/// Errors where data and spec do not fit, and else all findings.
pub(super) fn against_spec(data: &View<'_>, spec: &Spec) -> Result<Vec<String>> {
    let network = spec.network()?;
    let data = &data.for_network(&network);
    check_width(data, spec)?;
    let layout = images::review(data, spec)?;
    let objective = check_values(data, spec, &network)?;
    let mut findings = [warnings(data), layout].concat();
    if !data.record.is_held_out {
        findings.extend(large_values(data, objective, magnitudes::DOUBTFUL));
        if targets::has_plain_classes(objective) || network.output == [1] {
            findings.extend(classes::against_outputs(data, objective.classes.unwrap_or(1)));
        }
        if data.are_indices && objective.classes.is_some() {
            findings.extend(indices::unshifted(data, objective.ignored));
        }
        findings.extend((!spec.shuffle).then(|| classes::order(data, spec.batch_size)).flatten());
    }
    Ok(findings)
}

pub(super) fn overflow_advice(data: &View<'_>, spec: &Spec) -> Option<String> {
    let network = spec.network().ok()?;
    let objective = spec.objective(&network, data.width).ok()?;
    large_values(&data.for_network(&network), objective, magnitudes::SUSPECT)
        .reduce(|features, target| format!("{features}. {target}"))
}

fn large_values(
    data: &View<'_>,
    objective: Objective,
    limit: f64,
) -> impl Iterator<Item = String> + use<> {
    let is_regression = objective.classes.is_none() && objective.loss == Loss::Mse;
    let target = magnitudes::large_target(data, limit).filter(|_| is_regression);
    magnitudes::large_features(data, limit).into_iter().chain(target)
}

fn check_values(data: &View<'_>, spec: &Spec, network: &Network) -> Result<Objective> {
    network.vocabulary.iter().try_for_each(|&rows| indices::check(data, rows))?;
    let objective = targets::objective(data, spec, &network.output)?;
    targets::check(data, objective).and(Ok(objective))
}

fn check_width(data: &View<'_>, spec: &Spec) -> Result<()> {
    let (inputs, features) = (spec.input.iter().product::<usize>(), data.features);
    if inputs == features {
        return Ok(());
    }
    let categories = data.encoding.categories.iter();
    let counts = categories.map(|(&c, names)| format!("{} for {}", names.len(), data.argument(c)));
    let detail = match some(counts, 12, ", ") {
        counts if counts.is_empty() => counts,
        counts => format!(", counting one for each category ({counts})"),
    };
    let fix = if inputs == data.width && inputs > 1 {
        "check that features and labels are not swapped"
    } else if inputs == data.examples && features == 1 {
        "give at least two examples, as a single row is read as a column"
    } else {
        "check the data"
    };
    Err(Error::Spec(format!(
        "model.input {:?} takes {inputs} values, but the data has {features} per example{detail}; \
         set input = [{features}], or {fix}",
        spec.input
    )))
}
