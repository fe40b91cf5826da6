//! The output folder: the names of its files, and the rule that no result is lost unasked.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::files::{self, Access, Staged};
use super::wire::Bytes;
use crate::{Error, Result};

pub(super) const PROOF: &str = "proof.zkdl";
pub(super) const MODEL: &str = "model.safetensors";
pub(super) const LOSS_TABLE: &str = "loss.csv";
pub(super) const LOSS_PLOT: &str = "loss.svg";
pub(super) const PREPROCESSING: &str = "preprocessing.json";
pub(super) const DATA_COMMITMENT: &str = "dataset.commitment";
pub(super) const DATA_OPENING: &str = "private/dataset.opening";
pub(super) const MODEL_OPENING: &str = "private/model.opening";
/// All that an unfinished run keeps.
const RUN: &str = "private/run";
pub(super) const JOB: &str = "private/run/job";
const PRIVATE: &str = "private";
const SCRATCH: &str = "private/partial";

/// A folder that this process has locked.
pub(super) struct Folder {
    pub root: PathBuf,
    _lock: File,
}

impl Folder {
    pub fn open(root: &Path, access: Access) -> Result<Self> {
        let private = root.join(PRIVATE);
        fs::create_dir_all(&private).map_err(Error::io(root))?;
        files::set_mode(&private, 0o700)?;
        let busy = || {
            Error::Run(format!(
                "another zkdl process is using {}; wait for it, or choose another --out",
                root.display()
            ))
        };
        let folder = Self {
            root: root.into(),
            _lock: files::lock(&private.join("lock"), access)?.ok_or_else(busy)?,
        };
        if access == Access::Exclusive {
            files::remove(&folder.path(SCRATCH))?;
        }
        fs::create_dir_all(folder.path(SCRATCH)).map_err(Error::io(root))?;
        Ok(folder)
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
        fs::create_dir_all(self.path(RUN)).map_err(Error::io(&self.root))?;
        files::install([self.stage(name, bytes)?])
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        files::remove(&self.path(name))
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
        [PROOF, MODEL, MODEL_OPENING, LOSS_TABLE, LOSS_PLOT, PREPROCESSING]
            .into_iter()
            .chain(opening)
            .try_for_each(|name| self.remove(name))
    }

    /// Removes the run's secret, checkpoints and chunks.
    pub fn clear_run(&self) -> Result<()> {
        self.remove(RUN)
    }
}
