//! Finds the pictures in a folder, in an order that is the same on every file system.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use unicode_normalization::UnicodeNormalization;

use crate::data::limits;
use crate::data::message::{printable, refuse};
use crate::{Error, Result};

pub(super) const PNG: &[u8] = b"\x89PNG\r\n\x1a\n";
const JPEG: &[u8] = b"\xff\xd8\xff";

/// Passing over such a file would lose an example without a word.
const PICTURE_EXTENSIONS: &[&str] = &[
    "png", "jpg", "jpeg", "jfif", "avif", "bmp", "gif", "heic", "heif", "jp2", "jxl", "pbm", "pgm",
    "ppm", "tif", "tiff", "webp",
];

pub(in crate::data::formats) fn is_picture(head: &[u8]) -> bool {
    head.starts_with(PNG) || head.starts_with(JPEG)
}

/// All pictures below `folder`. Each folder's entries are in the order of their names' code points.
pub(super) fn pictures(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut walk = Walk::default();
    walk.enter(folder, 0)?;
    Ok(walk.pictures)
}

#[derive(Default)]
struct Walk {
    pictures: Vec<PathBuf>,
    /// Links could otherwise loop, or multiply a few folders without end.
    entered: HashSet<PathBuf>,
}

impl Walk {
    fn enter(&mut self, folder: &Path, depth: usize) -> Result<()> {
        let place = printable(folder.display());
        limits::check(&place, "levels of folders", depth as u64, limits::FOLDER_DEPTH as u64)?;
        if !self.entered.insert(folder.canonicalize().map_err(Error::io(folder))?) {
            return Err(refuse(
                place,
                "a link leads to this folder a second time; remove the link",
            ));
        }
        let mut entries = Vec::new();
        for entry in fs::read_dir(folder).map_err(Error::io(folder))? {
            let entry = entry.map_err(Error::io(folder))?;
            let name: String = entry.file_name().to_string_lossy().nfc().collect();
            // macOS, Jupyter and Synology keep copies and thumbnails under such names.
            if !name.starts_with('.') && name != "__MACOSX" && name != "@eaDir" {
                entries.push((name, entry.path()));
            }
        }
        entries.sort();
        for (_, path) in entries {
            if path.is_dir() {
                self.enter(&path, depth + 1)?;
            } else if holds_picture(&path)? {
                self.pictures.push(path);
                limits::check(&place, "pictures", self.pictures.len() as u64, limits::EXAMPLES)?;
            }
        }
        Ok(())
    }
}

fn holds_picture(path: &Path) -> Result<bool> {
    let mut head = Vec::new();
    // Opening a pipe would wait for ever.
    if path.is_file() {
        let read = File::open(path).and_then(|f| f.take(PNG.len() as u64).read_to_end(&mut head));
        read.map_err(Error::io(path))?;
    }
    let extension = path.extension().unwrap_or_default();
    if !is_picture(&head) && PICTURE_EXTENSIONS.iter().any(|e| extension.eq_ignore_ascii_case(e)) {
        let problem = "this is not a PNG or JPEG picture; convert it to PNG, or remove it";
        return Err(refuse(printable(path.display()), problem));
    }
    Ok(is_picture(&head))
}
