//! The number formats and learning rates of a run, which follow from its spec alone.

use std::sync::Arc;

use super::real::Real;
use crate::graph::{Multiplier, Range};
use crate::spec::{Loss, Schedule, Spec};
use crate::{Error, Result};

/// The significant bits of a rate.
const RATE_BITS: u32 = 24;
/// The most bits that a step schedule adds. Rates that fall further lose precision gradually.
const MOST_SCHEDULE_BITS: u32 = 12;
/// The bits that the cosine schedule adds: its rate is above 1/16 for 84% of a run.
const COSINE_BITS: u32 = 4;
/// The most fractional bits of a released weight.
const RELEASED_FRACTION: u32 = 24;
/// The trainer computes in `i128`, with a bit to spare.
pub(super) const WIDEST: u32 = 126;

/// Integers in `range` that stand for multiples of 2^−`fraction`.
#[derive(Clone, Copy)]
pub struct Format {
    pub range: Range,
    pub fraction: u32,
}

/// A public factor for each step, with `fraction` fractional bits.
#[derive(Clone)]
pub(super) struct Rate {
    pub multiplier: Multiplier,
    pub fraction: u32,
}

pub struct Formats {
    pub activation: Format,
    pub gradient: Format,
    /// Its fraction is the sum of the other two, so that a plain update needs no rounding.
    pub weight: Format,
    /// What the loss's gradient is multiplied by: its mean factor and, in plain SGD, the learning rate.
    pub(super) at_loss: Rate,
    /// The learning rate, where updates are rounded.
    pub(super) at_update: Rate,
}

impl Formats {
    /// The format of a released model. Finer weights would give away more of the examples.
    pub fn released(&self) -> Format {
        let shift = self.weight.fraction.saturating_sub(RELEASED_FRACTION);
        let range = Range { width: self.weight.range.width - shift, ..self.weight.range };
        Format { range, fraction: self.weight.fraction - shift }
    }

    pub(super) fn new(spec: &Spec, outputs: usize, steps: usize) -> Result<Self> {
        let mean = match spec.loss {
            Loss::Mse => Real::whole(2).ratio(1, spec.batch_size as u64 * outputs as u64),
            Loss::CrossEntropy => Real::whole(1).ratio(1, spec.batch_size as u64),
        };
        let learning_rate = Real::of(spec.learning_rate);
        let (factor, schedule) = if spec.rounds_updates() {
            (mean, Schedule::Constant)
        } else {
            (mean.times(&learning_rate), spec.schedule)
        };

        let precision = spec.precision;
        let format =
            |width, fraction, fix| Format { range: Range { width, signed: true, fix }, fraction };
        let activation = format(
            precision.activation_bits,
            precision.activation_fraction,
            "an activation is too large; lower training.learning_rate, standardize the data, or raise precision.activation_bits",
        );
        let extra = schedule_bits(schedule, steps);
        let gradient = format(
            precision.gradient_bits + extra,
            precision.gradient_fraction + factor.bits_below_one() + extra,
            "a gradient is too large; lower training.learning_rate, standardize the data, or raise precision.gradient_bits",
        );
        let fraction = activation.fraction + gradient.fraction;
        let weight = format(
            precision.weight_integer_bits + fraction,
            fraction,
            "a weight or velocity is too large; lower training.learning_rate, or raise precision.weight_integer_bits",
        );
        if weight.range.width > WIDEST {
            return Err(too_wide("a weight", weight.range.width));
        }
        let (at_loss, at_update) =
            (rate(factor, schedule, steps), rate(learning_rate, spec.schedule, steps));
        Ok(Self { activation, gradient, weight, at_loss, at_update })
    }
}

pub(super) fn too_wide(what: &str, width: u32) -> Error {
    Error::Spec(format!(
        "{what} would need {width} bits, over the limit of {WIDEST}; use fewer bits in [precision], or a larger training.learning_rate"
    ))
}

/// The bits by which a rate falls during the run.
fn schedule_bits(schedule: Schedule, steps: usize) -> u32 {
    match schedule {
        Schedule::Constant => 0,
        Schedule::Cosine => COSINE_BITS,
        Schedule::Step { .. } => {
            decay(schedule, steps - 1, steps).bits_below_one().min(MOST_SCHEDULE_BITS)
        }
    }
}

/// PyTorch's `StepLR` or `CosineAnnealingLR`, stepped after each batch.
fn decay(schedule: Schedule, step: usize, steps: usize) -> Real {
    match schedule {
        Schedule::Constant => Real::whole(1),
        Schedule::Step { every, factor } => Real::of(factor).power(step / every),
        Schedule::Cosine => Real::cos_of_half_turns(step, 2 * steps).power(2),
    }
}

fn rate(initial: Real, schedule: Schedule, steps: usize) -> Rate {
    let fraction = RATE_BITS + initial.bits_below_one() + schedule_bits(schedule, steps);
    let max = initial.to_fixed(fraction);
    let at_step = move |step| initial.times(&decay(schedule, step, steps)).to_fixed(fraction);
    Rate { multiplier: Multiplier { at_step: Arc::new(at_step), max }, fraction }
}
