use super::Spec;
use crate::Result;
use crate::program::Model;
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
    let model = Model::new(spec, DataShape::plain(examples, 81, false))?;
    model.training().and(Ok(model))
}

#[test]
fn a_spec_prints_as_text_that_parses_back() {
    let spec: Spec = VALID.parse().unwrap();
    assert_eq!(spec.to_string().parse::<Spec>().unwrap(), spec);
    let model = model(&spec, 105).unwrap();
    let parameters: usize = model.layers.iter().map(|layer| layer.parameter_count()).sum();
    assert_eq!((model.steps, parameters), (20, 2 * 6 + 2 + 3 * 40));
    let names: Vec<_> = model.parameters.iter().map(|parameter| &parameter.name).collect();
    assert_eq!(names, ["features.0.weight", "features.0.bias", "3.weight"]);
    assert_eq!(spec.tensors(), names.len());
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
        ("[1, 9, 9]", "[9, 9]", &["line 2", "[channels, height, width]"]),
        ("[1, 9, 9]", "[81]", &["layers[0] (conv2d)", "[81]", "[channels, height, width]"]),
        ("[3, 2]", "12", &["layers[0] (conv2d)", "[12, 12]", "[1, 9, 9]"]),
        (
            "  { type = \"flatten\" },\n",
            "",
            &["layers[2] (linear)", "[2, 4, 5]", "[40]", "flatten"],
        ),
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
    assert!(model(&spec, 100).err().unwrap().to_string().contains("use fewer bits in [precision]"));
    assert!(
        model(&VALID.parse().unwrap(), 9).err().unwrap().to_string().contains("only 9 examples")
    );
}
