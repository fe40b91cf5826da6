//! What a spec says, and its text.

use std::fmt;

use super::limits;
use crate::{Error, Result};

/// A network and the way it is trained. It prints as TOML that parses back to an equal spec.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    pub input: Vec<usize>,
    pub layers: Vec<Layer>,
    /// The `name` of each layer that has one.
    pub names: Vec<Option<String>>,
    pub loss: Loss,
    pub learning_rate: f64,
    pub batch_size: usize,
    pub length: Length,
    pub seed: u64,
    pub shuffle: bool,
    pub momentum: f64,
    pub weight_decay: f64,
    pub schedule: Schedule,
    pub precision: Precision,
    pub steps_per_chunk: Option<usize>,
}

/// A height and a width.
pub type Size = [usize; 2];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layer {
    Linear { out: usize, bias: bool },
    Relu,
    Conv2d(Convolution),
    MaxPool2d(Size),
    AvgPool2d(Size),
    Flatten,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Convolution {
    pub out: usize,
    pub kernel: Size,
    pub stride: Size,
    pub padding: Size,
    pub bias: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    Mse,
    CrossEntropy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Steps(usize),
    Epochs(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Schedule {
    Constant,
    Step { every: usize, factor: f64 },
    Cosine,
}

/// The `[precision]` table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Precision {
    pub activation_bits: u32,
    pub activation_fraction: u32,
    pub gradient_bits: u32,
    pub gradient_fraction: u32,
    pub weight_integer_bits: u32,
}

impl Spec {
    /// The number of steps on a data set of `examples` examples.
    pub fn steps(&self, examples: usize) -> Result<usize> {
        let batch = self.batch_size;
        if batch > examples {
            return Err(Error::Spec(format!(
                "training.batch_size is {batch}, but the data set has only {examples} examples; lower it"
            )));
        }
        let steps = match self.length {
            Length::Steps(steps) => steps,
            Length::Epochs(epochs) => epochs.saturating_mul(examples / batch),
        };
        if steps > limits::STEPS {
            let limit = limits::STEPS;
            return Err(Error::Spec(format!(
                "the run has {steps} steps, over the limit of {limit}; lower training.epochs"
            )));
        }
        Ok(steps)
    }

    /// The text of `[model]`, with all defaults filled in.
    pub fn model_table(&self) -> String {
        let mut text = format!("[model]\ninput = {:?}\nlayers = [\n", self.input);
        for (layer, name) in self.layers.iter().zip(&self.names) {
            let mut keys = vec![format!("type = \"{}\"", layer.name())];
            keys.extend(
                name.iter().map(|name| format!("name = \"{name}\"")).chain(layer.settings()),
            );
            text += &format!("  {{ {} }},\n", keys.join(", "));
        }
        text + "]\n"
    }

    /// What the tensors of the layer at `index` are named after: its name, or else its position.
    pub fn prefix(&self, index: usize) -> String {
        self.names[index].clone().unwrap_or_else(|| index.to_string())
    }

    /// The number of weight and bias tensors.
    pub fn tensors(&self) -> usize {
        let tensors = |layer: &Layer| match *layer {
            Layer::Linear { bias, .. } | Layer::Conv2d(Convolution { bias, .. }) => {
                1 + usize::from(bias)
            }
            _ => 0,
        };
        self.layers.iter().map(tensors).sum()
    }

    /// Whether updates are rounded and committed, rather than summed exactly.
    pub fn rounds_updates(&self) -> bool {
        self.momentum != 0.0 || self.weight_decay != 0.0
    }
}

impl Layer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Linear { .. } => "linear",
            Self::Relu => "relu",
            Self::Conv2d(_) => "conv2d",
            Self::MaxPool2d(_) => "max_pool2d",
            Self::AvgPool2d(_) => "avg_pool2d",
            Self::Flatten => "flatten",
        }
    }

    /// Its keys other than `type`, as TOML.
    pub fn settings(self) -> Vec<String> {
        let size = |key: &str, [height, width]: Size| {
            if height == width {
                format!("{key} = {height}")
            } else {
                format!("{key} = [{height}, {width}]")
            }
        };
        match self {
            Self::Linear { out, bias } => vec![format!("out = {out}"), format!("bias = {bias}")],
            Self::Conv2d(Convolution { out, kernel, stride, padding, bias }) => vec![
                format!("out = {out}"),
                size("kernel", kernel),
                size("stride", stride),
                size("padding", padding),
                format!("bias = {bias}"),
            ],
            Self::MaxPool2d(kernel) | Self::AvgPool2d(kernel) => vec![size("kernel", kernel)],
            Self::Relu | Self::Flatten => vec![],
        }
    }
}

impl Loss {
    pub fn name(self) -> &'static str {
        match self {
            Self::Mse => "mse",
            Self::CrossEntropy => "cross_entropy",
        }
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n[training]\nloss = \"{}\"", self.model_table(), self.loss.name())?;
        writeln!(f, "learning_rate = {:?}\nbatch_size = {}", self.learning_rate, self.batch_size)?;
        match self.length {
            Length::Steps(steps) => writeln!(f, "steps = {steps}")?,
            Length::Epochs(epochs) => writeln!(f, "epochs = {epochs}")?,
        }
        writeln!(f, "seed = {}\nshuffle = {}", self.seed, self.shuffle)?;
        writeln!(f, "momentum = {:?}\nweight_decay = {:?}", self.momentum, self.weight_decay)?;
        match self.schedule {
            Schedule::Constant => {}
            Schedule::Cosine => writeln!(f, "schedule = {{ type = \"cosine\" }}")?,
            Schedule::Step { every, factor } => {
                writeln!(
                    f,
                    "schedule = {{ type = \"step\", every = {every}, factor = {factor:?} }}"
                )?;
            }
        }
        let precision = self.precision;
        writeln!(f, "\n[precision]\nactivation_bits = {}", precision.activation_bits)?;
        writeln!(f, "activation_fraction = {}", precision.activation_fraction)?;
        writeln!(f, "gradient_bits = {}", precision.gradient_bits)?;
        writeln!(f, "gradient_fraction = {}", precision.gradient_fraction)?;
        writeln!(f, "weight_integer_bits = {}", precision.weight_integer_bits)?;
        self.steps_per_chunk
            .iter()
            .try_for_each(|steps| writeln!(f, "\n[proof]\nsteps_per_chunk = {steps}"))
    }
}
