//! Features as every reader presents them: a shape, and a way to stream the numbers.

use std::collections::BTreeMap;

use zeroize::Zeroizing;

use super::limits;
use super::message::{argument, changed, quote, refuse};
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
    /// The examples that `--missing` left out, in order. Places count them still.
    dropped: Vec<usize>,
    /// For labels from a table: their column.
    pub column: Option<LabelColumn>,
    /// For a table of features alone or labels alone: the columns that may identify its rows.
    pub keys: Vec<Key>,
}

#[derive(Clone)]
pub(super) struct LabelColumn {
    pub name: Option<String>,
    /// Counted from 0.
    pub position: usize,
}

/// Checksums of a column, to tell whether two files list the same rows.
#[derive(Clone, Default)]
pub(super) struct Key {
    /// Empty for an index.
    pub name: String,
    pub in_order: u64,
    pub in_any_order: u64,
}

impl Origin {
    pub fn new(name: &str) -> Self {
        let name = name.to_owned();
        Self { name, jumps: Vec::new(), dropped: Vec::new(), column: None, keys: Vec::new() }
    }

    /// Notes which examples are left out.
    pub fn leave_out(&mut self, is_dropped: &[bool]) {
        self.dropped = (0..is_dropped.len()).filter(|&example| is_dropped[example]).collect();
    }

    /// Notes the line of the next example.
    pub fn record(&mut self, example: usize, line: u64) {
        if self.line(example) != Some(line) {
            self.jumps.push((example, line));
        }
    }

    /// Whether this is a table of text, whose header had to be guessed.
    pub fn has_lines(&self) -> bool {
        !self.jumps.is_empty()
    }

    fn line(&self, example: usize) -> Option<u64> {
        let (first, line) = self.jumps.iter().rfind(|&&(first, _)| first <= example)?;
        Some(line + (example - first) as u64)
    }

    pub fn place(&self, example: usize) -> String {
        let example = self.dropped.iter().fold(example, |at, &gap| at + usize::from(gap <= at));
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
    /// Whether it was decoded from pictures, so that its channels are known to come first.
    pub is_pictures: bool,
    /// The features' names, if the file gives any.
    pub columns: Option<Vec<String>>,
    /// Each feature's column in the file, counted from 0, unless they are simply all of them.
    pub positions: Option<Vec<usize>>,
    /// The features that are categories. Their values index the names, or are the categories
    /// themselves where there are no names. A name may occur twice.
    pub categorical: BTreeMap<usize, Option<Vec<String>>>,
    /// Whether a scan passes on values that are not finite, which stand for missing ones.
    pub allows_gaps: bool,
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
        Ok(Self {
            origin,
            shape,
            is_bytes,
            is_pictures: false,
            columns: None,
            positions: None,
            categorical: BTreeMap::new(),
            allows_gaps: false,
            scan: Box::new(scan),
        })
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

    /// Finds the axis of examples without labels to count, given the number of features.
    pub fn fit_axes(&mut self, features: usize) {
        if self.features() == features {
            return;
        }
        if self.examples() * self.features() == features && self.shape.len() == 1 {
            self.shape.insert(0, 1);
        } else if let [1, examples, ref rest @ ..] = self.shape[..]
            && limits::volume(rest) == Some(features)
        {
            self.drop_leading_axis(examples);
        }
    }

    /// Streams all values into `sink`, which sees only valid indices, and only finite numbers
    /// unless gaps are allowed.
    pub fn scan(&self, sink: &mut Sink<'_>) -> Result<()> {
        let total = self.examples() * self.features();
        let mut seen = 0;
        (self.scan)(&mut |start, run| {
            if start + run.len() > total {
                return Err(changed(&self.origin.name));
            }
            if !self.allows_gaps
                && let Some(offset) = run.iter().position(|value| !value.is_finite())
            {
                let problem = format!(
                    "{} is not a number; correct it, or train with --missing fill or --missing drop",
                    run[offset]
                );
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

    /// Visits whole examples in order, `window` at a time, with the index of the first.
    ///
    /// That takes one scan if the reader delivers them in order, and else one for each window.
    pub fn scan_in_order(&self, window: usize, visit: &mut Sink<'_>) -> Result<()> {
        let (width, total) = (self.features(), self.examples() * self.features());
        let len = window.min(self.examples()) * width;
        let mut buffer = Zeroizing::new(limits::zeros::<f64>(len)?);
        let mut first = 0;
        while first < total {
            let (before, mut filled) = (first, 0);
            self.scan(&mut |start, run| {
                for (index, &value) in (start..).zip(run) {
                    if (first..first + len).contains(&index) {
                        buffer[index - first] = value;
                        filled += 1;
                        if filled == len.min(total - first) {
                            visit(first / width, &buffer[..filled])?;
                            // If part of the next window has gone by, it fills in the next scan.
                            first += std::mem::take(&mut filled);
                        }
                    }
                }
                Ok(())
            })?;
            if first == before {
                return Err(changed(&self.origin.name));
            }
        }
        Ok(())
    }

    /// The same without some examples, of which at least one must stay.
    pub fn without(mut self, is_dropped: &[bool]) -> Self {
        let mut kept = 0;
        let number = |&is_dropped: &bool| {
            kept += u32::from(!is_dropped);
            (!is_dropped).then(|| kept - 1)
        };
        let renumbered: Vec<_> = is_dropped.iter().map(number).collect();
        let (width, name) = (self.features(), self.origin.name.clone());
        self.shape[0] = kept as usize;
        self.origin.leave_out(is_dropped);
        let all = self.scan;
        let scan = move |sink: &mut Sink<'_>| {
            all(&mut |mut start, mut run| {
                while !run.is_empty() {
                    let (row, rest) = run.split_at(run.len().min(width - start % width));
                    if let Some(example) =
                        renumbered.get(start / width).ok_or_else(|| changed(&name))?
                    {
                        sink(*example as usize * width + start % width, row)?;
                    }
                    (start, run) = (start + row.len(), rest);
                }
                Ok(())
            })
        };
        Self { scan: Box::new(scan), ..self }
    }

    /// What to type after a flag to mean `feature`.
    pub fn argument(&self, feature: usize) -> String {
        argument(self.columns.as_deref(), self.positions.as_deref(), feature)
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
