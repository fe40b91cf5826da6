"""Whole models, imported unchanged."""

import runpy
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import torch
import torchvision
from compare import BATCH, TRAINING, Of, assert_spec_computes, difference, types
from models import CLASSES, MODELS, VOCABULARY, WIDTH, labelled, sentences, text

import zkdl

ROOT = Path(__file__).parents[3]
SIZES = {"vocab_size": VOCABULARY, "hidden_size": WIDTH, "num_hidden_layers": 1}
SIZES |= {"num_attention_heads": 2, "max_position_embeddings": 8}


def adamw(model):
    return torch.optim.AdamW([it for it in model.parameters() if it.requires_grad], lr=1e-3)


def momentum(model):
    return torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9)


@pytest.mark.parametrize("name", MODELS)
def test_ten_proved_steps_follow_pytorch(name, tmp_path):
    build, data = MODELS[name]
    optimizer = adamw if name in ("GPT", "TransformerEncoder", "ViT") else momentum
    x, y = data(3 * BATCH)
    assert difference(build(), x, y, optimizer, tmp_path, loss="cross_entropy", steps=10) < 0.05


def with_lora(model, **options):
    import peft

    return peft.get_peft_model(model, peft.LoraConfig(r=2, **options))


def bert(transformers):
    sizes = SIZES | {"intermediate_size": 16, "initializer_range": 0.3}
    inner = transformers.BertForSequenceClassification(
        transformers.BertConfig(**sizes, num_labels=CLASSES)
    )
    inner = with_lora(inner, task_type="SEQ_CLS", target_modules=["query", "value"])
    return Of(lambda m, x: m.inner(x, attention_mask=x != 0), inner=inner), sentences


def gpt2(transformers):
    config = transformers.GPT2Config(**SIZES, initializer_range=0.3, attn_implementation="eager")
    return with_lora(transformers.GPT2LMHeadModel(config), fan_in_fan_out=True), text


def llama(transformers):
    config = transformers.LlamaConfig(**SIZES, intermediate_size=16, num_key_value_heads=1)
    return transformers.LlamaForCausalLM(config), text


# An adapter starts at 0, so its other half's first gradient is 0 too.
@pytest.mark.filterwarnings("ignore:.*underflowed")
@pytest.mark.parametrize("build", [bert, gpt2, llama])
def test_hugging_face_s_models_follow_pytorch(build):
    import transformers

    model, data = build(transformers)
    assert difference(model.eval(), *data(BATCH), momentum, loss="cross_entropy", steps=5) < 0.05


def test_stochastic_depth_and_squeezing_are_read():
    config = torchvision.models.efficientnet.MBConvConfig(2, 3, 1, 8, 8, 1)
    model = torchvision.models.efficientnet.MBConv(config, 0.5, torch.nn.BatchNorm2d)
    x, _ = labelled(8, 4, 4)(BATCH)
    spec, weights = zkdl.from_torch(model, x, **TRAINING)
    assert "dropout" in types(spec)
    assert_spec_computes(model, spec, weights, x)


@pytest.mark.parametrize(
    ("name", "arguments", "x", "steps"),
    [
        ("resnet18", [], torch.zeros(1, 3, 32, 32, dtype=torch.uint8), 1562),
        ("gpt", [65], torch.zeros(1, 64, dtype=torch.int64), 2000),
    ],
)
def test_an_example_s_spec_is_what_its_model_gives(name, arguments, x, steps):
    example = runpy.run_path(str(ROOT / f"python/examples/models/{name}.py"))
    model, optimizer = example["build"](*arguments)
    spec, weights = zkdl.from_torch(model, x, optimizer=optimizer, **example["training"](steps))
    assert spec == tomllib.loads((ROOT / f"examples/{name}.toml").read_text())
    batch = torch.rand(2, *x.shape[1:]) if name == "resnet18" else torch.randint(65, (2, 64))
    assert_spec_computes(model, spec, weights, batch)


def test_the_gpt_example_trains_and_writes(tmp_path, monkeypatch, capsys):
    main = runpy.run_path(str(ROOT / "python/examples/models/gpt.py"))["main"]
    main.__globals__.update(LAYERS=1, HEADS=2, WIDTH=8, CONTEXT=4, BATCH=2)
    (tmp_path / "text.txt").write_text("abc " * 50)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["gpt.py", "text.txt", "--steps", "2"])
    main()
    report, _, written = capsys.readouterr().out.partition("\n\n")
    assert "Verified 2 steps" in report
    assert set(written) == set("abc \n")


def test_the_command_line_proves_and_verifies_the_saved_files(tmp_path):
    build, data = MODELS["1-D CNN"]
    x, y = data(2 * BATCH)
    spec, weights = zkdl.from_torch(build(), x, **TRAINING | {"loss": "cross_entropy"})
    zkdl.save_spec(spec, tmp_path / "spec.toml")
    zkdl.save_weights(weights, tmp_path / "init.safetensors")
    np.save(tmp_path / "x.npy", x.numpy())
    np.save(tmp_path / "y.npy", y.numpy())
    for command in (
        "prove spec.toml --data x.npy --labels y.npy --init init.safetensors --out run",
        "verify run --spec spec.toml",
    ):
        subprocess.run(["zkdl", *command.split()], cwd=tmp_path, check=True)
    trained = zkdl.train(spec, x, y, init=weights)
    assert zkdl.open(tmp_path / "run", model=trained.weights).opened == "model"
