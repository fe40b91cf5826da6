//! A spec's canonical text, which a proof holds. What format 1 lacks shows only where it is used.

use std::fmt::{self, Write};

use super::definition::{Initial, Length, Spec};
use crate::program::layers::Layer;
use crate::program::optimizer::{Group, Method, Settings};
use crate::program::schedule::Schedule;
use crate::program::seeded::Rule;

/// The text of `[model]`, with all defaults filled in.
pub fn model_table(input: &[usize], layers: &[Layer]) -> String {
    let mut text = format!("[model]\ninput = {input:?}\nlayers = [\n");
    for layer in layers {
        let mut keys = vec![format!("type = \"{}\"", layer.kind.name)];
        keys.extend(layer.name.iter().map(|name| format!("name = \"{name}\"")));
        keys.extend((!layer.inputs.is_empty()).then(|| format!("inputs = {:?}", layer.inputs)));
        text += &format!("  {{ {} }},\n", [keys, layer.keys()].concat().join(", "));
    }
    text + "]\n"
}

/// All but the learning rate. Without a `nesterov` they would read as the `inherited` one.
fn other_settings(method: Method, settings: Settings, inherited: bool) -> Vec<String> {
    let Settings { weight_decay, momentum, nesterov, betas, epsilon, .. } = settings;
    let decay = format!("weight_decay = {weight_decay:?}");
    match method {
        Method::Sgd => {
            let nesterov = (nesterov || inherited).then(|| format!("nesterov = {nesterov}"));
            [format!("momentum = {momentum:?}"), decay].into_iter().chain(nesterov).collect()
        }
        _ => vec![format!("betas = {betas:?}"), format!("epsilon = {epsilon:?}"), decay],
    }
}

fn schedule(schedule: Schedule) -> Option<String> {
    let keys = match schedule {
        Schedule::Constant => return None,
        Schedule::Step { every, factor } => {
            format!("\"step\", every = {every}, factor = {factor:?}")
        }
        Schedule::Cosine { floor: 0.0 } => "\"cosine\"".into(),
        Schedule::Cosine { floor } => format!("\"cosine\", floor = {floor:?}"),
        Schedule::Linear { floor } => format!("\"linear\", floor = {floor:?}"),
    };
    Some(format!("schedule = {{ type = {keys} }}"))
}

fn initial(Initial { tensors, rule }: &Initial) -> String {
    let rule = match rule {
        Rule::Uniform(bound) => format!("uniform = {bound:?}"),
        Rule::Normal(deviation) => format!("normal = {deviation:?}"),
        Rule::Constant(value) => format!("constant = {value:?}"),
        Rule::Private => "private = true".into(),
        Rule::FanIn { .. } => unreachable!("only layers have this rule"),
    };
    format!("{{ {rule}, tensors = {tensors:?} }}")
}

/// A list with a line for each of `items`, if there are any.
fn list(key: &str, items: impl Iterator<Item = String>) -> Option<String> {
    let mut lines = String::new();
    items.for_each(|item| writeln!(lines, "  {item},").expect("a string grows"));
    (!lines.is_empty()).then(|| format!("{key} = [\n{lines}]"))
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (optimizer, method) = (&self.optimizer, self.optimizer.method);
        let rate = |settings: Settings| format!("learning_rate = {:?}", settings.learning_rate);
        let group = |Group { tensors, settings }: &Group| {
            let others = other_settings(method, *settings, optimizer.settings.nesterov).join(", ");
            format!("{{ {}, {others}, tensors = {tensors:?} }}", rate(*settings))
        };
        let mut lines = vec![format!("loss = \"{}\"", self.loss.name())];
        lines.extend(self.ignore_index.map(|index| format!("ignore_index = {index}")));
        lines.extend((method != Method::Sgd).then(|| format!("optimizer = \"{}\"", method.name())));
        lines.extend([rate(optimizer.settings), format!("batch_size = {}", self.batch_size)]);
        lines.push(match self.length {
            Length::Steps(steps) => format!("steps = {steps}"),
            Length::Epochs(epochs) => format!("epochs = {epochs}"),
        });
        lines.extend([format!("seed = {}", self.seed), format!("shuffle = {}", self.shuffle)]);
        lines.extend(other_settings(method, optimizer.settings, false));
        lines.extend(optimizer.clip_norm.map(|norm| format!("clip_norm = {norm:?}")));
        let warmup = optimizer.warmup_steps;
        lines.extend((warmup > 0).then(|| format!("warmup_steps = {warmup}")));
        lines.extend(schedule(optimizer.schedule));
        lines.extend(list("groups", optimizer.groups.iter().map(group)));
        lines.extend(list("frozen", optimizer.frozen.iter().map(|name| format!("{name:?}"))));
        lines.extend(list("initial", self.initial.iter().map(initial)));
        let in_base =
            |(own, name): &(String, String)| format!("{{ tensor = {own:?}, name = {name:?} }}");
        lines.extend(list("base", self.base.iter().map(in_base)));
        writeln!(
            f,
            "{}\n[training]\n{}",
            model_table(&self.input, &self.layers),
            lines.join("\n")
        )?;

        let precision = self.precision;
        writeln!(f, "\n[precision]\nactivation_bits = {}", precision.activation_bits)?;
        writeln!(f, "activation_fraction = {}", precision.activation_fraction)?;
        writeln!(f, "gradient_bits = {}", precision.gradient_bits)?;
        writeln!(f, "gradient_fraction = {}", precision.gradient_fraction)?;
        writeln!(f, "weight_integer_bits = {}", precision.weight_integer_bits)?;
        precision.period.iter().try_for_each(|steps| writeln!(f, "period = {steps}"))?;
        self.steps_per_chunk
            .iter()
            .try_for_each(|steps| writeln!(f, "\n[proof]\nsteps_per_chunk = {steps}"))
    }
}
