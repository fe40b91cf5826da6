//! What a layer's forward pass is given: its settings, its inputs and its tensors.

use std::collections::BTreeMap;
use std::ops::{Deref, Range};

use super::Layer;
use crate::program::ops::{Op, Program, Role, count};
use crate::program::seeded::{self, Rule};
use crate::program::tensors::common_shape;
use crate::program::value::Value;

/// A layer's output, or what is wrong with the layer and how to fix it.
pub(in crate::program) type Built<'p> = Result<Value<'p>, String>;

/// A tensor of the model. The graph's first states are these, in order.
#[derive(Clone)]
pub struct Parameter {
    /// Its name and shape in PyTorch's `state_dict`.
    pub name: String,
    pub shape: Vec<usize>,
    pub initial: Rule,
    /// The entries that start at 0 whatever that rule is.
    pub zeros: Range<usize>,
    /// The position of the layer that it belongs to.
    pub layer: usize,
    /// Whether the forward pass writes it, so that no optimizer may.
    pub is_statistic: bool,
}

impl Parameter {
    pub fn len(&self) -> usize {
        count(&self.shape)
    }
}

/// The model's tensors so far.
#[derive(Default)]
pub(in crate::program) struct Tensors<'p> {
    pub parameters: Vec<Parameter>,
    pub values: Vec<Value<'p>>,
    /// By index, the values that statistics have after this step.
    pub stored: BTreeMap<usize, Value<'p>>,
    /// The fewest rows of any embedding that looks up the examples' own values.
    pub vocabulary: Option<usize>,
}

pub(in crate::program) struct Call<'a, 'p> {
    pub program: &'p Program,
    pub layer: &'a Layer,
    pub index: usize,
    pub batch_size: usize,
    /// The seed, in training. Evaluation has no dropout, and leaves statistics as they are.
    pub training: Option<u64>,
    pub inputs: &'a [Value<'p>],
    /// How many of those it has taken.
    pub taken: usize,
    pub tensors: &'a mut Tensors<'p>,
}

impl Deref for Call<'_, '_> {
    type Target = Layer;
    fn deref(&self) -> &Layer {
        self.layer
    }
}

impl<'p> Call<'_, 'p> {
    pub fn optional_input(&mut self) -> Option<Value<'p>> {
        self.inputs.get(self.taken).copied().inspect(|_| self.taken += 1)
    }

    pub fn input(&mut self) -> Built<'p> {
        let needed = self.taken + 1;
        self.optional_input().ok_or_else(|| format!("it needs at least {needed} `inputs`; add one"))
    }

    /// The next input, which must have at least `rank` axes.
    pub fn input_of_rank(&mut self, rank: usize) -> Built<'p> {
        let input = self.input()?;
        if input.rank() < rank {
            return Err(format!(
                "it gets shape {:?}, but needs at least {rank} axes",
                input.shape()
            ));
        }
        Ok(input)
    }

    pub fn all_inputs(&mut self) -> Vec<Value<'p>> {
        std::iter::from_fn(|| self.optional_input()).collect()
    }

    /// The next two inputs, which must broadcast together.
    pub fn pair(&mut self) -> Result<[Value<'p>; 2], String> {
        let pair = [self.input()?, self.input()?];
        broadcast(&pair[0].shape(), &pair[1].shape()).and(Ok(pair))
    }

    /// The next input, or if there is none a new tensor that is named after the layer and `suffix`.
    pub fn tensor(&mut self, suffix: &str, shape: &[usize], initial: Rule) -> Built<'p> {
        let name = format!("{}.{suffix}", self.known_as(self.index));
        match self.optional_input() {
            None => Ok(self.new_tensor(name, shape, initial)),
            Some(given) if given.shape() == shape => Ok(given),
            Some(given) => Err(format!(
                "its {suffix} must have shape {shape:?}, but inputs[{}] has {:?}",
                self.taken - 1,
                given.shape()
            )),
        }
    }

    pub fn new_tensor(&mut self, name: String, shape: &[usize], initial: Rule) -> Value<'p> {
        let Tensors { parameters, values, .. } = &mut *self.tensors;
        let value = self.program.source(Op::State(values.len()), shape, Role::Weight);
        let (shape, layer) = (shape.to_vec(), self.index);
        parameters.push(Parameter {
            name,
            shape,
            initial,
            zeros: 0..0,
            layer,
            is_statistic: false,
        });
        values.push(value);
        value
    }

    /// The index of `value` among the model's tensors, if it is one.
    pub fn index_of(&self, value: Value<'p>) -> Option<usize> {
        if let Op::State(index) = self.program.nodes()[value.id].op { Some(index) } else { None }
    }

    /// `statistic` as earlier layers of this step have left it.
    pub fn current(&self, statistic: Value<'p>) -> Value<'p> {
        let stored = self.index_of(statistic).and_then(|index| self.tensors.stored.get(&index));
        *stored.unwrap_or(&statistic)
    }

    /// Moves `statistic` by the share `momentum` toward `observed`.
    pub fn track(
        &mut self,
        statistic: Value<'p>,
        observed: Value<'p>,
        momentum: f64,
    ) -> Result<(), String> {
        let index = self.index_of(statistic).ok_or("a running statistic must be a tensor")?;
        let current = self.current(statistic);
        self.tensors.stored.insert(index, current * (1.0 - momentum) + observed * momentum);
        self.tensors.parameters[index].is_statistic = true;
        Ok(())
    }

    /// Ones, and in training zeros with probability `dropped`. Also the factor that keeps the mean.
    pub fn dropout(&self, dropped: f64, shape: &[usize]) -> Option<(Value<'p>, f64)> {
        let seed = self.training.filter(|_| dropped > 0.0)?;
        let mask = Op::Mask(seeded::dropout(seed, self.index, dropped));
        let factor = if 1.0 - dropped > 1e-9 { 1.0 / (1.0 - dropped) } else { 0.0 };
        Some((self.program.source(mask, shape, Role::Constant), factor))
    }

    /// The axes of `value` that `key` names, in its order.
    pub fn axes(&self, key: &str, value: Value<'p>) -> Result<Vec<usize>, String> {
        let (given, rank) = (self.integers(key), value.rank() as i64);
        let axes: Vec<i64> =
            given.iter().map(|&axis| if axis < 0 { axis + rank } else { axis }).collect();
        let is_wrong =
            |(at, axis): (usize, &i64)| !(0..rank).contains(axis) || axes[..at].contains(axis);
        if axes.iter().enumerate().any(is_wrong) {
            return Err(format!(
                "`{key}` must name different axes of its input, which has shape {:?}",
                value.shape()
            ));
        }
        Ok(axes.into_iter().map(|axis| axis as usize).collect())
    }

    pub fn axis(&self, value: Value<'p>) -> Result<usize, String> {
        Ok(self.axes("axis", value)?[0])
    }
}

/// The shape that both broadcast to.
pub(super) fn broadcast(first: &[usize], second: &[usize]) -> Result<Vec<usize>, String> {
    common_shape(first, second).ok_or_else(|| {
        format!("the shapes {first:?} and {second:?} do not broadcast together; check its `inputs`")
    })
}

/// Checks that `value` can be repeated up to `shape`.
pub(super) fn check_fits(value: Value<'_>, shape: &[usize]) -> Result<(), String> {
    if common_shape(&value.shape(), shape).is_none_or(|common| common != shape) {
        return Err(format!("shape {:?} does not broadcast to {shape:?}", value.shape()));
    }
    Ok(())
}
