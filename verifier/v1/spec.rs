//! The specs that version 1 knows: a chain of six types of layers, under SGD.

use crate::program::formats::Precision;
use crate::program::optimizer::{Method, Settings};
use crate::program::schedule::Schedule;
use crate::program::{layers, losses};
use crate::{Error, Result};

const LAYERS: usize = 512;

pub(super) struct Spec {
    pub input: Vec<usize>,
    pub layers: Vec<Layer>,
    pub loss: Loss,
    pub learning_rate: f64,
    pub batch_size: usize,
    pub momentum: f64,
    pub weight_decay: f64,
    pub schedule: Schedule,
    pub precision: Precision,
}

/// A height and a width.
pub(super) type Size = [usize; 2];

#[derive(Clone, Copy)]
pub(super) enum Layer {
    Linear { out: usize, bias: bool },
    Relu,
    Conv2d(Convolution),
    MaxPool2d(Size),
    AvgPool2d(Size),
    Flatten,
}

#[derive(Clone, Copy)]
pub(super) struct Convolution {
    pub out: usize,
    pub kernel: Size,
    pub stride: Size,
    pub padding: Size,
    pub bias: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Loss {
    Mse,
    CrossEntropy,
}

fn unknown(what: String) -> Error {
    Error::Spec(format!("{what}, which format 1 does not know; remove it, or use format 2"))
}

impl Spec {
    /// Refuses what version 1's grammar lacks.
    pub fn new(spec: &crate::spec::Spec) -> Result<Self> {
        let optimizer = &spec.optimizer;
        let Settings { learning_rate, momentum, weight_decay, nesterov, .. } = optimizer.settings;
        let is_old = |it| {
            matches!(
                it,
                Schedule::Constant | Schedule::Step { .. } | Schedule::Cosine { floor: 0.0 }
            )
        };
        let newer = [
            (
                !matches!(spec.input.len(), 1 | 3),
                "an input that is not [features] or [channels, height, width]",
            ),
            (spec.layers.len() > LAYERS, "over 512 layers"),
            (!matches!(spec.loss, losses::Loss::Mse | losses::Loss::CrossEntropy), "a `loss`"),
            (spec.ignore_index.is_some(), "an `ignore_index`"),
            (optimizer.method != Method::Sgd, "an `optimizer`"),
            (nesterov, "`nesterov`"),
            (!optimizer.groups.is_empty(), "`groups`"),
            (!optimizer.frozen.is_empty(), "`frozen`"),
            (optimizer.clip_norm.is_some(), "a `clip_norm`"),
            (optimizer.warmup_steps > 0, "`warmup_steps`"),
            (!is_old(optimizer.schedule), "a `schedule`"),
            (!spec.initial.is_empty(), "`initial`"),
            (!spec.base.is_empty(), "a `base`"),
            (spec.precision.period.is_some(), "a `period`"),
        ];
        let layers = spec.layers.iter().enumerate().map(layer).collect::<Result<_>>()?;
        if let Some((_, what)) = newer.into_iter().find(|(is_used, _)| *is_used) {
            return Err(unknown(format!("the spec has {what}")));
        }
        Ok(Self {
            input: spec.input.clone(),
            layers,
            loss: if spec.loss == losses::Loss::Mse { Loss::Mse } else { Loss::CrossEntropy },
            learning_rate,
            batch_size: spec.batch_size,
            momentum,
            weight_decay,
            schedule: optimizer.schedule,
            precision: spec.precision,
        })
    }

    /// Whether updates are rounded and committed, rather than summed exactly.
    pub fn rounds_updates(&self) -> bool {
        self.momentum != 0.0 || self.weight_decay != 0.0
    }
}

fn layer((index, layer): (usize, &layers::Layer)) -> Result<Layer> {
    let refuse = |what: &str| Err(unknown(format!("layers[{index}] has {what}")));
    let size = |key: &str| [0, 1].map(|side| layer.lengths(key)[side]);
    let (out, bias) = (|| layer.length("out"), layer.flag("bias"));
    let (known, keys): (_, &[&str]) = match layer.kind.name {
        "linear" => (Layer::Linear { out: out(), bias }, &["out", "bias"]),
        "relu" => (Layer::Relu, &[]),
        "conv2d" => {
            let [kernel, stride, padding] = ["kernel", "stride", "padding"].map(size);
            let convolution = Convolution { out: out(), kernel, stride, padding, bias };
            (Layer::Conv2d(convolution), &["out", "kernel", "stride", "padding", "bias"])
        }
        "max_pool2d" => (Layer::MaxPool2d(size("kernel")), &["kernel"]),
        "avg_pool2d" => (Layer::AvgPool2d(size("kernel")), &["kernel"]),
        "flatten" => (Layer::Flatten, &[]),
        other => return refuse(&format!("the type `{other}`")),
    };
    match layer.shown().find(|(key, _)| !keys.contains(&key.name)) {
        Some((key, _)) => refuse(&format!("a `{}`", key.name)),
        None if layer.name.is_some() => refuse("a `name`"),
        None if !layer.inputs.is_empty() => refuse("`inputs`"),
        None => Ok(known),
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
}
