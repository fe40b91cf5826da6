//! Shuffles, votes and warp barriers, which wait for all the living lanes of their member mask.

use super::Machine;
use super::warp::{Group, POISON, Warp};
use crate::error::{Result, Status};
use crate::program::{Block, Collective, Exit};
use crate::row::{Row, WARP, each_lane};

impl Machine<'_> {
    /// Executes each waiting collective for the lanes whose members have all arrived.
    pub(super) fn run_collectives(&mut self, warp: &mut Warp) -> Result<()> {
        for index in (0..warp.waiting.len()).rev() {
            let Group { block, lanes } = warp.waiting[index];
            let block = &self.kernel.blocks[block as usize];
            let Exit::Collective(kind) = block.exit else { continue };
            let members = &warp.rows[usize::from(block.operands[0])].0;
            let (mut ready, mut checked) = (0, 0);
            for lane in each_lane(lanes) {
                let team = members[lane] & warp.alive;
                let complaint = if team >> lane & 1 == 0 {
                    "leaves out the thread itself"
                } else if checked == members[lane] || team & !lanes != 0 {
                    continue;
                } else if each_lane(team).any(|other| members[other] != members[lane]) {
                    "differs from that of one of its members"
                } else {
                    (ready, checked) = (ready | team, members[lane]);
                    if kind == Collective::Synchronize {
                        self.shared.clock.synchronize_warp(warp.index, team);
                    }
                    continue;
                };
                let error = Status::LaunchFailed
                    .because(format!("the member mask {:#x} {complaint}", members[lane]));
                return Err(self.blame(error, block.line, warp, lane));
            }
            exchange(warp, block, kind, ready);
            warp.enqueue(block.next, ready);
            warp.waiting[index].lanes &= !ready;
            if ready == lanes {
                warp.waiting.remove(index);
            }
        }
        Ok(())
    }

    /// With nothing left to run, a collective that still waits never ends.
    pub(super) fn check_deadlock(&self, warp: &Warp) -> Result<()> {
        for group in &warp.waiting {
            let block = &self.kernel.blocks[group.block as usize];
            if block.exit != Exit::Barrier {
                let members = warp.rows[usize::from(block.operands[0])].0
                    [group.lanes.trailing_zeros() as usize];
                return Err(self.divergence(warp, members & warp.alive & !group.lanes, block.line));
            }
        }
        Ok(())
    }
}

fn exchange(warp: &mut Warp, block: &Block, kind: Collective, lanes: u32) {
    let [members, a, b, c] =
        std::array::from_fn(|index| warp.rows[usize::from(block.operands[index])].0);
    let ballot = Row(a).ballot();
    for lane in each_lane(lanes) {
        let team = members[lane] & warp.alive;
        let (word, predicate) = match kind {
            Collective::Synchronize => return,
            Collective::Ballot => (ballot & team, false),
            Collective::Match => {
                let equal =
                    each_lane(team).filter(|&other| (a[other], b[other]) == (a[lane], b[lane]));
                let peers = equal.fold(0, |peers, other| peers | 1 << other);
                (peers, peers == team)
            }
            shuffle => {
                let found =
                    shuffle_source(shuffle, lane as i32, b[lane] as i32 & 31, c[lane] as i32);
                let source = found.unwrap_or(lane);
                (if team >> source & 1 == 1 { a[source] } else { POISON }, found.is_some())
            }
        };
        warp.rows[usize::from(block.operands[4])].0[lane] = word;
        warp.rows[usize::from(block.operands[5])].0[lane] = predicate.into();
    }
}

/// The lane to read, if it is within bounds. `limits` packs a segment mask above a clamp.
fn shuffle_source(kind: Collective, lane: i32, argument: i32, limits: i32) -> Option<usize> {
    let segment = limits >> 8 & 31;
    let bound = lane & segment | limits & 31 & !segment;
    let source = match kind {
        Collective::Up => lane - argument,
        Collective::Down => lane + argument,
        Collective::Butterfly => lane ^ argument,
        _ => lane & segment | argument & !segment,
    };
    let inside = if kind == Collective::Up { source >= bound } else { source <= bound };
    inside.then_some(source as usize % WARP)
}
