//! From numbers as read to the integers that are committed: class numbering, standardisation and
//! rounding. An [`Encoding`] is fitted to the training set and reused for held-out data.

use std::collections::BTreeSet;

use serde::Serialize;
use zeroize::{DefaultIsZeroes, Zeroize, Zeroizing};

use super::columns::fold;
use super::dataset::Features;
use super::labels::{Labels, Names};
use super::limits;
use super::matrix::Matrix;
use super::message::{list, quote, refuse};
use super::source::Examples;
use crate::{Error, Result};

/// The fixed-point form of 1.
pub(super) const ONE: i32 = 1 << 16;

/// `value` × 2^16, rounded to nearest with ties toward −∞, if that fits.
pub(super) fn to_fixed(value: f64) -> Option<i32> {
    let scaled = value * f64::from(ONE);
    // Adding a half to an integer is exact, whereas `ceil(scaled - 0.5)` could round twice.
    let below = scaled.floor();
    let nearest = if scaled > below + 0.5 { below + 1.0 } else { below };
    (f64::from(i32::MIN)..=f64::from(i32::MAX)).contains(&nearest).then_some(nearest as i32)
}

pub(super) fn is_class_index(value: f64) -> bool {
    value.fract() == 0.0 && (0.0..limits::CLASSES as f64).contains(&value)
}

/// The mean and population standard deviation of one column.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Scale {
    mean: f64,
    deviation: f64,
}

impl DefaultIsZeroes for Scale {}

impl Scale {
    fn apply(self, value: f64) -> f64 {
        if self.deviation == 0.0 { 0.0 } else { (value - self.mean) / self.deviation }
    }
}

/// Welford's running statistics, which leave a constant column with a deviation of exactly 0.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, value: f64) {
        self.count += 1.0;
        let step = value - self.mean;
        self.mean += step / self.count;
        self.squares += step * (value - self.mean);
    }

    fn finish(&self, place: &str) -> Result<Scale> {
        if !self.squares.is_finite() {
            return Err(refuse(place, "values above 1e150 cannot be standardised; rescale them"));
        }
        Ok(Scale { mean: self.mean, deviation: (self.squares / self.count).sqrt() })
    }
}

#[derive(Clone, Serialize)]
pub(super) struct Encoding {
    #[serde(skip)]
    pub features: usize,
    /// Whether features are kept as bytes.
    #[serde(skip)]
    is_bytes: bool,
    pub columns: Option<Vec<String>>,
    /// Text labels, sorted.
    pub classes: Option<Vec<String>>,
    pub feature_scales: Option<Vec<Scale>>,
    pub target_scale: Option<Scale>,
}

impl Drop for Encoding {
    fn drop(&mut self) {
        self.columns.zeroize();
        self.classes.zeroize();
        self.feature_scales.zeroize();
        self.target_scale.zeroize();
    }
}

impl Encoding {
    pub fn fit(examples: &Examples<'_>, standardize: bool) -> Result<Self> {
        let (first, labels) = (&examples.features[0], &examples.labels);
        let mut encoding = Self {
            features: first.features(),
            is_bytes: first.is_bytes && !standardize,
            columns: first.columns.clone(),
            classes: None,
            feature_scales: None,
            target_scale: None,
        };
        if labels[0].names.is_some() {
            let mut names = Names::default();
            for part in labels {
                for name in part.names.iter().flatten() {
                    names.index(name).map_err(|problem| refuse(&part.origin.name, problem))?;
                }
            }
            encoding.classes.insert(names.into_vec()).sort();
        }
        if standardize {
            encoding.feature_scales = Some(encoding.fit_features(&examples.features)?);
            let targets = || labels.iter().flat_map(|part| part.values.iter().copied());
            if !targets().all(is_class_index) {
                let mut moments = Moments::default();
                targets().for_each(|target| moments.add(target));
                encoding.target_scale = Some(moments.finish(&labels[0].origin.name)?);
            }
        }
        Ok(encoding)
    }

    fn fit_features(&self, parts: &[Matrix<'_>]) -> Result<Vec<Scale>> {
        self.check_layout(parts)?;
        let mut columns = vec![Moments::default(); self.features];
        for part in parts {
            part.scan(&mut |start, run| {
                self.features_from(start).zip(run).for_each(|(f, &value)| columns[f].add(value));
                Ok(())
            })?;
        }
        columns.iter().map(|column| column.finish(&parts[0].origin.name)).collect()
    }

    /// The feature of each value from a row-major index on.
    fn features_from(&self, start: usize) -> impl Iterator<Item = usize> {
        (start % self.features..self.features).chain((0..self.features).cycle())
    }

    /// Checks that `parts` have the expected columns and fit the limits, and counts their values.
    fn check_layout(&self, parts: &[Matrix<'_>]) -> Result<usize> {
        let mut examples = 0;
        for part in parts {
            let place = &part.origin.name;
            if let (Some(expected), Some(found)) = (&self.columns, &part.columns) {
                check_names(place, expected, found)?;
            }
            if part.features() != self.features {
                let (found, expected) = (part.features(), self.features);
                let problem =
                    format!("{found} features per example, but the training data has {expected}");
                return Err(refuse(place, problem));
            }
            examples += part.examples() as u64;
            limits::check(place, "features per example", self.features as u64, limits::FEATURES)?;
            limits::check(place, "examples", examples, limits::EXAMPLES)?;
            limits::check(place, "values", examples * self.features as u64, limits::VALUES)?;
        }
        Ok((examples as usize).saturating_mul(self.features))
    }

    pub fn encode_features(&self, parts: &[Matrix<'_>]) -> Result<Features> {
        let count = self.check_layout(parts)?;
        let other_type = parts.iter().find(|part| part.is_bytes != self.is_bytes);
        if let (Some(part), None) = (other_type, &self.feature_scales) {
            let (this, training) = if part.is_bytes { ("", " not") } else { (" not", "") };
            let problem = format!(
                "its values are{this} unsigned bytes, and the training data's are{training}; only \
                 bytes are divided by 255, so save both with the same type"
            );
            return Err(refuse(&part.origin.name, problem));
        }
        let mut features = if self.is_bytes {
            Features::Bytes(limits::zeros(count)?)
        } else {
            Features::Fixed(limits::zeros(count)?)
        };
        let mut base = 0;
        for part in parts {
            part.scan(&mut |start, run| match &mut features {
                Features::Bytes(bytes) => {
                    bytes[base + start..].iter_mut().zip(run).for_each(|(out, &v)| *out = v as u8);
                    Ok(())
                }
                Features::Fixed(fixed) => self.round(part, start, run, &mut fixed[base + start..]),
            })?;
            base += part.examples() * self.features;
        }
        Ok(features)
    }

    fn round(&self, part: &Matrix<'_>, start: usize, run: &[f64], out: &mut [i32]) -> Result<()> {
        for ((offset, &value), feature) in run.iter().enumerate().zip(self.features_from(start)) {
            let scale = self.feature_scales.as_ref().map(|scales| scales[feature]);
            out[offset] = scale_and_round(value, scale, || part.place(start + offset))?;
        }
        Ok(())
    }

    /// Replaces text labels by their class indices.
    pub fn number_classes(&self, labels: &mut Labels) -> Result<()> {
        let (classes, names) = match (&self.classes, &labels.names) {
            (None, None) => return Ok(()),
            (Some(classes), Some(names)) => (classes, names),
            (_, names) => {
                let (these, training) =
                    if names.is_some() { ("text", "numbers") } else { ("numbers", "text") };
                let problem = format!(
                    "its labels are {these}, but the training labels are {training}; write them alike"
                );
                return Err(refuse(&labels.origin.name, problem));
            }
        };
        let indices: Vec<_> = names.iter().map(|name| classes.binary_search(name).ok()).collect();
        for (example, value) in labels.values.iter_mut().enumerate() {
            let Some(class) = indices[*value as usize] else {
                let name = quote(&names[*value as usize]);
                let problem = format!(
                    "the label {name} is not in the training data; correct it or drop the example"
                );
                return Err(refuse(labels.origin.place(example), problem));
            };
            *value = class as f64;
        }
        Ok(())
    }

    pub fn encode_targets(&self, parts: &[Labels]) -> Result<Zeroizing<Vec<i32>>> {
        let count = parts.iter().map(|part| part.values.len()).sum();
        let mut targets = Zeroizing::new(Vec::with_capacity(count));
        for part in parts {
            for (example, &value) in part.values.iter().enumerate() {
                let place = || format!("{}, the target", part.origin.place(example));
                targets.push(scale_and_round(value, self.target_scale, place)?);
            }
        }
        Ok(targets)
    }
}

fn scale_and_round(value: f64, scale: Option<Scale>, place: impl Fn() -> String) -> Result<i32> {
    let rounded = to_fixed(scale.map_or(value, |scale| scale.apply(value)));
    rounded.ok_or_else(|| too_large(place(), value, scale.is_some()))
}

fn too_large(place: String, value: f64, standardized: bool) -> Error {
    let problem = if standardized {
        "is over 32768 deviations from the training data's mean; correct it or drop the example"
    } else {
        "is too large, as values must lie between -32768 and 32768; pass --standardize"
    };
    refuse(place, format!("{value:?} {problem}"))
}

fn check_names(place: &str, expected: &[String], found: &[String]) -> Result<()> {
    let absent = |names: &[String], from: &[String]| {
        let present: BTreeSet<_> = from.iter().map(|name| fold(name)).collect();
        names.iter().filter(|name| !present.contains(&fold(name))).cloned().collect::<Vec<_>>()
    };
    let (missing, extra) = (absent(expected, found), absent(found, expected));
    let problem = if !missing.is_empty() {
        format!("it lacks the training data's columns {}", list(&missing))
    } else if !extra.is_empty() {
        format!("the training data lacks its columns {}; drop them with --ignore", list(&extra))
    } else if expected.iter().zip(found).any(|(a, b)| fold(a) != fold(b)) {
        "its columns share names and are not in the training data's order; rename them".into()
    } else {
        return Ok(());
    };
    Err(refuse(place, problem))
}
