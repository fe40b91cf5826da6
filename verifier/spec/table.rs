//! Typed access to TOML, with errors that give the line and the nearest valid name.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::limits;
use crate::{Error, Result};

/// The most characters of the user's text that an error repeats.
const QUOTE_LIMIT: usize = 40;

fn error_at(text: &str, span: &Range<usize>, problem: impl Display) -> Error {
    let line = 1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
    Error::Spec(format!("line {line}: {problem}"))
}

/// Suggests the one of `known` that `name` may be a slip for.
pub(super) fn nearest(name: &str, known: &[&str]) -> Option<String> {
    let name = name.to_lowercase();
    let scored =
        known.iter().map(|known| (strsim::jaro_winkler(&name, &known.to_lowercase()), known));
    let (similarity, nearest) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (similarity > 0.7).then(|| format!("did you mean `{nearest}`? "))
}

/// Says that `name` is not among `known`. The text may come from a hostile proof, so it is escaped.
fn unknown(kind: &str, name: &str, known: &[&str]) -> String {
    let name: String = name.chars().take(QUOTE_LIMIT).collect();
    format!(
        "unknown {kind} `{}`; {}(valid here: {})",
        name.escape_default(),
        nearest(&name, known).unwrap_or_default(),
        known.join(", ")
    )
}

pub(super) fn parse(text: &str) -> Result<Spanned<DeValue<'_>>> {
    let syntax = |error: toml::de::Error| {
        let problem = format_args!("this is not valid TOML: {}", error.message().escape_debug());
        error_at(text, &error.span().unwrap_or_default(), problem)
    };
    Ok(Spanned::new(0..0, DeValue::Table(DeTable::parse(text).map_err(syntax)?.into_inner())))
}

/// A value, and the path of keys that leads to it.
pub(super) struct Entry<'a> {
    pub text: &'a str,
    pub path: String,
    pub value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Entry<'a> {
    pub fn error(&self, problem: impl Display) -> Error {
        error_at(self.text, &self.value.span(), problem)
    }

    pub fn must_be(&self, expected: impl Display) -> Error {
        self.error(format_args!("{} must be {expected}", self.path))
    }

    fn table(&self) -> Result<&'a DeTable<'a>> {
        self.value
            .get_ref()
            .as_table()
            .ok_or_else(|| self.must_be("a table, such as { key = value }"))
    }

    fn path_to(&self, key: &str) -> String {
        if self.path.is_empty() { key.into() } else { format!("{}.{key}", self.path) }
    }

    /// Refuses a table with any key but the `known` ones.
    pub fn allow(&self, known: &[&str]) -> Result<()> {
        let stranger = self.table()?.keys().find(|key| !known.contains(&&key.get_ref()[..]));
        stranger.map_or(Ok(()), |key| {
            Err(error_at(self.text, &key.span(), unknown("key", key.get_ref(), known)))
        })
    }

    pub fn get(&self, key: &str) -> Result<Option<Self>> {
        Ok(self.table()?.get(key).map(|value| Self {
            text: self.text,
            path: self.path_to(key),
            value,
        }))
    }

    pub fn need(&self, key: &str) -> Result<Self> {
        self.get(key)?
            .ok_or_else(|| self.error(format_args!("`{}` is missing; add it", self.path_to(key))))
    }

    /// The value at `key` as `read` gives it, or `default`.
    pub fn or<T>(&self, key: &str, default: T, read: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        self.get(key)?.map_or(Ok(default), |entry| read(&entry))
    }

    pub fn items(&self) -> Option<Vec<Self>> {
        let item = |(index, value)| Self {
            text: self.text,
            path: format!("{}[{index}]", self.path),
            value,
        };
        Some(self.value.get_ref().as_array()?.iter().enumerate().map(item).collect())
    }

    /// A list of `what`, each as `read` gives it.
    pub fn list<T>(
        &self,
        what: &str,
        lengths: RangeInclusive<usize>,
        read: impl Fn(&Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let items = self.items().filter(|items| lengths.contains(&items.len()));
        let items = items.ok_or_else(|| match lengths.into_inner() {
            (least, most) if least == most => self.must_be(format_args!("a list of {most} {what}")),
            (least, most) => self.must_be(format_args!("a list of {least} to {most} {what}")),
        })?;
        items.iter().map(read).collect()
    }

    fn integer(&self) -> Option<i128> {
        let integer = self.value.get_ref().as_integer()?;
        i128::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    pub fn whole<T: TryFrom<i128> + PartialOrd + Display>(
        &self,
        range: RangeInclusive<T>,
    ) -> Result<T> {
        let value = self
            .integer()
            .and_then(|value| T::try_from(value).ok())
            .filter(|value| range.contains(value));
        value.ok_or_else(|| {
            self.must_be(format_args!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn real(&self, range: RangeInclusive<f64>) -> Result<f64> {
        let float = self.value.get_ref().as_float().and_then(|float| float.as_str().parse().ok());
        let value = float
            .or(self.integer().map(|value| value as f64))
            .filter(|value| range.contains(value));
        // Adding 0 turns −0 into 0.
        value.map(|value| value + 0.0).ok_or_else(|| {
            self.must_be(format_args!("a number from {:?} to {:?}", range.start(), range.end()))
        })
    }

    pub fn flag(&self) -> Result<bool> {
        self.value.get_ref().as_bool().ok_or_else(|| self.must_be("true or false"))
    }

    /// A name that needs no escaping in TOML, a terminal or a page.
    pub fn identifier(&self, longest: usize) -> Result<String> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte);
        let name = self.value.get_ref().as_str();
        let name =
            name.filter(|name| (1..=longest).contains(&name.len()) && name.bytes().all(is_plain));
        name.map(Into::into).ok_or_else(|| {
            self.must_be(format_args!(
                "1 to {longest} ASCII letters, digits, dots, hyphens and underscores in quotes, such as \"fc1\""
            ))
        })
    }

    /// The names of layers or tensors.
    pub fn names(&self, lengths: RangeInclusive<usize>) -> Result<Vec<String>> {
        self.list("names", lengths, |name| {
            name.identifier(limits::NAME_BYTES + ".running_mean".len())
        })
    }

    /// The one of `known` whose `name` it is.
    pub fn choice<T: Copy>(
        &self,
        kind: &str,
        known: &[T],
        name: fn(T) -> &'static str,
    ) -> Result<T> {
        let names: Vec<_> = known.iter().copied().map(name).collect();
        let given = self.value.get_ref().as_str().ok_or_else(|| {
            self.must_be(format_args!("a name in quotes, such as \"{}\"", names[0]))
        })?;
        let position = names.iter().position(|&name| name == given);
        position.map(|at| known[at]).ok_or_else(|| self.error(unknown(kind, given, &names)))
    }
}
