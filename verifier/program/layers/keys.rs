//! The keys that a type of layer takes, and their values.

use std::fmt;

use crate::program::limits;

pub struct Key {
    pub name: &'static str,
    pub form: Form,
    pub need: Need,
}

/// What a value may be. Ranges include both ends.
#[derive(Clone, Copy)]
pub enum Form {
    Flag,
    Whole(i64, i64),
    Real(f64, f64),
    /// A whole number for each of so many sides, or one for all.
    Size {
        sides: usize,
        least: i64,
        most: i64,
    },
    /// At most one for each axis that a tensor can have.
    Wholes(i64, i64),
    Reals,
    /// One of these. A default is the first.
    Word(&'static [&'static str]),
}

#[derive(Clone, Copy)]
pub enum Need {
    Required,
    Optional,
    /// It has this default, which is 1 for a flag that is set.
    Default(f64),
    /// As that, but the spec's text leaves the default out: format 1 does not know the key.
    Unspoken(f64),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    Flag(bool),
    Whole(i64),
    Real(f64),
    Size(Vec<i64>),
    Wholes(Vec<i64>),
    Reals(Vec<f64>),
    Word(&'static str),
}

impl Form {
    /// The largest public number in a layer.
    pub const LARGEST: f64 = 1e9;
    pub(super) const NUMBER: Self = Self::Real(-Self::LARGEST, Self::LARGEST);
    pub(super) const SHARE: Self = Self::Real(0.0, 1.0);
    pub(super) const WIDTH: Self = Self::Whole(1, limits::WIDTH as i64);
    pub(super) const AXIS: Self = Self::Whole(-(limits::AXES as i64), limits::AXES as i64 - 1);
    pub(super) const AXES: Self = Self::Wholes(-(limits::AXES as i64), limits::AXES as i64 - 1);
    pub(super) const POSITION: Self = Self::Whole(-(limits::TENSOR as i64), limits::TENSOR as i64);
    pub(super) const SHAPE: Self = Self::Wholes(1, limits::TENSOR as i64);

    /// The sides of a window, from `least` up.
    pub(super) const fn window(sides: usize, least: i64) -> Self {
        Self::Size { sides, least, most: limits::KERNEL as i64 }
    }

    pub(super) const fn required(self, name: &'static str) -> Key {
        Key { name, form: self, need: Need::Required }
    }

    pub(super) const fn optional(self, name: &'static str) -> Key {
        Key { name, form: self, need: Need::Optional }
    }

    pub(super) const fn or(self, name: &'static str, default: f64) -> Key {
        Key { name, form: self, need: Need::Default(default) }
    }

    pub(super) const fn unspoken(self, name: &'static str, default: f64) -> Key {
        Key { name, form: self, need: Need::Unspoken(default) }
    }
}

impl Key {
    pub(super) const fn flag(name: &'static str, default: bool) -> Self {
        Form::Flag.or(name, default as u8 as f64)
    }

    pub fn default(&self) -> Option<Setting> {
        let (Need::Default(number) | Need::Unspoken(number)) = self.need else { return None };
        Some(match self.form {
            Form::Flag => Setting::Flag(number != 0.0),
            Form::Whole(..) => Setting::Whole(number as i64),
            Form::Real(..) => Setting::Real(number),
            Form::Size { sides, .. } => Setting::Size(vec![number as i64; sides]),
            Form::Wholes(..) => Setting::Wholes(vec![number as i64]),
            Form::Reals => Setting::Reals(vec![number]),
            Form::Word(words) => Setting::Word(words[0]),
        })
    }

    pub(super) fn shows(&self, setting: &Setting) -> bool {
        !matches!(self.need, Need::Unspoken(_)) || self.default().as_ref() != Some(setting)
    }
}

/// As TOML.
impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(flag) => write!(f, "{flag}"),
            Self::Whole(number) => write!(f, "{number}"),
            Self::Real(number) => write!(f, "{number:?}"),
            Self::Size(sides) if sides.iter().all(|side| *side == sides[0]) => {
                write!(f, "{}", sides[0])
            }
            Self::Size(numbers) | Self::Wholes(numbers) => write!(f, "{numbers:?}"),
            Self::Reals(numbers) => write!(f, "{numbers:?}"),
            Self::Word(word) => write!(f, "\"{word}\""),
        }
    }
}
