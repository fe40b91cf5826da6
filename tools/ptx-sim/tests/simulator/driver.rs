//! The rules of `cuda.h`: launch limits, contexts and threads, streams, and late errors.

use std::ptr::null;

use ptx_sim::Status::*;
use ptx_sim::driver::*;

use crate::harness::*;

const INCREMENT: &str = "red.global.add.u32 [%buffer], 1;";

#[test]
fn an_illegal_launch_is_refused_and_the_context_survives() {
    let gpu = Gpu::new();
    let (kernel, buffer) = (gpu.load(&module("", INCREMENT)).unwrap(), gpu.upload(&[0]));
    let one = Shape::new(1, 1);
    for (shape, text) in [
        (Shape::new(0, 1), "the grid [0, 1, 1]"),
        (Shape::new(1 << 31, 1), "the grid [2147483648, 1, 1]"),
        (Shape { grid: [1, 65536, 1], ..one }, "the grid [1, 65536, 1]"),
        (Shape::new(1, 0), "the block [0, 1, 1]"),
        (Shape::new(1, 1025), "the block [1025, 1, 1]"),
        (Shape { block: [1, 1, 65], ..one }, "the block [1, 1, 65]"),
        (Shape { block: [32, 33, 1], ..one }, "the block [32, 33, 1] has more than 1024 threads"),
        (Shape { shared: 49153, ..one }, "49153 bytes of dynamic shared memory"),
    ] {
        let text = format!("kernel probe: illegal launch: {text}");
        assert_fails(gpu.launch(kernel, shape, buffer), InvalidValue, &text);
    }
    // SAFETY: a null list of arguments is allowed, and is what this checks.
    let no_arguments = unsafe { cuLaunchKernel(kernel, 1, 1, 1, 1, 1, 1, 0, 0, null(), null()) };
    assert_fails(checked(no_arguments), InvalidValue, "argument 0 is missing");

    let largest = Shape { grid: [2, 3, 1], block: [4, 4, 64], shared: 49152, ..one };
    gpu.launch(kernel, largest, buffer).unwrap();
    assert_eq!(gpu.download(buffer, 1).unwrap(), [6 * 1024]);
}

#[test]
fn a_launch_respects_the_kernel_s_own_limits() {
    let gpu = Gpu::new();
    for (directive, text) in [(".maxntid 64", "more than 64"), (".reqntid 64", "not the required")]
    {
        let ptx = module("", "").replace("buffer) {", &format!("buffer) {directive} {{"));
        gpu.run(&ptx, 1, 64).unwrap();
        assert_fails(gpu.run(&ptx, 1, 65), InvalidValue, text);
    }
}

#[test]
fn a_fault_surfaces_late_and_stays_with_its_context() {
    let gpu = Gpu::new();
    gpu.launch(gpu.load(&module("", "trap;")).unwrap(), Shape::new(1, 1), 0).unwrap();
    assert_fails(checked(cuCtxSynchronize()), LaunchFailed, "trap");
    assert_fails(gpu.allocate(1), LaunchFailed, "trap");
    assert_eq!(Gpu::new().run(&module("", INCREMENT), 1, 1).unwrap()[0], 1);
}

#[test]
fn a_context_is_current_on_one_thread_until_another_binds_it() {
    let gpu = Gpu::new();
    let buffer = gpu.upload(&[5]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert_fails(gpu.download(buffer, 1), InvalidContext, "no current context");
            checked(cuCtxSetCurrent(gpu.0)).unwrap();
            assert_eq!(gpu.download(buffer, 1).unwrap(), [5]);
        });
    });
}

#[test]
fn a_kernel_belongs_to_its_context() {
    let first = Gpu::new();
    let kernel = first.load(&module("", "")).unwrap();
    assert_fails(Gpu::new().launch(kernel, Shape::new(1, 1), 0), InvalidHandle, "another context");
}

#[test]
fn a_copy_waits_for_blocking_streams_only() {
    for (flags, seen_early) in [(0, 1), (1, 0)] {
        let gpu = Gpu::new();
        let (kernel, buffer) = (gpu.load(&module("", INCREMENT)).unwrap(), gpu.upload(&[0]));
        let stream = output(|stream| cuStreamCreateWithPriority(stream, flags, 0)).unwrap();
        gpu.launch(kernel, Shape { stream, ..Shape::new(1, 1) }, buffer).unwrap();
        assert_eq!(gpu.download(buffer, 1).unwrap(), [seen_early]);
        checked(cuStreamSynchronize(stream)).unwrap();
        assert_eq!(gpu.download(buffer, 1).unwrap(), [1]);
    }
}

#[test]
fn kernels_and_the_host_share_page_locked_memory() {
    let gpu = Gpu::new();
    let host = output(|pointer| cuMemAllocHost_v2(pointer, 8)).unwrap();
    let map = |offset| output(|to| cuMemHostGetDevicePointer_v2(to, host.wrapping_add(offset), 0));
    let word = host.wrapping_add(4).cast::<u32>();
    // SAFETY: the word is aligned and inside the allocation, and no kernel is running.
    unsafe { word.write(40) };
    let kernel = gpu.load(&module("", INCREMENT)).unwrap();
    gpu.launch(kernel, Shape::new(1, 2), map(4).unwrap()).unwrap();
    checked(cuCtxSynchronize()).unwrap();
    // SAFETY: as above.
    assert_eq!(unsafe { word.read() }, 42);

    assert_fails(map(8), InvalidValue, "not in page-locked memory");
    checked(cuMemFreeHost(host)).unwrap();
    assert_fails(map(0), InvalidValue, "not in page-locked memory");
}

#[test]
fn a_copy_touches_page_locked_memory_only_when_it_runs() {
    let gpu = Gpu::new();
    let (host, buffer) = (output(|host| cuMemAllocHost_v2(host, 8)).unwrap(), gpu.upload(&[0]));
    let [source, target] = [0, 4].map(|offset| host.wrapping_add(offset));
    // SAFETY: both bytes are inside the allocation, and the simulator runs only within its calls.
    unsafe {
        source.write(1);
        target.write(0);
        checked(cuMemcpyHtoDAsync_v2(buffer, source, 1, 0)).unwrap();
        checked(cuMemcpyDtoHAsync_v2(target, buffer, 1, 0)).unwrap();
        source.write(2);
        assert_eq!(target.read(), 0);
        checked(cuStreamSynchronize(0)).unwrap();
        assert_eq!(target.read(), 2);
    }
}

#[test]
fn a_free_does_not_wait_for_the_wipe() {
    for is_page_locked in [false, true] {
        let gpu = Gpu::new();
        let host = output(|host| cuMemAllocHost_v2(host, 4)).unwrap();
        let mapped = output(|to| cuMemHostGetDevicePointer_v2(to, host, 0)).unwrap();
        let buffer = if is_page_locked { mapped } else { gpu.upload(&[7]) };
        checked(cuMemsetD8Async(buffer, 0, 4, 0)).unwrap();
        let freed = if is_page_locked { cuMemFreeHost(host) } else { cuMemFree_v2(buffer) };
        assert_fails(checked(freed), InvalidValue, "use after free");
    }
}

#[test]
fn an_empty_allocation_is_an_error() {
    assert_fails(Gpu::new().allocate(0), InvalidValue, "zero bytes");
}

#[test]
fn there_are_no_times_to_report() {
    let _gpu = Gpu::new();
    let event = output(|event| cuEventCreate(event, 0)).unwrap();
    let time = output(|time| cuEventElapsedTime(time, event, event));
    assert_fails(time, NotSupported, "no GPU times");
}
