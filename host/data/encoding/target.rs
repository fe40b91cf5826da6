//! Numbers classes, and scales the targets of a regression.

use std::collections::{BTreeSet, HashMap};

use zeroize::{Zeroize, Zeroizing};

use super::scale::{Moments, Scale, is_class_index, round, token};
use crate::Result;
use crate::data::categories::{self, name_of_number};
use crate::data::examples::Examples;
use crate::data::labels::{Labels, Names};
use crate::data::message::{quote, refuse};
use crate::data::options::DataOptions;

#[derive(Clone)]
pub(in crate::data) struct Target {
    /// The number of targets for each example.
    pub width: usize,
    /// The heading of each one's column, or none.
    pub names: Vec<String>,
    /// In the order of their indices.
    pub classes: Option<Vec<String>>,
    /// Whether numbers are class names too.
    pub is_categorical: bool,
    /// One for each target, or none.
    pub scales: Vec<Scale>,
}

impl Default for Target {
    fn default() -> Self {
        Self { width: 1, names: vec![], classes: None, is_categorical: false, scales: vec![] }
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        self.names.zeroize();
        self.classes.zeroize();
        self.scales.zeroize();
    }
}

impl Target {
    pub(super) fn fit(examples: &Examples<'_>, options: &DataOptions) -> Result<Self> {
        let (labels, first) = (&examples.labels, &examples.labels[0]);
        let (file, width) = (&first.origin.name, first.width);
        let names = match width {
            1 => first.origin.column.iter().flat_map(|column| column.name.clone()).collect(),
            _ => first.columns.clone().unwrap_or_default(),
        };
        let is_categorical = examples.classes_are_named;
        let mut target = Self { width, names, classes: None, is_categorical, scales: Vec::new() };
        if is_categorical || first.names.is_some() {
            if options.regression {
                let problem = "--regression needs a quantity, but these labels are class names; \
                               leave it out, or check --target and --categorical";
                return Err(refuse(file, problem));
            }
            let mut names = Names::default();
            for part in labels.iter().filter(|part| is_categorical || part.names.is_some()) {
                let mut known = BTreeSet::new();
                for (at, &value) in part.values.iter().enumerate() {
                    if known.insert(value.to_bits()) {
                        let index = names.index(&name_of(part, value));
                        index.map_err(|problem| refuse(part.place(at), problem))?;
                    }
                }
            }
            let classes = target.classes.insert(names.into_vec());
            classes
                .sort_by(|a, b| if is_categorical { categories::compare(a, b) } else { a.cmp(b) });
        } else if options.standardize {
            let targets = || labels.iter().flat_map(|part| part.values.iter().copied());
            // Among several labels, a negative one may be the index that the loss ignores.
            let is_label = |it: f64| is_class_index(if width > 1 { it.abs() } else { it });
            if options.regression || !targets().all(is_label) {
                let mut moments = vec![Moments::default(); width];
                targets().enumerate().for_each(|(at, target)| moments[at % width].add(target));
                target.scales = moments.iter().map(|it| it.finish(file)).collect::<Result<_>>()?;
            }
        }
        Ok(target)
    }

    /// Replaces class names by their indices.
    pub fn number_classes(&self, labels: &mut Labels) -> Result<()> {
        let classes = match (&self.classes, &labels.names) {
            (None, None) => return Ok(()),
            (Some(classes), names) if names.is_some() || self.is_categorical => classes,
            (_, names) => {
                let (these, training) =
                    if names.is_some() { ("text", "numbers") } else { ("numbers", "text") };
                let problem = format!(
                    "its labels are {these}, but the training labels are {training}; write them alike"
                );
                return Err(refuse(&labels.origin.name, problem));
            }
        };
        let by_name: HashMap<_, _> = classes.iter().zip(0..).collect();
        let mut by_value = HashMap::new();
        for at in 0..labels.values.len() {
            let value = labels.values[at];
            let look_up = || by_name.get(&name_of(labels, value)).copied();
            let Some::<u32>(class) = *by_value.entry(value.to_bits()).or_insert_with(look_up)
            else {
                let name = quote(&name_of(labels, value));
                let problem = format!(
                    "the label {name} is not in the training data; correct it or drop the example"
                );
                return Err(refuse(labels.place(at), problem));
            };
            labels.values[at] = class.into();
        }
        Ok(())
    }

    pub fn encode(&self, parts: &[Labels], is_tokens: bool) -> Result<Zeroizing<Vec<i32>>> {
        let count = parts.iter().map(|part| part.values.len()).sum();
        let mut targets = Zeroizing::new(Vec::with_capacity(count));
        let suffix = if self.width == 1 { ", the target" } else { "" };
        for part in parts {
            for (at, &value) in part.values.iter().enumerate() {
                let place = || part.place(at) + suffix;
                targets.push(match self.scales.get(at % self.width) {
                    Some(scale) => round(value, scale.apply(value), true, place),
                    None if is_tokens => token(value, place),
                    None => round(value, value, false, place),
                }?);
            }
        }
        Ok(targets)
    }
}

fn name_of(labels: &Labels, value: f64) -> String {
    labels
        .names
        .as_ref()
        .map_or_else(|| name_of_number(value), |names| names[value as usize].clone())
}
