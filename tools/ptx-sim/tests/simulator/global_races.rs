//! Races in global memory, beside the correct code that they resemble.

use ptx_sim::Status::LaunchFailed;

use crate::harness::*;

/// Each thread stores its index, then loads that of its neighbour.
fn exchange(between: &str) -> String {
    format!(
        "st.global.u32 [%own], %thread;
        xor.b64 %a, %own, 4;
        {between}
        ld.global.u32 %r0, [%a]; // here
        st.global.u32 [%own+256], %r0;"
    )
}

#[test]
fn threads_of_a_block_need_a_barrier() {
    assert_faults("", &exchange(""), LaunchFailed, "global-memory race: thread 1 wrote");
    for barrier in ["bar.sync 0;", "bar.warp.sync -1;"] {
        let words = Gpu::new().run(&module("", &exchange(barrier)), 1, 64).unwrap();
        assert!(words[64..128].iter().copied().eq((0..64).map(|thread| thread ^ 1)));
    }
}

#[test]
fn a_write_races_with_any_other_reader() {
    for writer in [0, 7, 31] {
        let body = format!(
            "ld.global.u32 %r0, [%buffer]; setp.eq.u32 %p, %thread, {writer};
            @%p st.global.u32 [%buffer], 1; // here"
        );
        assert_faults("", &body, LaunchFailed, "read this address");
    }
}

#[test]
fn no_barrier_orders_blocks_but_a_launch_does() {
    let ptx = module("", "bar.sync 0; st.global.u32 [%own], 1; bar.sync 0;");
    assert_fails(Gpu::new().run(&ptx, 2, 1), LaunchFailed, "thread 0 of another block wrote");

    let gpu = Gpu::new();
    let (kernel, buffer) = (gpu.load(&ptx).unwrap(), gpu.upload(&[0]));
    (0..2).for_each(|_| gpu.launch(kernel, Shape::new(1, 1), buffer).unwrap());
    assert_eq!(gpu.download(buffer, 1).unwrap(), [1]);
}

#[test]
fn accesses_race_only_where_they_overlap() {
    let bytes = "mad.wide.u32 %a, %thread, 1, %buffer; st.global.u8 [%a], %thread;";
    assert_eq!(Gpu::new().run(&module("", bytes), 1, 64).unwrap()[1], 0x0706_0504);
    let wide = "@%first st.global.u64 [%buffer], 0; setp.eq.u32 %p, %thread, 40;
        @%p st.global.u8 [%buffer+7], 1; // here";
    assert_faults("", wide, LaunchFailed, "thread 0 wrote");
}

#[test]
fn atomics_race_only_with_plain_accesses() {
    let count = "red.global.add.u32 [%buffer], 1;";
    assert_eq!(Gpu::new().run(&module("", count), 3, 64).unwrap()[0], 192);
    let body = format!("{count}\nld.global.u32 %r0, [%buffer]; // here");
    assert_faults("", &body, LaunchFailed, "atomically accessed");
}

#[test]
fn the_last_block_may_read_what_the_others_fenced() {
    let body = "mad.wide.u32 %a, %ctaid.x, 4, %buffer; st.global.u32 [%a+8], 7; membar.gl;
        atom.global.add.u32 %r0, [%buffer], 1; setp.eq.u32 %p, %r0, 0; @%p ret; membar.gl;
        ld.global.v2.u32 {%r1, %r2}, [%buffer+8]; add.u32 %r1, %r1, %r2;
        st.global.u32 [%buffer+4], %r1;";
    assert_eq!(Gpu::new().run(&module("", body), 2, 1).unwrap()[1], 14);
}
