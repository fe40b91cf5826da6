//! Out-of-bounds, misaligned and uninitialised accesses, in each state space.

use ptx_sim::Status::*;
use ptx_sim::driver::*;

use crate::harness::*;

const ARRAYS: &str = ".shared .align 16 .b8 one[16]; .shared .align 16 .b8 two[16];";
const STACK: &str = ".local .align 16 .b8 one[16]; .local .align 16 .b8 two[16];";

#[test]
fn the_last_word_of_an_allocation_is_in_bounds_and_the_next_is_not() {
    let words = Gpu::new().run(&module("", "st.global.u32 [%own+768], %thread;"), 1, 64).unwrap();
    assert!(words[192..].iter().copied().eq(0..64));

    let text = "thread [63, 0, 0]: out-of-bounds access of 4 bytes at offset 1024";
    for access in [
        "st.global.u32 [%own+772], 1; // here",
        "ld.u32 %r0, [%own+772]; // here",
        "atom.global.add.u32 %r0, [%own+772], 1; // here",
    ] {
        assert_faults("", access, IllegalAddress, text);
    }
}

#[test]
fn addresses_before_an_allocation_and_null_are_out_of_bounds() {
    assert_faults("", "ld.global.u32 %r0, [%own-4]; // here", IllegalAddress, "no allocation");
    assert_faults("", "mov.u64 %a, 0; st.u32 [%a], 1; // here", IllegalAddress, "no allocation");
}

#[test]
fn an_overrun_never_reaches_the_next_variable() {
    let shared = "@%first st.shared.u32 [two], 1;\n @%first ld.shared.u32 %r0, [one+16]; // here";
    assert_faults(ARRAYS, shared, IllegalAddress, "in Shared memory");
    let local = format!("{STACK} st.local.u32 [one+16], 1; // here");
    assert_faults("", &local, IllegalAddress, "in Local memory");
    assert_faults("", "ld.param.u32 %r0, [buffer+8]; // here", IllegalAddress, "in Parameter");
    let table = ".const .u32 table[2] = {1, 2}; .const .u32 next = 3;";
    assert_faults(table, "ld.const.u32 %r0, [table+8]; // here", IllegalAddress, "out-of-bounds");
}

#[test]
fn dynamic_shared_memory_has_the_size_of_the_launch() {
    let ptx = module(".extern .shared .align 4 .b8 extra[];", "st.shared.u32 [extra+8], 1;");
    let run = |shared| {
        let gpu = Gpu::new();
        gpu.launch(gpu.load(&ptx)?, Shape { shared, ..Shape::new(1, 1) }, 0)?;
        checked(cuCtxSynchronize())
    };
    run(12).unwrap();
    assert_fails(run(8), IllegalAddress, "out-of-bounds");
}

#[test]
fn an_address_is_valid_only_in_its_own_space() {
    let unconverted = "mov.u64 %a, one; st.u32 [%a], 1; // here";
    assert_faults(ARRAYS, unconverted, IllegalAddress, "no allocation");
    assert_faults("", "st.shared.u32 [%own], 1; // here", IllegalAddress, "in Shared memory");
    let atomic = format!("{STACK} cvta.local.u64 %a, one; atom.add.u32 %r0, [%a], 1; // here");
    assert_faults("", &atomic, InvalidAddressSpace, "atomic outside");
    let constant = "cvta.const.u64 %a, table; st.u32 [%a], 1; // here";
    assert_faults(".const .u32 table = 1;", constant, IllegalAddress, "store to constant");
}

#[test]
fn an_access_is_aligned_to_its_whole_size() {
    for (declarations, access) in [
        ("", "ld.global.u32 %r0, [%own+2]; // here"),
        ("", "ld.global.v4.u32 {%r0, %r1, %r2, %r3}, [%buffer+8]; // here"),
        ("", "red.global.add.u64 [%buffer+4], 1; // here"),
        (ARRAYS, "st.shared.u64 [one+4], %own; // here"),
        ("", &format!("{STACK} st.local.u16 [one+1], %thread; // here")),
    ] {
        assert_faults(declarations, access, MisalignedAddress, "misaligned access");
    }
}

#[test]
fn global_memory_must_be_written_to_the_last_byte_read() {
    let body = "st.global.u16 [%own], 1; st.global.u8 [%own+2], 1;
        ld.global.u32 %r0, [%own]; // here";
    let (gpu, ptx) = (Gpu::new(), module("", body));
    gpu.launch(gpu.load(&ptx).unwrap(), Shape::new(1, 1), gpu.allocate(1).unwrap()).unwrap();
    let text = format!(
        "kernel probe: PTX line {}: block [0, 0, 0], thread [0, 0, 0]: uninitialised read",
        line_of(&ptx, "// here")
    );
    assert_fails(checked(cuCtxSynchronize()), LaunchFailed, &text);
}

#[test]
fn shared_and_local_memory_start_uninitialised() {
    let text = "uninitialised read of 4 bytes in";
    assert_faults(ARRAYS, "ld.shared.u32 %r0, [one]; // here", LaunchFailed, text);
    assert_faults(ARRAYS, "red.shared.add.u32 [one], 1; // here", LaunchFailed, text);
    let others =
        format!("{STACK} @%first st.local.u32 [one], 1;\nld.local.u32 %r0, [one]; // here");
    assert_faults("", &others, LaunchFailed, "thread [1, 0, 0]: uninitialised read");
}

#[test]
fn a_block_inherits_nothing_from_the_one_before() {
    for (declarations, stack, space) in [(ARRAYS, "", "shared"), ("", STACK, "local")] {
        let body = format!(
            "{stack} setp.eq.u32 %p, %ctaid.x, 0;
            @%p st.{space}.u32 [one], 1;
            ld.{space}.u32 %r0, [one];"
        );
        let outcome = Gpu::new().run(&module(declarations, &body), 2, 1);
        assert_fails(outcome, LaunchFailed, "block [1, 0, 0], thread [0, 0, 0]: uninitialised");
    }
}

#[test]
fn copies_keep_track_of_unwritten_bytes() {
    let gpu = Gpu::new();
    let (source, target) = (gpu.allocate(9).unwrap(), gpu.upload(&[1; 9]));
    checked(cuMemsetD32_v2(source, 7, 5)).unwrap();
    checked(cuMemcpyDtoD_v2(target + 4, source, 32)).unwrap();
    assert_eq!(gpu.download(target, 6).unwrap(), [1, 7, 7, 7, 7, 7]);
    assert_fails(gpu.download(target, 7), InvalidValue, "uninitialised read at offset 24");
    assert_fails(gpu.download(target, 10), InvalidValue, "out-of-bounds");
}

#[test]
fn freed_memory_stays_freed() {
    let gpu = Gpu::new();
    let (kernel, buffer) = (gpu.load(&module("", "st.u32 [%own], 1;")).unwrap(), gpu.upload(&[0]));
    checked(cuMemFree_v2(buffer)).unwrap();
    assert_fails(checked(cuMemFree_v2(buffer)), InvalidValue, "not a live allocation");
    gpu.upload(&[0]);
    gpu.launch(kernel, Shape::new(1, 1), buffer).unwrap();
    assert_fails(checked(cuCtxSynchronize()), IllegalAddress, "use after free");
}

#[test]
fn a_prefetch_does_nothing_at_any_address() {
    let body = "prefetch.global.L2 [%own+1000000]; prefetch.L1 [%own]; prefetchu.L1 [%buffer];
        prefetch.global.L2::evict_last [%own]; st.global.u32 [%own], %thread;";
    assert_eq!(Gpu::new().run(&module("", body), 1, 2).unwrap()[..3], [0, 1, 0]);
}
