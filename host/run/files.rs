//! Writing files so that a crash leaves either the whole file or none, and locking a folder.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

/// A file that is being written elsewhere. Dropping it removes it. Only its owner can read it.
pub(super) struct Staged {
    file: NamedTempFile,
    destination: PathBuf,
}

impl Staged {
    /// `scratch` is a folder on the same file system as `destination`.
    pub fn new(scratch: &Path, destination: PathBuf) -> Result<Self> {
        Ok(Self {
            file: NamedTempFile::new_in(scratch).map_err(Error::io(&destination))?,
            destination,
        })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.as_file_mut().write_all(bytes).map_err(Error::io(&self.destination))
    }

    /// Lets everyone read it.
    pub fn public(self) -> Result<Self> {
        set_mode(self.file.path(), 0o644)?;
        Ok(self)
    }
}

/// Moves `files` into place in order, once all of them are safely on the disk.
pub(super) fn install(files: impl IntoIterator<Item = Staged>) -> Result<()> {
    let files: Vec<Staged> = files.into_iter().collect();
    files.iter().try_for_each(|staged| {
        staged.file.as_file().sync_all().map_err(Error::io(&staged.destination))
    })?;
    for Staged { file, destination } in files {
        file.persist(&destination).map_err(|failure| Error::io(&destination)(failure.error))?;
        #[cfg(unix)]
        if let Some(folder) = destination.parent() {
            File::open(folder).and_then(|folder| folder.sync_all()).map_err(Error::io(folder))?;
        }
    }
    Ok(())
}

pub(super) fn set_mode(path: &Path, mode: u32) -> Result<()> {
    #[cfg(unix)]
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode))
        .map_err(Error::io(path))?;
    #[cfg(not(unix))]
    let _ = (path, mode);
    Ok(())
}

/// Removes a file or a folder, if there is one.
pub(super) fn remove(path: &Path) -> Result<()> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(Error::io(path)(cause)),
        _ => Ok(()),
    }
}

/// Who else may use a folder meanwhile.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Exclusive,
    /// Other shards may.
    Shared,
}

/// Locks `path` until the file is dropped or the process ends, unless another process has.
pub(super) fn lock(path: &Path, access: Access) -> Result<Option<File>> {
    let file = File::options()
        .create(true)
        .truncate(false)
        .read(true)
        .write(true)
        .open(path)
        .map_err(Error::io(path))?;
    match if access == Access::Exclusive { file.try_lock() } else { file.try_lock_shared() } {
        Err(TryLockError::WouldBlock) => Ok(None),
        // Some cluster file systems have no locks. Writes are atomic there too.
        Err(TryLockError::Error(cause)) if cause.kind() != io::ErrorKind::Unsupported => {
            Err(Error::io(path)(cause))
        }
        _ => Ok(Some(file)),
    }
}
