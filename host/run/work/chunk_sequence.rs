//! One process's work on a run in a folder. It carries on from whatever is already there.

use std::ops::Range;

use zkdl_verifier::statement::header::Header;

use super::chunk_prover::{ChunkProver, CommittedStates};
use crate::Result;
use crate::backend::{Backend, Recycling};
use crate::prover::random::Secret;
use crate::run::files::checkpoint::{Checkpoint, RunKey};
use crate::run::files::data_opening::{CommittedData, DataOpening};
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::{FinishedChunk, Job};
use crate::run::files::task::ProvingTask;
use crate::run::training::steps::{States, Training};
use crate::timings::{Phase, Timings};

/// Where a run's secrets come from: the operating system, except in tests that compare proof bytes.
pub(crate) type Entropy<'a> = &'a (dyn Fn() -> Result<Secret> + Sync);

pub(crate) struct ChunkSequence<'a, B: Backend> {
    prover: ChunkProver<'a, B>,
    folder: &'a Folder,
    pub job: Job,
    /// The boundary that `states` stands at, and their commitment if it has been made.
    boundary: usize,
    pub states: States,
    committed: Option<CommittedStates<B>>,
}

impl<'a, B: Backend> ChunkSequence<'a, B> {
    /// `initial` are the states before the first step.
    pub fn resume(
        prover: ChunkProver<'a, B>,
        folder: &'a Folder,
        job: Job,
        initial: States,
    ) -> Self {
        Self { prover, folder, job, boundary: 0, states: initial, committed: None }
    }

    /// Draws the run's secrets, and commits to the data set unless that is done.
    pub fn begin(
        prover: ChunkProver<'a, B>,
        folder: &'a Folder,
        initial: States,
        committed_data: Option<CommittedData>,
        entropy: Entropy<'_>,
        timings: &mut Timings,
    ) -> Result<Self> {
        let (job, start) = new_job(&prover, &initial, committed_data, entropy, timings)?;
        folder.write(folder::JOB, &job.to_bytes())?;
        Ok(Self { committed: Some(start), ..Self::resume(prover, folder, job, initial) })
    }

    fn checkpoint(&self, boundary: usize) -> Result<Option<(Checkpoint, States)>> {
        let file = self.folder.read(&Folder::checkpoint(boundary))?.map(Checkpoint);
        Ok(file.and_then(|checkpoint| {
            let states = checkpoint.states(self.prover.training.setup, &self.job.key, boundary);
            Some((checkpoint, states.ok()?))
        }))
    }

    /// Moves on to `boundary`: to the latest undamaged checkpoint, and from there by training.
    pub fn seek(&mut self, boundary: usize) -> Result<()> {
        if boundary == self.boundary {
            return Ok(());
        }
        for candidate in (self.boundary + 1..=boundary).rev() {
            if let Some((_, states)) = self.checkpoint(candidate)? {
                (self.boundary, self.states) = (candidate, states);
                break;
            }
        }
        let training = &self.prover.training;
        training.run(
            training.setup.step_at(self.boundary)..training.setup.step_at(boundary),
            &mut self.states,
        )?;
        (self.boundary, self.committed) = (boundary, None);
        Ok(())
    }

    /// Moves on to `boundary`, and returns its checkpoint, which is then in the folder.
    fn checkpoint_at(&mut self, boundary: usize) -> Result<Checkpoint> {
        if let Some((checkpoint, states)) = self.checkpoint(boundary)? {
            (self.boundary, self.states, self.committed) = (boundary, states, None);
            return Ok(checkpoint);
        }
        self.seek(boundary)?;
        let checkpoint = Checkpoint::new(&self.job.key, boundary, &self.states);
        self.folder.write(&Folder::checkpoint(boundary), &checkpoint.0).and(Ok(checkpoint))
    }

    /// Trains to the end, leaving a checkpoint at every boundary.
    pub fn write_checkpoints(&mut self) -> Result<()> {
        let _across_chunks = Recycling::begin();
        (0..=self.prover.training.setup.chunks())
            .try_for_each(|at| self.checkpoint_at(at).map(drop))
    }

    /// Trains to the end. It delivers the task of each unfinished chunk before it trains that chunk.
    pub fn hand_out(&mut self, deliver: &dyn Fn(usize, Vec<u8>) -> Result<()>) -> Result<()> {
        let (setup, _across_chunks) = (self.prover.training.setup, Recycling::begin());
        for index in 0..setup.chunks() {
            if FinishedChunk::load(setup, &self.job, self.folder, index)?.is_none() {
                let checkpoint = self.checkpoint_at(index)?;
                deliver(index, ProvingTask::write(&self.job, index, &checkpoint))?;
            }
        }
        self.checkpoint_at(setup.chunks()).map(drop)
    }

    /// Moves on to `boundary`, and commits to its states unless that is done.
    pub fn commit_at(&mut self, boundary: usize, timings: &mut Timings) -> Result<()> {
        self.seek(boundary)?;
        timings.lap(Phase::Train);
        if self.committed.is_none() {
            self.committed = Some(self.prover.commit(&self.job.key, boundary, &self.states)?);
        }
        timings.lap(Phase::CommitWeights);
        Ok(())
    }

    /// Proves those of `chunks` that are not finished. If `rolling`, it keeps one checkpoint: the latest.
    pub fn prove(
        &mut self,
        chunks: Range<usize>,
        rolling: bool,
        entropy: Entropy<'_>,
        timings: &mut Timings,
    ) -> Result<()> {
        let (setup, folder) = (self.prover.training.setup, self.folder);
        for index in chunks {
            if FinishedChunk::load(setup, &self.job, folder, index)?.is_some() {
                continue;
            }
            self.commit_at(index, timings)?;
            let start = self.committed.take().expect("it has just been committed");
            let (chunk, end) = self.prover.advance(
                &self.job,
                index,
                &start,
                &mut self.states,
                entropy()?,
                timings,
            )?;
            folder.write(&Folder::chunk(index), &chunk.to_bytes(&self.job))?;
            if rolling && index + 1 < setup.chunks() {
                folder.write(&Folder::checkpoint(index + 1), &end.checkpoint.0)?;
                folder.remove(&Folder::checkpoint(index))?;
            }
            (self.boundary, self.committed) = (index + 1, Some(end));
            timings.lap(Phase::Files);
        }
        Ok(())
    }
}

/// A new run from the states `initial`, and its first boundary.
pub(crate) fn new_job<B: Backend>(
    prover: &ChunkProver<'_, B>,
    initial: &States,
    committed_data: Option<CommittedData>,
    entropy: Entropy<'_>,
    timings: &mut Timings,
) -> Result<(Job, CommittedStates<B>)> {
    let Training { setup, data, backend, .. } = prover.training;
    let CommittedData { commitment, opening: data_opening } = match committed_data {
        Some(committed) => committed,
        None => {
            let opening = DataOpening::new(entropy()?, data);
            CommittedData {
                commitment: opening.commit(backend, &prover.key, data, setup.version)?,
                opening,
            }
        }
    };
    timings.lap(Phase::CommitData);
    let key = RunKey::new(entropy()?, setup, commitment.digest());
    let start = prover.commit(&key, 0, initial)?;
    timings.lap(Phase::InitialWeights);
    let header = Header::new(setup, commitment, start.rows.clone());
    let preprocessing = data.private_notes().unwrap_or_default().into_bytes().into();
    Ok((
        Job { header, key, data_opening, initial: start.checkpoint.digest(), preprocessing },
        start,
    ))
}
