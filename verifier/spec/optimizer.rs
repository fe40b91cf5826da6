//! From the keys of `[training]` to an optimizer.

use super::limits;
use super::table::Entry;
use crate::Result;
use crate::program::optimizer::{Group, Method, Optimizer, Settings};
use crate::program::schedule::Schedule;

/// The keys that a group may set for itself, and the others.
const GROUP_KEYS: [&str; 6] =
    ["learning_rate", "weight_decay", "momentum", "nesterov", "betas", "epsilon"];
const OTHER_KEYS: [&str; 6] =
    ["optimizer", "groups", "frozen", "clip_norm", "schedule", "warmup_steps"];

pub(super) fn keys() -> impl Iterator<Item = &'static str> {
    GROUP_KEYS.into_iter().chain(OTHER_KEYS)
}

pub(super) fn read(training: &Entry<'_>) -> Result<Optimizer> {
    let method = training
        .or("optimizer", Method::Sgd, |it| it.choice("optimizer", &Method::ALL, Method::name))?;
    // PyTorch's.
    let defaults = Settings {
        learning_rate: training.need("learning_rate")?.real(1e-9..=1e3)?,
        weight_decay: if method == Method::AdamW { 0.01 } else { 0.0 },
        momentum: 0.0,
        nesterov: false,
        betas: [0.9, 0.999],
        epsilon: 1e-8,
    };
    let own = settings(training, method, defaults)?;
    let group = |group: &Entry<'_>| {
        group.allow(&[&["tensors"][..], &GROUP_KEYS].concat())?;
        let rate = |rate: &Entry<'_>| rate.real(0.0..=0.0).or_else(|_| rate.real(1e-9..=1e3));
        let learning_rate = group.or("learning_rate", own.learning_rate, rate)?;
        Ok(Group {
            tensors: group.need("tensors")?.names(0..=limits::TENSORS)?,
            settings: settings(group, method, Settings { learning_rate, ..own })?,
        })
    };
    Ok(Optimizer {
        method,
        settings: own,
        groups: training.or("groups", vec![], |it| it.list("groups", 0..=limits::GROUPS, group))?,
        frozen: training.or("frozen", vec![], |it| it.names(0..=limits::TENSORS))?,
        clip_norm: training.or("clip_norm", None, |norm| norm.real(1e-6..=1e6).map(Some))?,
        schedule: training.or("schedule", Schedule::Constant, schedule)?,
        warmup_steps: training.or("warmup_steps", 0, |steps| steps.whole(0..=limits::STEPS))?,
    })
}

/// All but the learning rate, which `defaults` has.
fn settings(table: &Entry<'_>, method: Method, defaults: Settings) -> Result<Settings> {
    let (foreign, owner) = match method {
        Method::Sgd => (["betas", "epsilon"], "\"adam\" or \"adamw\""),
        _ => (["momentum", "nesterov"], "\"sgd\""),
    };
    for key in foreign {
        if let Some(entry) = table.get(key)? {
            let problem = format_args!(
                "{} needs training.optimizer = {owner}; set that, or remove it",
                entry.path
            );
            return Err(entry.error(problem));
        }
    }
    let betas = |betas: &Entry<'_>| {
        let betas = betas.list("numbers", 2..=2, |beta| beta.real(0.0..=0.999999))?;
        Ok([betas[0], betas[1]])
    };
    let most_decay = if method == Method::AdamW { 100.0 } else { 1.0 };
    Ok(Settings {
        weight_decay: table
            .or("weight_decay", defaults.weight_decay, |it| it.real(0.0..=most_decay))?,
        momentum: table.or("momentum", defaults.momentum, |it| it.real(0.0..=1.0))?,
        nesterov: table.or("nesterov", defaults.nesterov, Entry::flag)?,
        betas: table.or("betas", defaults.betas, betas)?,
        epsilon: table.or("epsilon", defaults.epsilon, |it| it.real(0.0..=1.0))?,
        ..defaults
    })
}

fn schedule(entry: &Entry<'_>) -> Result<Schedule> {
    let kind = entry.need("type")?.choice("schedule", &["step", "cosine", "linear"], |it| it)?;
    if kind == "step" {
        entry.allow(&["type", "every", "factor"])?;
        return Ok(Schedule::Step {
            every: entry.need("every")?.whole(1..=limits::STEPS)?,
            factor: entry.need("factor")?.real(1e-9..=1.0)?,
        });
    }
    entry.allow(&["type", "floor"])?;
    let floor = entry.or("floor", 0.0, |floor| floor.real(0.0..=1.0))?;
    Ok(if kind == "cosine" { Schedule::Cosine { floor } } else { Schedule::Linear { floor } })
}
