//! Public linear maps that act on one axis of a tensor.
//!
//! A map reads at most one axis, so it turns a claim with one weight vector per axis into another
//! such claim. That is why no map merges axes.

use super::Gather;

/// Replaces an axis of a tensor by zero or more new ones.
#[derive(Clone)]
pub enum AxisMap {
    /// Sums the axis away.
    Total,
    /// Inserts an axis of this length, along which the tensor repeats.
    Repeat(usize),
    Gather(Gather),
}

impl AxisMap {
    /// How many axes of the input it replaces: 0 or 1.
    pub fn axes_read(&self) -> usize {
        usize::from(!matches!(self, Self::Repeat(_)))
    }

    /// The lengths of the axes that it puts in their place.
    pub fn output_shape(&self) -> Vec<usize> {
        match self {
            Self::Total => vec![],
            Self::Repeat(len) => vec![*len],
            Self::Gather(gather) => gather.axes.iter().map(|&(len, _)| len).collect(),
        }
    }

    /// The `(output, input)` positions where the map's matrix holds a 1. It is 0 elsewhere.
    pub fn ones(&self, input_len: usize) -> Vec<(usize, usize)> {
        match self {
            Self::Total => (0..input_len).map(|input| (0, input)).collect(),
            Self::Repeat(len) => (0..*len).map(|output| (output, 0)).collect(),
            Self::Gather(gather) => {
                let sources = gather.sources(input_len).into_iter().enumerate();
                sources.filter_map(|(output, input)| Some((output, input?))).collect()
            }
        }
    }
}
