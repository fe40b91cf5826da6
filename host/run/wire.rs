//! The framing that all of zkdl's files share: a magic word, a version, and little-endian fields.

use rayon::prelude::*;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::{POINT_BYTES, PointBytes};

use crate::Rejection;
use crate::backend::Integers;

/// The version of every format that this build writes.
pub(super) const VERSION: u32 = 1;

/// The bytes of a magic word and a version.
pub(super) const PREFIX_BYTES: usize = 12;

/// A kind of file.
#[derive(Clone, Copy)]
pub(super) struct Kind {
    magic: &'static [u8; 8],
    name: &'static str,
}

impl Kind {
    pub const PROOF: Self = Self { magic: b"ZKDLPROF", name: "proof" };
    pub const DATA_COMMITMENT: Self = Self { magic: b"ZKDLDATA", name: "data set commitment" };
    pub const DATA_OPENING: Self = Self { magic: b"ZKDLDOPN", name: "data set opening" };
    pub const MODEL_OPENING: Self = Self { magic: b"ZKDLMOPN", name: "model opening" };
    pub const JOB: Self = Self { magic: b"ZKDLRUNS", name: "run file" };
    pub const CHECKPOINT: Self = Self { magic: b"ZKDLCKPT", name: "checkpoint" };
    pub const CHUNK: Self = Self { magic: b"ZKDLCHNK", name: "finished chunk" };
    pub const TRAINING: Self = Self { magic: b"ZKDLTRNG", name: "training checkpoint" };
    pub const SCORE: Self = Self { magic: b"ZKDLSCOR", name: "score" };
    pub const TASK: Self = Self { magic: b"ZKDLTASK", name: "task" };
}

/// Bytes that may be secret, so they are wiped when dropped.
pub(super) type Bytes = Zeroizing<Vec<u8>>;

pub(super) struct Writer(Bytes);

impl Writer {
    pub fn new(kind: Kind) -> Self {
        let mut writer = Self(Bytes::default());
        writer.raw(kind.magic).raw(&VERSION.to_le_bytes());
        writer
    }

    /// Appends `len` zeros. A vector that grew by itself would leave a copy behind, unwiped.
    fn extend(&mut self, len: usize) -> &mut [u8] {
        let start = self.0.len();
        if start + len > self.0.capacity() {
            let mut larger = Zeroizing::new(Vec::with_capacity(2 * (start + len)));
            larger.extend_from_slice(&self.0);
            self.0 = larger;
        }
        self.0.resize(start + len, 0);
        &mut self.0[start..]
    }

    pub fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.extend(bytes.len()).copy_from_slice(bytes);
        self
    }

    pub fn number(&mut self, number: usize) -> &mut Self {
        self.raw(&(number as u64).to_le_bytes())
    }

    /// `bytes`, after their length.
    pub fn block(&mut self, bytes: &[u8]) -> &mut Self {
        self.number(bytes.len()).raw(bytes)
    }

    /// Each tensor as the bytes per value, then the values in two's complement.
    pub fn tensors(&mut self, tensors: &[impl AsRef<Integers>]) -> &mut Self {
        let size = |tensor: &Integers| tensor.width().div_ceil(8) as usize;
        let total =
            tensors.iter().map(|tensor| 1 + size(tensor.as_ref()) * tensor.as_ref().len()).sum();
        let mut space = self.extend(total);
        for tensor in tensors.iter().map(AsRef::as_ref) {
            let size = size(tensor);
            let own;
            (own, space) = space.split_at_mut(1 + size * tensor.len());
            own[0] = size as u8;
            let slots = own[1..].par_chunks_exact_mut(size).enumerate().with_min_len(1 << 14);
            slots.for_each(|(index, slot)| {
                slot.copy_from_slice(&tensor.get(index).to_le_bytes()[..size])
            });
        }
        self
    }

    pub fn finish(&mut self) -> Bytes {
        std::mem::take(&mut self.0)
    }

    /// Ends the file with its SHA-256, which detects damage.
    pub fn seal(&mut self) -> Bytes {
        let checksum = Sha256::digest(&self.0[..]);
        self.raw(&checksum).finish()
    }
}

pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(kind: Kind, bytes: &'a [u8]) -> Result<Self, Rejection> {
        let mut reader = Self(bytes.strip_prefix(kind.magic).ok_or(Rejection::Kind(kind.name))?);
        match u32::from_le_bytes(reader.array()?) {
            VERSION => Ok(reader),
            other => Err(Rejection::Version(other)),
        }
    }

    /// Reads what [`Writer::seal`] wrote.
    pub fn unseal(kind: Kind, bytes: &'a [u8]) -> Result<Self, Rejection> {
        let (body, checksum) =
            Self::new(kind, bytes)?.0.split_last_chunk::<32>().ok_or(Rejection::Checksum)?;
        let intact = Sha256::digest(&bytes[..bytes.len() - checksum.len()])[..] == *checksum;
        if intact { Ok(Self(body)) } else { Err(Rejection::Checksum) }
    }

    pub fn raw(&mut self, len: usize) -> Result<&'a [u8], Rejection> {
        self.0.split_off(..len).ok_or(Rejection::Length)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Rejection> {
        self.raw(N)?.try_into().map_err(|_| Rejection::Length)
    }

    pub fn number(&mut self) -> Result<usize, Rejection> {
        u64::from_le_bytes(self.array()?).try_into().map_err(|_| Rejection::Length)
    }

    pub fn flag(&mut self) -> Result<bool, Rejection> {
        match self.array()? {
            [0] => Ok(false),
            [1] => Ok(true),
            _ => Err(Rejection::Statement("a flag is neither 0 nor 1".into())),
        }
    }

    pub fn block(&mut self) -> Result<&'a [u8], Rejection> {
        let len = self.number()?;
        self.raw(len)
    }

    pub fn points(&mut self, count: usize) -> Result<Vec<PointBytes>, Rejection> {
        Ok(self.raw(count * POINT_BYTES)?.as_chunks().0.to_vec())
    }

    /// One tensor of `len` values that fit `width` bits.
    pub fn tensor(&mut self, len: usize, width: u32) -> Result<Integers, Rejection> {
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

    pub fn finish(self) -> Result<(), Rejection> {
        if self.0.is_empty() { Ok(()) } else { Err(Rejection::Length) }
    }
}
