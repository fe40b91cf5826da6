//! SGD with momentum or weight decay, exact for a period of R steps.
//!
//! Rounding each weight and velocity at each step commits far more bits than a large layer's
//! passes do. But the recurrence is linear. In step k of a period, from 0, with the downhill gradient G:
//!
//! ```text
//! V += μ⁻ᵏ · G − fix(decay · μ⁻ᵏ) · D        W += fix(rate · μᵏ) · V
//! ```
//!
//! Both sums are exact, and PyTorch's velocity is μᵏ · V. The factor μ⁻ᵏ enters at the loss. As a
//! period begins, V becomes round(μᴿ · V) and D becomes round(W): only that commits bits. Without
//! momentum there is no V, and the rate enters at the loss.

use std::sync::Arc;

use super::formats::{Format, Formats, Precision};
use super::optimizer::{Method, Optimizer, Settings};
use super::real::Real;
use super::schedule::{Pace, Rate};
use crate::graph::{BitField, Drift, Multiplier, Renewal};
use crate::{Error, Result};

/// Unless the spec asks for a shorter one.
const SHORTEST: usize = 4;
/// The most bits by which μ⁻ᵏ may widen gradients.
const MOST_GROWTH: u32 = 6;
/// Decay acts on the weights that a period starts with. That errs by about
/// rate · decay · R / (2(1 − μ)) of the period's movement, which must be at most this.
const DECAY_ERROR: f64 = 0.01;
/// The significant bits of the rate as a period begins, and of μᴿ.
const RATE_BITS: u32 = 16;
const CARRY_BITS: u32 = 12;
/// The significant bits that D and its coefficient should have between them, and the most that
/// gradients gain for that.
const DECAY_BITS: u32 = 24;
const MOST_DECAY_BITS: u32 = 8;
/// D gets this many more than half of them, since weights are below 1.
const SMALL_WEIGHT_BITS: u32 = 3;

#[derive(Clone, Copy)]
pub struct Period {
    pub steps: usize,
    momentum: f64,
}

/// A state that the optimizer adds for a weight.
pub(super) struct Memory {
    pub format: Format,
    pub renewal: Renewal,
}

/// The exact update of the tensors of one group.
pub(super) struct Follower {
    period: Period,
    formats: Formats,
    /// Of the weight on the velocity: before a step, and after it.
    rates: (Option<Multiplier>, Multiplier),
    /// Of the velocity, or else the weight, on D. That has the fraction which this leaves.
    decay: Option<Rate>,
}

impl Period {
    pub const LONGEST: usize = 1 << 10;

    /// The period of `chosen` steps, or else the longest power of two that `optimizer` allows.
    pub fn of(optimizer: &Optimizer, chosen: Option<usize>) -> Result<Option<Self>> {
        let Settings { momentum, learning_rate, .. } = optimizer.settings;
        // All tensors share one factor at the loss.
        let agrees = |it: Settings| {
            it.momentum == momentum && (momentum != 0.0 || it.learning_rate == learning_rate)
        };
        let is_linear = optimizer.method == Method::Sgd && optimizer.clip_norm.is_none();
        let has_one = is_linear && !optimizer.is_exact() && optimizer.all_settings().all(agrees);
        let most_decay = (Real::whole(1) - momentum) * (2.0 * DECAY_ERROR);
        let suits = |period: &Self| {
            let decay =
                |it: Settings| Real::whole(period.steps) * it.learning_rate * it.weight_decay;
            has_one
                && period.growth() <= MOST_GROWTH
                && optimizer.all_settings().all(|it| decay(it) <= most_decay)
        };
        let of = |steps| Some(Self { steps, momentum }).filter(suits);
        let longest =
            || (SHORTEST.ilog2()..=Self::LONGEST.ilog2()).rev().find_map(|it| of(1 << it));
        match chosen {
            None => Ok(longest()),
            Some(1) => Ok(None),
            Some(steps) => of(steps).map(Some).ok_or_else(|| {
                Error::Spec(match has_one {
                    true => format!(
                        "precision.period is {steps}, too long for this momentum, learning rate and weight decay; \
                         set it to {}, or remove it",
                        longest().map_or(1, |period| period.steps)
                    ),
                    false => "precision.period is for SGD with momentum or weight decay, without clipping, whose groups \
                              share their momentum, or without one their rate; remove it"
                        .into(),
                })
            }),
        }
    }

    fn has_velocity(self) -> bool {
        self.momentum != 0.0
    }

    /// μᵏ for that step of the run.
    fn fade(self, step: usize) -> Real {
        Real::of(if self.has_velocity() { self.momentum } else { 1.0 }).power(step % self.steps)
    }

    fn growth(self) -> u32 {
        self.fade(self.steps - 1).bits_below_one()
    }

    /// The peak and the pace of a `factor` of what the sum gains in a step, before μ⁻ᵏ.
    fn before_growth(self, factor: Real, settings: Settings, pace: Pace) -> (Real, Pace) {
        match self.has_velocity() {
            true => (factor, pace.constant()),
            false => (factor * settings.learning_rate, pace),
        }
    }

    fn grown(self, peak: Real, pace: Pace, fraction: u32) -> Rate {
        let most = &peak / self.fade(self.steps - 1);
        Rate::new(&most, fraction, move |step| &peak * pace.share(step) / self.fade(step))
    }

    /// The factor of the loss's gradient, whose own is `mean`.
    pub(super) fn at_loss(self, optimizer: &Optimizer, mean: Real, steps: usize) -> Rate {
        let (peak, pace) = self.before_growth(mean, optimizer.settings, optimizer.pace(steps));
        let fraction = pace.fraction_for(&peak);
        self.grown(peak, pace, fraction)
    }

    fn decay_bits(self, settings: Settings, pace: Pace) -> Option<u32> {
        let (decay, _) = self.before_growth(Real::of(settings.weight_decay), settings, pace);
        (settings.weight_decay != 0.0).then(|| decay.bits_below_one())
    }

    /// As [`Optimizer::formats`].
    pub fn formats(
        self,
        optimizer: &Optimizer,
        precision: Precision,
        mean: Real,
        loss_bits: u32,
        steps: usize,
    ) -> Formats {
        let (activation, pace) = (precision.activation(), optimizer.pace(steps));
        let (factor, at_loss) = self.before_growth(mean, optimizer.settings, pace);
        let gradient =
            precision.gradient(factor.bits_below_one()).finer(loss_bits + at_loss.bits());
        let decay_bits = optimizer.all_settings().filter_map(|it| self.decay_bits(it, pace)).max();
        let wanted = decay_bits.map_or(0, |bits| bits + DECAY_BITS);
        let lacking = wanted.saturating_sub(activation.fraction + gradient.fraction);
        let gradient = gradient.finer(lacking.min(MOST_DECAY_BITS));
        let gradient = Format { range: gradient.range.widened(self.growth()), ..gradient };
        let of_rate = match self.has_velocity() {
            true => RATE_BITS - 1 + optimizer.rate_bits() + pace.bits(),
            false => 0,
        };
        let weight = precision.weight(activation.fraction + gradient.fraction + of_rate);
        Formats { activation, gradient, weight }
    }

    pub(super) fn follower(self, settings: Settings, formats: Formats, pace: Pace) -> Follower {
        let sum = formats.descent().fraction;
        let rate = |ahead: f64| {
            let peak = Real::of(settings.learning_rate) * ahead;
            let (most, fraction) = (peak.clone(), formats.weight.fraction - sum);
            Rate::new(&most, fraction, move |step| &peak * pace.share(step) * self.fade(step))
                .multiplier
        };
        let now = rate(1.0);
        // Nesterov's form looks ahead by μ · V, and adds what V has just gained.
        let rates = match settings.nesterov {
            true => {
                let (ahead, before) = (rate(self.momentum), now.clone());
                let max = ahead.max + now.max;
                let at_step = Arc::new(move |step| (ahead.at_step)(step) + (now.at_step)(step));
                (Some(before), Multiplier { at_step, max })
            }
            false => (None, now),
        };
        let decay = self.decay_bits(settings, pace).map(|bits| {
            let of_weights = (sum.saturating_sub(bits) / 2 + SMALL_WEIGHT_BITS).min(sum);
            let (peak, pace) = self.before_growth(Real::of(settings.weight_decay), settings, pace);
            self.grown(peak, pace, sum - of_weights)
        });
        Follower { period: self, formats, rates, decay }
    }
}

/// Keeps all bits but the lowest `shift` of a number in `format`, and rounds to nearest.
fn rounding(format: Format, shift: u32) -> BitField {
    BitField { low: shift, width: format.range.width, signed: true, round: shift > 0 }
}

impl Follower {
    /// V, if it is to be state `index`, and the drift of its weight.
    pub fn velocity(&self, index: usize) -> Option<(Memory, Drift)> {
        let Period { steps, momentum } = self.period;
        self.period.has_velocity().then(|| {
            let (carry, renewed) = (Real::of(momentum).power(steps), self.formats.descent());
            let shift = CARRY_BITS - 1 + carry.bits_below_one();
            let renewal = Renewal {
                source: index,
                factor: carry.to_fixed(shift),
                field: rounding(renewed, shift),
            };
            let format = Format { range: renewed.range.widened(self.period.growth()), ..renewed };
            let (before, after) = self.rates.clone();
            (Memory { format, renewal }, Drift { source: index, before, after: Some(after) })
        })
    }

    /// D for state `weight`, if it is to be state `index`, and the drift of what it acts on.
    pub fn decayed(&self, weight: usize, index: usize) -> Option<(Memory, Drift)> {
        let (Rate { multiplier, fraction }, exact) = (self.decay.clone()?, self.formats.weight);
        let fraction = self.formats.descent().fraction - fraction;
        let rounded = Format::signed(exact.integer_bits(), fraction, exact.range.fix);
        let field = rounding(rounded, exact.fraction - fraction);
        // Rounding up can reach the end of the range.
        let format = Format { range: rounded.range.widened(1), ..rounded };
        Some((
            Memory { format, renewal: Renewal { source: weight, factor: 1, field } },
            Drift { source: index, before: Some(multiplier), after: None },
        ))
    }
}
