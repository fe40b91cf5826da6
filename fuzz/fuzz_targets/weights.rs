//! No safetensors file panics a run that takes it as a base or as private weights.

#![no_main]

use zkdl::{Base, Run, Spec, Weights};
use zkdl_fuzz::{SPEC, data, file, seed};

libfuzzer_sys::fuzz_target!(init: seed("weights", "model", &file("first/model.safetensors")), |bytes: &[u8]| {
    let (base, weights) = (Base::from_bytes(bytes), Weights::from_safetensors(bytes));
    if base.is_ok() || weights.is_ok() {
        let (spec, data) = (SPEC.parse::<Spec>().unwrap(), data());
        base.iter().for_each(|base| drop(Run::new(&spec, &data).base(base).train()));
        weights.iter().for_each(|weights| drop(Run::new(&spec, &data).initial_weights(weights).train()));
    }
});
