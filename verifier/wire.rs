//! The framing that all of zkdl's files share: a magic word, a version, and little-endian fields.

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::Rejection;
use crate::crypto::encoding::{POINT_BYTES, PointBytes};

/// The version of every format that this build writes.
pub const VERSION: u32 = 1;

/// The bytes of a magic word and a version.
pub const PREFIX_BYTES: usize = 12;

/// A kind of file.
#[derive(Clone, Copy)]
pub struct Kind {
    pub magic: &'static [u8; 8],
    pub name: &'static str,
}

impl Kind {
    pub const PROOF: Self = Self { magic: b"ZKDLPROF", name: "proof" };
    pub const DATA_COMMITMENT: Self = Self { magic: b"ZKDLDATA", name: "data set commitment" };
}

/// Bytes that may be secret, so they are wiped when dropped.
pub type Bytes = Zeroizing<Vec<u8>>;

pub struct Writer(Bytes);

impl Writer {
    pub fn new(kind: Kind) -> Self {
        let mut writer = Self(Bytes::default());
        writer.raw(kind.magic).raw(&VERSION.to_le_bytes());
        writer
    }

    /// Appends `len` zeros. A vector that grew by itself would leave a copy behind, unwiped.
    pub fn extend(&mut self, len: usize) -> &mut [u8] {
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

    pub fn finish(&mut self) -> Bytes {
        std::mem::take(&mut self.0)
    }

    /// Ends the file with its SHA-256, which detects damage.
    pub fn seal(&mut self) -> Bytes {
        let checksum = Sha256::digest(&self.0[..]);
        self.raw(&checksum).finish()
    }
}

pub struct Reader<'a>(&'a [u8]);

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

    pub fn finish(self) -> Result<(), Rejection> {
        if self.0.is_empty() { Ok(()) } else { Err(Rejection::Length) }
    }
}
