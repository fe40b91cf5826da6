//! Zero-knowledge proofs that a neural network was trained exactly as declared.
//!
//! The owner of a model proves its training, revealing neither the data nor the weights:
//!
//! ```
//! use zkdl::{Dataset, Run, Spec};
//!
//! let spec: Spec = r#"
//!     model = { input = [64], layers = [{ type = "linear", out = 10 }] }
//!     training = { loss = "mse", learning_rate = 0.5, batch_size = 16, steps = 8 }
//! "#.parse()?;
//! let (data, _held_out) = Dataset::digits();
//! # let out = tempfile::tempdir().unwrap();
//! let proved = Run::new(&spec, &data).prove(&out)?;
//!
//! // An auditor needs only the proof file.
//! let statement = zkdl::verify(&proved.proof)?;
//! statement.expect_spec(&spec)?;
//! assert_eq!(statement.model_digest, proved.statement.model_digest);
//! # Ok::<(), zkdl::Error>(())
//! ```

#![deny(missing_docs)]

mod backend;
mod data;
mod device;
mod error;
pub mod primitives;
#[forbid(unsafe_code)]
mod prover;
#[forbid(unsafe_code)]
mod run;
mod spec;
mod timings;

pub use data::{
    Array, Batch, DataOptions, DataSource, Dataset, Frame, InMemory, Missing, Preprocessing,
    Weights,
};
pub use device::Device;
pub use error::{Error, Rejection, Result};
#[doc(hidden)]
pub use run::audit;
pub use run::{
    Base, DatasetCommitment, Evaluated, Format, Inference, InferenceProof, InferenceStatement,
    LayerOverview, NumberFormat, Overview, Predicted, Prediction, Predictor, Progress, Proof,
    Proved, PurposeOverview, ReleasedModel, Rows, Run, Score, Shards, Stage, Statement, Trained,
    commit, evaluate, predict, proof_kind, prove_task, verify, verify_task,
};
pub use spec::Spec;
