//! Reverse-mode differentiation. Each primitive has one rule, which emits ordinary operations.

use super::ops::{Id, Op, Program, Role};
use super::value::{Value, sum};
use crate::graph::{Einsum, Gather, Purpose};

/// The operations that the gradient of `op`'s result flows to.
fn upstream(op: &Op) -> Vec<Id> {
    match op {
        Op::Max(..) | Op::Argmax(_) | Op::Peak(..) => vec![],
        Op::Positive(_) | Op::OneHot(..) | Op::Root(..) | Op::Quotient { .. } => {
            vec![]
        }
        Op::Alias { value, passes, rule } => {
            passes.then_some(*value).into_iter().chain(rule.iter().map(|rule| rule.0)).collect()
        }
        _ => op.inputs(),
    }
}

/// What `gradient`, at `result`, adds to that of entry `which` of its [`upstream`].
fn rule<'p>(result: Value<'p>, op: &Op, which: usize, gradient: Value<'p>) -> Value<'p> {
    let program = result.program;
    let input = program.value(upstream(op)[which]);
    match op {
        Op::Sum(terms, _) => gradient * terms[which].0,
        Op::Scale(_, rate) => gradient.at_rate(rate),
        Op::Product(left, right, Einsum { left: of_left, right: of_right, output }) => {
            match which {
                0 => gradient.einsum(output, program.value(*right), of_right, of_left),
                _ => gradient.einsum(output, program.value(*left), of_left, of_right),
            }
        }
        Op::Gather(_, axis, gather) => scatter(gradient, *axis, gather, input.shape()[*axis]),
        Op::Permute(_, axes) => {
            let mut back: Vec<usize> = (0..axes.len()).collect();
            back.sort_by_key(|&axis| axes[axis]);
            gradient.permute(&back)
        }
        Op::Reshape(_) => gradient.reshape(&input.shape()),
        Op::Broadcast(_, axes) => gradient.total(axes),
        Op::Total(_, axes) => gradient.repeat(axes, &input.shape()),
        Op::Curve { curve, slope: false, fraction, .. } => {
            gradient * input.on_curve(curve, true, *fraction)
        }
        Op::Alias { rule: Some((_, rule)), .. } if which == 1 => {
            program.value(rule(program, gradient.id))
        }
        Op::Alias { .. } | Op::Round(..) => gradient,
        _ => unreachable!("no forward pass sends a gradient through this"),
    }
}

/// The transpose of a `gather` without a divisor, from an axis of `len` entries to one or two.
fn scatter<'p>(gradient: Value<'p>, axis: usize, gather: &Gather, len: usize) -> Value<'p> {
    let spread = |gradient: Value<'p>, step: i64, offset: i64| {
        let axes = vec![(len, 1)];
        gradient.gather(axis, Gather { axes, offset: -offset, divisor: step, exact: true })
    };
    match gather.axes[..] {
        [(_, step)] => spread(gradient, step, gather.offset),
        // Each tap of a sliding window is a slice.
        [(_, step), (taps, dilation)] => {
            let gradient = gradient.rounded();
            let of_tap = |tap: i64| {
                let slice = gradient.gather(axis + 1, Gather::strided(&[], tap));
                (1.0, spread(slice, step, gather.offset + tap * dilation))
            };
            sum(&(0..taps as i64).map(of_tap).collect::<Vec<_>>(), 0.0)
        }
        _ => unreachable!("a forward pass gathers slices and windows"),
    }
}

/// Given the `gradient` at `output`, that of each of `tensors` which it reaches.
pub(super) fn backward<'p>(
    output: Value<'p>,
    gradient: Value<'p>,
    tensors: &[Value<'p>],
) -> Result<Vec<Option<Value<'p>>>, String> {
    let program: &Program = output.program;
    let mut is_needed = vec![false; program.nodes().len()];
    tensors.iter().for_each(|tensor| is_needed[tensor.id] = true);
    for (id, node) in program.nodes().iter().enumerate() {
        is_needed[id] |= upstream(&node.op).into_iter().any(|input| is_needed[input]);
    }

    let mut shares: Vec<Vec<(f64, Value<'p>)>> = vec![vec![]; is_needed.len()];
    shares[output.id].push((1.0, gradient));
    let mut gradients = vec![None; is_needed.len()];
    for id in (0..=output.id).rev().filter(|&id| is_needed[id]) {
        if shares[id].is_empty() {
            continue;
        }
        let node = program.nodes()[id].clone();
        program.enter(node.place.with(Purpose::Backward));
        let gradient = *gradients[id].insert(sum(&shares[id], 0.0));
        for (which, input) in upstream(&node.op).into_iter().enumerate() {
            if is_needed[input] {
                let share = rule(program.value(id), &node.op, which, gradient);
                let is_weight = program.value(input).role() == Role::Weight;
                shares[input]
                    .push((1.0, if is_weight { share.in_role(Role::Descent) } else { share }));
            }
        }
        program.check_limits().map_err(|problem| format!("{}: {problem}", node.place))?;
    }
    Ok(tensors.iter().map(|tensor| gradients[tensor.id]).collect())
}
