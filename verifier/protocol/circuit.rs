//! What prover and verifier both know about a run.

use std::ops::Range;
use std::sync::Arc;

use super::layout::{DataShape, LANES, Layout, planes_for};
use crate::crypto::inner_product::rounds_to;
use crate::graph::{BitField, Graph, Part, State};

/// A tensor that anyone can compute, a piece at a time: `values` times 2^`shift`.
#[derive(Clone)]
pub struct PublicTensor {
    /// The entries at some positions. Each fits 40 bits.
    pub values: Arc<dyn Fn(Range<usize>) -> Vec<i64> + Send + Sync>,
    pub shift: u32,
}

/// What the first chunk proves about a state.
#[derive(Clone)]
pub enum Initial {
    Zero,
    Public(PublicTensor),
    /// It is public, but its values have yet to be supplied. Nothing can be proved or verified until then.
    Awaited,
    /// It is in its range.
    Private,
    /// It is 2^`shift` times a tensor of an earlier released model, whose entries fit `width` signed bits.
    Earlier {
        shift: u32,
        width: u32,
    },
}

/// The last chunk proves that a state, which is one number, ends from `least` to `most`. It commits to
/// the bits of its distances to both.
#[derive(Clone, Copy)]
pub struct Total {
    pub state: usize,
    pub least: i128,
    pub most: i128,
}

impl Total {
    /// The bits of each distance, and of the state.
    pub const WIDTH: u32 = 120;
}

/// How the last chunk turns the first states, which are the parameters, into the released model.
/// Those that are fixed are released as they were committed at the start.
///
/// It commits to the bits of weight + `offset`, in the weights' own width, and to their top `field`
/// as integers. A number has one expansion, so this proves the rounding and the range.
pub struct Release {
    pub field: BitField,
    /// One for each parameter.
    pub layouts: Vec<Layout>,
}

impl Release {
    /// Drops `shift` bits from each of the first `parameters` states, which leaves `width`.
    pub fn new(graph: &Graph, parameters: usize, shift: u32, width: u32) -> Self {
        let states = graph.states[..parameters].iter();
        let layouts = states.map(|state| Layout::released(graph.shape(state.node)));
        Self {
            field: BitField { low: shift, width, signed: true, round: false },
            layouts: layouts.collect(),
        }
    }

    /// It makes the top bits the nearest value, with ties toward −∞.
    pub fn offset(&self) -> i128 {
        ((1 << self.field.low) - 1) >> 1
    }
}

/// What a [`Scheme`] has to hold.
pub struct Size {
    /// The bits that a chunk's steps commit to, and the entries of the states.
    pub entries: u64,
    /// The longest row whose layout is fixed beforehand.
    pub widest_row: usize,
}

impl Size {
    pub fn new(graph: &Graph, data: DataShape, release: Option<&Release>, steps: usize) -> Self {
        let states = graph.states.iter().map(|state| graph.nodes[state.node].len() as u64);
        let bits = Circuit::committed_bytes_per_step(graph) * (LANES * steps) as u64;
        let released = release.into_iter().flat_map(|release| release.layouts.iter().copied());
        let fixed = graph.states.iter().filter(|state| state.is_fixed());
        let fixed = fixed.map(|state| Layout::released(graph.shape(state.node))).chain(released);
        let fixed = Part::ALL.map(|part| data.layout(part)).into_iter().chain(fixed);
        Self {
            entries: bits + states.sum::<u64>(),
            widest_row: fixed.map(Layout::row_len).fold(0, usize::max),
        }
    }
}

/// How rows are cut, sent and opened. Each version of the format has its own.
pub struct Scheme {
    /// The label of each chunk's transcript.
    pub label: &'static [u8],
    /// The bytes in a row of bits. It has [`LANES`] generators for each.
    pub slots: usize,
    /// The rounds of the inner-product argument.
    pub opening_rounds: u32,
    /// Whether the rows of bits are committed in a [grid](crate::crypto::grid), rather than sent.
    pub has_grid: bool,
}

impl Scheme {
    /// The opening sends at most this many scalars in place of further rounds.
    const TAIL: usize = 32;

    /// Rows are about twice the square root wide. That balances the prover's pairing for each row
    /// against its opening, whose cost follows the width. The width keeps only as many leading bits
    /// as the tail has, so that the opening can halve it.
    pub fn new(size: &Size) -> Self {
        let slots = (size.entries.isqrt() as usize / 4).max(size.widest_row.div_ceil(LANES)).max(4);
        let slots = slots.next_multiple_of(slots.next_power_of_two().div_ceil(Self::TAIL));
        Self {
            label: b"zkdl chunk v2",
            slots,
            opening_rounds: rounds_to(slots * LANES, Self::TAIL),
            has_grid: true,
        }
    }
}

/// The part of a statement that is the same for all its chunks.
pub struct Circuit {
    pub graph: Graph,
    pub data: DataShape,
    pub batch_size: usize,
    /// The steps of the whole run.
    pub steps: usize,
    /// One for each state.
    pub initial: Vec<Initial>,
    pub release: Option<Release>,
    pub totals: Vec<Total>,
    pub scheme: Scheme,
}

impl Circuit {
    pub fn committed_bytes_per_step(graph: &Graph) -> u64 {
        let bytes =
            |(node, width): (usize, u32)| graph.nodes[node].len() as u64 * planes_for(width) as u64;
        graph.committed().map(bytes).sum()
    }

    /// The bytes that a period's renewals commit to.
    pub fn renewed_bytes(graph: &Graph) -> u64 {
        let bytes = |state: &State| {
            let planes = planes_for(state.renewal?.whole().width);
            Some(graph.nodes[state.node].len() as u64 * planes as u64)
        };
        graph.states.iter().filter_map(bytes).sum()
    }

    /// The generators that a row spans.
    pub fn row_width(&self) -> usize {
        self.scheme.slots * LANES
    }

    /// The layout of state `index`: at a boundary between chunks, or if it is fixed in the statement.
    pub fn layout(&self, index: usize) -> Layout {
        let state = &self.graph.states[index];
        match state.is_fixed() {
            true => Layout::released(self.graph.shape(state.node)),
            false => Layout::new(self.graph.shape(state.node), self.row_width()),
        }
    }

    /// The states that a boundary holds, with their layouts.
    pub fn moving(&self) -> impl Iterator<Item = (usize, Layout)> {
        self.states_if_fixed(false)
    }

    /// The others.
    pub fn fixed(&self) -> impl Iterator<Item = (usize, Layout)> {
        self.states_if_fixed(true)
    }

    fn states_if_fixed(&self, is_fixed: bool) -> impl Iterator<Item = (usize, Layout)> {
        let all = 0..self.graph.states.len();
        let wanted = all.filter(move |&index| self.graph.states[index].is_fixed() == is_fixed);
        wanted.map(|index| (index, self.layout(index)))
    }

    /// The parameters that the last chunk rounds for release.
    pub fn rounded(&self) -> impl Iterator<Item = (usize, Layout)> {
        let released = self.released_layouts().iter().copied().enumerate();
        released.filter(|&(index, _)| !self.graph.states[index].is_fixed())
    }

    /// The states that start from an earlier model, with the layouts that they have there.
    pub fn inherited(&self) -> impl Iterator<Item = (usize, Layout)> {
        let states = self.graph.states.iter().zip(&self.initial).enumerate();
        let states = states.filter(|(_, (_, initial))| matches!(initial, Initial::Earlier { .. }));
        states.map(|(index, (state, _))| (index, Layout::released(self.graph.shape(state.node))))
    }

    /// The bits that the first chunk commits to for state `index`, if any, as one number.
    pub fn initial_bits(&self, index: usize) -> Option<BitField> {
        match self.initial[index] {
            Initial::Private => Some(self.graph.states[index].range.whole()),
            Initial::Earlier { width, .. } => Some(BitField::whole(width, true)),
            _ => None,
        }
    }

    /// The layout of each tensor of the released model, if there is one.
    pub fn released_layouts(&self) -> &[Layout] {
        self.release.as_ref().map_or(&[], |release| &release.layouts)
    }
}
