//! The index notation of a two-tensor product.

/// One letter per axis of the operands and the result, as in `"bi,oi->bo"`.
///
/// Each letter is in at least two of the three. One that both operands have is *shared*: it is a
/// batch axis if the result has it too, and is summed over if not. Shared axes come in the same order
/// in both operands, so the prover never transposes a table.
#[derive(Clone)]
pub struct Einsum {
    pub left: Vec<u8>,
    pub right: Vec<u8>,
    pub output: Vec<u8>,
}

impl Einsum {
    /// Panics on notation that breaks the rules above, which is a bug in a layer.
    pub fn parse(notation: &str) -> Self {
        let (operands, output) = notation.split_once("->").expect("an einsum has an arrow");
        let (left, right) = operands.split_once(',').expect("an einsum has two operands");
        Self::new(left.into(), right.into(), output.into())
    }

    /// Panics likewise.
    pub fn new(left: Vec<u8>, right: Vec<u8>, output: Vec<u8>) -> Self {
        let einsum = Self { left, right, output };
        let shared = |labels: &[u8]| -> Vec<u8> {
            labels.iter().copied().filter(|&label| einsum.is_shared(label)).collect()
        };
        assert_eq!(shared(&einsum.left), shared(&einsum.right), "shared axes differ in order");
        let mut labels = einsum.left.iter().chain(&einsum.right);
        assert!(labels.all(|label| einsum.is_shared(*label) || einsum.output.contains(label)));
        einsum
    }

    pub fn elementwise(rank: usize) -> Self {
        let labels: Vec<u8> = (b'a'..).take(rank).collect();
        Self { left: labels.clone(), right: labels.clone(), output: labels }
    }

    pub fn is_elementwise(&self) -> bool {
        self.left == self.right && self.left == self.output
    }

    pub fn is_shared(&self, label: u8) -> bool {
        self.left.contains(&label) && self.right.contains(&label)
    }

    /// If this is `out[x…, y…] = Σ left[b…, x…] · right[b…, y…]`, the number of axes in `b…`.
    pub fn axes_of_outer_products(&self) -> Option<usize> {
        let summed = self.left.iter().zip(&self.right).take_while(|(a, b)| a == b).count();
        (self.output == [&self.left[summed..], &self.right[summed..]].concat()).then_some(summed)
    }

    /// The lengths of the axes that are summed over, multiplied.
    pub fn depth(&self, left_shape: &[usize]) -> usize {
        let axes = self.left.iter().zip(left_shape);
        axes.filter(|(label, _)| !self.output.contains(label)).map(|(_, &len)| len).product()
    }

    /// The position of `label` among the result's axes, unless it is summed over.
    pub fn output_axis(&self, label: u8) -> Option<usize> {
        self.output.iter().position(|&other| other == label)
    }

    /// The lengths of the shared axes, given the left operand's shape.
    pub fn shared_shape(&self, left_shape: &[usize]) -> Vec<usize> {
        let axes = self.left.iter().zip(left_shape);
        axes.filter(|&(&label, _)| self.is_shared(label)).map(|(_, &len)| len).collect()
    }

    pub fn output_shape(&self, left_shape: &[usize], right_shape: &[usize]) -> Vec<usize> {
        assert_eq!((self.left.len(), self.right.len()), (left_shape.len(), right_shape.len()));
        let axes = || self.left.iter().zip(left_shape).chain(self.right.iter().zip(right_shape));
        let len = |label: &u8| *axes().find(|(other, _)| *other == label).expect("a known label").1;
        assert!(
            axes().all(|(label, &expected)| len(label) == expected),
            "shared axes differ in length"
        );
        self.output.iter().map(len).collect()
    }
}
