//! The trainer's checks that values fit their ranges, and operations `i128`.
//!
//! A GPU does not know the widths yet. It carries on as if a check had passed, and all are made after
//! the step, in order. Up to the first that fails every value is the true one, so the error is the CPU's.

use std::collections::VecDeque;

use zkdl_verifier::graph::{NodeId, Range};

use crate::backend::{Gauge, MAX_BOUND, MatrixProduct, Operation, Tensor};

/// What to do about an operation that could outgrow `i128`.
pub(super) const OVERFLOW_FIX: &str =
    "lower training.learning_rate if training diverged, or use fewer bits in [precision]";

/// Those not made yet, in the order of the step.
#[derive(Default)]
pub(super) struct Checks(VecDeque<Check>);

type Test = Box<dyn Fn(&[Gauge]) -> bool + Send>;

struct Check {
    node: NodeId,
    fix: &'static str,
    gauges: Vec<Gauge>,
    /// For when they can all be read.
    passes: Test,
}

fn are_known(gauges: &[Gauge]) -> bool {
    gauges.iter().all(|gauge| gauge.read().is_some())
}

impl Checks {
    pub fn add_range(&mut self, node: NodeId, range: Range, values: &impl Tensor) {
        let width = range.width + u32::from(!range.signed);
        values.assume_width(|| width);
        let passes = Box::new(move |gauges: &[Gauge]| {
            gauges[0]
                .read()
                .is_some_and(|it| it.width <= width && (range.signed || !it.has_negative))
        });
        self.0.push_back(Check { node, fix: range.fix, gauges: vec![values.gauge()], passes });
    }

    /// Whether `operation` fits `i128`, or else may turn out to, and then has a check.
    pub fn allow<T: Tensor>(&mut self, node: NodeId, operation: &Operation<'_, T>) -> bool {
        if operation.bound() <= MAX_BOUND {
            return true;
        }
        let (gauges, passes): (Vec<_>, Test) = match *operation {
            Operation::Affine(terms, constant) => {
                let factors = Vec::from_iter(terms.iter().map(|&(factor, _)| factor));
                let passes = move |gauges: &[Gauge]| {
                    let terms = Vec::from_iter(factors.iter().copied().zip(gauges));
                    Operation::Affine(&terms, constant).bound() <= MAX_BOUND
                };
                (terms.iter().map(|(_, input)| input.gauge()).collect(), Box::new(passes))
            }
            Operation::Hadamard(left, right) => {
                let passes =
                    |it: &[Gauge]| Operation::Hadamard(&it[0], &it[1]).bound() <= MAX_BOUND;
                (vec![left.gauge(), right.gauge()], Box::new(passes))
            }
            Operation::Total(input, axis) => {
                let passes =
                    move |it: &[Gauge]| Operation::Total(&it[0], axis).bound() <= MAX_BOUND;
                (vec![input.gauge()], Box::new(passes))
            }
            Operation::Product(MatrixProduct { left, right, depth, .. }) => {
                let passes =
                    move |it: &[Gauge]| MatrixProduct::bound_of(&it[0], &it[1], depth) <= MAX_BOUND;
                (vec![left.gauge(), right.gauge()], Box::new(passes))
            }
            _ => return false,
        };
        let is_open = !are_known(&gauges) || passes(&gauges);
        self.0.extend(is_open.then(|| Check { node, fix: OVERFLOW_FIX, gauges, passes }));
        is_open
    }

    /// Makes the checks as far as their gauges can be read. Gives the node and the fix of one that fails.
    pub fn first_failure(&mut self) -> Option<(NodeId, &'static str)> {
        while are_known(&self.0.front()?.gauges) {
            let Check { node, fix, gauges, passes } = self.0.pop_front()?;
            if !passes(&gauges) {
                self.0.clear();
                return Some((node, fix));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, OnceLock};

    use super::*;
    use crate::backend::{Axis, Extent};

    #[test]
    fn an_operation_on_unknown_widths_is_judged_once_they_are_known() {
        for (width, failing) in
            [(40, None), (63, Some(3)), (64, Some(2)), (100, Some(1)), (126, Some(0))]
        {
            let (cell, mut checks) = (Arc::new(OnceLock::new()), Checks::default());
            let (x, axis) = (&Gauge::Awaited(cell.clone()), Axis { outer: 1, len: 4, inner: 1 });
            let (left_transposed, right_transposed) = (false, false);
            let product = MatrixProduct {
                left: x,
                right: x,
                batches: 1,
                rows: 1,
                depth: 4,
                columns: 1,
                left_transposed,
                right_transposed,
            };
            let operations = [
                Operation::Total(x, axis),
                Operation::Affine(&[(1 << 40, x)], 0),
                Operation::Hadamard(x, x),
                Operation::Product(product),
            ];
            assert!(operations.iter().enumerate().all(|(node, it)| checks.allow(node, it)));
            assert_eq!(checks.first_failure(), None);
            cell.set(Extent { width, has_negative: false }).unwrap();
            assert_eq!(checks.first_failure().map(|(node, _)| node), failing);
            assert_eq!(operations.iter().position(|it| !checks.allow(0, it)), failing);
        }
    }
}
