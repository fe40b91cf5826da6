//! Runs of three chunks through `cust`, on a GPU or on the PTX simulator.

use std::fs;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use zkdl_verifier::spec::{Length, Spec};

use super::honest::proof_bytes;
use super::{all_kinds, data_for, newer_kinds, public, spec};
use crate::backend::cuda::Cuda;
use crate::device::Choice;
use crate::{Device, Error, Progress, Run, Stage};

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

#[test]
fn after_the_first_a_training_step_waits_twice_and_allocates_nothing() {
    let device = Device::cuda().unwrap();
    for spec in [all_kinds(), newer_kinds()].concat() {
        let after_each_step = Mutex::new(Vec::new());
        let note = |at: &Progress| {
            if at.stage == Stage::Training && at.step > 0 {
                after_each_step.lock().unwrap().push(device.counts());
            }
            ControlFlow::Continue(())
        };
        let data = data_for(&spec, 11, 0);
        Run::new(public(&spec), &data).device(&device).on_progress(&note).train().unwrap();
        let counts = after_each_step.into_inner().unwrap();
        assert_eq!(counts.len(), 5);
        for pair in counts.windows(2) {
            let [waits, allocations] = [0, 1].map(|count| pair[1][count] - pair[0][count]);
            assert_eq!((waits, allocations), (2, 0), "{counts:?} for {spec}");
        }
    }
}

#[test]
fn values_out_of_range_give_the_errors_and_warnings_of_the_cpu() {
    let (gpu, mut places) = (Device::cuda().unwrap(), Vec::new());
    for spec in [all_kinds(), newer_kinds()].concat() {
        for (learning_rate, steps) in [(1e-9, 3), (30.0, 9), (1e3, 4)] {
            let mut spec = Spec { length: Length::Steps(steps), ..spec.clone() };
            spec.optimizer.settings.learning_rate = learning_rate;
            let data = data_for(&spec, 11, 0);
            let [on_gpu, on_cpu] = [&gpu, &Device::cpu()].map(|device| {
                let trained = Run::new(public(&spec), &data).device(device).train();
                trained.map(|trained| trained.warnings).map_err(|error| {
                    if let Error::OutOfRange { place, .. } = &error {
                        places.push(place.clone());
                    }
                    error.to_string()
                })
            });
            assert_eq!(on_gpu, on_cpu, "{spec:?}");
        }
    }
    places.sort();
    places.dedup();
    assert!(places.len() >= 4, "{places:?}");
}
