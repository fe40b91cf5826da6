//! Measurements as Markdown.

use std::fs;

use zkdl::Device;

use crate::figures::{Measurement, ONE_OFF, PER_CHUNK};
use crate::quoted::{self, Quoted};

pub const GIB: f64 = (1u64 << 30) as f64;

/// How most suites give their times.
pub const UNITS: &str = " Times are seconds, with yardsticks in brackets. The paper's figures are quoted from its A100.";

pub fn heading(real_data: bool) -> String {
    let data = if real_data { "CIFAR-10" } else { "random images in place of CIFAR-10" };
    let threads = rayon::current_num_threads();
    let processor = processor().unwrap_or_else(|| "An unnamed processor".into());
    format!("{processor}: {}, {threads} threads, {data}.", Device::cpu().name())
}

/// Its name, on Linux.
fn processor() -> Option<String> {
    let text = fs::read_to_string("/proc/cpuinfo").ok()?;
    Some(text.split_once("model name")?.1.lines().next()?.split_once(':')?.1.trim().into())
}

fn time(row: &Measurement, seconds: f64) -> String {
    format!("{seconds:.3} ({:.3})", seconds / row.figures["yardstick"])
}

pub fn table(
    title: &str,
    columns: &[&str],
    rows: &[Measurement],
    cells: impl Fn(&Measurement) -> Vec<String>,
) -> String {
    let lines: Vec<String> = rows
        .iter()
        .map(|row| format!("| {} | {} |\n", row.case.label(), cells(row).join(" | ")))
        .collect();
    format!(
        "### {title}\n\n| Run | {} |\n|{}\n{}\n",
        columns.join(" | "),
        " --- |".repeat(columns.len() + 1),
        lines.concat()
    )
}

pub fn tables(rows: &[Measurement]) -> String {
    let totals = |row: &Measurement| {
        let paper = |figure: fn(Quoted) -> f64| {
            quoted::of(&row.case).map_or("".into(), |quoted| {
                format!("{:.3}", figure(quoted))
                    .trim_end_matches('0')
                    .trim_end_matches('.')
                    .to_owned()
            })
        };
        let gib = |name: &str| {
            row.figures.get(name).map_or("unknown".into(), |bytes| format!("{:.2}", bytes / GIB))
        };
        vec![
            time(row, row.per_step(&PER_CHUNK)),
            paper(|quoted| quoted.prove_seconds),
            time(row, row.per_step(&["verify"])),
            paper(|quoted| quoted.verify_seconds),
            format!("{:.1}", row.per_step(&["chunk_bytes"]) / 1e3),
            paper(|quoted| quoted.kilobytes),
            format!("{} ({})", gib("peak_memory"), gib("estimated_memory")),
        ]
    };
    let phases = |row: &Measurement| {
        PER_CHUNK.iter().map(|phase| time(row, row.per_step(&[phase]))).collect()
    };
    let once = |row: &Measurement| {
        let times =
            ONE_OFF.iter().chain(&["verify_once"]).map(|&name| time(row, row.figures[name]));
        times
            .chain([
                format!("{:.0}", row.figures["statement_bytes"] / 1e3),
                format!("{:.3}", row.figures["yardstick"]),
            ])
            .collect()
    };
    let accuracy = |row: &Measurement| {
        Some(format!(
            "{}: test accuracy {:.2}%\n",
            row.case.label(),
            100.0 * row.figures.get("accuracy")?
        ))
    };
    table(
        "Per step",
        &["Prove", "Paper", "Verify", "Paper", "kB", "Paper", "Peak GiB (estimate)"],
        rows,
        totals,
    ) + &table("Proving a step, by phase", &PER_CHUNK, rows, phases)
        + &table(
            "Once per run",
            &[&ONE_OFF[..], &["verifier", "statement, kB", "yardstick"]].concat(),
            rows,
            once,
        )
        + &rows.iter().filter_map(accuracy).collect::<String>()
}

/// Pairs of runs on one thread and on two, and the ratio within each pair.
pub fn speed_up(pairs: &[[Measurement; 2]]) -> String {
    let ratio = |[one, two]: &[Measurement; 2]| one.per_step(&PER_CHUNK) / two.per_step(&PER_CHUNK);
    let mut ratios: Vec<f64> = pairs.iter().map(ratio).collect();
    ratios.sort_by(f64::total_cmp);
    format!(
        "{}Two threads against one: median {:.2}×, of {ratios:.2?}\n",
        tables(pairs.as_flattened()),
        ratios[ratios.len() / 2]
    )
}

pub fn commitment(row: &Measurement) -> String {
    format!(
        "Committing to {} images: {}, {:.0} kB\n",
        row.case.examples,
        time(row, row.figures["seconds"]),
        row.figures["bytes"] / 1e3
    )
}

/// Whole runs of a `shallow` and a `deep` network.
pub fn depth(shallow: &Measurement, deep: &Measurement) -> String {
    let rows = [
        ("Building the graph and its plans, s", &["build"][..]),
        ("Proving, s", &PER_CHUNK),
        ("Verifying, s", &["verify"]),
        ("Bytes", &["chunk_bytes"]),
    ];
    let line = |(title, names): (&str, &[&str])| {
        let [few, many] = [shallow, deep].map(|row| row.per_step(names) * row.case.steps as f64);
        let digits = if few < 1e3 { 4 } else { 0 };
        format!("| {title} | {few:.digits$} | {many:.digits$} | {:.1} |\n", many / few)
    };
    let (few, many) = (shallow.case.label(), deep.case.label());
    format!("| | {few} | {many} | Ratio |\n|{}\n{}", " --- |".repeat(4), rows.map(line).concat())
}
