//! Features as every reader presents them: a shape, and a way to stream the numbers.

use super::limits;
use super::message::{changed, quote, refuse};
use crate::Result;

/// Takes a run of consecutive values, and the row-major index of its first.
pub(super) type Sink<'s> = dyn FnMut(usize, &[f64]) -> Result<()> + 's;
type Scan<'a> = Box<dyn Fn(&mut Sink<'_>) -> Result<()> + 'a>;

/// How many values a reader converts at a time.
pub(super) const RUN: usize = 4096;

/// Where examples came from, for messages.
#[derive(Clone)]
pub(super) struct Origin {
    pub name: String,
    /// For tables: each example whose line does not follow the previous example's, and its line.
    jumps: Vec<(usize, u64)>,
}

impl Origin {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), jumps: Vec::new() }
    }

    /// Notes the line of the next example.
    pub fn record(&mut self, example: usize, line: u64) {
        if self.line(example) != Some(line) {
            self.jumps.push((example, line));
        }
    }

    fn line(&self, example: usize) -> Option<u64> {
        let (first, line) = self.jumps.iter().rfind(|&&(first, _)| first <= example)?;
        Some(line + (example - first) as u64)
    }

    pub fn place(&self, example: usize) -> String {
        match self.line(example) {
            Some(line) => format!("{}, line {line} (example {})", self.name, example + 1),
            None => format!("{}, example {}", self.name, example + 1),
        }
    }
}

/// An array whose first axis counts examples.
pub(super) struct Matrix<'a> {
    pub origin: Origin,
    /// Has at least one axis, and none of length 0.
    pub shape: Vec<usize>,
    /// Whether the declared type is unsigned byte.
    pub is_bytes: bool,
    /// The features' names, if the file gives any.
    pub columns: Option<Vec<String>>,
    scan: Scan<'a>,
}

impl<'a> Matrix<'a> {
    /// `scan` must deliver each value once, and each feature's values in the order of examples.
    pub fn new(
        origin: Origin,
        shape: Vec<usize>,
        is_bytes: bool,
        scan: impl Fn(&mut Sink<'_>) -> Result<()> + 'a,
    ) -> Result<Self> {
        if shape.is_empty() || shape.contains(&0) {
            return Err(refuse(origin.name, format!("its shape {shape:?} holds no examples")));
        }
        let values = limits::volume(&shape).map_or(u64::MAX, |values| values as u64);
        limits::check(&origin.name, "values", values, limits::VALUES)?;
        Ok(Self { origin, shape, is_bytes, columns: None, scan: Box::new(scan) })
    }

    pub fn examples(&self) -> usize {
        self.shape[0]
    }

    pub fn features(&self) -> usize {
        self.shape[1..].iter().product()
    }

    /// Reads `[1, examples, ..]` as `[examples, ..]`, given the number of labels.
    pub fn drop_leading_axis(&mut self, labels: usize) {
        if labels > 1 && self.shape.starts_with(&[1, labels]) {
            self.shape.remove(0);
        }
    }

    /// Streams all values into `sink`, which sees only finite numbers at valid indices.
    pub fn scan(&self, sink: &mut Sink<'_>) -> Result<()> {
        let total = self.examples() * self.features();
        let mut seen = 0;
        (self.scan)(&mut |start, run| {
            if start + run.len() > total {
                return Err(changed(&self.origin.name));
            }
            if let Some(offset) = run.iter().position(|value| !value.is_finite()) {
                let value = run[offset];
                let problem = format!("{value} is not a number; fill it in or drop the example");
                return Err(refuse(self.place(start + offset), problem));
            }
            seen += run.len();
            sink(start, run)
        })?;
        if seen != total {
            return Err(changed(&self.origin.name));
        }
        Ok(())
    }

    /// Names the value at a row-major index.
    pub fn place(&self, index: usize) -> String {
        let (example, feature) = (index / self.features(), index % self.features());
        let place = self.origin.place(example);
        match &self.columns {
            Some(names) => format!("{place}, column {}", quote(&names[feature])),
            None if self.features() == 1 => place,
            None => format!("{place}, feature {}", feature + 1),
        }
    }
}
