//! Proving a run's chunks on other machines, and assembling what comes back.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use zkdl_verifier::crypto::batch::Batch;
use zkdl_verifier::statement::chunks::{Boundary, ChunkVerifier};
use zkdl_verifier::statement::setup::Setup;
use zkdl_verifier::wire::{Reader, Writer};

use super::files::atomic::Access;
use super::files::checkpoint::Checkpoint;
use super::files::data_opening::fingerprint;
use super::files::folder::{self, Folder};
use super::files::job::{FinishedChunk, Job};
use super::files::kinds;
use super::planning::memory;
use super::results::kept_score;
use super::results::trained::{Score, Trained};
use super::training::progress::{Listener, Progress, Stage};
use super::training::steps::{Log, States, Training, shape_of};
use super::work::assembly::{self, Proved};
use super::work::chunk_prover::ChunkProver;
use crate::device::{in_pool, on_backend};
use crate::prover::generator_cache::DiskCache;
use crate::prover::random::Secret;
use crate::timings::Timings;
use crate::{Dataset, Device, Error, Rejection, Result};

/// The most chunks that an error lists.
const LISTED: usize = 20;

/// A [prepared](crate::Run::prepare) run. It keeps the folder locked until it is dropped.
///
/// Chunks count from 0 here, and from 1 in messages.
pub struct Shards {
    setup: Setup,
    job: Job,
    folder: Folder,
}

impl Shards {
    pub(crate) fn new(setup: Setup, job: Job, folder: Folder) -> Self {
        Self { setup, job, folder }
    }

    /// Opens the run that was prepared in `out`.
    pub fn open(out: impl AsRef<Path>) -> Result<Self> {
        let folder = Folder::of_shards(out.as_ref(), Access::Exclusive)?;
        let (setup, job) = Job::load(&folder)?
            .ok_or_else(|| Error::Run(format!("{} holds no run", folder.root.display())))?;
        Ok(Self::new(setup, job, folder))
    }

    /// The number of chunks.
    pub fn chunks(&self) -> usize {
        self.setup.chunks()
    }

    /// The chunks that are not finished, or whose files are damaged.
    pub fn pending(&self) -> Result<Vec<usize>> {
        let unfinished =
            |index| self.finished(index).map(|chunk| chunk.is_none().then_some(index)).transpose();
        (0..self.chunks()).filter_map(unfinished).collect()
    }

    /// Scores the trained model on held-out `data`, before any chunk is proved.
    ///
    /// The folder keeps the latest score, and the finished run gives it as [`Proved::score`].
    pub fn evaluate(&self, data: &Dataset) -> Result<Score> {
        self.folder.remove(folder::SCORE)?;
        let (_, states) = self.checkpoint(self.chunks())?;
        let score = Trained::new(&self.setup, states, Log::default())?.evaluate(data)?;
        kept_score::write(&self.folder, &self.job, score).and(Ok(score))
    }

    /// All that [`prove_task`] needs for chunk `index`, besides the data set. It holds the weights
    /// and the run's secrets, so send it only to the owner's machines.
    pub fn task(&self, index: usize) -> Result<Vec<u8>> {
        if index >= self.chunks() {
            return Err(Error::Run(format!(
                "the run has {} chunks, so there is no task {index}",
                self.chunks()
            )));
        }
        let (checkpoint, _) = self.checkpoint(index)?;
        Ok(std::mem::take(
            &mut *Writer::new(kinds::TASK)
                .block(&self.job.to_bytes())
                .number(index)
                .block(&checkpoint.0)
                .finish(),
        ))
    }

    /// Stores what [`prove_task`] returned.
    pub fn accept(&self, result: &[u8]) -> Result<()> {
        let chunk = FinishedChunk::from_bytes(&self.setup, &self.job, result)
            .map_err(unusable("result"))?;
        self.folder.write(&Folder::chunk(chunk.index), result)
    }

    /// Verifies each chunk, and writes the same results as [`Run::prove`](crate::Run::prove).
    ///
    /// The error names the chunks that are missing or bad. Bad ones are removed, to be proved again.
    pub fn assemble(&self) -> Result<Proved> {
        self.assemble_with_progress(&|_| ControlFlow::Continue(()))
    }

    /// As [`assemble`](Self::assemble). It calls `progress` before each chunk, and stops if that breaks.
    pub fn assemble_with_progress(
        &self,
        progress: &(dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    ) -> Result<Proved> {
        let (setup, listener) =
            (&self.setup, Listener::new(Some(progress), self.setup.model.steps));
        let cache = DiskCache::new();
        let verifier = ChunkVerifier::new(setup, &self.job.header, &cache)?;
        let (mut failed, mut batch, mut boundary) =
            (Vec::new(), Batch::default(), Some(self.job.header.start.clone()));
        for index in 0..self.chunks() {
            listener.tell(Stage::Verifying, setup.step_at(index), None)?;
            let follows = |chunk: &FinishedChunk| {
                boundary.as_ref().is_none_or(|boundary| *boundary == chunk.start)
            };
            let verified = self.finished(index)?.filter(follows).and_then(|chunk| {
                verifier.verify(index, &Boundary::decode(chunk.start).ok()?, &chunk.public).ok()
            });
            boundary = verified.map(|(end, pending)| {
                batch.push(index, pending);
                end.bytes
            });
            failed.extend(boundary.is_none().then_some(index));
            if batch.is_full(Batch::CAPACITY) || index + 1 == self.chunks() {
                let failures = std::mem::take(&mut batch).failures(&cache, usize::MAX);
                failed.extend(failures.into_iter().map(|(index, _)| index));
            }
        }
        failed.sort_unstable();
        let (bad, missing): (Vec<_>, Vec<_>) =
            failed.into_iter().partition(|&index| self.folder.has(&Folder::chunk(index)));
        bad.iter().try_for_each(|&index| self.folder.remove(&Folder::chunk(index)))?;
        let Some(end) = boundary.filter(|_| missing.is_empty() && bad.is_empty()) else {
            let (chunks, missing, bad) = (self.chunks(), list(&missing), list(&bad));
            return Err(Error::Run(format!(
                "of chunks 1 to {chunks}, missing: {missing}; bad, and now removed: {bad}. Run the shards again: they skip finished chunks"
            )));
        };
        let (_, states) = self.checkpoint(self.chunks())?;
        if !assembly::opening(setup, &self.job, &states)?.opens(setup, &end)? {
            self.folder.remove(&Folder::checkpoint(self.chunks()))?;
            return Err(Error::Run(
                "the last checkpoint does not match the last chunk; prepare the run again".into(),
            ));
        }
        assembly::finish(setup, &self.job, &self.folder, states, &mut Timings::start())
    }

    fn finished(&self, index: usize) -> Result<Option<FinishedChunk>> {
        FinishedChunk::load(&self.setup, &self.job, &self.folder, index)
    }

    fn checkpoint(&self, boundary: usize) -> Result<(Checkpoint, States)> {
        let name = Folder::checkpoint(boundary);
        let checkpoint = Checkpoint(self.folder.read(&name)?.unwrap_or_default());
        let states = checkpoint.states(&self.setup, &self.job.key, boundary).map_err(|_| {
            Error::Run(format!(
                "{} is missing or damaged; prepare the run again, which keeps finished chunks",
                self.folder.path(&name).display()
            ))
        })?;
        Ok((checkpoint, states))
    }
}

impl fmt::Debug for Shards {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shards").field("folder", &self.folder.root).finish_non_exhaustive()
    }
}

fn list(chunks: &[usize]) -> String {
    let numbers: Vec<String> =
        chunks.iter().take(LISTED).map(|index| (index + 1).to_string()).collect();
    match chunks.len() {
        0 => "none".into(),
        1..=LISTED => numbers.join(", "),
        count => format!("{} and {} more", numbers.join(", "), count - LISTED),
    }
}

fn unusable(what: &'static str) -> impl Fn(Rejection) -> Error {
    move |reason| Error::Run(format!("the {what} is unusable: {reason}"))
}

/// Proves the chunk that a [task](Shards::task) describes, and returns the result for [`Shards::accept`].
pub fn prove_task(task: &[u8], data: &Dataset, device: &Device) -> Result<Vec<u8>> {
    let read = || -> Result<_, Rejection> {
        let mut reader = Reader::new(kinds::TASK, task)?;
        let ((setup, job), index) = (Job::from_bytes(reader.block()?)?, reader.number()?);
        let states = Checkpoint(reader.block()?.to_vec().into()).states(&setup, &job.key, index)?;
        if index < setup.chunks() {
            reader.finish().and(Ok((setup, job, index, states)))
        } else {
            Err(Rejection::Length)
        }
    };
    let (setup, job, index, mut states) = read().map_err(unusable("task"))?;
    if fingerprint(data) != job.data_opening.fingerprint || shape_of(data) != setup.model.data {
        return Err(Error::Run(
            "the task is about a different data set; give the one that the run was prepared with"
                .into(),
        ));
    }
    memory::check(&setup, true, None)?;
    let (listener, timings) = (Listener::new(None, setup.model.steps), &mut Timings::start());
    let chunk = in_pool(|| {
        on_backend!(device, backend => {
            let prover = ChunkProver::new(Training { setup: &setup, data, backend, listener }, timings)?;
            let start = prover.commit(&job.key, index, &states)?;
            prover.advance(&job, index, &start, &mut states, Secret::fresh()?, timings).map(|(chunk, _)| chunk)
        })
    })?;
    Ok(chunk.to_bytes(&job).to_vec())
}
