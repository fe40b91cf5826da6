//! Held-out data against its training set: it should be new examples of the same kind.

use std::collections::HashMap;

use super::statistics::{deviation, mean, percent, quantile, sorted};
use super::view::{Comparison, View, mix};
use crate::data::encoding::{Features, long_axes};
use crate::data::message::{figure, some};

/// With fewer examples on either side, chance explains any difference.
const ENOUGH: usize = 10;

pub(in crate::data) fn findings(data: &View<'_>, training: &View<'_>) -> Comparison {
    let mut findings: Vec<_> = overlap(data, training).into_iter().collect();
    let shapes = [data, training].map(|side| long_axes(&side.record.sources[0].shape));
    if shapes[0] != shapes[1] && shapes.iter().all(|shape| shape.len() > 1) {
        findings.push(format!(
            "{}: its examples have the shape {:?}, but the training data's have {:?}; save both \
             with their axes in the same order",
            data.file(),
            shapes[0],
            shapes[1]
        ));
    }
    let are_enough = data.examples.min(training.examples) >= ENOUGH;
    findings.extend((are_enough && data.width == 1).then(|| labels(data, training)).flatten());
    let of_features = are_enough.then(|| features(data, training)).flatten();
    Comparison { of_features, others: findings }
}

/// Real data repeats itself, so an overlap counts only beyond the training set's own repeats.
fn overlap(data: &View<'_>, training: &View<'_>) -> Option<String> {
    let sample = |side: &View<'_>| -> Vec<_> {
        side.sample(2048).into_iter().map(|example| (example, fingerprint(side, example))).collect()
    };
    let (held_out, own) = (sample(data), sample(training));
    let mut counts: HashMap<_, usize> =
        held_out.iter().chain(&own).map(|&(_, row)| (row, 0)).collect();
    // Most rows are in neither sample, and this tells so sooner than the map.
    let mut may_count = vec![false; 1 << 16];
    counts.keys().for_each(|&row| may_count[row as u16 as usize] = true);
    for row in (0..training.examples).map(|example| fingerprint(training, example)) {
        if may_count[row as u16 as usize] {
            counts.entry(row).and_modify(|count| *count += 1);
        }
    }
    let repeats = own.iter().filter(|(_, row)| counts[row] > 1).count() as f64 / own.len() as f64;
    let shared: Vec<_> = held_out.iter().filter(|(_, row)| counts[row] > 0).collect();
    let variance =
        repeats * (1.0 - repeats) * (1.0 / held_out.len() as f64 + 1.0 / own.len() as f64);
    let by_chance = repeats + 4.0 * variance.sqrt() + 0.01;
    (shared.len() > 1 && shared.len() as f64 > by_chance * held_out.len() as f64).then(|| {
        format!(
            "{}: this example is also in the training data, as are {} of the held-out examples, so \
             the score will be too good; hold out examples that training does not see",
            data.place(shared[0].0),
            percent(shared.len(), held_out.len())
        )
    })
}

fn fingerprint(data: &View<'_>, example: usize) -> u64 {
    let row = example * data.features..(example + 1) * data.features;
    let bytes: &[u8] = match data.values {
        Features::Bytes(values) => &values[row],
        Features::Fixed(values) | Features::Tokens(values) => bytemuck::cast_slice(&values[row]),
    };
    let (words, rest) = bytes.as_chunks();
    let hash = words.iter().fold(0, |hash, &word| mix(hash ^ u64::from_ne_bytes(word)));
    rest.iter().fold(hash, |hash, &byte| mix(hash ^ u64::from(byte)))
}

fn features(data: &View<'_>, training: &View<'_>) -> Option<String> {
    let (sample, own_sample) = (data.sample(128), training.sample(256));
    let evidence = if training.is_table() && training.encoding.width < 64 {
        let columns =
            data.columns().zip(training.columns()).filter(|(c, _)| c.categories.is_none());
        let shifted = columns.filter_map(|(column, own)| {
            let evidence = shift(column.values(&sample), own.values(&own_sample), 2.0)?;
            Some(format!("column {} {evidence}", data.argument(column.index)))
        });
        some(shifted, 6, "; ")
    } else {
        let pooled = |side: &View<'_>, examples: &[usize]| {
            let columns = side.columns().filter(|column| column.categories.is_none());
            let columns = columns.step_by((side.encoding.width / 24) | 1);
            columns.flat_map(|column| column.values(examples)).collect::<Vec<_>>()
        };
        let values = Some(pooled(data, &sample)).filter(|values| !values.is_empty())?;
        format!("a typical value {}", shift(values, pooled(training, &own_sample), 1.0)?)
    };
    (!evidence.is_empty()).then(|| {
        format!(
            "{}: it is unlike the training data: {evidence}. Check that both have the same units, \
             scaling and order of columns, and that the split is random",
            data.file()
        )
    })
}

/// How `values` differ from the training data's, if by far more than sampling explains.
fn shift(values: Vec<f64>, training: Vec<f64>, deviations: f64) -> Option<String> {
    let (values, training) = (sorted(values), sorted(training));
    let middle = |side: &[f64], tail: f64| (quantile(side, tail), quantile(side, 1.0 - tail));
    let ((low, high), (lower_quartile, upper_quartile)) =
        (middle(&training, 0.01), middle(&training, 0.25));
    let (own_low, own_high) = middle(&values, 0.01);
    let (count, spread) = (values.len() as f64, upper_quartile - lower_quartile);
    let outside = values.iter().filter(|&&value| value < low || value > high).count() as f64;
    let noise = 4.0 / count.min(training.len() as f64).sqrt();
    let has_moved =
        (mean(&values) - mean(&training)).abs() > (deviations + noise) * deviation(&training);
    let median = quantile(&values, 0.5);
    let is_off_centre = median < lower_quartile || median > upper_quartile;
    let has_shrunk = count >= 20.0
        && own_high > own_low
        && 20.0 * (own_high - own_low) < spread.max((high - low) / 4.0);
    let is_shifted =
        outside > (0.35 + noise / 3.0) * count || has_moved && is_off_centre || has_shrunk;
    is_shifted.then(|| {
        let [low, high, own_low, own_high, mean, own_mean] =
            [low, high, own_low, own_high, mean(&training), mean(&values)].map(figure);
        format!(
            "lies from {own_low} to {own_high} with mean {own_mean}, but in training from {low} to \
             {high} with mean {mean}"
        )
    })
}

fn labels(data: &View<'_>, training: &View<'_>) -> Option<String> {
    let file = data.label_file();
    let Some((classes, known)) = data.classes().zip(training.classes()) else {
        let targets =
            |side: &View<'_>| side.sample(512).into_iter().map(|e| side.target(e)).collect();
        let evidence = shift(targets(data), targets(training), 2.0)?;
        return Some(format!("{file}: the target {evidence}; check that both have the same units"));
    };
    let in_training = |label: f64| {
        let found = known.binary_search_by(|class| class.label.total_cmp(&label));
        found.map_or(0, |index| known[index].count)
    };
    let new: Vec<_> = classes.iter().filter(|class| in_training(class.label) == 0).collect();
    let with_new: usize = new.iter().map(|class| class.count).sum();
    if 20 * with_new > data.examples && training.examples >= 10 * known.len() {
        return Some(format!(
            "{file}: {} of the examples have a label that training never saw ({}); number both \
             alike, and shuffle before splitting",
            percent(with_new, data.examples),
            some(new.iter().map(|class| data.class_name(class.label)), 12, ", ")
        ));
    }
    let share = |count: usize, side: &View<'_>| count as f64 / side.examples as f64;
    let excess =
        classes.iter().map(|c| (c, share(c.count, data) - share(in_training(c.label), training)));
    let (class, excess) = excess.max_by(|a, b| a.1.total_cmp(&b.1))?;
    (excess > 0.3 + 1.5 / (data.examples.min(training.examples) as f64).sqrt()).then(|| {
        format!(
            "{file}: {} of the labels are {}, against {} in training, so the score says little \
             about such data; number both alike, and shuffle before splitting",
            percent(class.count, data.examples),
            data.class_name(class.label),
            percent(in_training(class.label), training.examples)
        )
    })
}
