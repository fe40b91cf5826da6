//! The generators, on a back end.

use zkdl_verifier::crypto::generators::{Generators, to_arkworks};

use super::generator_cache::DiskCache;
use crate::Result;
use crate::backend::{Backend, G1Affine};

/// The generators as a prover needs them.
pub(crate) struct CommitKey<B: Backend> {
    pub bases: B::Bases,
    pub blinder: G1Affine,
    pub product: G1Affine,
}

impl<B: Backend> CommitKey<B> {
    pub fn new(backend: &B, len: usize) -> Result<Self> {
        let generators = Generators::cached(len, &DiskCache::new());
        let special = to_arkworks(&[generators.blinder, generators.product]);
        let bases = backend.bases(&to_arkworks(&generators.entries), special[0])?;
        Ok(Self { bases, blinder: special[0], product: special[1] })
    }
}
