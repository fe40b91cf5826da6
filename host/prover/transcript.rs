//! The prover's end of a transcript.

use zkdl_verifier::crypto::encoding::{self, PointBytes};
use zkdl_verifier::crypto::pairing::{Key, Target};
use zkdl_verifier::crypto::transcript::Transcript;

use crate::backend::Fr;

/// The prover's end.
pub(crate) struct Sender {
    pub transcript: Transcript,
    bytes: Vec<u8>,
}

impl Sender {
    pub fn new(transcript: Transcript) -> Self {
        Self { transcript, bytes: Vec::new() }
    }

    fn send(&mut self, message: &[u8]) {
        self.transcript.absorb(message);
        self.bytes.extend_from_slice(message);
    }

    pub fn send_scalar(&mut self, scalar: Fr) {
        self.send(&encoding::encode_scalar(scalar));
    }

    pub fn send_point(&mut self, point: &PointBytes) {
        self.send(point);
    }

    pub fn send_key(&mut self, key: Key) {
        self.send(&key.to_compressed());
    }

    pub fn send_target(&mut self, target: Target) {
        self.send(&target.encode());
    }

    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}
