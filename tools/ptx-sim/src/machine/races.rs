//! Decides whether two accesses to shared memory are ordered. Only barriers and `bar.warp.sync` order them.

use crate::row::{WARP, each_lane};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Read,
    Write,
    Atomic,
}

impl Kind {
    /// The kinds of access that this one must be ordered after, as error messages put them.
    #[inline(always)]
    pub fn conflicts(self) -> impl Iterator<Item = (Self, &'static str)> {
        [(Self::Write, "wrote"), (Self::Read, "read"), (Self::Atomic, "atomically accessed")]
            .into_iter()
            .filter(move |&(earlier, _)| earlier != self || self == Self::Write)
    }
}

/// Time advances at every synchronisation, and never restarts within a launch.
pub(super) struct Clock {
    pub now: u32,
    pub last_barrier: u32,
    /// For each thread and each lane of its warp: that lane's accesses before this time are visible to the thread.
    visible: Vec<[u32; WARP]>,
}

/// The threads that accessed a cell in one way and are not yet ordered before each other.
#[derive(Clone, Copy, Default)]
pub(super) struct Accessors {
    time: u32,
    lanes: u32,
    warp: u8,
    /// A thread of some other warp, if one is among them.
    stranger: Option<u16>,
}

impl Clock {
    pub fn new(threads: usize) -> Self {
        Self { now: 0, last_barrier: 0, visible: vec![[0; WARP]; threads] }
    }

    pub fn barrier(&mut self) {
        self.now += 1;
        self.last_barrier = self.now;
    }

    pub fn synchronize_warp(&mut self, warp: usize, lanes: u32) {
        self.now += 1;
        let clocks = &mut self.visible[warp * WARP..];
        let mut joined = [0; WARP];
        for lane in each_lane(lanes) {
            joined = std::array::from_fn(|other| joined[other].max(clocks[lane][other]));
            joined[lane] = self.now;
        }
        each_lane(lanes).for_each(|lane| clocks[lane] = joined);
    }

    /// One of the accessors that is not ordered before `thread`.
    #[inline]
    pub fn rival(&self, earlier: &Accessors, thread: usize) -> Option<usize> {
        if earlier.time < self.last_barrier {
            return None;
        }
        let first = usize::from(earlier.warp) * WARP;
        let unordered = |&lane: &usize| {
            first + lane != thread
                && (first / WARP != thread / WARP || earlier.time >= self.visible[thread][lane])
        };
        each_lane(earlier.lanes)
            .find(unordered)
            .map(|lane| first + lane)
            .or(earlier.stranger.map(usize::from))
    }

    #[inline]
    pub fn record(&self, accessors: &mut Accessors, thread: usize) {
        let (warp, lane) = ((thread / WARP) as u8, 1 << (thread % WARP));
        if accessors.time == self.now && accessors.warp == warp {
            accessors.lanes |= lane;
        } else if self.rival(accessors, thread).is_none() {
            *accessors = Accessors { time: self.now, lanes: lane, warp, stranger: None };
        } else if accessors.warp == warp {
            (accessors.time, accessors.lanes) = (self.now, accessors.lanes | lane);
        } else {
            accessors.stranger = Some(thread as u16);
        }
    }
}
