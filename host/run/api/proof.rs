//! Opening and verifying a proof file.

use std::fmt;
use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use zkdl_verifier::statement::budget::Budget;
use zkdl_verifier::statement::proof_file::ProofFile;

use crate::prover::generator_cache::DiskCache;
use crate::run::files::folder;
use crate::run::results::statement::Statement;
use crate::run::training::progress::{Listener, Progress, Stage};
use crate::{Error, Result};

/// Verifies the proof file at `path`, or the one in that folder, and returns what it proves.
///
/// A valid proof may be about any spec and data set: compare the statement with what you expect.
pub fn verify(path: impl AsRef<Path>) -> Result<Statement> {
    Proof::open(path)?.verify()
}

/// A proof file whose statement has been read, and whose length is what that statement demands.
pub struct Proof {
    pub(crate) file: ProofFile,
    path: PathBuf,
    budget: Budget,
}

impl Proof {
    /// Opens a file, or the proof in a run's folder. The chunks are read one at a time, as they are verified.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = folder::proof_at(path.as_ref())?;
        Self::from_reader(File::open(&path).map_err(Error::io(&path))?, path)
    }

    /// As [`open`](Self::open), for a file that `reader` supplies. Errors call it `name`.
    pub fn from_reader(
        reader: impl Read + Seek + Send + Sync + 'static,
        name: impl Into<PathBuf>,
    ) -> Result<Self> {
        let path = name.into();
        Ok(Self {
            file: ProofFile::read(Box::new(reader)).map_err(about(&path))?,
            path,
            budget: Budget::default(),
        })
    }

    /// Takes the contents of a file.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Self::from_reader(Cursor::new(bytes.into()), "the proof")
    }

    /// Allows verifying to take `times` the default time and memory. A statement that asks for more
    /// is refused before any work, with [`Error::Run`].
    #[must_use]
    pub fn budget(self, times: f64) -> Self {
        Self { budget: Budget(times), ..self }
    }

    /// What the file claims. None of it is proved until [`verify`](Self::verify) succeeds.
    pub fn claim(&self) -> Statement {
        Statement::new(self.file.claim(), &self.file.setup)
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
        let steps = self.file.setup.model.steps;
        Listener::new(Some(progress), steps).tell(Stage::Preparing, 0, None)?;
        let tell = |step| progress(&Progress { stage: Stage::Verifying, step, steps, loss: None });
        let proved =
            self.file.verify(self.budget, &DiskCache::new(), &tell).map_err(about(&self.path))?;
        Ok(Statement::new(proved, &self.file.setup))
    }
}

impl fmt::Debug for Proof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proof").field("path", &self.path).finish_non_exhaustive()
    }
}

/// For `map_err`: names the file that could not be read.
fn about(path: &Path) -> impl FnOnce(zkdl_verifier::Error) -> Error {
    move |error| match error {
        zkdl_verifier::Error::Read(cause) => Error::io(path)(cause),
        other => other.into(),
    }
}
