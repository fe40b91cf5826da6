//! A product whose operands differ in shape: a batch of matrix products, or else a broadcast.

use std::sync::Arc;

use zkdl_verifier::graph::Einsum;

use crate::Result;
use crate::backend::{Axis, BitField, Gather, MatrixProduct, Operation, Tensor, Tensors};

/// Where an operand too wide for a matrix product is cut in two.
const LOW_BITS: u32 = 63;

/// The shape of a tensor whose axes have letters.
#[derive(Clone, Copy)]
struct Labelled<'a> {
    labels: &'a [u8],
    shape: &'a [usize],
}

impl Labelled<'_> {
    /// The length and the step of each of `labels`.
    fn axes(self, labels: &[u8]) -> Vec<(usize, usize)> {
        let axis = |label: &u8| {
            let position =
                self.labels.iter().position(|other| other == label).expect("a known label");
            let Axis { len, inner, .. } = Axis::of(self.shape, position..position + 1);
            (len, inner)
        };
        labels.iter().map(axis).collect()
    }

    fn count(self, labels: &[u8]) -> usize {
        self.axes(labels).iter().map(|&(len, _)| len).product()
    }

    /// `values` as `batches` matrices of `rows` by `columns`, and whether those are stored transposed.
    fn as_matrix<B: Tensors>(
        self,
        backend: &B,
        values: &Arc<B::Tensor>,
        [batches, rows, columns]: [&[u8]; 3],
    ) -> Result<(Arc<B::Tensor>, bool)> {
        let order = [batches, rows, columns].concat();
        Ok(if self.labels == order {
            (values.clone(), false)
        } else if self.labels == [batches, columns, rows].concat() {
            (values.clone(), true)
        } else {
            (Arc::new(backend.apply(&Operation::Permute(&**values, &self.axes(&order)))?), false)
        })
    }
}

/// Whether `einsum` sums nothing, and each operand has its axes in the order of the result.
pub(super) fn only_broadcasts(einsum: &Einsum) -> bool {
    let is_in_order =
        |labels: &Vec<u8>| einsum.output.iter().filter(|it| labels.contains(it)).eq(labels);
    is_in_order(&einsum.left) && is_in_order(&einsum.right)
}

/// An operand of such a product, with the axes `labels`, repeated up to the result's `shape`.
pub(super) fn broadcast<B: Tensors>(
    backend: &B,
    (values, labels): (&Arc<B::Tensor>, &[u8]),
    (shape, output): (&[usize], &[u8]),
) -> Result<Arc<B::Tensor>> {
    let (mut values, mut inner) = (values.clone(), 1);
    let axes: Vec<_> = output.iter().map(|label| labels.contains(label)).zip(shape).collect();
    for run in axes.chunk_by(|a, b| a.0 == b.0).rev() {
        let len: usize = run.iter().map(|(_, len)| *len).product();
        if !run[0].0 && len > 1 {
            let axis = Axis { outer: values.len() / inner, len: 1, inner };
            let repeat = Gather::strided(&[(len, 0)], 0);
            values = Arc::new(backend.apply(&Operation::Gather(&values, axis, &repeat))?);
        }
        inner *= len;
    }
    Ok(values)
}

/// Two operands, arranged as matrices.
pub(super) struct Contraction<'a, B: Tensors> {
    backend: &'a B,
    left: (Arc<B::Tensor>, bool),
    right: (Arc<B::Tensor>, bool),
    /// Batches, rows, depth and columns.
    sizes: [usize; 4],
    /// How to turn the matrices' product into the result, if they differ.
    permutation: Option<Vec<(usize, usize)>>,
}

impl<'a, B: Tensors> Contraction<'a, B> {
    pub fn new(
        backend: &'a B,
        einsum: &Einsum,
        (left, left_shape): (&Arc<B::Tensor>, &[usize]),
        (right, right_shape): (&Arc<B::Tensor>, &[usize]),
    ) -> Result<Self> {
        let left_axes = Labelled { labels: &einsum.left, shape: left_shape };
        let right_axes = Labelled { labels: &einsum.right, shape: right_shape };
        let (shared, rows): (Vec<u8>, Vec<u8>) =
            einsum.left.iter().partition(|&&label| einsum.is_shared(label));
        let columns: Vec<u8> =
            einsum.right.iter().copied().filter(|label| !shared.contains(label)).collect();
        let (batches, summed): (Vec<u8>, Vec<u8>) =
            shared.iter().partition(|label| einsum.output.contains(label));

        let product = Einsum { output: [&batches[..], &rows, &columns].concat(), ..einsum.clone() };
        let shape = &product.output_shape(left_shape, right_shape);
        Ok(Self {
            backend,
            left: left_axes.as_matrix(backend, left, [&batches, &rows, &summed])?,
            right: right_axes.as_matrix(backend, right, [&batches, &summed, &columns])?,
            sizes: [
                left_axes.count(&batches),
                left_axes.count(&rows),
                left_axes.count(&summed),
                right_axes.count(&columns),
            ],
            permutation: (product.output != einsum.output)
                .then(|| Labelled { labels: &product.output, shape }.axes(&einsum.output)),
        })
    }

    fn of<'t>(&self, left: &'t B::Tensor, right: &'t B::Tensor) -> MatrixProduct<'t, B::Tensor> {
        let [batches, rows, depth, columns] = self.sizes;
        let (left_transposed, right_transposed) = (self.left.1, self.right.1);
        MatrixProduct {
            left,
            right,
            batches,
            rows,
            depth,
            columns,
            left_transposed,
            right_transposed,
        }
    }

    /// `sum += self`, if the back end has a faster way than to [`compute`](Self::compute) it first.
    pub fn try_add_to(&self, sum: &mut Arc<B::Tensor>) -> bool {
        let product = self.of(&self.left.0, &self.right.0);
        self.permutation.is_none()
            && product.bound() <= i64::BITS
            && self.backend.try_add_product(sum, &product)
    }

    /// The result, if the product is one that `fits` allows.
    pub fn compute(
        &self,
        fits: impl FnOnce(&Operation<'_, B::Tensor>) -> bool,
    ) -> Result<Option<B::Tensor>> {
        let (backend, left, right) = (self.backend, &*self.left.0, &*self.right.0);
        let widths = (left.width(), right.width());
        if widths.0.min(widths.1) > i64::BITS || !fits(&Operation::Product(self.of(left, right))) {
            return Ok(None);
        }
        let multiply = |left: &B::Tensor, right: &B::Tensor| {
            backend.apply(&Operation::Product(self.of(left, right)))
        };
        let matrix = match widths {
            (width @ 65.., _) => self.by_halves(left, width, |half| multiply(half, right))?,
            (_, width @ 65..) => self.by_halves(right, width, |half| multiply(left, half))?,
            _ => multiply(left, right)?,
        };
        match &self.permutation {
            Some(axes) => backend.apply(&Operation::Permute(&matrix, axes)).map(Some),
            None => Ok(Some(matrix)),
        }
    }

    /// A `linear` function of `wide`, from those of its low and its high bits.
    fn by_halves(
        &self,
        wide: &B::Tensor,
        width: u32,
        linear: impl Fn(&B::Tensor) -> Result<B::Tensor>,
    ) -> Result<B::Tensor> {
        let of = |field| linear(&self.backend.apply(&Operation::Field(wide, field))?);
        let low = of(BitField::whole(LOW_BITS, false))?;
        let high = of(BitField { low: LOW_BITS, ..BitField::whole(width - LOW_BITS, true) })?;
        self.backend.apply(&Operation::Affine(&[(1, &low), (1 << LOW_BITS, &high)], 0))
    }
}
