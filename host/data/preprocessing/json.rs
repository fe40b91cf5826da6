//! `preprocessing.json`. Its first five keys describe features, and are all that version 1 wrote.

use serde::{Deserialize, Deserializer, Serialize};

use super::Preprocessing;
use crate::Result;
use crate::data::categories::Category;
use crate::data::encoding::{Encoding, Scale};
use crate::data::limits;
use crate::data::message::{printable, refuse};
use crate::data::options::Missing;

const VERSION: usize = 1;
/// Stands in for a constant feature's deviation of 0. Dividing by it gives 0 for any value, which
/// is what the model was trained on, and it fits a single-precision float.
const CONSTANT_FEATURE: f64 = 1e30;
/// The same for a constant target, by which outputs are multiplied.
const CONSTANT_TARGET: f64 = 1.0;

#[derive(Default, Serialize, Deserialize)]
struct File {
    version: Count,
    columns: Option<Vec<String>>,
    classes: Option<Vec<String>>,
    feature_scales: Option<Vec<SavedScale>>,
    target_scale: Option<SavedScale>,
    target: Option<String>,
    target_name: Option<String>,
    #[serde(default)]
    categorical_target: bool,
    #[serde(default)]
    labels_apart: bool,
    #[serde(default)]
    ignore: Vec<String>,
    /// Like `categories` and `fills`, this counts the source's columns, not features.
    source_columns: Option<Vec<String>>,
    #[serde(default)]
    categories: Vec<Categories>,
    missing: Option<Missing>,
    fills: Option<Vec<Number>>,
    scale: Option<Number>,
    bytes: Option<bool>,
    channels_last: Option<Vec<Count>>,
    #[serde(default)]
    tokens: bool,
    /// In place of `target_name` and `target_scale`, if an example has several.
    targets: Option<Targets>,
}

#[derive(Serialize, Deserialize)]
struct Targets {
    count: Count,
    names: Vec<String>,
    scales: Vec<SavedScale>,
}

#[derive(Serialize, Deserialize)]
struct Categories {
    column: Count,
    values: Vec<Category>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct SavedScale {
    mean: Number,
    deviation: Number,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    constant: bool,
}

impl SavedScale {
    fn new(scale: Scale, stand_in: f64) -> Self {
        let constant = scale.deviation == 0.0;
        let deviation = Exact(if constant { stand_in } else { scale.deviation });
        Self { mean: Exact(scale.mean), deviation, constant }
    }

    fn scale(self) -> Scale {
        Scale { mean: self.mean.0, deviation: if self.constant { 0.0 } else { self.deviation.0 } }
    }
}

/// A number that is read from a string, since `serde_json` may miss a float's last bit.
#[derive(Clone, Copy, Default, Serialize)]
struct Exact<T>(T);
type Number = Exact<f64>;
type Count = Exact<usize>;

impl<'de, T: std::str::FromStr> Deserialize<'de> for Exact<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let number = text.parse().ok().filter(|_| text.parse().is_ok_and(f64::is_finite));
        number.map(Self).ok_or_else(|| serde::de::Error::custom("a number is out of range"))
    }
}

/// Puts quotes around each number, for [`Exact`].
fn quote_numbers(json: &[u8]) -> Vec<u8> {
    let mut quoted = Vec::with_capacity(2 * json.len());
    let (mut in_string, mut is_escaped, mut in_number) = (false, false, false);
    for &byte in json {
        let continues = in_number && matches!(byte, b'.' | b'e' | b'E' | b'+');
        let is_number = !in_string && (continues || matches!(byte, b'-' | b'0'..=b'9'));
        if is_number != in_number {
            quoted.push(b'"');
        }
        quoted.push(byte);
        in_string ^= byte == b'"' && !is_escaped;
        (is_escaped, in_number) = (byte == b'\\' && !is_escaped, is_number);
    }
    quoted
}

impl Preprocessing {
    /// The text of `preprocessing.json`, or `None` if data is taken just as it is.
    pub fn to_json(&self) -> Option<String> {
        let (encoding, target) = (&self.encoding, &self.encoding.target);
        let feature_scales = encoding.scales.as_ref().map(|scales| {
            by_feature(encoding, |column, _| SavedScale::new(scales[column], CONSTANT_FEATURE))
        });
        let columns = encoding.columns.as_ref().map(|names| {
            by_feature(encoding, |column, category| match category {
                Some(name) => format!("{}={}", names[column], name.as_deref().unwrap_or_default()),
                None => names[column].clone(),
            })
        });
        let categories = |(&column, values): (&usize, &Vec<Category>)| Categories {
            column: Exact(column),
            values: values.clone(),
        };
        let scales: Vec<_> =
            target.scales.iter().map(|&scale| SavedScale::new(scale, CONSTANT_TARGET)).collect();
        let is_single = target.width == 1;
        let file = File {
            version: Exact(VERSION),
            columns,
            classes: target.classes.clone(),
            feature_scales,
            target_scale: scales.first().copied().filter(|_| is_single),
            target: self.target.clone(),
            target_name: target.names.first().filter(|_| is_single).cloned(),
            categorical_target: target.is_categorical,
            labels_apart: self.labels_are_apart,
            ignore: self.ignore.clone(),
            source_columns: encoding.columns.clone().filter(|_| !encoding.categories.is_empty()),
            categories: encoding.categories.iter().map(categories).collect(),
            missing: self.missing,
            fills: encoding.fills.as_deref().map(exact),
            scale: encoding.divisor.map(Exact),
            bytes: self.knows_type.then_some(encoding.is_bytes),
            channels_last: encoding.channels_last.as_deref().map(exact),
            tokens: encoding.is_tokens,
            targets: (!is_single).then(|| Targets {
                count: Exact(target.width),
                names: target.names.clone(),
                scales,
            }),
        };
        let is_plain = file.columns.is_none()
            && file.classes.is_none()
            && file.feature_scales.is_none()
            && file.target_name.is_none()
            && (file.target.is_none() || file.labels_apart)
            && file.ignore.is_empty()
            && file.categories.is_empty()
            && file.missing.is_none()
            && file.scale.is_none()
            && file.channels_last.is_none()
            && !file.tokens
            && file.targets.is_none();
        let json = || serde_json::to_string_pretty(&file).expect("names and numbers serialise");
        (!is_plain).then(|| json() + "\n")
    }

    /// Reads a run's `preprocessing.json`, or `None` for a run without one, for a model that takes
    /// `features` values.
    ///
    /// `bytes` says whether it was trained on bytes, if that is known. Where neither it nor the
    /// file says so, each input's own type decides.
    pub fn from_json(json: Option<&[u8]>, features: usize, bytes: Option<bool>) -> Result<Self> {
        let damaged = |problem: &str| {
            refuse("preprocessing.json", format!("{problem}; use the file that the run wrote"))
        };
        let file = match json.map(|json| serde_json::from_slice::<File>(&quote_numbers(json))) {
            None => File::default(),
            Some(Ok(file)) if file.version.0 == VERSION => file,
            Some(Ok(_)) => return Err(refuse("preprocessing.json", "it is too new; upgrade zkdl")),
            Some(Err(cause)) => return Err(damaged(&format!("damaged ({})", printable(cause)))),
        };
        Self::from_file(file, features, bytes)
            .ok_or_else(|| damaged(&format!("it does not fit this model of {features} inputs")))
    }

    fn from_file(file: File, features: usize, bytes: Option<bool>) -> Option<Self> {
        let mut encoding = Encoding::default();
        let lists = file.categories.into_iter().map(|list| (list.column.0, list.values));
        encoding.categories = lists.collect();
        let mut extra = encoding.categories.values().map(|names| names.len().checked_sub(1));
        let width = extra.try_fold(features, |width, extra| width.checked_sub(extra?))?;
        encoding.width = width;
        encoding.columns = file.source_columns.or(file.columns);
        encoding.fills = file.fills.map(plain);
        encoding.divisor = file.scale.map(|scale| scale.0);
        encoding.channels_last = file.channels_last.map(plain);
        let has_categories = !encoding.categories.is_empty();
        let is_fixed = has_categories || file.feature_scales.is_some();
        // In version 1 only tables had names, and a table was never bytes.
        let stated = file.bytes.or((is_fixed || encoding.columns.is_some()).then_some(false));
        encoding.is_bytes = stated.or(bytes).unwrap_or_default();
        encoding.is_tokens = file.tokens;
        let targets = file.targets.unwrap_or_else(|| Targets {
            count: Exact(1),
            names: file.target_name.into_iter().collect(),
            scales: file.target_scale.into_iter().collect(),
        });
        let fits = (1..=limits::FEATURES as usize).contains(&width)
            && stated.zip(bytes).is_none_or(|(stated, known)| stated == known)
            && !(encoding.is_bytes && is_fixed)
            && !(encoding.is_tokens && (encoding.is_bytes || is_fixed))
            && (1..=limits::TARGETS as usize).contains(&targets.count.0)
            && [targets.names.len(), targets.scales.len()]
                .iter()
                .all(|len| [0, targets.count.0].contains(len))
            && encoding.categories.keys().all(|&column| column < width)
            && encoding.columns.iter().all(|names| names.len() == width)
            && encoding.fills.iter().all(|fills| fills.len() == width)
            && encoding.fills.is_some() == (file.missing == Some(Missing::Fill))
            && encoding.divisor.is_none_or(|divisor| divisor > 0.0)
            && file.feature_scales.iter().all(|scales| scales.len() == features)
            && encoding
                .channels_last
                .as_ref()
                .is_none_or(|shape| !has_categories && limits::volume(shape) == Some(width));
        if !fits {
            return None;
        }
        let by_column = |scales: Vec<SavedScale>| {
            encoding.slots().into_iter().map(|slot| scales[slot].scale()).collect()
        };
        encoding.scales = file.feature_scales.map(by_column);
        (encoding.target.width, encoding.target.names) = (targets.count.0, targets.names);
        encoding.target.classes = file.classes;
        encoding.target.is_categorical = file.categorical_target;
        encoding.target.scales = targets.scales.into_iter().map(SavedScale::scale).collect();
        Some(Self {
            encoding,
            target: file.target,
            ignore: file.ignore,
            missing: file.missing,
            labels_are_apart: file.labels_apart,
            knows_type: stated.or(bytes).is_some(),
        })
    }
}

/// Something for each feature in the model's order, given its column and any category.
fn by_feature<T>(encoding: &Encoding, item: impl Fn(usize, Option<&Category>) -> T) -> Vec<T> {
    let (slots, mut columns) = (encoding.slots(), (0..encoding.width).collect::<Vec<_>>());
    columns.sort_by_key(|&column| slots[column]);
    let mut items = Vec::new();
    for column in columns {
        match encoding.categories.get(&column) {
            Some(names) => items.extend(names.iter().map(|name| item(column, Some(name)))),
            None => items.push(item(column, None)),
        }
    }
    items
}

fn exact<T: Copy>(values: &[T]) -> Vec<Exact<T>> {
    values.iter().copied().map(Exact).collect()
}

fn plain<T>(values: Vec<Exact<T>>) -> Vec<T> {
    values.into_iter().map(|value| value.0).collect()
}
