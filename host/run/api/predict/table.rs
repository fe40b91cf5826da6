//! Predictions as a CSV file that a spreadsheet opens safely.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use super::prediction::Prediction;
use crate::run::files::atomic::{self, Staged};
use crate::run::files::folder;
use crate::{Error, Result};

const HEADING: &str = "prediction";

/// The columns of a file of predictions.
pub(in crate::run::api) struct Columns {
    /// As cells.
    headings: Vec<String>,
    classes: Vec<String>,
    /// The columns before any of probabilities.
    pub predicted: usize,
}

impl Columns {
    /// `targets` names them if an example has several.
    pub fn new(classes: &[String], targets: &[String]) -> Self {
        let cells = classes.iter().map(|class| cell(class)).collect();
        Self {
            headings: headings(classes, targets),
            classes: cells,
            predicted: targets.len().max(1),
        }
    }

    pub fn header(&self) -> String {
        self.headings.join(",")
    }

    pub fn line(&self, prediction: Prediction<'_>) -> String {
        let classified = |indices: &[usize], probabilities: &[f64]| {
            let names = indices.iter().map(|&index| self.classes[index].clone());
            names.chain(probabilities.iter().map(|&it| format!("{:?}", it as f32))).collect()
        };
        let cells: Vec<String> = match prediction {
            Prediction::Class { index, probabilities } => classified(&[index], probabilities),
            Prediction::Classes { indices, probabilities } => classified(indices, probabilities),
            Prediction::Quantity(value) => vec![format!("{value:?}")],
            Prediction::Quantities(values) => values.iter().map(|it| format!("{it:?}")).collect(),
            // Readers pass over a blank line.
            Prediction::Incomplete if self.headings.len() == 1 => vec!["\"\"".into()],
            Prediction::Incomplete => vec![String::new(); self.headings.len()],
        };
        cells.join(",")
    }
}

pub(in crate::run::api) struct Table {
    /// It has no name, so a process that is killed meanwhile leaves nothing behind.
    rows: BufWriter<File>,
    folder: PathBuf,
    pub destination: PathBuf,
    columns: Columns,
}

impl Table {
    /// Refuses an `out` that is one of the `inputs`, or a file of the `run`.
    pub fn new(out: &Path, run: &Path, inputs: &[PathBuf], columns: Columns) -> Result<Self> {
        let (folder, destination) = place(out, run, inputs).map_err(|problem| {
            Error::Argument(format!("--out {}: {problem}; choose another name", out.display()))
        })?;
        let mut rows = BufWriter::new(tempfile::tempfile_in(&folder).map_err(Error::io(out))?);
        writeln!(rows, "{}", columns.header()).map_err(Error::io(out))?;
        Ok(Self { rows, folder, destination, columns })
    }

    pub fn push(&mut self, prediction: Prediction<'_>) -> Result<()> {
        writeln!(self.rows, "{}", self.columns.line(prediction))
            .map_err(Error::io(&self.destination))
    }

    pub fn finish(mut self) -> Result<()> {
        let mut staged = Staged::new(&self.folder, self.destination.clone())?;
        self.rows.rewind().map_err(Error::io(&self.destination))?;
        let mut piece = vec![0; 1 << 20];
        loop {
            match self.rows.get_mut().read(&mut piece).map_err(Error::io(&self.destination))? {
                0 => return atomic::install([staged]),
                len => staged.append(&piece[..len])?,
            }
        }
    }
}

fn headings(classes: &[String], targets: &[String]) -> Vec<String> {
    if targets.is_empty() {
        let heading = |class: &String| match class == HEADING {
            true => format!("probability of {class}"),
            false => cell(class),
        };
        return [HEADING.into()].into_iter().chain(classes.iter().map(heading)).collect();
    }
    let words = if classes.is_empty() { &[HEADING][..] } else { &[HEADING, "probability"] };
    let for_each = |word| targets.iter().map(move |target| cell(&format!("{word}_{target}")));
    words.iter().flat_map(for_each).collect()
}

/// The folder and the path to write to, with links followed.
pub(in crate::run::api) fn place(
    out: &Path,
    run: &Path,
    inputs: &[PathBuf],
) -> Result<(PathBuf, PathBuf), &'static str> {
    if out.exists() && !out.is_file() || out.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err("it is not a regular file");
    }
    let path = resolve(out).ok_or("its folder does not exist")?;
    // A folder of pictures may hold earlier predictions too.
    let may_be_picture = path.exists() && path.extension().is_none_or(|end| end != "csv");
    let mut inputs = inputs.iter().filter_map(|input| resolve(input));
    if inputs.any(|input| path == input || may_be_picture && path.starts_with(input)) {
        return Err("it would replace the data");
    }
    let mut own = folder::NAMES.iter().filter_map(|name| resolve(&run.join(name)));
    if own.any(|own| path.starts_with(own)) {
        return Err("that name belongs to the run");
    }
    let folder = path.parent().filter(|it| it.is_dir()).ok_or("its folder does not exist")?;
    Ok((folder.into(), path))
}

/// The canonical form of a path whose last part need not exist.
fn resolve(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    let beside = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(beside)
}

/// `text` as one cell, whichever delimiter a spreadsheet assumes, and never as a formula.
fn cell(text: &str) -> String {
    let is_number = text.parse().is_ok_and(f64::is_finite);
    let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r']) && !is_number;
    let text = if is_formula { format!("'{text}") } else { text.into() };
    match text.contains([',', ';', '\t', '"', '\r', '\n']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text,
    }
}

#[cfg(test)]
mod tests {
    use super::cell;

    #[test]
    fn text_stays_text_and_numbers_stay_numbers() {
        for unchanged in ["-1", "+1", "-2.5e-3", "cat", "a=b"] {
            assert_eq!(cell(unchanged), unchanged);
        }
        for formula in ["=1+1", "+A1", "-1+2", "@SUM(A1)", "-inf", "-"] {
            assert_eq!(cell(formula), format!("'{formula}"));
        }
        assert_eq!(cell("\t=1"), "\"'\t=1\"");
        assert_eq!(cell("\r=1"), "\"'\r=1\"");
        assert_eq!(cell("a;=\"b\""), "\"a;=\"\"b\"\"\"");
    }
}
