//! Contexts, and each thread's stack of them.

use super::device::check_device;
use super::state::{CONTEXT_STACK, Context, Driver, PRIMARY_CONTEXT, current_handle};
use super::{Handle, Out, call, call_in_context, give};
use crate::error::{Result, Status, fail};

fn push(driver: &Driver, context: Handle) -> Result<()> {
    if context != PRIMARY_CONTEXT && !driver.contexts.contains_key(&context) {
        fail!(InvalidContext, "no such context");
    }
    let _ = CONTEXT_STACK.try_with(|stack| stack.borrow_mut().push(context));
    Ok(())
}

// The stack is gone when a thread-local's destructor calls the driver after it.
fn pop() -> Option<Handle> {
    CONTEXT_STACK.try_with(|stack| stack.borrow_mut().pop()).ok().flatten()
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDevicePrimaryCtxRetain(context: Out<Handle>, device: i32) -> Status {
    call(|driver| {
        check_device(device)?;
        give(context, PRIMARY_CONTEXT)?;
        driver.contexts.entry(PRIMARY_CONTEXT).or_default();
        driver.primary_references += 1;
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDevicePrimaryCtxRelease_v2(device: i32) -> Status {
    call(|driver| {
        check_device(device)?;
        if driver.primary_references == 0 {
            fail!(InvalidContext, "the primary context is not retained");
        }
        driver.primary_references -= 1;
        if driver.primary_references == 0 { driver.destroy(PRIMARY_CONTEXT) } else { Ok(()) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDevicePrimaryCtxReset_v2(device: i32) -> Status {
    call(|driver| {
        check_device(device)?;
        if driver.primary_references > 0 {
            driver.destroy(PRIMARY_CONTEXT)?;
            driver.contexts.insert(PRIMARY_CONTEXT, Context::default());
        }
        Ok(())
    })
}

/// The flags choose how a thread waits, which makes no difference here.
#[unsafe(no_mangle)]
pub extern "C" fn cuDevicePrimaryCtxSetFlags_v2(device: i32, _flags: u32) -> Status {
    call(|_| check_device(device))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxCreate_v2(context: Out<Handle>, _flags: u32, device: i32) -> Status {
    call(|driver| {
        check_device(device)?;
        let handle = driver.device.new_handle();
        give(context, handle)?;
        driver.contexts.insert(handle, Context::default());
        push(driver, handle)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxDestroy_v2(context: Handle) -> Status {
    call(|driver| {
        if context == PRIMARY_CONTEXT {
            fail!(InvalidContext, "the primary context is released, not destroyed");
        } else if current_handle() == Some(context) {
            pop();
        }
        driver.destroy(context)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxSetCurrent(context: Handle) -> Status {
    call(|driver| {
        pop();
        if context == 0 { Ok(()) } else { push(driver, context) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxGetCurrent(context: Out<Handle>) -> Status {
    call(|_| give(context, current_handle().unwrap_or(0)))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxPushCurrent_v2(context: Handle) -> Status {
    call(|driver| push(driver, context))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxPopCurrent_v2(context: Out<Handle>) -> Status {
    call(|_| {
        let Some(popped) = pop() else {
            fail!(InvalidContext, "no current context on this thread")
        };
        if context.is_some() { give(context, popped) } else { Ok(()) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxGetDevice(device: Out<i32>) -> Status {
    call_in_context(|_| give(device, 0))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxSynchronize() -> Status {
    call_in_context(|current| current.wait(None))
}
