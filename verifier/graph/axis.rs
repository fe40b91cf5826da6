//! One axis of a row-major buffer.

/// A row-major buffer seen as `[outer, len, inner]`, to work along its middle axis.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub outer: usize,
    pub len: usize,
    pub inner: usize,
}

impl Axis {
    /// The axes `axes` of a tensor of `shape`, taken together.
    pub fn of(shape: &[usize], axes: std::ops::Range<usize>) -> Self {
        Self {
            outer: shape[..axes.start].iter().product(),
            inner: shape[axes.end..].iter().product(),
            len: shape[axes].iter().product(),
        }
    }
}
