//! How a model's outputs are named and read.

use zkdl_verifier::program::losses::{Loss, Objective};

use super::prediction::Interpreter;
use super::table::Columns;
use crate::Preprocessing;

pub(in crate::run::api) struct Legend {
    objective: Objective,
    pub preprocessing: Preprocessing,
    pub classes: Vec<String>,
    /// The axes of one row's targets.
    pub shape: Vec<usize>,
}

impl Legend {
    /// `output` is the shape of one example's.
    pub fn new(objective: Objective, output: &[usize], preprocessing: Preprocessing) -> Self {
        let classes = match (objective.classes, objective.loss) {
            (Some(classes), _) => classes,
            (None, Loss::BinaryCrossEntropy) => 2,
            (None, _) => preprocessing.classes().map_or(0, <[_]>::len),
        };
        let classes = (0..classes).map(|class| preprocessing.class_name(class)).collect();
        let axes = output.len() - usize::from(objective.classes.is_some());
        let shape = if objective.targets == 1 { Vec::new() } else { output[..axes].into() };
        Self { objective, preprocessing, classes, shape }
    }

    pub fn interpreter(&self) -> Interpreter<'_> {
        Interpreter::new(self.objective, &self.preprocessing, self.classes.len())
    }

    pub fn columns(&self) -> Columns {
        let several = if self.shape.is_empty() { 0 } else { self.objective.targets };
        let targets: Vec<_> = (0..several).map(|it| self.preprocessing.target_name(it)).collect();
        Columns::new(&self.classes, &targets)
    }
}
