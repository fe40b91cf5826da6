//! Reads users' data sets and weights, and turns data into the integers that are committed.
//!
//! A reader in [`formats`] checks a file and describes it as a [`matrix::Matrix`], which can be
//! scanned any number of times, and as [`labels::Labels`]. [`encoding`] scans once for each
//! option that needs statistics, and once to fill the packed data set, so no wider copy ever
//! exists. [`review`] then looks for what is doubtful, in samples of the packed data.

mod array;
mod categories;
mod cell;
mod columns;
mod dataset;
mod digits;
mod element;
mod encoding;
mod examples;
mod formats;
mod grid;
mod input;
mod labels;
mod layer_names;
mod limits;
mod matrix;
mod memory;
mod message;
mod options;
mod preprocessing;
mod review;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod weights;

pub use array::Array;
pub use dataset::Dataset;
pub(crate) use digits::digits;
pub(crate) use encoding::Features;
pub(crate) use input::read_limited;
pub use memory::{Frame, InMemory};
pub(crate) use message::{list, printable};
pub use options::{DataOptions, Missing};
pub use preprocessing::{Batch, Preprocessing};
pub use source::DataSource;
pub(crate) use text::decode_text;
pub use weights::Weights;
pub(crate) use weights::read_weights_file;
