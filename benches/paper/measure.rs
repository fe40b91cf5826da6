//! Runs each piece of work in a process of its own, so that it starts cold and has its own peak memory.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::time::Instant;
use std::{env, fs};

use serde::{Deserialize, Serialize};
use zkdl::{Device, Progress, Proof, Run, Stage};

use crate::case::Case;
use crate::{Result, yardstick};

/// The prover's phases that happen once in a run, however long it is.
pub const ONE_OFF: [&str; 4] = ["generators", "commit_data", "initial_weights", "results"];
/// Those that every chunk has.
pub const PER_CHUNK: [&str; 8] = [
    "train",
    "commit_weights",
    "commit_bits",
    "products",
    "booleanity",
    "combine_rows",
    "opening",
    "files",
];

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Work {
    Prove,
    Verify,
    Commit,
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    work: Work,
    case: Case,
    folder: PathBuf,
}

/// Seconds, bytes and an accuracy, by name.
pub type Figures = BTreeMap<String, f64>;

pub struct Measurement {
    pub case: Case,
    pub figures: Figures,
}

impl Measurement {
    pub fn per_step(&self, names: &[&str]) -> f64 {
        names.iter().map(|&name| self.figures[name]).sum::<f64>() / self.case.steps as f64
    }
}

pub struct Bench {
    pub scratch: PathBuf,
}

impl Bench {
    pub fn measure(&self, case: &Case) -> Result<Measurement> {
        eprintln!("{} …", case.label());
        self.run(case, &[Work::Prove, Work::Verify])
    }

    pub fn commit(&self, case: &Case) -> Result<Measurement> {
        self.run(case, &[Work::Commit])
    }

    fn run(&self, case: &Case, works: &[Work]) -> Result<Measurement> {
        let folder = tempfile::tempdir_in(&self.scratch)?;
        let mut figures = Figures::from([("yardstick".into(), yardstick::seconds())]);
        for &work in works {
            let task = serde_json::to_string(&Task {
                work,
                case: case.clone(),
                folder: folder.path().into(),
            })?;
            let output = Command::new(env::current_exe()?).args(["--child", &task]).output()?;
            if !output.status.success() {
                return Err(format!(
                    "{} ({})",
                    String::from_utf8_lossy(&output.stderr).trim(),
                    output.status
                )
                .into());
            }
            figures.append(&mut serde_json::from_slice(&output.stdout)?);
        }
        Ok(Measurement { case: case.clone(), figures })
    }
}

pub fn in_child(Task { work, case, folder }: &Task) -> Result<Figures> {
    rayon::ThreadPoolBuilder::new().num_threads(case.threads).build_global()?;
    let figures = match work {
        Work::Prove => prove(case, folder)?,
        Work::Verify => verify(folder)?,
        Work::Commit => {
            let (data, start) = (case.data()?.0, Instant::now());
            zkdl::commit(&data, folder, &Device::cpu())?;
            vec![
                ("seconds", start.elapsed().as_secs_f64()),
                ("bytes", fs::metadata(folder.join("dataset.commitment"))?.len() as f64),
            ]
        }
    };
    Ok(figures.into_iter().map(|(name, figure)| (name.into(), figure)).collect())
}

fn prove(case: &Case, folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let (spec, (data, test)) = (case.spec()?, case.data()?);
    let proved = Run::new(&spec, &data).prove(folder)?;
    let (overview, mut figures) = (&proved.statement.overview, proved.seconds);
    figures.extend([
        ("chunk_bytes", (overview.proof_bytes - overview.statement_bytes) as f64),
        ("statement_bytes", overview.statement_bytes as f64),
        ("estimated_memory", overview.memory_bytes as f64),
    ]);
    figures.extend(peak_memory().map(|bytes| ("peak_memory", bytes)));
    figures.extend(
        test.map(|test| proved.trained.evaluate(&test))
            .transpose()?
            .and_then(|score| score.accuracy)
            .map(|share| ("accuracy", share)),
    );
    Ok(figures)
}

fn verify(folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let (start, first_chunk) = (Instant::now(), OnceLock::new());
    Proof::open(folder.join("proof.zkdl"))?.verify_with_progress(&|progress: &Progress| {
        if progress.stage == Stage::Verifying {
            first_chunk.get_or_init(Instant::now);
        }
        ControlFlow::Continue(())
    })?;
    let first_chunk = first_chunk.get().ok_or("no chunk was verified")?;
    Ok(vec![
        ("verify", first_chunk.elapsed().as_secs_f64()),
        ("verify_once", (*first_chunk - start).as_secs_f64()),
    ])
}

/// The largest resident set so far, on Linux.
fn peak_memory() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0)
}
