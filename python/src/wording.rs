//! The library's advice names command-line flags. This puts Python's arguments in their place.

const SWITCHES: [&str; 7] = [
    "overwrite",
    "standardize",
    "regression",
    "channels-last",
    "tokens",
    "public",
    "disclose-preprocessing",
];
/// These are followed by their value, unless a word of [`PROSE`] comes next.
const TEXTS: [&str; 5] = ["target", "ignore", "categorical", "missing", "kind"];
const NUMBERS: [&str; 3] = ["scale", "budget", "format"];
const PROSE: [&str; 6] = ["and", "or", "if", "needs", "makes", "to"];
const RENAMED: [(&str, &str); 15] = [
    ("data", "x"),
    ("labels", "y"),
    ("test-data", "test_data"),
    ("test-labels", "test_data"),
    ("out", "out"),
    ("init", "init"),
    ("committed", "committed"),
    ("device", "device"),
    ("base", "base"),
    ("from", "from_run"),
    ("proof", "proof"),
    ("spec", "spec"),
    ("dataset", "dataset"),
    ("test-dataset", "test_datasets"),
    ("predictions", "predictions"),
];

pub fn for_python(mut message: &str) -> String {
    let mut text = String::new();
    while let Some((before, after)) = message.split_once("--") {
        let end = after.find(|c: char| !c.is_ascii_lowercase() && c != '-').unwrap_or(after.len());
        let (flag, rest) = after.split_at(end);
        let starts_word = before.is_empty() || before.ends_with([' ', '(']);
        let (words, rest) = (argument(flag, rest).filter(|_| starts_word))
            .unwrap_or_else(|| (format!("--{flag}"), rest));
        text = text + before + &words;
        message = rest;
    }
    text + message
}

/// The words for `flag`, and what is left of the `rest` of the message.
fn argument<'a>(flag: &str, mut rest: &'a str) -> Option<(String, &'a str)> {
    if SWITCHES.contains(&flag) {
        return Some((format!("{}=True", flag.replace('-', "_")), rest));
    } else if let Some((_, name)) = RENAMED.iter().find(|(known, _)| *known == flag) {
        return Some((format!("`{name}`"), rest.strip_prefix(" FILE").unwrap_or(rest)));
    } else if !TEXTS.contains(&flag) && !NUMBERS.contains(&flag) {
        return None;
    }
    let (mut values, mut next) = (Vec::new(), Some(rest));
    while let Some((value, after)) = next.and_then(|text| value(text, NUMBERS.contains(&flag))) {
        values.push(value);
        (rest, next) = (after, after.strip_prefix(&format!(" --{flag}")));
    }
    let words = match &values[..] {
        [] => format!("`{flag}`"),
        [value] => format!("{flag}={value}"),
        _ => format!("{flag}=[{}]", values.join(", ")),
    };
    Some((words, rest))
}

/// The value after the space that `text` starts with, as Python spells it, and what follows.
fn value(text: &str, is_number: bool) -> Option<(String, &str)> {
    let text = text.strip_prefix(' ')?;
    if let Some(quoted) = text.strip_prefix('"') {
        let (name, rest) = quoted.split_once('"')?;
        return Some((format!("\"{name}\""), rest));
    }
    let word = text.split([' ', ',', ';', ':', ')', '`']).next()?.trim_end_matches('.');
    let value = match is_number {
        true => word.parse::<f64>().is_ok().then(|| word.into()),
        false => (!word.is_empty() && !PROSE.contains(&word)).then(|| format!("\"{word}\"")),
    };
    Some((value?, &text[word.len()..]))
}
