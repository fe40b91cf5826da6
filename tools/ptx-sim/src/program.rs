//! A kernel in the form that the machine executes, with the functions that it calls.

use std::ops::Range;
use std::sync::Arc;

use crate::row::{Operands, Operation};

pub(crate) struct Module {
    pub kernels: Vec<Kernel>,
    pub globals: Vec<Global>,
}

/// A `.global` or `.const` variable.
pub(crate) struct Global {
    pub name: String,
    pub bytes: Vec<u8>,
    pub read_only: bool,
    /// Where the address of another global, by index, is to be added to `bytes`.
    pub pointers: Vec<(usize, usize)>,
}

#[derive(Default)]
pub(crate) struct Kernel {
    pub name: String,
    /// Ordered so that running the lowest block first brings divergent lanes back together.
    pub blocks: Vec<Block>,
    pub entry: u32,
    pub steps: Vec<Step>,
    pub operands: Vec<Operands>,
    pub rows: usize,
    pub presets: Vec<(u16, Preset)>,
    pub parameters: Segments,
    pub local: Segments,
    /// Segment 0 is the launch's dynamic shared memory, empty until then.
    pub shared: Segments,
    pub max_threads: Option<u64>,
    pub required_block: Option<[u32; 3]>,
    /// Fences, acquires and releases order global memory in ways that the search for races does
    /// not follow, so it leaves such a kernel alone.
    pub has_fences: bool,
    /// The module's text, and the kernel with its callees, for error messages.
    pub source: Arc<str>,
    pub functions: Vec<Symbol>,
}

pub(crate) struct Symbol {
    pub name: String,
    pub line: u32,
    /// The row that holds the block to return to. A kernel has none.
    pub return_address: Option<u16>,
}

/// The content of a row that no instruction writes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Preset {
    Constant(u32),
    /// The high word of a global's address. The low word is zero.
    Global(usize),
    Thread(usize),
    Block(usize),
    BlockSize(usize),
    GridSize(usize),
    Lane,
    Warp,
    /// The mask of the lanes below, at and above this one, as chosen.
    LaneMask([bool; 3]),
    DynamicSharedSize,
}

pub(crate) struct Block {
    pub steps: Range<usize>,
    /// How many PTX instructions it stands for.
    pub instructions: u32,
    pub exit: Exit,
    pub operands: Operands,
    pub line: u32,
    pub next: u32,
    pub taken: u32,
}

pub(crate) struct Step {
    pub action: Action,
    pub line: u32,
    /// One entry for each instruction of a batch.
    pub operands: Range<u32>,
}

/// Memory operands are the address's two words, then the words stored, then the words loaded.
#[derive(Clone, Copy)]
pub(crate) enum Action {
    Compute(&'static Operation),
    Load(Access),
    Store(Access),
    /// Takes the address, two 64-bit arguments and a 64-bit result.
    Atomic(Access, Atomic),
    /// Copies an argument or result between two local segments.
    Pass {
        from: u16,
        to: u16,
    },
    /// Makes a local segment uninitialised, as its function starts.
    Forget(u16),
    ActiveMask,
}

#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub space: Space,
    pub size: u8,
    pub offset: i32,
    /// Takes part in the memory model, so that it does not race with others that do.
    pub atomic: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Space {
    Generic,
    Global,
    Shared,
    Local,
    Parameter,
}

/// A generic address names an allocation or a window in its high bits, and an offset in these.
pub(crate) const OFFSET_BITS: u32 = 36;
pub(crate) const WINDOWS: [Space; 3] = [Space::Shared, Space::Local, Space::Parameter];

impl Space {
    /// What `cvta` adds to an address in this space.
    pub fn window(self) -> u64 {
        WINDOWS
            .iter()
            .position(|&space| space == self)
            .map_or(0, |index| (index as u64 + 1) << OFFSET_BITS)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Atomic {
    Add,
    And,
    Or,
    Xor,
    Min { signed: bool },
    Max { signed: bool },
    Increment,
    Decrement,
    Exchange,
    CompareAndSwap,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Exit {
    Jump,
    /// To `taken` where the operand is true.
    Branch,
    /// To the given block, leaving `next` in the operand for `Return`.
    Call(u32),
    Return,
    Finish,
    Trap,
    /// Takes a predicate, and gives the number of the block's threads in which it is true.
    Barrier,
    /// A barrier without `.aligned`: threads may meet at different copies of it, if those name one barrier.
    LooseBarrier(u32),
    /// Takes the member mask and three words, and gives a word and a predicate.
    Collective(Collective),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Collective {
    Synchronize,
    Up,
    Down,
    Butterfly,
    Index,
    /// Gives the members whose first two words equal this lane's, and whether that is all of them.
    Match,
    Ballot,
}

/// The variables of one space. Their addresses lie far apart, so that overrunning one never reaches the next.
#[derive(Clone, Default)]
pub(crate) struct Segments {
    pub ranges: Vec<Range<usize>>,
    pub size: usize,
}

impl Segments {
    pub const BITS: u32 = 20;
    pub const MAX: usize = (1 << (31 - Self::BITS)) - 1;

    pub fn push(&mut self, size: usize) -> u16 {
        let start = self.size.next_multiple_of(16);
        self.size = start + size;
        self.ranges.push(start..self.size);
        self.ranges.len() as u16 - 1
    }

    pub fn address(segment: u16) -> u32 {
        (u32::from(segment) + 1) << Self::BITS
    }

    /// Where `size` bytes at `address` lie in the packed storage, if they are inside one variable.
    #[inline]
    pub fn locate(&self, address: u64, size: usize) -> Option<usize> {
        let range = self.ranges.get(((address >> Self::BITS) as usize).wrapping_sub(1))?;
        let start = range.start + address as usize % (1 << Self::BITS);
        (start + size <= range.end).then_some(start)
    }

    /// The bytes that the variables take, without padding.
    pub fn used(&self) -> usize {
        self.ranges.iter().map(Range::len).sum()
    }
}
