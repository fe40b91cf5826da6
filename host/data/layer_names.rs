//! Proposing a `name` for each layer, so that a spec fits the tensors of a file.

use std::collections::BTreeMap;

use super::message::{quote, some};

/// The shapes of a layer's tensors, by the last part of their names.
type Shapes<'a> = BTreeMap<&'a str, &'a [usize]>;

/// In order of first appearance. `None` if a tensor's name has no layer in it.
fn layers<'a>(
    tensors: impl Iterator<Item = (&'a str, &'a [usize])>,
) -> Option<Vec<(&'a str, Shapes<'a>)>> {
    let (mut layers, mut positions) = (Vec::new(), BTreeMap::new());
    for (name, shape) in tensors {
        let (layer, kind) = name.rsplit_once('.')?;
        let position = *positions.entry(layer).or_insert_with(|| {
            layers.push((layer, Shapes::new()));
            layers.len() - 1
        });
        layers[position].1.insert(kind, shape);
    }
    Some(layers)
}

/// Sorts `fc2` before `fc10`.
fn natural_order(name: &str) -> Vec<(usize, &[u8])> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run)).collect()
}

/// What to write in the spec, if the `found` tensors are the `expected` ones under other layers' names.
pub(super) fn proposal<'a>(
    expected: &'a [(String, Vec<usize>)],
    found: impl Iterator<Item = (&'a str, &'a [usize])>,
) -> Option<String> {
    let expected = layers(expected.iter().map(|(name, shape)| (&name[..], &shape[..])))?;
    let mut found = layers(found).filter(|found| found.len() == expected.len())?;
    found.sort_by_key(|&(name, _)| natural_order(name));
    let (mut changes, mut is_guess) = (Vec::new(), false);
    for (ours, shapes) in &expected {
        let (theirs, _) = found.remove(found.iter().position(|(_, other)| other == shapes)?);
        is_guess |= found.iter().any(|(_, other)| other == shapes);
        let layer = match ours.parse::<usize>() {
            Ok(index) => format!("layers[{index}]"),
            Err(_) => format!("the layer {}", quote(ours)),
        };
        changes.extend((theirs != *ours).then(|| format!("{layer} `name = {}`", quote(theirs))));
    }
    let doubt = if is_guess { "; some have equal shapes, so check their order" } else { "" };
    Some(format!("The shapes fit if you give {}{doubt}", some(changes, 32, ", ")))
}
