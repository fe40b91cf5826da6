//! Kernel attributes, and the checks that a launch must pass before it is queued.

use std::ffi::c_void;

use super::device::{MAX_BLOCK, MAX_GRID, MAX_SHARED_OPT_IN, MAX_THREADS};
use super::state::{Context, Function, LoadedModule, Work};
use super::{Handle, Out, call_in_context, give};
use crate::error::{Result, Status, fail};
use crate::machine::{Launch, volume};
use crate::program::Kernel;

const MAX_DYNAMIC_SHARED_ATTRIBUTE: u32 = 8;

impl Context {
    fn function(&mut self, handle: Handle) -> Result<(&mut Function, &LoadedModule, &Kernel)> {
        let Some(function) = self.functions.get_mut(&handle) else {
            fail!(InvalidHandle, "the kernel's module was unloaded, or belongs to another context")
        };
        let module = &self.modules[&function.module];
        let kernel = &module.program.kernels[function.index];
        Ok((function, module, kernel))
    }
}

fn max_threads(kernel: &Kernel) -> u64 {
    kernel.max_threads.unwrap_or(u64::MAX).min(MAX_THREADS.into())
}

fn check_shape(kernel: &Kernel, function: &Function, launch: &Launch) -> Result<()> {
    let Launch { grid, block, dynamic_shared, .. } = *launch;
    for (what, size, limit) in [("grid", grid, MAX_GRID), ("block", block, MAX_BLOCK)] {
        if size.iter().zip(limit).any(|(size, limit)| !(1..=limit).contains(size)) {
            fail!(InvalidValue, "the {what} {size:?} is not between [1, 1, 1] and {limit:?}");
        }
    }
    if volume(block) > max_threads(kernel) {
        fail!(InvalidValue, "the block {block:?} has more than {} threads", max_threads(kernel));
    } else if let Some(required) = kernel.required_block.filter(|&required| required != block) {
        fail!(InvalidValue, "the block {block:?} is not the required {required:?}");
    } else if dynamic_shared as usize > function.max_dynamic_shared {
        fail!(
            InvalidValue,
            "{dynamic_shared} bytes of dynamic shared memory exceed {}",
            function.max_dynamic_shared
        );
    }
    Ok(())
}

/// # Safety
///
/// `pointers` is null, or has a pointer for each of the kernel's parameters to a value of its size.
unsafe fn gather_arguments(kernel: &Kernel, pointers: *const *const u8) -> Result<Vec<u8>> {
    let mut arguments = vec![0; kernel.parameters.size];
    for (index, range) in kernel.parameters.ranges.iter().enumerate() {
        let pointer = match pointers.is_null() {
            true => std::ptr::null(),
            // SAFETY: by this function's contract.
            false => unsafe { *pointers.add(index) },
        };
        if pointer.is_null() {
            fail!(InvalidValue, "argument {index} is missing");
        }
        // SAFETY: by this function's contract. A raw copy, since the value may have padding.
        unsafe {
            pointer.copy_to_nonoverlapping(arguments[range.clone()].as_mut_ptr(), range.len())
        };
    }
    Ok(arguments)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuLaunchKernel(
    function: Handle,
    grid_x: u32,
    grid_y: u32,
    grid_z: u32,
    block_x: u32,
    block_y: u32,
    block_z: u32,
    dynamic_shared: u32,
    stream: Handle,
    arguments: *const *const u8,
    extra: *const *const c_void,
) -> Status {
    call_in_context(|current| {
        if !extra.is_null() {
            fail!(NotSupported, "arguments packed in `extra` are not simulated");
        }
        let (function, module, kernel) = current.context.function(function)?;
        let illegal = |error: crate::error::Error| {
            error.at(format_args!("kernel {}: illegal launch", kernel.name))
        };
        let launch = Launch {
            grid: [grid_x, grid_y, grid_z],
            block: [block_x, block_y, block_z],
            dynamic_shared,
            // SAFETY: the caller provides the kernel's arguments.
            arguments: unsafe { gather_arguments(kernel, arguments) }.map_err(illegal)?,
            globals: module.globals.clone(),
        };
        check_shape(kernel, function, &launch).map_err(illegal)?;
        let work = Work::Launch(module.program.clone(), function.index, launch);
        current.enqueue(stream, work)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuFuncGetAttribute(value: Out<i32>, attribute: u32, function: Handle) -> Status {
    call_in_context(|current| {
        let (function, _, kernel) = current.context.function(function)?;
        let known = match attribute {
            0 => max_threads(kernel) as usize,
            1 => kernel.shared.used(),
            3 => kernel.local.used(),
            MAX_DYNAMIC_SHARED_ATTRIBUTE => function.max_dynamic_shared,
            _ => fail!(NotSupported, "function attribute {attribute} is not simulated"),
        };
        give(value, known as i32)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuFuncSetAttribute(function: Handle, attribute: u32, value: i32) -> Status {
    call_in_context(|current| {
        let (function, _, kernel) = current.context.function(function)?;
        let limit = MAX_SHARED_OPT_IN - kernel.shared.used();
        match usize::try_from(value) {
            Ok(size) if attribute == MAX_DYNAMIC_SHARED_ATTRIBUTE && size <= limit => {
                function.max_dynamic_shared = size
            }
            _ => fail!(
                InvalidValue,
                "cannot set attribute {attribute} of kernel {} to {value}",
                kernel.name
            ),
        }
        Ok(())
    })
}
