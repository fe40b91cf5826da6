//! `dataset.commitment`, as its owner makes it and an auditor reads it.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use zkdl_verifier::spec::limits;
use zkdl_verifier::statement::data_commitment::DataCommitment;
use zkdl_verifier::wire::{Kind, PREFIX_BYTES, Reader};

use super::format::Format;
use crate::data::read_limited;
use crate::device::on_backend;
use crate::prover::random::Secret;
use crate::run::files::atomic::{self, Access};
use crate::run::files::data_opening::{DataOpening, FILE_LIMIT, check};
use crate::run::files::folder::{self, Folder};
use crate::{Dataset, Device, Error, Result};

/// The public commitment to a data set. It shows the data's shape, and hides the rest.
#[derive(Clone)]
pub struct DatasetCommitment {
    commitment: DataCommitment,
    warnings: Vec<String>,
}

impl DatasetCommitment {
    /// As [`commit`](crate::commit), but in a chosen `format`. It returns the whole commitment, with any warnings.
    pub fn create(
        data: &Dataset,
        out: impl AsRef<Path>,
        device: &Device,
        format: Format,
    ) -> Result<Self> {
        let folder = folder_for(data, out.as_ref())?;
        let commitment = write(data, &folder, device, format)?;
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
        let commitment = DataCommitment::from_bytes(&read_limited(path, FILE_LIMIT)?)?;
        Ok(Self { commitment, warnings: Vec::new() })
    }

    /// The version of the file's format. Version 1 binds the numbers that training sees, but not
    /// the names of columns and classes, or the scales.
    pub fn version(&self) -> u32 {
        self.commitment.head.version()
    }

    /// Names the commitment in 64 hexadecimal digits, as [`Statement::dataset_digest`](crate::Statement::dataset_digest) does.
    pub fn digest(&self) -> String {
        hex::encode(self.commitment.digest())
    }

    /// The number of examples.
    pub fn examples(&self) -> usize {
        self.commitment.head.shape.examples
    }

    /// The number of values in each example.
    pub fn features(&self) -> usize {
        self.commitment.head.shape.features
    }

    /// Whether those values are bytes that stand for 255ths, rather than fixed-point numbers.
    pub fn byte_features(&self) -> bool {
        self.commitment.head.shape.bytes
    }

    /// The number of targets of each example.
    pub fn targets_per_example(&self) -> usize {
        self.commitment.head.shape.targets
    }

    /// Whether features and targets are whole numbers, as [tokens](crate::DataOptions::tokens) are.
    pub fn has_tokens(&self) -> bool {
        self.commitment.head.shape.tokens
    }

    /// The guarantees that the file system could not give while [`create`](Self::create) wrote to it.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Checks that `data` is the committed data set, given the contents of `dataset.opening`.
    pub fn check_dataset(&self, opening: &[u8], data: &Dataset) -> Result<()> {
        check(&self.commitment, opening, data)
    }
}

impl fmt::Debug for DatasetCommitment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatasetCommitment").field("digest", &self.digest()).finish_non_exhaustive()
    }
}

/// Commits to `data` ahead of training, and returns the digest to publish.
///
/// It writes `dataset.commitment` and `private/dataset.opening` in `out`, for [`Run::committed`](crate::Run::committed).
/// It never replaces an opening, as that would leave a published commitment that nobody can open.
/// [`DatasetCommitment::create`](crate::DatasetCommitment::create) also gives warnings about the file system.
pub fn commit(data: &Dataset, out: impl AsRef<Path>, device: &Device) -> Result<String> {
    Ok(DatasetCommitment::create(data, out, device, Format::default())?.digest())
}

/// Opens `out`, if a commitment to `data` may be made there.
fn folder_for(data: &Dataset, out: &Path) -> Result<Folder> {
    if data.features() > limits::WIDTH {
        return Err(Error::Data(format!(
            "each example has {} values, over the limit of {} for a model's input",
            data.features(),
            limits::WIDTH
        )));
    }
    let folder = Folder::open(out, Access::Exclusive)?;
    if [folder::DATA_COMMITMENT, folder::PROOF, folder::JOB].iter().any(|name| folder.has(name)) {
        return Err(Error::Run(format!(
            "{} already holds a commitment to a data set; choose another --out",
            folder.root.display()
        )));
    }
    Ok(folder)
}

fn write(
    data: &Dataset,
    folder: &Folder,
    device: &Device,
    format: Format,
) -> Result<DataCommitment> {
    let opening = DataOpening::new(Secret::fresh()?, data);
    let head = opening.head(data, format.version())?;
    let commitment = on_backend!(device, backend => opening.commit_alone(backend, data, head))?;
    let public = folder.stage(folder::DATA_COMMITMENT, &commitment.to_bytes())?.public()?;
    atomic::install([folder.stage(folder::DATA_OPENING, &opening.to_bytes(&commitment))?, public])?;
    Ok(commitment)
}
