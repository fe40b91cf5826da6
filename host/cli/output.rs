//! What a command has to say, as text and as JSON, and the one place where the process ends.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use serde_json::{Map, Value, json};
use zkdl::Error;

use crate::progress;

const INVALID: i32 = 1;
const FAILED: i32 = 2;

/// The width of running text, and of the labels before values.
const COLUMNS: usize = 100;
const LABEL: usize = 16;

/// A command's result. Every piece of text is made [`printable`] on its way in.
#[derive(Default)]
pub struct Outcome {
    text: String,
    fields: Map<String, Value>,
    warnings: Vec<String>,
    failure: Option<(&'static str, String)>,
}

impl Outcome {
    pub fn line(&mut self, line: impl Display) {
        self.text += printable(line).trim_end();
        self.text.push('\n');
    }

    pub fn row(&mut self, label: &str, value: impl Display) {
        self.wrapped(&format!("{label:LABEL$}"), value);
    }

    /// A row for a file that was written, and the field `key` with its path.
    pub fn file(&mut self, label: &str, key: &str, path: &Path, note: impl Display) {
        self.line(format_args!("{label:LABEL$}{} ({note})", path.display()));
        self.field(key, path.to_string_lossy());
    }

    pub fn list(&mut self, heading: &str, items: &[String]) {
        self.line("");
        self.line(heading);
        items.iter().for_each(|item| self.wrapped("  - ", item));
    }

    fn wrapped(&mut self, prefix: &str, text: impl Display) {
        let mut line = prefix.to_owned();
        for word in text.to_string().split(' ') {
            if line.len() > prefix.len() && line.len() + word.len() > COLUMNS {
                self.line(std::mem::replace(&mut line, " ".repeat(prefix.len())));
            }
            line = line + word + " ";
        }
        self.line(line);
    }

    pub fn field(&mut self, key: &str, value: impl Serialize) {
        self.fields.insert(key.into(), json!(value));
    }

    /// Adds every field of a struct.
    pub fn fields(&mut self, value: impl Serialize) {
        if let Value::Object(fields) = json!(value) {
            self.fields.extend(fields);
        }
    }

    pub fn warn(&mut self, warning: impl Display) {
        let warning = warning.to_string();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Keeps what has been said so far, and ends with `error`.
    pub fn failing(self, error: &Error) -> Self {
        let kind = match error {
            Error::Invalid { .. } => "invalid",
            Error::Io { .. } => "io",
            Error::Spec(_) => "spec",
            Error::Data(_) => "data",
            Error::Weights(_) => "weights",
            Error::Device(_) => "device",
            Error::OutOfRange { .. } => "out_of_range",
            Error::Argument(_) => "usage",
            _ => "run",
        };
        let fix = match error {
            Error::Io { cause, .. } => match cause.kind() {
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                    "; make room, and run the same command again"
                }
                ErrorKind::NotFound => "; check the path",
                _ => "",
            },
            _ => "",
        };
        self.failing_as(kind, format!("{error}{fix}"))
    }

    pub fn failing_as(self, kind: &'static str, message: String) -> Self {
        Self { failure: Some((kind, message)), ..self }
    }

    fn status(&self) -> i32 {
        match self.failure {
            None => 0,
            Some(("invalid", _)) => INVALID,
            Some(_) => FAILED,
        }
    }

    /// Standard output and standard error.
    fn into_text(self) -> (String, String) {
        let warnings = self.warnings.iter().map(|warning| ("warning", warning));
        let notes = warnings.chain(self.failure.iter().map(|(_, message)| ("error", message)));
        (self.text, notes.map(|(level, note)| format!("{level}: {}\n", printable(note))).collect())
    }

    fn into_json(mut self) -> String {
        self.field("ok", self.failure.is_none());
        self.field("warnings", self.warnings.clone());
        if let Some((kind, message)) = self.failure.take() {
            self.fields(json!({ "error": message, "error_kind": kind }));
        }
        // JSON itself escapes only the controls below U+0020.
        let json = Value::Object(self.fields).to_string();
        escape(&json, |unsafe_char| format!("\\u{:04x}", u32::from(unsafe_char))) + "\n"
    }
}

/// `text` with nothing left in it that could move a cursor, start a line or reorder its neighbours.
pub fn printable(text: impl Display) -> String {
    escape(&text.to_string(), |unsafe_char| unsafe_char.escape_default().collect())
}

fn escape(text: &str, escaped: impl Fn(char) -> String) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let layout = matches!(
            c,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        );
        if c.is_control() || layout { safe += &escaped(c) } else { safe.push(c) }
    }
    safe
}

/// Warnings that could not wait for the end of the command, and that outlive its failure.
struct Early {
    json: bool,
    warnings: Vec<String>,
}

fn early() -> MutexGuard<'static, Early> {
    static EARLY: Mutex<Early> = Mutex::new(Early { json: false, warnings: Vec::new() });
    EARLY.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn begin(json: bool) {
    early().json = json;
}

/// Gives each warning once, before the work that it is about. With `--json` they are only kept.
pub fn warn_now(warnings: Vec<String>) {
    let mut early = early();
    for warning in warnings {
        if early.warnings.contains(&warning) {
            continue;
        }
        if !early.json {
            // A closed standard error is no reason to stop a run.
            let _ = progress::aside(|| writeln!(io::stderr(), "warning: {}", printable(&warning)));
        }
        early.warnings.push(warning);
    }
}

/// Prints an outcome and exits. Of a finished command and a Ctrl-C, only the first gets to speak.
pub fn finish(json: bool, outcome: impl FnOnce() -> Outcome) -> ! {
    static LAST_WORD: Mutex<()> = Mutex::new(());
    let _held_until_exit = LAST_WORD.lock();
    let (mut outcome, given) = (outcome(), early().warnings.clone());
    outcome.warnings.retain(|warning| !given.contains(warning));
    if json {
        outcome.warnings.splice(..0, given);
    }
    let status = outcome.status();
    let (result, notes) =
        if json { (outcome.into_json(), String::new()) } else { outcome.into_text() };
    exit(&result, notes, status)
}

/// Ends with `--help`, `--version` or a mistake in the arguments.
pub fn finish_parsing(error: &clap::Error, json: bool) -> ! {
    let text = error.to_string();
    let lines: String = text.lines().map(|line| printable(line) + "\n").collect();
    if !error.use_stderr() {
        exit(&lines, String::new(), 0)
    } else if json {
        let before_usage = text.split("\n\n").next().unwrap_or_default();
        let words: Vec<_> = before_usage.trim_start_matches("error:").split_whitespace().collect();
        finish(true, || Outcome::default().failing_as("usage", words.join(" ")))
    } else {
        exit("", lines, FAILED)
    }
}

fn exit(result: &str, mut notes: String, mut status: i32) -> ! {
    let mut stdout = io::stdout();
    // A reader that has left, as `head` does, wanted no more. The status still gives the verdict.
    if let Err(cause) = stdout.write_all(result.as_bytes()).and_then(|()| stdout.flush())
        && cause.kind() != ErrorKind::BrokenPipe
    {
        notes += &format!("error: standard output: {cause}\n");
        status = if status == 0 { FAILED } else { status };
    }
    // There is nowhere left to report a failure of this.
    let _ = io::stderr().write_all(notes.as_bytes());
    std::process::exit(status)
}
