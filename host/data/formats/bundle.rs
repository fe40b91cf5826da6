//! Finds the features and labels among the named arrays of an .npz or safetensors file.

use super::Contents;
use super::stored::Stored;
use crate::Result;
use crate::data::columns::{Request, Role};
use crate::data::message::{list, quote, refuse};

// `numpy.savez(file, x, y)` calls its arrays arr_0 and arr_1.
const FEATURE_NAMES: &[&str] = &["x", "images", "image", "data", "features", "inputs", "arr_0"];
const LABEL_NAMES: &[&str] = &["y", "labels", "label", "target", "targets", "arr_1"];

/// The part of a data set that an array's name puts it in, as `x_train` or `test_labels` do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Split {
    Train,
    Unnamed,
    Test,
    Validation,
}

/// Groups of splits, the best first. Two arrays within a group are ambiguous.
pub(super) fn preferred_splits(held_out: bool) -> &'static [&'static [Split]] {
    use Split::{Test, Train, Unnamed, Validation};
    if held_out {
        &[&[Test], &[Validation], &[Train, Unnamed]]
    } else {
        &[&[Train, Unnamed], &[Test, Validation]]
    }
}

/// A name's split, and the rest of it in lower case.
fn parse(name: &str) -> (Split, String) {
    let name = name.to_lowercase();
    let words = [
        ("train", Split::Train),
        ("test", Split::Test),
        ("val", Split::Validation),
        ("valid", Split::Validation),
    ];
    for (word, split) in words {
        let suffixed = || name.strip_suffix(word)?.strip_suffix('_');
        let prefixed = || name.strip_prefix(word)?.strip_prefix('_');
        if let Some(stem) = suffixed().or_else(prefixed) {
            return (split, stem.to_owned());
        }
    }
    (Split::Unnamed, name)
}

pub(super) fn read(
    file: &str,
    names: &[&str],
    request: Request<'_>,
    open: impl Fn(usize) -> Result<Stored>,
) -> Result<Contents> {
    if names.len() == 1 {
        return open(0)?.contents(request);
    }
    let parsed = names.iter().map(|name| parse(name)).collect();
    let bundle = Bundle { file, names, parsed, request };
    let labels = (request.role != Role::Features).then(|| bundle.labels()).transpose()?;
    let features = (request.role != Role::Labels).then(|| bundle.features(labels)).transpose()?;
    Ok(Contents {
        features: features.map(|index| open(index)?.features(request)).transpose()?,
        labels: labels.map(|index| open(index)?.labels()).transpose()?,
    })
}

struct Bundle<'a> {
    file: &'a str,
    names: &'a [&'a str],
    parsed: Vec<(Split, String)>,
    request: Request<'a>,
}

impl Bundle<'_> {
    fn labels(&self) -> Result<usize> {
        let Some(target) = self.request.target else {
            let found = self.usual(LABEL_NAMES, preferred_splits(self.request.test_part), None);
            return self
                .only(&found, "cannot tell which array holds the labels; name it with --target");
        };
        // Held-out data inherits `--target y_train`, and must not get the training arrays for it.
        let mut found = Vec::new();
        if self.request.test_part {
            found = self.usual(&[&parse(target).1], preferred_splits(self.request.test_part), None);
        }
        let exact = self.names.iter().position(|&name| name == target);
        let is_for_training = matches!(parse(target).0, Split::Train | Split::Unnamed);
        if found.is_empty() || (exact.is_some() && !is_for_training) {
            let any_case =
                (0..self.names.len()).filter(|&i| self.names[i].eq_ignore_ascii_case(target));
            found = exact.map_or_else(|| any_case.collect(), |index| vec![index]);
        }
        self.only(&found, &format!("--target {} does not name one array", quote(target)))
    }

    fn features(&self, labels: Option<usize>) -> Result<usize> {
        let found = match labels {
            Some(labels) if self.names.len() == 2 => vec![1 - labels],
            Some(labels) => self.usual(FEATURE_NAMES, &[&[self.parsed[labels].0]], Some(labels)),
            None => self.usual(FEATURE_NAMES, preferred_splits(self.request.test_part), None),
        };
        self.only(&found, "cannot tell which array holds the features; save them alone as \"x\"")
    }

    /// The arrays with one of `stems`, in the first group of `splits` that has any.
    fn usual(&self, stems: &[&str], splits: &[&[Split]], except: Option<usize>) -> Vec<usize> {
        let within = |group: &&[Split]| {
            let arrays = self.parsed.iter().enumerate().filter(|&(index, (split, stem))| {
                Some(index) != except && group.contains(split) && stems.contains(&stem.as_str())
            });
            arrays.map(|(index, _)| index).collect::<Vec<_>>()
        };
        splits.iter().map(within).find(|found| !found.is_empty()).unwrap_or_default()
    }

    fn only(&self, found: &[usize], problem: &str) -> Result<usize> {
        match *found {
            [index] => Ok(index),
            _ if self.names.is_empty() => Err(refuse(self.file, "it holds no arrays")),
            _ => Err(refuse(self.file, format!("{problem}. The arrays are {}", list(self.names)))),
        }
    }
}
