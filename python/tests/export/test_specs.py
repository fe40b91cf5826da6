"""What a spec shows its auditor, and what it must not."""

import copy
import pickle
import tomllib
from collections import OrderedDict

import numpy as np
import pytest
import torch
from compare import BATCH, TRAINING, Of, assert_spec_computes, parameter, types
from models import MODELS, Gpt, text
from torch import nn

import zkdl


def rules(spec):
    return {
        name: next((kind, value) for kind, value in rule.items() if kind != "tensors")
        for rule in spec["training"].get("initial", [])
        for name in rule["tensors"]
    }


def test_layers_go_by_their_modules_and_leave_out_what_is_implied(tmp_path):
    def function(m, x):
        hidden = m.body(x)
        hidden.sort()
        return m.head((hidden + m.body(hidden)).transpose(1, 2).mT.flatten(1))

    body = nn.Sequential(nn.Conv1d(2, 2, 3, padding=1), nn.ReLU())
    spec, weights = zkdl.from_torch(
        Of(function, body=body, head=nn.Linear(10, 3)), (2, 5), **TRAINING
    )
    zkdl.save_spec(spec, tmp_path / "spec.toml")
    written = (tmp_path / "spec.toml").read_text()
    assert tomllib.loads(written) == spec
    assert written.splitlines()[3:10] == [
        '  { type = "conv1d", name = "body.0", out = 2, kernel = 3, padding = 1 },',
        '  { type = "relu", name = "body.1" },',
        (
            '  { type = "conv1d", name = "body.0_2", inputs = ["body.1", "body.0.weight", '
            '"body.0.bias"], out = 2, kernel = 3, padding = 1 },'
        ),
        '  { type = "relu", name = "body.1_2" },',
        '  { type = "add", inputs = ["body.1", "body.1_2"] },',
        '  { type = "flatten" },',
        '  { type = "linear", name = "head", out = 3 },',
    ]
    assert list(weights) == ["body.0.weight", "body.0.bias", "head.weight", "head.bias"]


@pytest.mark.parametrize("batch", [1, 2])
def test_masks_and_positions_fold_and_the_batch_size_can_be_edited(batch):
    model, (x, _) = Gpt(), text(3)
    spec, weights = zkdl.from_torch(model, x, **TRAINING | {"batch_size": batch})
    assert "constant" not in types(spec)
    assert types(spec).count("triangle") == 1
    assert weights.keys() == dict(model.named_parameters()).keys()
    assert_spec_computes(model, spec, weights, x)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x / len(x),
        lambda x: x * torch.ones(len(x)).sum(),
        lambda x: x.view(BATCH, 2, 2).mT.flatten(1),
        lambda x: x.tanh() if len(x) == BATCH else x,
        lambda x: x.roll(1, 0) @ (x.T @ x),
    ],
)
def test_a_model_that_depends_on_the_batch_size_is_read_at_the_run_s(function):
    model, x = Of(lambda m, x: function(m.linear(x)), linear=nn.Linear(4, 4)), torch.randn(BATCH, 4)
    assert_spec_computes(model, *zkdl.from_torch(model, x[:1], **TRAINING), x)


def test_private_values_do_not_change_the_spec():
    def build():
        listed, array = torch.rand(4).tolist(), torch.rand(4).numpy()
        model = Of(
            lambda m, x: m.linear(
                ((x - m.mean) / m.deviation * m.kept)[:, m.order] * m.plain
                + torch.tensor(listed) * torch.from_numpy(array)
            ),
            mean=torch.rand(4),
            deviation=torch.rand(1).repeat(4),
            kept=torch.rand(4) > 0.5,
            order=torch.randint(4, (4,)),
            linear=nn.Linear(4, 50),
        )
        model.plain = torch.rand(())
        model.linear.weight.data *= 5 + torch.rand(())
        return model

    models, x = [build(), build()], torch.randn(BATCH, 4)
    (spec, weights), (other, _) = (zkdl.from_torch(model, x, **TRAINING) for model in models)
    assert spec == other
    assert "constant" not in types(spec)
    private = {name for name, rule in rules(spec).items() if rule == ("private", True)}
    assert (
        private
        == set(spec["training"]["frozen"])
        == weights.keys() - {"linear.weight", "linear.bias"}
    )
    assert_spec_computes(models[0], spec, weights, x)
    with pytest.raises(ValueError, match="mean"):
        zkdl.train(spec, x, torch.arange(BATCH))


@pytest.mark.parametrize(
    ("initialise", "rule"),
    [
        (lambda weight: weight, ("uniform", 0.125)),
        (nn.init.kaiming_normal_, ("normal", 0.176777)),
        (nn.init.kaiming_uniform_, ("uniform", 0.306186)),
        (nn.init.xavier_uniform_, ("uniform", 0.25)),
        (lambda weight: nn.init.trunc_normal_(weight, std=0.02), ("normal", 0.02)),
        (nn.init.zeros_, ("constant", 0)),
        (lambda weight: nn.init.normal_(weight, std=0.0345), ("uniform", 0.125)),
        (
            lambda weight: nn.init.normal_(weight.requires_grad_(False), std=0.0345),
            ("private", True),
        ),
    ],
)
def test_an_initial_rule_is_a_known_one_or_the_default(initialise, rule):
    model = nn.Sequential(nn.Linear(64, 32), nn.Linear(32, 64))
    initialise(model[0].weight)
    spec, _ = zkdl.from_torch(model, torch.zeros(1, 64), **TRAINING)
    assert {"0.weight": rule, "0.bias": ("uniform", 0.125)}.items() <= rules(spec).items()


def test_a_trained_model_s_frozen_tensors_get_no_rule_by_chance():
    model = nn.Sequential(nn.Linear(64, 32).requires_grad_(False), nn.Linear(32, 2))
    nn.init.normal_(model[0].weight, std=0.0345)
    nn.init.normal_(model[0].bias, std=0.1)
    spec, _ = zkdl.from_torch(model, (64,), **TRAINING)
    assert rules(spec)["0.bias"] == ("private", True)
    assert rules(spec)["1.weight"] == ("uniform", 0.176777)


def test_seeded_weights_start_like_the_module_s():
    model = nn.Sequential(
        nn.Embedding(50, 64), nn.Linear(64, 64), nn.LayerNorm(64), nn.Linear(64, 50)
    )
    nn.init.normal_(model[3].weight, std=0.02)
    x = torch.randint(50, (BATCH, 2))
    keys = TRAINING | {"loss": "cross_entropy", "learning_rate": 1e-6}
    spec, weights = zkdl.from_torch(model, x, **keys)
    for name, values in zkdl.train(spec, x, x).weights.items():
        ours, theirs = (np.sqrt(np.mean(it**2)) for it in (values, weights[name]))
        assert ours == pytest.approx(theirs, rel=0.25 if values.size < 100 else 0.06, abs=1e-4), (
            name
        )


def test_the_model_the_optimizer_and_the_generator_are_left_alone():
    build, data = MODELS["ResNet's blocks"]
    inner = build().append(nn.Dropout())

    def function(m, x):
        m.last = m.inner(x)
        m.outputs.append(m.last)
        return m.last

    model, (x, _) = Of(function, inner=inner, last=None, outputs=[]), data(1)
    optimizer = torch.optim.AdamW(model.parameters())
    state, settings = copy.deepcopy(model.state_dict()), pickle.dumps(optimizer.state_dict())
    generator = torch.get_rng_state()
    with torch.inference_mode():
        spec, _ = zkdl.from_torch(model, x, optimizer=optimizer, loss="mse", batch_size=2, steps=1)
    assert types(spec)[-1] == "dropout"
    torch.testing.assert_close(model.state_dict(), state, rtol=0, atol=0)
    assert (model.last, model.outputs) == (None, [])
    assert not any(module._forward_hooks for module in model.modules())
    assert pickle.dumps(optimizer.state_dict()) == settings
    assert torch.equal(torch.get_rng_state(), generator)


def test_a_state_dict_has_every_entry_under_any_name():
    parts = OrderedDict(input=nn.Linear(4, 4), größe=nn.BatchNorm1d(4), again=nn.Linear(4, 4))
    parts["again"].weight = parts["input"].weight
    model = Of(
        lambda m, x: m.parts(m.input(x)) * m.gate + x * m.scale,
        input=nn.Linear(4, 4),
        parts=nn.Sequential(parts),
        gate=parameter(),
    )
    model.register_buffer("scale", torch.rand(4), persistent=False)
    model.unused = parameter(2)
    x, before = torch.randn(BATCH, 4), copy.deepcopy(model.state_dict())
    spec, weights = zkdl.from_torch(model, x, **TRAINING | {"steps": 2})
    state = zkdl.train(spec, x, x.flip(1), init=weights).state_dict(like=model)
    assert {name: (it.shape, it.dtype) for name, it in state.items()} == {
        name: (it.shape, it.dtype) for name, it in before.items()
    }
    assert torch.equal(state["parts.again.weight"], state["parts.input.weight"])
    assert torch.equal(state["unused"], before["unused"])
    assert not torch.equal(state["parts.größe.weight"], before["parts.größe.weight"])
    assert state["parts.größe.num_batches_tracked"] == 2


def test_a_shape_serves_for_tokens_too():
    model, (x, _) = Gpt(), text(1)
    assert (
        zkdl.from_torch(model, x.shape[1:], **TRAINING)[0]
        == zkdl.from_torch(model, x, **TRAINING)[0]
    )
