//! Linear-scan allocation of rows. PTX names thousands of registers, few of them live at once; sharing rows keeps a
//! warp in the processor's first-level cache.

use super::draft::{DraftBlock, predecessors};

const UNSET: u32 = u32::MAX;

/// The row of each register, counted from `first_row`, and the number of rows used.
pub(super) fn allocate(
    blocks: &[DraftBlock],
    registers: usize,
    first_row: usize,
) -> (Vec<u16>, usize) {
    let intervals = live_intervals(blocks, registers);
    let mut events = Vec::new();
    for (register, &(start, end)) in
        intervals.iter().enumerate().filter(|(_, interval)| interval.0 != UNSET)
    {
        events.extend([(start, false, register as u32), (end, true, register as u32)]);
    }
    events.sort_unstable();

    // Reusing the row that was freed last gives a move's target its source's row, and the move disappears.
    let (mut rows, mut free, mut used) = (vec![0; registers], Vec::new(), 0);
    for (_, ends, register) in events {
        if ends {
            free.push(rows[register as usize]);
        } else {
            rows[register as usize] = free.pop().unwrap_or_else(|| {
                used += 1;
                (first_row + used - 1) as u16
            });
        }
    }
    (rows, used)
}

/// The first and last time at which each register is live. An instruction reads at one time and writes at the next.
fn live_intervals(blocks: &[DraftBlock], registers: usize) -> Vec<(u32, u32)> {
    let mut intervals = vec![(UNSET, 0); registers];
    let mut cover = |register: usize, time: u32| {
        let (start, end) = &mut intervals[register];
        (*start, *end) = (time.min(*start), time.max(*end));
    };

    // Pairs of a register and a block that writes it, or that reads it before writing it.
    let (mut writes, mut exposed_reads) = (Vec::new(), Vec::new());
    let mut last_written_in = vec![usize::MAX; registers];
    let (mut time, mut spans) = (0, Vec::new());
    for (index, block) in blocks.iter().enumerate() {
        let start = time;
        for words in block.all_words() {
            for register in words.inputs().iter().filter_map(|word| word.as_register()) {
                cover(register, time);
                if last_written_in[register] != index {
                    exposed_reads.push((register, index));
                }
            }
            for register in words.outputs().iter().filter_map(|word| word.as_register()) {
                cover(register, time + 1);
                if std::mem::replace(&mut last_written_in[register], index) != index {
                    writes.push((register, index));
                }
            }
            time += 2;
        }
        spans.push((start, time - 1));
    }
    writes.sort_unstable();
    exposed_reads.sort_unstable();

    let predecessors = predecessors(blocks);
    let mut visited_for = vec![usize::MAX; blocks.len()];
    let mut live_into = Vec::new();
    for (register, reader) in exposed_reads {
        live_into.push(reader);
        while let Some(block) = live_into.pop() {
            if std::mem::replace(&mut visited_for[block], register) == register {
                continue;
            }
            cover(register, spans[block].0);
            for &predecessor in &predecessors[block] {
                cover(register, spans[predecessor].1);
                if writes.binary_search(&(register, predecessor)).is_err() {
                    live_into.push(predecessor);
                }
            }
        }
    }
    intervals
}
