//! Linear combinations of lines of points, where all columns share their weights.
//!
//! This is the method of Bos and Coster: `a·P + b·Q = (a − b)·P + b·(P + Q)`, always for the two
//! largest weights. The weights decide each step, so it is one batch of additions for all columns.

use std::collections::BinaryHeap;

use ark_ff::{BigInteger, PrimeField};
use rayon::prelude::*;

use super::adder::{Adder, Batch, List};
use crate::backend::cpu::memory::window;
use crate::backend::{Fr, G1Affine};

/// Where the largest weight has this many more bits than the next, halving it is quicker.
const GAP: u32 = 6;

/// Steps `[target, addend]` that each add a line to another. They leave the result in one more line,
/// which starts as the identity.
fn plan(weights: &[Fr]) -> Vec<[usize; 2]> {
    let integers = weights.iter().map(|weight| weight.into_bigint()).zip(0..);
    let mut heap: BinaryHeap<_> = integers.filter(|(weight, _)| !weight.is_zero()).collect();
    let mut steps = Vec::new();
    while let Some((mut weight, line)) = heap.pop() {
        if let Some(&(next, other)) = heap.peek()
            && weight.num_bits() < next.num_bits() + GAP
        {
            weight.sub_with_borrow(&next);
            steps.push([other, line]);
        } else {
            steps.extend(weight.is_odd().then_some([weights.len(), line]));
            weight.div2();
            steps.extend((!weight.is_zero()).then_some([line, line]));
        }
        heap.extend((!weight.is_zero()).then_some((weight, line)));
    }
    steps
}

/// `Σ_k weights[k] · lines[k · columns + j]`, for each column j. Points past the end are the identity.
pub(super) fn combine<A: Adder>(
    adder: &A,
    lines: &[A::Point],
    columns: usize,
    weights: &[Fr],
) -> Vec<G1Affine> {
    let (steps, mut out) = (plan(weights), vec![G1Affine::identity(); columns]);
    let tasks = columns.div_ceil(A::BATCH).max(1).next_multiple_of(rayon::current_num_threads());
    let share = columns.div_ceil(tasks).max(A::BATCH / 8);
    out.par_chunks_mut(share).enumerate().with_max_len(1).for_each(|(task, out)| {
        let (mut adder, len, mut points) = (adder.clone(), out.len(), Vec::new());
        let identity = A::import(&G1Affine::identity());
        for line in 0..weights.len() {
            points.extend(window(lines, line * columns + task * share, len));
            points.resize((line + 1) * len, identity);
        }
        let mut sums = vec![identity; len];
        points.extend(&sums);
        let lists = Vec::from_iter((0..len as u32).map(|list| List { start: 2 * list, len: 2 }));
        let mut members = vec![[0; 2]; len];
        for step in &steps {
            for (column, pair) in members.iter_mut().enumerate() {
                *pair = step.map(|line| (line * len + column) as u32);
            }
            let members = members.as_flattened();
            adder.sum(&Batch { points: &points, members, lists: &lists }, &mut sums);
            points[step[0] * len..][..len].copy_from_slice(&sums);
        }
        out.iter_mut()
            .zip(&points[weights.len() * len..])
            .for_each(|(slot, it)| *slot = A::export(it));
    });
    out
}
