//! Hashing a list of byte strings.

use sha2::{Digest, Sha256};

/// SHA-256 of `purpose` and `parts`, each after its length, so that no two lists hash alike.
pub fn digest(purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
    let mut hasher = Sha256::new();
    for part in [&[purpose.as_bytes()], parts].concat() {
        hasher.update((part.len() as u64).to_le_bytes());
        hasher.update(part);
    }
    hasher.finalize().into()
}
