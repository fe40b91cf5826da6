//! One training step as a graph of integer tensors.
//!
//! The trainer executes a graph and the protocol proves the same graph, so the two cannot
//! diverge. Shapes are those of one step; the protocol adds a leading axis for the steps of a chunk.

mod axis;
mod axis_map;
mod bit_field;
mod bounds;
mod builder;
mod einsum;
mod gadgets;
mod gather;
mod paths;
mod period;
mod pieces;
mod place;
mod runs;
mod selectors;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use axis::Axis;
pub use axis_map::AxisMap;
pub use bit_field::BitField;
pub use einsum::Einsum;
pub use gadgets::{Range, Rounding};
pub use gather::Gather;
pub use period::{Drift, Renewal};
pub use pieces::{Partition, Pieces};
pub use place::{Place, Purpose};
pub use runs::common_runs;
pub use selectors::{Axes, Groups};

/// An index into [`Graph::nodes`].
pub type NodeId = usize;

/// The two tensors of a data set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Features,
    Targets,
}

impl Part {
    pub const ALL: [Self; 2] = [Self::Features, Self::Targets];
}

/// How a node's value follows from earlier nodes.
pub enum Op {
    /// This step's examples, as `[batch, values per example]`.
    Batch(Part),
    /// The value of [`Graph::states`]`[index]` as the step begins.
    State(usize),
    /// A public vector.
    Constant(Vec<i128>),
    /// Public zeros and ones that differ from step to step.
    Mask(Mask),
    /// Likewise, but any numbers of at most 2^32 in size.
    Public(Mask),
    /// `constant + Σ coefficient · node`, element by element.
    Sum { terms: Vec<(i128, NodeId)>, constant: i128 },
    /// A public linear map along one axis.
    Map { input: NodeId, axis: usize, map: AxisMap },
    /// `input` with its axes in this order.
    Permute { input: NodeId, axes: Vec<usize> },
    /// The entries of `input` in the node's shape. It costs a sumcheck, which can merge axes as no
    /// map can, and which leaves one claim on `input` however many there were on the node.
    Reshape { input: NodeId },
    /// `input` times a public number that depends on the step.
    Scale { input: NodeId, multiplier: Multiplier },
    /// A product of two tensors.
    Product { left: NodeId, right: NodeId, einsum: Einsum },
    /// Bits that the prover commits to. The proof knows only that they are bits: `hint` tells the
    /// trainer what to put there, and [`Graph::zeros`] must leave the prover no other choice.
    Bits { hint: Hint, range: Range },
    /// A number read from a [`Op::Bits`] node. Only this and a lookup may read one.
    Field { bits: NodeId, field: BitField },
    /// `Σ weights[k] · bit k`. If exactly one bit is set, that is an entry of a public table.
    Lookup { bits: NodeId, weights: Arc<[i64]> },
}

/// Given a step, the entries at some positions.
pub type Mask = Arc<dyn Fn(usize, std::ops::Range<usize>) -> Vec<i64> + Send + Sync>;

/// How the trainer fills a [`Op::Bits`] node.
pub enum Hint {
    Copy(NodeId),
    /// The first node divided by the second, rounded down.
    Quotient(NodeId, NodeId),
    /// 1 where the node is zero, and 0 elsewhere.
    IsZero(NodeId),
    /// The largest value along the given axes, which are in increasing order, without this many of
    /// its low bits.
    Max(NodeId, Vec<usize>, u32),
    /// The one bit whose position is nearest to the node without this many of its low bits.
    OneHot(NodeId, u32),
    /// The square root of the node without this many of its low bits, rounded down.
    Root(NodeId, u32),
}

/// A public integer for each step, between 0 and `max`.
#[derive(Clone)]
pub struct Multiplier {
    pub at_step: Arc<dyn Fn(usize) -> i128 + Send + Sync>,
    pub max: i128,
}

pub struct Node {
    pub op: Op,
    pub shape: Vec<usize>,
    pub place: Place,
}

impl Node {
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }
}

/// How a state gets its value for the next step.
#[derive(Clone, Copy)]
pub enum Update {
    /// The node is added to it: a running sum over steps, which is exact and needs no commitment.
    Accumulate(NodeId),
    /// The node replaces it.
    Replace(NodeId),
    /// No node changes it.
    Keep,
}

impl Update {
    pub fn node(self) -> Option<NodeId> {
        match self {
            Self::Accumulate(node) | Self::Replace(node) => Some(node),
            Self::Keep => None,
        }
    }
}

/// A tensor that lives from step to step: a parameter, or an optimizer's memory.
pub struct State {
    pub node: NodeId,
    pub range: Range,
    pub update: Update,
    /// Never beside [`Update::Replace`].
    pub drift: Option<Drift>,
    pub renewal: Option<Renewal>,
    /// Whether the run starts it at zero, rather than at initial weights.
    pub starts_at_zero: bool,
}

impl State {
    /// Whether no step changes it.
    pub fn is_still(&self) -> bool {
        self.update.node().is_none() && self.drift.is_none()
    }

    /// Whether nothing changes it. It is then committed once, and is no part of any boundary.
    pub fn is_fixed(&self) -> bool {
        self.is_still() && self.renewal.is_none()
    }
}

/// A rounding that loses the signal if its input is too small.
pub struct Watch {
    pub exact: NodeId,
    pub rounded: NodeId,
}

/// A product or a reshape.
#[derive(Clone)]
pub struct InnerProduct {
    /// A reshape has ones in its place.
    pub left: Option<NodeId>,
    pub right: NodeId,
    pub einsum: Einsum,
    /// The lengths of the axes that both operands have.
    pub shared: Vec<usize>,
}

/// The nodes of one step, each after its inputs, and the relations that must hold among them.
#[derive(Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub states: Vec<State>,
    /// Nodes that the proof shows to be zero everywhere.
    pub zeros: Vec<NodeId>,
    pub watches: Vec<Watch>,
    /// The steps from one [`Renewal`] to the next. No chunk crosses one.
    pub period: Option<usize>,
    place: Place,
}

impl Graph {
    pub fn shape(&self, node: NodeId) -> &[usize] {
        &self.nodes[node].shape
    }

    /// An order, with repeats, in which a fact about a node can be worked out from those about the
    /// nodes that its claims go to. An update reads no state, and a drift reads a later one.
    fn with_states_after_updates(&self) -> impl Iterator<Item = NodeId> {
        let (all, states) = (0..self.nodes.len(), self.states.iter().rev());
        all.clone().chain(states.map(|state| state.node)).chain(all)
    }

    /// The nodes that the trainer reads to compute `node`.
    pub fn inputs(&self, node: NodeId) -> Vec<NodeId> {
        match &self.nodes[node].op {
            Op::Batch(_) | Op::State(_) | Op::Constant(_) | Op::Mask(_) | Op::Public(_) => vec![],
            Op::Sum { terms, .. } => terms.iter().map(|&(_, node)| node).collect(),
            Op::Map { input, .. }
            | Op::Permute { input, .. }
            | Op::Reshape { input }
            | Op::Scale { input, .. } => vec![*input],
            Op::Product { left, right, .. } => vec![*left, *right],
            Op::Field { bits, .. } | Op::Lookup { bits, .. } => vec![*bits],
            Op::Bits { hint, .. } => match *hint {
                Hint::Copy(input)
                | Hint::IsZero(input)
                | Hint::Max(input, ..)
                | Hint::OneHot(input, _)
                | Hint::Root(input, _) => vec![input],
                Hint::Quotient(numerator, divisor) => vec![numerator, divisor],
            },
        }
    }

    /// The input of `node`, if that has the same entries in the same order.
    pub fn same_entries(&self, node: NodeId) -> Option<NodeId> {
        match self.nodes[node].op {
            Op::Reshape { input } => Some(input),
            Op::Map { input, axis, map: AxisMap::Gather(ref gather) } => {
                gather.is_split_of(self.shape(input)[axis]).then_some(input)
            }
            Op::Map { input, .. } => {
                (self.nodes[input].len() == self.nodes[node].len()).then_some(input)
            }
            _ => None,
        }
    }

    /// `node` as a sumcheck sees it, if a claim on it needs one.
    pub fn inner_product(&self, node: NodeId) -> Option<InnerProduct> {
        let (left, right, einsum) = match &self.nodes[node].op {
            Op::Product { left, right, einsum } => (Some(*left), *right, einsum.clone()),
            Op::Reshape { input } => (None, *input, Einsum::elementwise(self.shape(*input).len())),
            _ => return None,
        };
        let shared = einsum.shared_shape(self.shape(left.unwrap_or(right)));
        Some(InnerProduct { left, right, einsum, shared })
    }

    /// Every [`Op::Bits`] node, with its width.
    pub fn committed(&self) -> impl Iterator<Item = (NodeId, u32)> + '_ {
        self.nodes.iter().enumerate().filter_map(|(id, node)| match node.op {
            Op::Bits { range, .. } => Some((id, range.width)),
            _ => None,
        })
    }
}
