//! `cargo xtask pins`: derives every generator that a cache may hold, and checks the pinned digests.

use crate::shell::{Result, cargo, execute};

pub fn run() -> Result<()> {
    execute(cargo("run").args(["--release", "--package", "zkdl-verifier", "--example", "pins"]))
}
