//! An opcode's dotted modifiers. Lowering takes those that it understands, and any left over is an error.

use crate::error::{Result, fail};
use crate::syntax::Type;

pub(super) struct Opcode<'a> {
    text: &'a str,
    pub name: &'a str,
    modifiers: Vec<&'a str>,
}

impl<'a> Opcode<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut parts = text.split('.');
        Self { text, name: parts.next().unwrap_or(text), modifiers: parts.collect() }
    }

    pub fn take_if<T>(&mut self, read: impl Fn(&'a str) -> Option<T>) -> Option<T> {
        let (index, value) = self
            .modifiers
            .iter()
            .enumerate()
            .find_map(|(index, name)| Some((index, read(name)?)))?;
        self.modifiers.remove(index);
        Some(value)
    }

    pub fn take_any(&mut self, names: &[&str]) -> Option<&'a str> {
        self.take_if(|name| names.contains(&name).then_some(name))
    }

    pub fn take(&mut self, name: &str) -> bool {
        self.take_any(&[name]).is_some()
    }

    pub fn require(&mut self, names: &[&str]) -> Result<&'a str> {
        self.take_any(names).map_or_else(|| self.unknown(), Ok)
    }

    /// The type of an instruction that only moves bits, for which floats are as good as integers.
    pub fn any_type(&mut self) -> Result<Type> {
        self.take_if(Type::named).map_or_else(|| self.unknown(), Ok)
    }

    /// An integer type of one of the given widths.
    pub fn integer(&mut self, widths: &[u32]) -> Result<Type> {
        let ty = self.any_type()?;
        if ty.float || !widths.contains(&ty.bits) { self.unknown() } else { Ok(ty) }
    }

    pub fn finish(&self) -> Result<()> {
        if self.modifiers.is_empty() { Ok(()) } else { self.unknown() }
    }

    pub fn unknown<T>(&self) -> Result<T> {
        fail!(InvalidPtx, "unknown instruction `{}`", self.text)
    }
}
