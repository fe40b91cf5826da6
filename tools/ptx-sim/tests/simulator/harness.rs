//! Runs small kernels through the driver API, each test in a context of its own.

use std::ffi::CString;
use std::mem::MaybeUninit;
use std::ptr::null;

use ptx_sim::Status;
use ptx_sim::driver::*;

/// The words of the buffer that [`Gpu::run`] passes.
pub const WORDS: usize = 256;

/// A module with the kernel `probe`. Before `body`, `%buffer` holds its argument, `%thread` the
/// thread's index, `%own` the address of that word of the buffer, and `%first` is true in thread 0.
pub fn module(declarations: &str, body: &str) -> String {
    format!(
        ".version 7.0
        .target sm_75
        .address_size 64
        {declarations}
        .visible .entry probe(.param .u64 buffer) {{
            .reg .pred %first, %p;
            .reg .b32 %thread, %r<4>;
            .reg .b64 %buffer, %own, %a;
            ld.param.u64 %buffer, [buffer];
            mov.u32 %thread, %tid.x;
            mad.wide.u32 %own, %thread, 4, %buffer;
            setp.eq.u32 %first, %thread, 0;
            {body}
            ret;
        }}"
    )
}

/// A status, and its explanation.
pub type Failure = (Status, String);

pub fn checked(status: Status) -> Result<(), Failure> {
    if status == Status::Success { Ok(()) } else { Err((status, last_error())) }
}

/// The result of a call that gives one.
pub fn output<T: Default>(call: impl FnOnce(Out<T>) -> Status) -> Result<T, Failure> {
    let mut value = MaybeUninit::new(T::default());
    checked(call(Some(&mut value)))?;
    // SAFETY: it started initialised, and the driver writes only valid values.
    Ok(unsafe { value.assume_init() })
}

#[track_caller]
pub fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, Failure>, status: Status, text: &str) {
    let (found, message) = outcome.unwrap_err();
    assert!(found == status && message.contains(text), "{found:?}: {message}");
}

/// The number of the line that holds `mark`.
pub fn line_of(ptx: &str, mark: &str) -> usize {
    1 + ptx.lines().position(|line| line.contains(mark)).unwrap()
}

/// Runs two warps, and expects an error that names the kernel and the line marked `// here`.
#[track_caller]
pub fn assert_faults(declarations: &str, body: &str, status: Status, text: &str) {
    let ptx = module(declarations, body);
    let outcome = Gpu::new().run(&ptx, 1, 64);
    let place = format!("kernel probe: PTX line {}:", line_of(&ptx, "// here"));
    assert_fails(outcome.clone(), status, &place);
    assert_fails(outcome, status, text);
}

/// A context that is current on this thread.
pub struct Gpu(pub Handle);

impl Gpu {
    pub fn new() -> Self {
        checked(cuInit(0)).unwrap();
        Self(output(|context| cuCtxCreate_v2(context, 0, 0)).unwrap())
    }

    pub fn load(&self, ptx: &str) -> Result<Handle, Failure> {
        let ptx = CString::new(ptx).unwrap();
        // SAFETY: it is a C string.
        let module = output(|module| unsafe { cuModuleLoadData(module, ptx.as_ptr()) })?;
        // SAFETY: as above.
        output(|function| unsafe { cuModuleGetFunction(function, module, c"probe".as_ptr()) })
    }

    pub fn allocate(&self, words: usize) -> Result<u64, Failure> {
        output(|address| cuMemAlloc_v2(address, 4 * words))
    }

    pub fn upload(&self, words: &[u32]) -> u64 {
        let address = self.allocate(words.len()).unwrap();
        // SAFETY: the size is that of `words`.
        checked(unsafe { cuMemcpyHtoD_v2(address, words.as_ptr().cast(), size_of_val(words)) })
            .unwrap();
        address
    }

    pub fn download(&self, address: u64, len: usize) -> Result<Vec<u32>, Failure> {
        let mut words = vec![0u32; len];
        // SAFETY: the size is that of `words`.
        checked(unsafe { cuMemcpyDtoH_v2(words.as_mut_ptr().cast(), address, 4 * len) })?;
        Ok(words)
    }

    pub fn launch(&self, kernel: Handle, shape: Shape, buffer: u64) -> Result<(), Failure> {
        let Shape { grid: [gx, gy, gz], block: [bx, by, bz], shared, stream } = shape;
        let arguments = [(&raw const buffer).cast::<u8>()];
        let arguments = arguments.as_ptr();
        // SAFETY: `probe` takes one address.
        checked(unsafe {
            cuLaunchKernel(kernel, gx, gy, gz, bx, by, bz, shared, stream, arguments, null())
        })
    }

    /// Runs `probe` on a buffer of zeros, and gives what that holds afterwards.
    pub fn run(&self, ptx: &str, blocks: u32, threads: u32) -> Result<Vec<u32>, Failure> {
        let (kernel, buffer) = (self.load(ptx)?, self.upload(&[0; WORDS]));
        self.launch(kernel, Shape::new(blocks, threads), buffer)?;
        self.download(buffer, WORDS)
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        let _ = cuCtxDestroy_v2(self.0);
    }
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub grid: [u32; 3],
    pub block: [u32; 3],
    pub shared: u32,
    pub stream: Handle,
}

impl Shape {
    pub fn new(blocks: u32, threads: u32) -> Self {
        Self { grid: [blocks, 1, 1], block: [threads, 1, 1], shared: 0, stream: 0 }
    }
}
