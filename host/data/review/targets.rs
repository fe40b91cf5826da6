//! Targets against the model's output and its loss.

use zkdl_verifier::program::losses::{Loss, Objective};
use zkdl_verifier::spec::Spec;

use super::classes;
use super::view::View;
use crate::data::labels::OneHot;
use crate::data::limits;
use crate::data::message::{count, figure, refuse};
use crate::{Error, Result};

/// How the targets go with an `output` of that shape, if their number fits it.
pub(super) fn objective(data: &View<'_>, spec: &Spec, output: &[usize]) -> Result<Objective> {
    Objective::new(spec.loss, spec.ignore_index, output, data.width).map_err(|misfit| {
        let fits = |targets| Objective::new(spec.loss, spec.ignore_index, output, targets).is_ok();
        let advice = match &data.record.one_hot {
            OneHot::Yes(stored) if fits(*stored) => {
                "The labels are one-hot rows, which became one class each; pass --regression to keep them".into()
            }
            OneHot::No(flaw) if output == [data.width] => format!(
                "The labels are not one-hot rows, as {flaw}; correct them, or for several labels \
                 at once use loss = \"binary_cross_entropy\""
            ),
            _ if fits(1) && data.record.labels_are_apart => {
                "If one column holds the labels, name it with --target".to_owned()
            }
            _ => return Error::Spec(misfit),
        };
        Error::Spec(format!("{misfit}. {advice}"))
    })
}

/// Checks that every target is one that the loss can take.
pub(super) fn check(data: &View<'_>, objective: Objective) -> Result<()> {
    match (objective.classes, objective.loss) {
        (Some(classes), _) if has_plain_classes(objective) => classes::check(data, classes),
        (Some(classes), _) => check_labels(data, classes, objective.ignored),
        (None, Loss::BinaryCrossEntropy) => check_probabilities(data),
        (None, _) => Ok(()),
    }
}

/// Whether each example has one label, among few enough classes to count them.
pub(super) fn has_plain_classes(objective: Objective) -> bool {
    let are_few = objective.classes.is_some_and(|classes| classes <= limits::CLASSES);
    are_few && objective.targets == 1 && objective.ignored.is_none()
}

fn check_labels(data: &View<'_>, classes: usize, ignored: Option<i32>) -> Result<()> {
    if !data.encoding.target.scales.is_empty() {
        let problem = "the model predicts classes, but these targets were standardised as \
                       quantities; check them, or leave out --regression or --standardize";
        return Err(refuse(data.label_file(), problem));
    }
    let is_ignored = |label: f64| Some(label) == ignored.map(f64::from);
    let is_class = |label: f64| label.fract() == 0.0 && (0.0..classes as f64).contains(&label);
    let mut labels = (0..data.targets.len()).map(|at| data.target(at));
    if labels.clone().all(is_ignored) {
        let problem = "the loss ignores every label; check them, and training.ignore_index";
        return Err(refuse(data.label_file(), problem));
    }
    let Some(at) = labels.position(|label| !is_class(label) && !is_ignored(label)) else {
        return Ok(());
    };
    let (label, highest) = (data.target(at), data.record.target_range.max.floor());
    let fix = match label {
        _ if label.fract() != 0.0 => {
            "number the classes from 0, or for quantities use loss = \"mse\"".into()
        }
        ..0.0 => format!(
            "if it marks what the loss is to leave out, set training.ignore_index = {label}"
        ),
        _ => format!(
            "they run up to {highest}, so give the last layer `out = {}`, or set \
             training.ignore_index to a label that the loss is to leave out",
            highest + 1.0
        ),
    };
    let problem =
        format!("the label {} is not one of the model's {classes} classes; {fix}", figure(label));
    Err(refuse(data.target_place(at), problem))
}

fn check_probabilities(data: &View<'_>) -> Result<()> {
    const NEED: &str = "binary_cross_entropy needs targets from 0 to 1";
    let (target, range) = (&data.encoding.target, data.record.target_range);
    let is_inside = |value: f64| (0.0..=1.0).contains(&value);
    if let Some(names) = target.classes.as_ref().filter(|names| names.len() > 2) {
        let problem = format!(
            "{NEED}, but there are {} classes; use loss = \"cross_entropy\", with an output for each",
            names.len()
        );
        return Err(refuse(data.label_file(), problem));
    }
    if is_inside(range.min) && is_inside(range.max) {
        let problem =
            format!("{NEED}, but these were standardised; leave out --regression or --standardize");
        return if target.scales.is_empty() {
            Ok(())
        } else {
            Err(refuse(data.label_file(), problem))
        };
    }
    let at = (0..data.targets.len()).find(|&at| !is_inside(data.target(at)));
    let problem = format!(
        "{NEED}, but {} run from {} to {}; if they are two classes pass --categorical {}, and \
         otherwise correct them or the loss",
        count(data.targets.len(), "target"),
        figure(range.min),
        figure(range.max),
        data.target_argument()
    );
    // Rounding may have brought a target that lay just outside to an end.
    at.map_or(Ok(()), |at| Err(refuse(data.target_place(at), problem)))
}
