//! Limits on a spec. They are far above real use, and bound what a hostile proof can ask of a verifier.

use std::ops::RangeInclusive;

pub use crate::program::limits::*;

pub const SPEC_BYTES: usize = 1 << 20;
pub const LAYERS: usize = 1 << 12;
/// A layer has at most four tensors.
pub const TENSORS: usize = 4 * LAYERS;
pub const NAME_BYTES: usize = 128;
pub const BASE_NAME_BYTES: usize = 256;
/// Of activations and gradients.
pub const BITS: RangeInclusive<u32> = 8..=56;
pub const FRACTION: RangeInclusive<u32> = 4..=32;
pub const WEIGHT_INTEGER_BITS: RangeInclusive<u32> = 3..=32;
/// Groups of tensors with their own settings. Each has rates that the verifier computes for every step.
pub const GROUPS: usize = 256;
/// Paths through the linear nodes of a graph. The verifier walks them all to plan a chunk.
pub const PATHS: u64 = 1 << 22;
pub const BATCH_SIZE: usize = 1 << 16;
pub const STEPS: usize = 1 << 26;
pub const STEPS_PER_CHUNK: usize = 1 << 12;
/// Classes, unless the data is tokens. A label is committed as a 32-bit number with 16 fractional bits.
pub const CLASSES: usize = 1 << 15;
pub const EXAMPLES: usize = 100_000_000;
/// Examples that one chunk trains on, and bytes that it commits to.
pub const CHUNK_EXAMPLES: usize = 1 << 21;
pub const CHUNK_BYTES: u64 = 1 << 35;
/// Lines of one chunk's committed tensors, each of which a verifier must weigh. Where a tensor's
/// last axis is longer than a row, every entry is a line.
pub const CHUNK_LINES: usize = 1 << 25;
