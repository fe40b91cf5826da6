//! Gathers a kernel and the functions that it calls into one program.
//!
//! Without recursion each function can own fixed rows and local memory. Callees come before their callers, so lanes
//! inside a call catch up with those that skipped it.

use std::collections::HashMap;

use super::builder::Builder;
use super::draft::{DraftBlock, Word};
use super::{layout, registers};
use crate::error::{Result, fail};
use crate::operations::MOVE;
use crate::program::{Action, Block, Kernel, Preset, Segments, Step, Symbol};
use crate::syntax::{Function, Module, Variable};

/// The static shared memory that a kernel may declare.
const MAX_STATIC_SHARED: usize = 48 << 10;

pub(super) struct Linker<'a> {
    pub module: &'a Module<'a>,
    pub globals: &'a [&'a Variable<'a>],
    pub kernel: Kernel,
    /// The segments of the module's shared variables that this kernel uses.
    pub shared: HashMap<&'a str, u16>,
    presets: HashMap<Preset, Word>,
    /// Holds `None` while a function is being compiled.
    callees: HashMap<&'a str, Option<Callee>>,
}

#[derive(Clone)]
pub(super) struct Callee {
    pub entry: u32,
    pub return_address: Word,
    /// Local segments.
    pub parameters: Vec<u16>,
    pub results: Vec<u16>,
}

pub(super) fn link<'a>(
    module: &'a Module,
    globals: &'a [&Variable],
    entry: &'a Function,
) -> Result<Kernel> {
    let mut kernel = Kernel {
        name: entry.name.to_owned(),
        max_threads: entry
            .max_block
            .map(|block| block.into_iter().map(u64::from).fold(1, u64::saturating_mul)),
        required_block: entry.required_block,
        ..Kernel::default()
    };
    kernel.shared.push(0);
    let mut linker = Linker {
        module,
        globals,
        kernel,
        shared: HashMap::new(),
        presets: HashMap::new(),
        callees: HashMap::new(),
    };
    linker.kernel.entry = linker.add(entry)?.entry;

    let kernel = linker.kernel;
    if kernel.rows > usize::from(u16::MAX) {
        fail!(InvalidPtx, "more than {} registers and constants are live", u16::MAX);
    }
    if kernel.shared.used() > MAX_STATIC_SHARED {
        fail!(
            InvalidPtx,
            "{} bytes of static shared memory exceed {MAX_STATIC_SHARED}",
            kernel.shared.used()
        );
    }
    Ok(kernel)
}

impl<'a> Linker<'a> {
    pub fn fixed_row(&mut self) -> Word {
        self.kernel.rows += 1;
        Word::fixed(self.kernel.rows - 1)
    }

    pub fn preset(&mut self, preset: Preset) -> Word {
        if let Some(&word) = self.presets.get(&preset) {
            return word;
        }
        self.kernel.presets.push((self.kernel.rows as u16, preset));
        let word = self.fixed_row();
        self.presets.insert(preset, word);
        word
    }

    pub fn callee(&mut self, name: &'a str) -> Result<Callee> {
        match self.callees.get(name) {
            Some(Some(callee)) => return Ok(callee.clone()),
            Some(None) => fail!(InvalidPtx, "{name} is recursive, which is not supported"),
            None => self.callees.insert(name, None),
        };
        let Some(function) =
            self.module.functions.iter().find(|other| other.name == name && !other.is_kernel)
        else {
            fail!(InvalidPtx, "call to {name}, which the module does not define")
        };
        let callee = self.add(function)?;
        self.callees.insert(name, Some(callee.clone()));
        Ok(callee)
    }

    fn add(&mut self, function: &'a Function) -> Result<Callee> {
        let (blocks, registers, mut callee) = Builder::build(self, function)?;
        let blocks = layout::arrange(blocks);
        let (rows, used) = registers::allocate(&blocks, registers, self.kernel.rows);
        self.kernel.rows += used;
        callee.entry = self.kernel.blocks.len() as u32;
        self.kernel.functions.push(Symbol {
            name: function.name.to_owned(),
            line: function.line,
            return_address: (!function.is_kernel).then(|| callee.return_address.place(&rows)),
        });
        for block in &blocks {
            self.append(block, &rows, callee.entry);
        }
        Ok(callee)
    }

    fn append(&mut self, block: &DraftBlock, rows: &[u16], first_block: u32) {
        let Kernel { blocks, steps, operands, .. } = &mut self.kernel;
        let first_step = steps.len();
        for step in &block.steps {
            let placed = step.words.place(rows);
            let computes = |operation| matches!(step.action, Action::Compute(own) if std::ptr::eq(own, operation));
            if computes(&MOVE) && placed[0] == placed[1] {
                continue;
            }
            operands.push(placed);
            let end = operands.len() as u32;
            match steps[first_step..].last_mut() {
                Some(Step { action: Action::Compute(last), operands, .. }) if computes(*last) => {
                    operands.end = end
                }
                _ => steps.push(Step {
                    action: step.action,
                    line: step.line,
                    operands: end - 1..end,
                }),
            }
        }
        let successor =
            |index: usize| block.successors.get(index).map_or(0, |&to| first_block + to as u32);
        blocks.push(Block {
            steps: first_step..steps.len(),
            instructions: block.instructions,
            exit: block.exit,
            operands: block.words.place(rows),
            line: block.line,
            next: successor(0),
            taken: successor(1),
        });
    }
}

pub(super) fn add_segment(segments: &mut Segments, variable: &Variable) -> Result<u16> {
    if variable.size() > 1 << (Segments::BITS - 1) || segments.ranges.len() == Segments::MAX {
        fail!(InvalidPtx, "no room for {} in {} memory", variable.name, variable.space);
    }
    Ok(segments.push(variable.size()))
}
