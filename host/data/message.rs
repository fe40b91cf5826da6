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

/// A path, or a library's complaint, either of which may hold text that someone else chose.
pub(super) fn printable(text: impl Display) -> String {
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
pub(super) fn list(names: &[impl AsRef<str>]) -> String {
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
