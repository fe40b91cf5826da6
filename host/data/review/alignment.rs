//! Files that are given twice, and labels that do not belong to the features beside them.

use std::collections::HashSet;

use super::statistics::{correlation, deviation, mean};
use super::view::{Tally, View};
use crate::data::columns::fold;
use crate::data::message::word;

/// With fewer examples, a real relation may not show.
const ENOUGH: usize = 100;
/// How many values the search for a relation reads at most.
const SAMPLED_VALUES: usize = 1 << 19;

pub(super) fn findings(data: &View<'_>, classes: Option<&[Tally]>) -> Vec<String> {
    let mut names = HashSet::new();
    let mut files = data.record.sources.iter().map(|source| &source.origin.name);
    let twice = files.find(|&name| !names.insert(name));
    let twice = twice.map(|name| {
        format!("{name}: it is given twice, so its examples count double; give it once")
    });
    let misaligned =
        data.record.labels_are_apart.then(|| keys(data).or_else(|| unrelated(data, classes)));
    twice.into_iter().chain(misaligned.flatten()).collect()
}

/// A column that both files have, such as `id`, shows whether they list the same rows.
fn keys(data: &View<'_>) -> Option<String> {
    let (sources, label_files) = (&data.record.sources, &data.record.label_files);
    let mut pairs = sources.iter().zip(label_files).filter(|_| sources.len() == label_files.len());
    pairs.find_map(|(source, (labels, _))| {
        source.origin.keys.iter().find_map(|key| {
            let other = labels.keys.iter().find(|other| fold(&other.name) == fold(&key.name))?;
            let is_reordered = key.in_any_order == other.in_any_order;
            // An index may have been reset on one side.
            let is_doubtful =
                key.in_order != other.in_order && (is_reordered || !key.name.is_empty());
            is_doubtful.then(|| {
                format!(
                    "{}: {} has {} than in {}, but labels are paired with examples by position; \
                     join the two files on it, or sort both by it",
                    labels.name,
                    if key.name.is_empty() {
                        "its index".into()
                    } else {
                        format!("column {}", word(&key.name))
                    },
                    if is_reordered { "another order" } else { "other values" },
                    source.origin.name
                )
            })
        })
    })
}

/// Labels in the wrong order are related to no feature.
fn unrelated(data: &View<'_>, classes: Option<&[Tally]>) -> Option<String> {
    let rarest =
        |classes: &[Tally]| data.examples - classes.iter().map(|c| c.count).max().unwrap_or(0);
    let is_constant = data.record.target_range.span() == 0.0;
    if data.examples < ENOUGH
        || data.width > 1
        || data.are_indices
        || is_constant
        || classes.is_some_and(|c| rarest(c) < 40 || 10 * c.len() > data.examples)
    {
        return None;
    }
    // Features of an image are redundant, so some stand for all. An odd step reaches every column.
    let step = if data.is_table() { 1 } else { (data.features / 48) | 1 };
    let features: Vec<_> = (0..data.features).step_by(step).take(1024).collect();
    let budget = (data.values.len() / 16).min(SAMPLED_VALUES) / features.len();
    let examples = data.sample(budget.clamp(512, 4096));
    let targets: Vec<_> = examples.iter().map(|&example| data.target(example)).collect();
    let groups = Groups::new(&targets, classes);
    // Chance passes this in about one data set of twenty.
    let threshold = (2.0 * (20.0 * features.len() as f64).ln()).sqrt() - 0.3;
    let mut kept = Vec::new();
    for feature in features {
        let values: Vec<_> =
            examples.iter().map(|e| data.values.get(e * data.features + feature)).collect();
        let linear = correlation(&values, &targets).abs() * (values.len() as f64).sqrt();
        if linear > threshold + 0.3 || groups.separation(&values) > threshold {
            return None;
        }
        if kept.len() < 16 && values.iter().any(|&value| value != values[0]) {
            kept.push(values);
        }
    }
    (!kept.is_empty() && groups.neighbourliness(&kept) < 2.5).then(|| {
        format!(
            "{}: in {} examples, no feature of {} is related to the labels beyond chance; check \
             that both belong together and are in the same order",
            data.label_file(),
            examples.len(),
            data.file()
        )
    })
}

/// Examples by class, or by quarter of a target's distribution.
struct Groups {
    of_example: Vec<usize>,
    sizes: Vec<f64>,
}

impl Groups {
    fn new(targets: &[f64], classes: Option<&[Tally]>) -> Self {
        let edges: Vec<_> = match classes {
            Some(classes) => classes[1..].iter().map(|class| class.label - 0.5).collect(),
            None => [-0.67, 0.0, 0.67].map(|z| mean(targets) + z * deviation(targets)).into(),
        };
        let group = |&target: &f64| edges.partition_point(|&edge| edge < target);
        let (of_example, mut sizes) =
            (targets.iter().map(group).collect::<Vec<_>>(), vec![0.0; edges.len() + 1]);
        of_example.iter().for_each(|&group| sizes[group] += 1.0);
        Self { of_example, sizes }
    }

    /// How far the groups' means lie apart, in deviations of what chance gives.
    fn separation(&self, values: &[f64]) -> f64 {
        let (mean, variance) = (mean(values), deviation(values).powi(2));
        let mut sums = vec![0.0; self.sizes.len()];
        self.of_example.iter().zip(values).for_each(|(&group, value)| sums[group] += value - mean);
        let filled = || sums.iter().zip(&self.sizes).filter(|&(_, &size)| size > 0.0);
        let freedom = filled().count() as f64 - 1.0;
        if freedom == 0.0 || variance < 1e-12 {
            return 0.0;
        }
        let chi_squared = filled().map(|(sum, size)| sum * sum / size).sum::<f64>() / variance;
        // Wilson and Hilferty's normal approximation.
        let spread = 2.0 / (9.0 * freedom);
        ((chi_squared / freedom).cbrt() - 1.0 + spread) / spread.sqrt()
    }

    /// How often an example's nearest neighbour is in its group, in deviations above chance. This
    /// sees relations that no feature has alone, as in XOR.
    fn neighbourliness(&self, features: &[Vec<f64>]) -> f64 {
        let total = self.of_example.len();
        let weights: Vec<_> = features.iter().map(|values| deviation(values).powi(-2)).collect();
        let (mut trials, mut agreements, mut distances) = (0.0, 0.0, vec![0.0; total.min(256)]);
        let spacing = total / distances.len();
        let candidates: Vec<Vec<f64>> =
            features.iter().map(|f| f.iter().copied().step_by(spacing).collect()).collect();
        for example in (0..distances.len()).step_by(2) {
            distances.fill(0.0);
            distances[example] = f64::INFINITY;
            for (values, weight) in candidates.iter().zip(&weights) {
                let own = values[example];
                distances
                    .iter_mut()
                    .zip(values)
                    .for_each(|(sum, v)| *sum += weight * (v - own) * (v - own));
            }
            let nearest =
                (0..distances.len()).min_by(|&a, &b| distances[a].total_cmp(&distances[b]));
            let group = |candidate: usize| self.of_example[candidate * spacing];
            agreements += f64::from(nearest.map(group) == Some(group(example)));
            trials += 1.0;
        }
        let chance = self.sizes.iter().map(|size| (size / total as f64).powi(2)).sum::<f64>();
        (agreements - chance * trials) / (trials * chance * (1.0 - chance)).sqrt()
    }
}
