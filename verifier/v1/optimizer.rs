//! PyTorch's `SGD`: exact when plain, and rounded when it has momentum or weight decay.

use super::builder::{Builder, Value};
use crate::graph::{NodeId, Update};
use crate::program::real::Real;

/// The fractional bits of the momentum and the weight decay.
const COEFFICIENT_FRACTION: u32 = 32;

impl Builder<'_> {
    /// Updates `weight` along its downhill gradient `descent`, which has the fraction of weights.
    pub fn descend(&mut self, weight: NodeId, descent: NodeId) {
        if !self.spec.rounds_updates() {
            // The learning rate is in the gradient already.
            return self.graph.set_update(weight, Update::Accumulate(descent));
        }
        let (spec, format, rate) = (self.spec, self.formats.weight, &self.formats.at_update);
        let coefficient = |value: f64| Real::of(value).to_fixed(COEFFICIENT_FRACTION);
        let shape = self.graph.shape(weight).to_vec();
        let velocity = (spec.momentum != 0.0).then(|| self.graph.state(&shape, format.range, true));

        // velocity ← momentum · velocity + descent − decay · weight
        let mut terms = vec![(1 << COEFFICIENT_FRACTION, descent)];
        terms.extend(velocity.map(|velocity| (coefficient(spec.momentum), velocity)));
        terms.extend((spec.weight_decay != 0.0).then(|| (-coefficient(spec.weight_decay), weight)));
        let direction = Value {
            node: self.graph.sum(&terms),
            fraction: format.fraction + COEFFICIENT_FRACTION,
        };
        let direction = self.convert(direction, format);
        if let Some(velocity) = velocity {
            self.graph.set_update(velocity, Update::Replace(direction));
        }

        // weight ← weight + learning rate · velocity
        let step = self.graph.scale(direction, rate.multiplier.clone());
        let moved = Value {
            node: self.graph.sum(&[(1 << rate.fraction, weight), (1, step)]),
            fraction: format.fraction + rate.fraction,
        };
        let moved = self.convert(moved, format);
        self.graph.set_update(weight, Update::Replace(moved));
    }
}
