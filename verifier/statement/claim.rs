//! What a proof says.

use serde::Serialize;

use super::header::{Header, Kind};
use super::overview::Overview;
use super::released::Function;
use super::setup::{Setup, Source, Version};
use crate::crypto::encoding::PointBytes;
use crate::spec::{Length, Spec};
use crate::{Rejection, Result, v1};

/// What a proof says: that running `spec` on the committed data set gives the committed model.
#[derive(Clone, Debug, Serialize)]
pub struct Statement {
    /// The version of the proof's format.
    pub version: u32,
    /// The spec, with all defaults filled in.
    #[serde(serialize_with = "as_text")]
    pub spec: Spec,
    /// The number of examples in the data set.
    pub examples: usize,
    /// The number of values in each example.
    pub features: usize,
    /// Whether those values are bytes that stand for 255ths, rather than fixed-point numbers.
    pub byte_features: bool,
    /// The number of targets of each example.
    pub targets: usize,
    /// Whether features and targets are whole numbers with no fractional bits.
    pub tokens: bool,
    /// Whether any initial weights are the prover's choice or an earlier model's, which may hold anything.
    /// If not, they come from the seed or a public base.
    pub private_initial_weights: bool,
    /// Names the data set's commitment, in 64 hexadecimal digits.
    pub dataset_digest: String,
    /// Names the commitment to the final weights, likewise.
    pub model_digest: String,
    /// The kind of statement: `training`.
    pub kind: &'static str,
    /// The number of parameters that start from the seed.
    pub seeded_parameters: usize,
    /// The number of those that start from values which the prover chose.
    pub private_parameters: usize,
    /// The number of those that start from a public base.
    pub base_parameters: usize,
    /// The SHA-256 of that file, if there are any.
    pub base_digest: Option<String>,
    /// The number of those that start from an earlier released model.
    pub earlier_parameters: usize,
    /// The digest of that model, if there are any.
    pub earlier_model_digest: Option<String>,
    /// Whether both digests bind the names of columns and classes, and the scales. They do not if
    /// the data set's commitment is of format version 1.
    pub binds_names_and_scales: bool,
    /// The network, its training and its number formats.
    #[serde(flatten)]
    pub overview: Overview,
}

pub fn as_text<S: serde::Serializer>(
    spec: &impl std::fmt::Display,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_str(spec)
}

impl Statement {
    /// `end` has the rows that the last chunk ends at.
    pub fn new(setup: &Setup, header: &Header, end: &[PointBytes]) -> Self {
        let (model, rows) = (&setup.model, &setup.model_rows(&header.rows.fixed, end));
        let model_digest = match setup.version {
            Version::One => v1::model_digest(
                &model.parameters,
                model.formats.weight.fraction,
                &setup.model_layouts(),
                rows,
            ),
            Version::Two => Function::of(model, header.data.head.meaning).digest(rows),
        };
        let parameters_from = |wanted: Source| {
            let own = model.parameters.iter().zip(&setup.sources).filter(|(_, it)| **it == wanted);
            own.map(|(parameter, _)| parameter.len()).sum()
        };
        Self {
            version: setup.version as u32,
            spec: model.spec.clone(),
            examples: model.data.examples,
            features: model.data.features,
            byte_features: model.data.bytes,
            targets: model.data.targets,
            tokens: model.data.tokens,
            private_initial_weights: setup.has_private_initial_weights(),
            dataset_digest: hex::encode(header.data.digest()),
            model_digest: hex::encode(model_digest),
            kind: Kind::Training.name(),
            seeded_parameters: parameters_from(Source::Seed),
            private_parameters: parameters_from(Source::Private),
            base_parameters: parameters_from(Source::Base),
            base_digest: setup.base.map(hex::encode),
            earlier_parameters: parameters_from(Source::Earlier),
            earlier_model_digest: (setup.earlier.as_ref())
                .map(|earlier| hex::encode(earlier.digest(&header.rows.earlier))),
            binds_names_and_scales: header.data.head.meaning.is_some(),
            overview: Overview::new(setup, header.bytes.len() as u64),
        }
    }

    /// Checks that the proof is about `expected`. A spec does not say where the initial weights come
    /// from, so check [`private_initial_weights`](Self::private_initial_weights) too.
    ///
    /// The chunk size counts only if `expected` states one.
    pub fn expect_spec(&self, expected: &Spec) -> Result<()> {
        let Overview { steps, period, .. } = self.overview;
        let longest = if period > 1 { steps.min(period) } else { steps };
        let resolved = |spec: &Spec| {
            let length = spec.steps(self.examples).map_or(spec.length, Length::Steps);
            let steps_per_chunk =
                expected.steps_per_chunk.and(spec.steps_per_chunk).map(|steps| steps.min(longest));
            Spec { length, steps_per_chunk, ..spec.clone() }.to_string()
        };
        let (ours, theirs) = (resolved(&self.spec), resolved(expected));
        // Every setting has a line. One that only one spec has may be its last.
        let [ours, theirs] = [&ours, &theirs].map(|text| text.lines().chain(["nothing more"]));
        ours.zip(theirs).find(|(ours, theirs)| ours != theirs).map_or(Ok(()), |(ours, theirs)| {
            let problem = format!(
                "the proof's spec has `{}` where the expected one has `{}`",
                ours.trim(),
                theirs.trim()
            );
            Err(Rejection::Mismatch(problem).into())
        })
    }
}
