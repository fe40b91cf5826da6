//! Parts of buffers.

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
