//! A register across a warp, and the loops that apply one operation to all its active lanes.

pub(crate) const WARP: usize = 32;
const HALF: usize = WARP / 2;

/// One 32-bit word of each lane. A 64-bit register is two rows; a predicate is a row of 0 and 1.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct Row(pub [u32; WARP]);

pub(crate) const MAX_OPERANDS: usize = 10;

/// The rows that an instruction reads, followed by those that it writes.
pub(crate) type Operands = [u16; MAX_OPERANDS];

impl Row {
    /// The lanes whose word is not zero.
    pub fn ballot(&self) -> u32 {
        self.0
            .iter()
            .enumerate()
            .fold(0, |bits, (lane, &word)| bits | if word != 0 { 1 << lane } else { 0 })
    }

    pub fn assign(&mut self, from: &Row, active: &Active) {
        for ((old, new), keep) in self.0.iter_mut().zip(from.0).zip(active.mask.0) {
            *old = new & keep | *old & !keep;
        }
    }

    /// The word that all active lanes hold, if they agree.
    pub fn uniform(&self, active: &Active) -> Option<u32> {
        let first = self.0[active.first()];
        let differences = self
            .0
            .iter()
            .zip(active.mask.0)
            .fold(0, |any, (word, keep)| any | (word ^ first) & keep);
        (differences == 0).then_some(first)
    }
}

/// The positions of the set bits.
pub(crate) fn each_lane(mut lanes: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (lanes != 0).then(|| lanes.trailing_zeros() as usize % WARP);
        lanes &= lanes.wrapping_sub(1);
        lane
    })
}

/// The lanes that execute, never none, with the loop that suits their number and this processor.
pub(crate) struct Active {
    pub lanes: u32,
    mask: Row,
    strategy: Strategy,
}

#[derive(Clone, Copy)]
enum Strategy {
    LaneByLane,
    Portable,
    Avx2,
    Avx512,
}

impl Active {
    pub fn new(lanes: u32) -> Self {
        let mask =
            Row(std::array::from_fn(|lane| if lanes & 1 << lane != 0 { u32::MAX } else { 0 }));
        let strategy =
            if lanes.is_power_of_two() { Strategy::LaneByLane } else { widest_vectors() };
        Self { lanes, mask, strategy }
    }

    pub fn first(&self) -> usize {
        self.lanes.trailing_zeros() as usize % WARP
    }
}

fn widest_vectors() -> Strategy {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx512f") && has!("avx512dq") && has!("avx512vl") && has!("avx512bw") {
            return Strategy::Avx512;
        } else if has!("avx2") {
            return Strategy::Avx2;
        }
    }
    Strategy::Portable
}

/// What one lane computes, from `I` words to `O` words.
pub(crate) trait Semantics<const I: usize, const O: usize> {
    fn apply(inputs: [u32; I]) -> [u32; O];
}

type Loop = unsafe fn(&mut [Row], &[Operands], &Active);

/// An operation, compiled once for each [`Strategy`].
pub(crate) struct Operation {
    pub inputs: usize,
    pub outputs: usize,
    loops: [Loop; 4],
}

impl Operation {
    pub const fn new<S: Semantics<I, O>, const I: usize, const O: usize>() -> Self {
        let loops: [Loop; 4] =
            [lane_by_lane::<S, I, O>, by_halves::<S, I, O>, avx2::<S, I, O>, avx512::<S, I, O>];
        Self { inputs: I, outputs: O, loops }
    }

    /// Executes consecutive instructions that all have this operation, such as a carry chain.
    #[inline]
    pub fn run(&self, rows: &mut [Row], batch: &[Operands], active: &Active) {
        // SAFETY: the loops need only their target features, which `Active::new` detected when it chose the strategy.
        unsafe { self.loops[active.strategy as usize](rows, batch, active) }
    }
}

fn lane_by_lane<S: Semantics<I, O>, const I: usize, const O: usize>(
    rows: &mut [Row],
    batch: &[Operands],
    active: &Active,
) {
    let lane = active.first();
    for operands in batch {
        let mut inputs = [0; I];
        for i in 0..I {
            inputs[i] = rows[operands[i] as usize].0[lane];
        }
        for (word, &row) in S::apply(inputs).into_iter().zip(&operands[I..]) {
            rows[row as usize].0[lane] = word;
        }
    }
}

/// Half a warp fills a 512-bit vector, and an idle half costs nothing.
#[inline(always)]
fn by_halves<S: Semantics<I, O>, const I: usize, const O: usize>(
    rows: &mut [Row],
    batch: &[Operands],
    active: &Active,
) {
    for operands in batch {
        if active.lanes as u16 != 0 {
            one_half::<S, I, O>(rows, operands, &active.mask, 0);
        }
        if active.lanes >> HALF != 0 {
            one_half::<S, I, O>(rows, operands, &active.mask, HALF);
        }
    }
}

#[inline(always)]
fn one_half<S: Semantics<I, O>, const I: usize, const O: usize>(
    rows: &mut [Row],
    operands: &Operands,
    mask: &Row,
    start: usize,
) {
    let mut sources = [mask; I];
    for i in 0..I {
        sources[i] = &rows[operands[i] as usize];
    }
    let mut results = [[0; HALF]; O];
    for lane in 0..HALF {
        let mut inputs = [0; I];
        for i in 0..I {
            inputs[i] = sources[i].0[start + lane];
        }
        for (result, word) in results.iter_mut().zip(S::apply(inputs)) {
            result[lane] = word;
        }
    }
    for o in 0..O {
        let target = &mut rows[operands[I + o] as usize].0[start..start + HALF];
        for lane in 0..HALF {
            let keep = mask.0[start + lane];
            target[lane] = results[o][lane] & keep | target[lane] & !keep;
        }
    }
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
fn avx2<S: Semantics<I, O>, const I: usize, const O: usize>(
    rows: &mut [Row],
    batch: &[Operands],
    active: &Active,
) {
    by_halves::<S, I, O>(rows, batch, active)
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw"))]
fn avx512<S: Semantics<I, O>, const I: usize, const O: usize>(
    rows: &mut [Row],
    batch: &[Operands],
    active: &Active,
) {
    by_halves::<S, I, O>(rows, batch, active)
}
