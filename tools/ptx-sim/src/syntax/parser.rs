//! The grammar of modules, declarations and instructions.

use super::tokens::Tokens;
use super::{Function, Instruction, Module, Operand, Statement, Type, Variable};
use crate::error::{Error, Result, fail};

pub(crate) fn parse(text: &str) -> Result<Module<'_>> {
    let (mut tokens, mut inside) = (Tokens::new(text), None);
    tokens.module(&mut inside).map_err(|error| {
        let error = error.at(format_args!("PTX line {}", tokens.line));
        inside.into_iter().fold(error, Error::at)
    })
}

impl<'a> Tokens<'a> {
    /// `inside` names the function being read, for errors.
    fn module(&mut self, inside: &mut Option<String>) -> Result<Module<'a>> {
        let mut module = Module::default();
        self.expect(".version")?;
        self.take();
        loop {
            match self.next {
                "" => return Ok(module),
                ".target" | ".file" => self.skip_line(),
                ".address_size" => {
                    self.take();
                    self.expect("64")?;
                }
                ".section" => self.skip_past("}")?,
                ".pragma" => self.skip_past(";")?,
                ".visible" | ".extern" | ".weak" | ".common" => _ = self.take(),
                ".entry" | ".func" => {
                    module.functions.extend(self.function(inside)?);
                    *inside = None;
                }
                ".global" | ".const" | ".shared" => module.variables.extend(self.declarations()?),
                _ => return self.unexpected("a function or variable"),
            }
        }
    }

    /// Gives nothing for a prototype.
    fn function(&mut self, inside: &mut Option<String>) -> Result<Option<Function<'a>>> {
        let mut function =
            Function { line: self.line, is_kernel: self.take() == ".entry", ..Function::default() };
        function.results = self.parameters()?;
        function.name = self.name()?;
        let kind = if function.is_kernel { "kernel" } else { "function" };
        *inside = Some(format!("{kind} {}", function.name));
        function.parameters = self.parameters()?;
        loop {
            match self.take() {
                ";" => return Ok(None),
                "{" => break,
                ".noreturn" => {}
                ".maxntid" => function.max_block = Some(self.dimensions()?),
                ".reqntid" => function.required_block = Some(self.dimensions()?),
                ".minnctapersm" | ".maxnreg" => _ = self.count()?,
                ".pragma" => self.skip_past(";")?,
                other => {
                    fail!(InvalidPtx, "expected the body of {}, found `{other}`", function.name)
                }
            }
        }
        function.body = self.statements()?;
        Ok(Some(function))
    }

    fn dimensions(&mut self) -> Result<[u32; 3]> {
        let mut dimensions = [self.count()?, 1, 1];
        for dimension in &mut dimensions[1..] {
            if self.accept(",") {
                *dimension = self.count()?;
            }
        }
        Ok(dimensions)
    }

    fn parameters(&mut self) -> Result<Vec<Variable<'a>>> {
        if self.accept("(") { self.list(")", Self::variable) } else { Ok(Vec::new()) }
    }

    fn list<T>(&mut self, end: &str, item: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.accept(end) {
            if !items.is_empty() && !self.accept(",") {
                return self.unexpected(&format!("`,` or `{end}`"));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn variable(&mut self) -> Result<Variable<'a>> {
        let line = self.line;
        // Attributes may be written without spaces, as in `.reg.pred`.
        let first = self.take();
        let (space, mut attributes) =
            first.split_at(first.match_indices('.').nth(1).map_or(first.len(), |at| at.0));
        let mut element = None;
        loop {
            for attribute in attributes.split('.').skip(1) {
                match attribute {
                    "align" => _ = self.count()?,
                    "ptr" | "global" | "const" | "shared" | "local" => {}
                    name if Type::named(name).is_some() => element = Type::named(name),
                    name => fail!(InvalidPtx, "unsupported type or attribute `.{name}`"),
                }
            }
            if !self.next.starts_with('.') {
                break;
            }
            attributes = self.take();
        }
        let Some(element) = element else { return self.unexpected("a type") };
        self.declarator(space, element, line)
    }

    fn declarator(&mut self, space: &'a str, element: Type, line: u32) -> Result<Variable<'a>> {
        let name = self.name()?;
        let mut variable = Variable {
            name,
            space,
            element,
            len: Some(1),
            family: None,
            initial: Vec::new(),
            line,
        };
        if self.accept("<") {
            variable.family = Some(self.count()?);
            self.expect(">")?;
        }
        while self.accept("[") {
            let len = if self.next == "]" { None } else { Some(self.count()? as usize) };
            variable.len = variable.len.zip(len).map(|(outer, inner)| outer.saturating_mul(inner));
            self.expect("]")?;
        }
        if self.accept("=") {
            variable.initial = match self.operand()? {
                Operand::List(values) => values,
                value => vec![value],
            };
        }
        Ok(variable)
    }

    fn declarations(&mut self) -> Result<Vec<Variable<'a>>> {
        let mut variables = vec![self.variable()?];
        while self.accept(",") {
            variables.push(self.declarator(variables[0].space, variables[0].element, self.line)?);
        }
        self.expect(";")?;
        Ok(variables)
    }

    fn statements(&mut self) -> Result<Vec<Statement<'a>>> {
        let mut statements = Vec::new();
        while !self.accept("}") {
            match self.next {
                ".loc" => self.skip_line(),
                ".pragma" => self.skip_past(";")?,
                ";" => _ = self.take(),
                "{" => {
                    self.take();
                    statements.push(Statement::Scope(self.statements()?));
                }
                ".extern" => _ = self.take(),
                directive if directive.starts_with('.') => {
                    statements.extend(
                        self.declarations()?.into_iter().map(Box::new).map(Statement::Declare),
                    );
                }
                _ => statements.push(self.label_or_instruction()?),
            }
        }
        Ok(statements)
    }

    fn label_or_instruction(&mut self) -> Result<Statement<'a>> {
        let line = self.line;
        let mut guard = None;
        if self.accept("@") {
            let negated = self.accept("!");
            guard = Some((self.name()?, negated));
        }
        let word = self.name()?;
        if guard.is_some() || !self.accept(":") {
            let operands = self.list(";", Self::operand)?;
            Ok(Statement::Instruction(Instruction { guard, opcode: word, operands, line }))
        } else if self.accept(".branchtargets") {
            Ok(Statement::BranchTargets(word, self.list(";", Self::operand)?))
        } else if self.next == ".callprototype" {
            fail!(InvalidPtx, "indirect calls are not supported")
        } else {
            Ok(Statement::Label(word))
        }
    }

    fn operand(&mut self) -> Result<Operand<'a>> {
        if self.accept("{") {
            Ok(Operand::List(self.list("}", Self::operand)?))
        } else if self.accept("(") {
            Ok(Operand::List(self.list(")", Self::operand)?))
        } else if self.accept("!") {
            Ok(Operand::Not(self.name()?))
        } else if self.accept("[") {
            let address = self.operand()?;
            self.expect("]")?;
            Ok(Operand::Address(Box::new(address)))
        } else if self.at_name() {
            let mut name = self.take();
            // A global's generic address is its own address.
            if name == "generic" && self.accept("(") {
                name = self.name()?;
                self.expect(")")?;
            }
            if self.accept("|") {
                return Ok(Operand::List(vec![
                    Operand::Name(name, 0),
                    Operand::Name(self.name()?, 0),
                ]));
            }
            Ok(Operand::Name(name, self.offset()?))
        } else {
            Ok(Operand::Integer(self.integer()?.wrapping_add(self.offset()?)))
        }
    }

    fn offset(&mut self) -> Result<i64> {
        let mut sum = 0i64;
        while self.accept("+") || self.next == "-" {
            sum = sum.wrapping_add(self.integer()?);
        }
        Ok(sum)
    }
}
