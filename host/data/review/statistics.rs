//! Statistics of small samples.

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt()
}

/// Pearson's, or 0 if either side is constant.
pub(super) fn correlation(a: &[f64], b: &[f64]) -> f64 {
    if [a, b].iter().any(|side| side.iter().all(|&value| value == side[0])) {
        return 0.0;
    }
    let (mean_a, mean_b) = (mean(a), mean(b));
    let (mut ab, mut aa, mut bb) = (0.0, 0.0, 0.0);
    for (a, b) in a.iter().zip(b).map(|(a, b)| (a - mean_a, b - mean_b)) {
        (ab, aa, bb) = (ab + a * b, aa + a * a, bb + b * b);
    }
    ab / (aa * bb).sqrt()
}

pub(super) fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values
}

pub(super) fn distinct(values: Vec<f64>) -> usize {
    sorted(values).chunk_by(|a, b| a == b).count()
}

pub(super) fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

/// Whether values never fall, or never rise.
pub(super) fn is_monotonic(values: impl Iterator<Item = f64> + Clone) -> bool {
    values.clone().is_sorted() || values.map(|value| -value).is_sorted()
}

pub(super) fn percent(part: usize, whole: usize) -> String {
    format!("{}%", 100 * part as u64 / whole as u64)
}
