//! The inner loops of the booleanity sumcheck.

use ark_ff::{AdditiveGroup, Field};
use rayon::prelude::*;

use super::Vector;
use super::fr::{Factor, Limbs, Multiplier, PRODUCTS, SCALE, Wide, limbs_of};
pub(crate) use super::histogram::histogram;
use super::tables::FEW;
use crate::backend::cpu::booleanity::{PairWeights, TILE};
use crate::backend::cpu::portable;
use crate::backend::cpu::sumcheck::add_sums;
use crate::backend::cpu::unroll::unroll;
use crate::backend::{Fr, LANES};

/// The most blocks in a group.
const GROUP: usize = 16;
const _: () = assert!(NON_SQUARE as usize * GROUP <= PRODUCTS, "a group must fit its accumulator");
const _: () = assert!(TILE / 2 <= PRODUCTS * 4, "a tile's groups must fit their accumulators");

/// The size of a group times that of an entry, beyond which its tables would crowd the cache.
const GROUP_BYTES: usize = 32;

/// The smallest integer without a square root.
const NON_SQUARE: u64 = 5;

/// Turns bits into entries: the sums of the weights of their set bits.
pub(crate) trait LookUp: Vector {
    type Tables: Send + Sync;

    fn tables(bit_weights: &[Fr]) -> Self::Tables;

    /// The low and the high entries of one pair in each lane, unless all are zero. Such a block is
    /// number `block` of `bytes`. Its entries are below `16p`, in limbs within `0..2^56`.
    fn block(tables: &Self::Tables, bytes: &[u8], block: usize) -> Option<[Limbs<Self>; 2]>;
}

/// The weight of a block within its group, as `root²`, or [`NON_SQUARE`] times that.
struct Member<V: LookUp> {
    position: usize,
    is_square: bool,
    /// `−root / 2` and `−root² / 4`, scaled. They make `f · (f − 1)` a square: `(f − ½)² − ¼`.
    shift: [u64; 5],
    offset: [u64; 5],
    /// Gives entries times `root`, scaled.
    tables: V::Tables,
}

impl<V: LookUp> Member<V> {
    fn new(position: usize, weight: Fr, bit_weights: &[Fr]) -> Self {
        let plain = weight.sqrt();
        let root = plain.or_else(|| (weight / Fr::from(NON_SQUARE)).sqrt());
        let root = root.expect("the quotient of two non-squares is a square");
        let scaled = root * SCALE;
        Self {
            position,
            is_square: plain.is_some(),
            shift: limbs_of(&(root * Fr::from(-8))),
            offset: limbs_of(&(root.square() * Fr::from(-4))),
            tables: V::tables(&Vec::from_iter(bit_weights.iter().map(|it| scaled * it))),
        }
    }
}

/// A pair's weight is that of its block within a group of blocks, times the rest. The look-up
/// tables absorb the square root of the first, so a whole group's squares take one reduction and
/// one product with the rest.
#[inline(always)]
pub(crate) fn streamed_sums<V: LookUp>(
    rows: &[&[u8]],
    bit_weights: &[Fr],
    weights: &PairWeights<'_>,
) -> [Fr; 2] {
    let entry_bytes = bit_weights.len() / LANES;
    let size = (GROUP_BYTES / entry_bytes).clamp(2, GROUP);
    // Each factor of an eq table sums to one, so summing over one factor leaves the other.
    let mut of_block = vec![Fr::ZERO; size];
    let mut rest = vec![Fr::ZERO; weights.within_tile.len().div_ceil(size * V::WIDTH) * V::WIDTH];
    for (pair, weight) in weights.within_tile.iter().enumerate() {
        of_block[pair / V::WIDTH % size] += weight;
        rest[pair / V::WIDTH / size * V::WIDTH + pair % V::WIDTH] += weight;
    }
    let members = of_block.into_par_iter().enumerate();
    let mut members: Vec<_> = members.map(|(at, it)| Member::new(at, it, bit_weights)).collect();
    members.sort_by_key(|member: &Member<V>| member.is_square);

    weights.sums(rows, 2 * entry_bytes, |tile| {
        let groups = tile.len().div_ceil(size * 2 * V::WIDTH * entry_bytes);
        V::run(
            #[inline(always)]
            || sums_of_groups(tile, &members, &rest[..groups * V::WIDTH]),
        )
    })
}

#[inline(always)]
fn sums_of_groups<V: LookUp>(tile: &[u8], members: &[Member<V>], rest: &[Fr]) -> [Fr; 2] {
    let mut sums = [Wide::<V>::zero(); 2];
    let mut factors = [[Limbs::zero().factor(); GROUP]; 2];
    for group in 0..rest.len() / V::WIDTH {
        let (mut len, mut non_squares, mut offsets) = (0, 0, [0; 5]);
        for member in members {
            let block = members.len() * group + member.position;
            let Some([low, high]) = V::block(&member.tables, tile, block) else { continue };
            factors[0][len] = low.add(Limbs::splat(&member.shift)).carry_unsigned().factor();
            factors[1][len] = high.difference(low, 16).factor();
            let times = if member.is_square { 1 } else { NON_SQUARE };
            unroll!(i in 0..5 => offsets[i] += times * member.offset[i]);
            len += 1;
            non_squares += usize::from(!member.is_square);
        }
        if len == 0 {
            continue;
        }
        let rest = Limbs::load(rest, group * V::WIDTH).factor();
        for ((sum, factors), offsets) in sums.iter_mut().zip(&factors).zip([offsets, [0; 5]]) {
            let squares = sum_of_squares(&factors[..len], non_squares).add(Limbs::splat(&offsets));
            sum.add_product(&squares.canonical().factor(), &rest);
        }
    }
    [sums[0].total(), sums[1].total()]
}

/// The first `non_squares` count [`NON_SQUARE`] times.
#[inline(always)]
fn sum_of_squares<V: Vector>(factors: &[Factor<V>], non_squares: usize) -> Limbs<V> {
    let mut sum = Wide::<V>::zero();
    for (index, factor) in factors.iter().enumerate() {
        sum.add_square(factor);
        if index + 1 == non_squares {
            const { assert!(NON_SQUARE == 4 + 1) };
            for limb in &mut sum.0 {
                *limb = limb.shl(2).add(*limb);
            }
        }
    }
    sum.reduce()
}

pub(crate) fn entries<V: LookUp>(out: &mut [&mut [Fr]], rows: &[&[u8]], bit_weights: &[Fr]) {
    let tables = V::tables(bit_weights);
    out.par_iter_mut().zip(rows).for_each(|(out, row)| {
        V::run(
            #[inline(always)]
            || {
                for (block, out) in out.chunks_mut(2 * V::WIDTH).enumerate() {
                    let Some(entries) = V::block(&tables, row, block) else { continue };
                    for (side, entries) in entries.into_iter().enumerate() {
                        let slots = out.iter_mut().skip(side).step_by(2);
                        slots.zip(entries.canonical().lanes()).for_each(|(slot, it)| *slot = it);
                    }
                }
            },
        );
    });
}

#[inline(always)]
pub(crate) fn sums<V: Vector>(tile: &[Fr], eq: &[Fr]) -> [Fr; 2] {
    if tile.len() < FEW {
        return portable::booleanity::sums(tile, eq);
    }
    let mut total = [Fr::ZERO; 2];
    for (tile, eq) in tile.chunks(2 * PRODUCTS * V::WIDTH).zip(eq.chunks(PRODUCTS * V::WIDTH)) {
        let mut sums = [Wide::<V>::zero(); 2];
        for at in (0..tile.len()).step_by(2 * V::WIDTH) {
            // Entries are scaled and below `16p`, and their squares stay scaled.
            let first = Limbs::<V>::load_scaled(tile, at);
            let [low, high] = first.unzip(Limbs::load_scaled(tile, at + V::WIDTH));
            let (mut squares, eq) = ([Wide::zero(); 2], Limbs::load(eq, at / 2).factor());
            squares[0].add_square(&low.factor());
            squares[1].add_square(&high.difference(low, 16).factor());
            let constant = squares[0].reduce().sub(low).add_modulus(16);
            sums[0].add_product(&constant.carry().factor(), &eq);
            sums[1].add_product(&squares[1].reduce().carry().factor(), &eq);
        }
        total = add_sums(total, [sums[0].total(), sums[1].total()]);
    }
    total
}

#[inline(always)]
pub(crate) fn fold<V: Vector>(row: &mut [Fr], challenge: Fr) {
    if row.len() < 2 * FEW {
        return portable::booleanity::fold(row, challenge);
    }
    let multiplier = Multiplier::new::<V>(&challenge);
    for at in (0..row.len()).step_by(2 * V::WIDTH) {
        let [low, high] = Limbs::<V>::load(row, at).unzip(Limbs::load(row, at + V::WIDTH));
        multiplier.interpolate(low, high).canonical().store(row, at / 2);
    }
}
