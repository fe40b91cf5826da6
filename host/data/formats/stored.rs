//! An array at a known place in a file, as IDX, .npy and safetensors all store them.

use std::io::{self, Read};

use zeroize::Zeroizing;

use super::Contents;
use crate::Result;
use crate::data::columns::{Columns, Request, Role, Selection};
use crate::data::element::{ByteOrder, Element};
use crate::data::input::Input;
use crate::data::labels::{self, Labels, Names};
use crate::data::limits;
use crate::data::matrix::{Matrix, Origin, RUN, Sink};
use crate::data::message::refuse;
use crate::data::text::utf8_or_windows_1252;

#[derive(Clone)]
pub(super) struct Stored {
    pub input: Input,
    /// Where the first item starts.
    pub offset: u64,
    pub shape: Vec<usize>,
    pub item: Item,
    pub byte_order: ByteOrder,
    /// Whether the first axis varies fastest, as in Fortran.
    pub column_major: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Item {
    Number(Element),
    /// A string padded with zeros to `bytes`.
    Text {
        bytes: usize,
        utf32: bool,
    },
}

impl Item {
    fn size(self) -> usize {
        match self {
            Self::Number(element) => element.size(),
            Self::Text { bytes, .. } => bytes,
        }
    }
}

/// Labels given as indices into `names`. If all names are numerals, the labels are those numbers:
/// sorted as text, "10" would come before "2", unlike the same labels in a table.
pub(super) fn named_labels(
    origin: Origin,
    mut values: Zeroizing<Vec<f64>>,
    names: Names,
) -> Labels {
    let names = names.into_vec();
    if names.iter().all(|name| name.parse().is_ok_and(f64::is_finite)) {
        let numbers: Vec<f64> = names.iter().flat_map(|name| name.parse()).collect();
        values.iter_mut().for_each(|value| *value = numbers[*value as usize]);
        return Labels::new(origin, values, None);
    }
    Labels::new(origin, values, Some(names))
}

impl Stored {
    /// Checks the header's claim that the array fills the rest of its file.
    pub fn check_length(self) -> Result<Self> {
        let name = &self.input.name;
        limits::check(name, "axes", self.shape.len() as u64, limits::AXES as u64)?;
        let claimed = limits::volume(&self.shape).and_then(|n| n.checked_mul(self.item.size()));
        let present = self.input.len.saturating_sub(self.offset);
        if claimed.map(|bytes| bytes as u64) != Some(present) {
            let problem = format!(
                "the header declares the shape {:?} of {}-byte values, but {present} bytes follow; \
                 the file is damaged or cut short",
                self.shape,
                self.item.size()
            );
            return Err(refuse(name, problem));
        }
        Ok(self)
    }

    /// Reads a file that holds this array alone.
    pub fn contents(mut self, request: Request<'_>) -> Result<Contents> {
        let long_axes: Vec<_> = self.shape.iter().copied().filter(|&axis| axis != 1).collect();
        let has_target_column =
            request.target.is_some() && request.role != Role::Features && long_axes.len() == 2;
        if has_target_column {
            self.shape = long_axes;
        }
        let name = &self.input.name;
        let names_columns = request.role == Role::Both || !request.ignore.is_empty();
        match (request.role, &self.shape[..]) {
            (Role::Labels, _) if has_target_column => self.split_columns(request),
            (Role::Labels, _) => Ok(Contents { features: None, labels: Some(self.labels()?) }),
            (_, [_, _]) if names_columns => self.split_columns(request),
            (Role::Both, _) => Err(refuse(name, "it holds no labels; give them with --labels")),
            _ => Ok(Contents { features: Some(self.features(request)?), labels: None }),
        }
    }

    /// All of this array as features, less the ignored columns.
    pub fn features(self, request: Request<'_>) -> Result<Matrix<'static>> {
        match self.shape[..] {
            _ if request.ignore.is_empty() => self.matrix(),
            [_, _] => {
                let columns = self.select(Request { role: Role::Features, ..request })?;
                self.keep_columns(&columns.features)
            }
            _ if request.held_out => self.matrix(),
            _ => Err(refuse(self.input.name, "--ignore needs an array of two axes, or a table")),
        }
    }

    pub fn labels(self) -> Result<Labels> {
        let Item::Text { bytes, utf32 } = self.item else {
            return Labels::from_matrix(self.matrix()?);
        };
        let origin = Origin::new(&self.input.name);
        let count = labels::count(&origin.name, &self.shape)?;
        let mut values = Zeroizing::new(limits::zeros(count)?);
        let mut names = Names::default();
        self.for_each_run(1, |example, item| {
            let text = if utf32 {
                let mut codes = Vec::with_capacity(bytes / 4);
                Element::U32.decode(self.byte_order, item, &mut codes);
                let characters = codes.iter().map(|&code| char::from_u32(code as u32));
                characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
            } else {
                utf8_or_windows_1252(item)
            };
            let index = names.index(text.trim_end_matches('\0'));
            values[example] = index.map_err(|problem| refuse(origin.place(example), problem))?;
            Ok(())
        })?;
        Ok(named_labels(origin, values, names))
    }

    fn split_columns(self, request: Request<'_>) -> Result<Contents> {
        let selection = self.select(request)?;
        let labels = selection.target.map(|column| self.clone().keep_columns(&[column]));
        let labels = labels.map(|matrix| Labels::from_matrix(matrix?)).transpose()?;
        let features =
            (request.role != Role::Labels).then(|| self.keep_columns(&selection.features));
        Ok(Contents { features: features.transpose()?, labels })
    }

    fn select(&self, request: Request<'_>) -> Result<Selection> {
        let (file, width) = (&self.input.name, self.clone().matrix()?.features());
        limits::check(file, "columns", width as u64, limits::FEATURES)?;
        Columns { file, width, names: None }.select((0..width).collect(), request)
    }

    /// Some columns of an array of two axes.
    fn keep_columns(self, kept: &[usize]) -> Result<Matrix<'static>> {
        let (rows, width, features) = (self.shape[0], self.shape[1], kept.len());
        let mut feature_of = vec![None; width];
        kept.iter().enumerate().for_each(|(feature, &column)| feature_of[column] = Some(feature));
        self.matrix_through(vec![rows, features], move |start, run, sink| {
            for (index, &value) in (start..).zip(run) {
                if let Some(feature) = feature_of[index % width] {
                    sink(index / width * features + feature, &[value])?;
                }
            }
            Ok(())
        })
    }

    fn matrix(self) -> Result<Matrix<'static>> {
        let shape = self.shape.clone();
        self.matrix_through(shape, |start, run, sink| sink(start, run))
    }

    /// A matrix of `shape`, made by passing this array's row-major runs through `relay`.
    fn matrix_through(
        self,
        shape: Vec<usize>,
        relay: impl Fn(usize, &[f64], &mut Sink<'_>) -> Result<()> + 'static,
    ) -> Result<Matrix<'static>> {
        let Item::Number(element) = self.item else {
            return Err(refuse(self.input.name, "features must be numbers, but these are text"));
        };
        Matrix::new(Origin::new(&self.input.name), shape, element == Element::U8, move |sink| {
            let mut run = Vec::with_capacity(RUN);
            self.for_each_run(RUN, |start, bytes| {
                run.clear();
                element.decode(self.byte_order, bytes, &mut run);
                if !self.column_major {
                    return relay(start, &run, sink);
                }
                let mut values = (start..).zip(&run);
                values.try_for_each(|(at, &value)| relay(self.row_major_index(at), &[value], sink))
            })
        })
    }

    fn row_major_index(&self, mut column_major_index: usize) -> usize {
        self.shape.iter().fold(0, |index, &axis| {
            let coordinate = column_major_index % axis;
            column_major_index /= axis;
            index * axis + coordinate
        })
    }

    /// Visits the items in stored order, `run` at a time, with the index of the first.
    fn for_each_run(
        &self,
        run: usize,
        mut visit: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (count, size) = (self.shape.iter().product::<usize>(), self.item.size());
        let mut buffer = Zeroizing::new(vec![0; run * size]);
        self.input.read(|reader| {
            let failed = |cause| self.input.failed(cause);
            io::copy(&mut reader.take(self.offset), &mut io::sink()).map_err(failed)?;
            (0..count).step_by(run).try_for_each(|start| {
                let bytes = &mut buffer[..run.min(count - start) * size];
                reader.read_exact(bytes).map_err(failed)?;
                visit(start, bytes)
            })
        })
    }
}
