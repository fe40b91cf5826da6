//! Runs each piece of work in a process of its own, so that it starts cold and has its own peak memory.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::time::Instant;
use std::{env, fs};

use serde::{Deserialize, Serialize};
use zkdl::{Device, Progress, Proof, Run, Stage};

use crate::case::Case;
use crate::figures::{Figures, Measurement, peak_memory};
use crate::{Result, formats, models, score, yardstick};

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Work {
    Prove,
    Verify,
    Commit,
    ProveChunks,
    VerifyChunks,
    CacheGenerators,
    Profile,
    ShortestRun,
    TrainToScore,
    Score,
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    work: Work,
    case: Case,
    folder: PathBuf,
}

pub struct Bench {
    pub scratch: PathBuf,
}

impl Bench {
    pub fn measure(&self, case: &Case) -> Result<Measurement> {
        eprintln!("{} …", case.label());
        self.run(case, &[Work::Prove, Work::Verify])
    }

    /// See [`formats`].
    pub fn chunks(&self, case: &Case) -> Result<Measurement> {
        eprintln!("{}, format {} …", case.label(), case.format);
        self.run(case, &[Work::ProveChunks, Work::VerifyChunks][..usize::from(case.format)])
    }

    /// See [`models`]. A large model's run is ended only if `with_end`.
    pub fn model(&self, case: &Case, with_end: bool) -> Result<Measurement> {
        eprintln!("{} …", case.label());
        let mut row = self.run(case, &[Work::CacheGenerators, Work::Profile])?;
        if with_end || row.figures["bits"] <= models::SMALL_BITS {
            row.figures.extend(self.in_children(case, &[Work::ShortestRun])?);
        }
        Ok(row)
    }

    /// See [`score`]. Only the case's folder of data counts.
    pub fn scores(&self, case: &Case) -> Result<String> {
        let (yardstick, folder) = (yardstick::seconds(), tempfile::tempdir_in(&self.scratch)?);
        let training = in_folder(case, &[Work::TrainToScore], folder.path())?;
        let scores = [1, 10].map(|copies| {
            let case = Case { examples: copies * score::TEST_IMAGES, ..case.clone() };
            in_folder(&case, &[Work::Score], folder.path())
        });
        Ok(score::report(yardstick, &training, &scores.into_iter().collect::<Result<Vec<_>>>()?))
    }

    pub fn commit(&self, case: &Case) -> Result<Measurement> {
        self.run(case, &[Work::Commit])
    }

    fn run(&self, case: &Case, works: &[Work]) -> Result<Measurement> {
        let mut figures = Figures::from([("yardstick".into(), yardstick::seconds())]);
        figures.extend(self.in_children(case, works)?);
        Ok(Measurement { case: case.clone(), figures })
    }

    fn in_children(&self, case: &Case, works: &[Work]) -> Result<Figures> {
        in_folder(case, works, tempfile::tempdir_in(&self.scratch)?.path())
    }
}

fn in_folder(case: &Case, works: &[Work], folder: &Path) -> Result<Figures> {
    let mut figures = Figures::new();
    for &work in works {
        let task =
            serde_json::to_string(&Task { work, case: case.clone(), folder: folder.into() })?;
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
    Ok(figures)
}

pub fn in_child(Task { work, case, folder }: &Task) -> Result<Figures> {
    rayon::ThreadPoolBuilder::new().num_threads(case.threads).build_global()?;
    let figures = match work {
        Work::Prove => prove(case, folder)?,
        Work::Verify => verify(folder)?,
        Work::ProveChunks => formats::prove(case, folder)?,
        Work::VerifyChunks => formats::verify(folder)?,
        Work::CacheGenerators => models::cache_generators(case)?,
        Work::Profile => models::profile(case, folder)?,
        Work::ShortestRun => models::shortest_run(case, folder)?,
        Work::TrainToScore => score::train(case, folder)?,
        Work::Score => score::evaluate(case, folder)?,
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
    let start = Instant::now();
    spec.overview(data.examples())?;
    let build = start.elapsed().as_secs_f64();
    let proved = Run::new(&spec, &data).format(case.format()).prove(folder)?;
    let (overview, mut figures) = (&proved.statement.overview, proved.seconds);
    figures.extend([
        ("build", build),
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
    let (start, reports) = (Instant::now(), Mutex::new(Vec::new()));
    Proof::open(folder)?.verify_with_progress(&|progress: &Progress| {
        if progress.stage == Stage::Verifying {
            reports.lock().expect("nothing here panics").push(Instant::now());
        }
        ControlFlow::Continue(())
    })?;
    let (total, reports) = (start.elapsed(), reports.into_inner()?);
    let chunks = reports[reports.len() - 1] - reports[0];
    Ok(vec![("verify", chunks.as_secs_f64()), ("verify_once", (total - chunks).as_secs_f64())])
}
