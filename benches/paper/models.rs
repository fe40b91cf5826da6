//! What a step costs for each of the example models, at its default chunk size.

use std::fs;
use std::path::Path;
use std::time::Instant;

use zkdl::{Run, Spec};

use crate::Result;
use crate::case::{Case, Network};
use crate::figures::{ONE_OFF, peak_memory};

/// Up to so many bits a step, a whole run of one step is cheap enough to be measured unasked.
pub const SMALL_BITS: f64 = 2.5e8;
const AT_THE_END: [&str; 2] = ["release", "results"];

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
        Ok(self.text()?.parse()?)
    }

    fn spec_of_one_step(&self) -> Result<Spec> {
        let text = self.text()?;
        let lines = text.lines().filter(|line| !line.starts_with("warmup_steps"));
        let lines = lines.map(|line| if line.starts_with("steps = ") { "steps = 1" } else { line });
        Ok(lines.collect::<Vec<_>>().join("\n").parse()?)
    }

    fn text(&self) -> Result<String> {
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
        Ok(text)
    }
}

pub fn cache_generators(case: &Case) -> Result<Vec<(&'static str, f64)>> {
    Run::new(&case.spec()?, &case.data()?.0).format(case.format()).cache_generators()?;
    Ok(Vec::new())
}

/// The start of a run, and its mean step. Each kind of chunk counts as often as the run has it.
pub fn profile(case: &Case, folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let (spec, data) = (case.spec()?, case.data()?.0);
    let overview = spec.overview(case.examples)?;
    let [mut start, mut figures] = Run::new(&spec, &data).format(case.format()).profile(folder)?;
    start.retain(|(phase, _)| ONE_OFF.contains(phase) && !AT_THE_END.contains(phase));
    figures.retain(|(phase, _)| !ONE_OFF.contains(phase));
    figures.extend([
        ("prove_step", figures.iter().map(|(_, seconds)| seconds).sum()),
        ("chunk", overview.steps_per_chunk as f64),
        ("bits", overview.committed_bits as f64),
        ("parameters", overview.parameters as f64),
        (
            "step_bytes",
            (overview.proof_bytes - overview.statement_bytes) as f64 / overview.steps as f64,
        ),
        ("statement_bytes", overview.statement_bytes as f64),
        ("estimated_memory", overview.memory_bytes as f64),
    ]);
    figures.extend(start.into_iter().chain(peak_memory().map(|bytes| ("peak_memory", bytes))));
    Ok(figures)
}

/// The end of a run. The whole time also holds the bits that the last chunk adds for the release.
pub fn shortest_run(case: &Case, folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let Network::Example(index) = case.network else { return Err("not an example".into()) };
    let (spec, data, start) = (MODELS[index].spec_of_one_step()?, case.data()?.0, Instant::now());
    let mut figures = Run::new(&spec, &data).format(case.format()).prove(folder)?.seconds;
    figures.retain(|(phase, _)| AT_THE_END.contains(phase));
    figures.push(("shortest_run", start.elapsed().as_secs_f64()));
    Ok(figures)
}
