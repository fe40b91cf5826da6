//! Turns a library's panic on a damaged file into an error.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::Result;
use crate::data::input::damaged;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs a library's decoder on the file at `place`. After an error its state must not be used.
pub(super) fn guarded<T, E: Display>(
    place: &str,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    // The hook would print the panic, and with it parts of the private file. Other panics go on to
    // the program's own hook.
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                previous(info);
            }
        }));
    });
    let outer = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_GUARDED.set(outer);
    match outcome {
        Ok(result) => result.map_err(|cause| damaged(place, cause)),
        Err(_) => Err(damaged(place, "its parts do not fit together")),
    }
}
