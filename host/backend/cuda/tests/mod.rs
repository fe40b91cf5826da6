//! These tests use whichever `libcuda.so` is loaded: NVIDIA's, or the PTX simulator.

mod failures;
mod isolated;
mod large;
mod small_memory;
mod traffic;

use std::sync::LazyLock;

use rayon::prelude::*;

use super::Cuda;
use crate::backend::conformance::conformance_tests;
use crate::backend::{Backend, Fr};

/// Shared, so that the tests' threads also share a context.
static GPU: LazyLock<Cuda> = LazyLock::new(|| Cuda::open().unwrap());

conformance_tests!(*GPU);

#[test]
fn buffers_move_between_threads() {
    let gpu = Cuda::open().unwrap();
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
    let gpu = Cuda::open().unwrap();
    assert!(!gpu.unlaunched_kernels().contains(&"fr_mul") && !gpu.name().is_empty());
    assert!(gpu.unlaunched_kernels().contains(&"outer_product"));
    gpu.eq_table(&[]).unwrap();
    assert!(!gpu.unlaunched_kernels().contains(&"outer_product"));
}
