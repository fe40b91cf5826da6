//! Values that are too small or too large for fixed point and for gradient descent.

use super::view::View;
use crate::data::encoding::Range;
use crate::data::message::figure;

/// Above this size, values get a warning.
pub(super) const DOUBTFUL: f64 = 100.0;
/// Above this size, values are blamed first for an overflow.
pub(super) const SUSPECT: f64 = 12.0;
/// A column that spans less than this is left with under 32 different values.
const ROUNDED_AWAY: f64 = 32.0 / 65536.0;
/// If all columns span less than this, learning is very slow.
const FAINT: f64 = 0.02;

fn extent(range: Range) -> String {
    format!("from {} to {}", figure(range.min), figure(range.max))
}

pub(super) fn too_small(data: &View<'_>) -> Option<String> {
    let (encoding, file, divisor) = (data.encoding, data.file(), data.divisor());
    let range =
        encoding.scales.is_none().then(|| data.range()).filter(|range| range.span() > 0.0)?;
    if encoding.is_bytes {
        return (range.max < 32.0 && data.values.len() >= 32).then(|| {
            format!(
                "{file}: its bytes run only {}, but they are divided by 255 as pixels are; pass \
                 --scale {}, or --tokens if they are indices",
                extent(range),
                range.max
            )
        });
    }
    let is_tiny = |range: Range| range.span() > 0.0 && range.span() < ROUNDED_AWAY * divisor;
    let ranges = &data.record.seen.ranges;
    let tiny: Vec<_> = data.variables().map(|c| c.index).filter(|&c| is_tiny(ranges[c])).collect();
    let fix = match encoding.divisor {
        Some(_) => "pass a smaller --scale, or --standardize",
        None => "pass --standardize",
    };
    // Among hundreds of columns, a few faint ones are the corners of an image.
    if !tiny.is_empty() && (encoding.width < 64 || 10 * tiny.len() > encoding.width) {
        let widest = tiny.iter().map(|&column| ranges[column].span()).fold(0.0, f64::max);
        return Some(format!(
            "{file}: the values in {} differ by at most {}, and rounding to steps of 1/65536 \
             leaves little or nothing of that; {fix}",
            data.arguments(tiny),
            figure(widest / divisor)
        ));
    }
    let is_faint = encoding.categories.is_empty() && range.span() < FAINT * divisor;
    is_faint.then(|| {
        let scaled = Range { min: range.min / divisor, max: range.max / divisor, ..range };
        format!(
            "{file}: all features lie {}, too close together to learn from; {fix}",
            extent(scaled)
        )
    })
}

pub(super) fn large_features(data: &View<'_>, limit: f64) -> Option<String> {
    let (encoding, divisor) = (data.encoding, data.divisor());
    if encoding.scales.is_some() || encoding.is_bytes || data.are_indices {
        return None;
    }
    let is_large = |range: Range| range.magnitude() > limit * divisor;
    let (file, range) = (data.file(), Some(data.range()).filter(|&range| is_large(range))?);
    let ranges = &data.record.seen.ranges;
    let large: Vec<_> = (0..encoding.width).filter(|&column| is_large(ranges[column])).collect();
    let are_alike = !data.is_table() || encoding.width >= 8 && 3 * large.len() > encoding.width;
    Some(if are_alike && range.min >= 0.0 && (128.0..=255.0).contains(&range.max) {
        format!(
            "{file}: the features run {}, as pixels do, but a model needs values near 1; pass \
             --scale 255, or --standardize",
            extent(range)
        )
    } else if are_alike {
        format!(
            "{file}: the features run {}, but a model needs values near 1; pass --standardize, or \
             --scale {}",
            extent(range),
            range.magnitude().ceil()
        )
    } else {
        let range = large.iter().map(|&column| ranges[column]).fold(Range::EMPTY, Range::join);
        format!(
            "{file}: the values in {} run {}, but a model needs values near 1; pass --standardize",
            data.arguments(large),
            extent(range)
        )
    })
}

/// For a regression.
pub(super) fn large_target(data: &View<'_>, limit: f64) -> Option<String> {
    let (target, range) = (&data.encoding.target, data.record.target_range);
    if !target.scales.is_empty() || target.classes.is_some() || range.magnitude() <= limit.min(30.0)
    {
        return None;
    }
    let are_labels = data.record.odd_labels.is_none() || data.width > 1 && range.is_whole;
    let is_taken_for_classes = are_labels && !data.record.is_regression;
    let fix = match (is_taken_for_classes, data.encoding.scales.is_some()) {
        (true, true) => "whole numbers are taken for classes, so pass --regression",
        (true, false) => "pass --regression and --standardize",
        (false, _) => "pass --standardize",
    };
    let name = if target.names.len() == 1 { data.target_argument() + " " } else { String::new() };
    Some(format!(
        "{}: the target {name}runs {} and is not scaled; {fix}",
        data.label_file(),
        extent(range)
    ))
}
