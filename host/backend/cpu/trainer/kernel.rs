//! What turns the body of a loop into a kernel.

use std::ops::Range;

use crate::backend::Integers;
use crate::backend::cpu::Path;
use crate::backend::integers::{Blocks, Double, Slots};

/// The result of an operation, yet to be computed.
#[derive(Clone, Copy)]
pub(super) struct Pending {
    pub path: Path,
    pub len: usize,
    pub bound: u32,
}

impl Pending {
    /// Has `kernel` write each block, given the index of its first entry. The kernel must be
    /// `#[inline(always)]`, or it is compiled only for the portable path.
    pub fn fill(self, blocks: Blocks, kernel: impl Fn(usize, &mut Slots<'_>) + Sync) -> Integers {
        Integers::written(self.len, self.bound, |all| {
            all.by_blocks(0, blocks, &|start, mut out| {
                self.path.vectorised(
                    #[inline(always)]
                    || {
                        kernel(start, &mut out);
                        out.summary()
                    },
                )
            })
        })
    }

    pub fn zeros(self) -> Integers {
        Self { bound: 1, ..self }.fill(Blocks::PLAIN, |_, out| out.write(|_| Double::default()))
    }
}

/// Cuts `len` entries from `start` on into pieces that stay within a row of `row_len`. Gives each
/// piece's row, its first column and its place among the entries.
#[inline(always)]
pub(super) fn row_pieces(
    start: usize,
    len: usize,
    row_len: usize,
) -> impl Iterator<Item = (usize, usize, Range<usize>)> {
    (start / row_len..(start + len).div_ceil(row_len)).map(move |row| {
        let (first, end) = (start.max(row * row_len), (start + len).min((row + 1) * row_len));
        (row, first - row * row_len, first - start..end - start)
    })
}

/// In `$body`, `$tensor(i)` is entry `$start + i` of that tensor, for `i` below `$len`. The body is
/// compiled once for a narrow tensor, and once for a wide one.
macro_rules! reading {
    ($tensor:ident[$start:expr, $len:expr] => $body:expr) => {{
        let low = &$tensor.low()[$start..][..$len];
        if let Some(high) = $tensor.high() {
            let high = &high[$start..][..$len];
            let $tensor = move |i: usize| Double { low: low[i], high: high[i] };
            $body
        } else {
            let $tensor = move |i: usize| Double::from(low[i]);
            $body
        }
    }};
    ($first:ident, $second:ident[$start:expr, $len:expr] => $body:expr) => {
        reading!($first[$start, $len] => reading!($second[$start, $len] => $body))
    };
}
pub(super) use reading;
