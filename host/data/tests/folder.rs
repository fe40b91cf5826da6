//! A temporary folder of data files, for the unit tests and for those in `tests/data/`.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::DataSource;

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Makes the folders on the way too.
    pub fn file(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        path
    }

    pub fn source(&self, name: &str, bytes: impl AsRef<[u8]>) -> DataSource {
        DataSource::new(self.file(name, bytes))
    }
}
