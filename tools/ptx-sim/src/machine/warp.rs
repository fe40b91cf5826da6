//! A warp's state, and the loop that runs its lanes in groups, lowest block first.

use super::Machine;
use super::local::LocalMemory;
use crate::error::{Result, Status};
use crate::program::{Action, Block, Exit, Kernel};
use crate::row::{Active, Row, WARP, each_lane};

/// What a register holds when PTX leaves it undefined.
pub(super) const POISON: u32 = 0xdead_beef;

#[derive(Clone, Copy)]
pub(super) struct Group {
    pub block: u32,
    pub lanes: u32,
}

pub(super) struct Warp {
    pub index: usize,
    pub rows: Vec<Row>,
    pub local: LocalMemory,
    /// The lanes that the block has threads for.
    pub launched: u32,
    pub alive: u32,
    /// Groups about to start a block, the lowest last.
    runnable: Vec<Group>,
    /// Groups at the exit of a block, which is a barrier or a collective.
    pub waiting: Vec<Group>,
}

impl Warp {
    pub fn new(kernel: &Kernel, index: usize, threads: usize) -> Self {
        Self {
            index,
            rows: vec![Row([POISON; WARP]); kernel.rows],
            local: LocalMemory::new(kernel.local.size),
            launched: u32::MAX >> (WARP - (threads - index * WARP).min(WARP)),
            alive: 0,
            runnable: Vec::new(),
            waiting: Vec::new(),
        }
    }

    pub fn thread(&self, lane: usize) -> usize {
        self.index * WARP + lane
    }

    pub fn start(&mut self, entry: u32) {
        self.alive = self.launched;
        self.enqueue(entry, self.launched);
    }

    #[inline]
    pub fn enqueue(&mut self, block: u32, lanes: u32) {
        if lanes == 0 {
            return;
        }
        let lower = self.runnable.iter().rev().take_while(|group| group.block <= block).count();
        let position = self.runnable.len() - lower;
        match self.runnable.get_mut(position) {
            Some(group) if group.block == block => group.lanes |= lanes,
            _ => self.runnable.insert(position, Group { block, lanes }),
        }
    }

    fn wait(&mut self, arriving: Group) {
        match self.waiting.iter_mut().find(|group| group.block == arriving.block) {
            Some(group) => group.lanes |= arriving.lanes,
            None => self.waiting.push(arriving),
        }
    }
}

impl Machine<'_> {
    /// Runs until every lane has exited or waits at a block-wide barrier.
    pub(super) fn run_warp(&mut self, warp: &mut Warp) -> Result<()> {
        let mut active = Active::new(warp.launched);
        while let Some(group) = warp.runnable.pop() {
            let block = &self.kernel.blocks[group.block as usize];
            self.counts.warp_instructions += u64::from(block.instructions);
            self.counts.thread_instructions +=
                u64::from(block.instructions) * u64::from(group.lanes.count_ones());
            if !block.steps.is_empty() {
                if active.lanes != group.lanes {
                    active = Active::new(group.lanes);
                }
                self.run_steps(warp, block, &active)?;
            }
            self.leave(warp, block, group)?;
        }
        self.check_deadlock(warp)
    }

    fn run_steps(&mut self, warp: &mut Warp, block: &Block, active: &Active) -> Result<()> {
        let kernel = self.kernel;
        let segment = |index: u16| kernel.local.ranges[usize::from(index)].clone();
        for step in &kernel.steps[block.steps.clone()] {
            let batch = &kernel.operands[step.operands.start as usize..step.operands.end as usize];
            let mut outcome = Ok(());
            match step.action {
                Action::Compute(operation) => {
                    operation.run(&mut warp.rows, batch, active);
                    continue;
                }
                Action::Load(access) => outcome = self.load(warp, access, &batch[0], active),
                Action::Store(access) => outcome = self.store(warp, access, &batch[0], active),
                Action::Atomic(access, operation) => {
                    outcome = self.atomic(warp, access, operation, &batch[0], active)
                }
                Action::Pass { from, to } => warp.local.pass(segment(from), segment(to), active),
                Action::Forget(index) => warp.local.forget(segment(index), active.lanes),
                Action::ActiveMask => {
                    warp.rows[usize::from(batch[0][0])].assign(&Row([active.lanes; WARP]), active)
                }
            }
            outcome.map_err(|(lane, error)| self.blame(error, step.line, warp, lane))?;
        }
        Ok(())
    }

    fn leave(&mut self, warp: &mut Warp, block: &Block, group: Group) -> Result<()> {
        let (row, lanes) = (usize::from(block.operands[0]), group.lanes);
        match block.exit {
            Exit::Jump => warp.enqueue(block.next, lanes),
            Exit::Branch => {
                let taken = warp.rows[row].ballot();
                warp.enqueue(block.taken, lanes & taken);
                warp.enqueue(block.next, lanes & !taken);
            }
            Exit::Call(entry) => {
                each_lane(lanes).for_each(|lane| warp.rows[row].0[lane] = block.next);
                warp.enqueue(entry, lanes);
            }
            Exit::Return => {
                let mut remaining = lanes;
                while let Some(lane) = each_lane(remaining).next() {
                    let addresses = &warp.rows[row].0;
                    let elsewhere =
                        Row(addresses.map(|address| address ^ addresses[lane])).ballot();
                    warp.enqueue(addresses[lane], remaining & !elsewhere);
                    remaining &= elsewhere;
                }
            }
            Exit::Finish => {
                warp.alive &= !lanes;
                self.run_collectives(warp)?;
            }
            Exit::Trap => {
                let error = Status::LaunchFailed.because("trap, which is how a kernel panics");
                return Err(self.blame(error, block.line, warp, lanes.trailing_zeros() as usize));
            }
            Exit::Barrier | Exit::LooseBarrier(_) => warp.wait(group),
            Exit::Collective(_) => {
                warp.wait(group);
                self.run_collectives(warp)?;
            }
        }
        Ok(())
    }
}
