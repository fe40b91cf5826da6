//! PyTorch's `SGD`, `Adam` and `AdamW`, and clipping by the global norm.
//!
//! Gradients point downhill, the opposite of PyTorch's, so that an update is an addition.

use std::collections::BTreeMap;

use super::formats::{Format, Formats, Precision, RELEASED_FRACTION};
use super::real::Real;
use super::schedule::{Pace, Rate, Schedule};
use super::value::{Value, sum};

/// Adam scales small gradients up, and their rounding errors with them. So it has this many more
/// fractional bits, as has a velocity. Its moments resolve ε in as many bits.
const FINER_BITS: u32 = 8;
/// The most fractional bits of Adam's moments, whose squares the trainer must hold.
const MOMENT_FRACTION: u32 = 40;
/// Adam moves a weight by less than 2^7 times the rate, with any usual betas.
const DIRECTION_BITS: u32 = 8;
/// The significant bits of the shares in which Adam's moments take a new gradient.
const SHARE_BITS: u32 = 16;
/// What PyTorch's `clip_grad_norm_` adds to the norm.
const CLIP_EPSILON: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Sgd,
    Adam,
    AdamW,
}

/// What may differ between groups of tensors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    pub learning_rate: f64,
    pub weight_decay: f64,
    pub momentum: f64,
    pub nesterov: bool,
    pub betas: [f64; 2],
    pub epsilon: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub tensors: Vec<String>,
    pub settings: Settings,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Optimizer {
    pub method: Method,
    /// Those of the tensors that are in no group, and not frozen.
    pub settings: Settings,
    pub groups: Vec<Group>,
    pub frozen: Vec<String>,
    pub clip_norm: Option<f64>,
    pub schedule: Schedule,
    pub warmup_steps: usize,
}

impl Method {
    pub const ALL: [Self; 3] = [Self::Sgd, Self::Adam, Self::AdamW];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sgd => "sgd",
            Self::Adam => "adam",
            Self::AdamW => "adamw",
        }
    }
}

impl Optimizer {
    pub fn pace(&self, steps: usize) -> Pace {
        Pace { schedule: self.schedule, warmup_steps: self.warmup_steps, steps }
    }

    /// Its own, then each group's.
    pub(super) fn all_settings(&self) -> impl Iterator<Item = Settings> {
        [self.settings].into_iter().chain(self.groups.iter().map(|group| group.settings))
    }

    /// Whether it is plain SGD at one rate. That rate is then folded in at the loss, and weights are
    /// exact sums of their gradients, which costs no commitment.
    pub fn is_exact(&self) -> bool {
        let is_plain = |it: Settings| {
            (it.learning_rate, it.momentum, it.weight_decay)
                == (self.settings.learning_rate, 0.0, 0.0)
        };
        self.method == Method::Sgd && self.clip_norm.is_none() && self.all_settings().all(is_plain)
    }

    /// The highest factor of the loss's gradient, whose own is `mean`, and the pace of that.
    pub fn at_loss(&self, mean: Real, steps: usize) -> (Real, Pace) {
        match self.is_exact() {
            true => (mean * self.settings.learning_rate, self.pace(steps)),
            false => (mean, self.pace(steps).constant()),
        }
    }

    /// The bits by which the least learning rate is below 1.
    pub(super) fn rate_bits(&self) -> u32 {
        let rates = self.all_settings().map(|it| it.learning_rate).filter(|&rate| rate > 0.0);
        Real::of(rates.fold(1.0, f64::min)).bits_below_one()
    }

    /// For each tensor of a group, the position of that among [`all_settings`](Self::all_settings).
    pub(super) fn positions(&self) -> BTreeMap<&String, usize> {
        let groups = self.groups.iter().zip(1..);
        groups.flat_map(|(group, at)| group.tensors.iter().map(move |name| (name, at))).collect()
    }

    /// Weights are no finer than their updates need, since every product's remainder is as wide.
    /// The loss has the factor `mean`, and asks for `loss_bits` more in gradients.
    pub fn formats(
        &self,
        precision: Precision,
        mean: Real,
        loss_bits: u32,
        steps: usize,
    ) -> Formats {
        let ((factor, pace), activation) = (self.at_loss(mean, steps), precision.activation());
        let gradient = precision.gradient(factor.bits_below_one()).finer(loss_bits + pace.bits());
        let rounded =
            |bits: u32| (bits + self.rate_bits() + self.pace(steps).bits()).max(RELEASED_FRACTION);
        let (gradient, fraction) = match self.method {
            _ if self.is_exact() => (gradient, activation.fraction + gradient.fraction),
            Method::Sgd => (gradient, rounded(gradient.fraction + FINER_BITS / 2)),
            _ => (gradient.finer(FINER_BITS), rounded(precision.gradient_fraction)),
        };
        Formats { activation, gradient, weight: precision.weight(fraction) }
    }
}

/// An optimizer that rounds, for one group of tensors.
pub(super) struct Updater {
    method: Method,
    settings: Settings,
    /// The format of gradients, and of what is remembered of them.
    pub memory: Format,
    direction: Format,
    rate: Rate,
    /// The rate times the weight decay.
    decay: Rate,
    /// For each of Adam's moments, the share that a step's gradient gets.
    shares: [Rate; 2],
}

impl Updater {
    pub fn new(
        method: Method,
        settings: Settings,
        precision: Precision,
        formats: &Formats,
        pace: Pace,
    ) -> Self {
        let fraction = FINER_BITS
            + match method {
                Method::Sgd => formats.gradient.fraction,
                _ => (Real::of(settings.epsilon).bits_below_one().max(precision.gradient_fraction))
                    .min(MOMENT_FRACTION - FINER_BITS),
            };
        let share = |beta: f64| {
            let (one, beta) = (Real::whole(1), Real::of(beta));
            let fraction = SHARE_BITS + (&one - &beta).bits_below_one();
            Rate::new(&one.clone(), fraction, move |step| {
                (&one - &beta) / (&one - beta.power(step + 1))
            })
        };
        let fix = "Adam would move a weight by over 128 times the rate; raise the second of training.betas";
        let rate = Real::of(settings.learning_rate);
        Self {
            method,
            settings,
            memory: precision.weight(fraction),
            direction: Format::signed(DIRECTION_BITS, precision.gradient_fraction, fix),
            decay: pace.rate(&rate * settings.weight_decay),
            rate: pace.rate(rate),
            shares: settings.betas.map(share),
        }
    }

    /// The format of each tensor that it remembers for a weight.
    pub fn memories(&self) -> Vec<Format> {
        match self.method {
            Method::Sgd => Vec::from_iter((self.settings.momentum != 0.0).then_some(self.memory)),
            // Rounding stops a mean's decay at a few units, and those must be nothing beside ε.
            _ => vec![self.memory.finer(FINER_BITS), self.memory],
        }
    }

    /// The next `weight`, unrounded, and the next `memories`.
    pub fn update<'p>(
        &self,
        weight: Value<'p>,
        descent: Value<'p>,
        memories: &[Value<'p>],
    ) -> (Value<'p>, Vec<Value<'p>>) {
        let Settings { learning_rate, weight_decay, momentum, nesterov, .. } = self.settings;
        let (mut weight, mut descent) = (weight, descent.exact());
        if weight_decay != 0.0 && self.method != Method::AdamW {
            descent = descent - weight.exact() * weight_decay;
        } else if weight_decay * learning_rate > 1e-15 {
            weight = weight - weight.at_rate(&self.decay);
        }
        let (direction, memories) = match *memories {
            [] => (descent.in_format(self.memory), vec![]),
            [velocity] => {
                let velocity = (velocity.exact() * momentum + descent).in_format(self.memory);
                let ahead = || (velocity * momentum + descent).in_format(self.memory);
                (if nesterov { ahead() } else { velocity }, vec![velocity])
            }
            [mean, size, ..] => self.adam(descent.in_format(self.memory), mean, size),
        };
        (
            if learning_rate > 0.0 { weight + direction.at_rate(&self.rate) } else { weight },
            memories,
        )
    }

    /// It keeps both moments with their bias corrected, and the second as its root. Neither is then
    /// smaller than the gradients that it came from, and both fit their format.
    fn adam<'p>(
        &self,
        descent: Value<'p>,
        mean: Value<'p>,
        size: Value<'p>,
    ) -> (Value<'p>, Vec<Value<'p>>) {
        let (format, mean, size) = (self.memory, mean.exact(), size.exact());
        let mean = (mean + (descent - mean).at_rate(&self.shares[0])).in_format(self.memories()[0]);
        let change = ((descent - size) * (descent + size)).exact().at_rate(&self.shares[1]);
        // One bit less, unsigned, is the same range.
        let range = format.range.unsigned(format.range.width - 1);
        let size = (size * size + change).root(Format { range, ..format });
        let least = f64::from(1 << FINER_BITS) / (1u64 << format.fraction) as f64;
        let divisor = size + self.settings.epsilon.max(least);
        (mean.over(divisor, format.integer_bits(), None, self.direction), vec![mean, size])
    }
}

/// What PyTorch's `clip_grad_norm_` multiplies all `descents` by, given them rounded.
pub(super) fn clipping_factor<'p>(descents: &[Value<'p>], most: f64, format: Format) -> Value<'p> {
    let square =
        |&descent: &Value<'p>| (1.0, (descent * descent).total(&Vec::from_iter(0..descent.rank())));
    let squares = sum(&descents.iter().map(square).collect::<Vec<_>>(), 0.0);
    // A norm can be far larger than any entry.
    let wide = Format { range: format.range.widened(FINER_BITS), ..format };
    let norm = squares.root(Format { range: wide.range.unsigned(wide.range.width - 1), ..wide });
    let divisor = (norm + (CLIP_EPSILON - most)).in_format(wide).relu() + most;
    let factor = Format::signed(2, RELEASED_FRACTION, format.range.fix);
    norm.program.filled(most, &[]).over(
        divisor,
        wide.integer_bits() + 1,
        Some(format.range.fix),
        factor,
    )
}
