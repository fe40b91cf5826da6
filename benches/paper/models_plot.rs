//! The suite `models` as an SVG: each phase's share of a step, and the step beside PyTorch's.

use crate::figures::{Measurement, PER_CHUNK};
use crate::models_report::digits;

const COLOURS: [&str; PER_CHUNK.len()] = [
    "#332288", "#88ccee", "#44aa99", "#117733", "#999933", "#ddcc77", "#cc6677", "#882255",
    "#aaaaaa",
];
const SERIES: [(&str, &str, &str); 2] =
    [("pytorch", "PyTorch, with no proof", "#c4571a"), ("prove_step", "zkdl", "#1f5fa8")];
const TOP: f64 = 40.0;
const ROW_HEIGHT: f64 = 30.0;

pub fn svg(rows: &[Measurement]) -> String {
    let bottom = TOP + ROW_HEIGHT * rows.len() as f64;
    let height = bottom + 75.0;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 900 {height}' font-family='sans-serif' font-size='12'>\n\
         <rect width='900' height='{height}' fill='white'/>\n{}{}</svg>\n",
        shares(rows, bottom),
        times(rows, bottom)
    )
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!("<text x='{x:.1}' y='{:.1}' text-anchor='{anchor}'>{words}</text>\n", y + 4.0)
}

fn bar(x: f64, y: f64, [width, height]: [f64; 2], colour: &str) -> String {
    let top = y - height / 2.0;
    format!(
        "<rect x='{x:.1}' y='{top:.1}' width='{width:.1}' height='{height}' fill='{colour}'/>\n"
    )
}

fn legend(x: f64, y: f64, colour: &str, name: &str) -> String {
    bar(x, y, [10.0; 2], colour) + &text(x + 15.0, y, "start", name)
}

fn middle(row: usize) -> f64 {
    TOP + ROW_HEIGHT * (row as f64 + 0.5)
}

fn shares(rows: &[Measurement], bottom: f64) -> String {
    let mut svg = text(280.0, 20.0, "middle", "Where proving a step goes");
    for (index, row) in rows.iter().enumerate() {
        svg += &text(92.0, middle(index), "end", &row.case.label());
        let mut x = 100.0;
        for (phase, colour) in PER_CHUNK.into_iter().zip(COLOURS) {
            let width = 360.0 * row.figures[phase] / row.figures["prove_step"];
            svg += &bar(x, middle(index), [width, 20.0], colour);
            x += width;
        }
    }
    for (index, (phase, colour)) in PER_CHUNK.into_iter().zip(COLOURS).enumerate() {
        let (column, line) = ((index % 3) as f64, (index / 3) as f64);
        svg += &legend(100.0 + 125.0 * column, bottom + 20.0 + 18.0 * line, colour, phase);
    }
    svg
}

/// The axis is logarithmic.
fn times(rows: &[Measurement], bottom: f64) -> String {
    let time = |row: &Measurement, name| Some(row.figures.get(name)? / row.figures["yardstick"]);
    let all = rows.iter().flat_map(|row| SERIES.map(|series| time(row, series.0))).flatten();
    let logs = all.map(f64::log10);
    let (low, high) = (logs.clone().fold(0.0, f64::min).floor(), logs.fold(1.0, f64::max).ceil());
    let x = |log: f64| 510.0 + 340.0 * (log - low) / (high - low);

    let mut svg = text(680.0, 20.0, "middle", "Yardsticks a step");
    for power in low as i32..=high as i32 {
        let at = x(power.into());
        svg += &format!("<path d='M{at:.1} {TOP}V{bottom}' stroke='#ddd'/>\n");
        svg += &text(at, bottom + 12.0, "middle", &10f64.powi(power).to_string());
    }
    for (series, (name, title, colour)) in SERIES.into_iter().enumerate() {
        let points = rows.iter().enumerate().filter_map(|(at, row)| Some((at, time(row, name)?)));
        if points.clone().next().is_some() {
            svg += &legend(550.0 + 180.0 * series as f64, bottom + 38.0, colour, title);
        }
        for (index, time) in points {
            let (x, y) = (x(time.log10()), middle(index));
            svg += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='5' fill='{colour}'/>\n");
            svg += &text(x + 9.0, y, "start", &digits(time));
        }
    }
    svg
}
