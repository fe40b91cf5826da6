//! Walks a function's statements, keeping its scopes and the block under construction.

use std::collections::HashMap;

use super::draft::{DraftBlock, DraftStep, Word, Words};
use super::linker::{Callee, Linker, add_segment};
use super::opcode::Opcode;
use crate::error::{Result, fail};
use crate::program::{Action, Exit, Preset, Space};
use crate::row::Operation;
use crate::syntax::{Function, Instruction, Operand, Statement, Type, Variable};

/// Far more than a compiler emits, and few enough to index.
const MAX_REGISTERS: u64 = 1 << 26;

#[derive(Clone, Copy)]
pub(super) enum Binding<'a> {
    Registers { first: u32, count: u32, ty: Type },
    Variable(Space, u16),
    Label(usize),
    BranchTargets(&'a [Operand<'a>]),
}

/// Which kind of instruction last wrote the carry flag.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Flag {
    Unset,
    Carry,
    Borrow,
}

pub(super) struct Builder<'l, 'a> {
    pub linker: &'l mut Linker<'a>,
    pub function: &'a Function<'a>,
    pub blocks: Vec<DraftBlock>,
    pub current: usize,
    pub zero: Word,
    pub carry: Word,
    pub flag: Flag,
    pub return_address: Word,
    /// The key says whether the name stands for a numbered family of registers.
    pub scopes: Vec<HashMap<(&'a str, bool), Binding<'a>>>,
    /// Call sites share the segments of equally named and sized arguments.
    arguments: HashMap<(&'a str, usize), u16>,
    registers: u32,
    line: u32,
}

impl<'l, 'a> Builder<'l, 'a> {
    /// Gives the blocks, the number of virtual registers, and how to call the function.
    pub fn build(
        linker: &'l mut Linker<'a>,
        function: &'a Function,
    ) -> Result<(Vec<DraftBlock>, usize, Callee)> {
        let (zero, return_address) = (linker.preset(Preset::Constant(0)), linker.fixed_row());
        let mut builder = Self {
            linker,
            function,
            blocks: vec![DraftBlock::new()],
            current: 0,
            zero,
            carry: Word::register(0),
            flag: Flag::Unset,
            return_address,
            scopes: vec![HashMap::new()],
            arguments: HashMap::new(),
            registers: 1,
            line: function.line,
        };
        let callee =
            builder.body().map_err(|error| error.at(format_args!("PTX line {}", builder.line)))?;
        Ok((builder.blocks, builder.registers as usize, callee))
    }

    fn body(&mut self) -> Result<Callee> {
        let parameters = self.formals(&self.function.parameters)?;
        let results = self.formals(&self.function.results)?;
        self.scope(&self.function.body)?;
        self.leave_function();
        Ok(Callee { entry: 0, return_address: self.return_address, parameters, results })
    }

    fn formals(&mut self, variables: &'a [Variable]) -> Result<Vec<u16>> {
        let declared = variables.iter().map(|variable| {
            if variable.space != ".param" {
                fail!(InvalidPtx, "parameter {} is not in .param space", variable.name);
            }
            let (space, segments) = match self.function.is_kernel {
                true => (Space::Parameter, &mut self.linker.kernel.parameters),
                false => (Space::Local, &mut self.linker.kernel.local),
            };
            let segment = add_segment(segments, variable)?;
            self.bind(variable.name, false, Binding::Variable(space, segment))?;
            Ok(segment)
        });
        declared.collect()
    }

    fn bind(&mut self, name: &'a str, family: bool, binding: Binding<'a>) -> Result<()> {
        match self.scopes.last_mut().and_then(|scope| scope.insert((name, family), binding)) {
            Some(_) => fail!(InvalidPtx, "{name} is declared twice"),
            None => Ok(()),
        }
    }

    fn scope(&mut self, statements: &'a [Statement]) -> Result<()> {
        self.scopes.push(HashMap::new());
        for statement in statements {
            match statement {
                Statement::Label(name) => {
                    let block = self.new_block();
                    self.bind(name, false, Binding::Label(block))?;
                }
                Statement::BranchTargets(name, labels) => {
                    self.bind(name, false, Binding::BranchTargets(labels))?
                }
                _ => {}
            }
        }
        for statement in statements {
            match statement {
                Statement::Declare(variable) => self.declare(variable)?,
                Statement::Label(name) => {
                    let block = self.label(&Operand::Name(name, 0))?;
                    self.end_block(Exit::Jump, Words::default(), vec![block]);
                    self.current = block;
                }
                Statement::BranchTargets(..) => {}
                Statement::Scope(inner) => self.scope(inner)?,
                Statement::Instruction(instruction) => self.instruction(instruction)?,
            }
        }
        self.scopes.pop();
        Ok(())
    }

    fn declare(&mut self, variable: &'a Variable) -> Result<()> {
        self.line = variable.line;
        let binding = match variable.space {
            ".reg" => {
                let (first, count) = (self.registers, variable.family.unwrap_or(1));
                let end = u64::from(first) + u64::from(count) * variable.element.words() as u64;
                if end > MAX_REGISTERS {
                    fail!(InvalidPtx, "too many registers");
                }
                self.registers = end as u32;
                Binding::Registers { first, count, ty: variable.element }
            }
            ".shared" => Binding::Variable(Space::Shared, self.shared_segment(variable)?),
            ".local" => {
                let segment = add_segment(&mut self.linker.kernel.local, variable)?;
                self.step(Action::Forget(segment), &[], &[]);
                Binding::Variable(Space::Local, segment)
            }
            ".param" => {
                let key = (variable.name, variable.size());
                if !self.arguments.contains_key(&key) {
                    self.arguments
                        .insert(key, add_segment(&mut self.linker.kernel.local, variable)?);
                }
                Binding::Variable(Space::Local, self.arguments[&key])
            }
            space => fail!(InvalidPtx, "unsupported declaration `{space}` inside a function"),
        };
        self.bind(variable.name, variable.family.is_some(), binding)
    }

    pub fn shared_segment(&mut self, variable: &Variable) -> Result<u16> {
        if variable.len.is_none() {
            Ok(0)
        } else {
            add_segment(&mut self.linker.kernel.shared, variable)
        }
    }

    fn instruction(&mut self, instruction: &'a Instruction) -> Result<()> {
        self.line = instruction.line;
        self.blocks[self.current].instructions += 1;
        let mut opcode = Opcode::new(instruction.opcode);
        let Some((predicate, negated)) = instruction.guard else {
            return self.lower(&mut opcode, &instruction.operands);
        };

        // A guard is a branch around its instruction.
        let predicate = self.read_word(&Operand::Name(predicate, 0), Type::PREDICATE)?;
        let (guarded, after) = (self.new_block(), self.new_block());
        let successors = if negated { vec![guarded, after] } else { vec![after, guarded] };
        self.end_block(Exit::Branch, Words::new(&[predicate], &[]), successors);
        self.current = guarded;
        self.lower(&mut opcode, &instruction.operands)?;
        self.end_block(Exit::Jump, Words::default(), vec![after]);
        self.current = after;
        Ok(())
    }

    fn lower(&mut self, opcode: &mut Opcode, operands: &'a [Operand]) -> Result<()> {
        match opcode.name {
            "add" | "addc" | "sub" | "subc" => self.add_or_subtract(opcode, operands),
            "mul" | "mad" | "madc" => self.multiply(opcode, operands),
            "div" | "rem" => self.divide(opcode, operands),
            "neg" | "abs" => self.negate(opcode, operands),
            "min" | "max" => self.extremum(opcode, operands),
            "setp" | "set" => self.set(opcode, operands),
            "selp" => self.select(opcode, operands),
            "mov" => self.mov(opcode, operands),
            "cvt" => self.convert(opcode, operands),
            "and" | "or" | "xor" | "not" => self.logic(opcode, operands),
            "shl" | "shr" => self.shift(opcode, operands),
            "shf" | "prmt" | "lop3" => self.mix_words(opcode, operands),
            "popc" | "clz" | "bfind" | "brev" => self.scan_bits(opcode, operands),
            "bfe" | "bfi" => self.bit_field(opcode, operands),
            "ld" | "ldu" => self.load(opcode, operands),
            "st" => self.store(opcode, operands),
            "atom" | "red" => self.atomic(opcode, operands),
            "cvta" => self.convert_address(opcode, operands),
            "prefetch" | "prefetchu" => self.prefetch(opcode, operands),
            "membar" | "fence" => self.fence(opcode),
            "bra" | "brx" | "ret" | "exit" | "trap" => self.jump(opcode, operands),
            "call" => self.call(opcode, operands),
            "bar" | "barrier" => self.barrier(opcode, operands),
            "shfl" => self.shuffle(opcode, operands),
            "vote" | "match" | "activemask" => self.vote(opcode, operands),
            _ => opcode.unknown(),
        }?;
        opcode.finish()
    }

    pub fn new_block(&mut self) -> usize {
        self.blocks.push(DraftBlock::new());
        self.blocks.len() - 1
    }

    pub fn end_block(&mut self, exit: Exit, words: Words, successors: Vec<usize>) {
        let block = &mut self.blocks[self.current];
        (block.exit, block.words, block.successors, block.line) =
            (exit, words, successors, self.line);
    }

    pub fn temporary(&mut self) -> Word {
        self.registers += 1;
        Word::register(self.registers - 1)
    }

    pub fn step(&mut self, action: Action, inputs: &[Word], outputs: &[Word]) {
        let step = DraftStep { action, words: Words::new(inputs, outputs), line: self.line };
        self.blocks[self.current].steps.push(step);
    }

    pub fn emit(&mut self, operation: &'static Operation, inputs: &[Word], outputs: &[Word]) {
        assert_eq!((inputs.len(), outputs.len()), (operation.inputs, operation.outputs));
        self.step(Action::Compute(operation), inputs, outputs);
    }

    /// Emits an operation whose results go to new registers.
    pub fn compute<const N: usize>(
        &mut self,
        operation: &'static Operation,
        inputs: &[Word],
    ) -> [Word; N] {
        let outputs = std::array::from_fn(|_| self.temporary());
        self.emit(operation, inputs, &outputs);
        outputs
    }
}
