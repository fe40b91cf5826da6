//! Runs of three chunks through `cust`, on a GPU or on the PTX simulator.

use std::fs;
use std::sync::Arc;

use zkdl_verifier::spec::{Length, Spec};

use super::honest::proof_bytes;
use super::{all_kinds, data_for, newer_kinds, public, spec};
use crate::backend::cuda::Cuda;
use crate::device::Choice;
use crate::{Device, Run};

fn check_proof(spec: &Spec, gpu: &Arc<Cuda>) {
    let proof = proof_bytes(spec, &Device(Choice::Cuda(gpu.clone())));
    assert!(proof == proof_bytes(spec, &Device::cpu()), "the proofs differ for {spec:?}");
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, proof).unwrap();
    crate::verify(file.path()).unwrap().expect_spec(public(spec)).unwrap();
}

#[test]
fn proofs_are_those_of_the_cpu_and_every_kernel_is_launched() {
    let gpu = Arc::new(Cuda::open().unwrap());
    [all_kinds(), newer_kinds()].concat().iter().for_each(|spec| check_proof(spec, &gpu));
    assert_eq!(gpu.unlaunched_kernels(), [""; 0]);
}

#[test]
fn a_run_larger_than_the_gpu_gives_the_same_proof() {
    check_proof(&all_kinds()[0], &Arc::new(Cuda::with_capacity(1 << 14)));
}

#[test]
fn what_a_training_step_copies_does_not_depend_on_the_hidden_layers() {
    let gpu = Arc::new(Cuda::open().unwrap());
    let copied = |hidden: usize, steps: usize| {
        let layers = format!(
            "{{ type = 'linear', out = {hidden} }}, {{ type = 'relu' }}, {{ type = 'linear', out = 3 }}"
        );
        let spec = spec("[7]", &layers, "loss = 'mse'; learning_rate = 0.1");
        let (spec, before) = (Spec { length: Length::Steps(steps), ..spec }, gpu.copied_bytes());
        let data = data_for(&spec, 11, 0);
        Run::new(public(&spec), &data).device(&Device(Choice::Cuda(gpu.clone()))).train().unwrap();
        gpu.copied_bytes() - before
    };
    let [narrow, wide] = [2, 64].map(|hidden| copied(hidden, 4) - copied(hidden, 3));
    assert!(narrow == wide && wide < 4096, "{narrow} and {wide} bytes");
}
