//! Applies `--target` and `--ignore` to the columns of a table or a two-dimensional array.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::message::{list, quote, refuse};
use crate::Result;

/// What is wanted of one file.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub role: Role,
    pub target: Option<&'a str>,
    pub ignore: &'a [String],
    /// Held-out files share the training files' flags, even where those do not apply.
    pub held_out: bool,
    /// The features' names in earlier files, whose order this one is to follow.
    pub order: Option<&'a [String]>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Features,
    Labels,
    Both,
}

pub(super) struct Columns<'a> {
    pub file: &'a str,
    pub width: usize,
    pub names: Option<&'a [String]>,
}

/// Positions of columns, counted from 0.
pub(super) struct Selection {
    pub features: Vec<usize>,
    pub target: Option<usize>,
}

/// The form in which names are compared: without regard to letter case, spacing, underscores and
/// the way accents are stored.
pub(super) fn fold(name: &str) -> String {
    let name: String = name.nfc().collect();
    name.replace('_', " ").split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

impl Columns<'_> {
    /// Splits the columns that hold data, `candidates`, into features and a target.
    pub fn select(&self, mut candidates: Vec<usize>, request: Request<'_>) -> Result<Selection> {
        let target = match (request.role, request.target, &candidates[..]) {
            (Role::Features, ..) => None,
            (Role::Labels, _, &[only]) => Some(only),
            (_, Some(name), _) => Some(self.find("--target", name)?),
            (role, None, _) => {
                let or_file = if role == Role::Both { ", or their file with --labels" } else { "" };
                let fix = format!("name the column of labels with --target{or_file}");
                return Err(refuse(self.file, format!("{fix}. {}", self.choices())));
            }
        };
        if request.role == Role::Labels {
            return Ok(Selection { features: Vec::new(), target });
        }
        candidates.retain(|&column| Some(column) != target);
        for name in request.ignore {
            match self.find("--ignore", name) {
                Ok(column) if Some(column) == target => {
                    let problem = format!("{} is given to both --target and --ignore", quote(name));
                    return Err(refuse(self.file, problem));
                }
                Ok(column) => candidates.retain(|&kept| kept != column),
                Err(_) if request.held_out => {}
                Err(error) => return Err(error),
            }
        }
        if candidates.is_empty() {
            return Err(refuse(self.file, format!("no feature is left. {}", self.choices())));
        }
        let reordered = request.order.and_then(|order| self.reorder(&candidates, order));
        Ok(Selection { features: reordered.unwrap_or(candidates), target })
    }

    /// What to type after `--ignore` to mean `column`.
    pub fn argument(&self, column: usize) -> String {
        match self.names.map(|names| &names[column]) {
            Some(name) if !name.is_empty() => quote(name),
            _ => (column + 1).to_string(),
        }
    }

    /// `features` in `order`, if they have exactly those names.
    fn reorder(&self, features: &[usize], order: &[String]) -> Option<Vec<usize>> {
        let names = self.names?;
        let mut by_name: HashMap<_, _> = features.iter().map(|&c| (fold(&names[c]), c)).collect();
        let found = order.iter().map(|name| by_name.remove(&fold(name)));
        found.collect::<Option<_>>().filter(|_| order.len() == features.len())
    }

    fn find(&self, flag: &str, wanted: &str) -> Result<usize> {
        let names = self.names.unwrap_or_default();
        let folded = fold(wanted);
        let mut matches: Vec<_> = (0..names.len()).filter(|&c| fold(&names[c]) == folded).collect();
        if matches.iter().any(|&column| names[column] == wanted) {
            matches.retain(|&column| names[column] == wanted);
        }
        let problem = match (&matches[..], wanted.parse::<usize>()) {
            (&[column], _) => return Ok(column),
            ([], Ok(position)) if (1..=self.width).contains(&position) => return Ok(position - 1),
            ([], _) if folded == "last" => return Ok(self.width - 1),
            ([], _) => format!("matches no column{}. {}", self.nearest(&folded), self.choices()),
            ([first, second, ..], _) => format!(
                "matches both column {} and column {}; give the number instead",
                first + 1,
                second + 1
            ),
        };
        Err(refuse(self.file, format!("{flag} {} {problem}", quote(wanted))))
    }

    fn nearest(&self, folded: &str) -> String {
        let names = self.names.unwrap_or_default().iter();
        let distances = names.map(|name| (strsim::osa_distance(&fold(name), folded), name));
        match distances.min() {
            Some((distance, name)) if distance <= folded.len() / 3 => {
                format!(" (did you mean {}?)", quote(name))
            }
            _ => String::new(),
        }
    }

    fn choices(&self) -> String {
        match self.names {
            Some(names) => format!("The columns are {}", list(names)),
            None => format!(
                "The columns have no names, so give a number from 1 to {}, or \"last\"",
                self.width
            ),
        }
    }
}
