//! The owner's entry point: a run, its options, and the ways to carry it out.

use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use zkdl_verifier::statement::setup::{Setup, Version};
use zkdl_verifier::wire::Bytes;

use super::base::Base;
use super::format::Format;
use super::origins::Origins;
use super::released::ReleasedModel;
use super::resuming::{self, Wanted};
use crate::backend::Backend;
use crate::device::{in_pool, on_backend};
use crate::prover::random::Secret;
use crate::run::files::atomic::{self, Access};
use crate::run::files::data_opening::{CommittedData, DataOpening};
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::Job;
use crate::run::planning::{cautions, memory};
use crate::run::results::trained::Trained;
use crate::run::shards::Shards;
use crate::run::training::initial::initial_states;
use crate::run::training::progress::{Callback, Listener, Progress};
use crate::run::training::steps::{Log, States, Training, shape_of};
use crate::run::work::assembly::{self, Proved};
use crate::run::work::chunk_prover::ChunkProver;
use crate::run::work::chunk_sequence::ChunkSequence;
use crate::run::work::new_job::{Beginning, Entropy};
use crate::run::work::resumable_training::{Position, Resumable};
use crate::timings::{Phase, Timings};
use crate::{Dataset, Device, Error, Result, Spec, Weights};

/// A spec and a data set, ready to be trained or proved.
///
/// It computes on the threads of the current rayon pool.
#[derive(Clone)]
#[must_use]
pub struct Run<'a> {
    spec: &'a Spec,
    data: &'a Dataset,
    origins: Origins<'a>,
    pub(super) device: Device,
    committed: Option<PathBuf>,
    format: Option<Format>,
    overwrite: bool,
    memory_limit: Option<u64>,
    progress: Option<Callback<'a>>,
    warn: &'a (dyn Fn(&str) + Sync),
    pub(crate) entropy: Entropy<'a>,
}

/// A run that has passed its checks.
pub(crate) struct Start {
    pub setup: Setup,
    pub initial: States,
    warnings: Vec<String>,
}

/// What a process does with a run's folder.
enum Work<'a> {
    Begin,
    Checkpoints,
    Tasks(&'a (dyn Fn(usize, Vec<u8>) -> Result<()> + Sync)),
    Shard(Range<usize>),
    Everything,
}

impl<'a> Run<'a> {
    /// A run from seeded initial weights, on the CPU.
    pub fn new(spec: &'a Spec, data: &'a Dataset) -> Self {
        Self {
            spec,
            data,
            origins: Origins::default(),
            device: Device::cpu(),
            committed: None,
            format: None,
            overwrite: false,
            memory_limit: None,
            progress: None,
            warn: &|_| (),
            entropy: &Secret::fresh,
        }
    }

    /// Starts from `weights`, which stay private. The proof then shows only that they are in range.
    pub fn initial_weights(self, weights: &'a Weights) -> Self {
        Self { origins: Origins { weights: Some(weights), ..self.origins }, ..self }
    }

    /// Starts each tensor that the public `base` holds from there: those that `training.base` lists,
    /// or without a list, those of the same name and shape. A verifier then needs that file too.
    pub fn base(self, base: &'a Base) -> Self {
        Self { origins: Origins { base: Some(base), ..self.origins }, ..self }
    }

    /// Starts each tensor that the `earlier` model has, by name and shape, from there. That goes before
    /// a base, and a base before private weights. The optimizer starts afresh.
    pub fn continuing(self, earlier: &'a ReleasedModel) -> Self {
        Self { origins: Origins { earlier: Some(earlier), ..self.origins }, ..self }
    }

    /// Computes on `device`. Every device gives the same weights.
    pub fn device(self, device: &Device) -> Self {
        Self { device: device.clone(), ..self }
    }

    /// Uses the commitment that [`commit`](crate::commit) made in `folder`.
    pub fn committed(self, folder: impl Into<PathBuf>) -> Self {
        Self { committed: Some(folder.into()), ..self }
    }

    /// Writes the proof in `format`, and rounds the model as that does. Otherwise a new run takes the
    /// default, and an unfinished one keeps its own.
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Allows replacing a finished result, or an unfinished run of something else.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// Refuses to start if the run would need more than `bytes`, rather than more than the machine has.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: Some(bytes), ..self }
    }

    /// Calls `progress` after each step and before each long piece of work. It may do so from any thread. If it breaks, the run
    /// ends with [`Error::Interrupted`].
    pub fn on_progress(self, progress: &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync)) -> Self {
        Self { progress: Some(progress), ..self }
    }

    /// Calls `warn`, before any work, with each doubt about the data or the spec, and each guarantee that
    /// the output folder's file system cannot give. A finished run repeats them in [`Trained::warnings`].
    pub fn on_warning(self, warn: &'a (dyn Fn(&str) + Sync)) -> Self {
        Self { warn, ..self }
    }

    /// Trains without a proof. The weights are those that [`prove`](Self::prove) gives.
    pub fn train(&self) -> Result<Trained> {
        let Start { setup, initial: mut states, warnings } = self.set_up(false)?;
        let steps = 0..setup.model.steps;
        let log = in_pool(
            || on_backend!(self.device, backend => self.training(&setup, backend).run(steps, &mut states)),
        ).map_err(|error| self.blame_data(error))?;
        Ok(Trained::new(&setup, states, log)?.after(warnings))
    }

    /// As [`train`](Self::train), and writes the model and its loss curve in `out`.
    ///
    /// If `out` holds this same run unfinished, it carries on from the last checkpoint.
    pub fn train_into(&self, out: impl AsRef<Path>) -> Result<Trained> {
        let Start { setup, initial, mut warnings } = self.set_up(false)?;
        let folder = self.claim(out.as_ref())?;
        if !self.overwrite && (folder.has_result() || folder.has(folder::JOB)) {
            return Err(folder.refuse("already holds a run"));
        }
        warnings.extend(folder.warnings());
        let resumable = self.resumable(&setup, &folder);
        let start = resumable
            .load(self.overwrite)?
            .unwrap_or(Position { states: initial, log: Log::default() });
        let Position { states, log } = in_pool(
            || on_backend!(self.device, backend => resumable.train(&self.training(&setup, backend), start, &mut warnings)),
        ).map_err(|error| self.blame_data(error))?;
        let trained = Trained::new(&setup, states, log)?.after(warnings);
        let notes = self.data.private_notes().unwrap_or_default();
        let results = trained.stage(&setup.model, notes.as_bytes(), &folder)?;
        // The checkpoint stays until the results are in place.
        folder.clear_results().and_then(|()| folder.remove(folder::JOB))?;
        atomic::install(results)?;
        folder.clear_run().and(Ok(trained))
    }

    /// Trains and proves, and writes the proof, the model and the openings in `out`.
    ///
    /// If `out` holds this same run unfinished, it carries on from the last finished chunk.
    pub fn prove(&self, out: impl AsRef<Path>) -> Result<Proved> {
        let mut timings = Timings::start();
        let Start { setup, initial, warnings } = self.for_folder(out.as_ref()).set_up(true)?;
        let folder = self.claim(out.as_ref())?;
        let (job, states) = self.work(&setup, initial, &folder, Work::Everything, &mut timings)?;
        let proved = assembly::finish(&setup, &job, &folder, states, |_| true, &mut timings)?;
        Ok(Proved { trained: proved.trained.after(warnings), ..proved })
    }

    /// Trains, and leaves a checkpoint at every boundary in `out`, so that chunks can be proved side by side.
    pub fn prepare(&self, out: impl AsRef<Path>) -> Result<Shards> {
        self.shards(out.as_ref(), Work::Checkpoints)
    }

    /// As [`prepare`](Self::prepare), but leaves the training to [`hand_out`](Self::hand_out).
    pub fn begin(&self, out: impl AsRef<Path>) -> Result<Shards> {
        self.shards(out.as_ref(), Work::Begin)
    }

    /// Trains the run that was [begun](Self::begin) as `shards`. It passes each unfinished chunk's
    /// index and [task](Shards::task) to `deliver` as soon as the chunk's checkpoint exists.
    ///
    /// Training waits while `deliver` does, and ends with [`Error::Interrupted`] if that breaks.
    /// Other threads may use `shards` meanwhile.
    pub fn hand_out(
        &self,
        shards: &Shards,
        deliver: &(dyn Fn(usize, Vec<u8>) -> ControlFlow<()> + Sync),
    ) -> Result<()> {
        // Beginning gave the warnings, and settled what the folder holds.
        let run = self.for_folder(&shards.folder.root).overwrite(false).on_warning(&|_| ());
        let Start { setup, initial, .. } = run.set_up(false)?;
        let deliver = |index, task| deliver(index, task).continue_value().ok_or(Error::Interrupted);
        run.work(&setup, initial, &shards.folder, Work::Tasks(&deliver), &mut Timings::start())
            .map(drop)
    }

    fn shards(&self, out: &Path, work: Work<'_>) -> Result<Shards> {
        let Start { setup, initial, .. } = self.for_folder(out).set_up(false)?;
        let folder = self.claim(out)?;
        let (job, _) = self.work(&setup, initial, &folder, work, &mut Timings::start())?;
        Ok(Shards::new(setup, job, folder))
    }

    /// Proves share `index`, counted from 0, of `count` equal shares of a [prepared](Self::prepare) run.
    /// Returns that share's chunks, counted from 0.
    pub fn prove_shard(
        &self,
        out: impl AsRef<Path>,
        index: usize,
        count: usize,
    ) -> Result<Range<usize>> {
        if index >= count {
            return Err(Error::Run(format!(
                "there is no shard {index}/{count}: of N shards, the first is 0 and the last is N − 1"
            )));
        }
        let Start { setup, initial, .. } = self.for_folder(out.as_ref()).set_up(true)?;
        let folder = self.announce(Folder::of_shards(out.as_ref(), Access::Shared)?);
        let edge = |index: usize| (index as u128 * setup.chunks() as u128 / count as u128) as usize;
        let chunks = edge(index)..edge(index + 1);
        // A shard shares the folder, so it must never clear it.
        let run = self.clone().overwrite(false);
        run.work(&setup, initial, &folder, Work::Shard(chunks.clone()), &mut Timings::start())
            .and(Ok(chunks))
    }

    /// Itself, in format 1 if none was chosen and `out` holds it unfinished in that format.
    fn for_folder(&self, out: &Path) -> Self {
        let earlier = self.clone().format(Format::V1);
        let job =
            fs::read(out.join(folder::JOB)).ok().map(Bytes::new).filter(|_| self.format.is_none());
        let job = job.and_then(|bytes| Job::from_bytes::<Setup>(&bytes).ok());
        let carries_on = job.filter(|(theirs, _)| theirs.version == Version::One).is_some_and(
            |(theirs, job)| {
                // A limit on memory must be an error of this run, and not a reason to take it for another.
                let silent = earlier.clone().on_warning(&|_| ()).memory_limit(u64::MAX);
                silent.set_up(false).is_ok_and(|Start { setup, initial, .. }| {
                    let wanted = Wanted {
                        setup: &setup,
                        data: self.data,
                        initial: &initial,
                        earlier: &[],
                        committed: None,
                    };
                    wanted.difference(&theirs, &job).is_none()
                })
            },
        );
        if carries_on { earlier } else { self.clone() }
    }

    /// Checks all that can be checked before any work.
    pub(crate) fn set_up(&self, proving: bool) -> Result<Start> {
        let (spec, version) = (&self.spec.0, self.format.unwrap_or_default().version());
        let mut warnings = self.data.review(self.spec)?;
        let setup = self.origins.setup(version, spec, shape_of(self.data), &mut warnings)?;
        warnings.extend(cautions::of(&setup));
        warnings.iter().for_each(|warning| (self.warn)(warning));
        memory::check(&setup, proving, self.memory_limit)?;
        let initial = initial_states(&setup, self.origins.hidden())?;
        Ok(Start { setup, initial, warnings })
    }

    pub(crate) fn training<B: Backend>(&self, setup: &'a Setup, backend: &'a B) -> Training<'a, B> {
        Training::new(setup, self.data, backend, Listener::new(self.progress, setup.model.steps))
    }

    /// Commits to the data set, unless that is done.
    pub(super) fn beginning<B: Backend>(
        &self,
        setup: &Setup,
        prover: &ChunkProver<'_, B>,
        committed: Option<CommittedData>,
    ) -> Result<Beginning> {
        let commit = || {
            let opening = DataOpening::new((self.entropy)()?, self.data);
            let head = opening.head(self.data, setup.version)?;
            prover.commit_data(opening, head)
        };
        Ok(Beginning {
            data: committed.map_or_else(commit, Ok)?,
            inheritance: self.origins.inheritance(setup),
            preprocessing: self.data.private_notes().unwrap_or_default().into_bytes().into(),
        })
    }

    /// Where the data's range is the likely cause of an overflow, says that first.
    fn blame_data(&self, mut error: Error) -> Error {
        if let Error::OutOfRange { fix, .. } = &mut error
            && let Some(advice) = self.data.overflow_advice(self.spec)
        {
            *fix = format!("{advice}. Otherwise, {fix}");
        }
        error
    }

    fn claim(&self, out: &Path) -> Result<Folder> {
        self.origins.check_folder(out)?;
        Ok(self.announce(Folder::open(out, Access::Exclusive)?))
    }

    fn announce(&self, folder: Folder) -> Folder {
        folder.warnings().iter().for_each(|warning| (self.warn)(warning));
        folder
    }

    fn resumable(&self, setup: &'a Setup, folder: &'a Folder) -> Resumable<'a> {
        Resumable::new(setup, self.data, self.origins.hidden(), folder)
    }

    /// Returns the job and the states that the work ended at.
    fn work(
        &self,
        setup: &Setup,
        initial: States,
        folder: &Folder,
        work: Work<'_>,
        timings: &mut Timings,
    ) -> Result<(Job, States)> {
        timings.lap(Phase::InitialWeights);
        let committed =
            resuming::commitment(folder, self.committed.as_deref(), self.data, setup.version)?;
        let earlier = &self.origins.inheritance(setup).rows.earlier;
        let wanted = Wanted {
            setup,
            data: self.data,
            initial: &initial,
            earlier,
            committed: committed.as_ref(),
        };
        let unfinished = self.unfinished_job(&wanted, folder)?;
        timings.lap(Phase::CommitData);

        in_pool(|| {
            on_backend!(self.device, backend => {
                let prover = ChunkProver::new(self.training(setup, backend), timings)?;
                let mut sequence = match unfinished {
                    Some(job) => ChunkSequence::resume(prover, folder, job, initial),
                    None => {
                        folder.clear_results().and_then(|()| folder.clear_run())?;
                        let beginning = self.beginning(setup, &prover, committed)?;
                        ChunkSequence::begin(prover, folder, setup, initial, beginning, self.entropy, timings)?
                    }
                };
                if let (Work::Begin | Work::Checkpoints, Some(base)) = (&work, setup.base.and(self.origins.base)) {
                    folder.write(folder::BASE, base.0.bytes())?;
                }
                let alone = !matches!(work, Work::Shard(_));
                let outcome = match work {
                    Work::Begin => Ok(()),
                    Work::Checkpoints => sequence.write_checkpoints(),
                    Work::Tasks(deliver) => sequence.hand_out(deliver),
                    Work::Shard(chunks) => sequence.prove(chunks, false, self.entropy, timings),
                    Work::Everything => sequence
                        .prove(0..setup.chunks(), true, self.entropy, timings)
                        .and_then(|()| sequence.seek(setup.chunks())),
                };
                // Such a run can never finish, and would only keep the corrected one out of the folder.
                if alone && matches!(outcome, Err(Error::OutOfRange { .. })) {
                    folder.clear_run()?;
                }
                outcome.and(Ok((sequence.job, sequence.states)))
            })
        }).map_err(|error| self.blame_data(error))
    }

    /// The job to carry on with, or `None` if a new one may begin in `folder`.
    fn unfinished_job(&self, wanted: &Wanted<'_>, folder: &Folder) -> Result<Option<Job>> {
        let refuse = |error: Error| if self.overwrite { Ok(None) } else { Err(error) };
        if folder.has_result() {
            return refuse(folder.refuse("already holds a finished result"));
        }
        let (theirs, job) = match Job::load(folder) {
            Ok(Some(found)) => found,
            Err(damaged @ Error::Run(_)) => return refuse(damaged),
            Err(other) => return Err(other),
            // A proof replaces unfinished training unasked only if it leads to the same model.
            Ok(None) => {
                return self.resumable(wanted.setup, folder).load(self.overwrite).and(Ok(None));
            }
        };
        match wanted.difference(&theirs, &job) {
            Some(what) => {
                refuse(folder.refuse(&format!("holds an unfinished run with a different {what}")))
            }
            None => Ok(Some(job)),
        }
    }
}

impl fmt::Debug for Run<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("spec", self.spec)
            .field("data", self.data)
            .field("device", &self.device)
            .finish_non_exhaustive()
    }
}
