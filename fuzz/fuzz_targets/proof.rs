//! No file makes the verifier panic, and none passes but the true proof.

#![no_main]

use zkdl::Proof;
use zkdl_fuzz::{file, seed};

libfuzzer_sys::fuzz_target!(init: seed("proof", "true", &file("proof.zkdl")), |bytes: &[u8]| {
    let Ok(mut proof) = Proof::from_bytes(bytes) else { return };
    proof.claim();
    if proof.verify().is_ok() {
        assert!(bytes == file("proof.zkdl"));
    }
});
