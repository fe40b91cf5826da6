//! What a proof says.

use serde::Serialize;

use super::header::Header;
use super::overview::Overview;
use super::setup::Setup;
use crate::crypto::encoding::PointBytes;
use crate::crypto::hash::digest;
use crate::protocol::Layout;
use crate::spec::{Length, Spec};
use crate::wire::VERSION;
use crate::{Rejection, Result};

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
    /// Whether the prover chose the initial weights, which may then hold anything. If not, they come from the seed.
    pub private_initial_weights: bool,
    /// Names the data set's commitment, in 64 hexadecimal digits.
    pub dataset_digest: String,
    /// Names the commitment to the final weights, likewise.
    pub model_digest: String,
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
    /// `end` is the last boundary.
    pub fn new(setup: &Setup, header: &Header, end: &[PointBytes]) -> Self {
        let layouts = setup.parameter_layouts();
        let mut meaning = setup.model.formats.weight.fraction.to_string();
        for (parameter, layout) in setup.model.parameters.iter().zip(&layouts) {
            let shape: Vec<String> = parameter.shape.iter().map(usize::to_string).collect();
            meaning += &format!(" {}:{}:{}", parameter.name, shape.join("x"), layout.row_len());
        }
        let rows = &end[..layouts.into_iter().map(Layout::rows).sum()];
        Self {
            version: VERSION,
            spec: setup.model.spec.clone(),
            examples: setup.model.data.examples,
            features: setup.model.data.features,
            byte_features: setup.model.data.bytes,
            private_initial_weights: setup.has_private_initial_weights(),
            dataset_digest: hex::encode(header.data.digest()),
            model_digest: hex::encode(digest(
                "zkdl model",
                &[meaning.as_bytes(), rows.as_flattened()],
            )),
            overview: Overview::new(setup, header.bytes.len()),
        }
    }

    /// Checks that the proof is about `expected`. A spec does not say where the initial weights come
    /// from, so check [`private_initial_weights`](Self::private_initial_weights) too.
    ///
    /// The chunk size counts only if `expected` states one.
    pub fn expect_spec(&self, expected: &Spec) -> Result<()> {
        let resolved = |spec: &Spec| {
            let length = spec.steps(self.examples).map_or(spec.length, Length::Steps);
            let steps_per_chunk = expected
                .steps_per_chunk
                .and(spec.steps_per_chunk)
                .map(|steps| steps.min(self.overview.steps));
            Spec { length, steps_per_chunk, ..spec.clone() }.to_string()
        };
        let (ours, theirs) = (resolved(&self.spec), resolved(expected));
        // Every setting has a line, or moves the lines after it.
        ours.lines().zip(theirs.lines()).find(|(ours, theirs)| ours != theirs).map_or(
            Ok(()),
            |(ours, theirs)| {
                let problem = format!(
                    "the proof's spec has `{}` where the expected one has `{}`",
                    ours.trim(),
                    theirs.trim()
                );
                Err(Rejection::Mismatch(problem).into())
            },
        )
    }
}
