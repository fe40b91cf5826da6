//! The owner's side of a run. Each part imports only from those after it: [`api`], [`shards`],
//! [`work`], [`results`], [`files`], [`training`] and [`planning`].

mod api;
mod files;
mod planning;
mod results;
mod shards;
#[cfg(test)]
mod tests;
mod training;
mod work;

pub use api::audit;
pub use api::base::Base;
pub use api::dataset_commitment::{DatasetCommitment, commit};
pub use api::format::Format;
pub use api::inference::{Evaluated, Inference, InferenceProof, evaluate};
pub use api::predict::{Predicted, Prediction, Predictor, Rows, predict};
pub use api::proof::{Proof, proof_kind, verify};
pub use api::released::ReleasedModel;
pub use api::run::Run;
pub use results::statement::Statement;
pub use results::trained::{Score, Trained};
pub use shards::{Shards, prove_task, verify_task};
pub use training::progress::{Progress, Stage};
pub use work::assembly::Proved;
pub use zkdl_verifier::statement::inference_claim::InferenceStatement;
pub use zkdl_verifier::statement::overview::{
    LayerOverview, NumberFormat, Overview, PurposeOverview,
};
