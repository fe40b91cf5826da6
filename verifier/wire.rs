//! The framing that all of zkdl's files share: a magic word, a version, and little-endian fields.

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::Rejection;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};

/// The bytes of a magic word and a version.
pub const PREFIX_BYTES: usize = 12;

/// A kind of file.
#[derive(Clone, Copy)]
pub struct Kind {
    pub magic: &'static [u8; 8],
    pub name: &'static str,
    /// The version that is written. Each kind counts its own, and all earlier ones are read.
    pub version: u32,
}

impl Kind {
    pub const PROOF: Self = Self { magic: b"ZKDLPROF", name: "proof", version: 2 };
    pub const DATA_COMMITMENT: Self =
        Self { magic: b"ZKDLDATA", name: "data set commitment", version: 2 };

    pub fn at(self, version: u32) -> Self {
        Self { version, ..self }
    }
}

/// Bytes that may be secret, so they are wiped when dropped.
pub type Bytes = Zeroizing<Vec<u8>>;

pub struct Writer(Bytes);

impl Writer {
    pub fn new(kind: Kind) -> Self {
        let mut writer = Self(Bytes::default());
        writer.raw(kind.magic).raw(&kind.version.to_le_bytes());
        writer
    }

    /// Appends `len` zeros. A vector that grew by itself would leave a copy behind, unwiped.
    pub fn extend(&mut self, len: usize) -> &mut [u8] {
        let start = self.0.len();
        if start + len > self.0.capacity() {
            // Spare room is wiped too, so a large tensor gets only enough for a checksum.
            let capacity = (2 * start).max(start + len + 32);
            let mut larger = Zeroizing::new(Vec::with_capacity(capacity));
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

    pub fn finish(&mut self) -> Bytes {
        std::mem::take(&mut self.0)
    }

    /// Ends the file with its SHA-256, which detects damage.
    pub fn seal(&mut self) -> Bytes {
        let checksum = Sha256::digest(&self.0[..]);
        self.raw(&checksum).finish()
    }
}

pub struct Reader<'a> {
    unread: &'a [u8],
    pub version: u32,
}

impl<'a> Reader<'a> {
    pub fn new(kind: Kind, bytes: &'a [u8]) -> Result<Self, Rejection> {
        let unread = bytes.strip_prefix(kind.magic).ok_or(Rejection::Kind(kind.name))?;
        let (version, unread) = unread.split_first_chunk().ok_or(Rejection::Length)?;
        match u32::from_le_bytes(*version) {
            version if (1..=kind.version).contains(&version) => Ok(Self { unread, version }),
            other => Err(Rejection::Version(other)),
        }
    }

    /// Reads what [`Writer::seal`] wrote.
    pub fn unseal(kind: Kind, bytes: &'a [u8]) -> Result<Self, Rejection> {
        let Self { unread, version } = Self::new(kind, bytes)?;
        let (unread, checksum) = unread.split_last_chunk::<32>().ok_or(Rejection::Checksum)?;
        let intact = Sha256::digest(&bytes[..bytes.len() - checksum.len()])[..] == *checksum;
        if intact { Ok(Self { unread, version }) } else { Err(Rejection::Checksum) }
    }

    pub fn remaining(&self) -> usize {
        self.unread.len()
    }

    pub fn raw(&mut self, len: usize) -> Result<&'a [u8], Rejection> {
        self.unread.split_off(..len).ok_or(Rejection::Length)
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
        Ok(self.raw(count.saturating_mul(POINT_BYTES))?.as_chunks().0.to_vec())
    }

    pub fn finish(self) -> Result<(), Rejection> {
        if self.unread.is_empty() { Ok(()) } else { Err(Rejection::Length) }
    }
}
