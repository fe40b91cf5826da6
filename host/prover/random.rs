//! Secrets, and the scalars drawn from them.

use ark_ff::{BigInt, PrimeField};
use rand_chacha::ChaCha20Rng;
use rand_core::{OsRng, RngCore, SeedableRng};
use zeroize::Zeroizing;
use zkdl_verifier::crypto::hash::digest;

use crate::backend::Fr;
use crate::{Error, Result};

/// Blinds, pads or nonces, wiped when dropped.
pub(crate) type SecretScalars = Zeroizing<Vec<Fr>>;

/// 256 secret bits, wiped when dropped. It has no `Debug`, so it cannot reach a log.
#[derive(Clone)]
pub(crate) struct Secret(Zeroizing<[u8; 32]>);

impl Secret {
    /// Fresh from the operating system.
    pub fn fresh() -> Result<Self> {
        let mut secret = Self::from_bytes([0; 32]);
        OsRng.try_fill_bytes(&mut *secret.0).map_err(|cause| {
            Error::Device(format!("the operating system gave no random bytes: {cause}"))
        })?;
        Ok(secret)
    }

    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// A pseudorandom function of `purpose` and `inputs`.
    pub fn derive(&self, purpose: &str, inputs: &[&[u8]]) -> Self {
        Self::from_bytes(digest(purpose, &[&[&self.0[..]], inputs].concat()))
    }

    /// `count` uniform scalars. The secret then moves on, so no later call repeats them.
    pub fn scalars(&mut self, count: usize) -> SecretScalars {
        let mut stream = ChaCha20Rng::from_seed(*self.0);
        stream.fill_bytes(&mut *self.0);
        let mut scalars = Zeroizing::new(Vec::with_capacity(count));
        while scalars.len() < count {
            let mut limbs: [u64; 4] = std::array::from_fn(|_| stream.next_u64());
            limbs[3] >>= 1;
            scalars.extend(Fr::from_bigint(BigInt(limbs)));
        }
        // The generator has no way to wipe itself, so its key and buffer are overwritten.
        stream = ChaCha20Rng::from_seed([0; 32]);
        std::hint::black_box(&stream);
        scalars
    }
}
