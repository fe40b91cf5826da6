//! The CUDA driver API, with the names and signatures of `cuda.h`.
//!
//! # Safety
//!
//! Every function has the contract that `cuda.h` gives it: its pointers are null or valid for what it reads and writes.

#![allow(non_snake_case, clippy::missing_safety_doc)]

mod context;
mod device;
mod launch;
mod mapped;
mod memory;
mod module;
mod settings;
mod state;
mod statistics;
mod stream;

use std::cell::RefCell;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use self::{context::*, device::*, launch::*, mapped::*, memory::*, module::*, stream::*};
use crate::error::{Result, Status, fail};
use state::Driver;

/// A context, module, function, stream or event. It has the size of the pointer in `cuda.h`, and is never reused.
pub type Handle = usize;

/// Empty until `cuInit`.
static DRIVER: Mutex<Option<Driver>> = Mutex::new(None);

thread_local! {
    static LAST_ERROR: RefCell<String> = const { RefCell::new(String::new()) };
}

/// The explanation of this thread's latest failed call, as it was printed.
pub fn last_error() -> String {
    LAST_ERROR.with_borrow(String::clone)
}

fn lock() -> MutexGuard<'static, Option<Driver>> {
    DRIVER.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A result code cannot carry an explanation, so that goes to standard error, once for a sticky error.
fn report(outcome: Result<()>) -> Status {
    let Err(error) = outcome else { return Status::Success };
    let repeated = LAST_ERROR.try_with(|last| last.replace(error.message.clone()) == error.message);
    // A hidden device is no fault: programs ask for one and then carry on without it.
    if repeated != Ok(true) && error.status != Status::NoDevice {
        eprintln!("ptx-sim: {}", error.message);
    }
    error.status
}

fn call(body: impl FnOnce(&mut Driver) -> Result<()>) -> Status {
    report(match lock().as_mut() {
        Some(driver) => body(driver),
        None => Err(Status::NotInitialized.because("cuInit has not been called")),
    })
}

/// Runs a call that needs a current context with no sticky error.
fn call_in_context(body: impl FnOnce(&mut state::Current) -> Result<()>) -> Status {
    call(|driver| body(&mut driver.current()?))
}

/// Where a call puts a result.
pub type Out<'a, T> = Option<&'a mut std::mem::MaybeUninit<T>>;

fn give<T>(out: Out<T>, value: T) -> Result<()> {
    let Some(out) = out else { fail!(InvalidValue, "null pointer for a result") };
    out.write(value);
    Ok(())
}
