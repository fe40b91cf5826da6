//! Fiat-Shamir. A proof is the transcript's bytes: sending absorbs, so nothing travels unhashed.

use ark_ff::{PrimeField, Zero};
use rayon::prelude::*;

use super::Fr;
use super::encoding::{self, POINT_BYTES, Point};
use super::pairing::{Key, Target, decode_key};
use crate::Rejection;

/// The hash of everything said so far.
#[derive(Clone)]
pub struct Transcript {
    sponge: merlin::Transcript,
    /// Whether challenges ignore messages.
    deaf: bool,
}

impl Transcript {
    /// A transcript bound to `context`: all that both sides know before the first message.
    pub fn new(label: &'static [u8], context: &[&[u8]]) -> Self {
        let mut sponge = merlin::Transcript::new(label);
        context.iter().for_each(|part| sponge.append_message(b"context", part));
        Self { sponge, deaf: false }
    }

    /// An interactive verifier's coins, which no message changes. This is how the simulator of zero
    /// knowledge programs the oracle. Nothing in this crate calls it.
    pub fn into_coins(self) -> Self {
        Self { deaf: true, ..self }
    }

    pub fn absorb(&mut self, message: &[u8]) {
        if !self.deaf {
            self.sponge.append_message(b"message", message);
        }
    }

    /// A uniform scalar other than zero, so that it can be inverted.
    pub fn challenge(&mut self) -> Fr {
        loop {
            let mut bytes = [0; 64];
            self.sponge.challenge_bytes(b"challenge", &mut bytes);
            let challenge = Fr::from_le_bytes_mod_order(&bytes);
            if !challenge.is_zero() {
                return challenge;
            }
        }
    }

    pub fn challenges(&mut self, count: usize) -> Vec<Fr> {
        (0..count).map(|_| self.challenge()).collect()
    }
}

/// The verifier's end.
pub struct Receiver<'a> {
    pub transcript: Transcript,
    unread: &'a [u8],
}

impl<'a> Receiver<'a> {
    pub fn new(transcript: Transcript, proof: &'a [u8]) -> Self {
        Self { transcript, unread: proof }
    }

    fn receive<const N: usize>(&mut self) -> Result<&'a [u8; N], Rejection> {
        let (message, rest) = self.unread.split_first_chunk().ok_or(Rejection::Length)?;
        self.unread = rest;
        self.transcript.absorb(message);
        Ok(message)
    }

    pub fn scalar(&mut self) -> Result<Fr, Rejection> {
        encoding::decode_scalar(self.receive()?)
    }

    pub fn scalars(&mut self, count: usize) -> Result<Vec<Fr>, Rejection> {
        (0..count).map(|_| self.scalar()).collect()
    }

    pub fn point(&mut self) -> Result<Point, Rejection> {
        encoding::decode_point(self.receive()?)
    }

    pub fn points(&mut self, count: usize) -> Result<Vec<Point>, Rejection> {
        encoding::decode_points(&self.receive_many::<POINT_BYTES>(count)?)
    }

    pub fn key(&mut self) -> Result<Key, Rejection> {
        decode_key(self.receive()?)
    }

    pub fn targets(&mut self, count: usize) -> Result<Vec<Target>, Rejection> {
        self.receive_many(count)?.par_iter().map(Target::decode).collect()
    }

    fn receive_many<const N: usize>(&mut self, count: usize) -> Result<Vec<[u8; N]>, Rejection> {
        (0..count).map(|_| self.receive().copied()).collect()
    }

    /// Rejects leftovers, which nothing would have hashed.
    pub fn finish(self) -> Result<(), Rejection> {
        if self.unread.is_empty() { Ok(()) } else { Err(Rejection::Length) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn challenge_after(context: &[&[u8]], message: u64) -> Fr {
        let bytes = encoding::encode_scalar(message.into());
        let mut receiver = Receiver::new(Transcript::new(b"test", context), &bytes);
        receiver.scalar().unwrap();
        receiver.transcript.challenge()
    }

    #[test]
    fn a_challenge_depends_on_the_context_its_divisions_and_the_messages() {
        let original = challenge_after(&[b"ab", b"c"], 1);
        assert_eq!(original, challenge_after(&[b"ab", b"c"], 1));
        assert_ne!(original, challenge_after(&[b"ab", b"d"], 1));
        assert_ne!(original, challenge_after(&[b"a", b"bc"], 1));
        assert_ne!(original, challenge_after(&[b"ab", b"c"], 2));
    }

    #[test]
    fn short_messages_and_leftovers_are_refused() {
        let receiver = |bytes| Receiver::new(Transcript::new(b"test", &[]), bytes);
        assert_eq!(receiver(&[0; 31]).scalar(), Err(Rejection::Length));
        let mut long = receiver(&[0; 33]);
        assert_eq!(long.scalar(), Ok(Fr::zero()));
        assert_eq!(long.finish(), Err(Rejection::Length));
    }
}
