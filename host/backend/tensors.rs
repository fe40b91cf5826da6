//! The integer arithmetic of training, on tensors that the back end owns.

use std::sync::{Arc, OnceLock};

use super::{Axis, BitField, Gather, Integers, signed_width};
use crate::Result;

/// The widest result that an [`Operation`] may have: it leaves a bit to spare in `i128`.
pub(crate) const MAX_BOUND: u32 = 127;

/// A vector of integers, of which the host knows this much without reading them.
pub(crate) trait Tensor: Send + Sync {
    fn len(&self) -> usize;

    /// Bits of two's complement that hold every value: at least 1, and the fewest once the
    /// [gauge](Self::gauge) can be read.
    fn width(&self) -> u32;

    fn gauge(&self) -> Gauge;

    /// Lowers a [width](Self::width) that is only a bound. The caller must check that by the gauge
    /// before it uses any result: if it was false, what was computed from this tensor is arbitrary.
    fn assume_width(&self, _width: impl FnOnce() -> u32) {}
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Extent {
    /// The fewest bits of two's complement that hold every value.
    pub width: u32,
    pub has_negative: bool,
}

/// Tells a tensor's extent, even after the tensor is gone.
#[derive(Clone)]
pub(crate) enum Gauge {
    Known(Extent),
    /// Until the back end [settles](Tensors::settle).
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    Awaited(Arc<OnceLock<Extent>>),
}

impl Gauge {
    pub fn read(&self) -> Option<Extent> {
        match self {
            Self::Known(extent) => Some(*extent),
            Self::Awaited(extent) => extent.get().copied(),
        }
    }
}

/// It stands for its tensor in [`Operation::bound`].
impl Tensor for Gauge {
    fn len(&self) -> usize {
        0
    }

    fn width(&self) -> u32 {
        self.read().map_or(i128::BITS, |extent| extent.width)
    }

    fn gauge(&self) -> Gauge {
        self.clone()
    }
}

/// The trainer's half of a back end. Tensors are shared, so a back end that computes in host memory
/// copies nothing.
pub(crate) trait Tensors: Sync {
    type Tensor: Tensor;

    fn upload(&self, values: Arc<Integers>) -> Result<Arc<Self::Tensor>>;

    fn download(&self, tensor: &Arc<Self::Tensor>) -> Result<Arc<Integers>>;

    /// The exact result. The caller guarantees that it fits `i128`, as does every step toward it. A
    /// back end with [awaited](Gauge::Awaited) gauges computes modulo 2¹²⁸, so that can be checked later.
    fn apply(&self, operation: &Operation<'_, Self::Tensor>) -> Result<Self::Tensor>;

    /// Waits until every gauge can be read.
    fn settle(&self) -> Result<()> {
        Ok(())
    }

    /// `sum += product`, in one pass, or else `false` and no change. This is every weight's update at
    /// every step.
    fn try_add_product(
        &self,
        _sum: &mut Arc<Self::Tensor>,
        _product: &MatrixProduct<'_, Self::Tensor>,
    ) -> bool {
        false
    }
}

/// How one tensor follows from others. Operands that go element by element have one length.
pub(crate) enum Operation<'a, T> {
    /// `constant + Σ factor · tensor`, of at least one term.
    Affine(&'a [(i128, &'a T)], i128),
    Hadamard(&'a T, &'a T),
    /// The first divided by the second, rounded down. A divisor below 1 counts as 1.
    Quotient(&'a T, &'a T),
    /// 1 where the tensor is zero, and 0 elsewhere.
    IsZero(&'a T),
    /// The square root, rounded down, and −1 for a negative value.
    Root(&'a T),
    /// `1 << clamp(x, 0, count − 1)`, for a `count` from 1 to 62.
    OneHot(&'a T, u32),
    /// `Σ weights[k] · (bit k of x)`, for at most 62 weights of 48 bits. It is fastest on few set bits.
    WeighBits(&'a T, &'a [i64]),
    Field(&'a T, BitField),
    /// The sums along an axis that is not empty.
    Total(&'a T, Axis),
    /// The largest values along an axis that is not empty.
    Max(&'a T, Axis),
    /// `out[o, j, i] = tensor[o, source of j, i]`.
    Gather(&'a T, Axis, &'a Gather),
    /// The same values in another order: the length of each new axis, and its step in the old order.
    Permute(&'a T, &'a [(usize, usize)]),
    /// Row-major.
    Product(MatrixProduct<'a, T>),
}

/// `left · right`, for a `rows × depth` and a `depth × columns` matrix, each at most 64 bits wide.
pub(crate) struct MatrixProduct<'a, T> {
    pub left: &'a T,
    pub right: &'a T,
    /// The number of independent products. Their operands and results lie one after another.
    pub batches: usize,
    pub rows: usize,
    pub depth: usize,
    pub columns: usize,
    /// Whether `left` is stored as `[depth, rows]` rather than `[rows, depth]`.
    pub left_transposed: bool,
    /// Whether `right` is stored as `[columns, depth]` rather than `[depth, columns]`.
    pub right_transposed: bool,
}

fn ceil_log2(count: usize) -> u32 {
    count.next_power_of_two().ilog2()
}

impl<T: Tensor> MatrixProduct<'_, T> {
    /// Bits of two's complement that hold any sum of some of the products.
    pub fn bound(&self) -> u32 {
        Self::bound_of(self.left, self.right, self.depth)
    }

    pub fn bound_of(left: &T, right: &T, depth: usize) -> u32 {
        left.width() + right.width() + depth.max(1).ilog2()
    }
}

impl<T: Tensor> Operation<'_, T> {
    /// The length of the result.
    pub fn len(&self) -> usize {
        match *self {
            Self::Affine(terms, _) => terms[0].1.len(),
            Self::Hadamard(input, _)
            | Self::Quotient(input, _)
            | Self::IsZero(input)
            | Self::Root(input)
            | Self::OneHot(input, _)
            | Self::WeighBits(input, _)
            | Self::Field(input, _)
            | Self::Permute(input, _) => input.len(),
            Self::Total(_, axis) | Self::Max(_, axis) => axis.outer * axis.inner,
            Self::Gather(_, axis, gather) => axis.outer * gather.len() * axis.inner,
            Self::Product(ref product) => product.batches * product.rows * product.columns,
        }
    }

    /// Bits of two's complement that hold the result, and every step toward it.
    pub fn bound(&self) -> u32 {
        match *self {
            Self::Affine(terms, constant) => {
                let widths = terms.iter().map(|(factor, input)| {
                    input.width() + factor.unsigned_abs().max(1).ilog2() + 1
                });
                widths.fold(signed_width(constant), u32::max) + ceil_log2(terms.len() + 1)
            }
            Self::Hadamard(left, right) => left.width() + right.width(),
            Self::IsZero(_) => 2,
            Self::Root(input) => input.width() / 2 + 1,
            Self::OneHot(_, count) => count + 1,
            Self::WeighBits(_, weights) => {
                signed_width(weights.iter().map(|&weight| i128::from(weight).abs()).sum())
            }
            Self::Field(_, field) => {
                (field.width + u32::from(!field.signed) + u32::from(field.round)).min(MAX_BOUND)
            }
            Self::Total(input, axis) => input.width() + ceil_log2(axis.len),
            Self::Quotient(input, _)
            | Self::Max(input, _)
            | Self::Gather(input, ..)
            | Self::Permute(input, _) => input.width(),
            Self::Product(ref product) => product.bound(),
        }
    }
}

impl Tensor for Integers {
    fn len(&self) -> usize {
        self.len()
    }

    fn width(&self) -> u32 {
        self.width()
    }

    fn gauge(&self) -> Gauge {
        Gauge::Known(Extent { width: self.width(), has_negative: self.has_negative() })
    }
}
