//! A file that can be read only as it was when it was hashed, without a copy of it.
//!
//! The report names the SHA-256 of what was verified. Whoever can write to the file must not be
//! able to show one content to the hash and another to the verifier.

use std::io::{self, ErrorKind, Read, Seek, SeekFrom};

use sha2::{Digest, Sha256};
use zkdl_verifier::statement::proof_file::Source;

const BLOCK_BYTES: u64 = 1 << 20;

/// What names a file's contents.
#[derive(Clone, Copy)]
pub struct Checksum {
    pub bytes: u64,
    pub sha256: [u8; 32],
}

pub struct HashedFile {
    file: Box<dyn Source>,
    pub checksum: Checksum,
    /// The hash of each block, from the same pass as the checksum.
    blocks: Vec<[u8; 32]>,
    position: u64,
}

impl HashedFile {
    pub fn new(mut file: Box<dyn Source>) -> io::Result<Self> {
        // A device may have no end, so only the stated length is read.
        let bytes = file.seek(SeekFrom::End(0))?;
        let (mut whole, mut blocks) = (Sha256::new(), Vec::new());
        for index in 0..bytes.div_ceil(BLOCK_BYTES) {
            let block = read_block(&mut file, index, bytes)?;
            whole.update(&block);
            blocks.push(Sha256::digest(&block).into());
        }
        let checksum = Checksum { bytes, sha256: whole.finalize().into() };
        Ok(Self { file, checksum, blocks, position: 0 })
    }
}

fn read_block(file: &mut impl Source, index: u64, file_bytes: u64) -> io::Result<Vec<u8>> {
    let start = file.seek(SeekFrom::Start(index * BLOCK_BYTES))?;
    let mut block = vec![0; BLOCK_BYTES.min(file_bytes - start) as usize];
    match file.read_exact(&mut block) {
        Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => Err(changed()),
        outcome => outcome.and(Ok(block)),
    }
}

fn changed() -> io::Error {
    io::Error::other("the file changed while it was being verified; verify a copy of your own")
}

impl Read for HashedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position >= self.checksum.bytes {
            return Ok(0);
        }
        let (index, offset) = (self.position / BLOCK_BYTES, self.position % BLOCK_BYTES);
        let block = read_block(&mut self.file, index, self.checksum.bytes)?;
        if Sha256::digest(&block)[..] != self.blocks[index as usize] {
            return Err(changed());
        }
        let count = (&block[offset as usize..]).read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for HashedFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.checksum.bytes.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bytes_that_were_hashed_can_be_read() {
        let contents: Vec<u8> = (0..2 * BLOCK_BYTES + 5).map(|at| (at % 251) as u8).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &contents).unwrap();
        let mut hashed = HashedFile::new(Box::new(file.reopen().unwrap())).unwrap();
        assert_eq!(hashed.checksum.sha256[..], Sha256::digest(&contents)[..]);
        let mut read_after_writing = |bytes: &[u8]| {
            std::fs::write(&file, bytes).unwrap();
            let mut read = vec![0; contents.len() - 3];
            hashed.seek(SeekFrom::Start(3)).unwrap();
            hashed.read_exact(&mut read).map(|()| read).map_err(|cause| cause.to_string())
        };
        assert!(read_after_writing(&[&contents[..], b"more"].concat()).unwrap() == contents[3..]);
        let mut altered = contents.clone();
        altered[BLOCK_BYTES as usize + 1] ^= 1;
        for other in [&altered[..], &contents[..contents.len() - 1]] {
            assert!(read_after_writing(other).unwrap_err().contains("the file changed"));
        }
    }
}
