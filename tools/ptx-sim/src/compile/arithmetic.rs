//! Lowers integer arithmetic, carry chains and comparisons.

use super::builder::{Builder, Flag};
use super::draft::{Word, Words};
use super::opcode::Opcode;
use super::operands::{Value, elements, exactly};
use crate::error::{Result, fail};
use crate::operations::*;
use crate::program::Action;
use crate::row::Operation;
use crate::syntax::{Operand, Type};

const WIDTHS: &[u32] = &[16, 32, 64];

impl<'a> Builder<'_, 'a> {
    pub fn add_or_subtract(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(WIDTHS)?;
        let [d, a, b] = exactly(operands)?;
        let (a, b, d) = (self.read(a, ty)?, self.read(b, ty)?, self.target(d, ty)?);
        let (flag, chained, short, long) = match opcode.name {
            "add" | "addc" => (Flag::Carry, &ADD_CARRY, &ADD, &ADD_64),
            _ => (Flag::Borrow, &SUB_BORROW, &SUB, &SUB_64),
        };
        match self.carries(opcode, flag, ty)? {
            Some(carries) => self.chain(chained, ty, [a, b, d], carries),
            None => self.binary([short, long], ty, [a, b, d]),
        }
        Ok(())
    }

    fn binary(&mut self, [short, long]: [&'static Operation; 2], ty: Type, [a, b, d]: [Value; 3]) {
        match ty.bits {
            64 => self.emit(long, [a, b].as_flattened(), &d),
            _ => self.emit(short, &[a[0], b[0]], &d[..1]),
        }
    }

    /// The carry in and the carry out, if the instruction has either.
    fn carries(&mut self, opcode: &mut Opcode, flag: Flag, ty: Type) -> Result<Option<[Word; 2]>> {
        let (reads, writes) = (opcode.name.ends_with('c'), opcode.take("cc"));
        if !reads && !writes {
            return Ok(None);
        } else if ty.bits < 32 {
            return opcode.unknown();
        } else if reads && self.flag == Flag::Unset {
            fail!(
                InvalidPtx,
                "{} reads the carry flag before any instruction sets it",
                opcode.name
            );
        } else if reads && self.flag != flag {
            // The manual has one flag for both, but ptxas keeps a borrow inverted.
            fail!(
                InvalidPtx,
                "{} mixes a carry with a borrow, which a GPU keeps inverted",
                opcode.name
            );
        } else if writes {
            self.flag = flag;
        }
        Ok(Some([
            if reads { self.carry } else { self.zero },
            if writes { self.carry } else { self.temporary() },
        ]))
    }

    fn chain(
        &mut self,
        operation: &'static Operation,
        ty: Type,
        [a, b, d]: [Value; 3],
        [mut carry, out]: [Word; 2],
    ) {
        for word in 0..ty.words() {
            self.emit(operation, &[a[word], b[word], carry], &[d[word], out]);
            carry = out;
        }
    }

    pub fn multiply(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let part = opcode.require(&["lo", "hi", "wide"])?;
        let ty = opcode.integer(if part == "wide" { &[16, 32] } else { WIDTHS })?;
        let result = if part == "wide" { Type { bits: 2 * ty.bits, ..ty } } else { ty };
        if opcode.name == "mul" {
            let [d, a, b] = exactly(operands)?;
            let (a, b, d) =
                (self.read_exact(a, ty)?, self.read_exact(b, ty)?, self.target(d, result)?);
            self.product(part, ty, [a, b, d]);
            return Ok(());
        }

        let [d, a, b, c] = exactly(operands)?;
        let (a, b) = (self.read_exact(a, ty)?, self.read_exact(b, ty)?);
        let (c, d) = (self.read(c, result)?, self.target(d, result)?);
        match (self.carries(opcode, Flag::Carry, ty)?, part, ty.bits) {
            (Some([carry, out]), "lo", 32) => {
                self.emit(&MAD_LOW_CARRY, &[a[0], b[0], c[0], carry], &[d[0], out])
            }
            (Some([carry, out]), "hi", 32) if !ty.signed => {
                self.mad_high(&[a[0], b[0], c[0], carry], &[d[0], out]);
            }
            (carries, ..) => {
                let product = [self.temporary(), self.temporary()];
                self.product(part, ty, [a, b, product]);
                match carries {
                    Some(carries) => self.chain(&ADD_CARRY, result, [product, c, d], carries),
                    None => self.binary([&ADD, &ADD_64], result, [product, c, d]),
                }
            }
        }
        Ok(())
    }

    /// Fuses with the `mad.lo.cc` before it where both have the same factors, as ptxas does.
    fn mad_high(
        &mut self,
        inputs @ &[a, b, c_high, carry]: &[Word; 4],
        outputs @ &[d_high, out]: &[Word; 2],
    ) {
        if let Some(last) = self.blocks[self.current].steps.last_mut()
            && matches!(last.action, Action::Compute(operation) if std::ptr::eq(operation, &MAD_LOW_CARRY))
            && let (&[x, y, c_low, carry_in], &[d_low, link]) =
                (last.words.inputs(), last.words.outputs())
            && ([x, y] == [a, b] || [y, x] == [a, b])
            && (link, link) == (carry, out)
            && ![a, b, c_high].contains(&d_low)
        {
            last.action = Action::Compute(&MAD_WIDE_CARRY);
            last.words = Words::new(&[a, b, c_low, c_high, carry_in], &[d_low, d_high, out]);
        } else {
            self.emit(&MAD_HIGH_CARRY, inputs, outputs);
        }
    }

    fn product(&mut self, part: &str, ty: Type, [a, b, d]: [Value; 3]) {
        let factors = [a[0], b[0]];
        match (part, ty.bits, ty.signed) {
            ("lo", ..) | ("wide", 16, _) => self.binary([&MUL_LOW, &MUL_LOW_64], ty, [a, b, d]),
            ("wide", _, false) => self.emit(&MUL_WIDE, &factors, &d),
            ("wide", _, true) => self.emit(&MUL_WIDE_SIGNED, &factors, &d),
            (_, 16, _) => {
                let ([product], half) = (self.compute(&MUL_LOW, &factors), self.constant(16));
                self.emit(&SHIFT_RIGHT, &[product, half], &d[..1]);
            }
            (_, _, false) => self.binary([&MUL_HIGH, &MUL_HIGH_64], ty, [a, b, d]),
            (_, 32, true) => self.emit(&MUL_WIDE_SIGNED, &factors, &[d[1], d[0]]),
            (_, _, true) => self.emit(&MUL_HIGH_SIGNED_64, [a, b].as_flattened(), &d),
        }
    }

    pub fn divide(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(WIDTHS)?;
        let [d, a, b] = exactly(operands)?;
        let (a, b) = (self.read_long(a, ty)?, self.read_long(b, ty)?);
        let mut result: Value = self
            .compute(if ty.signed { &DIVIDE_SIGNED_64 } else { &DIVIDE_64 }, [a, b].as_flattened());
        if opcode.name == "rem" {
            let multiple = self.compute(&MUL_LOW_64, [result, b].as_flattened());
            result = self.compute(&SUB_64, [a, multiple].as_flattened());
        }
        self.write(d, ty, &result)
    }

    pub fn negate(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(WIDTHS)?;
        let [d, a] = exactly(operands)?;
        let (a, d, zero) = (self.read_exact(a, ty)?, self.target(d, ty)?, [self.zero; 2]);
        if opcode.name == "neg" {
            self.binary([&SUB, &SUB_64], ty, [zero, a, d]);
        } else {
            let (negated, negative) =
                (self.compute(&SUB_64, [zero, a].as_flattened()), self.less(ty, a, zero));
            self.choose(ty, negative, [negated, a, d]);
        }
        Ok(())
    }

    pub fn extremum(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(WIDTHS)?;
        let [d, a, b] = exactly(operands)?;
        let (a, b, d) = (self.read_exact(a, ty)?, self.read_exact(b, ty)?, self.target(d, ty)?);
        let less = self.less(ty, a, b);
        self.choose(ty, less, if opcode.name == "min" { [a, b, d] } else { [b, a, d] });
        Ok(())
    }

    pub fn select(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.any_type()?;
        let [d, a, b, p] = exactly(operands)?;
        let values = [self.read(a, ty)?, self.read(b, ty)?, self.target(d, ty)?];
        let predicate = self.read_word(p, Type::PREDICATE)?;
        self.choose(ty, predicate, values);
        Ok(())
    }

    fn choose(&mut self, ty: Type, predicate: Word, [a, b, d]: [Value; 3]) {
        for word in 0..ty.words() {
            self.emit(&SELECT, &[a[word], b[word], predicate], &[d[word]]);
        }
    }

    fn test(
        &mut self,
        [short, long]: [&'static Operation; 2],
        ty: Type,
        a: Value,
        b: Value,
    ) -> Word {
        let [result] = match ty.bits {
            64 => self.compute(long, [a, b].as_flattened()),
            _ => self.compute(short, &[a[0], b[0]]),
        };
        result
    }

    fn less(&mut self, ty: Type, a: Value, b: Value) -> Word {
        self.test(
            if ty.signed { [&LESS_SIGNED, &LESS_SIGNED_64] } else { [&LESS, &LESS_64] },
            ty,
            a,
            b,
        )
    }

    pub fn set(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let result = if opcode.name == "set" { opcode.integer(&[32])? } else { Type::PREDICATE };
        let ty = opcode.integer(WIDTHS)?;
        let relation =
            opcode.require(&["eq", "ne", "lt", "lo", "le", "ls", "gt", "hi", "ge", "hs"])?;
        let (d, a, b, combine) = match opcode.take_if(super::bits::bitwise) {
            Some(operation) => {
                let [d, a, b, c] = exactly(operands)?;
                let c = self.read_word(c, Type::PREDICATE)?;
                (d, a, b, Some((operation, c)))
            }
            None => exactly(operands).map(|[d, a, b]| (d, a, b, None))?,
        };
        let (a, b) = (self.read_exact(a, ty)?, self.read_exact(b, ty)?);
        let outcome = match relation {
            "eq" => self.test([&EQUAL, &EQUAL_64], ty, a, b),
            "ne" => self.test([&UNEQUAL, &UNEQUAL_64], ty, a, b),
            "lt" | "lo" | "ge" | "hs" => self.less(ty, a, b),
            _ => self.less(ty, b, a),
        };

        // The second target of `p|q` gets the opposite outcome.
        let mut values = Vec::new();
        for second in [false, true].into_iter().take(elements(d).len()) {
            let opposite = second != matches!(relation, "ge" | "hs" | "le" | "ls");
            let mut value = if opposite { self.invert(outcome) } else { outcome };
            if let Some((operation, c)) = combine {
                [value] = self.compute(operation, &[value, c]);
            }
            if result != Type::PREDICATE {
                [value] = self.compute(&SUB, &[self.zero, value]);
            }
            values.push(value);
        }
        elements(d)
            .iter()
            .zip(values)
            .try_for_each(|(target, value)| self.write(target, result, &[value]))
    }
}
