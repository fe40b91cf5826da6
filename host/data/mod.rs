//! Reads users' data sets and weights, and turns data into the integers that are committed.
//!
//! A reader in [`formats`] checks a file and describes it as a [`matrix::Matrix`], which can be
//! scanned any number of times, and as [`labels::Labels`]. [`encoding`] scans once for statistics,
//! if asked to standardise, and once to fill the packed data set, so no wider copy ever exists.

mod array;
mod columns;
mod dataset;
mod digits;
mod element;
mod encoding;
mod formats;
mod input;
mod labels;
mod limits;
mod matrix;
mod message;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod weights;

pub use array::Array;
pub use dataset::Dataset;
pub(crate) use dataset::Features;
pub(crate) use digits::digits;
pub(crate) use input::read_limited;
pub use source::DataSource;
pub(crate) use text::decode_text;
pub use weights::Weights;
