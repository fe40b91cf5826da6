//! What version 1 released: its files, its command line and its Rust interface.
//!
//! Every later release must pass these tests unchanged. They use only the public interface and the
//! binary, and of a fresh run they assert nothing that depends on the format of its proof.

mod command_line;
mod files;
mod frozen;
mod interface;
mod program;
