//! The tables of `zkdl inspect`: each layer, and each part of a step, with what it costs.

use indicatif::{HumanBytes, HumanCount};
use zkdl::{LayerOverview, Overview};

use crate::output::Outcome;
use crate::words;

/// A longer cell moves the rest of its own row, and no other.
const WIDEST_COLUMN: usize = 48;

pub fn describe(overview: &Overview, outcome: &mut Outcome) {
    layers(overview, outcome);
    purposes(overview, outcome);
}

fn layers(overview: &Overview, outcome: &mut Outcome) {
    let heading = [
        "",
        "Name",
        "Layer",
        "Inputs",
        "Output",
        "Parameters",
        "Bits a step",
        "Memory",
        "Settings",
    ];
    let mut rows = vec![
        heading.map(String::from),
        ["", "", "input", "", &words::shape(&overview.input), "", "", "", ""].map(String::from),
    ];
    rows.extend(overview.layers.iter().enumerate().map(|(index, layer)| {
        [
            index.to_string(),
            layer.name.clone().unwrap_or_default(),
            layer.kind.into(),
            inputs(index, layer),
            words::shape(&layer.output),
            HumanCount(layer.parameters as u64).to_string(),
            HumanCount(layer.committed_bits).to_string(),
            HumanBytes(layer.memory_bytes).to_string(),
            layer.settings.clone(),
        ]
    }));
    let in_layers = |cost: fn(&LayerOverview) -> u64| overview.layers.iter().map(cost).sum::<u64>();
    let bits = HumanCount(overview.committed_bits - in_layers(|it| it.committed_bits)).to_string();
    let bytes = HumanBytes(own_memory(overview) - in_layers(|it| it.memory_bytes)).to_string();
    rows.push(["", "", "other", "", "", "", &bits, &bytes, ""].map(String::from));
    table(&rows, &[0, 5, 6, 7], outcome);
}

/// Their positions, unless it reads just the layer before it.
fn inputs(index: usize, layer: &LayerOverview) -> String {
    if layer.inputs == [index.checked_sub(1)] {
        return String::new();
    }
    let position = |input: &Option<usize>| input.map_or("input".into(), |it| it.to_string());
    layer.inputs.iter().map(position).collect::<Vec<_>>().join(", ")
}

fn purposes(overview: &Overview, outcome: &mut Outcome) {
    let row = |name: &str, bits: u64, bytes: u64| {
        [name.into(), HumanCount(bits).to_string(), HumanBytes(bytes).to_string()]
    };
    let mut rows = vec![["Purpose", "Bits a step", "Memory"].map(String::from)];
    rows.extend(
        overview.purposes.iter().map(|it| row(it.purpose, it.committed_bits, it.memory_bytes)),
    );
    rows.push(row("shared", 0, overview.memory_bytes.saturating_sub(own_memory(overview))));
    rows.push(row("total", overview.committed_bits, overview.memory_bytes));
    table(&rows, &[1, 2], outcome);
}

/// The memory that belongs to some part of a step.
fn own_memory(overview: &Overview) -> u64 {
    overview.purposes.iter().map(|purpose| purpose.memory_bytes).sum()
}

/// The first row has the headings. A column with nothing under its heading is left out.
fn table<const N: usize>(rows: &[[String; N]], numeric: &[usize], outcome: &mut Outcome) {
    let is_used = |&column: &usize| rows[1..].iter().any(|row| !row[column].is_empty());
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).fold(0, usize::max);
    let columns: Vec<_> =
        (0..N).filter(is_used).map(|it| (it, width(it).min(WIDEST_COLUMN))).collect();
    outcome.line("");
    for row in rows {
        let cell = |&(column, width): &(usize, usize)| match numeric.contains(&column) {
            true => format!("{:>width$}", row[column]),
            false => format!("{:<width$}", row[column]),
        };
        outcome.line(columns.iter().map(cell).collect::<Vec<_>>().join("  "));
    }
}
