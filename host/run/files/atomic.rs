//! Writing files so that a crash leaves either the whole file or none, and locking a folder.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

/// A file that is being written elsewhere. Dropping it removes it. Only its owner can read it.
pub(crate) struct Staged {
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

    /// Lets everyone read it, where the file system allows that.
    pub fn public(self) -> Result<Self> {
        set_mode(self.file.path(), 0o644)?;
        Ok(self)
    }
}

/// Moves `files` into place in order, once all of them are safely on the disk.
pub(crate) fn install(files: impl IntoIterator<Item = Staged>) -> Result<()> {
    let files: Vec<Staged> = files.into_iter().collect();
    files.iter().try_for_each(|staged| {
        staged.file.as_file().sync_all().map_err(Error::io(&staged.destination))
    })?;
    for Staged { file, destination } in files {
        file.persist(&destination).map_err(|failure| Error::io(&destination)(failure.error))?;
        destination.parent().map(sync_folder).transpose()?;
    }
    Ok(())
}

/// Whether the file system has no such operation, as opposed to having failed at it.
fn is_unsupported(cause: &io::Error) -> bool {
    /// The kernel's own "not supported", which Lustre and NFS let out.
    #[cfg(target_os = "linux")]
    const ENOTSUPP: i32 = 524;
    #[cfg(target_os = "linux")]
    if matches!(cause.raw_os_error(), Some(libc::ENOLCK | ENOTSUPP)) {
        return true;
    }
    matches!(cause.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
}

/// Puts a folder's entries on the disk. Returns whether the file system can.
pub(crate) fn sync_folder(folder: &Path) -> Result<bool> {
    #[cfg(unix)]
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(cause) if is_unsupported(&cause) => return Ok(false),
        outcome => outcome.map_err(Error::io(folder))?,
    }
    #[cfg(not(unix))]
    let _ = folder;
    Ok(true)
}

/// Returns whether the file system allowed it.
pub(crate) fn set_mode(path: &Path, mode: u32) -> Result<bool> {
    #[cfg(unix)]
    match fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode)) {
        Err(cause) if cause.kind() == ErrorKind::PermissionDenied || is_unsupported(&cause) => {
            return Ok(false);
        }
        outcome => outcome.map_err(Error::io(path))?,
    }
    #[cfg(not(unix))]
    let _ = (path, mode);
    Ok(true)
}

/// Makes a folder, if there is none, that is closed to other users from the start.
pub(crate) fn create_private(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// Removes a file or a folder, if there is one.
pub(crate) fn remove(path: &Path) -> Result<()> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::io(path)(cause)),
        _ => Ok(()),
    }
}

/// Who else may use a folder meanwhile.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Exclusive,
    /// Other shards may.
    Shared,
}

pub(crate) enum Lock {
    /// Until the file is dropped or the process ends.
    Held(File),
    /// By another process.
    Taken,
    /// Some cluster file systems have no locks. Writes are atomic there too.
    Unsupported,
}

pub(crate) fn lock(path: &Path, access: Access) -> Result<Lock> {
    let file = File::options()
        .create(true)
        .truncate(false)
        .read(true)
        .write(true)
        .open(path)
        .map_err(Error::io(path))?;
    match if access == Access::Exclusive { file.try_lock() } else { file.try_lock_shared() } {
        Ok(()) => Ok(Lock::Held(file)),
        Err(TryLockError::WouldBlock) => Ok(Lock::Taken),
        Err(TryLockError::Error(cause)) if is_unsupported(&cause) => Ok(Lock::Unsupported),
        Err(TryLockError::Error(cause)) => Err(Error::io(path)(cause)),
    }
}
