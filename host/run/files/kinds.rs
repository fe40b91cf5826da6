//! The kinds of private file, and the tensors in them.

use rayon::prelude::*;
use zkdl_verifier::crypto::encoding::{decode_scalar, encode_scalar};
use zkdl_verifier::wire::{Kind, Reader, Writer};

use crate::Rejection;
use crate::backend::{Fr, Integers};
use crate::prover::random::SecretScalars;

pub(crate) const DATA_OPENING: Kind =
    Kind { magic: b"ZKDLDOPN", name: "data set opening", version: 2 };
pub(crate) const MODEL_OPENING: Kind =
    Kind { magic: b"ZKDLMOPN", name: "model opening", version: 2 };
pub(crate) const JOB: Kind = Kind { magic: b"ZKDLRUNS", name: "run file", version: 2 };
pub(crate) const CHECKPOINT: Kind = Kind { magic: b"ZKDLCKPT", name: "checkpoint", version: 1 };
pub(crate) const CHUNK: Kind = Kind { magic: b"ZKDLCHNK", name: "finished chunk", version: 1 };
pub(crate) const TRAINING: Kind =
    Kind { magic: b"ZKDLTRNG", name: "training checkpoint", version: 1 };
pub(crate) const SCORE: Kind = Kind { magic: b"ZKDLSCOR", name: "score", version: 1 };
pub(crate) const TASK: Kind = Kind { magic: b"ZKDLTASK", name: "task", version: 1 };
pub(crate) const VERIFYING_TASK: Kind =
    Kind { magic: b"ZKDLVTSK", name: "task of verifying", version: 1 };
pub(crate) const VERDICTS: Kind = Kind { magic: b"ZKDLVRDC", name: "list of verdicts", version: 1 };

pub(crate) fn write_scalars(writer: &mut Writer, scalars: &[Fr]) {
    for &scalar in scalars {
        writer.raw(&encode_scalar(scalar));
    }
}

pub(crate) fn read_scalars(
    reader: &mut Reader<'_>,
    count: usize,
) -> Result<SecretScalars, Rejection> {
    let scalars = (0..count).map(|_| decode_scalar(&reader.array()?));
    scalars.collect::<Result<_, _>>().map(SecretScalars::new)
}

pub(crate) trait WriteTensors {
    /// Each tensor as the bytes per value, then the values in two's complement.
    fn tensors(&mut self, tensors: &[impl AsRef<Integers>]) -> &mut Self;
}

pub(crate) trait ReadTensor {
    /// One tensor of `len` values that fit `width` bits.
    fn tensor(&mut self, len: usize, width: u32) -> Result<Integers, Rejection>;
}

/// The values that one thread writes at a time.
const BLOCK: usize = 1 << 14;

/// Fills `block` with the low `size` bytes of each value from `start` on.
fn write_block(tensor: &Integers, start: usize, size: usize, block: &mut [u8]) {
    // A copy of fixed length is one store, where any other is a call. The next overwrites its excess.
    let mut at = 0;
    for index in start..start + block.len() / size {
        let value = tensor.get(index).to_le_bytes();
        match block[at..].first_chunk_mut() {
            Some(slot) => *slot = value,
            None => block[at..at + size].copy_from_slice(&value[..size]),
        }
        at += size;
    }
}

impl WriteTensors for Writer {
    fn tensors(&mut self, tensors: &[impl AsRef<Integers>]) -> &mut Self {
        let size = |tensor: &Integers| tensor.width().div_ceil(8) as usize;
        let total =
            tensors.iter().map(|tensor| 1 + size(tensor.as_ref()) * tensor.as_ref().len()).sum();
        let mut space = self.extend(total);
        for tensor in tensors.iter().map(AsRef::as_ref) {
            let size = size(tensor);
            let own;
            (own, space) = space.split_at_mut(1 + size * tensor.len());
            own[0] = size as u8;
            let blocks = own[1..].par_chunks_mut(size * BLOCK).enumerate();
            blocks.for_each(|(index, block)| write_block(tensor, index * BLOCK, size, block));
        }
        self
    }
}

impl ReadTensor for Reader<'_> {
    fn tensor(&mut self, len: usize, width: u32) -> Result<Integers, Rejection> {
        let size = usize::from(self.array::<1>()?[0]);
        if !(1..=16).contains(&size) {
            return Err(Rejection::Length);
        }
        let bytes = self.raw(len * size)?;
        let tensor = Integers::from_fn(len, 8 * size as u32, |index| {
            let mut word = [0; 16];
            word[16 - size..].copy_from_slice(&bytes[index * size..][..size]);
            i128::from_le_bytes(word) >> (128 - 8 * size)
        });
        if tensor.width() <= width {
            Ok(tensor)
        } else {
            Err(Rejection::Mismatch("a weight is outside its format".into()))
        }
    }
}
