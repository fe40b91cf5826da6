//! The index notation of a two-tensor product.

/// One letter per axis of the operands and the result, as in `"bi,oi->bo"`.
///
/// A product is either element-wise, or sums over all the axes that its operands share. Shared
/// axes come in the same order in both, so the prover never transposes a table.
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
        let einsum = Self { left: left.into(), right: right.into(), output: output.into() };
        let shared = |labels: &[u8]| -> Vec<u8> {
            labels.iter().copied().filter(|&label| einsum.is_shared(label)).collect()
        };
        assert_eq!(shared(&einsum.left), shared(&einsum.right), "shared axes differ in order");
        let summed_if_shared =
            |label: &u8| einsum.is_shared(*label) != einsum.output.contains(label);
        assert!(
            einsum.is_elementwise()
                || einsum.left.iter().chain(&einsum.right).all(summed_if_shared)
        );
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

    /// Whether this is `out[x…, y…] = Σ_b left[b, x…] · right[b, y…]`.
    pub fn is_sum_of_outer_products(&self) -> bool {
        self.left[0] == self.right[0] && self.output == [&self.left[1..], &self.right[1..]].concat()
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
