//! Miller loops of many points under few keys, with a key in each lane.
//!
//! A loop has 68 steps, and each multiplies by a function that depends on the key alone. Up to a factor
//! that the final exponentiation removes, its value at (x, y) is `1 + a·x·w² + b·y·w³`, in
//! Fq¹² = Fq²[w] / (w⁶ − ξ) with ξ = 1 + i. So a key's `a` and `b` are found once for all its points,
//! and a step's values are multiplied together before the loop squares anything.

use std::mem::swap;

use ark_bls12_381::{Fq, Fq2};
use ark_ff::{BigInt, Zero, batch_inversion_and_mul};
use blst::{blst_fp, blst_fp6, blst_fp12};
use rayon::prelude::*;

use super::Floats;
use super::fq::{Element, Packed};

const STEPS: usize = 68;

/// The steps that add the key to its multiple. The others double it, and square the loop's value.
const ADDITIONS: [usize; 5] = [1, 4, 8, 18, 51];

/// Keys that are prepared at a time, at 17 kB each.
const SLAB: usize = 1024;

/// The real and the imaginary part of an element of Fq².
type Complex<V> = [Packed<V>; 2];

/// Those, and the imaginary part negated.
#[derive(Clone, Copy)]
struct Factor<V>([Packed<V>; 3]);

impl<V: Floats> Factor<V> {
    /// `out = self · other − less`.
    #[inline(always)]
    fn times(&self, other: &Complex<V>, less: &Complex<V>, out: &mut Complex<V>) {
        let [real, imaginary, negated] = &self.0;
        out[0].set_two_products([[real, &other[0]], [negated, &other[1]]], Some(&less[0]));
        out[1].set_two_products([[real, &other[1]], [imaginary, &other[0]]], Some(&less[1]));
    }
}

/// The product of the loops of each line of `points`, unless a key has no such `a` and `b`.
pub(crate) fn miller_loops<V: Floats>(
    points: &[blstrs::G1Affine],
    keys: &[blstrs::G2Affine],
) -> Option<Vec<blst_fp12>> {
    let width = Packed::<V>::WIDTH;
    let mut steps = vec![vec![blst_fp12::default(); points.len().div_ceil(keys.len())]; STEPS];
    for (first, slab) in (0..).step_by(SLAB).zip(keys.chunks(SLAB)) {
        let prepared: Vec<_> = slab.par_chunks(width).map(prepare::<V>).collect::<Option<_>>()?;
        let pack = |line: &[blstrs::G1Affine]| {
            let own = line.get(first..).unwrap_or_default().chunks(width).take(prepared.len());
            Vec::from_iter(own.map(|points| {
                // blst's identity is (0, 0), where every function is 1.
                let coordinates =
                    points.iter().map(|it| [it.as_ref().x, it.as_ref().y].map(import));
                pack::<V>(&Vec::from_iter(coordinates))
            }))
        };
        let lines: Vec<_> = points.par_chunks(keys.len()).map(pack).collect();
        steps.par_iter_mut().enumerate().with_max_len(1).for_each(|(step, products)| {
            for (product, line) in products.iter_mut().zip(&lines) {
                let functions = prepared.iter().map(|steps| &steps[step]);
                *product *= V::run(
                    #[inline(always)]
                    || product_of_values(functions.zip(line)),
                );
            }
        });
    }
    let finish = |line: usize| {
        let mut value = blst_fp12::default();
        for (step, products) in steps.iter().enumerate() {
            if !ADDITIONS.contains(&step) {
                value *= value;
            }
            value *= products[line];
        }
        // SAFETY: the pointer comes from a reference.
        unsafe { blst::blst_fp12_conjugate(&mut value) };
        value
    };
    Some((0..steps[0].len()).map(finish).collect())
}

fn import(value: blst_fp) -> Fq {
    Fq::new_unchecked(BigInt(value.l))
}

/// The two values of each lane. Lanes without any are zero.
fn pack<V: Floats>(lanes: &[[Fq; 2]]) -> [Packed<V>; 2] {
    let lanes = Vec::from_iter(lanes.iter().map(|values| values.each_ref().map(Element::import)));
    V::run(
        #[inline(always)]
        || {
            let mut packed = [Packed::splat(&Element::ZERO); 2];
            for (index, packed) in packed.iter_mut().enumerate() {
                packed.set_lanes(|lane| lanes.get(lane).map_or(&Element::ZERO, |it| &it[index]));
            }
            packed
        },
    )
}

/// For each step, `−a` and `b`.
fn prepare<V: Floats>(keys: &[blstrs::G2Affine]) -> Option<Vec<[Complex<V>; 2]>> {
    let of_key = |key: &blstrs::G2Affine| {
        let mut lines = [blst_fp6::default(); STEPS];
        // SAFETY: it writes 68 lines.
        unsafe { blst::blst_precompute_lines(lines.as_mut_ptr(), key.as_ref()) };
        // A line (l₀, l₁, l₂) of blst's stands for l₀ − 2·l₁·x·w² + 2·l₂·y·w³.
        let lines =
            lines.map(|line| line.fp2.map(|it| Fq2::new(import(it.fp[0]), import(it.fp[1]))));
        let mut scales = lines.map(|line| line[0]);
        if *key.as_ref() == Default::default() || scales.iter().any(Fq2::is_zero) {
            return None;
        }
        batch_inversion_and_mul(&mut scales, &Fq2::from(2));
        let parts = |(line, scale): (&[Fq2; 3], Fq2)| {
            let (a, b) = (line[1] * scale, line[2] * scale);
            [[a.c0, a.c1], [b.c0, b.c1]]
        };
        Some(Vec::from_iter(lines.iter().zip(scales).map(parts)))
    };
    let keys: Vec<_> = keys.iter().map(of_key).collect::<Option<_>>()?;
    let of_step = |step: usize| {
        [0, 1].map(|it| pack(&Vec::from_iter(keys.iter().map(|steps| steps[step][it]))))
    };
    Some((0..STEPS).map(of_step).collect())
}

/// The product, over all blocks and lanes, of a function's value at a point.
#[inline(always)]
fn product_of_values<'a, V: Floats>(
    blocks: impl Iterator<Item = (&'a [Complex<V>; 2], &'a [Packed<V>; 2])>,
) -> blst_fp12 {
    let zero = Packed::splat(&Element::ZERO);
    let [mut product, mut next] = [vec![[zero; 2]; 6], vec![[zero; 2]; 6]];
    let (mut factors, mut partial) = ([[Factor([zero; 3]); 2]; 2], [zero; 2]);
    product[0][0] = Packed::splat(&Element::ONE);
    for (function, point) in blocks {
        for (([plain, wrapped], parts), coordinate) in factors.iter_mut().zip(function).zip(point) {
            plain.0[0].set_product(&parts[0], coordinate, None);
            plain.0[1].set_product(&parts[1], coordinate, None);
            wrapped.0[0].set_sum(-1.0, &plain.0[1], &plain.0[0]);
            wrapped.0[1].set_sum(1.0, &plain.0[1], &plain.0[0]);
            wrapped.0[0].tidy();
            wrapped.0[1].tidy();
            for Factor([_, imaginary, negated]) in [plain, wrapped] {
                negated.set_sum(-1.0, imaginary, &zero);
            }
        }
        // Each call takes its last operand away, so with `a` negated all three terms add up.
        for (power, next) in next.iter_mut().enumerate() {
            let (a, b) = (&factors[0][usize::from(power < 2)], &factors[1][usize::from(power < 3)]);
            a.times(&product[(power + 4) % 6], &product[power], &mut partial);
            b.times(&product[(power + 3) % 6], &partial, next);
        }
        swap(&mut product, &mut next);
    }
    let mut lanes = vec![blst_fp12::default(); Packed::<V>::WIDTH];
    for (power, parts) in product.iter().enumerate() {
        for (part, packed) in parts.iter().enumerate() {
            for (lane, value) in lanes.iter_mut().zip(packed.export().expect("no input is invalid"))
            {
                lane.fp6[power % 2].fp2[power / 2].fp[part] = blst_fp { l: value.0.0 };
            }
        }
    }
    lanes.into_iter().fold(blst_fp12::default(), |all, lane| all * lane)
}
