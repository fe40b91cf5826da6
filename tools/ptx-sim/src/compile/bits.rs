//! Lowers moves, conversions, logic, shifts and bit fields.

use super::builder::Builder;
use super::draft::Word;
use super::opcode::Opcode;
use super::operands::{Value, exactly};
use crate::error::{Result, fail};
use crate::operations::*;
use crate::row::Operation;
use crate::syntax::{Operand, Type};

pub(super) fn bitwise(name: &str) -> Option<&'static Operation> {
    match name {
        "and" => Some(&AND),
        "or" => Some(&OR),
        "xor" => Some(&XOR),
        _ => None,
    }
}

impl<'a> Builder<'_, 'a> {
    pub fn mov(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.any_type()?;
        let part = |parts: &[Operand]| match parts.len() as u32 {
            count @ (1 | 2 | 4) if ty.bits / count >= 8 => Ok(Type::unsigned(ty.bits / count)),
            count => fail!(InvalidPtx, "cannot split {} bits into {count} parts", ty.bits),
        };
        match exactly(operands)? {
            [d, Operand::List(parts)] => {
                let words = self.pack(parts, part(parts)?)?;
                self.write(d, ty, &words)
            }
            [Operand::List(parts), a] => {
                let words = self.read(a, ty)?;
                self.unpack(&words, parts, part(parts)?)
            }
            [d, a] => {
                let value = self.read(a, ty)?;
                self.write(d, ty, &value)
            }
        }
    }

    /// The words that hold these values side by side. Bits beyond the last value are unspecified.
    pub fn pack(&mut self, parts: &[Operand<'a>], ty: Type) -> Result<Vec<Word>> {
        let mut words: Vec<Word> = Vec::new();
        for (index, part) in (0..).zip(parts) {
            let value = if parts.len() > 1 {
                self.read_exact(part, Type::unsigned(ty.bits))
            } else {
                self.read(part, ty)
            }?;
            match (index * ty.bits % 32, words.last_mut()) {
                (position @ 1.., Some(last)) => {
                    let position = self.constant(position);
                    let [shifted] = self.compute(&SHIFT_LEFT, &[value[0], position]);
                    [*last] = self.compute(&OR, &[*last, shifted]);
                }
                _ => words.extend(&value[..ty.words()]),
            }
        }
        Ok(words)
    }

    pub fn unpack(&mut self, words: &[Word], parts: &[Operand<'a>], ty: Type) -> Result<()> {
        for (index, part) in parts.iter().enumerate() {
            let (word, position) = (index * ty.bytes() / 4, index as u32 * ty.bits % 32);
            let mut low = words[word];
            if position > 0 {
                let position = self.constant(position);
                [low] = self.compute(&SHIFT_RIGHT, &[low, position]);
            }
            let low = self.extend(low, ty);
            self.write_widened(part, ty, [low, words[word + ty.words() - 1]])?;
        }
        Ok(())
    }

    pub fn convert(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let (to, from) = (opcode.integer(&[8, 16, 32, 64])?, opcode.integer(&[8, 16, 32, 64])?);
        let [d, a] = exactly(operands)?;
        let [low, high] =
            if to.bits == 64 { self.read_long(a, from) } else { self.read_exact(a, from) }?;
        let low = self.extend(low, to);
        self.write_widened(d, to, [low, high])
    }

    pub fn logic(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(&[1, 16, 32, 64])?;
        let (operation, d, a, b) = match bitwise(opcode.name) {
            Some(operation) => exactly(operands).map(|[d, a, b]| (operation, d, a, b))?,
            None => exactly(operands).map(|[d, a]| (&XOR, d, a, &Operand::Integer(-1)))?,
        };
        let (a, b, d) = (self.read(a, ty)?, self.read(b, ty)?, self.target(d, ty)?);
        for word in 0..ty.words() {
            self.emit(operation, &[a[word], b[word]], &[d[word]]);
        }
        Ok(())
    }

    pub fn shift(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(&[16, 32, 64])?;
        let [d, a, n] = exactly(operands)?;
        let ([low, high], n, d) =
            (self.read_exact(a, ty)?, self.read_word(n, Type::U32)?, self.target(d, ty)?);
        let (short, long) = match (opcode.name, ty.signed) {
            ("shl", _) => (&SHIFT_LEFT, &SHIFT_LEFT_64),
            (_, false) => (&SHIFT_RIGHT, &SHIFT_RIGHT_64),
            (_, true) => (&SHIFT_RIGHT_SIGNED, &SHIFT_RIGHT_SIGNED_64),
        };
        match ty.bits {
            64 => self.emit(long, &[low, high, n], &d),
            _ => self.emit(short, &[low, n], &d[..1]),
        }
        Ok(())
    }

    /// `shf`, `prmt` and `lop3`, which make one word of several.
    pub fn mix_words(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(&[32])?;
        let name = opcode.name;
        let operation = match name {
            "prmt" => &PERMUTE,
            "lop3" => &LOOKUP3,
            _ if opcode.require(&["l", "r"])? == "l" => &FUNNEL_LEFT,
            _ => &FUNNEL_RIGHT,
        };
        if operands.len() != 1 + operation.inputs {
            fail!(
                InvalidPtx,
                "expected {} operands, found {}",
                1 + operation.inputs,
                operands.len()
            );
        }
        let mut inputs =
            operands[1..].iter().map(|a| self.read_word(a, ty)).collect::<Result<Vec<_>>>()?;
        if opcode.name == "shf" && opcode.require(&["wrap", "clamp"])? == "wrap" {
            let five_bits = self.constant(31);
            [inputs[2]] = self.compute(&AND, &[inputs[2], five_bits]);
        }
        let d = self.target(&operands[0], ty)?;
        self.emit(operation, &inputs, &d[..1]);
        Ok(())
    }

    pub fn scan_bits(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(&[32, 64])?;
        let [d, a] = exactly(operands)?;
        let mut a = self.read_long(a, ty)?;
        if opcode.name == "brev" {
            let reversed =
                a[..ty.words()].iter().rev().map(|&word| self.compute::<1>(&REVERSE, &[word])[0]);
            let reversed: Vec<_> = reversed.collect();
            return self.write(d, ty, &reversed);
        } else if opcode.name == "popc" {
            let counts = a.map(|word| self.compute::<1>(&COUNT_ONES, &[word])[0]);
            let total: [Word; 1] = self.compute(&ADD, &counts);
            return self.write(d, Type::U32, &total);
        } else if ty.signed {
            // A signed `bfind` looks for the highest bit that differs from the sign.
            let sign = self.sign(a[1]);
            a = a.map(|word| self.compute::<1>(&XOR, &[word, sign])[0]);
        }

        let [zeros] = self.compute(&LEADING_ZEROS_64, &a);
        let (padding, top, none) =
            (self.constant(64 - ty.bits), self.constant(63), self.constant(u32::MAX));
        let result: [Word; 1] = if opcode.name == "clz" {
            self.compute(&SUB, &[zeros, padding])
        } else if opcode.take("shiftamt") {
            let ([amount], [found]) =
                (self.compute(&SUB, &[zeros, padding]), self.compute(&OR, &a));
            self.compute(&SELECT, &[amount, none, found])
        } else {
            self.compute(&SUB, &[top, zeros])
        };
        self.write(d, Type::U32, &result)
    }

    pub fn bit_field(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(&[32, 64])?;
        let (operation, d, values, start, len) = match opcode.name {
            "bfi" => exactly(operands).map(|[d, values @ .., start, len]: &[_; 5]| {
                (&INSERT_64, d, &values[..], start, len)
            }),
            _ => exactly(operands).map(|[d, values @ .., start, len]: &[_; 4]| {
                (
                    if ty.signed { &EXTRACT_SIGNED_64 } else { &EXTRACT_64 },
                    d,
                    &values[..],
                    start,
                    len,
                )
            }),
        }?;
        let mut inputs = Vec::new();
        for value in values {
            inputs.extend(self.read_long(value, ty)?);
        }
        inputs.extend([self.read_word(start, Type::U32)?, self.read_word(len, Type::U32)?]);
        let d: Value = self.target(d, ty)?;
        self.emit(operation, &inputs, &d);
        Ok(())
    }
}
