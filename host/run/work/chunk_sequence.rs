//! One process's work on a run in a folder. It carries on from whatever is already there.

use std::ops::Range;

use super::chunk_prover::{ChunkProver, CommittedStates};
use super::new_job::{Beginning, Entropy};
use crate::Result;
use crate::backend::{Backend, Recycling};
use crate::run::files::checkpoint::{Checkpoint, Identified};
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::{FinishedChunk, Job};
use crate::run::files::task::ProvingTask;
use crate::run::training::steps::States;
use crate::timings::{Phase, Timings};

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

    /// Draws the run's secrets, and writes its job in `folder`.
    pub fn begin(
        prover: ChunkProver<'a, B>,
        folder: &'a Folder,
        subject: &impl Identified,
        initial: States,
        beginning: Beginning,
        entropy: Entropy<'_>,
        timings: &mut Timings,
    ) -> Result<Self> {
        let (job, start) = prover.new_job(subject, &initial, beginning, entropy, timings)?;
        folder.write(folder::JOB, &job.to_bytes())?;
        Ok(Self { committed: Some(start), ..Self::resume(prover, folder, job, initial) })
    }

    fn checkpoint(&self, boundary: usize) -> Result<Option<(Checkpoint, States)>> {
        let file = self.folder.read(&Folder::checkpoint(boundary))?.map(Checkpoint);
        Ok(file.and_then(|checkpoint| {
            let states = checkpoint.states(self.prover.training.chain, &self.job.key, boundary);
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
            training.chain.step_at(self.boundary)..training.chain.step_at(boundary),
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
        (0..=self.prover.training.chain.chunks())
            .try_for_each(|at| self.checkpoint_at(at).map(drop))
    }

    /// Trains to the end. It delivers the task of each unfinished chunk before it trains that chunk.
    pub fn hand_out(&mut self, deliver: &dyn Fn(usize, Vec<u8>) -> Result<()>) -> Result<()> {
        let (chain, _across_chunks) = (self.prover.training.chain, Recycling::begin());
        for index in 0..chain.chunks() {
            if FinishedChunk::load(chain, &self.job, self.folder, index)?.is_none() {
                let checkpoint = self.checkpoint_at(index)?;
                deliver(index, ProvingTask::write(self.folder, &self.job, index, &checkpoint)?)?;
            }
        }
        self.checkpoint_at(chain.chunks()).map(drop)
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
        let (chain, folder) = (self.prover.training.chain, self.folder);
        for index in chunks {
            if FinishedChunk::load(chain, &self.job, folder, index)?.is_some() {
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
            if rolling && index + 1 < chain.chunks() {
                folder.write(&Folder::checkpoint(index + 1), &end.checkpoint.0)?;
                folder.remove(&Folder::checkpoint(index))?;
            }
            (self.boundary, self.committed) = (index + 1, Some(end));
            timings.lap(Phase::Files);
        }
        Ok(())
    }
}
