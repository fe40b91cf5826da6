//! What follows from a statement before a run starts: its memory, its chunk size, and any cautions.

pub(crate) mod cautions;
pub(crate) mod cgroup;
pub(crate) mod chunk_size;
pub(crate) mod memory;
