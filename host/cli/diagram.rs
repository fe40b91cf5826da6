//! The network as a graph, for the report: a row for each layer, and a lane for each output that is
//! still to be read. Its size grows only linearly with the layers.

use std::fmt::Write;

use zkdl::LayerOverview;

use crate::html::text;
use crate::words::{self, count};

/// In pixels. `report.css` gives each row of text the same height.
const ROW: usize = 30;
const LANE: f64 = 16.0;
/// Lanes move closer together, rather than take more than this.
const WIDEST: f64 = 128.0;

pub fn html(input: &[usize], layers: &[LayerOverview]) -> String {
    // Row 0 is the input.
    let row_of = |input: &Option<usize>| input.map_or(0, |layer| layer + 1);
    let read = layers.iter().map(|layer| layer.inputs.iter().map(row_of).collect());
    let inputs: Vec<Vec<usize>> = [Vec::new()].into_iter().chain(read).collect();

    let (mut classes, mut labels) = (vec!["data"], label("input", "", input, 0));
    for (index, layer) in layers.iter().enumerate() {
        classes.push(if layer.parameters == 0 { "fixed" } else { "trained" });
        let name = layer.name.clone().unwrap_or_else(|| index.to_string());
        labels += &label(layer.kind, &name, &layer.output, layer.parameters);
    }
    format!(
        "<p>{}. Values flow down the lines, and a filled dot is a layer with parameters. Each row \
         gives the shape of its output for one example.</p>\n\
         <div class='network' tabindex='0'>{}<ol>\n{labels}</ol></div>",
        words::network(layers),
        svg(&inputs, &classes)
    )
}

fn label(kind: &str, name: &str, output: &[usize], parameters: usize) -> String {
    let (kind, name, output) = (text(kind), text(name), words::shape(output));
    let parameters = if parameters == 0 { String::new() } else { count(parameters, "parameter") };
    format!(
        "<li><b>{kind}</b><code title='{name}'>{name}</code><span>{output}</span>\
         <small>{parameters}</small></li>\n"
    )
}

/// `inputs` has, for each row, the earlier rows that it reads.
fn svg(inputs: &[Vec<usize>], classes: &[&str]) -> String {
    let lanes = lanes(inputs);
    let count = lanes.iter().fold(0, |count, lane| count.max(lane + 1));
    let spacing = LANE.min(WIDEST / count as f64);
    let x = |row: usize| LANE / 2.0 + spacing * lanes[row] as f64;
    let y = |row: usize| ROW * row + ROW / 2;
    let (mut lines, mut dots) = (String::new(), String::new());
    for (row, sources) in inputs.iter().enumerate() {
        for &source in sources {
            // It keeps to its source's lane, and turns in the last row.
            let (from, to, turn) = (x(source), x(row), y(row) - ROW / 2);
            let (start, above, end) = (y(source), y(row - 1), y(row));
            let _ = write!(
                lines,
                "M{from:.1} {start}V{above}C{from:.1} {turn} {to:.1} {turn} {to:.1} {end}"
            );
        }
        let _ = writeln!(
            dots,
            "<circle class='{}' cx='{:.1}' cy='{}' r='4.5'/>",
            classes[row],
            x(row),
            y(row)
        );
    }
    let (width, height) = (LANE + spacing * (count - 1) as f64, ROW * inputs.len());
    format!(
        "<svg width='{width:.0}' height='{height}' role='img' aria-label='Which layers each layer reads'>\n\
         <path d='{lines}'/>\n{dots}</svg>"
    )
}

/// Each row takes the first lane that no later row still needs, so no line crosses another's dot.
fn lanes(inputs: &[Vec<usize>]) -> Vec<usize> {
    let mut last_reader: Vec<usize> = (0..inputs.len()).collect();
    for (row, sources) in inputs.iter().enumerate() {
        sources.iter().for_each(|&source| last_reader[source] = row);
    }
    let mut taken_until = Vec::new();
    let lane = |(row, &last): (usize, &usize)| {
        let lane = taken_until.iter().position(|&until| until <= row).unwrap_or(taken_until.len());
        taken_until.resize(taken_until.len().max(lane + 1), 0);
        taken_until[lane] = last;
        lane
    };
    last_reader.iter().enumerate().map(lane).collect()
}

#[cfg(test)]
mod tests {
    use super::lanes;

    #[test]
    fn a_branch_leaves_its_lane_and_comes_back() {
        assert_eq!(lanes(&[vec![], vec![0], vec![1]]), [0, 0, 0]);
        assert_eq!(lanes(&[vec![], vec![0], vec![1], vec![0, 2], vec![3]]), [0, 1, 1, 0, 0]);
        let attention = [vec![], vec![0], vec![0], vec![0], vec![1, 2, 3], vec![0, 4]];
        assert_eq!(lanes(&attention), [0, 1, 2, 3, 1, 0]);
    }
}
