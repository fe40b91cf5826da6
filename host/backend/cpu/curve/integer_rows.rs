//! Sums over rows of integers, as one subset sum for each bit that a row really uses.

use std::ops::Range;

use ark_ec::AdditiveGroup;
use rayon::prelude::*;

use super::adder::Adder;
use super::matrices::{Slice, SlicedRows};
use super::subset_sums::subset_sums;
use crate::backend::cpu::planes::Planes;
use crate::backend::{G1Affine, G1Projective, View};

/// Rows summed at a time, which bounds the memory for their bits' sums.
const SLAB: usize = 1 << 12;

/// Horner's rule: `top · 2^bits.len() + Σ 2^j · bits[j]`.
pub(super) fn weigh_bits(top: G1Projective, bits: &[G1Affine]) -> G1Projective {
    bits.iter().rev().fold(top, |sum, bit| sum.double() + bit)
}

/// Bit `index` of the integers at `span`. Past the last plane it is empty, and so reads as zero.
fn slice<'a>(planes: &'a Planes, span: &Range<usize>, index: u32) -> Slice<'a> {
    let plane = (index / u8::BITS) as usize;
    let bytes = if plane < planes.plane_count() { &planes.plane(plane)[span.clone()] } else { &[] };
    Slice { bytes, bit: index % u8::BITS }
}

/// The slices of the field at `span`: the rounding bit if it has one, its bits from the lowest, and
/// last its sign if it has one. Leading bits that only repeat the sign, or zero, are left out.
fn slices<'a>(View { planes, field }: View<'a, Planes>, span: &Range<usize>) -> Vec<Slice<'a>> {
    let mut end = field.low + field.width - u32::from(field.signed);
    let sign = field.signed.then(|| slice(planes, span, end));
    while end > field.low {
        let Slice { bytes, bit } = slice(planes, span, end - 1);
        let unlike_sign = match sign {
            Some(sign) if !sign.bytes.is_empty() => {
                let fill = |byte: u8| if byte & 1 << sign.bit == 0 { 0 } else { u8::MAX };
                bytes.iter().zip(sign.bytes).fold(0, |any, (byte, &top)| any | (byte ^ fill(top)))
            }
            _ => bytes.iter().fold(0, |any, byte| any | byte),
        };
        // The idle bits of this plane, from `bit` down.
        let idle = (unlike_sign << (7 - bit)).leading_zeros().min(bit + 1);
        end -= idle.min(end - field.low);
        if idle <= bit {
            break;
        }
    }
    let bits = field.low - u32::from(field.round)..end;
    bits.map(|index| slice(planes, span, index)).chain(sign).collect()
}

/// For each of `row_count` rows, `Σ_c view[r · row_len + c] · generators[c]`.
pub(super) fn sums<A: Adder>(
    adder: &A,
    generators: &[A::Point],
    view: View<'_, Planes>,
    row_len: usize,
    row_count: usize,
) -> Vec<G1Projective> {
    let start = |row: usize| (row * row_len).min(view.planes.len());
    let mut sums = Vec::with_capacity(row_count);
    for first in (0..row_count).step_by(SLAB) {
        let slab = (first..row_count.min(first + SLAB)).into_par_iter();
        let rows: Vec<_> = slab.map(|row| slices(view, &(start(row)..start(row + 1)))).collect();
        let bit_sums = subset_sums(adder, generators, &SlicedRows(rows.concat()));
        let mut rest = &bit_sums[..];
        let rows: Vec<_> = rows.iter().filter_map(|row| rest.split_off(..row.len())).collect();
        sums.par_extend(rows.into_par_iter().map(|bits| {
            let (rounding, bits) = bits.split_at(usize::from(view.field.round));
            let (bits, sign) = bits.split_at(bits.len() - usize::from(view.field.signed));
            weigh_bits(-sign.iter().sum::<G1Projective>(), bits)
                + rounding.iter().sum::<G1Projective>()
        }));
    }
    sums
}
