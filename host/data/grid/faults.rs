//! One error for all the columns that cannot be read, with the flags that would read them.

use super::Grid;
use super::survey::{MIXED_LABELS, Sighting, Survey};
use crate::data::columns::Request;
use crate::data::message::some;
use crate::{Error, Result};

/// How many faults and how many flags are spelled out.
const SHOWN: usize = 40;

pub(super) fn check(grid: &Grid<'_>, survey: &Survey<'_>, request: Request<'_>) -> Result<()> {
    let (file, selection) = (grid.columns.file, &grid.selection);
    let features = selection.features.iter().zip(&survey.features);
    let (mut faults, mut text, mut slips, mut gaps) = (vec![], vec![], vec![], vec![]);
    for (&column, tally) in features.chain(selection.target.iter().zip([&survey.target])) {
        let Sighting { place, text: first, .. } = &tally.texts;
        let is_text = tally.texts.count > tally.numbers && selection.target != Some(column);
        if tally.texts.count > 0 && tally.dictionary.is_none() {
            if tally.texts.is_note && !is_text {
                return Err(Error::Data(format!(
                    "{file}, {place}: {first} is not a number; delete this row, which has no \
                     numbers, if it holds units, notes or a second header"
                )));
            }
            let extent = if is_text { " (a column of text)".into() } else { others(&tally.texts) };
            faults.push(format!("{place}: {first} is not a number{extent}"));
            if is_text { &mut text } else { &mut slips }.push(column);
        }
        if tally.gaps.count > 0 && !request.allows_gaps {
            let what = match &tally.gaps.text[..] {
                "\"\"" => "the cell is empty".into(),
                marker => format!("{marker} is a missing or infinite value"),
            };
            faults.push(format!("{}: {what}{}", tally.gaps.place, others(&tally.gaps)));
            gaps.push(column);
        }
    }
    if faults.is_empty() {
        return Ok(());
    }

    let flags = |flag: &str, columns: &[usize]| {
        some(columns.iter().map(|&c| format!("{flag} {}", grid.columns.argument(c))), SHOWN, " ")
    };
    let mut fixes = Vec::new();
    if !text.is_empty() {
        fixes.push(match request.held_out || request.categorical.takes_all_text() {
            true => {
                format!("To read text as categories, train with {}", flags("--categorical", &text))
            }
            false => "To read text as categories, pass --categorical auto".into(),
        });
    }
    if !gaps.is_empty() {
        let verb = if request.held_out { "train with" } else { "pass" };
        fixes.push(format!(
            "For missing values, {verb} --missing fill, or --missing drop to leave out their rows"
        ));
    }
    if !slips.is_empty() {
        let is_target = slips.last() == selection.target.as_ref();
        let alike = if is_target { format!(", {MIXED_LABELS}") } else { String::new() };
        fixes.push(format!(
            "Correct the text among numbers{alike}, or if these are categories pass {}",
            flags("--categorical", &slips)
        ));
    }
    let mut droppable = [text, slips, gaps].concat();
    droppable.retain(|&column| selection.target != Some(column));
    droppable.sort_unstable();
    droppable.dedup();
    if !droppable.is_empty() && request.wanted_width.is_none() {
        fixes.push(format!("To drop columns instead, pass {}", flags("--ignore", &droppable)));
    }
    Err(Error::Data(format!("{file}, {}. {}", some(faults, SHOWN, "; "), fixes.join(". "))))
}

fn others(sighting: &Sighting) -> String {
    match sighting.count {
        1 => String::new(),
        count => format!(" ({count} such cells)"),
    }
}
