//! What a folder's file system cannot promise, and whether a run may go on without it.

use std::fmt;
use std::path::Path;

use tempfile::NamedTempFile;

use super::atomic;
use crate::{Error, Result};

/// A guarantee that a run can do without, once its owner has been told.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Missing {
    Locks,
    FolderSync,
    Chmod,
    /// Only where `chmod` pretends to work. Where it is refused too, so is the run.
    Privacy,
}

impl fmt::Display for Missing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Locks => {
                "has no locks, so nothing keeps a second zkdl process out of the folder; run one \
                 at a time, or only shards, and empty private/partial yourself after a crash"
            }
            Self::FolderSync => {
                "cannot sync a folder, so a power cut may lose the newest files; verify the \
                 results and copy the openings elsewhere before you publish anything"
            }
            Self::Chmod => {
                "refuses chmod, so files keep the permissions that they were created with; others \
                 cannot read the secrets, and perhaps not the proof or the commitment either"
            }
            Self::Privacy => {
                "ignores permissions, so other users may be able to read the model and the \
                 openings; move the folder into one that only you can enter"
            }
        })
    }
}

/// Closes `private`, a folder in `root`, to other users, and tries what a run will need of it.
///
/// It fails if that is refused and others could then read the run's secrets, or plant their own.
pub(crate) fn probe(root: &Path, private: &Path) -> Result<Vec<Missing>> {
    let closed = atomic::set_mode(private, 0o700)?;
    let sample = NamedTempFile::new_in(private).map_err(Error::io(private))?;
    let exposure = exposure(root, private, sample.path()).map_err(Error::io(private))?;
    let chmod = closed && atomic::set_mode(sample.path(), 0o644)?;
    if let Some(exposure) = exposure.filter(|_| !chmod) {
        let verb = if exposure == Exposure::Readable { "read" } else { "replace" };
        return Err(Error::Run(format!(
            "{} cannot be made private: chmod is refused, and other users could {verb} the \
             secrets in it; choose an --out inside a folder that only you can enter, or on \
             another file system",
            private.display()
        )));
    }
    let missing = [
        (!atomic::sync_folder(private)?).then_some(Missing::FolderSync),
        (!chmod).then_some(Missing::Chmod),
        (exposure == Some(Exposure::Readable)).then_some(Missing::Privacy),
    ];
    Ok(missing.into_iter().flatten().collect())
}

#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(unix), allow(dead_code))]
enum Exposure {
    Readable,
    Replaceable,
}

/// How other users could get at the secrets, given a new file in `private`.
#[cfg(unix)]
fn exposure(root: &Path, private: &Path, sample: &Path) -> std::io::Result<Option<Exposure>> {
    use std::os::unix::fs::MetadataExt;

    let (folder, file) = (private.metadata()?, sample.metadata()?);
    // The model lies in `root` itself, so a closed `private` is not enough.
    let sheltered = root.join(".").canonicalize()?.ancestors().any(|ancestor| {
        ancestor.metadata().is_ok_and(|it| it.uid() == file.uid() && it.mode() & 0o011 == 0)
    });
    Ok(if sheltered {
        None
    } else if file.mode() & 0o044 != 0 {
        Some(Exposure::Readable)
    } else if folder.uid() != file.uid() || folder.mode() & 0o022 != 0 {
        Some(Exposure::Replaceable)
    } else {
        None
    })
}

#[cfg(not(unix))]
fn exposure(_: &Path, _: &Path, _: &Path) -> std::io::Result<Option<Exposure>> {
    Ok(None)
}
