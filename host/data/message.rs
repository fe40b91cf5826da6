//! Puts text from files into error messages, shortened and unable to control a terminal.

use std::fmt::Display;

use crate::Error;

/// A data error at `place`.
pub(super) fn refuse(place: impl Display, problem: impl Display) -> Error {
    Error::Data(format!("{place}: {problem}"))
}

/// For a file that differs between two passes over it.
pub(super) fn changed(place: &str) -> Error {
    refuse(place, "the file changed while it was being read; try again")
}

/// A cell or a name, in double quotes.
pub(super) fn quote(text: &str) -> String {
    format!("\"{}\"", escape(text, 60))
}

/// A column's name as it is typed after a flag.
pub(super) fn word(name: &str) -> String {
    let is_plain = name.len() <= 60 && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_plain { name.into() } else { quote(name) }
}

/// What to type after a flag to mean a feature: its name, or the number of its column.
pub(super) fn argument(
    names: Option<&[String]>,
    positions: Option<&[usize]>,
    feature: usize,
) -> String {
    match names.map(|names| &names[feature]) {
        Some(name) if !name.is_empty() => word(name),
        _ => (positions.map_or(feature, |positions| positions[feature]) + 1).to_string(),
    }
}

/// "1 example" or "2 examples".
pub(super) fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A measurement to four significant digits, or a whole number in full.
pub(super) fn figure(value: f64) -> String {
    if value.fract() == 0.0 && value.abs() < 1e15 {
        return (value + 0.0).to_string();
    }
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if (1e-4..1e15).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// The first `most` items, and how many more there are.
pub(super) fn some(items: impl IntoIterator<Item = String>, most: usize, between: &str) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(most).collect::<Vec<_>>().join(between);
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// A path, or a library's complaint, either of which may hold text that someone else chose.
pub(crate) fn printable(text: impl Display) -> String {
    escape(&text.to_string(), 400)
}

fn escape(text: &str, longest: usize) -> String {
    let mut escaped = String::new();
    let mut characters = text.chars();
    for character in characters.by_ref().take(longest) {
        match character {
            '\\' | '\'' | '"' => escaped.push(character),
            _ => escaped.extend(character.escape_debug()),
        }
    }
    if characters.next().is_some() {
        escaped.push('…');
    }
    escaped
}

/// Quoted names. A long list keeps its two ends, where label columns usually are.
pub(crate) fn list(names: &[impl AsRef<str>]) -> String {
    const END: usize = 16;
    let join = |names: &[_]| {
        names.iter().map(|name| quote(AsRef::as_ref(name))).collect::<Vec<_>>().join(", ")
    };
    match names.len().checked_sub(2 * END) {
        None | Some(0) => join(names),
        Some(hidden) => {
            format!("{}, ({hidden} more), {}", join(&names[..END]), join(&names[END + hidden..]))
        }
    }
}
