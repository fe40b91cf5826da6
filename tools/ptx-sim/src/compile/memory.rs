//! Lowers loads, stores, atomics and address conversions.

use super::builder::Builder;
use super::opcode::Opcode;
use super::operands::{Value, elements, exactly};
use crate::error::{Result, fail};
use crate::operations::{ADD_64, SUB_64, split};
use crate::program::{Access, Action, Atomic, Space};
use crate::syntax::{Operand, Type};

const SCOPES: &[&str] = &["cta", "gpu", "gl", "sys"];
const ORDERINGS: &[&str] = &["relaxed", "acquire", "release", "acq_rel", "sc"];
const CACHE_HINTS: &[&str] = &["volatile", "weak", "nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt"];

impl<'a> Builder<'_, 'a> {
    /// Constant memory is read-only global memory, and a device function's parameters are in local memory.
    fn space(&self, opcode: &mut Opcode) -> Space {
        let named = opcode.take_if(|name| match name {
            "global" | "const" => Some(Space::Global),
            "shared" | "shared::cta" => Some(Space::Shared),
            "param" | "param::entry" if self.function.is_kernel => Some(Space::Parameter),
            "local" | "param" | "param::func" => Some(Space::Local),
            _ => None,
        });
        named.unwrap_or(Space::Generic)
    }

    fn access(
        &mut self,
        opcode: &mut Opcode,
        address: &Operand<'a>,
        size: usize,
    ) -> Result<(Access, Value)> {
        let mut space = self.space(opcode);
        let ordering = opcode.take_any(ORDERINGS);
        self.linker.kernel.has_fences |= ordering.is_some_and(|ordering| ordering != "relaxed");
        let atomic = ordering.is_some() || matches!(opcode.name, "atom" | "red");
        opcode.take_any(SCOPES);
        let is_hint = |name: &str| {
            CACHE_HINTS.contains(&name) || name.starts_with("L1::") || name.starts_with("L2::")
        };
        while opcode.take_if(|name| is_hint(name).then_some(())).is_some() {}

        let Operand::Address(address) = address else {
            fail!(InvalidPtx, "expected an address, found {address:?}")
        };
        let (base, offset) = match **address {
            Operand::Name(name, offset) => match self.register(&Operand::Name(name, 0)) {
                Some((base, _)) => (base, offset),
                None => {
                    let (home, base) = self.variable(name, 0)?;
                    let is_argument = (space, home) == (Space::Parameter, Space::Local);
                    if space != home && space != Space::Generic && !is_argument {
                        fail!(InvalidPtx, "{name} is in {home:?} memory, not {space:?}");
                    }
                    space = home;
                    (base, offset)
                }
            },
            _ => (self.read(address, Type::U64)?, 0),
        };
        let Ok(offset) = offset.try_into() else {
            fail!(InvalidPtx, "the offset {offset} exceeds 32 bits")
        };
        Ok((Access { space, size: size as u8, offset, atomic }, base))
    }

    /// The element type and the size in bytes of a load or store.
    fn shape(opcode: &mut Opcode, data: &Operand) -> Result<(Type, usize)> {
        let ty = opcode.any_type()?;
        let len =
            opcode.take_any(&["v2", "v4"]).map_or(1, |vector| if vector == "v2" { 2 } else { 4 });
        if ty == Type::PREDICATE || len * ty.bytes() > 16 {
            return opcode.unknown();
        } else if elements(data).len() != len {
            fail!(InvalidPtx, "expected {len} elements, found {}", elements(data).len());
        }
        Ok((ty, len * ty.bytes()))
    }

    pub fn load(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let [d, address] = exactly(operands)?;
        let (ty, size) = Self::shape(opcode, d)?;
        let (access, base) = self.access(opcode, address, size)?;
        let words: Vec<_> = (0..size.div_ceil(4)).map(|_| self.temporary()).collect();
        self.step(Action::Load(access), &base, &words);
        self.unpack(&words, elements(d), ty)
    }

    pub fn store(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let [address, a] = exactly(operands)?;
        let (ty, size) = Self::shape(opcode, a)?;
        let (access, base) = self.access(opcode, address, size)?;
        let words = self.pack(elements(a), ty)?;
        self.step(Action::Store(access), &[&base[..], &words].concat(), &[]);
        Ok(())
    }

    pub fn atomic(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let ty = opcode.integer(&[32, 64])?;
        let operation = opcode.take_if(|name| match name {
            "add" => Some(Atomic::Add),
            "and" => Some(Atomic::And),
            "or" => Some(Atomic::Or),
            "xor" => Some(Atomic::Xor),
            "min" => Some(Atomic::Min { signed: ty.signed }),
            "max" => Some(Atomic::Max { signed: ty.signed }),
            "inc" => Some(Atomic::Increment),
            "dec" => Some(Atomic::Decrement),
            "exch" => Some(Atomic::Exchange),
            "cas" => Some(Atomic::CompareAndSwap),
            _ => None,
        });
        let Some(operation) = operation else { return opcode.unknown() };
        let (d, address, b, c) = match (opcode.name, operation) {
            ("red", _) => {
                exactly(operands).map(|[address, b]| (&Operand::Name("_", 0), address, b, b))
            }
            (_, Atomic::CompareAndSwap) => {
                exactly(operands).map(|[d, address, b, c]| (d, address, b, c))
            }
            _ => exactly(operands).map(|[d, address, b]| (d, address, b, b)),
        }?;
        let (access, base) = self.access(opcode, address, ty.bytes())?;
        let (inputs, d) = ([base, self.read(b, ty)?, self.read(c, ty)?], self.target(d, ty)?);
        self.step(Action::Atomic(access, operation), inputs.as_flattened(), &d);
        Ok(())
    }

    pub fn convert_address(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let (ty, space) = (opcode.integer(&[64])?, self.space(opcode));
        let operation = if opcode.take("to") { &SUB_64 } else { &ADD_64 };
        let [d, a] = exactly(operands)?;
        let window = split(space.window()).map(|word| self.constant(word));
        let (a, d) = (self.read(a, ty)?, self.target(d, ty)?);
        self.emit(operation, [a, window].as_flattened(), &d);
        Ok(())
    }

    /// A hint to caches, which there are none of. It never faults, whatever its address.
    pub fn prefetch(&mut self, opcode: &mut Opcode, operands: &[Operand<'a>]) -> Result<()> {
        let [address] = exactly(operands)?;
        opcode.take_any(&["L1", "L2"]);
        self.access(opcode, address, 1).map(drop)
    }

    /// One thread runs at a time, so memory is sequentially consistent and a fence has nothing to do.
    pub fn fence(&mut self, opcode: &mut Opcode) -> Result<()> {
        self.linker.kernel.has_fences = true;
        opcode.take_any(ORDERINGS);
        opcode.require(SCOPES).map(drop)
    }
}
