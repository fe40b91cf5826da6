//! The types of layers. Each is its keys and its forward pass.

pub(super) mod activations;
mod arithmetic;
mod call;
mod keys;
mod norms;
mod pooling;
mod shapes;
pub(super) mod softmax;
mod weighted;
mod windows;

use std::fmt;

pub use self::call::Parameter;
pub(super) use self::call::{Built, Call, Tensors};
pub use self::keys::{Form, Key, Need, Setting};

/// A `type` of layer.
pub struct Kind {
    pub name: &'static str,
    pub keys: &'static [Key],
    pub(super) forward: for<'p> fn(&mut Call<'_, 'p>) -> Built<'p>,
}

impl Kind {
    const fn new(
        name: &'static str,
        keys: &'static [Key],
        forward: for<'p> fn(&mut Call<'_, 'p>) -> Built<'p>,
    ) -> Self {
        Self { name, keys, forward }
    }

    pub fn all() -> impl Iterator<Item = &'static Self> {
        [
            weighted::KINDS,
            activations::KINDS,
            softmax::KINDS,
            norms::KINDS,
            pooling::KINDS,
            shapes::KINDS,
            arithmetic::KINDS,
        ]
        .into_iter()
        .flatten()
    }
}

impl PartialEq for Kind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// One entry of a spec's `layers`.
#[derive(Clone, Debug, PartialEq)]
pub struct Layer {
    pub kind: &'static Kind,
    pub name: Option<String>,
    /// Without any, it reads the layer before it.
    pub inputs: Vec<String>,
    /// One for each of the kind's keys. Only an optional one can be absent.
    pub settings: Vec<Option<Setting>>,
}

impl Layer {
    /// What it goes by at position `index`, and what its tensors are named after.
    pub fn known_as(&self, index: usize) -> String {
        self.name.clone().unwrap_or_else(|| index.to_string())
    }

    /// How errors name it at position `index`.
    pub fn place(&self, index: usize) -> String {
        let name = self.name.as_ref().map_or(String::new(), |name| format!(" `{name}`"));
        format!("layers[{index}] ({}{name})", self.kind.name)
    }

    /// The keys that its text shows.
    pub fn shown(&self) -> impl Iterator<Item = (&'static Key, &Setting)> {
        let present = self.kind.keys.iter().zip(&self.settings);
        present
            .filter_map(|(key, setting)| Some((key, setting.as_ref().filter(|it| key.shows(it))?)))
    }

    /// Those keys as TOML.
    pub fn keys(&self) -> Vec<String> {
        self.shown().map(|(key, setting)| format!("{} = {setting}", key.name)).collect()
    }

    /// The value of one of its kind's keys.
    pub fn setting(&self, key: &str) -> Option<&Setting> {
        let position = self.kind.keys.iter().position(|it| it.name == key)?;
        self.settings[position].as_ref()
    }

    pub fn flag(&self, key: &str) -> bool {
        self.setting(key) == Some(&Setting::Flag(true))
    }

    pub fn word(&self, key: &str) -> &'static str {
        if let Some(&Setting::Word(word)) = self.setting(key) { word } else { "" }
    }

    /// A list of numbers, or one number as a list. It is empty if the key is absent.
    pub fn integers(&self, key: &str) -> &[i64] {
        match self.setting(key) {
            Some(Setting::Whole(number)) => std::slice::from_ref(number),
            Some(Setting::Wholes(numbers) | Setting::Size(numbers)) => numbers,
            _ => &[],
        }
    }

    /// Likewise.
    pub fn reals(&self, key: &str) -> &[f64] {
        match self.setting(key) {
            Some(Setting::Real(number)) => std::slice::from_ref(number),
            Some(Setting::Reals(numbers)) => numbers,
            _ => &[],
        }
    }

    /// For a key whose numbers are not negative.
    pub fn lengths(&self, key: &str) -> Vec<usize> {
        self.integers(key).iter().map(|&number| number as usize).collect()
    }

    pub fn length(&self, key: &str) -> usize {
        self.integers(key)[0] as usize
    }

    pub fn real(&self, key: &str) -> f64 {
        self.reals(key)[0]
    }
}
