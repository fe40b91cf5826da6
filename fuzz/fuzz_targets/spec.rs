//! No text panics the parser or the compiler, and a spec prints as itself.

#![no_main]

use zkdl::Spec;
use zkdl_fuzz::seed;

fn seed_with_examples() {
    seed("spec", "digits", include_bytes!("../../examples/digits.toml"));
    seed("spec", "lenet5", include_bytes!("../../examples/lenet5.toml"));
    seed("spec", "gpt", include_bytes!("../../examples/gpt.toml"));
    seed("spec", "resnet18", include_bytes!("../../examples/resnet18.toml"));
    let every_key = include_str!("../../examples/lenet5.toml").parse::<Spec>().unwrap().to_string();
    seed("spec", "every-key", every_key.as_bytes());
}

libfuzzer_sys::fuzz_target!(init: seed_with_examples(), |text: &str| {
    let Ok(spec) = text.parse::<Spec>() else { return };
    assert_eq!(spec.to_string().parse::<Spec>().unwrap(), spec);
    if let Ok(overview) = spec.overview(60_000) {
        assert!(overview.proof_bytes > 0);
    }
});
