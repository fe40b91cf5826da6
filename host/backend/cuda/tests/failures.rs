//! What goes wrong becomes an error that names the cause.

use std::fs;

use super::GPU;
use crate::backend::Backend;
use crate::backend::cuda::driver::Grid;
use crate::backend::cuda::{Cuda, EMBEDDED_PTX, open_device_with};
use crate::{Error, Result};

#[track_caller]
pub(super) fn assert_fails<T>(result: Result<T>, phrases: &[&str]) {
    let Err(Error::Device(message)) = result else { panic!("no device error") };
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message}");
}

fn open_with(ptx: &str) -> Result<Cuda> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("edited.ptx");
    fs::write(&path, ptx).unwrap();
    let gpu = Cuda::untested(open_device_with(&path)?);
    gpu.examine().and(Ok(gpu))
}

#[test]
fn a_bad_ptx_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    assert_fails(open_device_with(&folder.path().join("absent.ptx")), &["absent.ptx", "ZKDL_PTX"]);
    assert_fails(open_with("weights"), &["edited.ptx", "is not PTX"]);
    assert_fails(open_with(".entry fr_mul()\0"), &["edited.ptx", "is not PTX"]);
    assert_fails(open_with(".entry fr_mul( {"), &["loading", "edited.ptx"]);
}

#[test]
fn a_missing_kernel_is_named() {
    assert_fails(open_with(&EMBEDDED_PTX.replace("fq_sqr", "renamed")), &["no kernel `fq_sqr`"]);
}

#[test]
fn a_dropped_carry_fails_the_self_test() {
    let result = open_with(&EMBEDDED_PTX.replace("madc.hi.cc", "mad.hi.cc"));
    assert_fails(result, &["wrong answer", "`fr_mul`"]);
}

/// The embedded PTX, with a change to the text of one `kernel`.
pub(super) fn edited(kernel: &str, from: &str, to: &str) -> String {
    let start = EMBEDDED_PTX.find(&format!(".entry {kernel}(")).unwrap();
    let (before, rest) = EMBEDDED_PTX.split_at(start);
    let len = rest[1..].find(".entry ").unwrap_or(rest.len());
    assert!(rest[..len].contains(from), "{kernel} has no `{from}`");
    [before, &rest[..len].replace(from, to), &rest[len..]].concat()
}

#[test]
fn the_self_test_launches_every_kernel() {
    assert_eq!(open_with(EMBEDDED_PTX).unwrap().unlaunched_kernels(), [""; 0]);
}

/// Each runs among others in its case of the self-test, and none goes astray in memory.
#[test]
fn the_self_test_names_the_kernel_that_is_wrong() {
    for (kernel, from, to) in [
        ("hadamard", "shfl.sync.bfly", "shfl.sync.up"),
        ("add_tables", "addc.cc", "add.cc"),
        ("sum_slices", "shfl.sync.bfly", "shfl.sync.up"),
        ("add_terms", "madc.hi.cc", "mad.hi.cc"),
    ] {
        let named = format!("self-test of kernel `{kernel}`;");
        assert_fails(open_with(&edited(kernel, from, to)), &["wrong answer", &named]);
    }
}

#[test]
fn running_out_of_memory_is_not_fatal() {
    assert_fails(GPU.planes(1 << 56, 16), &["out of memory"]);
    assert_fails(GPU.device.allocate::<u64>(usize::MAX), &["out of memory"]);
    assert_eq!(GPU.device.upload(&[7u8]).unwrap().to_vec().unwrap(), [7]);
}

#[test]
fn an_impossible_launch_never_reaches_the_driver() {
    for grid in [Grid::new(1 << 31, 32), Grid::new(1, 1025), Grid::new(1, 0)] {
        // SAFETY: with a length of zero, the kernel would follow no pointer.
        let result = unsafe { GPU.device.launch("fq_sqr", grid, &[&0u64, &0u64, &0u32]) };
        assert_fails(result, &["`fq_sqr`", "no GPU can launch"]);
    }
}
