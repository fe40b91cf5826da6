//! What a step takes in PyTorch, with no proof.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use serde::Deserialize;

use crate::figures::Measurement;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/paper/pytorch_step.py");

#[derive(Deserialize)]
struct Timed {
    version: String,
    steps: BTreeMap<String, Result<Step, String>>,
}

#[derive(Deserialize)]
struct Step {
    seconds: f64,
    parameters: f64,
}

/// Gives each row the figure `pytorch`, if it can. Returns a note on how, or on why not.
pub fn add_times(python: &Path, rows: &mut [Measurement]) -> String {
    let Timed { version, steps } = match run(python, rows) {
        Ok(timed) => timed,
        Err(cause) => {
            return format!(
                "PyTorch was not timed: `{}` gave \"{cause}\". Choose an interpreter that has it with `--python`.\n",
                python.display()
            );
        }
    };
    let mut note = format!("PyTorch {version} takes its step in float32, on as many threads.\n");
    for row in rows {
        let name = row.case.label();
        match &steps[&name] {
            Ok(step) if step.parameters == row.figures["parameters"] => {
                row.figures.insert("pytorch".into(), step.seconds);
            }
            Ok(Step { parameters, .. }) => {
                let ours = row.figures["parameters"];
                note += &format!(
                    "Its {name} is left out: it has {parameters} parameters, and the spec {ours}.\n"
                );
            }
            Err(cause) => note += &format!("It could not run {name}: {cause}.\n"),
        }
    }
    note
}

fn run(python: &Path, rows: &[Measurement]) -> crate::Result<Timed> {
    let mut command = Command::new(python);
    command.arg(SCRIPT).arg(rayon::current_num_threads().to_string());
    let output = command.args(rows.iter().map(|row| row.case.label())).output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr)
            .lines()
            .last()
            .unwrap_or("nothing")
            .into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}
