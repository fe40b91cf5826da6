//! Columns that give the label away.

use super::statistics::{correlation, distinct, is_monotonic};
use super::view::{Column, Tally, View};

/// With fewer examples, chance explains anything.
const ENOUGH: usize = 30;
/// A first look, which clears most columns, and a second to confirm.
const SAMPLES: [usize; 2] = [48, 2048];

pub(super) fn findings(data: &View<'_>, classes: Option<&[Tally]>) -> Vec<String> {
    // A model of one feature is meant to learn from that feature.
    if data.examples < ENOUGH || data.encoding.width < 2 || !data.is_table() || data.width > 1 {
        return Vec::new();
    }
    let samples = SAMPLES.map(|most| {
        let mut examples = data.sample(most);
        examples.sort_by_key(|&example| data.targets[example]);
        (examples.iter().map(|&example| data.target(example)).collect::<Vec<_>>(), examples)
    });
    let evidence = |column: Column<'_>| {
        let mut evidence = None;
        for (targets, examples) in &samples {
            let values = column.values(examples);
            let is_first_look = examples.len() < samples[1].1.len();
            let by_table =
                classes.and_then(|c| determines(&values, targets, c.len(), is_first_look));
            evidence =
                Some(by_table.or_else(|| {
                    column.categories.is_none().then(|| follows(&values, targets))?
                })?);
        }
        evidence
    };
    let columns =
        data.columns().filter(|column| column.categories.is_none_or(|count| count <= 256));
    let leaks = columns.filter_map(|column| Some((data.argument(column.index), evidence(column)?)));
    let finding = |(name, evidence)| {
        format!(
            "{}: column {name} {evidence}, so the label may leak through it. Unless it is known \
             before the label is, pass --ignore {name}",
            data.file()
        )
    };
    leaks.take(4).map(finding).collect()
}

/// Whether a column of few values works as a table of the classes.
fn determines(values: &[f64], labels: &[f64], classes: usize, is_lenient: bool) -> Option<String> {
    let mut pairs: Vec<_> =
        values.iter().zip(labels).map(|(v, l)| (v.to_bits(), l.to_bits())).collect();
    pairs.sort_unstable();
    let (mut levels, mut right, total) = (0, 0, pairs.len());
    for level in pairs.chunk_by(|a, b| a.0 == b.0) {
        levels += 1;
        right += level.chunk_by(|a, b| a == b).map(<[_]>::len).max()?;
    }
    let by_guessing = labels.chunk_by(|a, b| a == b).map(<[_]>::len).max()?;
    let (wrong, to_explain) = (total - right, total - by_guessing);
    let is_leak = if is_lenient {
        levels <= 4 * classes && wrong <= 2 + to_explain / 10
    } else {
        let is_copy = levels <= classes && 20 * wrong <= to_explain;
        to_explain >= 10 && 5 * levels <= total && (is_copy || wrong == 0 && levels <= 4 * classes)
    };
    is_leak.then(|| format!("alone gives the label in {right} of {total} examples"))
}

/// Whether a column is the target in other units. `targets` is sorted.
fn follows(values: &[f64], targets: &[f64]) -> Option<String> {
    let correlation = correlation(values, targets);
    if correlation.abs() > 0.999 {
        return Some(format!("has a correlation of {correlation:.4} with the target"));
    }
    let is_rich = |values: &[f64]| distinct(values.to_vec()) >= 25;
    let is_function = is_monotonic(values.iter().copied()) && is_rich(values) && is_rich(targets);
    is_function.then(|| "puts the examples in the very order that the target does".into())
}
