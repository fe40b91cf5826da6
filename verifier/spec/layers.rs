//! From TOML to layers, by the keys that each type declares.

use std::collections::BTreeMap;

use super::limits;
use super::table::Entry;
use crate::Result;
use crate::program::layers::{Form, Key, Kind, Layer, Need, Setting};

pub(super) fn read(entry: &Entry<'_>) -> Result<Vec<Layer>> {
    let entries = entry.items().filter(|layers| (1..=limits::LAYERS).contains(&layers.len()));
    let entries = entries
        .ok_or_else(|| entry.must_be(format_args!("a list of 1 to {} layers", limits::LAYERS)))?;
    let (mut layers, mut taken) = (Vec::new(), BTreeMap::new());
    for (index, entry) in entries.iter().enumerate() {
        let layer = layer(entry)?;
        let name = layer.known_as(index);
        if let Some(earlier) = taken.insert(name.clone(), index) {
            return Err(entry.error(format_args!(
                "layers[{earlier}] and layers[{index}] both go by `{name}`, as a layer without a `name` goes by its position; give one another name"
            )));
        }
        layers.push(layer);
    }
    Ok(layers)
}

fn layer(entry: &Entry<'_>) -> Result<Layer> {
    let kinds: Vec<&Kind> = Kind::all().collect();
    let kind = entry.need("type")?.choice("layer type", &kinds, |kind| kind.name)?;
    let own = kind.keys.iter().map(|key| key.name);
    entry.allow(&["type", "name", "inputs"].into_iter().chain(own).collect::<Vec<_>>())?;
    let value = |key: &Key| match key.need {
        Need::Required => setting(&entry.need(key.name)?, key.form).map(Some),
        _ => entry.or(key.name, key.default(), |entry| setting(entry, key.form).map(Some)),
    };
    Ok(Layer {
        kind,
        name: entry.or("name", None, |name| name.identifier(limits::NAME_BYTES).map(Some))?,
        inputs: entry.or("inputs", vec![], |inputs| inputs.names(1..=limits::INPUTS))?,
        settings: kind.keys.iter().map(value).collect::<Result<_>>()?,
    })
}

fn setting(entry: &Entry<'_>, form: Form) -> Result<Setting> {
    Ok(match form {
        Form::Flag => Setting::Flag(entry.flag()?),
        Form::Whole(least, most) => Setting::Whole(entry.whole(least..=most)?),
        Form::Real(least, most) => Setting::Real(entry.real(least..=most)?),
        Form::Size { sides, least, most } => Setting::Size(match entry.items() {
            None => vec![entry.whole(least..=most)?; sides],
            Some(items) if items.len() == sides => {
                items.iter().map(|side| side.whole(least..=most)).collect::<Result<_>>()?
            }
            Some(_) if sides == 1 => return Err(entry.must_be("a number")),
            Some(_) => return Err(entry.must_be("a number or [height, width]")),
        }),
        Form::Wholes(least, most) => {
            Setting::Wholes(
                entry.list("whole numbers", 0..=limits::AXES, |it| it.whole(least..=most))?,
            )
        }
        Form::Reals => Setting::Reals(entry.list("numbers", 1..=limits::CONSTANTS, |value| {
            value.real(-Form::LARGEST..=Form::LARGEST)
        })?),
        Form::Word(words) => Setting::Word(entry.choice("value", words, |word| word)?),
    })
}
