//! Opening and verifying a proof file.

use std::fmt;
use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use zkdl_verifier::statement::budget::Budget;
use zkdl_verifier::statement::header::Kind;
use zkdl_verifier::statement::proof_file::{ProofFile, Provable, Source};
use zkdl_verifier::statement::setup::Setup;

use super::base::Base;
use crate::prover::generator_cache::DiskCache;
use crate::run::files::folder;
use crate::run::results::statement::Statement;
use crate::run::training::progress::{Callback, Progress, Stage};
use crate::{Error, Rejection, Result};

/// Verifies the proof of training at `path`, or the one in that folder, and returns what it proves.
///
/// A valid proof may be about any spec and data set: compare the statement with what you expect.
pub fn verify(path: impl AsRef<Path>) -> Result<Statement> {
    Proof::open(path)?.verify()
}

/// What the proof at `path`, or in that folder, is of: `training`, `evaluation` or `prediction`.
///
/// [`Proof`] opens only the first, and [`InferenceProof`](crate::InferenceProof) only the others.
pub fn proof_kind(path: impl AsRef<Path>) -> Result<&'static str> {
    let (path, mut prefix) = (folder::proof_at(path.as_ref())?, Vec::new());
    let read =
        File::open(&path).and_then(|file| file.take(Kind::BYTES as u64).read_to_end(&mut prefix));
    read.map_err(Error::io(&path))?;
    Ok(Kind::of(&prefix)?.name())
}

/// A proof file whose statement has been read, and whose length is what that statement demands.
#[derive(Debug)]
pub struct Proof(pub(crate) Opened<Setup>);

/// What a proof of any kind is read and verified through.
pub(crate) struct Opened<S> {
    pub file: ProofFile<S>,
    path: PathBuf,
    budget: Budget,
}

impl<S: Provable> Opened<S> {
    pub fn at(path: &Path) -> Result<Self> {
        let path = folder::proof_at(path)?;
        Self::read(Box::new(File::open(&path).map_err(Error::io(&path))?), path)
    }

    pub fn of_bytes(bytes: Vec<u8>) -> Result<Self> {
        Self::read(Box::new(Cursor::new(bytes)), "the proof".into())
    }

    pub fn read(source: Box<dyn Source>, path: PathBuf) -> Result<Self> {
        let file = ProofFile::read(source).map_err(about(&path))?;
        Ok(Self { file, path, budget: Budget::default() })
    }

    pub fn budget(self, times: f64) -> Self {
        Self { budget: Budget(times), ..self }
    }

    pub fn verify(&mut self, progress: Callback<'_>) -> Result<S::Statement> {
        let steps = self.file.setup.circuit.steps;
        let tell = |stage, step| progress(&Progress { stage, step, steps, loss: None });
        tell(Stage::Preparing, 0).continue_value().ok_or(zkdl_verifier::Error::Interrupted)?;
        let on_chunk = |step| tell(Stage::Verifying, step);
        self.file.verify(self.budget, &DiskCache::new(), &on_chunk).map_err(about(&self.path))
    }
}

impl<S> fmt::Debug for Opened<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}

impl Proof {
    /// Opens a file, or the proof in a run's folder. The chunks are read one at a time, as they are verified.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Opened::at(path.as_ref()).map(Self)
    }

    /// As [`open`](Self::open), for a file that `reader` supplies. Errors call it `name`.
    pub fn from_reader(
        reader: impl Read + Seek + Send + Sync + 'static,
        name: impl Into<PathBuf>,
    ) -> Result<Self> {
        Opened::read(Box::new(reader), name.into()).map(Self)
    }

    /// Takes the contents of a file.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Opened::of_bytes(bytes.into()).map(Self)
    }

    /// Allows verifying to take `times` the default time and memory. A statement that asks for more
    /// is refused before any work, with [`Error::Run`].
    #[must_use]
    pub fn budget(self, times: f64) -> Self {
        Self(self.0.budget(times))
    }

    /// Supplies the public base that the run starts from, without which it cannot be verified. Any
    /// other file is an [`Error::Invalid`].
    pub fn base(mut self, base: &Base) -> Result<Self> {
        // The prover chose the formats, so a base that does not fit them makes its statement false.
        self.0.file.setup.supply(&base.0).map_err(|error| match error {
            zkdl_verifier::Error::Spec(problem) => Rejection::Statement(problem).into(),
            other => Error::from(other),
        })?;
        Ok(self)
    }

    /// What the file claims. None of it is proved until [`verify`](Self::verify) succeeds.
    pub fn claim(&self) -> Statement {
        Statement::new(self.0.file.claim(), &self.0.file.setup)
    }

    /// Verifies every chunk, and returns what is proved.
    pub fn verify(&mut self) -> Result<Statement> {
        self.verify_with_progress(&|_| ControlFlow::Continue(()))
    }

    /// As [`verify`](Self::verify). It calls `progress` before each chunk and after the last, and stops if that breaks.
    pub fn verify_with_progress(
        &mut self,
        progress: &(dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    ) -> Result<Statement> {
        Ok(Statement::new(self.0.verify(progress)?, &self.0.file.setup))
    }
}

/// For `map_err`: names the file that could not be read.
fn about(path: &Path) -> impl FnOnce(zkdl_verifier::Error) -> Error {
    move |error| match error {
        zkdl_verifier::Error::Read(cause) => Error::io(path)(cause),
        other => other.into(),
    }
}
