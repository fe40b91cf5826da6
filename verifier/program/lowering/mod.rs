//! From real-valued operations to the integer graph.
//!
//! Rounding commits bits, so a value stays exact until some user [needs](demands) it narrower, or
//! until rounding [pays](thrift). It is then rounded once, to the format of its role, and every later
//! user reads the rounded value.

mod arithmetic;
mod demands;
mod fan_out;
mod nonlinear;
#[cfg(test)]
mod tests;
mod thrift;

use std::collections::BTreeMap;

use self::demands::Demands;
use self::fan_out::FanOut;
use super::formats::{Format, Formats, too_wide};
use super::ops::{Id, Node, Op, Program, Role, Rounding};
use crate::Result;
use crate::graph::{BitField, Graph, NodeId, Part, Pieces, Place, Range, Update, Watch};
use crate::protocol::DataShape;

/// The most fractional bits of any value.
const FINEST: u32 = 120;

/// A tensor that lives from step to step.
pub(super) struct State {
    /// Its [`Op::State`].
    pub value: Id,
    pub format: Format,
    pub starts_at_zero: bool,
    /// In terms of the program's values. A replacement must be in `format` already.
    pub update: Update,
}

/// A node whose integers stand for multiples of 2^−`fraction`.
#[derive(Clone, Copy)]
struct Fixed {
    node: NodeId,
    fraction: u32,
    /// Whether it is meant to be used with all those bits.
    is_final: bool,
    /// If it is the result of a rounding, 1 where that found a value above zero.
    positive: Option<NodeId>,
}

impl Fixed {
    fn new(node: NodeId, fraction: u32) -> Self {
        Self { node, fraction, is_final: false, positive: None }
    }

    fn finished(node: NodeId, fraction: u32) -> Self {
        Self { is_final: true, ..Self::new(node, fraction) }
    }

    /// The same numbers, rearranged as `node`.
    fn moved(self, node: NodeId) -> Self {
        Self { node, positive: None, ..self }
    }
}

struct Lowering<'a> {
    nodes: &'a [Node],
    formats: &'a Formats,
    data: DataShape,
    /// The most bits that a state has before the point. Its update is committed with as many.
    state_bits: u32,
    graph: Graph,
    values: Vec<Option<Fixed>>,
    fan_out: FanOut,
    demands: Demands,
    /// For each maximum, its selector.
    selectors: BTreeMap<Id, NodeId>,
    /// The weights that products read rounded.
    copies: BTreeMap<Id, Fixed>,
    /// By argument and curve. A derivative uses those of its function.
    pieces: BTreeMap<(Id, usize), Pieces>,
}

/// The graph that updates `states`, and its node for `output`, in the format of activations.
pub(super) fn lower(
    program: &Program,
    formats: &Formats,
    data: DataShape,
    states: &[State],
    output: Id,
) -> Result<(Graph, NodeId)> {
    let nodes = program.nodes();
    let updates = states.iter().filter_map(|state| state.update.node());
    let demands = Demands::new(&nodes, updates.chain([output]));
    let (graph, fan_out, selectors, copies, pieces) = Default::default();
    let values = vec![None; nodes.len()];
    // A score's totals must not change how the model is lowered.
    let of_weights = states.iter().filter(|state| nodes[state.value].role != Role::Activation);
    let state_bits = of_weights.map(|state| state.format.integer_bits()).fold(0, u32::max);
    let mut lowering = Lowering {
        nodes: &nodes,
        formats,
        data,
        state_bits,
        graph,
        values,
        fan_out,
        demands,
        selectors,
        copies,
        pieces,
    };

    for state in states {
        let (node, graph) = (&nodes[state.value], &mut lowering.graph);
        graph.enter(node.place.clone());
        let held = graph.state(&node.shape, state.format.range, state.starts_at_zero);
        lowering.values[state.value] = Some(Fixed::new(held, state.format.fraction));
    }
    for id in 0..nodes.len() {
        if lowering.demands.users[id] == 0 {
            continue;
        }
        lowering.graph.enter(nodes[id].place.clone());
        let value = lowering.emit(id)?;
        if value.fraction > FINEST {
            return Err(too_wide(&format!("a value in {}", nodes[id].place), value.fraction + 8));
        }
        lowering.values[id] = Some(value);
        if lowering.is_rounded(id) {
            lowering.narrow(id)?;
        }
        lowering.limit_fan_out(id);
    }
    for state in states {
        let update = match state.update {
            Update::Keep => continue,
            Update::Replace(next) => Update::Replace(lowering.value(next).node),
            Update::Accumulate(change) => {
                Update::Accumulate(lowering.change(change, state.format)?)
            }
        };
        let held = lowering.value(state.value).node;
        lowering.graph.set_update(held, update);
    }
    let output = lowering.convert(output, formats.activation)?;
    Ok((lowering.graph, output))
}

impl Lowering<'_> {
    fn value(&self, id: Id) -> Fixed {
        self.values[id].expect("a value is lowered before its users")
    }

    fn place(&self, id: Id) -> &Place {
        &self.nodes[id].place
    }

    fn emit(&mut self, id: Id) -> Result<Fixed> {
        let Node { op, shape, .. } = &self.nodes[id];
        let input = op.inputs().first().map(|&input| self.value(input));
        let input = || input.expect("this operation has an input");
        Ok(match *op {
            Op::Batch(part) => self.batch(part, shape[0]),
            Op::State(_) => self.value(id),
            Op::Constant(ref values) => self.constant(values, shape),
            Op::Mask(ref mask) => Fixed::new(self.graph.mask(mask.clone(), shape), 0),
            Op::Sum(ref terms, constant) => self.sum(id, terms, constant)?,
            Op::Scale(input, ref rate) => {
                let input = self.with_room(input, rate.fraction, 0)?;
                let node = self.graph.scale(input.node, rate.multiplier.clone());
                Fixed::new(node, input.fraction + rate.fraction)
            }
            Op::Product(left, right, ref einsum) => self.product(id, [left, right], einsum)?,
            Op::Gather(_, axis, ref gather) => {
                input().moved(self.graph.gather(input().node, axis, gather.clone()))
            }
            Op::Permute(_, ref axes) => input().moved(self.graph.permute(input().node, axes)),
            Op::Reshape(_) => input().moved(self.graph.reshape(input().node, shape)),
            Op::Broadcast(_, ref axes) => self.repeat(id, input(), axes),
            Op::Total(_, ref axes) => input().moved(self.graph.total(input().node, axes)),
            Op::Max(input, ref axes) => self.max(id, input, axes),
            Op::Argmax(max) => Fixed::new(self.selectors[&max], 0),
            Op::Peak(input, axis, curve) => self.peak(id, input, axis, curve)?,
            Op::Falloff(peak) => self.falloff(peak),
            Op::Positive(input) => self.positive(input),
            Op::OneHot(_, fix) => {
                let Fixed { node, fraction, .. } = input();
                self.shifted(id, shape[shape.len() - 1] as i128, fraction)?;
                Fixed::new(self.graph.one_hot(node, fraction, shape[shape.len() - 1], fix), 0)
            }
            Op::Curve { input, curve, slope, fraction } => {
                self.curve(input, curve, slope, fraction)?
            }
            Op::Root(input, format) => self.root(input, format)?,
            Op::Quotient { numerator, divisor, format, divisor_bits, fix } => {
                self.quotient(numerator, divisor, divisor_bits, fix, format)?
            }
            Op::Round(_, Rounding::Never) => Fixed { is_final: true, ..input() },
            Op::Round(_, Rounding::Usual) | Op::Alias { .. } => input(),
            Op::Round(_, Rounding::Finer(bits)) => {
                self.round(id, input(), self.format(id).finer(bits))?
            }
            Op::Round(_, Rounding::To(format)) => self.round(id, input(), format)?,
            Op::Round(input, Rounding::Lossless(bits)) => self.lossless(input, bits),
        })
    }

    /// `value`, repeated along `axes` to the shape of `id`.
    fn repeat(&mut self, id: Id, value: Fixed, axes: &[usize]) -> Fixed {
        let shape = &self.nodes[id].shape;
        let kept: Vec<_> = (0..shape.len()).filter(|axis| !axes.contains(axis)).collect();
        value.moved(self.graph.broadcast(value.node, &kept, shape))
    }

    /// The bits of a batch show that the data it uses is in its declared format.
    fn batch(&mut self, part: Part, batch_size: usize) -> Fixed {
        let (graph, data) = (&mut self.graph, self.data);
        let batch = graph.batch(part, batch_size, data.values_per_example(part));
        let BitField { width, signed, .. } = data.format(part);
        let fix = "the data is not in its declared format";
        let bits = graph.bits(batch, Range { width, signed, fix });
        let whole = graph.whole(bits);
        if part == Part::Targets || !data.bytes {
            return Fixed::new(whole, data.fraction(part));
        }
        // b / 255 · 2^16 = 257b + b / 255, and that last term rounds to the top bit of b.
        let top_bit = graph.field(bits, BitField::bit(7));
        Fixed::new(graph.sum(&[(257, whole), (1, top_bit)]), DataShape::FRACTION)
    }

    /// The format that value `id` is usually rounded to.
    fn format(&self, id: Id) -> Format {
        match self.nodes[id].role {
            Role::Constant | Role::Activation => self.formats.activation,
            Role::Weight => self.formats.weight,
            Role::Gradient => self.formats.gradient,
            Role::Descent => self.formats.descent(),
        }
    }

    /// Commits `value` in `format`, which checks its range too. Errors name the place of `id`.
    fn round(&mut self, id: Id, value: Fixed, format: Format) -> Result<Fixed> {
        let current = self.graph.enter(self.place(id).clone());
        let fraction = value.fraction.max(format.fraction);
        let exact = self.with_fraction(id, value, fraction)?;
        let rounding = self.graph.round(exact, fraction - format.fraction, format.range);
        self.graph.enter(current);
        let rounded = Fixed::finished(rounding.rounded, format.fraction);
        Ok(Fixed { positive: Some(rounding.positive), ..rounded })
    }

    /// Rounds value `id` for all later users, if it is finer than its role's format.
    fn narrow(&mut self, id: Id) -> Result<Fixed> {
        let (value, format) = (self.value(id), self.format(id));
        if value.is_final || value.fraction <= format.fraction {
            return Ok(value);
        }
        let rounded = Fixed { is_final: false, ..self.round(id, value, format)? };
        if self.nodes[id].role == Role::Gradient {
            self.graph.watches.push(Watch { exact: value.node, rounded: rounded.node });
        }
        Ok(*self.values[id].insert(rounded))
    }

    /// Value `id` with the fraction of `format`, rounded only if it has more.
    fn convert(&mut self, id: Id, format: Format) -> Result<NodeId> {
        let value = self.value(id);
        match value.fraction > format.fraction {
            true => Ok(self.round(id, value, format)?.node),
            false => self.with_fraction(id, value, format.fraction),
        }
    }

    /// What an exact update adds. It must follow from committed bits alone: through a state, a claim
    /// on it would come back to itself.
    fn change(&mut self, id: Id, format: Format) -> Result<NodeId> {
        self.graph.enter(self.place(id).clone());
        let value = self.value(id);
        match self.fan_out.of(&self.graph, value.node).reads_a_state {
            true => Ok(self.round(id, value, format)?.node),
            false => self.convert(id, format),
        }
    }
}
