//! Loading PTX, and finding its kernels and variables.

use std::ffi::{CStr, c_char, c_void};
use std::sync::Arc;

use super::device::MAX_SHARED;
use super::state::{Current, Function, LoadedModule};
use super::{Handle, Out, call_in_context, give};
use crate::compile::compile;
use crate::error::{Result, Status, fail};
use crate::machine::Origin;
use crate::program::Module;

/// # Safety
///
/// `pointer` is null, or a C string that outlives `'a`.
unsafe fn text<'a>(pointer: *const c_char) -> Result<&'a str> {
    if pointer.is_null() {
        fail!(InvalidValue, "null pointer for a string");
    }
    // SAFETY: by this function's contract.
    match unsafe { CStr::from_ptr(pointer) }.to_str() {
        Ok(text) if !text.starts_with("\x7fELF") => Ok(text),
        _ => {
            fail!(InvalidImage, "expected text: the simulator runs PTX, not cubins or fat binaries")
        }
    }
}

impl Current<'_> {
    fn load(&mut self, ptx: &str) -> Result<Handle> {
        let program = match &self.device.compiled {
            Some((known, program)) if known == ptx => program.clone(),
            _ => self.device.compiled.insert((ptx.to_owned(), Arc::new(compile(ptx)?))).1.clone(),
        };
        let globals = self.place_globals(&program)?;
        let module = self.device.new_handle();
        let mut functions = Vec::new();
        for (index, kernel) in program.kernels.iter().enumerate() {
            let (handle, max_dynamic_shared) =
                (self.device.new_handle(), MAX_SHARED - kernel.shared.used());
            self.context.functions.insert(handle, Function { module, index, max_dynamic_shared });
            self.device.statistics.kernels.entry(kernel.name.clone()).or_default();
            functions.push(handle);
        }
        self.context.modules.insert(module, LoadedModule { program, globals, functions });
        Ok(module)
    }

    fn place_globals(&mut self, program: &Module) -> Result<Vec<u64>> {
        let memory = &mut self.device.memory;
        let mut addresses = Vec::new();
        for global in &program.globals {
            let origin = if global.read_only { Origin::Constant } else { Origin::Variable };
            let address = memory.allocate(global.bytes.len(), origin);
            addresses.push(
                address
                    .inspect_err(|_| addresses.iter().for_each(|&earlier| memory.free(earlier)))?,
            );
        }
        for (global, &address) in program.globals.iter().zip(&addresses) {
            let bytes = memory.overwrite(address, global.bytes.len())?;
            bytes.copy_from_slice(&global.bytes);
            for &(at, target) in &global.pointers {
                let offset = u64::from_le_bytes(std::array::from_fn(|byte| bytes[at + byte]));
                bytes[at..at + 8]
                    .copy_from_slice(&addresses[target].wrapping_add(offset).to_le_bytes());
            }
        }
        Ok(addresses)
    }

    fn module(&self, module: Handle) -> Result<&LoadedModule> {
        match self.context.modules.get(&module) {
            Some(module) => Ok(module),
            None => fail!(InvalidHandle, "the module was unloaded, or belongs to another context"),
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleLoad(module: Out<Handle>, path: *const c_char) -> Status {
    call_in_context(|current| {
        // SAFETY: the caller provides a C string.
        let path = unsafe { text(path) }?;
        match std::fs::read_to_string(path) {
            Ok(ptx) => give(module, current.load(&ptx)?),
            Err(error) => fail!(FileNotFound, "cannot read {path} as PTX: {error}"),
        }
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleLoadData(module: Out<Handle>, image: *const c_char) -> Status {
    // SAFETY: the caller provides a C string, or a binary image, whose header holds a zero byte.
    call_in_context(|current| give(module, current.load(unsafe { text(image) }?)?))
}

/// The options tune a compiler that the simulator does not have.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleLoadDataEx(
    module: Out<Handle>,
    image: *const c_char,
    _count: u32,
    _options: *mut u32,
    _values: *mut *mut c_void,
) -> Status {
    // SAFETY: both functions have the same contract.
    unsafe { cuModuleLoadData(module, image) }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuModuleUnload(module: Handle) -> Status {
    call_in_context(|current| {
        let globals = current.module(module)?.globals.clone();
        current.finish(None)?;
        globals.into_iter().for_each(|address| current.device.memory.free(address));
        current.context.modules.remove(&module);
        current.context.functions.retain(|_, function| function.module != module);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleGetFunction(
    function: Out<Handle>,
    module: Handle,
    name: *const c_char,
) -> Status {
    call_in_context(|current| {
        // SAFETY: the caller provides a C string.
        let (module, name) = (current.module(module)?, unsafe { text(name) }?);
        match module.program.kernels.iter().position(|kernel| kernel.name == name) {
            Some(index) => give(function, module.functions[index]),
            None => fail!(NotFound, "the module has no kernel {name}"),
        }
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleGetGlobal_v2(
    address: Out<u64>,
    size: Out<usize>,
    module: Handle,
    name: *const c_char,
) -> Status {
    call_in_context(|current| {
        // SAFETY: the caller provides a C string.
        let (module, name) = (current.module(module)?, unsafe { text(name) }?);
        let Some(index) = module.program.globals.iter().position(|global| global.name == name)
        else {
            fail!(NotFound, "the module has no variable {name}")
        };
        // Either result is optional.
        give(address, module.globals[index])
            .or(give(size, module.program.globals[index].bytes.len()))
    })
}
