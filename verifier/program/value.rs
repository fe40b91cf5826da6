//! A real-valued tensor in a program, with a method for each primitive operation.
//!
//! A shape that does not fit is a bug in a layer, and panics.

use std::rc::Rc;

use super::curves::Curve;
use super::formats::Format;
use super::ops::{Id, Op, Program, Role, Rounding, count};
use super::schedule::Rate;
use crate::graph::{Einsum, Gather};

#[derive(Clone, Copy)]
pub(super) struct Value<'p> {
    pub program: &'p Program,
    pub id: Id,
}

impl Program {
    pub fn value(&self, id: Id) -> Value<'_> {
        Value { program: self, id }
    }

    /// An operation without inputs.
    pub fn source(&self, op: Op, shape: &[usize], role: Role) -> Value<'_> {
        self.value(self.push(op, shape.to_vec(), role))
    }

    pub fn constant(&self, values: &[f64], shape: &[usize]) -> Value<'_> {
        assert_eq!(values.len(), count(shape));
        self.source(Op::Constant(values.into()), shape, Role::Constant)
    }

    /// Ones where the column is at most `diagonal` past the row, and zeros elsewhere.
    pub fn triangle(&self, rows: usize, columns: usize, diagonal: i64) -> Value<'_> {
        // Entry `diagonal + row − column` of a row of ones, which is missing where that is negative.
        let diagonal = diagonal.clamp(-(rows as i64), columns as i64);
        let ones = self.filled(1.0, &[rows.saturating_add(columns)]);
        ones.gather(0, Gather::strided(&[(rows, 1), (columns, -1)], diagonal))
    }

    pub fn filled(&self, value: f64, shape: &[usize]) -> Value<'_> {
        self.constant(&[value], &[]).repeat(&Vec::from_iter(0..shape.len()), shape)
    }
}

/// The entries of `all` that are not at the positions `axes`.
pub(super) fn without<T: Copy>(all: &[T], axes: &[usize]) -> Vec<T> {
    all.iter().enumerate().filter(|(axis, _)| !axes.contains(axis)).map(|(_, &it)| it).collect()
}

/// `constant + Σ coefficient · term`, for terms of one shape.
pub(super) fn sum<'p>(terms: &[(f64, Value<'p>)], constant: f64) -> Value<'p> {
    let (factor, first) = terms[0];
    if (terms.len(), factor, constant) == (1, 1.0, 0.0) {
        return first;
    }
    assert!(terms.iter().all(|(_, term)| term.shape() == first.shape()));
    first.alike(Op::Sum(terms.iter().map(|&(factor, term)| (factor, term.id)).collect(), constant))
}

impl<'p> Value<'p> {
    pub fn shape(self) -> Vec<usize> {
        self.program.nodes()[self.id].shape.clone()
    }

    pub fn rank(self) -> usize {
        self.program.nodes()[self.id].shape.len()
    }

    pub fn role(self) -> Role {
        self.program.nodes()[self.id].role
    }

    fn then(self, op: Op, shape: Vec<usize>, least: Role) -> Self {
        self.program.value(self.program.push(op, shape, least))
    }

    fn shaped(self, op: Op, shape: Vec<usize>) -> Self {
        self.then(op, shape, Role::Constant)
    }

    fn alike(self, op: Op) -> Self {
        self.shaped(op, self.shape())
    }

    pub fn at_rate(self, rate: &Rate) -> Self {
        self.alike(Op::Scale(self.id, rate.clone()))
    }

    /// A product with one letter for each axis of the operands and the result, as in `"bi,oi->bo"`.
    pub fn einsum(self, left: &[u8], other: Self, right: &[u8], output: &[u8]) -> Self {
        let einsum = Einsum { left: left.into(), right: right.into(), output: output.into() };
        let shape = einsum.output_shape(&self.shape(), &other.shape());
        self.shaped(Op::Product(self.id, other.id, einsum), shape)
    }

    pub fn gather(self, axis: usize, gather: Gather) -> Self {
        let mut shape = self.shape();
        if gather.axes == [(shape[axis], 1)] && (gather.offset, gather.divisor) == (0, 1) {
            return self;
        }
        shape.splice(axis..=axis, gather.axes.iter().map(|&(len, _)| len));
        self.shaped(Op::Gather(self.id, axis, gather), shape)
    }

    pub fn permute(self, axes: &[usize]) -> Self {
        let shape = self.shape();
        let shape = axes.iter().map(|&axis| shape[axis]).collect();
        if axes.is_sorted() { self } else { self.shaped(Op::Permute(self.id, axes.into()), shape) }
    }

    pub fn reshape(self, shape: &[usize]) -> Self {
        assert_eq!(count(shape), count(&self.shape()));
        let origin = match self.program.nodes()[self.id].op {
            Op::Reshape(origin) if shape != self.shape() => self.program.value(origin),
            _ => self,
        };
        if shape == origin.shape() {
            origin
        } else {
            origin.shaped(Op::Reshape(origin.id), shape.into())
        }
    }

    /// The tensor of `shape` that repeats this one along `axes`.
    pub fn repeat(self, axes: &[usize], shape: &[usize]) -> Self {
        assert_eq!(without(shape, axes), self.shape());
        let repeated = || self.shaped(Op::Broadcast(self.id, axes.into()), shape.into());
        if axes.is_empty() { self } else { repeated() }
    }

    /// Sums `axes` away. Like all lists of axes, they are in increasing order.
    pub fn total(self, axes: &[usize]) -> Self {
        let total = || self.shaped(Op::Total(self.id, axes.into()), without(&self.shape(), axes));
        if axes.is_empty() { self } else { total() }
    }

    /// Ties go to the first. No gradient passes through it.
    pub fn max(self, axes: &[usize]) -> Self {
        self.then(Op::Max(self.id, axes.into()), without(&self.shape(), axes), Role::Activation)
    }

    /// For the result of [`max`](Self::max) on a tensor of `shape`, where it found its values.
    pub fn argmax(self, shape: &[usize]) -> Self {
        self.shaped(Op::Argmax(self.id), shape.into())
    }

    /// The [`Op::Peak`] along `axis`, which stays at length 1, and the [`Op::Falloff`]. No gradient
    /// passes through them.
    pub fn below_peaks(self, axis: usize, curve: &'static Curve) -> [Self; 2] {
        let (shape, op) = (self.shape(), Op::Peak(self.id, axis, curve));
        let peaks = self.then(op, without(&shape, &[axis]), Role::Activation);
        let falloff = peaks.shaped(Op::Falloff(peaks.id), shape);
        [peaks.reshape(&self.shape_reduced(&[axis])), falloff]
    }

    pub fn positive(self) -> Self {
        self.alike(Op::Positive(self.id))
    }

    pub fn one_hot(self, count: usize, fix: &'static str) -> Self {
        self.shaped(Op::OneHot(self.id, fix), [self.shape(), vec![count]].concat())
    }

    /// The value of `curve`, or its `slope`. If that is bounded, it has `fraction` fractional bits.
    pub fn on_curve(self, curve: &'static Curve, slope: bool, fraction: u32) -> Self {
        let op = Op::Curve { input: self.id, curve, slope, fraction };
        self.then(op, self.shape(), Role::Activation)
    }

    /// No gradient passes through it.
    pub fn root(self, format: Format) -> Self {
        self.then(Op::Root(self.id, format), self.shape(), Role::Activation)
    }

    /// No gradient passes through it. See [`Op::Quotient`].
    pub fn over(
        self,
        divisor: Self,
        divisor_bits: u32,
        fix: Option<&'static str>,
        format: Format,
    ) -> Self {
        assert_eq!(self.shape(), divisor.shape());
        let (numerator, divisor) = (self.id, divisor.id);
        let op = Op::Quotient { numerator, divisor, format, divisor_bits, fix };
        self.then(op, self.shape(), Role::Activation)
    }

    /// Keeps all its bits, where a product would otherwise round it first.
    pub fn exact(self) -> Self {
        self.alike(Op::Round(self.id, Rounding::Never))
    }

    /// Rounded as a product would round it.
    pub fn rounded(self) -> Self {
        self.alike(Op::Round(self.id, Rounding::Usual))
    }

    /// Rounded, with `bits` more fractional bits than usual.
    pub fn finer(self, bits: u32) -> Self {
        self.alike(Op::Round(self.id, Rounding::Finer(bits)))
    }

    /// Committed as it is, so that its sign is known. It may be 2^`bits` times as large as usual.
    pub fn lossless(self, bits: u32) -> Self {
        self.alike(Op::Round(self.id, Rounding::Lossless(bits)))
    }

    pub fn in_format(self, format: Format) -> Self {
        self.alike(Op::Round(self.id, Rounding::To(format)))
    }

    pub fn in_role(self, role: Role) -> Self {
        let alias = Op::Alias { value: self.id, passes: true, rule: None };
        if self.role() >= role { self } else { self.then(alias, self.shape(), role) }
    }

    pub fn detach(self) -> Self {
        self.alike(Op::Alias { value: self.id, passes: false, rule: None })
    }

    /// This value, with its gradient rounded once for all that it passes to.
    pub fn with_rounded_gradient(self) -> Self {
        self.detach().with_gradient(self, [], |gradient, []| gradient.rounded())
    }

    /// Gives `input` a gradient by `rule`, from that of this value and from `saved` ones. The value
    /// should be computed from `input` [detached](Self::detach).
    ///
    /// That is never needed for a right result. It saves committed bits, or memory.
    pub fn with_gradient<const N: usize>(
        self,
        input: Self,
        saved: [Self; N],
        rule: impl for<'q> Fn(Value<'q>, [Value<'q>; N]) -> Value<'q> + 'static,
    ) -> Self {
        let saved = saved.map(|value| value.id);
        let rule = move |program: &Program, gradient: Id| {
            rule(program.value(gradient), saved.map(|id| program.value(id))).id
        };
        self.alike(Op::Alias {
            value: self.id,
            passes: true,
            rule: Some((input.id, Rc::new(rule))),
        })
    }
}
