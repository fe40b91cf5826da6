//! Labels as read, before it is known how they are numbered or scaled.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::columns::fold;
use super::limits;
use super::matrix::{Matrix, Origin};
use super::message::{list, quote, refuse};
use crate::Result;

/// The labels of one file.
pub(super) struct Labels {
    pub origin: Origin,
    /// Row-major numbers or, for text labels, indices into `names`. One that is not finite is missing.
    pub values: Zeroizing<Vec<f64>>,
    /// Text labels, in order of first appearance.
    pub names: Option<Vec<String>>,
    /// The number of values for each example.
    pub width: usize,
    /// The names of a table's columns, if it has several.
    pub columns: Option<Vec<String>>,
    pub one_hot: OneHot,
}

/// Whether a file's labels are one-hot rows.
#[derive(Clone)]
pub(super) enum OneHot {
    NotRows,
    /// They are, of this length, and each was read as its class.
    Yes(usize),
    /// The first row that is not, and why.
    No(String),
}

/// How many targets each example is to have.
#[derive(Clone, Copy)]
pub(super) enum Width {
    /// As many as are stored, but one for a one-hot row.
    Natural,
    AsStored,
    /// As many as in the training data.
    Exactly(usize),
}

impl Labels {
    /// One label for each example.
    pub fn new(origin: Origin, values: Zeroizing<Vec<f64>>, names: Option<Vec<String>>) -> Self {
        Self { origin, values, names, width: 1, columns: None, one_hot: OneHot::NotRows }
    }

    pub fn from_matrix(mut matrix: Matrix<'_>) -> Result<Self> {
        // A table's first axis is known to count examples.
        if matrix.positions.is_none() {
            matrix.shape.retain(|&axis| axis != 1);
            matrix.shape.resize(matrix.shape.len().max(1), 1);
        }
        matrix.allows_gaps = true;
        let (name, examples, width) = (&matrix.origin.name, matrix.examples(), matrix.features());
        limits::check(name, "labels", examples as u64, limits::EXAMPLES)?;
        let columns = matrix.columns.clone();
        let one_hot = match (matrix.shape.len() == 2).then(|| classes_of(&matrix)).transpose()? {
            None => OneHot::NotRows,
            Some(Err(flaw)) => OneHot::No(flaw),
            Some(Ok(classes)) => {
                let one_hot = OneHot::Yes(width);
                return Ok(Self { columns, one_hot, ..Self::new(matrix.origin, classes, None) });
            }
        };
        limits::check(name, "targets per example", width as u64, limits::TARGETS)?;
        let mut values = Zeroizing::new(limits::zeros(examples * width)?);
        matrix.scan(&mut |start, run| {
            values[start..][..run.len()].copy_from_slice(run);
            Ok(())
        })?;
        Ok(Self { width, columns, one_hot, ..Self::new(matrix.origin, values, None) })
    }

    pub fn examples(&self) -> usize {
        self.values.len() / self.width
    }

    /// The number of values that the file has for each example.
    pub fn stored_width(&self) -> usize {
        if let OneHot::Yes(classes) = self.one_hot { classes } else { self.width }
    }

    /// Names the value at a row-major index.
    pub fn place(&self, index: usize) -> String {
        let (place, target) = (self.origin.place(index / self.width), index % self.width);
        match &self.columns {
            _ if self.width == 1 => place,
            Some(names) => format!("{place}, column {}", quote(&names[target])),
            None => format!("{place}, target {}", target + 1),
        }
    }

    /// Turns classes back into the one-hot rows that they were read from, if they were.
    pub fn restore_rows(&mut self) -> Result<()> {
        let OneHot::Yes(width) = self.one_hot else { return Ok(()) };
        limits::check(&self.origin.name, "targets per example", width as u64, limits::TARGETS)?;
        let mut rows = Zeroizing::new(limits::zeros(self.values.len() * width)?);
        for (row, &class) in rows.chunks_mut(width).zip(self.values.iter()) {
            if class.is_nan() { row.fill(class) } else { row[class as usize] = 1.0 }
        }
        (self.values, self.width, self.one_hot) = (rows, width, OneHot::NotRows);
        Ok(())
    }

    /// Puts its columns in the order of `names`, if it has several with names.
    pub fn follow_columns(&mut self, names: &[String]) -> Result<()> {
        let Some(own) = self.columns.as_ref().filter(|own| self.width > 1 && *own != names) else {
            return Ok(());
        };
        let mut by_name: HashMap<_, _> = own.iter().map(|name| fold(name)).zip(0..).collect();
        let order = names.iter().map(|name| by_name.remove(&fold(name)));
        let Some(order) = order.collect::<Option<Vec<usize>>>() else {
            let problem = format!(
                "its targets are {}, but the training data's are {}; name them alike",
                list(own),
                list(names)
            );
            return Err(refuse(&self.origin.name, problem));
        };
        let mut stored = Zeroizing::new(vec![0.0; self.width]);
        for row in self.values.chunks_mut(self.width) {
            stored.copy_from_slice(row);
            row.iter_mut().zip(&order).for_each(|(value, &column)| *value = stored[column]);
        }
        self.columns = Some(names.to_vec());
        Ok(())
    }

    /// Leaves out some examples.
    pub fn leave_out(&mut self, is_dropped: &[bool]) {
        let width = self.width;
        let mut verdicts = is_dropped.iter().flat_map(|it| std::iter::repeat_n(it, width));
        self.values.retain(|_| verdicts.next() == Some(&false));
        self.origin.leave_out(is_dropped);
    }
}

/// The position of the only 1 in each row of 0s, and NaN for a row with a gap. The inner error
/// names a row that is neither.
fn classes_of(matrix: &Matrix<'_>) -> Result<Result<Zeroizing<Vec<f64>>, String>> {
    const UNSEEN: f64 = -1.0;
    let (width, mut flaw) = (matrix.features(), None);
    let describe = |example, what: &str| format!("{} has {what}", matrix.origin.place(example));
    let mut classes = Zeroizing::new(limits::zeros(matrix.examples())?);
    classes.fill(UNSEEN);
    matrix.scan(&mut |start, run| {
        for (index, &value) in (start..).zip(run).filter(|&(_, &value)| value != 0.0) {
            let (example, class) = (index / width, &mut classes[index / width]);
            if !value.is_finite() {
                *class = f64::NAN;
            } else if value != 1.0 {
                flaw.get_or_insert_with(|| describe(example, &format!("the value {value:?}")));
            } else if *class == UNSEEN {
                *class = (index % width) as f64;
            } else if !class.is_nan() {
                flaw.get_or_insert_with(|| describe(example, "several 1s"));
            }
        }
        Ok(())
    })?;
    let empty = || Some(describe(classes.iter().position(|&class| class == UNSEEN)?, "no 1"));
    Ok(match flaw.or_else(empty) {
        Some(flaw) => Err(flaw),
        None => Ok(classes),
    })
}

/// The number of text labels in an array of `shape`, which may have extra axes of length 1.
pub(super) fn count(place: &str, shape: &[usize]) -> Result<usize> {
    if shape.iter().filter(|&&axis| axis != 1).count() > 1 {
        return Err(refuse(
            place,
            format!(
                "text labels must be one per example, but the shape is {shape:?}; number the \
                 classes from 0"
            ),
        ));
    }
    let count = shape.iter().product::<usize>();
    limits::check(place, "labels", count as u64, limits::EXAMPLES)?;
    Ok(count)
}

/// Numbers text labels in order of first appearance.
#[derive(Default)]
pub(super) struct Names {
    names: Vec<String>,
    by_likeness: HashMap<String, usize>,
}

impl Names {
    /// The index of a label, or what is wrong with it.
    pub fn index(&mut self, label: &str) -> Result<f64, String> {
        if label.len() > limits::LABEL_BYTES {
            return Err(format!("the label is over the limit of {} bytes", limits::LABEL_BYTES));
        }
        let name = normalize(label);
        if name.is_empty() {
            return Err("the label is empty; fill it in or drop the example".into());
        }
        let index = *self.by_likeness.entry(likeness(&name)).or_insert(self.names.len());
        match self.names.get(index) {
            Some(known) if *known == name => {}
            Some(known) => {
                return Err(format!(
                    "{} differs from the earlier label {} only in letter case, letter form or a final \
                     period; spell them alike, or rename one",
                    quote(&name),
                    quote(known)
                ));
            }
            None if index == limits::CLASSES => {
                return Err(format!("there are over {index} classes, the limit; check --target"));
            }
            None => self.names.push(name),
        }
        Ok(index as f64)
    }

    pub fn into_vec(self) -> Vec<String> {
        self.names
    }
}

/// A label or a category without regard to spacing and the way accents are stored.
pub(super) fn normalize(text: &str) -> String {
    let name = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if name.is_ascii() { name } else { name.nfc().collect() }
}

/// What two labels share if one is probably a slip for the other.
pub(super) fn likeness(name: &str) -> String {
    let plain: String = if name.is_ascii() { name.into() } else { name.nfkc().collect() };
    let stem = plain.strip_suffix('.').unwrap_or(&plain);
    // "a" and "A" may well be two classes, unlike "yes" and "Yes".
    if stem.chars().count() > 1 { stem.to_lowercase() } else { stem.into() }
}
