//! Streams and events.

use super::state::{Current, DEFAULT_QUEUE, NON_BLOCKING};
use super::{Handle, Out, call_in_context, give};
use crate::error::{Result, Status, fail};

impl Current<'_> {
    fn event(&mut self, event: Handle) -> Result<&mut Option<Handle>> {
        match self.context.events.get_mut(&event) {
            Some(queue) => Ok(queue),
            None => fail!(InvalidHandle, "the event was destroyed, or belongs to another context"),
        }
    }

    fn finish_event(&mut self, event: Handle) -> Result<()> {
        self.event(event)?.take().map_or(Ok(()), |queue| self.finish(Some(queue)))
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamCreateWithPriority(
    stream: Out<Handle>,
    flags: u32,
    _priority: i32,
) -> Status {
    call_in_context(|current| {
        if flags > NON_BLOCKING {
            fail!(InvalidValue, "unknown stream flags {flags:#x}");
        }
        let handle = current.device.new_handle();
        current.context.streams.insert(handle, flags);
        give(stream, handle)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamGetFlags(stream: Handle, flags: Out<u32>) -> Status {
    call_in_context(|current| {
        give(flags, if current.queue_of(stream)? == DEFAULT_QUEUE { 0 } else { NON_BLOCKING })
    })
}

/// Work that the stream has queued still runs.
#[unsafe(no_mangle)]
pub extern "C" fn cuStreamDestroy_v2(stream: Handle) -> Status {
    call_in_context(|current| match current.context.streams.remove(&stream) {
        Some(_) => Ok(()),
        None => fail!(InvalidHandle, "no such stream to destroy"),
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamSynchronize(stream: Handle) -> Status {
    call_in_context(|current| current.wait(Some(current.queue_of(stream)?)))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamWaitEvent(stream: Handle, event: Handle, _flags: u32) -> Status {
    call_in_context(|current| current.queue_of(stream).and_then(|_| current.finish_event(event)))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventCreate(event: Out<Handle>, _flags: u32) -> Status {
    call_in_context(|current| {
        let handle = current.device.new_handle();
        current.context.events.insert(handle, None);
        give(event, handle)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventRecord(event: Handle, stream: Handle) -> Status {
    call_in_context(|current| {
        *current.event(event)? = Some(current.queue_of(stream)?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventSynchronize(event: Handle) -> Status {
    call_in_context(|current| {
        current.device.statistics.waits += 1;
        current.finish_event(event)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventQuery(event: Handle) -> Status {
    cuEventSynchronize(event)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventElapsedTime(
    _milliseconds: Out<f32>,
    _start: Handle,
    _end: Handle,
) -> Status {
    call_in_context(|_| fail!(NotSupported, "the simulator has no GPU times to report"))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventDestroy_v2(event: Handle) -> Status {
    call_in_context(|current| {
        current.event(event)?;
        current.context.events.remove(&event);
        Ok(())
    })
}
