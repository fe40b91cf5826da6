//! The spec: a network, how it is trained, and how its proof is cut into chunks.

mod definition;
pub mod limits;
mod parse;
pub mod shapes;
mod table;
#[cfg(test)]
mod tests;

pub use definition::{Convolution, Layer, Length, Loss, Precision, Schedule, Size, Spec};
