//! What each arithmetic and logic operation computes in one lane, on 32-bit words.
//!
//! A 64-bit operand is two words, low first. Carries and predicates are 0 or 1.

use crate::row::{Operation, Semantics};

macro_rules! operations {
    ($($name:ident($($input:ident),*) -> $outputs:literal = $result:expr;)*) => {$(
        pub(crate) static $name: Operation = {
            const INPUTS: usize = [$(stringify!($input)),*].len();
            struct Lane;
            impl Semantics<INPUTS, $outputs> for Lane {
                #[inline(always)]
                fn apply([$($input),*]: [u32; INPUTS]) -> [u32; $outputs] {
                    $result
                }
            }
            Operation::new::<Lane, INPUTS, $outputs>()
        };
    )*};
}

operations! {
    MOVE(a) -> 1 = [a];
    SELECT(a, b, p) -> 1 = [if p != 0 { a } else { b }];
    AND(a, b) -> 1 = [a & b];
    OR(a, b) -> 1 = [a | b];
    XOR(a, b) -> 1 = [a ^ b];
    LOOKUP3(a, b, c, table) -> 1 = [(0..8).fold(0, |bits, entry| {
        let literal = |word: u32, bit: u32| if entry & bit != 0 { word } else { !word };
        bits | literal(a, 4) & literal(b, 2) & literal(c, 1) & (table >> entry & 1).wrapping_neg()
    })];

    ADD(a, b) -> 1 = [a.wrapping_add(b)];
    SUB(a, b) -> 1 = [a.wrapping_sub(b)];
    ADD_64(a, ah, b, bh) -> 2 = { let [low, carry] = add_carry(a, b, 0); [low, add_carry(ah, bh, carry)[0]] };
    SUB_64(a, ah, b, bh) -> 2 = { let [low, borrow] = sub_borrow(a, b, 0); [low, sub_borrow(ah, bh, borrow)[0]] };
    ADD_CARRY(a, b, carry) -> 2 = add_carry(a, b, carry);
    SUB_BORROW(a, b, borrow) -> 2 = sub_borrow(a, b, borrow);

    MUL_LOW(a, b) -> 1 = [a.wrapping_mul(b)];
    MUL_HIGH(a, b) -> 1 = [mul_high(a, b)];
    MUL_WIDE(a, b) -> 2 = [a.wrapping_mul(b), mul_high(a, b)];
    MUL_WIDE_SIGNED(a, b) -> 2 = split((i64::from(a as i32) * i64::from(b as i32)) as u64);
    MUL_LOW_64(a, ah, b, bh) -> 2 = split(join(a, ah).wrapping_mul(join(b, bh)));
    MUL_HIGH_64(a, ah, b, bh) -> 2 = split(((u128::from(join(a, ah)) * u128::from(join(b, bh))) >> 64) as u64);
    MUL_HIGH_SIGNED_64(a, ah, b, bh) -> 2 =
        split(((i128::from(signed(a, ah)) * i128::from(signed(b, bh))) >> 64) as u64);
    MAD_LOW_CARRY(a, b, c, carry) -> 2 = add_carry(a.wrapping_mul(b), c, carry);
    MAD_HIGH_CARRY(a, b, c, carry) -> 2 = add_carry(mul_high(a, b), c, carry);
    MAD_WIDE_CARRY(a, b, c, ch, carry) -> 3 = {
        let [low, carry] = add_carry(a.wrapping_mul(b), c, carry);
        // The high half of a product is at most 2^32 - 2, so it absorbs the carry.
        let [high, carry] = add_carry(mul_high(a, b).wrapping_add(carry), ch, 0);
        [low, high, carry]
    };

    // PTX leaves the result of a division by zero unspecified, and does not trap.
    DIVIDE_64(a, ah, b, bh) -> 2 = split(join(a, ah).checked_div(join(b, bh)).unwrap_or(u64::MAX));
    DIVIDE_SIGNED_64(a, ah, b, bh) -> 2 =
        split(if b | bh == 0 { u64::MAX } else { signed(a, ah).wrapping_div(signed(b, bh)) as u64 });

    EQUAL(a, b) -> 1 = [u32::from(a == b)];
    UNEQUAL(a, b) -> 1 = [u32::from(a != b)];
    LESS(a, b) -> 1 = [u32::from(a < b)];
    LESS_SIGNED(a, b) -> 1 = [u32::from((a as i32) < b as i32)];
    EQUAL_64(a, ah, b, bh) -> 1 = [u32::from((a ^ b) | (ah ^ bh) == 0)];
    UNEQUAL_64(a, ah, b, bh) -> 1 = [u32::from((a ^ b) | (ah ^ bh) != 0)];
    LESS_64(a, ah, b, bh) -> 1 = [u32::from(join(a, ah) < join(b, bh))];
    LESS_SIGNED_64(a, ah, b, bh) -> 1 = [u32::from(signed(a, ah) < signed(b, bh))];

    SHIFT_LEFT(a, n) -> 1 = [a.unbounded_shl(n)];
    SHIFT_RIGHT(a, n) -> 1 = [a.unbounded_shr(n)];
    SHIFT_RIGHT_SIGNED(a, n) -> 1 = [(a as i32 >> n.min(31)) as u32];
    SHIFT_LEFT_64(a, ah, n) -> 2 = split(join(a, ah).unbounded_shl(n));
    SHIFT_RIGHT_64(a, ah, n) -> 2 = split(join(a, ah).unbounded_shr(n));
    SHIFT_RIGHT_SIGNED_64(a, ah, n) -> 2 = split((signed(a, ah) >> n.min(63)) as u64);
    FUNNEL_LEFT(a, b, n) -> 1 = [split(join(a, b) << n.min(32))[1]];
    FUNNEL_RIGHT(a, b, n) -> 1 = [split(join(a, b) >> n.min(32))[0]];
    SIGN_EXTEND(a, spare) -> 1 = [(a.wrapping_shl(spare) as i32).wrapping_shr(spare) as u32];

    COUNT_ONES(a) -> 1 = [a.count_ones()];
    LEADING_ZEROS_64(a, ah) -> 1 = [join(a, ah).leading_zeros()];
    REVERSE(a) -> 1 = [a.reverse_bits()];
    EXTRACT_64(a, ah, start, len) -> 2 = split(join(a, ah).unbounded_shr(start & 0xff) & ones(len & 0xff));
    EXTRACT_SIGNED_64(a, ah, start, len) -> 2 = {
        let (field, len) = ((signed(a, ah) >> (start & 0xff).min(63)) as u64, (len & 0xff).min(64));
        split(if len == 0 { 0 } else { ((field << (64 - len)) as i64 >> (64 - len)) as u64 })
    };
    INSERT_64(a, ah, b, bh, start, len) -> 2 = {
        let field = ones(len & 0xff).unbounded_shl(start & 0xff);
        split(join(a, ah).unbounded_shl(start & 0xff) & field | join(b, bh) & !field)
    };
    PERMUTE(a, b, selectors) -> 1 = [(0..4).fold(0, |word, position| {
        let selector = selectors >> (4 * position);
        let byte = (if selector & 4 == 0 { a } else { b }) >> (8 * (selector & 3)) & 0xff;
        word | (if selector & 8 == 0 { byte } else { (byte >> 7) * 0xff }) << (8 * position)
    })];
}

#[inline(always)]
pub(crate) fn join(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

#[inline(always)]
pub(crate) fn split(value: u64) -> [u32; 2] {
    [value as u32, (value >> 32) as u32]
}

#[inline(always)]
fn signed(low: u32, high: u32) -> i64 {
    join(low, high) as i64
}

#[inline(always)]
fn ones(count: u32) -> u64 {
    !u64::MAX.unbounded_shl(count)
}

#[inline(always)]
fn mul_high(a: u32, b: u32) -> u32 {
    split(u64::from(a) * u64::from(b))[1]
}

// Carries come from the top bits, not from `overflowing_add`, which does not vectorise.
#[inline(always)]
fn add_carry(a: u32, b: u32, carry: u32) -> [u32; 2] {
    let sum = a.wrapping_add(b).wrapping_add(carry);
    [sum, (a & b | (a | b) & !sum) >> 31]
}

#[inline(always)]
fn sub_borrow(a: u32, b: u32, borrow: u32) -> [u32; 2] {
    let difference = a.wrapping_sub(b).wrapping_sub(borrow);
    [difference, (!a & b | (!a | b) & difference) >> 31]
}
