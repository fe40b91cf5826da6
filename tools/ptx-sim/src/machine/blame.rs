//! Says where an error happened: the kernel, the thread, the instruction and the calls before it.

use std::fmt::Write;

use super::warp::Warp;
use super::{Machine, coordinates};
use crate::error::{Error, Status};
use crate::program::Exit;

impl Machine<'_> {
    /// The error of a lane that is executing `line`.
    #[cold]
    pub(super) fn blame(&self, error: Error, mut line: u32, warp: &Warp, lane: usize) -> Error {
        let mut error = self.locate(error, line, warp.thread(lane));
        while let Some((function, caller)) = self.caller(line, warp, lane) {
            let _ = write!(error.message, "\n    in {function}, called on line {caller}");
            line = caller;
        }
        error
    }

    /// The error for lanes that will never reach the synchronisation on `line`.
    pub(super) fn divergence(&self, warp: &Warp, missing: u32, line: u32) -> Error {
        let lane = missing.trailing_zeros() as usize;
        let whereabouts = match warp.waiting.iter().find(|group| group.lanes >> lane & 1 == 1) {
            Some(group) => {
                format!("waits at line {}", self.kernel.blocks[group.block as usize].line)
            }
            None => "has exited".to_owned(),
        };
        let error =
            Status::LaunchFailed.because(format!("divergent barrier: this thread {whereabouts}"));
        self.locate(error, line, warp.thread(lane))
    }

    fn locate(&self, error: Error, line: u32, thread: usize) -> Error {
        let (name, block) = (&self.kernel.name, self.block);
        let thread = coordinates(thread as u64, self.launch.block);
        let text = self.kernel.source.lines().nth(line as usize - 1).unwrap_or_default();
        error.status.because(format_args!(
            "kernel {name}: PTX line {line}: block {block:?}, thread {thread:?}: {}\n    {}",
            error.message,
            text.split_whitespace().collect::<Vec<_>>().join(" "),
        ))
    }

    /// The device function that holds `line`, and the line on which this lane called it.
    fn caller(&self, line: u32, warp: &Warp, lane: usize) -> Option<(&str, u32)> {
        let started = self.kernel.functions.iter().filter(|function| function.line <= line);
        let function = started.max_by_key(|function| function.line)?;
        let resume = warp.rows[usize::from(function.return_address?)].0[lane];
        let mut blocks = self.kernel.blocks.iter();
        let call =
            blocks.find(|block| matches!(block.exit, Exit::Call(_)) && block.next == resume)?;
        // Functions that share a line cannot be told apart.
        (call.line != line).then_some((&function.name, call.line))
    }
}
