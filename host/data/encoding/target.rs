//! Numbers classes, and scales a regression target.

use std::collections::{BTreeSet, HashMap};

use zeroize::{Zeroize, Zeroizing};

use super::scale::{Moments, Scale, is_class_index, round};
use crate::Result;
use crate::data::categories::{self, name_of_number};
use crate::data::examples::Examples;
use crate::data::labels::{Labels, Names};
use crate::data::message::{quote, refuse};
use crate::data::options::DataOptions;

#[derive(Clone, Default)]
pub(in crate::data) struct Target {
    /// The heading of its column.
    pub name: Option<String>,
    /// In the order of their indices.
    pub classes: Option<Vec<String>>,
    /// Whether numbers are class names too.
    pub is_categorical: bool,
    pub scale: Option<Scale>,
}

impl Drop for Target {
    fn drop(&mut self) {
        self.name.zeroize();
        self.classes.zeroize();
        self.scale.zeroize();
    }
}

impl Target {
    pub(super) fn fit(examples: &Examples<'_>, options: &DataOptions) -> Result<Self> {
        let (labels, file) = (&examples.labels, &examples.labels[0].origin.name);
        let name = labels[0].origin.column.as_ref().and_then(|column| column.name.clone());
        let is_categorical = examples.classes_are_named;
        let mut target = Self { name, classes: None, is_categorical, scale: None };
        if is_categorical || labels[0].names.is_some() {
            if options.regression {
                let problem = "--regression needs a quantity, but these labels are class names; \
                               leave it out, or check --target and --categorical";
                return Err(refuse(file, problem));
            }
            let mut names = Names::default();
            for part in labels.iter().filter(|part| is_categorical || part.names.is_some()) {
                let mut known = BTreeSet::new();
                for (example, &value) in part.values.iter().enumerate() {
                    if known.insert(value.to_bits()) {
                        let index = names.index(&name_of(part, value));
                        index.map_err(|problem| refuse(part.origin.place(example), problem))?;
                    }
                }
            }
            let classes = target.classes.insert(names.into_vec());
            classes
                .sort_by(|a, b| if is_categorical { categories::compare(a, b) } else { a.cmp(b) });
        } else if options.standardize {
            let targets = || labels.iter().flat_map(|part| part.values.iter().copied());
            if options.regression || !targets().all(is_class_index) {
                let mut moments = Moments::default();
                targets().for_each(|target| moments.add(target));
                target.scale = Some(moments.finish(file)?);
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
        for example in 0..labels.values.len() {
            let value = labels.values[example];
            let look_up = || by_name.get(&name_of(labels, value)).copied();
            let Some::<u32>(class) = *by_value.entry(value.to_bits()).or_insert_with(look_up)
            else {
                let name = quote(&name_of(labels, value));
                let problem = format!(
                    "the label {name} is not in the training data; correct it or drop the example"
                );
                return Err(refuse(labels.origin.place(example), problem));
            };
            labels.values[example] = class.into();
        }
        Ok(())
    }

    pub fn encode(&self, parts: &[Labels]) -> Result<Zeroizing<Vec<i32>>> {
        let count = parts.iter().map(|part| part.values.len()).sum();
        let mut targets = Zeroizing::new(Vec::with_capacity(count));
        for part in parts {
            for (example, &value) in part.values.iter().enumerate() {
                let place = || format!("{}, the target", part.origin.place(example));
                let scaled = self.scale.map_or(value, |scale| scale.apply(value));
                targets.push(round(value, scaled, self.scale.is_some(), place)?);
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
