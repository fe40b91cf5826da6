//! Single PTX instructions, which both compilers take as inline assembly.
//!
//! An optimiser may copy a barrier or a shuffle into both arms of a branch. So these are the forms
//! whose copies still meet, from sm_70 on: `shfl.sync`, and `barrier.sync` rather than `bar.sync`.

use core::arch::asm;

/// Threads in a warp.
pub const WARP: u32 = 32;

/// The number 1, where `ptxas` cannot see it: the height of a block. It costs no instruction.
#[inline(always)]
pub fn opaque_one() -> u32 {
    let one;
    // SAFETY: reads a special register.
    unsafe { asm!("mov.u32 {}, %ntid.y;", out(reg32) one, options(pure, nomem, nostack)) };
    one
}

/// `condition`, where the optimiser cannot tie it to an earlier test and copy all that lies between.
#[inline(always)]
pub fn opaque(condition: bool) -> bool {
    let given = u32::from(condition);
    let hidden: u32;
    // SAFETY: copies a register.
    unsafe { asm!("mov.u32 {}, {};", out(reg32) hidden, in(reg32) given, options(nostack)) };
    hidden != 0
}

/// Waits for the whole block, whose earlier writes then become visible.
///
/// # Safety
/// Every thread of the block must reach the same call.
#[inline(always)]
pub unsafe fn barrier() {
    // SAFETY: the caller's promise.
    unsafe { asm!("barrier.sync 0;", options(nostack)) };
}

/// The `value` of the thread whose lane is this one's XOR `mask`.
///
/// # Safety
/// All [`WARP`] threads of the warp must reach the same call.
#[inline(always)]
pub unsafe fn shuffle_xor(value: u32, mask: u32) -> u32 {
    let result;
    // SAFETY: the caller's promise.
    unsafe {
        asm!(
            "shfl.sync.bfly.b32 {}, {}, {}, 31, 0xffffffff;",
            out(reg32) result,
            in(reg32) value,
            in(reg32) mask,
            options(nostack),
        );
    }
    result
}

/// Adds `value` to a counter in global or shared memory, and returns what it held.
///
/// # Safety
/// `counter` must be valid, and other threads may only be adding to it atomically.
#[inline(always)]
pub unsafe fn atomic_add(counter: *mut u32, value: u32) -> u32 {
    let old;
    // SAFETY: the caller's promise.
    unsafe {
        asm!(
            "atom.add.u32 {}, [{}], {};",
            out(reg32) old,
            in(reg64) counter,
            in(reg32) value,
            options(nostack),
        );
    }
    old
}

/// [`atomic_add`] on 64 bits.
///
/// # Safety
/// As for [`atomic_add`].
#[inline(always)]
pub unsafe fn atomic_add_u64(counter: *mut u64, value: u64) -> u64 {
    let old;
    // SAFETY: the caller's promise.
    unsafe {
        asm!(
            "atom.add.u64 {}, [{}], {};",
            out(reg64) old,
            in(reg64) counter,
            in(reg64) value,
            options(nostack),
        );
    }
    old
}

/// Raises a counter in global or shared memory to `value`, if it is lower.
///
/// # Safety
/// `counter` must be valid, and other threads may only be changing it atomically.
#[inline(always)]
pub unsafe fn atomic_max(counter: *mut u32, value: u32) {
    // SAFETY: the caller's promise.
    unsafe { asm!("red.max.u32 [{}], {};", in(reg64) counter, in(reg32) value, options(nostack)) };
}
