//! Which part of a spec a node belongs to, for errors and for accounts of cost.

use std::fmt;
use std::sync::Arc;

/// What a node is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    #[default]
    Forward,
    Loss,
    Backward,
    Update,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Place {
    pub purpose: Purpose,
    /// Its position among the spec's layers, if it is one.
    pub layer: Option<usize>,
    pub name: Arc<str>,
}

impl Place {
    pub fn outside_layers(purpose: Purpose, name: &str) -> Self {
        Self { purpose, layer: None, name: name.into() }
    }

    pub fn with(&self, purpose: Purpose) -> Self {
        Self { purpose, ..self.clone() }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.purpose {
            Purpose::Forward | Purpose::Loss => f.write_str(&self.name),
            Purpose::Backward => write!(f, "the backward pass of {}", self.name),
            Purpose::Update => write!(f, "the update of {}", self.name),
        }
    }
}
