//! Adding the basic operations to a graph. A shape that does not fit is a bug in a layer, and panics.

use std::sync::Arc;

use super::{
    AxisMap, BitField, Einsum, Gather, Graph, Hint, Mask, Multiplier, Node, NodeId, Op, Part,
    Place, Range, State, Update, common_runs,
};

impl Graph {
    /// Names the part of the spec that the following nodes belong to. Returns the previous one.
    pub fn enter(&mut self, place: Place) -> Place {
        std::mem::replace(&mut self.place, place)
    }

    fn push(&mut self, op: Op, shape: Vec<usize>) -> NodeId {
        self.nodes.push(Node { op, shape, place: self.place.clone() });
        self.nodes.len() - 1
    }

    pub fn batch(&mut self, part: Part, batch_size: usize, values: usize) -> NodeId {
        self.push(Op::Batch(part), vec![batch_size, values])
    }

    /// A new state. It keeps its value until [`set_update`](Self::set_update).
    pub fn state(&mut self, shape: &[usize], range: Range, starts_at_zero: bool) -> NodeId {
        let node = self.push(Op::State(self.states.len()), shape.to_vec());
        let (update, drift, renewal) = (Update::Keep, None, None);
        self.states.push(State { node, range, update, drift, renewal, starts_at_zero });
        node
    }

    pub fn set_update(&mut self, state: NodeId, update: Update) {
        update.node().inspect(|&node| assert_eq!(self.shape(state), self.shape(node)));
        let Op::State(index) = self.nodes[state].op else { panic!("only a state has an update") };
        self.states[index].update = update;
    }

    /// The tensor of `shape` that holds `values` along `axis`, repeated along the others.
    pub fn constant(&mut self, values: Vec<i128>, axis: usize, shape: &[usize]) -> NodeId {
        let len = values.len();
        let vector = self.push(Op::Constant(values), vec![len]);
        self.broadcast(vector, &[axis], shape)
    }

    pub fn mask(&mut self, mask: Mask, shape: &[usize]) -> NodeId {
        self.push(Op::Mask(mask), shape.to_vec())
    }

    /// Has the proof show that `node` holds `values`, step after step.
    pub fn require_values(&mut self, node: NodeId, values: &Arc<[i64]>) {
        let (shape, len) = (self.shape(node).to_vec(), self.nodes[node].len());
        let [low, high] =
            [|it: i64| it & 0xFFFF_FFFF, |it| it >> 32].map(|half: fn(i64) -> i64| {
                let values = values.clone();
                let at_step = move |step: usize, positions: std::ops::Range<usize>| {
                    values[step * len..][positions].iter().map(|&value| half(value)).collect()
                };
                self.push(Op::Public(Arc::new(at_step)), shape.clone())
            });
        self.require_zero(&[(1, low), (1 << 32, high), (-1, node)], 0);
    }

    /// `constant + Σ coefficient · node`.
    pub fn affine(&mut self, terms: &[(i128, NodeId)], constant: i128) -> NodeId {
        if let ([(1, node)], 0) = (terms, constant) {
            return *node;
        }
        let shape = self.shape(terms[0].1).to_vec();
        assert!(terms.iter().all(|&(_, node)| self.shape(node) == shape));
        self.push(Op::Sum { terms: terms.to_vec(), constant }, shape)
    }

    /// `Σ coefficient · node`.
    pub fn sum(&mut self, terms: &[(i128, NodeId)]) -> NodeId {
        self.affine(terms, 0)
    }

    fn map(&mut self, input: NodeId, axis: usize, map: AxisMap) -> NodeId {
        let mut shape = self.shape(input).to_vec();
        shape.splice(axis..axis + map.axes_read(), map.output_shape());
        self.push(Op::Map { input, axis, map }, shape)
    }

    pub fn gather(&mut self, input: NodeId, axis: usize, gather: Gather) -> NodeId {
        let unchanged = gather.axes == [(self.shape(input)[axis], 1)]
            && (gather.offset, gather.divisor) == (0, 1);
        if unchanged { input } else { self.map(input, axis, AxisMap::Gather(gather)) }
    }

    /// Sums over `axes`, which are in increasing order.
    pub fn total(&mut self, input: NodeId, axes: &[usize]) -> NodeId {
        axes.iter().rev().fold(input, |node, &axis| self.map(node, axis, AxisMap::Total))
    }

    /// The tensor of `shape` that has the axes of `input` at `axes`, and repeats along the others.
    pub fn broadcast(&mut self, input: NodeId, axes: &[usize], shape: &[usize]) -> NodeId {
        // Innermost first, so that the large repetitions copy whole runs.
        (0..shape.len()).rev().filter(|axis| !axes.contains(axis)).fold(input, |node, axis| {
            let before = axes.iter().filter(|&&kept| kept < axis).count();
            self.map(node, before, AxisMap::Repeat(shape[axis]))
        })
    }

    pub fn permute(&mut self, input: NodeId, axes: &[usize]) -> NodeId {
        if axes.is_sorted() {
            return input;
        }
        let shape = axes.iter().map(|&axis| self.shape(input)[axis]).collect();
        self.push(Op::Permute { input, axes: axes.to_vec() }, shape)
    }

    /// The same entries in `shape`. It is free unless it merges axes.
    pub fn reshape(&mut self, input: NodeId, shape: &[usize]) -> NodeId {
        let runs = common_runs(self.shape(input), shape);
        if runs.iter().any(|[from, _]| from.len() > 1) {
            return self.push(Op::Reshape { input }, shape.to_vec());
        }
        runs.into_iter().rev().fold(input, |node, [from, to]| match from.len() {
            0 => self.map(node, from.start, AxisMap::Repeat(1)),
            _ => self.gather(node, from.start, Gather::split(&shape[to])),
        })
    }

    /// `input` itself, behind a sumcheck that reduces all claims on it to one.
    pub fn funnel(&mut self, input: NodeId) -> NodeId {
        self.push(Op::Reshape { input }, self.shape(input).to_vec())
    }

    pub fn scale(&mut self, input: NodeId, multiplier: Multiplier) -> NodeId {
        self.push(Op::Scale { input, multiplier }, self.shape(input).to_vec())
    }

    /// A product in [`Einsum`] notation.
    pub fn product(&mut self, notation: &str, left: NodeId, right: NodeId) -> NodeId {
        self.einsum(Einsum::parse(notation), left, right)
    }

    /// The element-wise product. Put the narrower operand on the left: it is read once per claim.
    pub fn hadamard(&mut self, left: NodeId, right: NodeId) -> NodeId {
        self.einsum(Einsum::elementwise(self.shape(left).len()), left, right)
    }

    pub fn einsum(&mut self, einsum: Einsum, left: NodeId, right: NodeId) -> NodeId {
        let shape = einsum.output_shape(self.shape(left), self.shape(right));
        self.push(Op::Product { left, right, einsum }, shape)
    }

    /// Committed bits, which the caller must pin down with [`require_zero`](Self::require_zero).
    pub(super) fn advice(&mut self, hint: Hint, range: Range) -> NodeId {
        let shape = match &hint {
            Hint::Copy(input)
            | Hint::IsZero(input)
            | Hint::Quotient(input, _)
            | Hint::OneHot(input, _)
            | Hint::Root(input, _) => self.shape(*input).to_vec(),
            Hint::Max(input, axes, _) => {
                let kept =
                    self.shape(*input).iter().enumerate().filter(|(axis, _)| !axes.contains(axis));
                kept.map(|(_, &len)| len).collect()
            }
        };
        self.push(Op::Bits { hint, range }, shape)
    }

    pub fn field(&mut self, bits: NodeId, field: BitField) -> NodeId {
        let Op::Bits { range, .. } = self.nodes[bits].op else { panic!("only bits have fields") };
        assert!(field.low + field.width <= range.width);
        self.push(Op::Field { bits, field }, self.shape(bits).to_vec())
    }

    /// `Σ weights[k] · bit k`, with a weight for each of the bits.
    pub fn lookup(&mut self, bits: NodeId, weights: impl IntoIterator<Item = i64>) -> NodeId {
        let Op::Bits { range, .. } = self.nodes[bits].op else { panic!("only bits are weighed") };
        let weights: Arc<[i64]> = weights.into_iter().collect();
        assert_eq!(weights.len(), range.width as usize);
        self.push(Op::Lookup { bits, weights }, self.shape(bits).to_vec())
    }

    /// Has the proof show that `constant + Σ coefficient · node` is zero everywhere.
    pub fn require_zero(&mut self, terms: &[(i128, NodeId)], constant: i128) {
        let node = self.affine(terms, constant);
        self.zeros.push(node);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BYTE: Range = Range { width: 8, signed: false, fix: "" };

    /// A graph with two inputs whose shapes differ, though their lengths do not.
    fn two_inputs() -> (Graph, NodeId, NodeId) {
        let mut graph = Graph::default();
        let (wide, tall) = (graph.batch(Part::Features, 2, 3), graph.batch(Part::Targets, 3, 2));
        (graph, wide, tall)
    }

    #[test]
    #[should_panic(expected = "assertion")]
    fn an_update_of_another_shape_is_refused() {
        let (mut graph, _, tall) = two_inputs();
        let state = graph.state(&[2, 3], BYTE, false);
        graph.set_update(state, Update::Replace(tall));
    }

    #[test]
    #[should_panic(expected = "assertion")]
    fn a_sum_of_different_shapes_is_refused() {
        let (mut graph, wide, tall) = two_inputs();
        graph.sum(&[(1, wide), (1, tall)]);
    }

    #[test]
    #[should_panic(expected = "assertion")]
    fn a_field_that_reads_a_spare_bit_is_refused() {
        let (mut graph, wide, _) = two_inputs();
        let bits = graph.bits(wide, BYTE);
        graph.field(bits, BitField::bit(BYTE.width));
    }

    #[test]
    fn only_a_gather_that_changes_nothing_is_left_out() {
        let (mut graph, wide, _) = two_inputs();
        let identity = Gather::strided(&[(3, 1)], 0);
        assert_eq!(graph.gather(wide, 1, identity.clone()), wide);
        for gather in [
            Gather::strided(&[(2, 1)], 0),
            Gather::strided(&[(3, 2)], 0),
            Gather::strided(&[(3, 1)], 1),
            Gather { divisor: 2, ..identity },
        ] {
            assert_ne!(graph.gather(wide, 1, gather), wide);
        }
    }
}
