//! Features that an embedding looks up.

use super::view::View;
use crate::Result;
use crate::data::message::{figure, refuse};

/// Checks that every feature is an index below `rows`.
pub(super) fn check(data: &View<'_>, rows: usize) -> Result<()> {
    let encoding = data.encoding;
    let change = if encoding.scales.is_some() {
        Some("--standardize would change them; leave it out")
    } else if encoding.divisor.is_some_and(|divisor| divisor != 1.0) {
        Some("--scale would change them; leave it out")
    } else {
        encoding.is_bytes.then_some("unsigned bytes are divided by 255 as pixels; pass --tokens")
    };
    if let Some(change) = change {
        let problem = format!("the model's embedding takes indices, but {change}");
        return Err(refuse(data.file(), problem));
    }
    let Some(at) = data.values.first_outside(rows, 0..data.values.len()) else { return Ok(()) };
    let (value, highest) = (data.values.get(at), data.range().max);
    let fix = match value.fract() == 0.0 && value > 0.0 {
        true => format!(
            "they run up to {highest}, so give it `rows = {}`, or correct them",
            highest.floor() + 1.0
        ),
        false => "number the tokens, and any padding, from 0".into(),
    };
    let problem = format!(
        "{} is no index of the model's embedding, which has {rows} rows; {fix}",
        figure(value)
    );
    Err(refuse(
        format!("{}, feature {}", data.place(at / data.features), at % data.features + 1),
        problem,
    ))
}

/// Hugging Face's models shift their labels themselves, so people pass the inputs as labels.
pub(super) fn unshifted(data: &View<'_>, ignored: Option<i32>) -> Option<String> {
    if data.width == 1 || data.width != data.features {
        return None;
    }
    let rows = data.sample(64).into_iter().map(|example| example * data.width);
    let places = rows.flat_map(|start| start..start + data.width);
    let mut counted = places.filter(|&at| Some(data.target(at)) != ignored.map(f64::from));
    let are_copies =
        counted.clone().count() >= 32 && counted.all(|at| data.target(at) == data.values.get(at));
    are_copies.then(|| {
        format!(
            "{}: each label is the token in its own place, so the model learns to copy; to predict \
             the next token, give tokens[:, :-1] as features and tokens[:, 1:] as labels",
            data.label_file()
        )
    })
}
