//! The public weights that a run may start from.

use std::fmt;
use std::path::Path;

use zkdl_verifier::statement::base;

use crate::data::{printable, read_weights_file};
use crate::{Error, Result};

/// A safetensors file as its publisher ships it. A proof names it by its SHA-256.
#[derive(Clone)]
pub struct Base(pub(crate) base::Base);

impl Base {
    /// Reads the file at `path`, or the `model.safetensors` in that folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let path = &if path.is_dir() { path.join("model.safetensors") } else { path.into() };
        Self::from_bytes(read_weights_file(path)?)
            .map_err(|error| Error::Weights(format!("{}: {error}", printable(path.display()))))
    }

    /// Takes the contents of a file.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        base::Base::new(bytes.into()).map(Self).map_err(|error| Error::Weights(error.to_string()))
    }

    /// The file's SHA-256, as [`Statement::base_digest`](crate::Statement::base_digest) gives it.
    pub fn digest(&self) -> String {
        hex::encode(self.0.digest)
    }
}

impl fmt::Debug for Base {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Base").field("digest", &self.digest()).finish_non_exhaustive()
    }
}
