//! Version 1's number formats and learning rates.

use super::spec::{Loss, Spec};
use crate::Result;
use crate::program::formats::{Format, too_wide};
use crate::program::limits::WIDEST;
use crate::program::real::Real;
use crate::program::schedule::{Pace, Rate};

pub(super) struct Formats {
    pub activation: Format,
    pub gradient: Format,
    /// Its fraction is the sum of the other two, so that a plain update needs no rounding.
    pub weight: Format,
    /// What the loss's gradient is multiplied by: its mean factor and, in plain SGD, the learning rate.
    pub at_loss: Rate,
    /// The learning rate, where updates are rounded.
    pub at_update: Rate,
}

impl Formats {
    pub fn new(spec: &Spec, outputs: usize, steps: usize) -> Result<Self> {
        let mean = match spec.loss {
            Loss::Mse => Real::whole(2).ratio(1, spec.batch_size as u64 * outputs as u64),
            Loss::CrossEntropy => Real::whole(1).ratio(1, spec.batch_size as u64),
        };
        let learning_rate = Real::of(spec.learning_rate);
        let pace = Pace { schedule: spec.schedule, warmup_steps: 0, steps };
        let (factor, at_loss) = if spec.rounds_updates() {
            (mean, pace.constant())
        } else {
            (mean * &learning_rate, pace)
        };

        let activation = spec.precision.activation();
        let gradient = spec.precision.gradient(factor.bits_below_one()).finer(at_loss.bits());
        let weight = spec.precision.weight(activation.fraction + gradient.fraction);
        if weight.range.width > WIDEST {
            return Err(too_wide("a weight", weight.range.width));
        }
        let (at_loss, at_update) = (at_loss.rate(factor), pace.rate(learning_rate));
        Ok(Self { activation, gradient, weight, at_loss, at_update })
    }
}
