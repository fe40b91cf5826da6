//! From layers, a loss and an optimizer to the integer graph of one training step.
//!
//! All three are short functions of real-valued [`Value`](value::Value)s, which record a few
//! primitive [operations](ops::Op). Each primitive has one [gradient rule](gradients). One
//! [lowering] then chooses where to round, and emits the graph. None of them touches proof code.

mod curves;
pub mod evaluation;
pub mod formats;
mod gradients;
pub mod layers;
pub mod limits;
pub mod losses;
mod lowering;
pub mod network;
mod ops;
pub mod optimizer;
pub mod period;
pub mod real;
pub mod schedule;
pub mod seeded;
pub mod step;
mod tensors;
mod value;
