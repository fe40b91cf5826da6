//! What layers expect of a tensor, in terms of the primitives: operators that broadcast, slices,
//! means, and the like.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::curves::Curve;
use super::formats::Format;
use super::ops::{Op, count};
use super::value::{Value, sum, without};
use crate::graph::Gather;

/// Inverses and roots have this many more fractional bits than activations.
const INVERSE_BITS: u32 = 12;

/// The shape that both broadcast to, by PyTorch's rules.
pub(super) fn common_shape(first: &[usize], second: &[usize]) -> Option<Vec<usize>> {
    let from_end =
        |shape: &[usize], back: usize| shape.iter().rev().nth(back).map_or(1, |&len| len);
    let common = |back: usize| match (from_end(first, back), from_end(second, back)) {
        (len, 1) | (1, len) => Some(len),
        (len, other) => (len == other).then_some(len),
    };
    (0..first.len().max(second.len())).rev().map(common).collect()
}

/// Letters for `rank` axes. They are capitals, so that a layer may add small ones of its own.
pub(super) fn letters(rank: usize) -> Vec<u8> {
    (b'A'..).take(rank).collect()
}

impl<'p> Value<'p> {
    /// Itself without the axes along which it would repeat in `shape`, and those axes of `shape`.
    /// Its last `spared` axes are left out of that.
    pub fn aligned(self, shape: &[usize], spared: usize) -> (Self, Vec<usize>) {
        let own = self.shape();
        let (own, last) = own.split_at(own.len() - spared);
        let missing = shape.len() - own.len();
        let repeats = |&axis: &usize| axis < missing || own[axis - missing] != shape[axis];
        let axes: Vec<usize> = (0..shape.len()).filter(repeats).collect();
        (self.reshape(&[&without(shape, &axes), last].concat()), axes)
    }

    pub fn broadcast(self, shape: &[usize]) -> Self {
        let (value, axes) = self.aligned(shape, 0);
        value.repeat(&axes, shape)
    }

    /// A product over leading axes that broadcast, and last ones with the given letters.
    pub fn batched(self, left: &[u8], other: Self, right: &[u8], output: &[u8]) -> Self {
        let leading = |value: Self, own: &[u8]| value.shape()[..value.rank() - own.len()].to_vec();
        let shape = common_shape(&leading(self, left), &leading(other, right));
        let shape = shape.expect("the operands broadcast");
        let all = letters(shape.len());
        let [(first, left), (second, right)] =
            [(self, left), (other, right)].map(|(value, own)| {
                let (value, repeats) = value.aligned(&shape, own.len());
                (value, [&without(&all, &repeats), own].concat())
            });
        first.einsum(&left, second, &right, &[&all, output].concat())
    }

    pub fn matmul(self, other: Self) -> Self {
        self.batched(b"ik", other, b"kj", b"ij")
    }

    /// Its shape, with `axes` at length 1.
    pub fn shape_reduced(self, axes: &[usize]) -> Vec<usize> {
        let shape = self.shape().into_iter().enumerate();
        shape.map(|(axis, len)| if axes.contains(&axis) { 1 } else { len }).collect()
    }

    /// The sums over `axes`, which stay at length 1.
    pub fn sum(self, axes: &[usize]) -> Self {
        self.total(axes).reshape(&self.shape_reduced(axes))
    }

    /// The means over `axes`, which stay at length 1.
    pub fn mean(self, axes: &[usize]) -> Self {
        self.sum(axes) / self.entries_along(axes) as f64
    }

    pub fn entries_along(self, axes: &[usize]) -> usize {
        let shape = self.shape();
        count(&axes.iter().map(|&axis| shape[axis]).collect::<Vec<_>>())
    }

    /// The tensor with `axis` replaced by axes of `lengths`.
    pub fn split(self, axis: usize, lengths: &[usize]) -> Self {
        let mut shape = self.shape();
        shape.splice(axis..=axis, lengths.iter().copied());
        self.reshape(&shape)
    }

    /// The tensor with `axes` neighbours from `axis` on as one.
    pub fn merge(self, axis: usize, axes: usize) -> Self {
        let mut shape = self.shape();
        let merged = count(&shape[axis..axis + axes]);
        shape.splice(axis..axis + axes, [merged]);
        self.reshape(&shape)
    }

    /// `len` entries along `axis`, from `start` on. Outside the tensor there are zeros.
    pub fn slice(self, axis: usize, start: i64, len: usize) -> Self {
        self.gather(axis, Gather::strided(&[(len, 1)], start))
    }

    /// 1 where it equals `number`, and 0 elsewhere.
    pub fn equals(self, number: f64) -> Self {
        let rounded = self.rounded();
        1.0 - (rounded - number).positive() - (number - rounded).positive()
    }

    /// The paper's zkReLU: the bits that round the input also give the mask, for both passes.
    pub fn relu(self) -> Self {
        self.positive() * self
    }

    /// The x for which this is x.[`relu`](Self::relu)(), if there is one.
    pub fn before_relu(self) -> Option<Self> {
        let nodes = self.program.nodes();
        let Op::Product(mask, x, ref einsum) = nodes[self.id].op else { return None };
        let is_relu = matches!(nodes[mask].op, Op::Positive(input) if input == x);
        (is_relu && einsum.is_elementwise()).then(|| self.program.value(x))
    }

    /// The gradient is 0 at both ends, as that of PyTorch's `hardtanh` is.
    pub fn clamp(self, least: f64, most: f64) -> Self {
        let x = self.rounded();
        let (above, below) = ((x - least).positive(), (most - x).positive());
        let inside = above + below - 1.0;
        sum(&[(1.0, inside * x), (-least, above), (-most, below)], least + most)
    }

    /// A smooth function, in the format of activations.
    pub fn apply(self, curve: &'static Curve) -> Self {
        self.on_curve(curve, false, self.program.activation.fraction)
    }

    /// An unsigned format that is finer than activations, and holds the inverse of its least value.
    fn inverse_format(self) -> Format {
        let Format { range, fraction } = self.program.activation;
        let fraction = fraction + INVERSE_BITS;
        Format { range: range.unsigned(2 * fraction + 1), fraction }
    }

    /// No gradient passes through it.
    pub fn square_root(self) -> Self {
        let (mut format, integer_bits) =
            (self.inverse_format(), self.program.activation.integer_bits());
        format.range.width = format.fraction + integer_bits + 1;
        format.range.fix = "the argument of a square root is negative or too large; add a small \
                            number to it, or raise precision.activation_bits";
        self.root(format)
    }

    /// 1 / `self`, for at most `bits` before the point. No gradient passes through it.
    pub fn inverse(self, bits: u32) -> Self {
        let fix = "a divisor is not above 0, or is too large; add a small number to it, or raise \
                   precision.activation_bits";
        self.program.filled(1.0, &self.shape()).over(self, bits, Some(fix), self.inverse_format())
    }

    /// 1 / √`self`. No gradient passes through it.
    pub fn inverse_root(self) -> Self {
        self.square_root().inverse(self.program.activation.integer_bits() + 2)
    }

    fn plus(self, factor: f64, other: Self) -> Self {
        let shape = common_shape(&self.shape(), &other.shape()).expect("the terms broadcast");
        sum(&[(1.0, self.broadcast(&shape)), (factor, other.broadcast(&shape))], 0.0)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident($left:ident: $Left:ty, $right:ident: $Right:ty) => $result:expr;)*) => {$(
        impl<'p> $name<$Right> for $Left {
            type Output = Value<'p>;
            fn $method(self, $right: $Right) -> Value<'p> {
                let $left = self;
                $result
            }
        }
    )*};
}

operators! {
    Add add(x: Value<'p>, y: Value<'p>) => x.plus(1.0, y);
    Sub sub(x: Value<'p>, y: Value<'p>) => x.plus(-1.0, y);
    Mul mul(x: Value<'p>, y: Value<'p>) => x.batched(b"", y, b"", b"");
    Add add(x: Value<'p>, number: f64) => sum(&[(1.0, x)], number);
    Sub sub(x: Value<'p>, number: f64) => sum(&[(1.0, x)], -number);
    Sub sub(number: f64, x: Value<'p>) => sum(&[(-1.0, x)], number);
    Mul mul(x: Value<'p>, number: f64) => sum(&[(number, x)], 0.0);
    Div div(x: Value<'p>, number: f64) => sum(&[(number.recip(), x)], 0.0);
}

impl Neg for Value<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        sum(&[(-1.0, self)], 0.0)
    }
}
