//! Generators on the disk. The verifier checks whatever is read here, so no failure matters.

use std::env;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use zkdl_verifier::crypto::generators::Cache;

pub(crate) struct DiskCache(Option<PathBuf>);

impl DiskCache {
    /// In `ZKDL_CACHE`, or nowhere if that is empty. The default is `zkdl` in the user's cache folder.
    pub fn new() -> Self {
        let folder = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let users = || {
            let home = || env::home_dir().map(|home| home.join(".cache"));
            folder("XDG_CACHE_HOME").or_else(|| folder("LOCALAPPDATA")).or_else(home)
        };
        Self(match env::var_os("ZKDL_CACHE") {
            Some(chosen) => (!chosen.is_empty()).then(|| chosen.into()),
            None => users().map(|folder| folder.join("zkdl")),
        })
    }

    /// A file that nobody reads until it is whole. Its contents are public, so the umask decides who may.
    fn draft(folder: &Path) -> io::Result<NamedTempFile> {
        fs::create_dir_all(folder)?;
        tempfile::Builder::new().make_in(folder, |path| File::create_new(path))
    }
}

impl Cache for DiskCache {
    fn read(&self, name: &str, len: usize) -> Option<Vec<u8>> {
        let (path, mut bytes) = (self.0.as_ref()?.join(name), Vec::with_capacity(len));
        // Opening a pipe would wait for ever.
        path.metadata().ok().filter(|file| file.is_file())?;
        File::open(path).and_then(|file| file.take(len as u64).read_to_end(&mut bytes)).ok()?;
        Some(bytes)
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        let write = |folder: &PathBuf| -> io::Result<File> {
            let mut draft = Self::draft(folder)?;
            draft.write_all(bytes)?;
            Ok(draft.persist(folder.join(name))?)
        };
        self.0.iter().for_each(|folder| drop(write(folder)));
    }

    fn is_writable(&self) -> bool {
        self.0.as_ref().is_some_and(|folder| Self::draft(folder).is_ok())
    }
}
