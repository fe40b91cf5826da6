//! A function's blocks before its registers have rows.

use crate::program::{Action, Exit};
use crate::row::{MAX_OPERANDS, Operands};

/// One 32-bit word: a virtual register, or a row that is fixed for the whole kernel.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub(super) struct Word(u32);

impl Word {
    const FIXED: u32 = 1 << 31;

    pub fn register(index: u32) -> Self {
        Self(index)
    }

    pub fn fixed(row: usize) -> Self {
        Self(row as u32 | Self::FIXED)
    }

    pub fn as_register(self) -> Option<usize> {
        (self.0 & Self::FIXED == 0).then_some(self.0 as usize)
    }

    /// Its row, given that of each virtual register.
    pub fn place(self, rows: &[u16]) -> u16 {
        self.as_register().map_or(self.0 as u16, |register| rows[register])
    }
}

/// The words that an instruction reads and writes.
#[derive(Clone, Copy, Default)]
pub(super) struct Words {
    all: [Word; MAX_OPERANDS],
    inputs: u8,
    len: u8,
}

impl Words {
    pub fn new(inputs: &[Word], outputs: &[Word]) -> Self {
        let mut all = [Word::fixed(0); MAX_OPERANDS];
        all[..inputs.len()].copy_from_slice(inputs);
        all[inputs.len()..][..outputs.len()].copy_from_slice(outputs);
        Self { all, inputs: inputs.len() as u8, len: (inputs.len() + outputs.len()) as u8 }
    }

    pub fn inputs(&self) -> &[Word] {
        &self.all[..self.inputs.into()]
    }

    pub fn outputs(&self) -> &[Word] {
        &self.all[self.inputs.into()..self.len.into()]
    }

    /// The operands, given each virtual register's row.
    pub fn place(&self, rows: &[u16]) -> Operands {
        let mut operands = [0; MAX_OPERANDS];
        for (operand, word) in operands.iter_mut().zip(&self.all[..self.len.into()]) {
            *operand = word.place(rows);
        }
        operands
    }
}

pub(super) struct DraftStep {
    pub action: Action,
    pub words: Words,
    pub line: u32,
}

pub(super) struct DraftBlock {
    pub steps: Vec<DraftStep>,
    pub instructions: u32,
    pub exit: Exit,
    pub words: Words,
    pub line: u32,
    /// The next block, then the one that a branch takes.
    pub successors: Vec<usize>,
}

impl DraftBlock {
    pub fn new() -> Self {
        let (steps, successors) = (Vec::new(), Vec::new());
        Self {
            steps,
            instructions: 0,
            exit: Exit::Jump,
            words: Words::default(),
            line: 0,
            successors,
        }
    }

    /// The words of each step, then those of the exit.
    pub fn all_words(&self) -> impl Iterator<Item = &Words> {
        self.steps.iter().map(|step| &step.words).chain([&self.words])
    }
}

pub(super) fn predecessors(blocks: &[DraftBlock]) -> Vec<Vec<usize>> {
    let mut predecessors = vec![Vec::new(); blocks.len()];
    for (index, block) in blocks.iter().enumerate() {
        for &successor in &block.successors {
            predecessors[successor].push(index);
        }
    }
    predecessors
}
