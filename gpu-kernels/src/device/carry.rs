//! Arithmetic on little-endian 32-bit limbs through PTX's carry flag.
//!
//! The compiler does not know of the flag, so each chain is one `asm!` block. The host runs the same
//! chains through [`emulate`].

/// Runs lines of `"instruction" output => inputs;` with nothing between them. No line may read what
/// an earlier one wrote, except through the flag.
#[cfg(target_arch = "nvptx64")]
macro_rules! chain {
    (@operand $input:expr) => { ", {}" };
    ($($instruction:literal $output:expr => $($input:expr),+;)+) => {
        // SAFETY: these instructions touch only their operands and the carry flag.
        unsafe {
            core::arch::asm!(
                $(concat!($instruction, ".u32 {}", $(chain!(@operand $input),)+ ";"),)+
                $(out(reg32) $output, $(in(reg32) $input,)+)+
                options(pure, nomem, nostack),
            )
        }
    };
}

#[cfg(not(target_arch = "nvptx64"))]
macro_rules! chain {
    ($($instruction:literal $output:expr => $($input:expr),+;)+) => {{
        let mut flag = false;
        $($output = $crate::device::carry::emulate($instruction, &[$($input),+], &mut flag);)+
    }};
}

/// One PTX instruction of a chain.
#[cfg(not(target_arch = "nvptx64"))]
pub fn emulate(instruction: &str, inputs: &[u32], flag: &mut bool) -> u32 {
    let (a, b) = (u64::from(inputs[0]), u64::from(inputs[1]));
    let addend = u64::from(inputs.get(2).copied().unwrap_or(0));
    let (low, high, carry) = ((a * b) & 0xffff_ffff, (a * b) >> 32, u64::from(*flag));
    let operation = instruction.strip_suffix(".cc");
    let result = match operation.unwrap_or(instruction) {
        "add" => a + b,
        "addc" => a + b + carry,
        "sub" => a.wrapping_sub(b),
        "subc" => a.wrapping_sub(b + carry),
        "mad.lo" => low + addend,
        "madc.lo" => low + addend + carry,
        "mad.hi" => high + addend,
        "madc.hi" => high + addend + carry,
        _ => panic!("`{instruction}` is no carry-chain instruction"),
    };
    if operation.is_some() {
        *flag = result >> 32 != 0;
    }
    result as u32
}

/// Calls `$chain!(1 2 … len−1)`. The length is a constant once inlined, so only one arm survives.
macro_rules! with_indices {
    ($len:expr, $chain:ident) => {
        match $len {
            1 => $chain!(),
            2 => $chain!(1),
            3 => $chain!(1 2),
            4 => $chain!(1 2 3),
            5 => $chain!(1 2 3 4),
            6 => $chain!(1 2 3 4 5),
            8 => $chain!(1 2 3 4 5 6 7),
            12 => $chain!(1 2 3 4 5 6 7 8 9 10 11),
            _ => unreachable!(),
        }
    };
}

/// `a + b`, and the carry.
#[inline(always)]
pub fn add<const N: usize>(mut a: [u32; N], b: [u32; N]) -> ([u32; N], bool) {
    let carry: u32;
    macro_rules! limbs {
        ($($i:literal)*) => { chain! {
            "add.cc" a[0] => a[0], b[0];
            $("addc.cc" a[$i] => a[$i], b[$i];)*
            "addc" carry => 0u32, 0u32;
        } };
    }
    with_indices!(N, limbs);
    (a, carry != 0)
}

/// `a − b`, and the borrow.
#[inline(always)]
pub fn sub<const N: usize>(mut a: [u32; N], b: [u32; N]) -> ([u32; N], bool) {
    let borrow: u32;
    macro_rules! limbs {
        ($($i:literal)*) => { chain! {
            "sub.cc" a[0] => a[0], b[0];
            $("subc.cc" a[$i] => a[$i], b[$i];)*
            "subc" borrow => 0u32, 0u32;
        } };
    }
    with_indices!(N, limbs);
    (a, borrow != 0)
}

/// `sum += b · (a[0], 0, a[2], 0, …)`, and `top += ` the carry. `sum` has an even length.
///
/// The products of every other limb do not overlap, so one chain adds them all, and `ptxas` fuses
/// each low and high pair into one wide multiply-add.
#[inline(always)]
pub fn mad_alternate(sum: &mut [u32], top: &mut u32, a: &[u32], b: u32) {
    macro_rules! pairs {
        ($($i:literal)*) => { chain! {
            "mad.lo.cc" sum[0] => a[0], b, sum[0];
            "madc.hi.cc" sum[1] => a[0], b, sum[1];
            $("madc.lo.cc" sum[2 * $i] => a[2 * $i], b, sum[2 * $i];
            "madc.hi.cc" sum[2 * $i + 1] => a[2 * $i], b, sum[2 * $i + 1];)*
            "addc" *top => *top, 0u32;
        } };
    }
    if !sum.is_empty() {
        with_indices!(sum.len() / 2, pairs);
    }
}

/// `below += addend`, whose carry enters a [`mad_alternate`] that must not overflow.
#[inline(always)]
pub fn add_then_mad_alternate(below: &mut u32, addend: u32, sum: &mut [u32], a: &[u32], b: u32) {
    macro_rules! pairs {
        ($($i:literal)*) => { chain! {
            "add.cc" *below => *below, addend;
            "madc.lo.cc" sum[0] => a[0], b, sum[0];
            "madc.hi.cc" sum[1] => a[0], b, sum[1];
            $("madc.lo.cc" sum[2 * $i] => a[2 * $i], b, sum[2 * $i];
            "madc.hi.cc" sum[2 * $i + 1] => a[2 * $i], b, sum[2 * $i + 1];)*
        } };
    }
    with_indices!(sum.len() / 2, pairs);
}
