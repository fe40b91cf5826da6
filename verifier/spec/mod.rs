//! The spec: a network, how it is trained, and how its proof is cut into chunks.

mod definition;
mod layers;
pub mod limits;
mod optimizer;
mod parse;
mod table;
#[cfg(test)]
mod tests;
mod text;

pub use definition::{Initial, Length, Spec};
pub use parse::parse_model;
pub use text::model_table;

pub use crate::program::formats::Precision;
pub use crate::program::losses::Loss;
pub use crate::program::schedule::Schedule;
