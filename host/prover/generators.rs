//! The generators, on a back end.

use zkdl_verifier::crypto::generators::{Generators, to_arkworks};

use super::generator_cache::DiskCache;
use crate::Result;
use crate::backend::{Backend, G1Affine, Pooling};

/// The generators as a prover needs them.
pub(crate) struct CommitKey<B: Backend> {
    pub bases: B::Bases,
    pub blinder: G1Affine,
    pub product: G1Affine,
    /// A key lasts as long as its prover, whose chunks reuse each other's memory.
    _pooling: Pooling,
}

impl<B: Backend> CommitKey<B> {
    pub fn new(backend: &B, len: usize) -> Result<Self> {
        let generators = Generators::cached(len, &DiskCache::new());
        let special = to_arkworks(&[generators.blinder, generators.product]);
        let bases = backend.bases(&to_arkworks(&generators.entries), special[0])?;
        Ok(Self { bases, blinder: special[0], product: special[1], _pooling: Pooling::begin() })
    }
}
