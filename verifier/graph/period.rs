//! States that follow other states: exactly from step to step, and by rounding once a period.

use super::{BitField, Graph, Multiplier};

/// After each step's updates, a state gains `after` times its source as the step leaves that, less
/// `before` times its source as the step found it.
#[derive(Clone)]
pub struct Drift {
    /// The index of a later state.
    pub source: usize,
    pub before: Option<Multiplier>,
    pub after: Option<Multiplier>,
}

/// As a period begins, a state is replaced by `field` of the bits of `factor` times its source.
///
/// Those bits are committed. A number has only one expansion, so the prover has no choice.
#[derive(Clone, Copy)]
pub struct Renewal {
    /// The index of any state. It is read before any is renewed.
    pub source: usize,
    pub factor: i128,
    /// It reaches the top bit, and is no wider than the state's range.
    pub field: BitField,
}

impl Renewal {
    /// All the bits.
    pub fn whole(self) -> BitField {
        BitField::whole(self.field.low + self.field.width, true)
    }
}

impl Graph {
    /// The states that are renewed before `step`, by index. Zeros are not rounded at a run's start.
    pub fn renewals(&self, step: usize) -> impl Iterator<Item = (usize, Renewal)> {
        let begins_a_period = self.period.is_some_and(|period| step.is_multiple_of(period));
        let renewals = self.states.iter().enumerate();
        renewals.filter_map(|(index, state)| Some((index, state.renewal?))).filter(
            move |(_, it)| begins_a_period && (step > 0 || !self.states[it.source].starts_at_zero),
        )
    }

    /// State `index`, then the source of its drift, and so on.
    pub fn drift_chain(&self, index: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(index), |&it| Some(self.states[it].drift.as_ref()?.source))
    }
}
