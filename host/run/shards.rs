//! Proving and verifying a run's chunks on other machines, and assembling what comes back.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use zkdl_verifier::statement::setup::Setup;

use super::files::atomic::Access;
use super::files::checkpoint::Checkpoint;
use super::files::data_opening::fingerprint;
use super::files::folder::{self, Folder};
use super::files::job::{FinishedChunk, Job};
use super::files::task::{ProvingTask, PublicChunk, Verdict, VerifyingTask, supply};
use super::planning::memory;
use super::results::kept_score;
use super::results::trained::{Score, Trained};
use super::training::progress::{Listener, Progress, Stage};
use super::training::steps::{Log, States, Training, shape_of};
use super::work::assembly::{self, Proved};
use super::work::chunk_checker::ChunkChecker;
use super::work::chunk_prover::ChunkProver;
use crate::device::{in_pool, on_backend};
use crate::prover::random::Secret;
use crate::timings::Timings;
use crate::{Dataset, Device, Error, Rejection, Result};

/// The most chunks that an error lists.
const LISTED: usize = 20;

/// A [prepared](crate::Run::prepare) or [begun](crate::Run::begin) run. It keeps the folder locked until it is dropped.
///
/// Chunks count from 0 here, and from 1 in messages.
pub struct Shards {
    setup: Setup,
    job: Job,
    pub(crate) folder: Folder,
}

impl Shards {
    pub(crate) fn new(setup: Setup, job: Job, folder: Folder) -> Self {
        Self { setup, job, folder }
    }

    /// Opens the run that was prepared in `out`.
    pub fn open(out: impl AsRef<Path>) -> Result<Self> {
        let folder = Folder::of_shards(out.as_ref(), Access::Exclusive)?;
        let (mut setup, job) = Job::load::<Setup>(&folder)?
            .ok_or_else(|| Error::Run(format!("{} holds no run", folder.root.display())))?;
        if setup.awaits_base() {
            let base = folder.read(folder::BASE)?.unwrap_or_default();
            supply(&mut setup, base.to_vec()).map_err(|reason| {
                Error::Run(format!("{}: {reason}; prepare the run again", folder.root.display()))
            })?;
        }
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

    /// The chunks that are finished, and that no worker has [verified](Self::accept_verdicts).
    pub fn unverified(&self) -> Result<Vec<usize>> {
        let mut unverified = Vec::new();
        for index in 0..self.chunks() {
            if let Some(chunk) = self.finished(index)?
                && !self.has_receipt(&chunk)?
            {
                unverified.push(index);
            }
        }
        Ok(unverified)
    }

    /// An estimate of the bytes of memory that [`prove_task`] needs, with the data set.
    pub fn task_memory(&self) -> u64 {
        memory::of_proof(&self.setup) + memory::of_data(&self.setup, true)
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
        ProvingTask::write(&self.folder, &self.job, index, &checkpoint)
    }

    /// Stores what [`prove_task`] returned.
    pub fn accept(&self, result: &[u8]) -> Result<()> {
        let chunk = FinishedChunk::from_bytes(&self.setup, &self.job, result)
            .map_err(unusable("result"))?;
        self.folder.write(&Folder::chunk(chunk.index), result)
    }

    /// All that [`verify_task`] needs for the finished chunks at `indices`. It holds no secret.
    ///
    /// The chunks of one task share their costliest check.
    pub fn verifying_task(&self, indices: &[usize]) -> Result<Vec<u8>> {
        let load = |&index: &usize| {
            self.finished(index)?.ok_or_else(|| {
                let name = self.folder.path(&Folder::chunk(index));
                Error::Run(format!("{} is missing or damaged; prove it again", name.display()))
            })
        };
        let chunks = indices.iter().map(load).collect::<Result<Vec<_>>>()?;
        VerifyingTask::write(&self.folder, &self.job.header, &chunks)
    }

    /// Stores what [`verify_task`] returned, and deletes the checkpoints that are no longer needed.
    ///
    /// It returns the chunks that failed, which it removes. Their [tasks](Self::task) can still be made.
    pub fn accept_verdicts(&self, result: &[u8]) -> Result<Vec<usize>> {
        let mut bad = Vec::new();
        for Verdict { index, digest, holds } in
            Verdict::read_all(result).map_err(unusable("result"))?
        {
            if self.finished(index)?.is_none_or(|chunk| self.digest(&chunk) != digest) {
                let reason = "it is about a chunk that the folder does not hold".into();
                return Err(unusable("result")(Rejection::Mismatch(reason)));
            }
            if holds {
                self.folder.write(&Folder::receipt(index), &digest)?;
                (index.saturating_sub(1)..=index).try_for_each(|earlier| self.join(earlier))?;
            } else {
                self.folder.remove(&Folder::chunk(index))?;
                bad.push(index);
            }
        }
        Ok(bad)
    }

    /// Once chunk `index` and the next are both verified, checks that they meet. Only then is the
    /// next one's checkpoint known to be right, and this one's of no further use.
    fn join(&self, index: usize) -> Result<()> {
        let (Some(chunk), Some(next)) = (self.finished(index)?, self.finished(index + 1)?) else {
            return Ok(());
        };
        if !self.has_receipt(&chunk)? || !self.has_receipt(&next)? {
            return Ok(());
        }
        if chunk.end(&self.setup) == next.start {
            return self.folder.remove(&Folder::checkpoint(index));
        }
        // If the driver went wrong, so did all that it trained afterwards.
        for later in (index..self.chunks()).rev() {
            self.folder.remove(&Folder::checkpoint(later + 1))?;
            self.folder.remove(&Folder::chunk(later))?;
        }
        Err(Error::Run(format!(
            "chunk {} does not start where chunk {} ends, which points to faulty hardware; run it again, which starts from the earlier one",
            index + 2,
            index + 1
        )))
    }

    /// Verifies each chunk that no worker has, checks that each starts where the one before ends, and
    /// writes the same results as [`Run::prove`](crate::Run::prove).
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
        let (mut failed, mut digests, mut checker) = (Vec::new(), Vec::new(), None);
        let mut boundary = Some(self.job.header.rows.start.clone());
        for index in 0..self.chunks() {
            listener.tell(Stage::Verifying, setup.step_at(index), None)?;
            let start = boundary.take();
            let follows =
                |chunk: &FinishedChunk| start.as_ref().is_none_or(|start| *start == chunk.start);
            let Some(chunk) = self.finished(index)?.filter(follows) else {
                failed.push(index);
                continue;
            };
            digests.push(self.digest(&chunk));
            let may_hold = self.has_receipt(&chunk)? || {
                let checker = match &mut checker {
                    Some(checker) => checker,
                    None => checker.insert(ChunkChecker::new(setup, &self.job.header)?),
                };
                checker.add(&PublicChunk::of(&chunk))
            };
            boundary = may_hold.then(|| chunk.end(setup).to_vec());
        }
        failed.extend(checker.into_iter().flat_map(ChunkChecker::failures));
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
        let rows = setup.model_rows(&self.job.header.rows.fixed, &end);
        if !assembly::opening(setup, &self.job, &states)?.opens(setup, &rows)? {
            self.folder.remove(&Folder::checkpoint(self.chunks()))?;
            return Err(Error::Run(
                "the last checkpoint does not match the last chunk; prepare the run again".into(),
            ));
        }
        let was_checked = |chunk: &FinishedChunk| self.digest(chunk) == digests[chunk.index];
        assembly::finish(setup, &self.job, &self.folder, states, was_checked, &mut Timings::start())
    }

    fn digest(&self, chunk: &FinishedChunk) -> [u8; 32] {
        PublicChunk::of(chunk).digest(&self.job.header)
    }

    /// Whether a worker has verified these very bytes.
    fn has_receipt(&self, chunk: &FinishedChunk) -> Result<bool> {
        let receipt = self.folder.read(&Folder::receipt(chunk.index))?;
        Ok(receipt.is_some_and(|receipt| receipt[..] == self.digest(chunk)))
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
    let ProvingTask { setup, job, index, mut states } =
        ProvingTask::read(task).map_err(unusable("task"))?;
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
            let prover = ChunkProver::new(Training::new(&setup, data, backend, listener), timings)?;
            let start = prover.commit(&job.key, index, &states)?;
            prover.advance(&job, index, &start, &mut states, Secret::fresh()?, timings).map(|(chunk, _)| chunk)
        })
    })?;
    Ok(chunk.to_bytes(&job).to_vec())
}

/// Verifies the chunks of a [task](Shards::verifying_task), with the checks that a verifier defers,
/// and returns the result for [`Shards::accept_verdicts`].
pub fn verify_task(task: &[u8]) -> Result<Vec<u8>> {
    let VerifyingTask { setup, header, chunks } =
        VerifyingTask::read(task).map_err(unusable("task"))?;
    let mut checker = ChunkChecker::new(&setup, &header)?;
    for chunk in &chunks {
        checker.add(chunk);
    }
    let failures = checker.failures();
    Ok(Verdict::write_all(chunks.iter().map(|chunk| Verdict {
        index: chunk.index,
        digest: chunk.digest(&header),
        holds: !failures.contains(&chunk.index),
    })))
}
