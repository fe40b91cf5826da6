//! Turns parsed PTX into programs: lowers instructions to operations on words, orders the blocks, allocates rows.

mod arithmetic;
mod bits;
mod builder;
mod control;
mod draft;
mod layout;
mod linker;
mod memory;
mod opcode;
mod operands;
mod registers;

use std::sync::Arc;

use crate::error::{Result, fail};
use crate::program::{Global, Kernel, Module};
use crate::syntax::{self, Operand, Variable};

pub(crate) fn compile(text: &str) -> Result<Module> {
    let module = syntax::parse(text)?;
    let source = Arc::<str>::from(text);
    let variables: Vec<_> =
        module.variables.iter().filter(|variable| variable.space != ".shared").collect();
    let globals = variables.iter().map(|variable| {
        global(variable, &variables)
            .map_err(|error| error.at(format_args!("PTX line {}", variable.line)))
    });
    let kernels = module.functions.iter().filter(|function| function.is_kernel).map(|kernel| {
        let linked = linker::link(&module, &variables, kernel)
            .map_err(|error| error.at(format_args!("kernel {}", kernel.name)))?;
        Ok(Kernel { source: source.clone(), ..linked })
    });
    Ok(Module {
        globals: globals.collect::<Result<_>>()?,
        kernels: kernels.collect::<Result<_>>()?,
    })
}

fn global(variable: &Variable, all: &[&Variable]) -> Result<Global> {
    let (name, width) = (variable.name, variable.element.bytes());
    if variable.initial.len() * width > variable.size() || variable.size() > u32::MAX as usize {
        fail!(InvalidPtx, "{name} is too small for its initial values, or larger than 4 GiB");
    }
    let mut bytes = vec![0; variable.size()];
    let mut pointers = Vec::new();
    for (index, initial) in variable.initial.iter().enumerate() {
        let value = match *initial {
            Operand::Integer(value) => value,
            Operand::Name(target, offset) if width == 8 => {
                let Some(target) = all.iter().position(|other| other.name == target) else {
                    fail!(InvalidPtx, "{name} points to {target}, which is not a global variable")
                };
                pointers.push((index * width, target));
                offset
            }
            _ => fail!(InvalidPtx, "unsupported initial value in {name}"),
        };
        bytes[index * width..][..width].copy_from_slice(&value.to_le_bytes()[..width]);
    }
    Ok(Global { name: name.to_owned(), bytes, read_only: variable.space == ".const", pointers })
}
