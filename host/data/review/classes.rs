//! Labels against the model's outputs, and their order.

use super::statistics::is_monotonic;
use super::view::{Census, Tally, View};
use crate::Result;
use crate::data::encoding::is_class_index;
use crate::data::message::{count, figure, refuse, some};

/// How many labels are spelled out.
const SHOWN: usize = 12;

/// Checks that every target is a class of a model with `outputs` outputs.
pub(super) fn check(data: &View<'_>, outputs: usize) -> Result<()> {
    let (record, target) = (data.record, &data.encoding.target);
    let fits = |label: f64| is_class_index(label) && label < outputs as f64;
    if record.is_regression {
        let problem = format!(
            "--regression makes the target a quantity, but the model has {outputs} outputs; leave \
             it out, or give the last layer `out = 1`"
        );
        return Err(refuse(data.label_file(), problem));
    }
    if record.odd_labels.is_none() && !target.scales.is_empty() {
        let problem = "the training targets are not classes; give the last layer `out = 1`";
        return Err(refuse(data.label_file(), problem));
    }
    if record.odd_labels.is_none() && fits(record.target_range.max) {
        return Ok(());
    }
    let tallies = match data.census() {
        Census::Few(tallies) => tallies,
        Census::Many(first) => {
            return Err(refuse(data.label_place(first.first), no_class(first, outputs)));
        }
    };
    let (inside, outside): (Vec<Tally>, Vec<Tally>) = tallies.iter().partition(|t| fits(t.label));
    let Some(&first) = outside.iter().min_by_key(|tally| tally.first) else { return Ok(()) };
    let (highest, classes) = (tallies[tallies.len() - 1].label, tallies.len());
    let problem = if let Some(names) = &target.classes {
        format!(
            "the label {} is class {}, but the model has {outputs} outputs and classes count from \
             0; the classes are {}, so give the last layer `out = {}`, or correct the labels",
            data.class_name(first.label),
            first.label,
            listing(data, &tallies),
            names.len()
        )
    } else if are_strays(&inside, &outside, outputs) {
        let (strays, rest) =
            (outside.iter().map(|t| t.count).sum(), inside[inside.len() - 1].label);
        format!(
            "{} the label{} {}, and the rest lie in {} to {rest}, as the model's {outputs} outputs \
             need; correct {}",
            if strays == 1 { "one example has".into() } else { count(strays, "example") + " have" },
            if outside.len() == 1 { "" } else { "s" },
            listing(data, &outside),
            inside[0].label,
            if strays == 1 { "it or drop the example" } else { "them or drop those examples" },
        )
    } else if record.odd_labels.is_none() && highest + 1.0 == classes as f64 {
        format!(
            "the label is {}, but the model has {outputs} outputs and the labels run from 0 to \
             {highest}; give the last layer `out = {classes}`, or `out = 1` for regression",
            first.label
        )
    } else if classes <= outputs || data.classes().is_some() && 2 * classes <= data.examples {
        let resize = format!(" and give the last layer `out = {classes}`");
        let may_lack_classes = record.odd_labels.is_none() && tallies[0].label == 0.0;
        let widen = format!(", or keep their numbers with `out = {}`", highest + 1.0);
        format!(
            "the label {:?} is not a class of a model with {outputs} outputs, since classes count \
             from 0. The labels are {}. Pass --categorical {} to make them class names{}{}. For \
             regression, use `out = 1`",
            first.label,
            listing(data, &tallies),
            data.target_argument(),
            if classes == outputs { "" } else { &resize },
            if may_lack_classes { &widen } else { "" },
        )
    } else {
        no_class(first, outputs)
    };
    Err(refuse(data.label_place(first.first), problem))
}

fn no_class(tally: Tally, outputs: usize) -> String {
    format!(
        "the label {:?} is not a class, but the model has {outputs} outputs; number the classes 0 \
         to {}, or for regression give the last layer `out = 1`",
        tally.label,
        outputs - 1
    )
}

/// Whether a few labels stand apart from classes that fit the model.
fn are_strays(inside: &[Tally], outside: &[Tally], outputs: usize) -> bool {
    let total = |tallies: &[Tally]| tallies.iter().map(|tally| tally.count).sum::<usize>();
    let (kept, strays) = (total(inside), total(outside));
    let (is_full, is_next) = (inside.len() == outputs, outside[0].label == outputs as f64);
    // Labels from 1 lack class 0, and a rare class just past the last is a class still.
    let is_rare = 20 * strays <= kept || (strays == 1 && kept > 2);
    let is_apart = !is_next || (is_full && strays == 1 && kept >= 10 * outputs);
    is_rare && is_apart && (is_full || inside.len() > 1 && inside[0].label == 0.0)
}

fn listing(data: &View<'_>, tallies: &[Tally]) -> String {
    some(tallies.iter().map(|tally| data.class_name(tally.label)), SHOWN, ", ")
}

/// Labels that are all alike, and named classes so rare that they may be slips.
pub(super) fn findings(data: &View<'_>, classes: Option<&[Tally]>) -> Option<String> {
    let (file, range) = (data.label_file(), data.record.target_range);
    if range.span() == 0.0 && data.examples >= 10 {
        let label = data.class_name(range.min);
        return Some(format!(
            "{file}: every label is {label}, so there is nothing to learn; check --target"
        ));
    }
    let classes = classes.filter(|_| data.encoding.target.classes.is_some())?;
    let singles: Vec<_> = classes.iter().copied().filter(|class| class.count == 1).collect();
    let first = singles.first().filter(|_| data.examples >= 20)?;
    if 2 * singles.len() > data.examples {
        return Some(format!(
            "{file}: {} of the {} labels occur once, as names or identifiers do; check --target",
            singles.len(),
            data.examples
        ));
    }
    (data.examples >= 10 * classes.len()).then(|| {
        format!(
            "{}: only one example has the label {}, which becomes a class of its own; if it is a \
             slip or a heading, correct it or delete the row",
            data.label_place(first.first),
            listing(data, &singles).replace("\", \"", "\" or \"")
        )
    })
}

/// Classes for a single output, and outputs without a class.
pub(super) fn against_outputs(data: &View<'_>, outputs: usize) -> Option<String> {
    let (file, is_named) = (data.label_file(), data.encoding.target.classes.is_some());
    let tallies = match (outputs, data.census()) {
        (1, _) => data.classes()?,
        (_, Census::Few(tallies)) => tallies,
        (_, Census::Many(_)) => return None,
    };
    let (classes, labels) = (tallies.len(), listing(data, &tallies));
    let (lowest, highest) = (tallies[0].label, tallies[classes - 1].label);
    let are_indices = lowest == 0.0 && highest + 1.0 == classes as f64;
    if outputs == 1 {
        // Counts and ratings thin out toward their ends.
        let are_even = tallies
            .iter()
            .all(|tally| tally.count > 4 && 2 * classes * tally.count > data.examples);
        let order =
            if data.encoding.target.is_categorical { "order" } else { "alphabetical order" };
        return match classes {
            ..3 => None,
            _ if is_named => Some(format!(
                "{file}: the labels are {classes} class names ({labels}), but the model has one \
                 output, so it regresses on their {order}; give the last layer `out = {classes}`, \
                 with loss = \"cross_entropy\""
            )),
            _ => (are_indices && are_even).then(|| {
                format!(
                    "{file}: the labels run evenly from 0 to {highest} as classes do, but the model \
                     has one output, so it regresses on their numbers; give the last layer `out = \
                     {classes}`, or pass --regression if they are a quantity"
                )
            }),
        };
    }
    (classes > 1 && classes < outputs && data.examples >= 10 * classes).then(|| {
        let rename = format!(
            "correct any stray label, or pass --categorical {} and ",
            data.target_argument()
        );
        format!(
            "{file}: the model has {outputs} outputs, but only {classes} classes occur ({labels}); \
             {}give the last layer `out = {classes}`",
            if are_indices { "" } else { &rename }
        )
    })
}

/// For a run that does not shuffle: labels that come in long stretches.
pub(super) fn order(data: &View<'_>, batch_size: usize) -> Option<String> {
    let range = data.record.target_range;
    if data.width > 1 || data.examples < 20.max(2 * batch_size) || range.span() == 0.0 {
        return None;
    }
    let evidence = if is_monotonic(data.targets.iter().map(|&target| target.into())) {
        format!("they run in order from {} to {}", ends(data, 0), ends(data, data.examples - 1))
    } else {
        let shares = data.classes()?.into_iter().map(|c| c.count as f64 / data.examples as f64);
        let by_chance =
            (1.0 - shares.map(|share| share * share).sum::<f64>()) * data.examples as f64;
        let changes = data.targets.windows(2).filter(|pair| pair[0] != pair[1]).count();
        if 5.0 * changes as f64 > by_chance {
            return None;
        }
        format!("the label changes only {} in {} examples", count(changes, "time"), data.examples)
    };
    Some(format!(
        "{}: the examples are sorted by label ({evidence}) and are not shuffled, so the model \
         mostly learns the last ones; set training.shuffle = true",
        data.label_file()
    ))
}

fn ends(data: &View<'_>, example: usize) -> String {
    match data.encoding.target.classes {
        Some(_) => data.class_name(data.target(example)),
        None => figure(data.target(example)),
    }
}
