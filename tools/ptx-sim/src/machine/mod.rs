//! Runs one launch: block after block, and within a block each warp up to the next barrier.

mod access;
mod blame;
mod collective;
mod global;
mod history;
mod local;
mod races;
mod shared;
mod storage;
mod warp;

pub(crate) use global::{GlobalMemory, Origin};

use crate::error::Result;
use crate::operations::split;
use crate::program::{Exit, Kernel, Preset};
use crate::row::{Row, WARP};
use shared::SharedMemory;
use warp::Warp;

/// What an access of up to 16 bytes moves, as little-endian words.
type Data = [u32; 4];

pub(crate) struct Launch {
    pub grid: [u32; 3],
    pub block: [u32; 3],
    pub dynamic_shared: u32,
    /// Laid out as the kernel's `parameters`.
    pub arguments: Vec<u8>,
    /// The addresses of the module's globals.
    pub globals: Vec<u64>,
}

#[derive(Default)]
pub(crate) struct Counts {
    /// Each instruction counts once for a warp.
    pub warp_instructions: u64,
    /// Each instruction counts once for every active lane.
    pub thread_instructions: u64,
}

/// Chooses the order of blocks and warps: ascending, or shuffled by a seed.
pub(crate) struct Schedule(pub Option<u64>);

impl Schedule {
    /// SplitMix64.
    fn random(&mut self) -> Option<u64> {
        let state = self.0.as_mut()?;
        *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (*state ^ *state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        Some(mixed ^ mixed >> 31)
    }

    fn order(&mut self, len: u64) -> impl Iterator<Item = u64> + use<> {
        let mut shuffled = Vec::new();
        for index in 0..len {
            let Some(random) = self.random() else { break };
            shuffled.push(index);
            shuffled.swap(index as usize, (random % (index + 1)) as usize);
        }
        (0..len).map(move |index| shuffled.get(index as usize).copied().unwrap_or(index))
    }
}

/// All that the warps of the running block have in common.
struct Machine<'a> {
    kernel: &'a Kernel,
    launch: &'a Launch,
    global: &'a mut GlobalMemory,
    shared: SharedMemory,
    counts: &'a mut Counts,
    block: [u32; 3],
}

pub(crate) fn run(
    kernel: &Kernel,
    launch: &Launch,
    global: &mut GlobalMemory,
    schedule: &mut Schedule,
    counts: &mut Counts,
) -> Result<()> {
    let threads = volume(launch.block) as usize;
    let shared = SharedMemory::new(&kernel.shared, launch.dynamic_shared as usize, threads);
    let mut machine = Machine { kernel, launch, global, shared, counts, block: [0; 3] };
    let mut warps: Vec<_> =
        (0..threads.div_ceil(WARP)).map(|index| Warp::new(kernel, index, threads)).collect();
    for warp in &mut warps {
        machine.preset(warp, |_| true);
    }
    let outcome = schedule.order(volume(launch.grid)).try_for_each(|index| {
        machine.block = coordinates(index, launch.grid);
        machine.run_block(&mut warps, schedule)
    });
    machine.global.launch_start += u64::from(machine.shared.clock.now) + 1;
    outcome
}

pub(crate) fn volume(dimensions: [u32; 3]) -> u64 {
    dimensions.into_iter().map(u64::from).product()
}

fn coordinates(index: u64, dimensions: [u32; 3]) -> [u32; 3] {
    let [x, y, _] = dimensions.map(u64::from);
    [index % x, index / x % y, index / (x * y)].map(|coordinate| coordinate as u32)
}

impl Machine<'_> {
    fn preset(&self, warp: &mut Warp, wanted: impl Fn(Preset) -> bool) {
        let launch = self.launch;
        let same = |word| Row([word; WARP]);
        let by_lane = |word: &dyn Fn(usize) -> u32| Row(std::array::from_fn(word));
        for &(row, preset) in self.kernel.presets.iter().filter(|(_, preset)| wanted(*preset)) {
            warp.rows[usize::from(row)] = match preset {
                Preset::Constant(word) => same(word),
                Preset::Global(index) => same(split(launch.globals[index])[1]),
                Preset::Thread(axis) => {
                    by_lane(&|lane| coordinates(warp.thread(lane) as u64, launch.block)[axis])
                }
                Preset::Block(axis) => same(self.block[axis]),
                Preset::BlockSize(axis) => same(launch.block[axis]),
                Preset::GridSize(axis) => same(launch.grid[axis]),
                Preset::Lane => by_lane(&|lane| lane as u32),
                Preset::Warp => same(warp.index as u32),
                Preset::LaneMask(chosen) => by_lane(&|lane| {
                    let parts = [(1 << lane) - 1, 1 << lane, !1 << lane];
                    parts
                        .into_iter()
                        .zip(chosen)
                        .map(|(part, chosen)| if chosen { part } else { 0u32 })
                        .sum()
                }),
                Preset::DynamicSharedSize => same(launch.dynamic_shared),
            };
        }
    }

    fn run_block(&mut self, warps: &mut [Warp], schedule: &mut Schedule) -> Result<()> {
        self.shared.start_block();
        for warp in warps.iter_mut() {
            self.preset(warp, |preset| matches!(preset, Preset::Block(_)));
            warp.start(self.kernel.entry);
        }
        loop {
            for index in schedule.order(warps.len() as u64) {
                self.run_warp(&mut warps[index as usize])?;
            }
            let Some(at) =
                warps.iter().find_map(|warp| warp.waiting.first()).map(|group| group.block)
            else {
                return Ok(());
            };
            self.pass_barrier(warps, at)?;
        }
    }

    fn pass_barrier(&mut self, warps: &mut [Warp], at: u32) -> Result<()> {
        let blocks = &self.kernel.blocks;
        let barrier = &blocks[at as usize];
        let meets = |block: u32| match barrier.exit {
            Exit::LooseBarrier(_) => blocks[block as usize].exit == barrier.exit,
            _ => block == at,
        };
        let mut count = 0;
        for warp in warps.iter() {
            let groups = warp.waiting.iter().filter(|group| meets(group.block));
            let arrived = groups.fold(0, |lanes, group| lanes | group.lanes);
            if arrived != warp.launched {
                return Err(self.divergence(warp, warp.launched & !arrived, barrier.line));
            }
            count += (warp.rows[usize::from(barrier.operands[0])].ballot() & arrived).count_ones();
        }
        for warp in warps {
            if barrier.exit == Exit::Barrier {
                warp.rows[usize::from(barrier.operands[1])] = Row([count; WARP]);
            }
            while let Some(group) = warp.waiting.pop() {
                warp.enqueue(blocks[group.block as usize].next, group.lanes);
            }
        }
        self.shared.clock.barrier();
        Ok(())
    }
}
