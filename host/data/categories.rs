//! The names and the order of categories, which no format changes.

use std::cmp::Ordering;

/// A category of a feature. `None` is that of missing values.
pub(super) type Category = Option<String>;

/// The shortest decimal form, so that `1`, `1.0` and a stored integer are one category.
pub(super) fn name_of_number(value: f64) -> String {
    // Adding 0 turns −0 into 0.
    (value + 0.0).to_string()
}

/// Numbers in numeric order, then text in the order of its code points.
pub(super) fn compare(a: &str, b: &str) -> Ordering {
    let number = |name: &str| name.parse().ok().filter(|value: &f64| value.is_finite());
    let by_number = match (number(a), number(b)) {
        (Some(a), Some(b)) => a.total_cmp(&b),
        (a, b) => a.is_none().cmp(&b.is_none()),
    };
    by_number.then_with(|| a.cmp(b))
}
