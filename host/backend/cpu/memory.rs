//! Large buffers, which would otherwise cost more in page faults than in arithmetic.

use std::alloc::{Layout, alloc_zeroed, handle_alloc_error};

use rayon::prelude::*;

use crate::backend::Fr;
use crate::backend::pages::with_huge_pages;

/// `len` zeros. The allocator gets large buffers from the system already zero, so the threads that
/// fill one are the first to touch it.
pub(super) fn zero_table(len: usize) -> Vec<Fr> {
    if len == 0 {
        return Vec::new();
    }
    let layout = Layout::array::<Fr>(len).expect("a table fits the address space");
    // SAFETY: the layout is not empty, and is that of a `Vec` of this capacity. An `Fr` is four
    // words, all zero for the element zero.
    let table = unsafe {
        let start = alloc_zeroed(layout);
        if start.is_null() {
            handle_alloc_error(layout);
        }
        Vec::from_raw_parts(start.cast(), len, len)
    };
    with_huge_pages(table)
}

pub(super) fn copy_of(values: &[Fr]) -> Vec<Fr> {
    let mut copy = with_huge_pages(Vec::with_capacity(values.len()));
    if values.len() < 1 << 16 {
        copy.extend_from_slice(values);
    } else {
        values.par_iter().copied().collect_into_vec(&mut copy);
    }
    copy
}

/// The part of `values` that is within `len` entries from `start`.
#[inline(always)]
pub(super) fn window<T>(values: &[T], start: usize, len: usize) -> &[T] {
    let rest = values.get(start..).unwrap_or_default();
    &rest[..len.min(rest.len())]
}

/// Cuts up to `len` entries off the front of `values`.
pub(super) fn take_front<'a, T>(values: &mut &'a mut [T], len: usize) -> &'a mut [T] {
    let len = len.min(values.len());
    let (front, rest) = std::mem::take(values).split_at_mut(len);
    *values = rest;
    front
}
