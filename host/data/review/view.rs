//! A loaded data set as the checks see it: in its own units, with its own names.

use std::collections::BTreeMap;

use zkdl_verifier::program::network::Network;

use crate::data::encoding::{Encoding, Features, ONE, Range, Seen, is_class_index, long_axes};
use crate::data::examples::{Dropped, Examples};
use crate::data::labels::OneHot;
use crate::data::matrix::Origin;
use crate::data::message::{argument, figure, quote, some, word};
use crate::data::options::DataOptions;
use crate::data::preprocessing::Preprocessing;

/// With more columns than this, data is judged as a whole, as images are.
const TABLE_COLUMNS: usize = 1024;
/// Labels that are no class indices are counted up to this many different values.
const COUNTED_LABELS: usize = 1024;

/// What was noted while reading, and cannot be told from the integers.
#[derive(Clone)]
pub(in crate::data) struct Record {
    pub(super) sources: Vec<Source>,
    /// Each file of labels, and how many examples it served.
    pub(super) label_files: Vec<(Origin, usize)>,
    pub(super) one_hot: OneHot,
    pub(super) positions: Option<Vec<usize>>,
    pub(super) seen: Seen,
    pub(super) target_range: Range,
    /// The labels before scaling and rounding, if some are no class indices.
    pub(super) odd_labels: Option<Census>,
    pub(super) labels_are_apart: bool,
    pub(super) is_regression: bool,
    pub(super) is_held_out: bool,
    pub dropped: Dropped,
    pub against_training: Comparison,
}

/// The findings about held-out data that need its training set.
#[derive(Clone, Default)]
pub(in crate::data) struct Comparison {
    /// It means nothing if the features turn out to be indices.
    pub(super) of_features: Option<String>,
    pub(super) others: Vec<String>,
}

/// A file of features.
#[derive(Clone)]
pub(super) struct Source {
    pub origin: Origin,
    pub examples: usize,
    /// Of one example, as stored.
    pub shape: Vec<usize>,
}

/// A label, how many examples have it, and the first of them.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub label: f64,
    pub count: usize,
    pub first: usize,
}

#[derive(Clone)]
pub(super) enum Census {
    /// In numeric order.
    Few(Vec<Tally>),
    /// Too many to list, so only the first that is no class index.
    Many(Tally),
}

impl Census {
    fn of(labels: impl Iterator<Item = f64> + Clone) -> Option<Self> {
        let (first, label) = labels.clone().enumerate().find(|&(_, l)| !is_class_index(l))?;
        let mut tallies = BTreeMap::new();
        for (first, label) in labels.enumerate() {
            let tally = Tally { label, count: 0, first };
            tallies.entry((label + 0.0).to_bits()).or_insert(tally).count += 1;
            if tallies.len() > COUNTED_LABELS {
                break;
            }
        }
        let mut tallies: Vec<Tally> = tallies.into_values().collect();
        tallies.sort_by(|a, b| a.label.total_cmp(&b.label));
        let is_few = tallies.len() <= COUNTED_LABELS;
        Some(if is_few { Self::Few(tallies) } else { Self::Many(Tally { label, count: 1, first }) })
    }
}

impl Record {
    pub fn target_column(&self) -> Option<String> {
        let column = self.label_files.first()?.0.column.as_ref()?;
        Some(column.name.clone().unwrap_or_else(|| (column.position + 1).to_string()))
    }

    pub fn new(examples: Examples<'_>, seen: Seen, options: Option<&DataOptions>) -> Self {
        let Examples { mut features, labels, labels_are_apart, dropped, .. } = examples;
        let values = labels.iter().flat_map(|part| part.values.iter().copied());
        let mut target_range = Range::EMPTY;
        values.clone().for_each(|label| target_range.add(label));
        let are_indices = target_range.is_whole
            && [target_range.min, target_range.max].into_iter().all(is_class_index);
        let flawed = labels.iter().find(|part| matches!(part.one_hot, OneHot::No(_)));
        let one_hot = flawed.unwrap_or(&labels[0]).one_hot.clone();
        let positions = features[0].positions.take();
        let sources = features.into_iter().map(|part| Source {
            examples: part.examples(),
            shape: part.shape[1..].to_vec(),
            origin: part.origin,
        });
        Self {
            sources: sources.collect(),
            one_hot,
            positions,
            seen,
            target_range,
            odd_labels: if are_indices { None } else { Census::of(values) },
            label_files: labels.iter().map(|part| (part.origin.clone(), part.examples())).collect(),
            labels_are_apart,
            is_regression: options.is_some_and(|options| options.regression),
            is_held_out: options.is_none(),
            dropped,
            against_training: Comparison::default(),
        }
    }
}

#[derive(Clone, Copy)]
pub(in crate::data) struct View<'a> {
    pub(super) values: &'a Features,
    pub(super) targets: &'a [i32],
    pub(super) preprocessing: &'a Preprocessing,
    pub(super) encoding: &'a Encoding,
    pub(super) record: &'a Record,
    pub(super) examples: usize,
    pub(super) features: usize,
    /// The number of targets for each example.
    pub(super) width: usize,
    /// Whether features are indices, whose size and order mean nothing.
    pub(super) are_indices: bool,
}

impl<'a> View<'a> {
    pub fn new(
        values: &'a Features,
        targets: &'a [i32],
        preprocessing: &'a Preprocessing,
        record: &'a Record,
    ) -> Self {
        let (encoding, width) = (&preprocessing.encoding, preprocessing.encoding.target.width);
        let examples = targets.len() / width;
        let features = values.len() / examples;
        // Even without a spec, a whole number for each whole number is a labelled sequence.
        let is_sequence = width > 1
            && width == features
            && !encoding.is_bytes
            && record.seen.ranges.iter().chain([&record.target_range]).all(|range| range.is_whole);
        let are_indices = encoding.is_tokens || is_sequence;
        Self {
            values,
            targets,
            preprocessing,
            encoding,
            record,
            examples,
            features,
            width,
            are_indices,
        }
    }

    /// The same, once the model tells whether features are indices.
    pub(super) fn for_network(&self, network: &Network) -> Self {
        Self { are_indices: self.encoding.is_tokens || network.vocabulary.is_some(), ..*self }
    }

    /// The files of features.
    pub(super) fn file(&self) -> String {
        some(self.record.sources.iter().map(|source| source.origin.name.clone()), 2, ", ")
    }

    pub(super) fn label_file(&self) -> String {
        some(self.record.label_files.iter().map(|(origin, _)| origin.name.clone()), 2, ", ")
    }

    pub(super) fn place(&self, example: usize) -> String {
        place(self.record.sources.iter().map(|source| (&source.origin, source.examples)), example)
    }

    pub(super) fn label_place(&self, example: usize) -> String {
        place(self.record.label_files.iter().map(|(origin, count)| (origin, *count)), example)
    }

    /// Names the target at a row-major index.
    pub(super) fn target_place(&self, index: usize) -> String {
        let place = self.label_place(index / self.width);
        if self.width == 1 { place } else { format!("{place}, target {}", index % self.width + 1) }
    }

    /// What to type after a flag to mean `column`.
    pub(super) fn argument(&self, column: usize) -> String {
        argument(self.encoding.columns.as_deref(), self.record.positions.as_deref(), column)
    }

    pub(super) fn arguments(&self, columns: impl IntoIterator<Item = usize>) -> String {
        let names: Vec<_> = columns.into_iter().map(|column| self.argument(column)).collect();
        format!("column{} {}", if names.len() == 1 { "" } else { "s" }, some(names, 12, ", "))
    }

    /// What to type after `--categorical` to mean the labels.
    pub(super) fn target_argument(&self) -> String {
        match &self.encoding.target.names[..] {
            [name] => word(name),
            _ => "labels".into(),
        }
    }

    /// Whether each column is a variable of its own, unlike a pixel or a token.
    pub(super) fn is_table(&self) -> bool {
        let is_flat = long_axes(&self.record.sources[0].shape).len() < 2;
        let most = if self.encoding.is_bytes { 63 } else { TABLE_COLUMNS };
        is_flat && self.encoding.width <= most && !self.are_indices
    }

    pub(super) fn columns(&'a self) -> impl Iterator<Item = Column<'a>> {
        self.encoding.slots().into_iter().enumerate().map(move |(index, slot)| {
            let categories = self.encoding.categories.get(&index).map(Vec::len);
            Column { view: self, index, slot, categories }
        })
    }

    /// The columns of numbers, if this is a table.
    pub(super) fn variables(&'a self) -> impl Iterator<Item = Column<'a>> {
        let columns = self.is_table().then(|| self.columns());
        columns.into_iter().flatten().filter(|column| column.categories.is_none())
    }

    /// Of all numbers, as the source gave them.
    pub(super) fn range(&self) -> Range {
        let Features::Bytes(bytes) = self.values else {
            return self.record.seen.ranges.iter().copied().fold(Range::EMPTY, Range::join);
        };
        let mut range = Range::EMPTY;
        for block in bytes.chunks(1 << 14) {
            let ends = [block.iter().min(), block.iter().max()];
            ends.into_iter().flatten().for_each(|&end| range.add(end.into()));
            if range.span() == 255.0 {
                break;
            }
        }
        range
    }

    /// By how much the source's numbers are divided, unless they are standardised.
    pub(super) fn divisor(&self) -> f64 {
        if self.encoding.is_bytes { 255.0 } else { self.encoding.divisor.unwrap_or(1.0) }
    }

    /// The target at a row-major index in the source's units, or a class index.
    pub(super) fn target(&self, index: usize) -> f64 {
        let one = if self.encoding.is_tokens { 1 } else { ONE };
        let stored = f64::from(self.targets[index]) / f64::from(one);
        self.preprocessing.quantity_at(index % self.width, stored)
    }

    /// For one target per example.
    pub(super) fn census(&self) -> Census {
        if let Some(census) = &self.record.odd_labels {
            return census.clone();
        }
        let unused = |label| Tally { label: label as f64, count: 0, first: 0 };
        let mut tallies: Vec<_> = (0..=self.record.target_range.max as usize).map(unused).collect();
        let last = tallies.len() - 1;
        for example in (0..self.examples).rev() {
            let tally = &mut tallies[((self.target(example) + 0.5) as usize).min(last)];
            (tally.count, tally.first) = (tally.count + 1, example);
        }
        tallies.retain(|tally| tally.count > 0);
        Census::Few(tallies)
    }

    /// The classes, if the labels look like classes even without a spec, and each example has one.
    pub(super) fn classes(&self) -> Option<Vec<Tally>> {
        let may_be =
            self.width == 1 && self.record.target_range.is_whole && !self.record.is_regression;
        let Census::Few(tallies) = may_be.then(|| self.census())? else { return None };
        let is_dense = self.record.target_range.span() < 2.0 * tallies.len() as f64;
        let are_few = tallies.len() <= 12 || (is_dense && 5 * tallies.len() <= self.examples);
        (are_few || self.encoding.target.classes.is_some()).then_some(tallies)
    }

    /// A class as the source spells it.
    pub(super) fn class_name(&self, label: f64) -> String {
        let names = self.encoding.target.classes.as_ref();
        names.map_or_else(|| figure(label), |names| quote(&names[label as usize]))
    }

    /// At most `most` examples in order, one from each stretch. A fixed stride could fall in step
    /// with labels that take turns.
    pub(super) fn sample(&self, most: usize) -> Vec<usize> {
        let count = most.min(self.examples);
        let edge = |index: usize| (index as u64 * self.examples as u64 / count as u64) as usize;
        let pick = |i: usize| edge(i) + (mix(i as u64) >> 33) as usize % (edge(i + 1) - edge(i));
        (0..count).map(pick).collect()
    }
}

/// Scatters the bits of a number. It is no cryptographic hash.
pub(super) fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

fn place<'a>(files: impl Iterator<Item = (&'a Origin, usize)>, mut example: usize) -> String {
    for (origin, count) in files {
        if example < count {
            return origin.place(example);
        }
        example -= count;
    }
    unreachable!("every example has a file")
}

#[derive(Clone, Copy)]
pub(super) struct Column<'a> {
    view: &'a View<'a>,
    pub index: usize,
    slot: usize,
    /// How many it has, if it is categorical.
    pub categories: Option<usize>,
}

impl Column<'_> {
    /// In the source's units but for rounding, or the number of a category.
    #[inline]
    pub fn value(&self, example: usize) -> f64 {
        let (view, at) = (self.view, example * self.view.features + self.slot);
        match (self.categories, &view.encoding.scales) {
            (Some(count), _) => {
                (0..count).take_while(|i| view.values.get(at + i) == 0.0).count() as f64
            }
            (None, Some(scales)) => scales[self.index].undo(view.values.get(at)),
            (None, None) => view.values.get(at) * view.divisor(),
        }
    }

    pub fn values(&self, examples: &[usize]) -> Vec<f64> {
        examples.iter().map(|&example| self.value(example)).collect()
    }

    /// Exact, unless the values are bytes.
    pub fn range(&self) -> Option<Range> {
        self.view.record.seen.ranges.get(self.index).copied()
    }

    /// The smallest difference that the integers can show.
    pub fn resolution(&self) -> f64 {
        let scales = self.view.encoding.scales.as_ref();
        scales.map_or(self.view.divisor(), |scales| scales[self.index].deviation) / f64::from(ONE)
    }

    pub fn name(&self) -> Option<&str> {
        self.view.encoding.columns.as_ref().map(|names| &names[self.index][..])
    }
}
