//! Limits on a spec. They are far above real use, and bound what a hostile proof can ask of a verifier.

pub const SPEC_BYTES: usize = 1 << 18;
pub const LAYERS: usize = 512;
pub const NAME_BYTES: usize = 128;
/// Values in an example, units in a linear layer, and channels.
pub const WIDTH: usize = 1 << 18;
/// A side of a kernel, stride or padding.
pub const KERNEL: usize = 256;
/// Over all layers, the sides of their images times those of their kernels. The verifier walks them all.
pub const TAPS: usize = 1 << 21;
/// Over all layers, the lengths of the axes that they read. The verifier holds several weights for each.
pub const AXIS_LENGTHS: usize = 1 << 20;
pub const PARAMETERS: usize = 1 << 28;
/// Values that one layer holds for a batch, a convolution's patches included.
pub const TENSOR: usize = 1 << 30;
pub const BATCH_SIZE: usize = 1 << 16;
pub const STEPS: usize = 1 << 26;
pub const STEPS_PER_CHUNK: usize = 1 << 12;
/// Outputs of the last layer. A class index is committed as a 32-bit number with 16 fractional bits.
pub const CLASSES: usize = 1 << 15;
pub const EXAMPLES: usize = 100_000_000;
/// Examples that one chunk trains on, and bytes that it commits to.
pub const CHUNK_EXAMPLES: usize = 1 << 21;
pub const CHUNK_BYTES: u64 = 1 << 35;
/// Lines of one chunk's committed tensors, each of which a verifier must weigh. Where a tensor's
/// last axis is longer than a row, every entry is a line.
pub const CHUNK_LINES: usize = 1 << 25;
