//! Batch-affine addition on any processor, with every special case.

use ark_bls12_381::Fq;
use ark_ff::{AdditiveGroup, BigInt, Field};
use blst::blst_fp;

use super::adder::{Adder, Batch};
use crate::backend::G1Affine;
use crate::backend::cpu::portable::field::{is_zero, sub};

// blst shares arkworks' Montgomery form. It picks its assembly at run time, so in a plain build it
// multiplies and inverts much faster.

#[inline]
pub(super) fn mul(left: &Fq, right: &Fq) -> Fq {
    let mut product = blst_fp::default();
    // SAFETY: a `blst_fp` is six words, as is each operand.
    unsafe { blst::blst_fp_mul(&mut product, left.0.0.as_ptr().cast(), right.0.0.as_ptr().cast()) };
    Fq::new_unchecked(BigInt(product.l))
}

pub(super) fn invert(value: &Fq) -> Fq {
    let mut inverse = blst_fp::default();
    // SAFETY: both pointers come from references.
    unsafe { blst::blst_fp_eucl_inverse(&mut inverse, &blst_fp { l: value.0.0 }) };
    Fq::new_unchecked(BigInt(inverse.l))
}

/// The denominator of the slope through two points, or one if their sum needs no slope.
fn run(left: &G1Affine, right: &G1Affine) -> Fq {
    let run = sub(&right.x, &left.x);
    if left.infinity || right.infinity {
        Fq::ONE
    } else if !is_zero(&run) {
        run
    } else {
        // Never zero: the curve has no point of order two.
        left.y.double()
    }
}

fn add_with_inverse(left: &G1Affine, right: &G1Affine, inverse_run: &Fq) -> G1Affine {
    let rise = if left.infinity {
        return *right;
    } else if right.infinity {
        return *left;
    } else if left.x != right.x {
        sub(&right.y, &left.y)
    } else if left.y == right.y {
        let square = mul(&left.x, &left.x);
        square.double() + square
    } else {
        return G1Affine::identity();
    };
    let slope = mul(&rise, inverse_run);
    let x = sub(&sub(&mul(&slope, &slope), &left.x), &right.x);
    G1Affine::new_unchecked(x, sub(&mul(&slope, &sub(&left.x, &x)), &left.y))
}

#[derive(Clone, Default)]
pub(super) struct PortableAdder {
    layer: Vec<G1Affine>,
    /// The run of each addition, and the product of all earlier runs.
    runs: Vec<(Fq, Fq)>,
}

impl Adder for PortableAdder {
    type Point = G1Affine;

    fn import(point: &G1Affine) -> G1Affine {
        *point
    }

    fn export(point: &G1Affine) -> G1Affine {
        *point
    }

    fn sum(&mut self, batch: &Batch<'_, G1Affine>, sums: &mut [G1Affine]) {
        sums.iter_mut().zip(batch.layer(0)).for_each(|(sum, point)| *sum = *point);
        for depth in 1..batch.depth() {
            // Copied in one loop, the scattered points' cache misses overlap.
            self.layer.clear();
            self.layer.extend(batch.layer(depth));
            self.runs.clear();
            let mut product = Fq::ONE;
            for (sum, point) in sums.iter().zip(&self.layer) {
                let run = run(sum, point);
                self.runs.push((run, product));
                product = mul(&product, &run);
            }
            let mut inverse = invert(&product);
            for ((sum, point), (run, prefix)) in
                sums.iter_mut().zip(&self.layer).zip(&self.runs).rev()
            {
                *sum = add_with_inverse(sum, point, &mul(&inverse, prefix));
                inverse = mul(&inverse, run);
            }
        }
    }
}

/// [`Adder::sum`], for a batch with cases that the vector code of `A` does not know.
#[cfg(target_arch = "x86_64")]
#[cold]
pub(super) fn sum_portably<A: Adder>(batch: &Batch<'_, A::Point>, sums: &mut [A::Point]) {
    use super::adder::List;

    let (mut points, mut lists) = (Vec::new(), Vec::new());
    for &List { start, len } in batch.lists {
        lists.push(List { start: points.len() as u32, len });
        let members = batch.members[start as usize..][..len as usize].iter();
        points.extend(members.map(|&index| A::export(&batch.points[index as usize])));
    }
    let members = &Vec::from_iter(0..points.len() as u32);
    let mut exported = vec![G1Affine::identity(); lists.len()];
    PortableAdder::default().sum(&Batch { points: &points, members, lists: &lists }, &mut exported);
    sums.iter_mut().zip(&exported).for_each(|(sum, point)| *sum = A::import(point));
}
