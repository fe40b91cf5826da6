//! What a proof says, in the library's types.

use serde::Serialize;
use zkdl_verifier::program::seeded::Rule;
use zkdl_verifier::protocol::DataShape;
use zkdl_verifier::spec::limits;
use zkdl_verifier::statement::claim::{self, as_text};
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::overview::Overview;
use zkdl_verifier::statement::setup::{Declaration, Setup, Version};

use super::costs::with_costs;
use crate::run::planning::chunk_size::setup_for;
use crate::{Result, Spec};

/// What a proof says: that running `spec` on the committed data set gives the committed model.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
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

impl Statement {
    pub(crate) fn new(claim: claim::Statement, setup: &Setup) -> Self {
        let claim::Statement {
            version,
            examples,
            features,
            byte_features,
            targets,
            tokens,
            private_initial_weights,
            dataset_digest,
            model_digest,
            kind,
            seeded_parameters,
            private_parameters,
            base_parameters,
            base_digest,
            earlier_parameters,
            earlier_model_digest,
            binds_names_and_scales,
            spec,
            overview,
        } = claim;
        Self {
            version,
            examples,
            features,
            byte_features,
            targets,
            tokens,
            private_initial_weights,
            dataset_digest,
            model_digest,
            kind,
            seeded_parameters,
            private_parameters,
            base_parameters,
            base_digest,
            earlier_parameters,
            earlier_model_digest,
            binds_names_and_scales,
            spec: Spec(spec),
            overview: with_costs(overview, setup),
        }
    }

    /// Checks that the proof is about `expected`. A spec does not say where the initial weights come
    /// from, so check [`private_initial_weights`](Self::private_initial_weights) too.
    ///
    /// The chunk size counts only if `expected` states one.
    pub fn expect_spec(&self, expected: &Spec) -> Result<()> {
        Ok(claim::Statement::from(self.clone()).expect_spec(&expected.0)?)
    }
}

/// For the command line, which puts a statement in the verifier's words.
#[doc(hidden)]
impl From<Statement> for claim::Statement {
    fn from(statement: Statement) -> Self {
        let Statement {
            version,
            examples,
            features,
            byte_features,
            targets,
            tokens,
            private_initial_weights,
            dataset_digest,
            model_digest,
            kind,
            seeded_parameters,
            private_parameters,
            base_parameters,
            base_digest,
            earlier_parameters,
            earlier_model_digest,
            binds_names_and_scales,
            spec,
            overview,
        } = statement;
        Self {
            version,
            examples,
            features,
            byte_features,
            targets,
            tokens,
            private_initial_weights,
            dataset_digest,
            model_digest,
            kind,
            seeded_parameters,
            private_parameters,
            base_parameters,
            base_digest,
            earlier_parameters,
            earlier_model_digest,
            binds_names_and_scales,
            spec: spec.0,
            overview,
        }
    }
}

impl Spec {
    /// Describes a run on `examples` examples from seeded weights if it can have them, without training.
    ///
    /// Sizes are for fixed-point features. Bytes make them a little smaller.
    pub fn overview(&self, examples: usize) -> Result<Overview> {
        let network = self.0.network()?;
        let (&last, rows) = network.output.split_last().unwrap_or((&1, &[]));
        let has_labels = self.0.loss.needs_classes() || rows.is_empty();
        let data = DataShape {
            examples: examples.min(limits::EXAMPLES),
            features: self.0.input.iter().product(),
            targets: rows.iter().product::<usize>() * if has_labels { 1 } else { last },
            bytes: false,
            tokens: false,
        };
        let has_no_rule = network.parameters.iter().any(|it| it.initial == Rule::Private);
        let is_private = has_no_rule || !self.0.base.is_empty();
        let setup = setup_for(&self.0, &Declaration::new(Version::Two, &self.0, data, is_private))?;
        let overview = Overview::new(&setup, Header::expected_len(&setup));
        Ok(with_costs(overview, &setup))
    }
}
