//! The suite `models` as Markdown. Its times are yardsticks.

use crate::figures::{Measurement, ONE_OFF, PER_CHUNK};
use crate::report::{GIB, table};

const ABSENT: &str = "not run";

/// Three digits of `number`, and all that stand before the point.
pub fn digits(number: f64) -> String {
    let decimals = (2.0 - number.log10().floor()).clamp(0.0, 4.0) as usize;
    format!("{number:.decimals$}")
}

/// The sum of the figures `names`, if each was measured.
fn yardsticks(row: &Measurement, names: &[&str]) -> String {
    let seconds = names.iter().map(|&name| row.figures.get(name)).sum::<Option<f64>>();
    seconds.map_or(ABSENT.into(), |seconds| digits(seconds / row.figures["yardstick"]))
}

fn totals(row: &Measurement) -> Vec<String> {
    let (figures, step) = (&row.figures, row.figures["prove_step"]);
    let gib = |name| figures.get(name).map_or("unknown".into(), |it| format!("{:.1}", it / GIB));
    let pytorch = |show: &dyn Fn(f64) -> f64| {
        figures.get("pytorch").map_or(ABSENT.into(), |&seconds| digits(show(seconds)))
    };
    vec![
        figures["chunk"].to_string(),
        format!("{:.0}", figures["bits"] / 1e6),
        yardsticks(row, &["prove_step"]),
        digits(step),
        pytorch(&|seconds| seconds),
        pytorch(&|seconds| step / seconds),
        format!("{:.1}", figures["step_bytes"] / 1e3),
        format!("{} ({})", gib("peak_memory"), gib("estimated_memory")),
    ]
}

pub fn markdown(rows: &[Measurement], pytorch_note: &str) -> String {
    let columns = [
        "T'",
        "Million bits",
        "Yardsticks",
        "Seconds",
        "PyTorch, seconds",
        "Times PyTorch",
        "kB",
        "Peak GiB (estimate)",
    ];
    let phases = |row: &Measurement| PER_CHUNK.map(|phase| yardsticks(row, &[phase])).into();
    let once = |row: &Measurement| {
        let sums = ONE_OFF.chunks(1).chain([&ONE_OFF[..], &["shortest_run"]]);
        let kilobytes = format!("{:.0}", row.figures["statement_bytes"] / 1e3);
        sums.map(|names| yardsticks(row, names)).chain([kilobytes]).collect()
    };
    let once_columns = [&ONE_OFF[..], &["All five", "A whole run of one step", "Statement, kB"]];
    [
        table("Proving a step of a long run", &columns, rows, totals),
        format!("{pytorch_note}\n![The same, as a plot](models.svg)\n\n"),
        table("Yardsticks a step, by phase", &PER_CHUNK, rows, phases),
        table("Yardsticks once a run, with cached generators", &once_columns.concat(), rows, once),
        "`--ends` also measures the end of a run for the large models.\n".into(),
    ]
    .concat()
}
