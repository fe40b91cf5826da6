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
mod leaks;
mod magnitudes;
mod statistics;
mod view;

pub(super) use self::classes::check as check_classes;
pub(super) use self::held_out::findings as against_training;
pub(super) use self::view::{Record, View};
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

/// Errors where data and spec do not fit, and else all findings.
pub(super) fn against_spec(data: &View<'_>, spec: &Spec) -> Result<Vec<String>> {
    let outputs = outputs(spec)?;
    check_width(data, spec)?;
    let layout = images::review(data, spec)?;
    if outputs > 1 && data.targets.len() == data.examples {
        check_classes(data, outputs)?;
    }
    let mut findings = [warnings(data), layout].concat();
    if !data.record.is_held_out {
        findings.extend(magnitudes::large_features(data, magnitudes::DOUBTFUL));
        findings
            .extend(magnitudes::large_target(data, magnitudes::DOUBTFUL).filter(|_| outputs == 1));
        findings.extend(classes::against_outputs(data, outputs));
        findings.extend((!spec.shuffle).then(|| classes::order(data, spec.batch_size)).flatten());
    }
    Ok(findings)
}

pub(super) fn overflow_advice(data: &View<'_>, spec: &Spec) -> Option<String> {
    let features = magnitudes::large_features(data, magnitudes::SUSPECT);
    let target = magnitudes::large_target(data, magnitudes::SUSPECT);
    let target = target.filter(|_| outputs(spec).is_ok_and(|outputs| outputs == 1));
    features.into_iter().chain(target).reduce(|features, target| format!("{features}. {target}"))
}

fn outputs(spec: &Spec) -> Result<usize> {
    Ok(spec.network()?.output.last().map_or(1, |&last| last))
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
    Err(Error::Spec(format!(
        "model.input {:?} takes {inputs} values, but the data has {features} per example{detail}; \
         set input = [{features}], or check the data",
        spec.input
    )))
}
