//! The primitive operations on real-valued tensors, and the list that records them.

use std::cell::{Cell, Ref, RefCell};
use std::rc::Rc;

use super::curves::Curve;
use super::formats::Format;
use super::limits;
use super::schedule::Rate;
use crate::graph::{Einsum, Gather, Mask, Part, Place};

/// An index into a [`Program`].
pub(super) type Id = usize;

/// From the gradient at a result to that at an input. It adds operations to the program.
pub(super) type Rule = Rc<dyn Fn(&Program, Id) -> Id>;

#[derive(Clone)]
pub(super) enum Op {
    /// This step's examples, as `[batch, values per example]`.
    Batch(Part),
    /// A tensor that lives from step to step, by its index among those.
    State(usize),
    Constant(Rc<[f64]>),
    Mask(Mask),
    /// `constant + Σ coefficient · term`.
    Sum(Vec<(f64, Id)>, f64),
    /// Times a public number that depends on the step.
    Scale(Id, Rate),
    /// Shared axes may come in any order.
    Product(Id, Id, Einsum),
    /// Along an axis: a slice, padding, or sliding windows.
    Gather(Id, usize, Gather),
    Permute(Id, Vec<usize>),
    Reshape(Id),
    /// Repeats along these axes of the result.
    Broadcast(Id, Vec<usize>),
    /// Sums these axes away.
    Total(Id, Vec<usize>),
    /// The largest value along these axes.
    Max(Id, Vec<usize>),
    /// 1 at the first largest entry of each group of a [`Max`](Self::Max), and 0 elsewhere.
    Argmax(Id),
    /// The largest value along this axis, rounded down to a whole number of the curve's pieces.
    Peak(Id, usize, &'static Curve),
    /// For each entry that a [`Peak`](Self::Peak) was found among, the curve at how far it is below
    /// the end of the peak's piece.
    Falloff(Id),
    /// 1 where the input is above 0, and 0 elsewhere.
    Positive(Id),
    /// A new last axis, with a 1 at the input's value. The text says what to do if there is none.
    OneHot(Id, &'static str),
    /// A smooth function, or if `slope` its derivative. A bounded one has `fraction` fractional bits.
    Curve {
        input: Id,
        curve: &'static Curve,
        slope: bool,
        fraction: u32,
    },
    /// The square root.
    Root(Id, Format),
    /// The divisor must be positive, with at most `divisor_bits` before the point. `fix` says what to
    /// do if it is not. Without one, that must follow from how the divisor was made.
    Quotient {
        numerator: Id,
        divisor: Id,
        format: Format,
        divisor_bits: u32,
        fix: Option<&'static str>,
    },
    /// The same value, but for rounding.
    Round(Id, Rounding),
    /// `value`. Its gradient goes to the input of `rule` too, and only there unless `passes`.
    Alias {
        value: Id,
        passes: bool,
        rule: Option<(Id, Rule)>,
    },
}

/// How a value is to be rounded, where the lowering's own choice will not do.
#[derive(Clone, Copy)]
pub(super) enum Rounding {
    /// Not at all, whoever uses it.
    Never,
    /// To the format of its role, if it is finer.
    Usual,
    /// To that format with this many more fractional bits.
    Finer(u32),
    /// To this format, with a check of its range in any case.
    To(Format),
    /// Not at all, but committed, with this many more bits before the point than its role's format.
    Lossless(u32),
}

/// What a value is, which decides its number format. A result has the last role among its inputs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Constant,
    Weight,
    Activation,
    Gradient,
    /// The gradient of a weight, which sums over a batch.
    Descent,
}

#[derive(Clone)]
pub(super) struct Node {
    pub op: Op,
    pub shape: Vec<usize>,
    pub role: Role,
    /// Whether it holds only whole numbers, so that multiplying by it adds no fractional bits.
    pub is_whole: bool,
    pub place: Place,
}

impl Op {
    /// What the result is computed from.
    pub fn inputs(&self) -> Vec<Id> {
        match *self {
            Self::Batch(_) | Self::State(_) | Self::Constant(_) | Self::Mask(_) => vec![],
            Self::Sum(ref terms, _) => terms.iter().map(|&(_, term)| term).collect(),
            Self::Product(left, right, _) => vec![left, right],
            Self::Quotient { numerator, divisor, .. } => vec![numerator, divisor],
            Self::Scale(input, _)
            | Self::Gather(input, ..)
            | Self::Permute(input, _)
            | Self::Reshape(input)
            | Self::Broadcast(input, _)
            | Self::Total(input, _)
            | Self::Max(input, _)
            | Self::Argmax(input)
            | Self::Peak(input, ..)
            | Self::Falloff(input)
            | Self::Positive(input)
            | Self::OneHot(input, _)
            | Self::Curve { input, .. }
            | Self::Root(input, _)
            | Self::Round(input, _)
            | Self::Alias { value: input, .. } => vec![input],
        }
    }
}

/// The number of entries in `shape`. It saturates, as a hostile spec may ask for any number.
pub(super) fn count(shape: &[usize]) -> usize {
    shape.iter().copied().fold(1, usize::saturating_mul)
}

/// Operations, each after its inputs.
pub(super) struct Program {
    pub activation: Format,
    nodes: RefCell<Vec<Node>>,
    place: RefCell<Place>,
    largest: Cell<usize>,
    constants: Cell<usize>,
}

impl Program {
    pub fn new(activation: Format) -> Self {
        let (nodes, place, largest, constants) = Default::default();
        Self { activation, nodes, place, largest, constants }
    }

    /// Names the part of the spec that the following operations belong to.
    pub fn enter(&self, place: Place) {
        self.place.replace(place);
    }

    pub fn nodes(&self) -> Ref<'_, Vec<Node>> {
        self.nodes.borrow()
    }

    /// Its role is at least `least`.
    pub fn push(&self, op: Op, shape: Vec<usize>, least: Role) -> Id {
        let mut nodes = self.nodes.borrow_mut();
        let inputs = op.inputs();
        let role = inputs.iter().map(|&input| nodes[input].role).fold(least, Role::max);
        let from_whole = inputs.iter().all(|&input| nodes[input].is_whole);
        let is_whole = match &op {
            Op::Mask(_) | Op::Argmax(_) | Op::Positive(_) | Op::OneHot(..) => true,
            Op::Constant(values) => {
                self.constants.update(|constants| constants + values.len());
                values.iter().all(|value| value.fract() == 0.0)
            }
            Op::Sum(terms, constant) => {
                from_whole && terms.iter().all(|it| it.0.fract() == 0.0) && constant.fract() == 0.0
            }
            Op::Product(..) | Op::Gather(..) | Op::Permute(..) | Op::Reshape(_) => from_whole,
            Op::Broadcast(..) | Op::Total(..) | Op::Alias { .. } => from_whole,
            _ => false,
        };
        self.largest.update(|largest| largest.max(count(&shape)));
        nodes.push(Node { op, shape, role, is_whole, place: self.place.borrow().clone() });
        nodes.len() - 1
    }

    /// Says which limit the program has passed, if any.
    pub fn check_limits(&self) -> Result<(), String> {
        let (largest, limit) = (self.largest.get(), limits::TENSOR);
        if largest > limit {
            return Err(format!(
                "it holds {largest} values a batch, over the limit of {limit}; lower training.batch_size"
            ));
        }
        for (what, number, limit) in [
            ("operations", self.nodes().len(), limits::OPERATIONS),
            ("constants", self.constants.get(), limits::CONSTANTS),
        ] {
            if number > limit {
                return Err(format!(
                    "it takes a step over the limit of {limit} {what}; use a smaller model"
                ));
            }
        }
        Ok(())
    }
}
