//! Proves a training run and verifies it: `cargo run --release --example prove_digits`.

use zkdl::{Dataset, Run, Spec};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let spec: Spec = include_str!("digits.toml").parse()?;
    let (data, held_out) = Dataset::digits();
    let out = tempfile::tempdir()?;
    let proved = Run::new(&spec, &data).prove(&out)?;
    println!("{:?}", proved.trained.evaluate(&held_out)?);

    // An auditor needs only the proof file, and the spec that they expect.
    let statement = zkdl::verify(&proved.proof)?;
    statement.expect_spec(&spec)?;
    println!("verified model {} on data set {}", statement.model_digest, statement.dataset_digest);
    Ok(())
}
