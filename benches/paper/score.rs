//! What proving a test score costs, beside training on as many examples.

use std::fs;
use std::path::Path;
use std::time::Instant;

use zkdl::{Dataset, Inference, InferenceProof, ReleasedModel, Run, Spec};

use crate::Result;
use crate::case::{Case, fashion};
use crate::figures::{Figures, PER_CHUNK, peak_memory};

pub const TEST_IMAGES: usize = 10_000;
/// They take about as many images.
const STEPS: usize = 156;
const RUN: &str = "run";

fn per_example(seconds: &[(&str, f64)], examples: usize) -> f64 {
    let chunks = seconds.iter().filter(|(phase, _)| PER_CHUNK.contains(phase));
    chunks.map(|(_, seconds)| seconds).sum::<f64>() / examples as f64
}

/// Proves the training of `examples/fashion-mlp.toml`, cut short.
pub fn train(case: &Case, folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let text =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/fashion-mlp.toml"))?;
    let spec: Spec = text.replace("epochs = 1", &format!("steps = {STEPS}")).parse()?;
    let data = Dataset::load(&fashion(case.data.as_ref().ok_or("no data")?, "train", 1))?;
    let proved = Run::new(&spec, &data).prove(folder.join(RUN))?;
    let examples = STEPS * proved.statement.overview.batch_size;
    Ok(vec![("training", per_example(&proved.seconds, examples))])
}

/// Proves that model's score on as many copies of the test set as make the case's examples.
pub fn evaluate(case: &Case, folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let (start, out) = (Instant::now(), folder.join(case.examples.to_string()));
    let model = ReleasedModel::open(folder.join(RUN))?;
    let source = fashion(case.data.as_ref().ok_or("no data")?, "t10k", case.examples / TEST_IMAGES);
    let evaluated = Inference::new(&model)
        .evaluate(&Dataset::load_with(model.preprocessing(), &source)?, &out)?;
    let (prove, memory, start) = (start.elapsed().as_secs_f64(), peak_memory(), Instant::now());
    let statement = InferenceProof::open(out)?.verify()?;
    Ok(vec![
        ("prove", prove),
        ("verify", start.elapsed().as_secs_f64()),
        ("example", per_example(&evaluated.seconds, statement.examples)),
        ("examples", statement.examples as f64),
        ("bytes", statement.proof_bytes as f64),
        ("peak_memory", memory.unwrap_or(f64::NAN)),
    ])
}

pub fn report(yardstick: f64, training: &Figures, scores: &[Figures]) -> String {
    let time = |seconds: f64| format!("{seconds:.2} ({:.2})", seconds / yardstick);
    let row = |score: &Figures| {
        format!(
            "| {} | {} | {:.2} | {} | {:.0} | {:.0} |\n",
            score["examples"],
            time(score["prove"]),
            score["example"] / training["training"],
            time(score["verify"]),
            score["bytes"] / 1e3,
            score["peak_memory"] / f64::from(1 << 20),
        )
    };
    format!(
        "| Test images | Prove, in all | An example, against training on one | Verify | kB | Peak MiB |\n\
         | ---: | ---: | ---: | ---: | ---: | ---: |\n{}",
        scores.iter().map(row).collect::<String>()
    )
}
