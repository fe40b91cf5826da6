//! Lowers branches, calls, barriers and the instructions that a warp executes together.

use super::builder::{Binding, Builder};
use super::draft::{Word, Words};
use super::opcode::Opcode;
use super::operands::{elements, exactly};
use crate::error::{Result, fail};
use crate::operations::{EQUAL, SELECT, UNEQUAL};
use crate::program::{Action, Collective, Exit, Space};
use crate::syntax::{Operand, Type};

impl<'a> Builder<'_, 'a> {
    /// Ends the block with an exit that leads on to a new one.
    fn pause(&mut self, exit: Exit, inputs: &[Word], outputs: &[Word]) {
        let next = self.new_block();
        self.end_block(exit, Words::new(inputs, outputs), vec![next]);
        self.current = next;
    }

    pub fn leave_function(&mut self) {
        let exit = if self.function.is_kernel { Exit::Finish } else { Exit::Return };
        self.end_block(exit, Words::new(&[self.return_address], &[]), Vec::new());
    }

    pub fn jump(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        opcode.take("uni");
        match (opcode.name, operands) {
            ("bra", [label]) => {
                self.end_block(Exit::Jump, Words::default(), vec![self.label(label)?])
            }
            ("brx", [index, table]) if opcode.take("idx") => self.switch(index, table)?,
            ("ret", []) => self.leave_function(),
            ("exit", []) => self.end_block(Exit::Finish, Words::default(), Vec::new()),
            ("trap", []) => self.end_block(Exit::Trap, Words::default(), Vec::new()),
            _ => return opcode.unknown(),
        }
        self.current = self.new_block();
        Ok(())
    }

    fn switch(&mut self, index: &Operand<'a>, table: &Operand<'a>) -> Result<()> {
        let Some(Binding::BranchTargets(labels)) = self.binding(table) else {
            fail!(InvalidPtx, "expected branch targets, found {table:?}")
        };
        let index = self.read_word(index, Type::U32)?;
        for (case, label) in (0..).zip(labels) {
            let (case, next) = (self.constant(case), self.new_block());
            let chosen: [Word; 1] = self.compute(&EQUAL, &[index, case]);
            self.end_block(Exit::Branch, Words::new(&chosen, &[]), vec![next, self.label(label)?]);
            self.current = next;
        }
        self.end_block(Exit::Trap, Words::default(), Vec::new());
        Ok(())
    }

    pub fn call(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        opcode.take("uni");
        let (results, rest) = match operands {
            [Operand::List(results), rest @ ..] => (&results[..], rest),
            _ => (&[][..], operands),
        };
        let (name, arguments) = match rest {
            [Operand::Name(name, 0)] => (name, &[][..]),
            [Operand::Name(name, 0), Operand::List(arguments)] => (name, &arguments[..]),
            _ => fail!(InvalidPtx, "only direct calls are supported"),
        };
        let callee = self.linker.callee(name)?;
        for (from, &to) in
            self.actuals(arguments, &callee.parameters)?.into_iter().zip(&callee.parameters)
        {
            self.step(Action::Pass { from, to }, &[], &[]);
        }
        self.pause(Exit::Call(callee.entry), &[callee.return_address], &[]);
        for (to, &from) in self.actuals(results, &callee.results)?.into_iter().zip(&callee.results)
        {
            self.step(Action::Pass { from, to }, &[], &[]);
        }
        Ok(())
    }

    /// The segments of a call's arguments or results, which must match the callee's.
    fn actuals(&self, actuals: &[Operand<'a>], formals: &[u16]) -> Result<Vec<u16>> {
        if actuals.len() != formals.len() {
            fail!(
                InvalidPtx,
                "the call passes {} values where the function has {}",
                actuals.len(),
                formals.len()
            );
        }
        let size = |segment: u16| self.linker.kernel.local.ranges[usize::from(segment)].len();
        let segments =
            actuals.iter().zip(formals).map(|(actual, &formal)| match self.binding(actual) {
                Some(Binding::Variable(Space::Local, segment)) if size(segment) == size(formal) => {
                    Ok(segment)
                }
                _ => fail!(
                    InvalidPtx,
                    "expected a .param variable of {} bytes, found {actual:?}",
                    size(formal)
                ),
            });
        segments.collect()
    }

    pub fn barrier(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        opcode.take("cta");
        let is_aligned = opcode.take("aligned") || opcode.name == "bar";
        let count = self.temporary();
        match (opcode.require(&["sync", "red"])?, operands) {
            ("sync", [members]) if opcode.take("warp") => {
                self.collective(Collective::Synchronize, members, [self.zero; 3]).map(drop)
            }
            ("sync", [Operand::Integer(name)]) if !is_aligned => {
                self.pause(Exit::LooseBarrier(*name as u32), &[self.zero], &[count]);
                Ok(())
            }
            ("sync", [_]) => {
                self.pause(Exit::Barrier, &[self.zero], &[count]);
                Ok(())
            }
            ("red", [d, _, predicate]) => {
                let (reduction, ty) =
                    (opcode.require(&["popc", "and", "or"])?, opcode.integer(&[1, 32])?);
                let predicate = self.read_word(predicate, Type::PREDICATE)?;
                let counted = if reduction == "and" { self.invert(predicate) } else { predicate };
                self.pause(Exit::Barrier, &[counted], &[count]);
                let result = match reduction {
                    "popc" => [count],
                    "and" => self.compute(&EQUAL, &[count, self.zero]),
                    _ => self.compute(&UNEQUAL, &[count, self.zero]),
                };
                self.write(d, ty, &result)
            }
            _ => fail!(InvalidPtx, "only barriers for a whole block are supported"),
        }
    }

    fn collective(
        &mut self,
        kind: Collective,
        members: &Operand<'a>,
        [a, b, c]: [Word; 3],
    ) -> Result<[Word; 2]> {
        let (members, outputs) =
            (self.read_word(members, Type::U32)?, [self.temporary(), self.temporary()]);
        self.pause(Exit::Collective(kind), &[members, a, b, c], &outputs);
        Ok(outputs)
    }

    /// Writes `d` or `d|p`.
    fn write_with_predicate(&mut self, d: &Operand<'a>, results: [Word; 2]) -> Result<()> {
        let mut targets = elements(d).iter().zip([Type::U32, Type::PREDICATE]).zip(results);
        targets.try_for_each(|((target, ty), word)| self.write(target, ty, &[word]))
    }

    pub fn shuffle(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        opcode.require(&["sync"])?;
        let kind = match opcode.require(&["up", "down", "bfly", "idx"])? {
            "up" => Collective::Up,
            "down" => Collective::Down,
            "bfly" => Collective::Butterfly,
            _ => Collective::Index,
        };
        let ty = opcode.integer(&[32])?;
        let [d, a, b, c, members] = exactly(operands)?;
        let inputs = [self.read_word(a, ty)?, self.read_word(b, ty)?, self.read_word(c, ty)?];
        let results = self.collective(kind, members, inputs)?;
        self.write_with_predicate(d, results)
    }

    pub fn vote(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let (ty, zero) = (opcode.integer(&[1, 32, 64])?, self.zero);
        if opcode.name == "activemask" {
            let [d] = exactly(operands)?;
            let d = self.target(d, Type::U32)?;
            self.step(Action::ActiveMask, &[], &d[..1]);
            return Ok(());
        }
        opcode.require(&["sync"])?;
        let [d, a, members] = exactly(operands)?;
        if opcode.name == "match" {
            let [low, high] = self.read(a, ty)?;
            let [mut peers, all] =
                self.collective(Collective::Match, members, [low, high, zero])?;
            if opcode.require(&["any", "all"])? == "all" {
                [peers] = self.compute(&SELECT, &[peers, zero, all]);
            }
            return self.write_with_predicate(d, [peers, all]);
        }

        let mode = opcode.require(&["ballot", "any", "all", "uni"])?;
        let predicate = self.read_word(a, Type::PREDICATE)?;
        let counted = if mode == "all" { self.invert(predicate) } else { predicate };
        let kind = if mode == "uni" { Collective::Match } else { Collective::Ballot };
        let [ballot, uniform] = self.collective(kind, members, [counted, zero, zero])?;
        let result = match mode {
            "ballot" => [ballot],
            "uni" => [uniform],
            "any" => self.compute(&UNEQUAL, &[ballot, zero]),
            _ => self.compute(&EQUAL, &[ballot, zero]),
        };
        self.write(d, ty, &result)
    }
}
