//! Fixing a run's statement and secrets, before its first step.

use zkdl_verifier::statement::data_commitment::DataHead;
use zkdl_verifier::statement::header::{FirstRows, Header};
use zkdl_verifier::wire::Bytes;

use super::chunk_prover::{ChunkProver, CommittedStates};
use crate::Result;
use crate::backend::Backend;
use crate::prover::random::Secret;
use crate::run::files::checkpoint::{Blinds, Identified, RunKey};
use crate::run::files::data_opening::{CommittedData, DataOpening};
use crate::run::files::job::Job;
use crate::run::training::steps::{States, Training};
use crate::timings::{Phase, Timings};

/// Where a run's secrets come from: the operating system, except in tests that compare proof bytes.
pub(crate) type Entropy<'a> = &'a (dyn Fn() -> Result<Secret> + Sync);

/// What a run takes from an earlier one: a model to start from, or to evaluate.
#[derive(Default)]
pub(crate) struct Inheritance {
    /// Those of the statement that are made already.
    pub rows: FirstRows,
    pub blinds: Blinds,
}

/// All that a new job holds besides what it derives from its states.
pub(crate) struct Beginning {
    pub data: CommittedData,
    pub inheritance: Inheritance,
    /// The contents of `preprocessing.json`, or nothing.
    pub preprocessing: Bytes,
}

impl<B: Backend> ChunkProver<'_, B> {
    pub fn commit_data(&self, opening: DataOpening, head: DataHead) -> Result<CommittedData> {
        let Training { data, backend, .. } = self.training;
        Ok(CommittedData { commitment: opening.commit(backend, &self.key, data, head)?, opening })
    }

    /// A new run of `subject` from the states `initial`, and its first boundary.
    pub fn new_job(
        &self,
        subject: &impl Identified,
        initial: &States,
        beginning: Beginning,
        entropy: Entropy<'_>,
        timings: &mut Timings,
    ) -> Result<(Job, CommittedStates<B>)> {
        timings.lap(Phase::CommitData);
        let Beginning { data, inheritance: Inheritance { mut rows, blinds }, preprocessing } =
            beginning;
        let key = RunKey::new(entropy()?, subject, data.commitment.digest(), blinds);
        let start = self.commit(&key, 0, initial)?;
        if rows.fixed.is_empty() {
            rows.fixed = self.fixed_rows(&start)?;
        }
        timings.lap(Phase::InitialWeights);
        let header =
            Header::new(subject, data.commitment, FirstRows { start: start.rows.clone(), ..rows });
        let (data_opening, initial) = (data.opening, start.checkpoint.digest());
        Ok((Job { header, key, data_opening, initial, preprocessing }, start))
    }
}
