//! Runs of three chunks through `cust`, on a GPU or on the PTX simulator.

use std::fs;
use std::sync::Arc;

use super::all_kinds;
use super::honest::proof_bytes;
use crate::backend::cuda::Cuda;
use crate::device::Choice;
use crate::{Device, Spec};

fn check_proof(spec: &Spec, gpu: &Arc<Cuda>) {
    let proof = proof_bytes(spec, &Device(Choice::Cuda(gpu.clone())));
    assert!(proof == proof_bytes(spec, &Device::cpu()), "the proofs differ for {spec:?}");
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, proof).unwrap();
    crate::verify(file.path()).unwrap().expect_spec(spec).unwrap();
}

#[test]
fn proofs_are_those_of_the_cpu_and_every_kernel_is_launched() {
    let gpu = Arc::new(Cuda::open().unwrap());
    all_kinds().iter().for_each(|spec| check_proof(spec, &gpu));
    assert_eq!(gpu.unlaunched_kernels(), [""; 0]);
}

#[test]
fn a_run_larger_than_the_gpu_gives_the_same_proof() {
    check_proof(&all_kinds()[0], &Arc::new(Cuda::with_capacity(1 << 14)));
}
