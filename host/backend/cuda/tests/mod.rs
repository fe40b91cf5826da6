//! These tests use whichever `libcuda.so` is loaded: NVIDIA's, or the PTX simulator.

mod failures;
mod isolated;
mod large;
mod small_memory;
mod traffic;

use std::sync::LazyLock;

use rayon::prelude::*;

use super::{Cuda, open_device};
use crate::backend::conformance::conformance_tests;
use crate::backend::{Backend, Fr};

/// Shared, so that the tests' threads also share a context.
static GPU: LazyLock<Cuda> = LazyLock::new(|| Cuda::open().unwrap());

conformance_tests!(*GPU);

fn untested() -> Cuda {
    Cuda::untested(open_device().unwrap())
}

#[test]
fn a_dropped_buffer_is_wiped_and_reused_without_a_wait() {
    let gpu = untested();
    let secret = gpu.device.upload(&[7u8; 100]).unwrap();
    let (address, before) = (secret.address(), gpu.counts());
    drop(secret);
    let next = gpu.device.allocate::<u8>(100).unwrap();
    assert_eq!((next.address(), gpu.counts()), (address, before));
    assert_eq!(next.to_vec().unwrap(), [0; 100]);
}

#[test]
fn long_copies_go_in_pieces() {
    let values = Vec::from_iter(0..(1u64 << 21) + 3);
    assert!(untested().device.upload(&values).unwrap().to_vec().unwrap() == values);
}

#[test]
fn buffers_move_between_threads() {
    let gpu = untested();
    let free = gpu.device.free_memory();
    let tables: Vec<_> =
        (0..8u64).into_par_iter().map(|n| (n, gpu.table(&[n.into(); 3]).unwrap())).collect();
    std::thread::scope(|scope| {
        for (n, table) in tables {
            let gpu = &gpu;
            scope.spawn(move || assert_eq!(gpu.dot(&table, &table).unwrap(), Fr::from(3 * n * n)));
        }
    });
    assert_eq!(gpu.device.free_memory(), free);

    // The last buffer closes the device, on a thread that has never bound it.
    let table = gpu.table(&[Fr::from(5)]).unwrap();
    drop(gpu);
    assert_eq!(std::thread::spawn(move || table.read().unwrap()).join().unwrap(), [Fr::from(5)]);
}

#[test]
fn launching_a_kernel_strikes_it_off() {
    assert!(!GPU.unlaunched_kernels().contains(&"fr_mul") && !GPU.name().is_empty());
    let gpu = untested();
    assert!(gpu.unlaunched_kernels().contains(&"outer_product"));
    gpu.eq_table(&[]).unwrap();
    assert!(!gpu.unlaunched_kernels().contains(&"outer_product"));
}
