//! A header that was taken for an example, and the reverse.

use super::statistics::{is_monotonic, quantile, sorted};
use super::view::View;
use crate::data::labels::normalize;
use crate::data::message::{figure, some};

pub(super) fn findings(data: &View<'_>) -> Vec<String> {
    let Some(names) = &data.encoding.columns else {
        let starts = data.record.sources.iter().scan(0, |next, source| {
            let start = std::mem::replace(next, *next + source.examples);
            Some(source.origin.has_lines().then_some(start))
        });
        return starts
            .flatten()
            .take(16)
            .filter_map(|first| header_as_example(data, first))
            .collect();
    };
    // Only in a table without numbers is the first row a header whatever it says.
    let categories = &data.encoding.categories;
    let recurs =
        |&(&column, values): &(&usize, &Vec<_>)| values.contains(&Some(normalize(&names[column])));
    let recurring = categories.iter().filter(recurs).count();
    let is_doubtful = 2 * recurring > categories.len() && !data.record.is_held_out;
    let finding = is_doubtful.then(|| {
        format!(
            "{}: the names of {recurring} of its columns are also among their values. If the first \
             row is an example, put a row of names above it; if the header recurs, delete the copy",
            data.file()
        )
    });
    finding.into_iter().collect()
}

/// Names such as years, wavelengths or 1, 2, 3 are numbers too.
fn header_as_example(data: &View<'_>, first: usize) -> Option<String> {
    let mut others = data.sample(48);
    others.retain(|&example| example != first);
    let columns: Vec<_> = data.columns().filter(|c| c.categories.is_none()).take(64).collect();
    if others.len() < 8 || columns.len() < 2 {
        return None;
    }
    let row = |example: usize| columns.iter().map(|c| c.value(example)).collect::<Vec<_>>();
    let (cells, mut outside) = (row(first), 0);
    for (column, &cell) in columns.iter().zip(&cells) {
        let rest = sorted(column.values(&others));
        let (low, high) = (quantile(&rest, 0.0), quantile(&rest, 1.0));
        outside += usize::from((cell - high).max(low - cell) > high - low);
    }
    let resolution = columns.iter().map(|column| column.resolution()).fold(0.0, f64::max);
    let counts = |cells: &[f64]| {
        let step = cells[1] - cells[0];
        let is_even =
            cells.windows(2).all(|pair| (pair[1] - pair[0] - step).abs() <= 4.0 * resolution);
        let are_whole = cells.iter().all(|cell| (cell - cell.round()).abs() <= resolution);
        cells.len() >= 3 && step > 0.5 && is_even && are_whole
    };
    let stands_alone =
        |test: &dyn Fn(&[f64]) -> bool| test(&cells) && !others.iter().any(|&e| test(&row(e)));
    let has_fractions =
        |&e: &usize| row(e).iter().any(|cell| (cell - cell.round()).abs() > resolution);
    let is_count = stands_alone(&counts) && (cells.len() > 4 || others.iter().all(has_fractions));
    let is_axis = cells.len() >= 12
        && stands_alone(&|cells| is_monotonic(cells.iter().copied()) && cells[0] != cells[1]);
    (2 * outside > columns.len() || is_count || is_axis).then(|| {
        format!(
            "{}: this first row ({}) is unlike the others, and was read as an example; if it is a \
             header, delete it or give the columns names with letters",
            data.place(first),
            some(cells.iter().map(|&cell| figure(cell)), 4, ", ")
        )
    })
}
