//! PTX text as a tree. Instructions stay uninterpreted until `compile`.

mod parser;
mod tokens;

pub(crate) use parser::parse;

#[derive(Default)]
pub(crate) struct Module<'a> {
    pub variables: Vec<Variable<'a>>,
    pub functions: Vec<Function<'a>>,
}

#[derive(Default)]
pub(crate) struct Function<'a> {
    pub name: &'a str,
    pub is_kernel: bool,
    pub line: u32,
    pub results: Vec<Variable<'a>>,
    pub parameters: Vec<Variable<'a>>,
    pub max_block: Option<[u32; 3]>,
    pub required_block: Option<[u32; 3]>,
    pub body: Vec<Statement<'a>>,
}

#[derive(Clone)]
pub(crate) struct Variable<'a> {
    pub name: &'a str,
    /// The state space with its dot, such as `.reg`.
    pub space: &'a str,
    pub element: Type,
    /// The number of elements; none for `name[]`.
    pub len: Option<usize>,
    /// The `n` of `name<n>`, which declares `name0` and so on.
    pub family: Option<u32>,
    pub initial: Vec<Operand<'a>>,
    pub line: u32,
}

impl Variable<'_> {
    pub fn size(&self) -> usize {
        self.len.unwrap_or(self.initial.len()).saturating_mul(self.element.bytes())
    }
}

pub(crate) enum Statement<'a> {
    Declare(Box<Variable<'a>>),
    Label(&'a str),
    BranchTargets(&'a str, Vec<Operand<'a>>),
    Scope(Vec<Statement<'a>>),
    Instruction(Instruction<'a>),
}

pub(crate) struct Instruction<'a> {
    /// The predicate, and whether it is negated.
    pub guard: Option<(&'a str, bool)>,
    pub opcode: &'a str,
    pub operands: Vec<Operand<'a>>,
    pub line: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum Operand<'a> {
    /// A register, variable or label, plus an offset.
    Name(&'a str, i64),
    Integer(i64),
    Not(&'a str),
    /// `[operand]`
    Address(Box<Operand<'a>>),
    /// `{a, b}`, `(a, b)` or `a|b`
    List(Vec<Operand<'a>>),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Type {
    /// 1 for a predicate.
    pub bits: u32,
    pub signed: bool,
    pub float: bool,
}

impl Type {
    pub const PREDICATE: Self = Self::unsigned(1);
    pub const U32: Self = Self::unsigned(32);
    pub const U64: Self = Self::unsigned(64);

    pub const fn unsigned(bits: u32) -> Self {
        Self { bits, signed: false, float: false }
    }

    /// Reads a name such as `s32`.
    pub fn named(name: &str) -> Option<Self> {
        match name.split_at_checked(1)? {
            ("p", "red") => Some(Self::PREDICATE),
            (kind @ ("b" | "u" | "s" | "f"), bits @ ("8" | "16" | "32" | "64")) => {
                Some(Self { bits: bits.parse().ok()?, signed: kind == "s", float: kind == "f" })
            }
            _ => None,
        }
    }

    pub fn bytes(self) -> usize {
        self.bits.div_ceil(8) as usize
    }

    pub fn words(self) -> usize {
        self.bits.div_ceil(32) as usize
    }
}
