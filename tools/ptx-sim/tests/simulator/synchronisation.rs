//! Shared-memory races and divergent barriers, beside the correct code that they resemble.

use ptx_sim::Status::LaunchFailed;

use crate::harness::*;

const ARRAY: &str = ".shared .align 4 .b8 array[256];";

/// Each thread stores its index, then loads that of the thread whose index differs by `flip`.
fn exchange(flip: u32, between: &str, after: &str) -> String {
    format!(
        "mov.u32 %r0, array;
        mad.lo.u32 %r1, %thread, 4, %r0;
        xor.b32 %r2, %thread, {flip};
        mad.lo.u32 %r2, %r2, 4, %r0;
        st.shared.u32 [%r1], 0;
        bar.sync 0;
        st.shared.u32 [%r1], %thread; // store
        {between}
        ld.shared.u32 %r3, [%r2]; // load
        {after}
        st.global.u32 [%own], %r3;"
    )
}

#[test]
fn barriers_order_shared_memory() {
    for (flip, barrier) in [(0, ""), (32, "bar.sync 0;"), (1, "bar.warp.sync -1;")] {
        let words = Gpu::new().run(&module(ARRAY, &exchange(flip, barrier, "")), 1, 64).unwrap();
        assert!(words[..64].iter().copied().eq((0..64).map(|thread| thread ^ flip)));
    }
}

#[test]
fn a_read_races_with_a_write_even_within_a_warp() {
    let body = exchange(1, "", "").replace("// load", "// here");
    assert_faults(ARRAY, &body, LaunchFailed, "shared-memory race: thread 1 wrote");
}

#[test]
fn a_warp_barrier_orders_only_its_members() {
    let body = exchange(32, "bar.warp.sync -1;", "").replace("// store", "// here");
    assert_faults(ARRAY, &body, LaunchFailed, "shared-memory race: thread 0 read");

    let halves = "and.b32 %r3, %thread, 16; shl.b32 %r3, 0xffff, %r3; bar.warp.sync %r3;";
    Gpu::new().run(&module(ARRAY, &exchange(8, halves, "")), 1, 64).unwrap();
    let body = exchange(16, halves, "").replace("// load", "// here");
    assert_faults(ARRAY, &body, LaunchFailed, "shared-memory race: thread 16 wrote");
}

#[test]
fn a_write_races_with_an_earlier_read_or_write() {
    let body = exchange(1, "bar.sync 0;", "st.shared.u32 [%r1], 0; // here");
    assert_faults(ARRAY, &body, LaunchFailed, "shared-memory race: thread 1 read");
    let text = "shared-memory race: thread 0 wrote";
    assert_faults(ARRAY, "st.shared.u32 [array], %thread; // here", LaunchFailed, text);
}

#[test]
fn neighbouring_bytes_do_not_race() {
    let body = "mov.u32 %r0, array; add.u32 %r0, %r0, %thread; st.shared.u8 [%r0], %thread;
        bar.sync 0; ld.shared.u32 %r1, [array+4]; st.global.u32 [%own], %r1;";
    assert_eq!(Gpu::new().run(&module(ARRAY, body), 1, 64).unwrap()[63], 0x0706_0504);
}

#[test]
fn atomics_race_only_with_plain_accesses() {
    let count = "@%first st.shared.u32 [array], 0; bar.sync 0; red.shared.add.u32 [array], 1;";
    let read = "ld.shared.u32 %r0, [array]; st.global.u32 [%own], %r0; // here";
    let ptx = module(ARRAY, &format!("{count} bar.sync 0; {read}"));
    assert_eq!(Gpu::new().run(&ptx, 1, 64).unwrap()[0], 64);
    assert_faults(ARRAY, &format!("{count}\n{read}"), LaunchFailed, "atomically accessed");
}

#[test]
fn every_thread_must_reach_a_barrier() {
    for skipped in [1, 32] {
        let body = format!("setp.ge.u32 %p, %thread, {skipped}; @%p ret;\nbar.sync 0; // here");
        let text = format!("thread [{skipped}, 0, 0]: divergent barrier: this thread has exited");
        assert_faults("", &body, LaunchFailed, &text);
    }
}

#[test]
fn every_thread_must_reach_the_same_barrier() {
    let body = "setp.lt.u32 %p, %thread, 32;\n@%p bar.sync 0; // here\n@!%p bar.sync 0; // other";
    let other = line_of(&module("", body), "// other");
    let text = format!("divergent barrier: this thread waits at line {other}");
    assert_faults("", body, LaunchFailed, &text);
}

#[test]
fn threads_meet_at_copies_of_a_barrier_that_is_not_aligned() {
    let copies = |second: &str| {
        let both = format!("@%p barrier.sync 0; // here\n@!%p {second};");
        exchange(33, &format!("and.b32 %r3, %thread, 1; setp.eq.u32 %p, %r3, 0;\n{both}"), "")
    };
    let words = Gpu::new().run(&module(ARRAY, &copies("barrier.sync 0")), 1, 64).unwrap();
    assert!(words[..64].iter().copied().eq((0..64).map(|thread| thread ^ 33)));
    for other in ["barrier.sync 1", "barrier.sync.aligned 0", "bar.sync 0"] {
        assert_faults(ARRAY, &copies(other), LaunchFailed, "divergent barrier");
    }
}

#[test]
fn threads_meet_at_copies_of_a_shuffle_of_one_kind() {
    let copies = |second: &str| {
        format!(
            "add.u32 %r1, %thread, 100;
            @%first shfl.sync.bfly.b32 %r0, %r1, 1, 31, -1; // here
            @!%first shfl.sync.{second}.b32 %r0, %thread, 1, 31, -1;
            st.global.u32 [%own], %r0;"
        )
    };
    let words = Gpu::new().run(&module("", &copies("bfly")), 1, 64).unwrap();
    assert_eq!(words[..4], [1, 100, 3, 2]);
    assert_faults("", &copies("down"), LaunchFailed, "divergent barrier");
}

#[test]
fn a_shuffle_needs_all_its_members() {
    let absent = "@%first shfl.sync.bfly.b32 %r0, %thread, 1, 31, -1; // here\nbar.sync 0;";
    assert_faults("", absent, LaunchFailed, "thread [1, 0, 0]: divergent barrier");
    let outsider = "shfl.sync.bfly.b32 %r0, %thread, 1, 31, 0xffff; // here";
    assert_faults("", outsider, LaunchFailed, "leaves out the thread itself");
    let unequal = "selp.b32 %r1, 3, -1, %first;\nbar.warp.sync %r1; // here";
    assert_faults("", unequal, LaunchFailed, "differs from that of one of its members");
}
