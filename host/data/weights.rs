//! A model's parameters as named tensors, read from and written to safetensors.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::fs::File;
use std::path::Path;

use safetensors::tensor::TensorInfo;
use safetensors::{Dtype, View};
use zeroize::Zeroizing;

use super::element::{ByteOrder, Element};
use super::formats::{advice_on_weights, safetensors_head, safetensors_header};
use super::message::{list, printable, quote};
use super::{layer_names, limits, read_limited};
use crate::{Error, Result};

/// Named tensors of finite numbers, with the names and shapes of a PyTorch module's state:
/// `0.weight` or `fc1.bias`. They are wiped from memory when dropped.
#[derive(Clone, Default, PartialEq)]
pub struct Weights {
    tensors: BTreeMap<String, Tensor>,
}

#[derive(Clone, PartialEq)]
struct Tensor {
    shape: Vec<usize>,
    values: Zeroizing<Vec<f64>>,
}

impl Weights {
    /// No tensors.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a safetensors file of F16, BF16, F32 or F64 tensors.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = Zeroizing::new(read_weights_file(path)?);
        Self::from_safetensors(&bytes).map_err(in_file(path))
    }

    /// Parses the contents of a safetensors file of F16, BF16, F32 or F64 tensors.
    pub fn from_safetensors(bytes: &[u8]) -> Result<Self> {
        let (start, header) = header(bytes, bytes.len() as u64)?;
        let mut weights = Self::new();
        for (name, info) in header {
            let element = Element::of_safetensors(info.dtype);
            let Some(element) = element.filter(|it| it.is_float() || is_batch_counter(&name))
            else {
                let problem = format!(
                    "has type {}; save it as F16, BF16, F32 or F64, or leave it out",
                    info.dtype
                );
                return Err(bad_tensor(&name, problem));
            };
            let stored = &bytes[start..][info.data_offsets.0..info.data_offsets.1];
            let mut values = Vec::new();
            (values.try_reserve_exact(stored.len() / element.size()))
                .map_err(|_| bad_tensor(&name, "does not fit in memory"))?;
            element.decode(ByteOrder::Little, stored, &mut values);
            weights.insert(name, info.shape, values)?;
        }
        Ok(weights)
    }

    /// The contents of a safetensors file of F32 tensors. Equal weights give equal bytes.
    pub fn to_safetensors(&self) -> Vec<u8> {
        // A second entry would make the bytes depend on the map's order.
        let metadata = HashMap::from([("format".to_owned(), "pt".to_owned())]);
        safetensors::serialize(&self.tensors, Some(metadata))
            .expect("`insert` bounds the header and checks the shapes")
    }

    /// Adds a row-major tensor under a new name. Its values must be finite, as F32 too.
    pub fn insert(
        &mut self,
        name: impl Into<String>,
        shape: impl AsRef<[usize]>,
        values: impl Into<Vec<f64>>,
    ) -> Result<()> {
        let (name, shape, values) = (name.into(), shape.as_ref(), Zeroizing::new(values.into()));
        let problem = if self.tensors.contains_key(&name) {
            "is given twice".into()
        } else if name.len() > limits::TENSOR_NAME_BYTES || name == "__metadata__" {
            format!("needs another name, of at most {} bytes", limits::TENSOR_NAME_BYTES)
        } else if self.tensors.len() == limits::TENSORS {
            format!("is one more than the limit of {} tensors", limits::TENSORS)
        } else if shape.len() > limits::AXES {
            format!("has more than the limit of {} axes", limits::AXES)
        } else if limits::volume(shape) != Some(values.len()) {
            format!("has {} values, which do not have the shape {shape:?}", values.len())
        } else if let Some(index) = values.iter().position(|&value| !(value as f32).is_finite()) {
            format!("is not finite at index {index}; export the model from before it diverged")
        } else {
            self.tensors.insert(name, Tensor { shape: shape.to_vec(), values });
            return Ok(());
        };
        Err(bad_tensor(&name, problem))
    }

    /// Each tensor's name, shape and row-major values, in the order of the names.
    pub fn tensors(&self) -> impl ExactSizeIterator<Item = (&str, &[usize], &[f64])> {
        self.tensors.iter().map(|(name, tensor)| (&name[..], &tensor.shape[..], &tensor.values[..]))
    }

    /// The values of exactly the `expected` tensors, in that order. In `is_initial` weights, all
    /// names may share a prefix such as `module.`, which PyTorch's wrappers add, and batch norm's
    /// counters are passed over.
    pub(crate) fn arrange(
        &self,
        expected: &[(String, Vec<usize>)],
        is_initial: bool,
    ) -> Result<Vec<&[f64]>> {
        let prefix = if is_initial { self.prefix(expected) } else { "" };
        let names: Vec<_> = expected.iter().map(|(name, _)| format!("{prefix}{name}")).collect();
        self.check_names(&names, expected, is_initial)?;
        let values = names.iter().zip(expected).map(|(name, (_, shape))| {
            let Tensor { shape: found, values } = &self.tensors[name];
            // Not every library can hold a number that has no axes.
            let is_number = |shape: &[usize]| matches!(shape, [] | [1]);
            if found == shape || is_number(found) && is_number(shape) {
                return Ok(&values[..]);
            }
            let fix = if found.iter().rev().eq(shape) {
                "it is transposed, so save it as PyTorch does, with outputs first"
            } else {
                "make the spec's layers match the exported model's"
            };
            Err(bad_tensor(
                name,
                format!("has shape {found:?}, but the spec needs {shape:?}; {fix}"),
            ))
        });
        values.collect()
    }

    /// The prefix, empty or ending in a dot, under which most of `expected` is found.
    fn prefix(&self, expected: &[(String, Vec<usize>)]) -> &str {
        let wanted: BTreeSet<_> = expected.iter().map(|(name, _)| name.as_str()).collect();
        let mut votes = BTreeMap::new();
        for name in self.tensors.keys() {
            for cut in name.match_indices('.').map(|(dot, _)| dot + 1).chain([0]) {
                if wanted.contains(&name[cut..]) {
                    *votes.entry(&name[..cut]).or_insert(0) += 1;
                }
            }
        }
        votes.into_iter().rev().max_by_key(|&(_, count)| count).map_or("", |(prefix, _)| prefix)
    }

    fn check_names(
        &self,
        names: &[String],
        expected: &[(String, Vec<usize>)],
        is_initial: bool,
    ) -> Result<()> {
        let counts = |name: &str| !(is_initial && is_batch_counter(name));
        let wanted: BTreeSet<_> = names.iter().collect();
        let missing: Vec<_> = names.iter().filter(|&n| !self.tensors.contains_key(n)).collect();
        let extra: Vec<_> =
            self.tensors.keys().filter(|name| !wanted.contains(name) && counts(name)).collect();
        let problems: Vec<_> = [("missing", missing), ("extra", extra)]
            .iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(kind, names)| format!("{kind} tensors: {}", list(names)))
            .collect();
        if problems.is_empty() {
            return Ok(());
        }
        let found =
            self.tensors().map(|(name, shape, _)| (name, shape)).filter(|(name, _)| counts(name));
        let fix = layer_names::proposal(expected, found).unwrap_or(
            "A layer's tensors take its `name` in the spec, or else its position, counting layers \
             without weights as a torch.nn.Sequential does"
                .into(),
        );
        Err(Error::Weights(format!(
            "the weights do not fit the spec; {}. {fix}",
            problems.join("; ")
        )))
    }
}

/// The contents of a safetensors file.
pub(crate) fn read_weights_file(path: &Path) -> Result<Vec<u8>> {
    let metadata = path.metadata().map_err(Error::io(path))?;
    // A wrong file is refused before it is read whole. A pipe can be read only once.
    if metadata.is_file() {
        let head = File::open(path).and_then(|mut file| safetensors_head(&mut file));
        let head = Zeroizing::new(head.map_err(Error::io(path))?);
        header(&head, metadata.len()).map_err(in_file(path))?;
    }
    read_limited(path, limits::WEIGHTS_FILE_BYTES)
}

fn in_file(path: &Path) -> impl Fn(Error) -> Error {
    move |error| Error::Weights(format!("{}: {error}", printable(path.display())))
}

fn header(head: &[u8], len: u64) -> Result<(usize, Vec<(String, TensorInfo)>)> {
    safetensors_header(head, len)
        .map_err(|problem| Error::Weights(advice_on_weights(head).map_or(problem, Into::into)))
}

/// PyTorch's batch norm counts its steps, and a momentum leaves that count without effect.
fn is_batch_counter(name: &str) -> bool {
    name.rsplit('.').next() == Some("num_batches_tracked")
}

fn bad_tensor(name: &str, problem: impl fmt::Display) -> Error {
    Error::Weights(format!("tensor {} {problem}", quote(name)))
}

impl View for &Tensor {
    fn dtype(&self) -> Dtype {
        Dtype::F32
    }

    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn data(&self) -> Cow<'_, [u8]> {
        self.values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect()
    }

    fn data_len(&self) -> usize {
        self.values.len() * size_of::<f32>()
    }
}

impl fmt::Debug for Weights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Weights ")?;
        f.debug_map().entries(self.tensors().map(|(name, shape, _)| (name, shape))).finish()
    }
}
