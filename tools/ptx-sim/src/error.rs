//! The driver's result codes, and errors that also say what went wrong.

use std::ffi::CStr;
use std::fmt::Display;

macro_rules! statuses {
    ($($name:ident = $code:literal, $text:literal;)*) => {
        /// The values of `CUresult` that the simulator returns.
        #[repr(u32)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[must_use]
        pub enum Status {
            $($name = $code,)*
        }

        pub(crate) fn describe(code: u32) -> Option<&'static CStr> {
            match code {
                $($code => Some($text),)*
                _ => None,
            }
        }
    };
}

statuses! {
    Success = 0, c"no error";
    InvalidValue = 1, c"invalid argument";
    OutOfMemory = 2, c"out of memory";
    NotInitialized = 3, c"initialization error";
    NoDevice = 100, c"no CUDA-capable device is detected";
    InvalidDevice = 101, c"invalid device ordinal";
    InvalidImage = 200, c"device kernel image is invalid";
    InvalidContext = 201, c"invalid device context";
    InvalidPtx = 218, c"a PTX JIT compilation failed";
    FileNotFound = 301, c"file not found";
    InvalidHandle = 400, c"invalid resource handle";
    NotFound = 500, c"named symbol not found";
    IllegalAddress = 700, c"an illegal memory access was encountered";
    ContextIsDestroyed = 709, c"context is destroyed";
    MisalignedAddress = 716, c"misaligned address";
    InvalidAddressSpace = 717, c"operation not supported on global/shared address space";
    LaunchFailed = 719, c"unspecified launch failure";
    NotSupported = 801, c"operation not supported";
}

#[derive(Clone, Debug)]
pub(crate) struct Error {
    pub status: Status,
    pub message: String,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Status {
    #[cold]
    pub(crate) fn because(self, message: impl Display) -> Error {
        Error { status: self, message: message.to_string() }
    }
}

impl Error {
    /// Says where the error happened.
    #[cold]
    pub fn at(self, place: impl Display) -> Self {
        self.status.because(format_args!("{place}: {}", self.message))
    }
}

/// Returns an error with the given status and a formatted message.
macro_rules! fail {
    ($status:ident, $($message:tt)*) => {
        return Err($crate::error::Status::$status.because(format!($($message)*)))
    };
}
pub(crate) use fail;
