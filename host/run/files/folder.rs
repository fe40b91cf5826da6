//! The output folder: the names of its files, and the rule that no result is lost unasked.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use zkdl_verifier::wire::Bytes;

use super::atomic::{self, Access, Lock, Staged};
use super::guarantees::{self, Missing};
use crate::{Error, Result};

pub(crate) const PROOF: &str = "proof.zkdl";
pub(crate) const MODEL: &str = "model.safetensors";
pub(crate) const LOSS_TABLE: &str = "loss.csv";
pub(crate) const LOSS_PLOT: &str = "loss.svg";
pub(crate) const PREPROCESSING: &str = "preprocessing.json";
pub(crate) const DATA_COMMITMENT: &str = "dataset.commitment";
pub(crate) const DATA_OPENING: &str = "private/dataset.opening";
pub(crate) const MODEL_OPENING: &str = "private/model.opening";
pub(crate) const PREDICTOR: &str = "private/predictor";
/// All that an unfinished run keeps.
const RUN: &str = "private/run";
pub(crate) const JOB: &str = "private/run/job";
pub(crate) const SCORE: &str = "private/run/score";
/// A copy of the public base, for whoever proves or verifies the first chunk as a shard.
pub(crate) const BASE: &str = "private/run/base";
/// The checkpoint of a run without a proof.
pub(crate) const TRAINING: &str = "private/run/training";
const PRIVATE: &str = "private";
const SCRATCH: &str = "private/partial";
/// All that a run may put in the folder itself.
pub(crate) const NAMES: [&str; 7] =
    [PROOF, MODEL, LOSS_TABLE, LOSS_PLOT, PREPROCESSING, DATA_COMMITMENT, PRIVATE];

/// `path` itself, or if that is a run's folder, the proof in it.
pub(crate) fn proof_at(path: &Path) -> Result<PathBuf> {
    if !path.is_dir() {
        return Ok(path.into());
    }
    // Opening the proof will report any other trouble.
    if path.join(PROOF).try_exists().unwrap_or(true) {
        return Ok(path.join(PROOF));
    }
    let clues = [
        (JOB, ", as its run is unfinished: finish it with `zkdl prove` or `zkdl assemble`"),
        (MODEL, ", as `zkdl train` makes none: use `zkdl prove`"),
        (DATA_COMMITMENT, ", only a commitment, which `zkdl inspect` and `zkdl open` take"),
    ];
    let clue = clues.iter().find(|(name, _)| path.join(name).exists()).map_or("", |clue| clue.1);
    let problem = format!("the folder holds no {PROOF}{clue}");
    Err(Error::io(path)(io::Error::new(ErrorKind::IsADirectory, problem)))
}

/// A folder that this process has locked, if its file system has locks.
pub(crate) struct Folder {
    pub root: PathBuf,
    missing: Vec<Missing>,
    _lock: Option<File>,
}

impl Folder {
    pub fn open(root: &Path, access: Access) -> Result<Self> {
        let private = root.join(PRIVATE);
        fs::create_dir_all(root)
            .and_then(|()| atomic::create_private(&private))
            .map_err(Error::io(root))?;
        let mut missing = guarantees::probe(root, &private)?;
        let lock = match atomic::lock(&private.join("lock"), access)? {
            Lock::Held(file) => Some(file),
            Lock::Unsupported => None,
            Lock::Taken => {
                return Err(Error::Run(format!(
                    "another zkdl process is using {}; wait for it, or choose another --out",
                    root.display()
                )));
            }
        };
        if lock.is_none() {
            missing.push(Missing::Locks);
        } else if access == Access::Exclusive {
            // Only the lock shows that no living process is writing these files.
            atomic::remove(&root.join(SCRATCH))?;
        }
        atomic::create_private(&root.join(SCRATCH)).map_err(Error::io(root))?;
        Ok(Self { root: root.into(), missing, _lock: lock })
    }

    /// The guarantees that the file system does not give, in words.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |missing| format!("the file system of {} {missing}", self.root.display());
        self.missing.iter().map(warning).collect()
    }

    /// Opens a folder in which a run has been prepared.
    pub fn of_shards(root: &Path, access: Access) -> Result<Self> {
        let problem = match (root.join(PROOF).exists(), root.join(JOB).exists()) {
            (true, _) => "already holds a finished proof",
            (false, false) => "holds no prepared run; run `zkdl prove` with --prepare first",
            (false, true) => return Self::open(root, access),
        };
        Err(Error::Run(format!("{} {problem}", root.display())))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn checkpoint(boundary: usize) -> String {
        format!("{RUN}/{boundary}.checkpoint")
    }

    pub fn chunk(index: usize) -> String {
        format!("{RUN}/{index}.chunk")
    }

    /// The digest of the chunk that a worker has verified in this place.
    pub fn receipt(index: usize) -> String {
        format!("{RUN}/{index}.verified")
    }

    /// The contents of a file, if it exists.
    pub fn read(&self, name: &str) -> Result<Option<Bytes>> {
        match fs::read(self.path(name)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            outcome => Ok(Some(outcome.map_err(Error::io(&self.path(name)))?.into())),
        }
    }

    pub fn stage(&self, name: &str, bytes: &[u8]) -> Result<Staged> {
        let mut staged = Staged::new(&self.path(SCRATCH), self.path(name))?;
        staged.append(bytes)?;
        Ok(staged)
    }

    /// Writes a file of the unfinished run.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        atomic::create_private(&self.path(RUN)).map_err(Error::io(&self.root))?;
        atomic::install([self.stage(name, bytes)?])
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        atomic::remove(&self.path(name))
    }

    /// Whether there is a proof, or a model that was trained without one.
    pub fn has_result(&self) -> bool {
        self.has(PROOF) || (self.has(MODEL) && !self.has(JOB))
    }

    pub fn refuse(&self, problem: &str) -> Error {
        Error::Run(format!(
            "{} {problem}; choose another --out, or pass --overwrite to replace it",
            self.root.display()
        ))
    }

    /// Removes the results of an earlier run, except a data set's commitment that was made ahead.
    pub fn clear_results(&self) -> Result<()> {
        let opening = (!self.has(DATA_COMMITMENT)).then_some(DATA_OPENING);
        [PROOF, PREDICTOR, MODEL, MODEL_OPENING, LOSS_TABLE, LOSS_PLOT, PREPROCESSING]
            .into_iter()
            .chain(opening)
            .try_for_each(|name| self.remove(name))
    }

    /// Removes the run's secret, checkpoints and chunks.
    pub fn clear_run(&self) -> Result<()> {
        self.remove(RUN)
    }
}
