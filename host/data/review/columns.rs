//! Columns that are no measurements: identifiers, constants, codes for "unknown", and gaps.

use std::collections::HashMap;

use super::statistics::{distinct, is_monotonic, percent};
use super::view::{Column, View};
use crate::data::columns::is_name_of_key;
use crate::data::encoding::Range;
use crate::data::labels::likeness;
use crate::data::message::{count, figure, quote, some};

/// With fewer examples, chance explains anything.
const ENOUGH: usize = 20;
/// With more columns, constant ones are the margins of an image or words that never occur.
const FEW_COLUMNS: usize = 48;

pub(super) fn findings(data: &View<'_>) -> Vec<String> {
    let file = data.file();
    let mut findings: Vec<_> =
        data.encoding.categories.keys().flat_map(|&c| categories(data, c)).collect();
    if data.examples < ENOUGH {
        return findings;
    }
    let identifiers =
        data.variables().filter_map(|column| Some((column, identifies(data, column)?)));
    findings.extend(identifiers.take(4).map(|(column, evidence)| {
        let name = data.argument(column.index);
        format!(
            "{file}: column {name} {evidence}, so it is an identifier and says nothing about new \
             examples; pass --ignore {name}"
        )
    }));
    let is_constant = |column: &Column<'_>| column.range().is_some_and(|range| range.span() == 0.0);
    let constant: Vec<_> = data.variables().filter(is_constant).map(|c| c.index).collect();
    if !constant.is_empty() && data.encoding.columns.is_some() && data.encoding.width <= FEW_COLUMNS
    {
        findings.push(format!(
            "{file}: every example has the same value in {}, so the model learns nothing from it; \
             check the export, or pass {}",
            data.arguments(constant.iter().copied()),
            some(constant.iter().map(|&c| format!("--ignore {}", data.argument(c))), 12, " ")
        ));
    }
    findings
}

/// Why a column looks like row numbers or keys, if it does.
fn identifies(data: &View<'_>, column: Column<'_>) -> Option<String> {
    let range = column.range().filter(|range| range.is_whole && data.encoding.width > 1)?;
    let (examples, possible) = (data.examples as f64, range.span() + 1.0);
    let is_named = column.name().is_some_and(is_name_of_key);
    if possible < 0.9 * examples || !is_named && possible > 3.0 * examples {
        return None;
    }
    let values = column.values(&data.sample(2048));
    let (sampled, is_ordered) = (values.len(), is_monotonic(values.iter().copied()));
    // Standardising a very long column rounds some neighbours together.
    let levels = possible.min(range.span() / column.resolution());
    let by_chance = (sampled * sampled) as f64 / (2.0 * levels);
    let allowed = if levels < possible { 2.0 * by_chance } else { 0.0 };
    let is_unique = (sampled - distinct(values)) as f64 <= allowed;
    let extent = format!("from {} to {}", figure(range.min), figure(range.max));
    if is_unique && is_ordered {
        Some(format!("counts the rows {extent}"))
    } else {
        let is_unlikely = is_named || possible == examples || (by_chance > 15.0 && allowed == 0.0);
        (is_unique && is_unlikely).then(|| format!("gives each row its own whole number, {extent}"))
    }
}

fn categories(data: &View<'_>, column: usize) -> Option<String> {
    let (names, file, name) =
        (&data.encoding.categories[&column], data.file(), data.argument(column));
    if data.examples >= ENOUGH && 2 * names.len() > data.examples {
        return Some(format!(
            "{file}: column {name} has {} categories in {} examples, as identifiers and free text \
             do, and each becomes a feature; pass --ignore {name}",
            names.len(),
            data.examples
        ));
    }
    let mut by_likeness = HashMap::new();
    names.iter().flatten().find_map(|category| {
        let earlier = by_likeness.insert(likeness(category), category)?;
        Some(format!(
            "{file}: column {name} has both {} and {}, which become two categories; if they are \
             one, spell them alike",
            quote(earlier),
            quote(category)
        ))
    })
}

/// Values far from the rest of their column, and of the target if that is a quantity.
pub(super) fn extremes(data: &View<'_>, target_is_quantity: bool) -> Vec<String> {
    if data.examples < ENOUGH {
        return Vec::new();
    }
    let sample = data.sample(64);
    let (mut findings, mut scans) = (Vec::new(), 0);
    let mut examine = |name: &dyn Fn() -> String,
                       range,
                       resolution,
                       value: &dyn Fn(usize) -> f64| {
        let variable = Variable { value, range, resolution };
        for end in [range.min, range.max] {
            // A wide table of sparse columns could raise a suspicion in each.
            if scans >= 16 || variable.apart(end, sample.iter().copied()).is_none() {
                continue;
            }
            scans += 1;
            let Some(Apart { examples, first, rest }) = variable.apart(end, 0..data.examples)
            else {
                continue;
            };
            let advice = match is_code(end) {
                true => {
                    "If it stands for \"unknown\", leave those cells empty and pass --missing fill or --missing drop"
                }
                false => "If it is a slip or in other units, correct it",
            };
            findings.push(format!(
                "{}: {} is {} in {}, while the rest lie from {} to {}. {advice}",
                data.place(first),
                name(),
                figure(end),
                count(examples, "example"),
                figure(rest.min),
                figure(rest.max)
            ));
        }
    };
    for column in data.variables() {
        let Some(range) = column.range() else { continue };
        let name = || format!("column {}", data.argument(column.index));
        examine(&name, range, column.resolution(), &|example| column.value(example));
    }
    if target_is_quantity {
        let resolution =
            data.encoding.target.scales.first().map_or(1.0, |scale| scale.deviation) / 65536.0;
        examine(&|| "the target".into(), data.record.target_range, resolution, &|e| data.target(e));
    }
    findings
}

struct Variable<'a> {
    value: &'a dyn Fn(usize) -> f64,
    range: Range,
    resolution: f64,
}

/// The examples at one end of a range, and the range of the others.
struct Apart {
    examples: usize,
    first: usize,
    rest: Range,
}

impl Variable<'_> {
    fn apart(&self, end: f64, examples: impl Iterator<Item = usize>) -> Option<Apart> {
        let (mut found, mut others) = (Apart { examples: 0, first: 0, rest: Range::EMPTY }, 0);
        for example in examples {
            let value = (self.value)(example);
            if (value - end).abs() <= self.resolution {
                found.first = if found.examples == 0 { example } else { found.first };
                found.examples += 1;
            } else {
                found.rest.add(if self.range.is_whole { value.round() } else { value });
                others += 1;
            }
        }
        let gap = (end - found.rest.max).max(found.rest.min - end);
        // A column that is often 0, or has two values, is as it should be.
        let is_apart = match is_code(end) {
            true if end == -1.0 => gap > 2.0 * found.rest.span().max(2.0) || gap > 15.0,
            true => gap > found.rest.span() || end < -90.0 && found.rest.min >= 0.0,
            false => gap > 50.0 * found.rest.span() && 20 * found.examples <= others,
        };
        (is_apart && found.rest.span() > 0.0).then_some(found)
    }
}

/// Whether surveys, instruments or programs write this number for a missing value.
fn is_code(value: f64) -> bool {
    let digits = format!("{}", value.abs() as f32).replace('.', "");
    let is_nines =
        digits.bytes().all(|digit| digit == b'9') && (value.abs() >= 99.0 || value == -9.0);
    is_nines || [-1.0, -32768.0, 32767.0, 65535.0, -2147483648.0, 2147483647.0].contains(&value)
}

/// Where `--missing` has changed much of the data, or dropped examples that it could not fill.
pub(super) fn missing_values(data: &View<'_>) -> Vec<String> {
    let (dropped, file) = (&data.record.dropped, data.file());
    let all = data.examples + dropped.examples;
    let mut findings = Vec::new();
    if let Some((column, gaps)) = dropped.worst.filter(|_| 4 * dropped.examples > all) {
        let name = data.argument(column);
        findings.push(format!(
            "{file}: --missing drop leaves out {} of {all} examples, {gaps} of them with a gap in \
             column {name}; pass --missing fill, or --ignore {name}",
            dropped.examples
        ));
    } else if dropped.unlabelled > 0
        && (data.encoding.fills.is_some() || 4 * dropped.unlabelled > all)
    {
        findings.push(format!(
            "{}: the label is missing in {} of {all} examples, which are left out, since labels \
             are never filled; add the labels to use them",
            data.label_file(),
            dropped.unlabelled
        ));
    }
    let mostly_empty = data.record.seen.gaps.iter().filter(|&(_, gaps)| 2 * gaps > data.examples);
    findings
        .extend(mostly_empty.filter(|_| data.examples >= ENOUGH).take(8).map(|(&column, &gaps)| {
        let (name, share) = (data.argument(column), percent(gaps, data.examples));
        format!(
            "{file}: {share} of column {name} is missing, and is filled with one value; check the \
             export, or pass --ignore {name}"
        )
    }));
    findings
}
