//! The memory that a run needs, and the chunk size that follows from it.

pub(crate) mod cgroup;
pub(crate) mod chunk_size;
pub(crate) mod memory;
