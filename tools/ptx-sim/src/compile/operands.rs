//! Resolves operands to words.
//!
//! The bits of a row above a narrow register's width are unspecified: instructions that depend on them extend first.

use super::builder::{Binding, Builder};
use super::draft::Word;
use crate::error::{Result, fail};
use crate::operations::{AND, MOVE, SHIFT_RIGHT_SIGNED, SIGN_EXTEND, XOR, split};
use crate::program::{Preset, Segments, Space};
use crate::syntax::{Operand, Type};

/// A value's low and high words. Up to 32 bits, the high word is zero when read and discarded when written.
pub(super) type Value = [Word; 2];

pub(super) fn exactly<'o, 'a, const N: usize>(
    operands: &'o [Operand<'a>],
) -> Result<&'o [Operand<'a>; N]> {
    match operands.try_into() {
        Ok(operands) => Ok(operands),
        Err(_) => fail!(InvalidPtx, "expected {N} operands, found {}", operands.len()),
    }
}

/// The elements of a vector, or a scalar as a vector of one.
pub(super) fn elements<'o, 'a>(operand: &'o Operand<'a>) -> &'o [Operand<'a>] {
    match operand {
        Operand::List(elements) => elements,
        scalar => std::slice::from_ref(scalar),
    }
}

fn special_register(name: &str) -> Option<Preset> {
    if let Some((vector, axis)) = name.split_once('.') {
        let axis = ["x", "y", "z"].iter().position(|&known| known == axis)?;
        return match vector {
            "%tid" => Some(Preset::Thread(axis)),
            "%ctaid" => Some(Preset::Block(axis)),
            "%ntid" => Some(Preset::BlockSize(axis)),
            "%nctaid" => Some(Preset::GridSize(axis)),
            _ => None,
        };
    }
    match name {
        "%laneid" => Some(Preset::Lane),
        "%warpid" => Some(Preset::Warp),
        "%lanemask_lt" => Some(Preset::LaneMask([true, false, false])),
        "%lanemask_le" => Some(Preset::LaneMask([true, true, false])),
        "%lanemask_eq" => Some(Preset::LaneMask([false, true, false])),
        "%lanemask_ge" => Some(Preset::LaneMask([false, true, true])),
        "%lanemask_gt" => Some(Preset::LaneMask([false, false, true])),
        "%dynamic_smem_size" => Some(Preset::DynamicSharedSize),
        "WARP_SZ" => Some(Preset::Constant(32)),
        _ => None,
    }
}

impl<'a> Builder<'_, 'a> {
    pub fn constant(&mut self, value: u32) -> Word {
        self.linker.preset(Preset::Constant(value))
    }

    fn lookup(&self, name: &'a str) -> Option<Binding<'a>> {
        let (stem, digits) =
            name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let index = digits.parse::<u32>().ok();
        self.scopes.iter().rev().find_map(|scope| {
            if let Some(index) = index
                && let Some(&Binding::Registers { first, count, ty }) = scope.get(&(stem, true))
                && index < count
            {
                return Some(Binding::Registers {
                    first: first + index * ty.words() as u32,
                    count: 1,
                    ty,
                });
            }
            scope.get(&(name, false)).copied()
        })
    }

    pub fn binding(&self, operand: &Operand<'a>) -> Option<Binding<'a>> {
        if let Operand::Name(name, 0) = *operand { self.lookup(name) } else { None }
    }

    pub fn label(&self, operand: &Operand<'a>) -> Result<usize> {
        match self.binding(operand) {
            Some(Binding::Label(block)) => Ok(block),
            _ => fail!(InvalidPtx, "expected a label, found {operand:?}"),
        }
    }

    pub fn register(&self, operand: &Operand<'a>) -> Option<(Value, Type)> {
        let Binding::Registers { first, ty, .. } = self.binding(operand)? else { return None };
        Some((
            [
                Word::register(first),
                if ty.bits == 64 { Word::register(first + 1) } else { self.zero },
            ],
            ty,
        ))
    }

    /// The space and address of a variable, plus an offset.
    pub fn variable(&mut self, name: &'a str, offset: i64) -> Result<(Space, Value)> {
        let module = self.linker.module;
        let (space, segment) = if let Some(Binding::Variable(space, segment)) = self.lookup(name) {
            (space, segment)
        } else if let Some(index) =
            self.linker.globals.iter().position(|global| global.name == name)
        {
            let Ok(offset) = offset.try_into() else {
                fail!(InvalidPtx, "{name}{offset:+} is out of range")
            };
            return Ok((
                Space::Global,
                [self.constant(offset), self.linker.preset(Preset::Global(index))],
            ));
        } else if let Some(&segment) = self.linker.shared.get(name) {
            (Space::Shared, segment)
        } else if let Some(variable) =
            module.variables.iter().find(|variable| variable.name == name)
        {
            let segment = self.shared_segment(variable)?;
            self.linker.shared.insert(name, segment);
            (Space::Shared, segment)
        } else {
            fail!(InvalidPtx, "{name} is not a declared register or variable")
        };
        Ok((
            space,
            [self.constant(Segments::address(segment).wrapping_add(offset as u32)), self.zero],
        ))
    }

    pub fn read(&mut self, operand: &Operand<'a>, ty: Type) -> Result<Value> {
        if let Some((value, declared)) = self.register(operand) {
            check_width(operand, declared, ty)?;
            return Ok(if ty.bits == 64 { value } else { [value[0], self.zero] });
        }
        match *operand {
            Operand::Integer(value) if ty == Type::PREDICATE => {
                Ok([self.constant((value != 0).into()), self.zero])
            }
            Operand::Integer(value) => {
                let [low, high] = split(value as u64);
                Ok([
                    self.constant(low),
                    if ty.bits == 64 { self.constant(high) } else { self.zero },
                ])
            }
            Operand::Not(name) if ty == Type::PREDICATE => {
                let predicate = self.read_word(&Operand::Name(name, 0), ty)?;
                Ok([self.invert(predicate), self.zero])
            }
            Operand::Name(name, offset) => match special_register(name) {
                Some(preset) => Ok([self.linker.preset(preset), self.zero]),
                None => Ok(self.variable(name, offset)?.1),
            },
            _ => fail!(InvalidPtx, "expected a value, found {operand:?}"),
        }
    }

    pub fn read_word(&mut self, operand: &Operand<'a>, ty: Type) -> Result<Word> {
        Ok(self.read(operand, ty)?[0])
    }

    /// Reads a value with a narrow type extended to 32 bits.
    pub fn read_exact(&mut self, operand: &Operand<'a>, ty: Type) -> Result<Value> {
        let [low, high] = self.read(operand, ty)?;
        Ok([self.extend(low, ty), high])
    }

    /// Reads a value extended to 64 bits.
    pub fn read_long(&mut self, operand: &Operand<'a>, ty: Type) -> Result<Value> {
        let [low, high] = self.read_exact(operand, ty)?;
        Ok([low, if ty.bits < 64 && ty.signed { self.sign(low) } else { high }])
    }

    pub fn extend(&mut self, word: Word, ty: Type) -> Word {
        let (operation, argument) = match ty.bits {
            8 | 16 if ty.signed => (&SIGN_EXTEND, 32 - ty.bits),
            8 | 16 => (&AND, (1 << ty.bits) - 1),
            _ => return word,
        };
        let argument = self.constant(argument);
        self.compute::<1>(operation, &[word, argument])[0]
    }

    /// All ones if the word is negative, else zero.
    pub fn sign(&mut self, word: Word) -> Word {
        let top = self.constant(31);
        self.compute::<1>(&SHIFT_RIGHT_SIGNED, &[word, top])[0]
    }

    pub fn invert(&mut self, predicate: Word) -> Word {
        let one = self.constant(1);
        self.compute::<1>(&XOR, &[predicate, one])[0]
    }

    pub fn target(&mut self, operand: &Operand<'a>, ty: Type) -> Result<Value> {
        if let Operand::Name("_", 0) = operand {
            return Ok([self.temporary(), self.temporary()]);
        }
        let Some(([low, high], declared)) = self.register(operand) else {
            fail!(InvalidPtx, "expected a declared register, found {operand:?}")
        };
        check_width(operand, declared, ty)?;
        Ok([low, if ty.bits == 64 { high } else { self.temporary() }])
    }

    pub fn write(&mut self, operand: &Operand<'a>, ty: Type, value: &[Word]) -> Result<()> {
        let target = self.target(operand, ty)?;
        for (&from, to) in value.iter().zip(target).take(ty.words()) {
            self.emit(&MOVE, &[from], &[to]);
        }
        Ok(())
    }

    /// Writes as `ld` and `cvt` do, which fill a register wider than their type. `low` is extended already.
    pub fn write_widened(
        &mut self,
        operand: &Operand<'a>,
        ty: Type,
        [low, high]: Value,
    ) -> Result<()> {
        if ty.bits < 64 && self.register(operand).is_some_and(|(_, declared)| declared.bits == 64) {
            let high = if ty.signed { self.sign(low) } else { self.zero };
            return self.write(operand, Type::U64, &[low, high]);
        }
        self.write(operand, ty, &[low, high])
    }
}

fn check_width(operand: &Operand, declared: Type, used: Type) -> Result<()> {
    if declared.bits < used.bits || (declared == Type::PREDICATE) != (used == Type::PREDICATE) {
        fail!(InvalidPtx, "{operand:?} has {} bits, but is used with {}", declared.bits, used.bits);
    }
    Ok(())
}
