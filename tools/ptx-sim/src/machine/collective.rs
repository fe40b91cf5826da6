//! Shuffles, votes and warp barriers, which wait for all the living lanes of their member mask.
//!
//! From sm_70 on, those lanes may stand at different copies of the instruction.

use super::Machine;
use super::warp::{Group, POISON, Warp};
use crate::error::{Result, Status};
use crate::program::{Collective, Exit};
use crate::row::{Row, WARP, each_lane};

impl Machine<'_> {
    /// Executes each waiting collective for the lanes whose members have all arrived.
    pub(super) fn run_collectives(&mut self, warp: &mut Warp) -> Result<()> {
        let blocks = &self.kernel.blocks;
        let mut tried = 0;
        while let Some((kind, line)) = warp.waiting.iter().find_map(|group| {
            let block = &blocks[group.block as usize];
            match block.exit {
                Exit::Collective(kind) if group.lanes & tried == 0 => Some((kind, block.line)),
                _ => None,
            }
        }) {
            let is_alike =
                |group: &Group| blocks[group.block as usize].exit == Exit::Collective(kind);
            let (mut lanes, mut inputs) = (0, [[0; WARP]; 4]);
            for group in warp.waiting.iter().filter(|group| is_alike(group)) {
                lanes |= group.lanes;
                for (input, &row) in inputs.iter_mut().zip(&blocks[group.block as usize].operands) {
                    let row = &warp.rows[usize::from(row)].0;
                    each_lane(group.lanes).for_each(|lane| input[lane] = row[lane]);
                }
            }
            tried |= lanes;
            let ready = self.complete_teams(warp, kind, &inputs[0], lanes, line)?;
            let outputs = exchange(kind, &inputs, warp.alive, ready);
            for index in (0..warp.waiting.len()).rev() {
                let group = warp.waiting[index];
                let (block, leaving) = (&blocks[group.block as usize], group.lanes & ready);
                for (output, &row) in outputs.iter().flatten().zip(&block.operands[4..]) {
                    let row = &mut warp.rows[usize::from(row)].0;
                    each_lane(leaving).for_each(|lane| row[lane] = output[lane]);
                }
                warp.enqueue(block.next, leaving);
                warp.waiting[index].lanes &= !ready;
            }
            warp.waiting.retain(|group| group.lanes != 0);
        }
        Ok(())
    }

    /// Those of the waiting `lanes` whose `members` are all among them.
    fn complete_teams(
        &mut self,
        warp: &Warp,
        kind: Collective,
        members: &[u32; WARP],
        lanes: u32,
        line: u32,
    ) -> Result<u32> {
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
            return Err(self.blame(error, line, warp, lane));
        }
        Ok(ready)
    }

    /// With nothing left to run, a collective that still waits never ends.
    pub(super) fn check_deadlock(&self, warp: &Warp) -> Result<()> {
        for group in &warp.waiting {
            let block = &self.kernel.blocks[group.block as usize];
            if matches!(block.exit, Exit::Collective(_)) {
                let members = warp.rows[usize::from(block.operands[0])].0
                    [group.lanes.trailing_zeros() as usize];
                return Err(self.divergence(warp, members & warp.alive & !group.lanes, block.line));
            }
        }
        Ok(())
    }
}

/// The word and the predicate that each of `lanes` gets, if this kind gives any.
fn exchange(
    kind: Collective,
    [members, a, b, c]: &[[u32; WARP]; 4],
    alive: u32,
    lanes: u32,
) -> Option<[[u32; WARP]; 2]> {
    let (ballot, mut outputs) = (Row(*a).ballot(), [[0; WARP]; 2]);
    for lane in each_lane(lanes) {
        let team = members[lane] & alive;
        let (word, predicate) = match kind {
            Collective::Synchronize => return None,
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
        (outputs[0][lane], outputs[1][lane]) = (word, predicate.into());
    }
    Some(outputs)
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
