//! Public factors that change from step to step.

use std::sync::Arc;

use super::real::Real;
use crate::graph::Multiplier;

/// The significant bits of a rate.
const RATE_BITS: u32 = 24;
/// The most bits that a step schedule adds. Rates that fall further lose precision gradually.
const MOST_STEP_BITS: u32 = 12;
/// The bits that a smooth schedule adds: its rate is above 1/16 for at least 84% of a run.
const SMOOTH_BITS: u32 = 4;

/// How the learning rate falls. `floor` is the share of it that would be left after the last step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Schedule {
    Constant,
    Step { every: usize, factor: f64 },
    Cosine { floor: f64 },
    Linear { floor: f64 },
}

/// A public factor for each step, with `fraction` fractional bits.
#[derive(Clone)]
pub struct Rate {
    pub multiplier: Multiplier,
    pub fraction: u32,
}

impl Rate {
    /// `at_step` must lie between 0 and `max`.
    pub fn new(
        max: &Real,
        fraction: u32,
        at_step: impl Fn(usize) -> Real + Send + Sync + 'static,
    ) -> Self {
        let at_step = Arc::new(move |step| at_step(step).to_fixed(fraction));
        Self { multiplier: Multiplier { at_step, max: max.to_fixed(fraction) }, fraction }
    }
}

/// A run of `steps` steps, which follows `schedule` after its warm-up.
#[derive(Clone, Copy)]
pub struct Pace {
    pub schedule: Schedule,
    pub warmup_steps: usize,
    pub steps: usize,
}

impl Pace {
    pub fn constant(self) -> Self {
        Self { schedule: Schedule::Constant, warmup_steps: 0, ..self }
    }

    /// The bits by which the schedule lowers a rate.
    pub fn bits(self) -> u32 {
        match self.schedule {
            Schedule::Constant => 0,
            Schedule::Cosine { .. } | Schedule::Linear { .. } => SMOOTH_BITS,
            Schedule::Step { .. } => {
                self.share(self.steps - 1).bits_below_one().min(MOST_STEP_BITS)
            }
        }
    }

    /// PyTorch's `StepLR`, `CosineAnnealingLR` or `LinearLR`, stepped after each batch.
    pub(super) fn share(self, step: usize) -> Real {
        let one = Real::whole(1);
        let Some(step) = step.checked_sub(self.warmup_steps) else {
            return one.ratio(step as u64 + 1, self.warmup_steps as u64);
        };
        let steps = self.steps - self.warmup_steps;
        let down_to = |floor: f64, fall: Real| (&one - floor) * fall + floor;
        match self.schedule {
            Schedule::Constant => one,
            Schedule::Step { every, factor } => Real::of(factor).power(step / every),
            Schedule::Cosine { floor } => {
                down_to(floor, Real::cos_of_half_turns(step, 2 * steps).power(2))
            }
            Schedule::Linear { floor } => {
                down_to(floor, one.ratio((steps - step) as u64, steps as u64))
            }
        }
    }

    /// The fractional bits of a rate whose highest value is `peak`.
    pub(super) fn fraction_for(self, peak: &Real) -> u32 {
        // No weight could show a rate that is smaller than this.
        RATE_BITS + peak.bits_below_one().min(96) + self.bits()
    }

    /// The rate whose highest value is `peak`.
    pub fn rate(self, peak: Real) -> Rate {
        Rate::new(&peak.clone(), self.fraction_for(&peak), move |step| &peak * self.share(step))
    }
}
