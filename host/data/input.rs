//! Bytes on disk: a plain file, a gzip file or a member of a zip archive.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use super::limits;
use super::message::{printable, quote, refuse};
use crate::{Error, Result};

const BUFFER_BYTES: usize = 1 << 16;

/// Reads a whole file of at most `limit` bytes.
pub(crate) fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let too_large = || {
        let problem = format!("the file is larger than the limit of {limit} bytes");
        Error::io(path)(io::Error::new(io::ErrorKind::FileTooLarge, problem))
    };
    let mut file = File::open(path).map_err(Error::io(path))?;
    let stated = file.metadata().map_err(Error::io(path))?.len();
    if stated > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(stated as usize).map_err(|cause| Error::io(path)(cause.into()))?;
    // Pipes and devices state no length.
    let mut limited = file.by_ref().take(limit.saturating_add(1));
    if limited.read_to_end(&mut bytes).map_err(Error::io(path))? as u64 > limit {
        return Err(too_large());
    }
    Ok(bytes)
}

/// A stream that can be read again and again, and whose true length is known.
///
/// Compressed data is inflated once when it is opened, and thrown away. That stops bombs, verifies
/// checksums, and lets readers test a header's claims before they allocate anything.
#[derive(Clone)]
pub(super) struct Input {
    path: PathBuf,
    packing: Packing,
    /// What messages call it.
    pub name: String,
    /// After decompression.
    pub len: u64,
    /// The length of the whole file on disk.
    pub stored_len: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Packing {
    Plain,
    Gzip,
    ZipMember(usize),
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let name = printable(path.display());
        let metadata = path.metadata().map_err(Error::io(path))?;
        if !metadata.is_file() {
            return Err(refuse(name, "data is read twice, so save it to a regular file first"));
        }
        limits::check(&name, "bytes", metadata.len(), limits::FILE_BYTES)?;
        let (path, len) = (path.to_owned(), metadata.len());
        let mut input = Self { path, packing: Packing::Plain, name, len, stored_len: len };
        if input.head(3)? == [0x1f, 0x8b, 0x08] {
            input.packing = Packing::Gzip;
            input.len = input.measure_gzip()?;
        }
        Ok(input)
    }

    /// Runs `consume` on the stream, from its start.
    pub fn read<T>(&self, consume: impl FnOnce(&mut dyn BufRead) -> Result<T>) -> Result<T> {
        let buffered = |reader: &mut dyn Read| {
            consume(&mut BufReader::with_capacity(BUFFER_BYTES, reader.take(self.len)))
        };
        match self.packing {
            Packing::Plain => buffered(&mut self.file()?),
            Packing::Gzip => buffered(&mut MultiGzDecoder::new(self.file()?)),
            Packing::ZipMember(index) => {
                buffered(&mut self.archive()?.by_index(index).map_err(|e| self.damaged(e))?)
            }
        }
    }

    /// The first `count` bytes, or all of them if there are fewer.
    pub fn head(&self, count: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.read(|reader| reader.take(count).read_to_end(&mut head).map_err(|e| self.failed(e)))?;
        Ok(head)
    }

    pub fn failed(&self, cause: io::Error) -> Error {
        Error::io(&self.path)(cause)
    }

    /// The names in this zip archive, by index.
    pub fn member_names(&self) -> Result<Vec<String>> {
        if self.packing != Packing::Plain {
            return Err(refuse(&self.name, "this is a zip archive inside gzip; gunzip it first"));
        }
        let archive = self.archive()?;
        limits::check(&self.name, "members", archive.len() as u64, limits::TENSORS as u64)?;
        let names = archive.file_names().map(|name| name.map(Into::into));
        names.collect::<Result<_, _>>().map_err(|e| self.damaged(e))
    }

    /// Opens the member of this zip archive that holds the array called `name`.
    pub fn member(&self, index: usize, name: &str) -> Result<Self> {
        let mut archive = self.archive()?;
        let entry = archive.by_index(index).map_err(|e| self.damaged(e))?;
        let member = Self {
            path: self.path.clone(),
            packing: Packing::ZipMember(index),
            name: format!("{}, array {}", self.name, quote(name)),
            len: entry.size(),
            stored_len: self.stored_len,
        };
        member.check_expansion(entry.compressed_size().min(self.len), member.len)?;
        member.check_size(member.len, entry)?;
        Ok(member)
    }

    /// Inflates every member of this zip archive once, for a library that will open them itself.
    #[cfg(feature = "excel")]
    pub fn check_members(&self) -> Result<()> {
        let (mut archive, mut total) = (self.archive()?, 0u64);
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(|e| self.damaged(e))?;
            total = total.saturating_add(entry.size());
            limits::check_expansion(&self.name, self.len, total, "save the sheet as CSV")?;
            self.check_size(entry.size(), entry)?;
        }
        Ok(())
    }

    fn check_size(&self, stated: u64, member: impl Read) -> Result<()> {
        let found = io::copy(&mut member.take(stated + 1), &mut io::sink());
        if found.map_err(|e| self.damaged(e))? != stated {
            return Err(self.damaged("its size is not the one that the archive states"));
        }
        Ok(())
    }

    /// The file itself, for a format that is not read from start to end.
    #[cfg(any(feature = "excel", feature = "parquet"))]
    pub fn unpacked_file(&self, format: &str) -> Result<File> {
        if self.packing != Packing::Plain {
            return Err(refuse(
                &self.name,
                format!("this is {format} inside gzip; gunzip it first"),
            ));
        }
        self.file()
    }

    fn measure_gzip(&self) -> Result<u64> {
        let mut decoder = MultiGzDecoder::new(self.file()?);
        let mut buffer = vec![0; BUFFER_BYTES];
        let mut inflated = 0;
        loop {
            match decoder.read(&mut buffer).map_err(|e| self.damaged(e))? {
                0 => return Ok(inflated),
                count => inflated += count as u64,
            }
            // Judging the ratio so far stops a bomb early, however large its file is.
            let consumed = decoder.get_mut().stream_position().map_err(|e| self.failed(e))?;
            self.check_expansion(consumed, inflated)?;
        }
    }

    fn check_expansion(&self, compressed: u64, inflated: u64) -> Result<()> {
        limits::check_expansion(&self.name, compressed, inflated, "save it uncompressed")
    }

    fn file(&self) -> Result<File> {
        File::open(&self.path).map_err(|e| self.failed(e))
    }

    fn archive(&self) -> Result<ZipArchive<BufReader<File>>> {
        ZipArchive::new(BufReader::new(self.file()?)).map_err(|e| self.damaged(e))
    }

    pub fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        damaged(&self.name, cause)
    }
}

pub(super) fn damaged(place: &str, cause: impl std::fmt::Display) -> Error {
    let cause = printable(cause);
    refuse(place, format!("damaged or cut short ({cause}); copy or save it again"))
}
