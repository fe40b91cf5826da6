//! The library's spec: the verifier's, with the methods that need files and data sets.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use zkdl_verifier::spec::limits;

use crate::data::{decode_text, read_limited};
use crate::{Error, Result};

/// A network and the way it is trained. It prints as TOML that parses back to an equal spec.
#[derive(Clone, PartialEq)]
pub struct Spec(pub(crate) zkdl_verifier::spec::Spec);

impl Spec {
    /// Reads a TOML file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = read_limited(path, limits::SPEC_BYTES as u64)?;
        let spec = decode_text(&bytes).and_then(|text| text.parse());
        spec.map_err(|error| Error::Spec(format!("{}: {error}", path.display())))
    }
}

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.parse()?))
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
