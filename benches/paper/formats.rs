//! Format 2 against format 1: what one more chunk costs, and what a run pays once.
//!
//! The first chunk and the last do extra work, so a step's cost comes from those in between.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;
use std::time::Instant;

use zkdl::{Error, Progress, Proof, Run, Stage};

use crate::Result;
use crate::case::Case;
use crate::figures::{Measurement, ONE_OFF, peak_memory};

pub const CHUNKS: usize = 3;

/// The seconds from the start of `work` to each of its reports of `stage`, and then to its end. It
/// is stopped at report number `last`.
pub fn clock<T>(
    stage: Stage,
    last: usize,
    work: impl FnOnce(&(dyn Fn(&Progress) -> ControlFlow<()> + Sync)) -> zkdl::Result<T>,
) -> Result<Vec<f64>> {
    let (start, times) = (Instant::now(), Mutex::new(Vec::new()));
    let outcome = work(&|progress| {
        let mut times = times.lock().expect("nothing here panics");
        times.extend((progress.stage == stage).then(|| start.elapsed().as_secs_f64()));
        if times.len() == last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    match outcome {
        Ok(_) | Err(Error::Interrupted) => {
            Ok([times.into_inner()?, vec![start.elapsed().as_secs_f64()]].concat())
        }
        Err(error) => Err(error.into()),
    }
}

/// Format 1 is stopped once it has been through one whole cycle of proving and training.
pub fn prove(case: &Case, folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let (spec, data) = (case.spec()?, case.data()?.0);
    let last = if case.format == 1 { 2 } else { usize::MAX };
    let run = Run::new(&spec, &data).format(case.format());
    let mut once = 0.0;
    let times = clock(Stage::Proving, last, |tell| {
        let phases = run.on_progress(tell).prove(folder)?.seconds.into_iter();
        once = phases.filter(|(phase, _)| ONE_OFF.contains(phase)).map(|(_, time)| time).sum();
        Ok(())
    })?;
    let cycle = times[1] - times[0];
    let mut figures = vec![("prove_chunk", cycle)];
    if case.format > 1 {
        let bytes = |chunks: usize| -> Result<f64> {
            let spec = Case { steps: chunks * case.chunk, ..case.clone() }.spec()?;
            Ok(spec.overview(case.examples)?.proof_bytes as f64)
        };
        let chunk_bytes = bytes(CHUNKS + 1)? - bytes(CHUNKS)?;
        figures.extend([
            ("prove_once", once),
            ("chunk_bytes", chunk_bytes),
            ("once_bytes", bytes(CHUNKS)? - CHUNKS as f64 * chunk_bytes),
        ]);
        figures.extend(peak_memory().map(|bytes| ("peak_memory", bytes)));
    }
    Ok(figures)
}

/// The prover has left the generators in the cache.
pub fn verify(folder: &Path) -> Result<Vec<(&'static str, f64)>> {
    let times = clock(Stage::Verifying, usize::MAX, |tell| {
        Proof::open(folder)?.verify_with_progress(tell)
    })?;
    let chunk = times[2] - times[1];
    Ok(vec![("verify_chunk", chunk), ("verify_once", times[CHUNKS + 1] - CHUNKS as f64 * chunk)])
}

pub fn report(one: &Measurement, two: &Measurement) -> String {
    let steps = two.case.chunk as f64;
    let time = |row: &Measurement, name: &str, share: f64| {
        let seconds = row.figures[name] / share;
        format!("{seconds:.4} ({:.4})", seconds / row.figures["yardstick"])
    };
    let kilobytes = |name: &str, share: f64| format!("{:.2}", two.figures[name] / share / 1e3);
    format!(
        "### {}\n\n| Format 2 | Prove | Verify | kB |\n| --- | --- | --- | --- |\n\
         | A step | {} | {} | {} |\n| Once a run | {} | {} | {} |\n\n\
         Format 1 proves a step in {}, so format 2 takes {:.3} times as long. Its peak is {:.2} GiB.\n",
        two.case.label(),
        time(two, "prove_chunk", steps),
        time(two, "verify_chunk", steps),
        kilobytes("chunk_bytes", steps),
        time(two, "prove_once", 1.0),
        time(two, "verify_once", 1.0),
        kilobytes("once_bytes", 1.0),
        time(one, "prove_chunk", steps),
        two.figures["prove_chunk"] / one.figures["prove_chunk"],
        two.figures.get("peak_memory").map_or(f64::NAN, |bytes| bytes / f64::from(1 << 30)),
    )
}
