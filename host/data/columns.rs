//! Applies `--target`, `--ignore` and `--categorical` to the columns of a table or a two-dimensional array.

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
    /// Of a file that has both, the part for testing rather than that for training.
    pub test_part: bool,
    /// The features' names in earlier files, whose order this one is to follow.
    pub order: Option<&'a [String]>,
    pub categorical: Categorical<'a>,
    /// Whether missing values are passed on instead of refused.
    pub allows_gaps: bool,
    /// For prediction, where the target and the ignored columns may or may not be there: the
    /// number of columns to keep.
    pub wanted_width: Option<usize>,
}

/// Which columns hold categories.
#[derive(Clone, Copy)]
pub(super) enum Categorical<'a> {
    /// What `--categorical` was given.
    Named(&'a [String]),
    /// The same as in earlier files, whatever these cells look like.
    Like { features: &'a [usize], target: bool },
}

impl Categorical<'_> {
    pub fn takes_all_text(self) -> bool {
        matches!(self, Self::Named(names) if names.iter().any(|name| name == AUTO))
    }
}

/// After `--categorical`, every column of text.
pub(super) const AUTO: &str = "auto";

/// Whether `--categorical` means the labels by this word, unless a column has it as its name.
pub(super) fn is_word_for_labels(word: &str) -> bool {
    ["labels", "label", "target", "y"].contains(&fold(word).as_str())
}

/// Whether a column is named as identifiers are: `id`, `customer_id`, `PassengerId`, `Row No`.
pub(super) fn is_name_of_key(name: &str) -> bool {
    let folded = fold(&name.replace(['.', '-'], " "));
    let is_camel_case = ["Id", "ID"]
        .iter()
        .any(|end| name.strip_suffix(end).is_some_and(|stem| stem.ends_with(char::is_lowercase)));
    is_camel_case
        || folded.split(' ').any(|word| word == "id" || word == "uuid")
        || ["index", "idx", "key", "no", "#", "row", "row no", "row number", "rownumber"]
            .contains(&folded.as_str())
}

/// Whether pandas gave this name to an index that was saved and read back.
pub(super) fn is_name_of_index(name: &str) -> bool {
    fold(name).starts_with("unnamed: 0")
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
        if let Some(width) = request.wanted_width {
            let features = self.select_to_predict(candidates, width, request)?;
            return Ok(Selection { features, target: None });
        }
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

    /// Finds the training data's features, by name if possible, and else by the number of columns.
    fn select_to_predict(
        &self,
        mut candidates: Vec<usize>,
        width: usize,
        request: Request<'_>,
    ) -> Result<Vec<usize>> {
        if let (Some(names), Some(order)) = (self.names, request.order) {
            // Columns that share a name keep their order.
            let mut by_name = HashMap::<_, Vec<_>>::new();
            candidates
                .iter()
                .rev()
                .for_each(|&c| by_name.entry(fold(&names[c])).or_default().push(c));
            let (mut found, mut absent) = (Vec::new(), Vec::new());
            for name in order {
                match by_name.get_mut(&fold(name)).and_then(Vec::pop) {
                    Some(column) => found.push(column),
                    None => absent.push(name),
                }
            }
            if absent.is_empty() {
                return Ok(found);
            }
            let problem = format!("it lacks the training data's columns {}", list(&absent));
            return Err(refuse(self.file, problem));
        }
        // The training data had no names, so its flags gave positions.
        let unnamed = Columns { names: None, ..*self };
        // `ignore` ends with the target, if that was a column.
        let spare = candidates.len().saturating_sub(width);
        if spare == request.ignore.len() {
            let unwanted = request.ignore.iter().flat_map(|name| unnamed.find("--ignore", name));
            unwanted.for_each(|column| candidates.retain(|&kept| kept != column));
        } else if let (Some(target), true) = (request.target, spare + 1 == request.ignore.len()) {
            // Count as if the target were there.
            let whole = Columns { width: self.width + 1, ..unnamed };
            let gap = whole.find("--target", target).unwrap_or(self.width);
            let unwanted = request.ignore[..spare].iter().flat_map(|n| whole.find("--ignore", n));
            unwanted.for_each(|c| candidates.retain(|&kept| kept != c - usize::from(c > gap)));
        }
        Ok(candidates)
    }

    /// The selected columns that are known to hold categories, the target among them.
    pub fn categorical(&self, selection: &Selection, request: Request<'_>) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        match request.categorical {
            Categorical::Like { features, target } => {
                columns.extend(selection.target.filter(|_| target));
                columns.extend(features.iter().filter_map(|&feature| {
                    let Some((names, order)) = self.names.zip(request.order) else {
                        return selection.features.get(feature).copied();
                    };
                    // The same position wins among columns that share a name.
                    let (name, same) = (fold(order.get(feature)?), selection.features.get(feature));
                    let mut candidates = same.into_iter().chain(&selection.features).copied();
                    candidates.find(|&column| fold(&names[column]) == name)
                }));
            }
            Categorical::Named(names) => {
                for name in names.iter().filter(|&name| name != AUTO) {
                    match self.find("--categorical", name) {
                        Ok(column) => columns.push(column),
                        Err(_) if is_word_for_labels(name) => columns.extend(selection.target),
                        Err(_) if request.role == Role::Labels => {}
                        Err(error) => return Err(error),
                    }
                }
            }
        }
        Ok(columns)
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
