//! The trainer's tensors on the GPU. An operation sends a few sizes, and waits for nothing.

mod gauges;
mod matmul;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use zkdl_gpu_kernels::integers::{self as layout, pointwise, rearrange};
use zkdl_gpu_kernels::tables::tensor::Axis as Along;

pub(super) use self::gauges::Gauges;
use super::driver::{Argument, Buffer, Device};
use crate::Result;
use crate::backend::{self, Axis, Gather, Gauge, Integers, Operation, Tensor as _, Wiped};

/// Integers of one or two words each.
pub(crate) struct Tensor {
    values: Buffer<i64>,
    words: usize,
    bound: AtomicU32,
    gauge: Gauge,
}

impl backend::Tensor for Tensor {
    fn len(&self) -> usize {
        self.values.len() / self.words
    }

    fn width(&self) -> u32 {
        self.gauge.width().min(self.bound.load(Relaxed))
    }

    fn gauge(&self) -> Gauge {
        self.gauge.clone()
    }

    fn assume_width(&self, width: impl FnOnce() -> u32) {
        if self.gauge.read().is_none() {
            self.bound.fetch_min(width(), Relaxed);
        }
    }
}

/// The words that hold an integer of `bound` bits.
fn words_for(bound: u32) -> usize {
    if bound <= i64::BITS { 1 } else { 2 }
}

/// Room for `len` integers. It is reserved for two words each, so that a step needs the same buffers
/// as the last, however the widths have moved.
fn allocate(device: &Device, len: usize, words: usize) -> Result<Buffer<i64>> {
    Ok(device.allocate_lasting(len.saturating_mul(2))?.truncated(len * words))
}

impl Tensor {
    pub(super) fn new(device: &Device, integers: &Integers) -> Result<Self> {
        let wide = integers.high().map(|_| Wiped::from(Vec::from_iter(integers.iter())));
        let (all_words, words): (&[i64], usize) = match &wide {
            None => (integers.low(), 1),
            Some(values) => (bytemuck::cast_slice(values), 2),
        };
        let mut values = allocate(device, integers.len(), words)?;
        values.write(0, all_words)?;
        Ok(Self { values, words, bound: integers.width().into(), gauge: integers.gauge() })
    }

    pub(super) fn read(&self) -> Result<Integers> {
        let words = Wiped::from(self.values.to_vec()?);
        Ok(Integers::from_fn(self.len(), self.words as u32 * i64::BITS, |index| match self.words {
            1 => words[index].into(),
            _ => layout::join([words[2 * index], words[2 * index + 1]]),
        }))
    }

    /// The tensor as kernels take it. It is valid while the tensor is borrowed.
    pub(super) fn layout(&self) -> layout::Tensor {
        layout::Tensor { values: self.values.global(), len: self.len(), words: self.words }
    }
}

/// The result of an operation, yet to be computed.
#[derive(Clone, Copy)]
struct Pending<'a> {
    device: &'a Device,
    gauges: &'a Gauges,
    len: usize,
    bound: u32,
}

impl Pending<'_> {
    /// Launches a `kernel` whose parameters are an output and then `operands`.
    ///
    /// # Safety
    /// The operands must meet the kernel's contract, for an output of this length.
    unsafe fn fill(&self, kernel: &str, operands: &[&dyn Argument]) -> Result<Tensor> {
        let Self { device, gauges, len, bound } = *self;
        let words = words_for(bound);
        let values = allocate(device, len, words)?;
        let tensor = layout::Tensor { values: values.global(), len, words };
        let gauge = gauges.measure(device, |summary| {
            let out = layout::Output { tensor, summary };
            let arguments = [&[&out as &dyn Argument], operands].concat();
            // SAFETY: the output is new, the grid has whole warps, and the rest is the caller's promise.
            unsafe { device.launch(kernel, device.striding_grid(len), &arguments) }
        })?;
        Ok(Tensor { values, words, bound: bound.into(), gauge })
    }

    /// A kernel of [`pointwise`] that takes only tensors.
    fn zip(&self, kernel: &str, inputs: &[&Tensor]) -> Result<Tensor> {
        let inputs: Vec<_> = inputs.iter().map(|input| self.alike(input)).collect();
        let operands: Vec<_> = inputs.iter().map(|input| input as &dyn Argument).collect();
        // SAFETY: the inputs are borrowed, and as long as the output.
        unsafe { self.fill(kernel, &operands) }
    }

    fn alike(&self, input: &Tensor) -> layout::Tensor {
        assert_eq!(input.len(), self.len, "operands of different lengths");
        input.layout()
    }

    fn affine(&self, terms: &[(i128, &Tensor)], constant: i128) -> Result<Tensor> {
        let term = |&(factor, input): &(i128, &Tensor)| pointwise::Term {
            tensor: self.alike(input),
            factor: bytemuck::cast(factor),
        };
        let terms = self.device.upload(&terms.iter().map(term).collect::<Vec<_>>())?;
        let (count, constant) = (terms.len(), bytemuck::cast(constant));
        // SAFETY: the terms were just counted, and their tensors are borrowed and as long as the output.
        unsafe {
            self.fill("affine", &[&pointwise::Sum { terms: terms.global(), count, constant }])
        }
    }

    fn reduce(&self, kernel: &str, input: layout::Tensor, axis: Axis) -> Result<Tensor> {
        assert!(axis.len > 0, "an empty axis");
        let runs = Axis { len: axis.len.div_ceil(rearrange::RUN), ..axis };
        let by_run = Self { len: self.len * runs.len, ..*self };
        // SAFETY: the caller holds the input, whose shape `along` checks.
        let by_run = unsafe { by_run.fill(kernel, &[&input, &along(input, axis)]) }?;
        if runs.len == 1 { Ok(by_run) } else { self.reduce(kernel, by_run.layout(), runs) }
    }

    fn gather(&self, input: layout::Tensor, axis: Axis, map: &Gather) -> Result<Tensor> {
        let axes = map.axes.iter().map(|&(len, step)| rearrange::NewAxis { len, step });
        let axes = self.device.upload(&axes.collect::<Vec<_>>())?;
        let map = rearrange::Gather {
            axes: axes.global(),
            rank: axes.len(),
            len: map.len(),
            offset: map.offset,
            divisor: map.divisor as usize,
            exact: map.exact.into(),
        };
        assert_eq!(self.len, axis.outer * map.len * axis.inner, "a gather of another length");
        // SAFETY: the caller holds the input, and both shapes are checked.
        unsafe { self.fill("gather", &[&input, &along(input, axis), &map]) }
    }
}

fn along(input: layout::Tensor, axis: Axis) -> Along {
    assert_eq!(input.len, axis.outer * axis.len * axis.inner, "an axis of another tensor");
    Along { len: axis.len, inner: axis.inner }
}

pub(super) fn apply(
    device: &Device,
    gauges: &Gauges,
    operation: &Operation<'_, Tensor>,
) -> Result<Tensor> {
    let out = Pending { device, gauges, len: operation.len(), bound: operation.bound() };
    match *operation {
        Operation::Affine(terms, constant) => out.affine(terms, constant),
        Operation::Hadamard(left, right) => out.zip("hadamard", &[left, right]),
        Operation::Quotient(numerator, divisor) => out.zip("quotient", &[numerator, divisor]),
        Operation::IsZero(input) => out.zip("is_zero", &[input]),
        Operation::Root(input) => out.zip("root", &[input]),
        Operation::OneHot(input, count) => {
            // SAFETY: the input is borrowed, and as long as the output.
            unsafe { out.fill("one_hot", &[&out.alike(input), &count]) }
        }
        Operation::WeighBits(input, weights) => {
            let weights = device.upload(weights)?;
            // SAFETY: as above, and the weights are counted here.
            unsafe {
                out.fill("weigh_bits", &[&out.alike(input), &weights.global(), &weights.len()])
            }
        }
        Operation::Field(input, backend::BitField { low, width, signed, round }) => {
            let field = pointwise::Field { low, width, signed: signed.into(), round: round.into() };
            // SAFETY: the input is borrowed, and as long as the output.
            unsafe { out.fill("bit_field", &[&out.alike(input), &field]) }
        }
        Operation::Total(input, axis) => out.reduce("total", input.layout(), axis),
        Operation::Max(input, axis) => out.reduce("largest", input.layout(), axis),
        Operation::Gather(input, axis, map) => out.gather(input.layout(), axis, map),
        Operation::Permute(input, axes) => {
            let axes: Vec<_> = axes.iter().map(|&(len, step)| (len, step as i64)).collect();
            let flat = Axis { outer: 1, len: input.len(), inner: 1 };
            out.gather(input.layout(), flat, &Gather::strided(&axes, 0))
        }
        Operation::Product(ref product) => matmul::multiply(&out, product),
    }
}
