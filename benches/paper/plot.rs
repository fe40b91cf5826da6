//! The table's rows for its largest batch as an SVG, beside the paper's. Both axes are logarithmic.

use crate::figures::{Measurement, PER_CHUNK};
use crate::quoted;

const PANEL_WIDTH: f64 = 300.0;
const TITLES: [&str; 3] =
    ["Proving, seconds a step", "Verifying, seconds a step", "Size, kB a step"];
const SERIES: [(&str, &str); 2] =
    [("zkdl, on the CPU", "#1f5fa8"), ("the paper, quoted from its A100", "#c4571a")];

/// T', then for each series the figure of each panel.
type Point = (usize, [[f64; 3]; 2]);

pub fn svg(rows: &[Measurement]) -> String {
    let batch = rows.iter().map(|row| row.case.batch).max().unwrap_or(0);
    let point = |row: &Measurement| {
        let paper = quoted::of(&row.case)?;
        let ours = [
            row.per_step(&PER_CHUNK),
            row.per_step(&["verify"]),
            row.per_step(&["chunk_bytes"]) / 1e3,
        ];
        Some((row.case.chunk, [ours, [paper.prove_seconds, paper.verify_seconds, paper.kilobytes]]))
    };
    let points: Vec<Point> =
        rows.iter().filter(|row| row.case.batch == batch).filter_map(point).collect();
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 900 310' font-family='sans-serif' font-size='12' text-anchor='middle'>\n\
         <rect width='900' height='310' fill='white'/>\n",
    );
    for (index, (name, colour)) in SERIES.iter().enumerate() {
        svg += &format!(
            "<text x='{}' y='298' fill='{colour}' font-weight='bold'>{name}</text>\n",
            330 + 220 * index
        );
    }
    (0..TITLES.len()).fold(svg, |svg, index| svg + &panel(index, &points, batch)) + "</svg>\n"
}

fn panel(index: usize, points: &[Point], batch: usize) -> String {
    let logs =
        || points.iter().flat_map(|(_, series)| series.map(|figures| figures[index].log10()));
    let (low, high) = (logs().fold(9.0, f64::min).floor(), logs().fold(-9.0, f64::max).ceil());
    let widest = points.iter().map(|point| point.0).fold(2, usize::max) as f64;
    let x = |chunk: usize| 55.0 + 220.0 * (chunk as f64).ln() / widest.ln();
    let y = |log: f64| 235.0 - 195.0 * (log - low) / (high - low);

    let mut svg = format!(
        "<g transform='translate({})'>\n<text x='165' y='22' font-size='14'>{}</text>\n",
        PANEL_WIDTH * index as f64,
        TITLES[index]
    );
    svg += &format!("<text x='165' y='272'>steps per chunk, at batch {batch}</text>\n");
    for power in low as i32..=high as i32 {
        let height = y(power.into());
        svg += &format!(
            "<path d='M50 {height:.1}H280' stroke='#ddd'/><text x='44' y='{:.1}' text-anchor='end'>{}</text>\n",
            height + 4.0,
            10f64.powi(power)
        );
    }
    for (chunk, _) in points {
        svg += &format!("<text x='{:.1}' y='253'>{chunk}</text>\n", x(*chunk));
    }
    for (series, (_, colour)) in SERIES.iter().enumerate() {
        let places =
            points.iter().map(|(chunk, figures)| (x(*chunk), y(figures[series][index].log10())));
        let line: Vec<String> = places.clone().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        svg += &format!(
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2'/>\n",
            line.join(" ")
        );
        svg.extend(
            places
                .map(|(x, y)| format!("<circle cx='{x:.1}' cy='{y:.1}' r='3' fill='{colour}'/>\n")),
        );
    }
    svg + "</g>\n"
}
