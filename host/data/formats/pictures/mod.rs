//! A folder of PNG or JPEG pictures, with a subfolder for each class.

#[cfg(feature = "images")]
mod decode;
mod listing;

use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

#[cfg(feature = "images")]
use self::decode::pixels;
pub(super) use self::listing::is_picture as matches;
use super::Contents;
use super::stored::named_labels;
use crate::Result;
use crate::data::columns::{Request, Role};
use crate::data::labels::{Labels, Names};
use crate::data::matrix::Origin;
use crate::data::message::{printable, quote, refuse};

pub(super) fn read_folder(folder: &Path, request: Request<'_>) -> Result<Contents> {
    let name = printable(folder.display());
    let paths = listing::pictures(folder)?;
    if paths.is_empty() {
        let problem = "this is a folder without PNG or JPEG pictures; name the data file inside it";
        return Err(refuse(name, problem));
    }
    let names_columns = request.target.is_some() && request.role == Role::Both;
    if (names_columns || !request.ignore.is_empty()) && !request.held_out {
        let problem = "a picture's label is the name of its subfolder; leave out --target and \
                       --ignore";
        return Err(refuse(name, problem));
    }
    if request.role == Role::Features && !request.held_out {
        check_numbering(&paths)?;
    }
    let labels = (request.role != Role::Features).then(|| labels(folder, &paths)).transpose()?;
    let features = (request.role != Role::Labels)
        .then(|| pixels(&name, paths, request.wanted_width))
        .transpose()?;
    Ok(Contents { features, labels })
}

/// One picture, which has no label.
pub(super) fn read_file(path: &Path, request: Request<'_>) -> Result<Contents> {
    let name = printable(path.display());
    if request.role != Role::Features {
        let problem = "this is one picture; name a folder that has a subfolder for each class";
        return Err(refuse(name, problem));
    }
    Ok(Contents {
        features: Some(pixels(&name, vec![path.to_owned()], request.wanted_width)?),
        labels: None,
    })
}

#[cfg(not(feature = "images"))]
fn pixels(
    name: &str,
    _: Vec<PathBuf>,
    _: Option<usize>,
) -> Result<crate::data::matrix::Matrix<'static>> {
    Err(refuse(name, super::advice::on_missing_feature("images", "save the pixels as .npy")))
}

fn labels(folder: &Path, paths: &[PathBuf]) -> Result<Labels> {
    let origin = Origin::new(&printable(folder.display()));
    let (mut names, mut values) = (Names::default(), Zeroizing::new(Vec::new()));
    let mut split = None;
    for path in paths {
        let place = || printable(path.display());
        let parts: Vec<_> = path.strip_prefix(folder).unwrap_or(path).iter().collect();
        let [class, below @ .., _] = &parts[..] else {
            let problem = "this picture has no label; put each class's pictures in a subfolder \
                           with the class's name, or give the labels with --labels";
            return Err(refuse(place(), problem));
        };
        let Some(class) = class.to_str() else {
            return Err(refuse(place(), "the subfolder's name is not Unicode; rename it"));
        };
        // "train" alone, with pictures right inside it, may be a class of vehicles.
        if is_split(class) && (!below.is_empty() || *split.get_or_insert(class) != class) {
            let problem = format!(
                "the subfolder {} looks like a part of a data set, not a class; name the training \
                 part with --data and the held-out part with --test-data",
                quote(class)
            );
            return Err(refuse(&origin.name, problem));
        }
        values.push(names.index(class).map_err(|problem| refuse(place(), problem))?);
    }
    Ok(named_labels(origin, values, names))
}

fn is_split(name: &str) -> bool {
    let splits = ["train", "training", "test", "testing", "val", "valid", "validation"];
    splits.iter().any(|split| name.eq_ignore_ascii_case(split))
}

/// A file of labels may follow the order of names or of numbers, so the two must agree.
fn check_numbering(paths: &[PathBuf]) -> Result<()> {
    fn numbered(path: &Path) -> Option<(&str, u64)> {
        let (stem, _) = path.to_str()?.rsplit_once('.')?;
        let prefix = stem.trim_end_matches(|c: char| c.is_ascii_digit());
        Some((prefix, stem[prefix.len()..].parse().ok()?))
    }
    for pair in paths.windows(2) {
        if let (Some((prefix, earlier)), Some((same, later))) =
            (numbered(&pair[0]), numbered(&pair[1]))
            && prefix == same
            && earlier > later
        {
            let problem = format!(
                "by name it comes after number {earlier}, so the order of the labels is in doubt; \
                 pad the numbers in the names with zeros"
            );
            return Err(refuse(printable(pair[1].display()), problem));
        }
    }
    Ok(())
}
