//! The owner's entry point: a run, its options, and the ways to carry it out.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};

use zkdl_verifier::statement::data_commitment::DataCommitment;
use zkdl_verifier::statement::setup::Setup;

use crate::backend::Backend;
use crate::device::{in_pool, on_backend};
use crate::prover::random::Secret;
use crate::run::files::atomic::{self, Access};
use crate::run::files::checkpoint::Checkpoint;
use crate::run::files::data_opening;
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::Job;
use crate::run::planning::chunk_size::setup_for;
use crate::run::planning::memory;
use crate::run::results::trained::Trained;
use crate::run::shards::Shards;
use crate::run::training::progress::{Callback, Listener, Progress};
use crate::run::training::steps::{Log, States, Training, initial_states, shape_of};
use crate::run::work::assembly::{self, Proved};
use crate::run::work::chunk_prover::ChunkProver;
use crate::run::work::chunk_sequence::{ChunkSequence, Entropy};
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
    initial_weights: Option<&'a Weights>,
    device: Device,
    committed: Option<PathBuf>,
    overwrite: bool,
    memory_limit: Option<u64>,
    progress: Option<Callback<'a>>,
    warn: &'a (dyn Fn(&str) + Sync),
    pub(crate) entropy: Entropy<'a>,
}

/// What a process does with a run's folder.
enum Work {
    Checkpoints,
    Shard(Range<usize>),
    Everything,
}

impl<'a> Run<'a> {
    /// A run from seeded initial weights, on the CPU.
    pub fn new(spec: &'a Spec, data: &'a Dataset) -> Self {
        Self {
            spec,
            data,
            initial_weights: None,
            device: Device::cpu(),
            committed: None,
            overwrite: false,
            memory_limit: None,
            progress: None,
            warn: &|_| (),
            entropy: &Secret::fresh,
        }
    }

    /// Starts from `weights`, which stay private. The proof then shows only that they are in range.
    pub fn initial_weights(self, weights: &'a Weights) -> Self {
        Self { initial_weights: Some(weights), ..self }
    }

    /// Computes on `device`. Every device gives the same weights.
    pub fn device(self, device: &Device) -> Self {
        Self { device: device.clone(), ..self }
    }

    /// Uses the commitment that [`commit`](crate::commit) made in `folder`.
    pub fn committed(self, folder: impl Into<PathBuf>) -> Self {
        Self { committed: Some(folder.into()), ..self }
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

    /// Calls `warn`, before any work, with each guarantee that the output folder's file system cannot
    /// give. A finished run repeats them in [`Trained::warnings`].
    pub fn on_warning(self, warn: &'a (dyn Fn(&str) + Sync)) -> Self {
        Self { warn, ..self }
    }

    /// Trains without a proof. The weights are those that [`prove`](Self::prove) gives.
    pub fn train(&self) -> Result<Trained> {
        let (setup, mut states) = self.set_up(false)?;
        let steps = 0..setup.model.steps;
        let log = in_pool(
            || on_backend!(self.device, backend => self.training(&setup, backend).run(steps, &mut states)),
        )?;
        Trained::new(&setup, states, log)
    }

    /// As [`train`](Self::train), and writes the model and its loss curve in `out`.
    ///
    /// If `out` holds this same run unfinished, it carries on from the last checkpoint.
    pub fn train_into(&self, out: impl AsRef<Path>) -> Result<Trained> {
        let (setup, initial) = self.set_up(false)?;
        let folder = self.announce(Folder::open(out.as_ref(), Access::Exclusive)?);
        if !self.overwrite && (folder.has_result() || folder.has(folder::JOB)) {
            return Err(folder.refuse("already holds a run"));
        }
        let (resumable, mut warnings) = (self.resumable(&setup, &folder), folder.warnings());
        let start = resumable
            .load(self.overwrite)?
            .unwrap_or(Position { states: initial, log: Log::default() });
        let Position { states, log } = in_pool(
            || on_backend!(self.device, backend => resumable.train(&self.training(&setup, backend), start, &mut warnings)),
        )?;
        let mut trained = Trained::new(&setup, states, log)?;
        trained.warnings.extend(warnings);
        let notes = self
            .data
            .private_notes()
            .map(|notes| folder.stage(folder::PREPROCESSING, notes.as_bytes()))
            .transpose()?;
        let results = trained.stage(&folder)?;
        // The checkpoint stays until the results are in place.
        folder.clear_results().and_then(|()| folder.remove(folder::JOB))?;
        atomic::install(notes.into_iter().chain(results))?;
        folder.clear_run().and(Ok(trained))
    }

    /// Trains and proves, and writes the proof, the model and the openings in `out`.
    ///
    /// If `out` holds this same run unfinished, it carries on from the last finished chunk.
    pub fn prove(&self, out: impl AsRef<Path>) -> Result<Proved> {
        let mut timings = Timings::start();
        let (setup, initial) = self.set_up(true)?;
        let folder = self.announce(Folder::open(out.as_ref(), Access::Exclusive)?);
        let (job, states) =
            self.work((&setup, initial), &folder, Work::Everything, &mut timings)?;
        assembly::finish(&setup, &job, &folder, states, &mut timings)
    }

    /// Trains, and leaves a checkpoint at every boundary in `out`, so that chunks can be proved side by side.
    pub fn prepare(&self, out: impl AsRef<Path>) -> Result<Shards> {
        let (setup, initial) = self.set_up(false)?;
        let folder = self.announce(Folder::open(out.as_ref(), Access::Exclusive)?);
        let (job, _) =
            self.work((&setup, initial), &folder, Work::Checkpoints, &mut Timings::start())?;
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
        let (setup, initial) = self.set_up(true)?;
        let folder = self.announce(Folder::of_shards(out.as_ref(), Access::Shared)?);
        let edge = |index: usize| (index as u128 * setup.chunks() as u128 / count as u128) as usize;
        let chunks = edge(index)..edge(index + 1);
        // A shard shares the folder, so it must never clear it.
        let run = self.clone().overwrite(false);
        run.work((&setup, initial), &folder, Work::Shard(chunks.clone()), &mut Timings::start())
            .and(Ok(chunks))
    }

    /// Checks all that can be checked before any work.
    pub(crate) fn set_up(&self, proving: bool) -> Result<(Setup, States)> {
        let setup = setup_for(&self.spec.0, shape_of(self.data), self.initial_weights.is_some())?;
        if setup.model.outputs > 1 {
            self.data.check_classes(setup.model.outputs)?;
        }
        memory::check(&setup, proving, self.memory_limit)?;
        let initial = initial_states(&setup, self.initial_weights)?;
        Ok((setup, initial))
    }

    pub(crate) fn training<B: Backend>(&self, setup: &'a Setup, backend: &'a B) -> Training<'a, B> {
        Training {
            setup,
            data: self.data,
            backend,
            listener: Listener::new(self.progress, setup.model.steps),
        }
    }

    fn announce(&self, folder: Folder) -> Folder {
        folder.warnings().iter().for_each(|warning| (self.warn)(warning));
        folder
    }

    fn resumable(&self, setup: &'a Setup, folder: &'a Folder) -> Resumable<'a> {
        Resumable::new(setup, self.data, self.initial_weights, folder)
    }

    /// Returns the job and the states that the work ended at.
    fn work(
        &self,
        (setup, initial): (&Setup, States),
        folder: &Folder,
        work: Work,
        timings: &mut Timings,
    ) -> Result<(Job, States)> {
        timings.lap(Phase::InitialWeights);
        // A commitment in the folder itself is always used, or its opening would be replaced.
        let [own, given] =
            [folder.has(folder::DATA_COMMITMENT).then_some(&folder.root), self.committed.as_ref()]
                .map(|root| root.map(|root| data_opening::load(root, self.data)).transpose());
        let committed = match (own?, given?) {
            (Some(own), Some(given)) if own.0 != given.0 => {
                return Err(Error::Run(format!(
                    "{} holds another commitment than --committed; choose another --out",
                    folder.root.display()
                )));
            }
            (own, given) => own.or(given),
        };
        let unfinished = self.unfinished_job(
            setup,
            &initial,
            committed.as_ref().map(|committed| &committed.0),
            folder,
        )?;
        timings.lap(Phase::CommitData);

        in_pool(|| {
            on_backend!(self.device, backend => {
                let prover = ChunkProver::new(self.training(setup, backend), timings)?;
                let mut sequence = match unfinished {
                    Some(job) => ChunkSequence::resume(prover, folder, job, initial),
                    None => {
                        folder.clear_results().and_then(|()| folder.clear_run())?;
                        ChunkSequence::begin(prover, folder, (initial, committed), self.entropy, timings)?
                    }
                };
                let alone = !matches!(work, Work::Shard(_));
                let outcome = match work {
                    Work::Checkpoints => sequence.write_checkpoints(),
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
        })
    }

    /// The job to carry on with, or `None` if a new one may begin in `folder`.
    fn unfinished_job(
        &self,
        setup: &Setup,
        initial: &States,
        committed: Option<&DataCommitment>,
        folder: &Folder,
    ) -> Result<Option<Job>> {
        let refuse = |error: Error| if self.overwrite { Ok(None) } else { Err(error) };
        if folder.has_result() {
            return refuse(folder.refuse("already holds a finished result"));
        }
        let (theirs, job) = match Job::load(folder) {
            Ok(Some(found)) => found,
            Err(damaged @ Error::Run(_)) => return refuse(damaged),
            Err(other) => return Err(other),
            // A proof replaces unfinished training unasked only if it leads to the same model.
            Ok(None) => return self.resumable(setup, folder).load(self.overwrite).and(Ok(None)),
        };
        let difference = if job.data_opening.fingerprint != data_opening::fingerprint(self.data) {
            "data set"
        } else if theirs.model.spec != setup.model.spec {
            "spec"
        } else if job.initial != Checkpoint::new(&job.key, 0, initial).digest()
            || theirs.has_private_initial_weights() != setup.has_private_initial_weights()
        {
            "set of initial weights"
        } else if committed.is_some_and(|committed| *committed != job.header.data) {
            "commitment to the data set"
        } else {
            return Ok(Some(job));
        };
        refuse(folder.refuse(&format!("holds an unfinished run with a different {difference}")))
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
