//! `dataset.commitment`, as its owner makes it and an auditor reads it.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::data_commitment::{self, FILE_LIMIT};
use super::folder;
use super::header::DataCommitment;
use super::wire::{Kind, PREFIX_BYTES, Reader, VERSION};
use crate::data::read_limited;
use crate::{Dataset, Device, Error, Result};

/// The public commitment to a data set. It shows the data's shape, and hides the rest.
#[derive(Clone)]
pub struct DatasetCommitment {
    commitment: DataCommitment,
    warnings: Vec<String>,
}

impl DatasetCommitment {
    /// As [`commit`](crate::commit), but it returns the whole commitment, with any warnings.
    pub fn create(data: &Dataset, out: impl AsRef<Path>, device: &Device) -> Result<Self> {
        let folder = data_commitment::folder_for(data, out.as_ref())?;
        let commitment = data_commitment::write(data, &folder, device)?;
        Ok(Self { commitment, warnings: folder.warnings() })
    }

    /// Reads a `dataset.commitment`, or the one in a folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut prefix) = (path.as_ref(), Vec::new());
        let path = &if path.is_dir() { path.join(folder::DATA_COMMITMENT) } else { path.into() };
        // A large file of another kind is refused unread.
        File::open(path)
            .and_then(|file| file.take(PREFIX_BYTES as u64).read_to_end(&mut prefix))
            .map_err(Error::io(path))?;
        Reader::new(Kind::DATA_COMMITMENT, &prefix)?;
        let commitment = data_commitment::parse(&read_limited(path, FILE_LIMIT)?)?;
        Ok(Self { commitment, warnings: Vec::new() })
    }

    /// The version of the file's format. Version 1 binds the numbers that training sees, but not
    /// the names of columns and classes, or the scales.
    pub fn version(&self) -> u32 {
        VERSION
    }

    /// Names the commitment in 64 hexadecimal digits, as [`Statement::dataset_digest`](crate::Statement::dataset_digest) does.
    pub fn digest(&self) -> String {
        hex::encode(self.commitment.digest())
    }

    /// The number of examples.
    pub fn examples(&self) -> usize {
        self.commitment.shape.examples
    }

    /// The number of values in each example.
    pub fn features(&self) -> usize {
        self.commitment.shape.features
    }

    /// Whether those values are bytes that stand for 255ths, rather than fixed-point numbers.
    pub fn byte_features(&self) -> bool {
        self.commitment.shape.bytes
    }

    /// The guarantees that the file system could not give while [`create`](Self::create) wrote to it.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Checks that `data` is the committed data set, given the contents of `dataset.opening`.
    pub fn check_dataset(&self, opening: &[u8], data: &Dataset) -> Result<()> {
        data_commitment::check(&self.commitment, opening, data)
    }
}

impl fmt::Debug for DatasetCommitment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatasetCommitment").field("digest", &self.digest()).finish_non_exhaustive()
    }
}
