//! Limits on a program. They are far above real use, and bound what a hostile proof can ask of a verifier.

/// Values in an example, units in a linear layer, and channels.
pub const WIDTH: usize = 1 << 18;
/// A side of a kernel, stride, padding or dilation.
pub const KERNEL: usize = 256;
pub const AXES: usize = 8;
/// Inputs of one layer.
pub const INPUTS: usize = 256;
/// Over all layers, the lengths of the axes that they read. The verifier holds several weights for each.
pub const AXIS_LENGTHS: usize = 1 << 22;
pub const PARAMETERS: usize = 1 << 28;
/// Values in one tensor, for a batch. A convolution's patches are one too.
pub const TENSOR: usize = 1 << 30;
/// Primitive operations in a step, and the public numbers that they hold.
pub const OPERATIONS: usize = 1 << 17;
pub const CONSTANTS: usize = 1 << 20;
/// The trainer computes in `i128`, with a bit to spare.
pub const WIDEST: u32 = 126;
