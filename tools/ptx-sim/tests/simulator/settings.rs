//! The environment variables. A process reads them once, so each test runs again in a child.

use std::process::Command;
use std::{env, fs, thread};

use ptx_sim::Status::*;
use ptx_sim::driver::*;

use crate::harness::*;

const CHILD: &str = "PTX_SIM_TEST_CHILD";

fn is_child() -> bool {
    env::var_os(CHILD).is_some()
}

/// Runs the calling test with only this setting, and gives what it prints.
fn child(variable: &str, value: &str) -> String {
    let mut test = Command::new(env::current_exe().unwrap());
    test.args(["--exact", "--nocapture", thread::current().name().unwrap()]);
    for inherited in ["PTX_SIM_SHUFFLE", "PTX_SIM_MEMORY", "PTX_SIM_STATS"] {
        test.env_remove(inherited);
    }
    let output = test.env(CHILD, "1").env(variable, value).output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(printed.contains("1 passed"), "{printed}{}", String::from_utf8_lossy(&output.stderr));
    printed
}

#[test]
fn a_seed_shuffles_blocks_and_warps() {
    if is_child() {
        // Each warp appends its number to a list.
        let body = "setp.ne.u32 %p, %laneid, 0; @%p ret;
            atom.global.add.u32 %r0, [%buffer], 1;
            mad.lo.u32 %r1, %ctaid.x, 8, %warpid;
            mad.wide.u32 %a, %r0, 4, %buffer;
            st.global.u32 [%a+4], %r1;";
        return println!("{:?}", &Gpu::new().run(&module("", body), 8, 256).unwrap()[1..65]);
    }
    let order = |seed| -> Vec<u32> {
        let printed = child("PTX_SIM_SHUFFLE", seed);
        let list = printed.split(['[', ']']).nth(1).unwrap();
        list.split(", ").map(|warp| warp.parse().unwrap()).collect()
    };
    let (plain, mut shuffled) = (order(""), order("1"));
    assert!(plain.iter().copied().eq(0..64));
    assert_eq!(shuffled, order("1"));
    assert_ne!(shuffled, order("2"));
    assert!(!shuffled.is_sorted_by_key(|warp| warp / 8) && !shuffled[..8].is_sorted());
    shuffled.sort_unstable();
    assert_eq!(shuffled, plain);
}

#[test]
fn device_memory_can_be_capped() {
    if !is_child() {
        child("PTX_SIM_MEMORY", "4096");
        return;
    }
    let gpu = Gpu::new();
    let first = gpu.allocate(1000).unwrap();
    let free = output(|free| {
        assert_eq!(output(|total| cuMemGetInfo_v2(free, total)).unwrap(), 4096);
        Success
    });
    assert_eq!(free.unwrap(), 96);
    assert_fails(gpu.allocate(25), OutOfMemory, "100 bytes requested, 96 of 4096 free");
    output(|host| cuMemAllocHost_v2(host, 8192)).unwrap();
    checked(cuMemFree_v2(first)).unwrap();
    gpu.allocate(1024).unwrap();
    drop(gpu);
    Gpu::new().allocate(1024).unwrap();
}

#[test]
fn statistics_count_instructions_launches_and_bytes() {
    if is_child() {
        let gpu = Gpu::new();
        let ptx = module(".entry idle() { ret; }", "@!%first ret; red.global.or.b32 [%own], 1;");
        gpu.run(&ptx, 1, 40).unwrap();
        gpu.run(&ptx, 2, 1).unwrap();
        return checked(cuMemcpyDtoD_v2(gpu.allocate(3).unwrap(), gpu.upload(&[0; 3]), 8)).unwrap();
    }
    let path = format!("{}/statistics-{}.json", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    child("PTX_SIM_STATS", &path);
    let written = fs::read_to_string(&path).unwrap();
    fs::remove_file(path).unwrap();
    // Three uploads and two downloads wait.
    // All 42 threads, in 4 warps, run 5 instructions. The first of each of 3 blocks runs 2 more.
    let expected = r#"{
  "bytes_to_device": 2060,
  "bytes_to_host": 2048,
  "bytes_within_device": 8,
  "peak_memory": 2072,
  "waits": 5,
  "allocations": 4,
  "kernels": {
    "idle": {"launches": 0, "warp_instructions": 0, "thread_instructions": 0},
    "probe": {"launches": 2, "warp_instructions": 26, "thread_instructions": 216}
  }
}
"#;
    assert_eq!(written, expected);
}

#[test]
fn a_malformed_setting_is_an_error() {
    if is_child() {
        let text = "PTX_SIM_MEMORY must be a whole number";
        return assert_fails(checked(cuInit(0)), InvalidValue, text);
    }
    child("PTX_SIM_MEMORY", "plenty");
}

#[test]
fn the_device_can_be_hidden() {
    if is_child() {
        return assert_fails(checked(cuInit(0)), NoDevice, "CUDA_VISIBLE_DEVICES");
    }
    child("CUDA_VISIBLE_DEVICES", "");
}
