//! End-to-end tests of the `zkdl` binary. They use a POSIX shell for signals and limits.
#![cfg(unix)]

mod auditing;
mod commands;
mod devices;
mod file_systems;
mod findings;
mod folders;
mod formats;
mod harness;
mod histories;
mod inputs;
mod networks;
mod predicting;
mod resuming;
mod shards;
mod targets;
mod training;
mod version_2;
