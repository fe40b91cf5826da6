//! What a step costs for each of the example models, at its default chunk size.

use std::fs;
use std::path::Path;

use zkdl::{Run, Spec, Stage};

use crate::Result;
use crate::case::Case;
use crate::figures::{Measurement, peak_memory};
use crate::formats::clock;

/// An example's spec, with some lines replaced.
pub struct Model {
    pub name: &'static str,
    file: &'static str,
    edits: &'static [(&'static str, &'static str)],
    /// If its examples are indices, their number, and the labels of an example.
    pub tokens: Option<(u32, usize)>,
}

const LONG: (&str, &str) = ("steps = 16\n\n[proof]\nsteps_per_chunk = 16", "steps = 1000");

pub const MODELS: [Model; 7] = [
    Model {
        name: "paper",
        file: "paper",
        edits: &[LONG, ("= 1000", "= 1000\n[proof]\nsteps_per_chunk = 64")],
        tokens: None,
    },
    Model {
        name: "momentum",
        file: "paper",
        edits: &[LONG, ("= 1000", "= 1000\nmomentum = 0.9\nweight_decay = 5e-4")],
        tokens: None,
    },
    Model { name: "lenet5", file: "lenet5", edits: &[("epochs = 1", "steps = 937")], tokens: None },
    Model { name: "vgg11", file: "vgg11", edits: &[], tokens: None },
    Model { name: "resnet18", file: "resnet18", edits: &[], tokens: None },
    Model { name: "gpt", file: "gpt", edits: &[], tokens: Some((65, 64)) },
    Model { name: "minilm-lora", file: "minilm-lora", edits: &[], tokens: Some((30_522, 1)) },
];

impl Model {
    pub fn spec(&self) -> Result<Spec> {
        let mut text = fs::read_to_string(format!(
            "{}/examples/{}.toml",
            env!("CARGO_MANIFEST_DIR"),
            self.file
        ))?;
        for (old, new) in self.edits {
            if !text.contains(old) {
                return Err(format!("examples/{}.toml no longer has `{old}`", self.file).into());
            }
            text = text.replace(old, new);
        }
        Ok(text.parse()?)
    }
}

/// Times one cycle of the run: proving its first chunk, and training its second.
pub fn prove(case: &Case, folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let (spec, data) = (case.spec()?, case.data()?.0);
    let (run, overview) = (Run::new(&spec, &data), spec.overview(case.examples)?);
    let times = clock(Stage::Proving, 2, |tell| run.on_progress(tell).prove(folder))?;
    let mut figures = vec![
        ("prove_step", (times[1] - times[0]) / overview.steps_per_chunk as f64),
        ("chunk", overview.steps_per_chunk as f64),
        ("bits", overview.committed_bits as f64),
        (
            "step_bytes",
            (overview.proof_bytes - overview.statement_bytes) as f64 / overview.steps as f64,
        ),
        ("estimated_memory", overview.memory_bytes as f64),
    ];
    figures.extend(peak_memory().map(|bytes| ("peak_memory", bytes)));
    Ok(figures)
}

pub fn report(rows: &[Measurement]) -> String {
    let line = |row: &Measurement| {
        let figure = |name: &str| row.figures.get(name).map_or(f64::NAN, |&figure| figure);
        let gib = |name: &str| figure(name) / f64::from(1 << 30);
        format!(
            "| {} | {} | {:.0} | {:.2} ({:.2}) | {:.1} | {:.1} ({:.1}) |\n",
            row.case.label(),
            figure("chunk"),
            figure("bits") / 1e6,
            figure("prove_step"),
            figure("prove_step") / figure("yardstick"),
            figure("step_bytes") / 1e3,
            gib("peak_memory"),
            gib("estimated_memory"),
        )
    };
    format!(
        "| Model | T' | Million bits | Prove | kB | Peak GiB (estimate) |\n|{}\n{}",
        " --- |".repeat(6),
        rows.iter().map(line).collect::<String>()
    )
}
