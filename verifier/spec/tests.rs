use super::Spec;
use crate::Result;
use crate::model::{Model, Version};
use crate::protocol::DataShape;

const VALID: &str = r#"[model]
input = [1, 9, 9]
layers = [
  { type = "conv2d", name = "features.0", out = 2, kernel = [3, 2], padding = 1 },
  { type = "max_pool2d", kernel = 2 },
  { type = "flatten" },
  { type = "linear", out = 3, bias = false },
]

[training]
loss = "cross_entropy"
learning_rate = 1e-2
batch_size = 1_0
epochs = 2
momentum = 0.9
schedule = { type = "step", every = 5, factor = 0.1 }
"#;

fn model(spec: &Spec, examples: usize) -> Result<Model> {
    let model = Model::new(Version::Two, spec, DataShape::plain(examples, 81, false))?;
    model.training().and(Ok(model))
}

#[test]
fn a_spec_prints_as_text_that_parses_back() {
    let spec: Spec = VALID.parse().unwrap();
    assert_eq!(spec.to_string().parse::<Spec>().unwrap(), spec);
    let model = model(&spec, 105).unwrap();
    let parameters: usize = model.layers.iter().map(|layer| layer.parameters).sum();
    assert_eq!((model.steps, parameters), (20, 2 * 6 + 2 + 3 * 40));
    let names: Vec<_> = model.parameters.iter().map(|parameter| &parameter.name).collect();
    assert_eq!(names, ["features.0.weight", "features.0.bias", "3.weight"]);
    assert_eq!(model.layers[1].output, [2, 4, 5]);
}

#[test]
fn each_mistake_gets_its_place_and_its_fix() {
    for (right, wrong, expected) in [
        ("learning_rate", "learning_rte", &["line 12", "did you mean `learning_rate`"][..]),
        ("[training]", "[Training]", &["line 10", "did you mean `training`"]),
        ("\"flatten\"", "\"Flatten\"", &["line 6", "did you mean `flatten`"]),
        ("bias =", "biass =", &["line 7", "did you mean `bias`"]),
        ("1e-2", "\"0.01\"", &["line 12", "training.learning_rate must be a number"]),
        ("1e-2", "nan", &["line 12", "must be a number"]),
        ("1e-2", "0,01", &["line 12", "not valid TOML"]),
        ("1_0", "0", &["line 13", "from 1 to 65536"]),
        ("out = 3, ", "", &["line 7", "`model.layers[3].out` is missing"]),
        ("epochs = 2", "epochs = 2\nsteps = 1", &["line 14", "both"]),
        ("[1, 9, 9]", "[]", &["line 2", "a list of 1 to 7 axes"]),
        (
            "[1, 9, 9]",
            "[81]",
            &["layers[0] (conv2d `features.0`)", "[81]", "[channels, height, width]"],
        ),
        ("[3, 2]", "12", &["layers[0] (conv2d `features.0`)", "[12, 12]", "[1, 9, 9]"]),
        ("out = 3", "inputs = ['4'], out = 3", &["layers[3] (linear)", "`4` is not `input`"]),
        ("out = 3", "inputs = ['2', '1'], out = 3", &["weight must have shape [3, 40]"]),
        ("\"flatten\"", "'flatten', inputs = ['1', '1']", &["has 2 `inputs`, but uses only 1"]),
        ("\"flatten\"", "'add'", &["layers[2] (add)", "at least 2 `inputs`"]),
        (
            "\"flatten\"",
            "'add', inputs = ['features.0', '1']",
            &["[10, 2, 4, 5]", "do not broadcast"],
        ),
        ("\"flatten\"", "'reshape', shape = [0, 7, -1]", &["[10, 2, 4, 5]", "does not fit"]),
        ("\"flatten\"", "'permute', axes = [0, 1, 1, 2]", &["must name different axes"]),
        ("\"flatten\"", "'permute', axes = [1, 0, 2, 3]", &["first axis must be the batch"]),
        ("\"flatten\"", "'group_norm', groups = 3", &["3 groups do not divide its 2 channels"]),
        ("\"flatten\"", "'tensor', name = '3.weight', shape = [10, 1]", &["two tensors"]),
        ("momentum = 0.9", "betas = [0.9, 0.9]", &["line 15", "needs training.optimizer"]),
        ("momentum = 0.9", "frozen = ['3.wieght']", &["training.frozen", "mean `3.weight`"]),
        ("momentum = 0.9", "frozen = ['3.weight', '3.weight']", &["stands twice"]),
        ("momentum = 0.9", "initial = [{ tensors = [] }]", &["line 15", "one of `uniform`"]),
        ("momentum = 0.9", "initial = [{ tensors = ['3.weight'], normal = 99 }]", &["beyond ±120"]),
        ("out = 3", "name = 'a b', out = 3", &["line 7", "name must be 1 to 128 ASCII letters"]),
        ("out = 3", "name = '1', out = 3", &["line 7", "layers[1] and layers[3] both go by `1`"]),
        ("out = 3", "out = 1", &["cross_entropy needs one output per class"]),
        ("momentum", "\"a\\u001b[2J\"", &["line 15", "a\\u{1b}[2J"]),
    ] {
        let message = VALID.replace(right, wrong).parse::<Spec>().unwrap_err().to_string();
        assert!(expected.iter().all(|part| message.contains(part)), "{wrong}: {message}");
    }
}

#[test]
fn formats_that_the_trainer_cannot_hold_are_refused() {
    let spec: Spec = format!("{VALID}[precision]\nactivation_bits = 56\nactivation_fraction = 32\ngradient_bits = 56\ngradient_fraction = 32\nweight_integer_bits = 32").parse().unwrap();
    let exact: Spec =
        spec.to_string().replace("momentum = 0.9", "").replace("0.01", "1e-9").parse().unwrap();
    assert!(
        model(&exact, 100).err().unwrap().to_string().contains("use fewer bits in [precision]")
    );
    assert!(
        model(&VALID.parse().unwrap(), 9).err().unwrap().to_string().contains("only 9 examples")
    );
}

#[test]
fn targets_that_do_not_fit_the_output_are_refused() {
    let spec = VALID.replace("  { type = \"flatten\" },\n", "").parse().unwrap();
    let message = model(&spec, 100).err().unwrap().to_string();
    assert!(
        message.contains("[2, 4, 3]")
            && message.contains("needs 8 with a class each; add a flatten")
    );
}

#[test]
fn every_key_of_format_2_prints_and_parses_back_and_format_1_refuses_it() {
    let plain = VALID.replace("name = \"features.0\", ", "");
    for (old, new) in [
        ("momentum = 0.9", "optimizer = 'adamw'\nbetas = [0.5, 0.75]\nepsilon = 1e-6"),
        ("momentum = 0.9", "momentum = 0.9\nnesterov = true"),
        (
            "momentum = 0.9",
            "nesterov = true\ngroups = [{ tensors = ['0.bias'], nesterov = false }]",
        ),
        ("momentum = 0.9", "base = [{ tensor = '0.bias', name = 'stem.bias' }]"),
        ("momentum = 0.9", "clip_norm = 2"),
        ("momentum = 0.9", "warmup_steps = 3"),
        ("momentum = 0.9", "ignore_index = -1"),
        ("momentum = 0.9", "frozen = ['0.bias']"),
        (
            "momentum = 0.9",
            "groups = [{ tensors = ['0.bias'], learning_rate = 0, momentum = 0.5 }]",
        ),
        ("momentum = 0.9", "initial = [{ tensors = ['0.bias'], constant = -1 }]"),
        ("\"step\", every = 5, factor = 0.1", "'cosine', floor = 0.1"),
        ("\"step\", every = 5, factor = 0.1", "'linear'"),
        ("\"cross_entropy\"", "'nll'"),
        ("\"max_pool2d\", kernel = 2", "'max_pool2d', kernel = 2, ceil = true"),
        ("\"max_pool2d\", kernel = 2", "'max_pool2d', kernel = 2, stride = 1"),
        ("\"max_pool2d\", kernel = 2", "'batch_norm', statistics = 'batch'"),
        ("padding = 1", "dilation = [1, 2]"),
        ("\"flatten\"", "'flatten', inputs = ['1']"),
        ("\"flatten\"", "'flatten', name = 'flat'"),
    ] {
        let spec: Spec = plain.replace(old, new).parse().unwrap();
        assert_ne!(spec, plain.parse().unwrap());
        assert_eq!(spec.to_string().parse::<Spec>().unwrap(), spec);
        model(&spec, 100).unwrap();
        let refusal = Model::new(Version::One, &spec, DataShape::plain(100, 81, false)).err();
        assert!(refusal.unwrap().to_string().contains("format 1 does not know"), "{new}");
    }
}

/// Digests and pins rest on this text, and Rust does not promise to keep its way of printing floats.
#[test]
fn real_numbers_print_in_the_known_way() {
    let values =
        "[1e-5, 0.0001, 1.1920929e-7, 1000000000.0, 1.0, -0.30000000000000004, 0.0, 5e-324]";
    let constant = format!("{{ type = \"constant\", shape = [8], values = {values} }},");
    let text = VALID.replace(
        "  { type = \"conv2d\",",
        &format!("{constant} {{ inputs = ['input'], type = 'conv2d',"),
    );
    assert!(text.parse::<Spec>().unwrap().to_string().contains(&constant));
}
