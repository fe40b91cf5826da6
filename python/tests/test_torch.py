"""PyTorch as the oracle: the same model, data and optimizer must give the same weights."""

import runpy
from collections import OrderedDict
from pathlib import Path

import common
import numpy as np
import pytest
import torch
from torch import nn

import zkdl

STEPS, BATCH, EXAMPLES = 12, 8, 43
TRAINING = {"loss": "mse", "learning_rate": 0.05, "batch_size": BATCH, "steps": STEPS}


def dense(outputs=3):
    return nn.Sequential(nn.Linear(10, 7), nn.ReLU(), nn.Linear(7, outputs)), (10,)


def convolution():
    layers = [
        nn.Conv2d(2, 3, (3, 2), stride=(2, 1), padding=(1, 0)),
        nn.ReLU(),
        nn.Conv2d(3, 2, 3, padding="same", bias=False),
        nn.Conv2d(2, 2, 1, padding="valid"),
    ]
    return nn.Sequential(*layers, nn.Flatten(), nn.Linear(40, 3)), (2, 7, 6)


def pooled(pool):
    layers = [nn.Conv2d(1, 2, 3), nn.ReLU(), pool, nn.Flatten(), nn.Linear(12, 3)]
    return nn.Sequential(*layers), (1, 9, 8)


def named_and_nested():
    relu = nn.ReLU()
    body = nn.Sequential(nn.Linear(12, 6), relu, nn.Linear(6, 5, bias=False), relu)
    return nn.Sequential(OrderedDict(flat=nn.Flatten(), body=body, head=nn.Linear(5, 3))), (3, 4)


STEP, COSINE = {"type": "step", "every": 5, "factor": 0.5}, {"type": "cosine"}
CASES = {
    "dense": (dense, {}),
    "regression": (lambda: dense(outputs=1), {}),
    "convolution": (convolution, {}),
    "max pooling": (lambda: pooled(nn.MaxPool2d((2, 3))), {}),
    "average pooling": (lambda: pooled(nn.AvgPool2d((3, 2))), {}),
    "named and nested": (named_and_nested, {}),
    "cross-entropy": (dense, {"loss": "cross_entropy"}),
    "momentum": (dense, {"momentum": 0.9}),
    "weight decay": (dense, {"weight_decay": 0.05}),
    "step schedule": (dense, {"schedule": STEP}),
    "cosine schedule": (dense, {"schedule": COSINE}),
    "step schedule with momentum": (dense, {"schedule": STEP, "momentum": 0.5}),
    "all together": (
        lambda: pooled(nn.MaxPool2d((2, 3))),
        {"loss": "cross_entropy", "momentum": 0.9, "weight_decay": 0.01, "schedule": COSINE},
    ),
}


def train_in_torch(model, x, y, training):
    optimizer = torch.optim.SGD(
        model.parameters(),
        lr=training["learning_rate"],
        momentum=training.get("momentum", 0),
        weight_decay=training.get("weight_decay", 0),
    )
    schedulers, schedule = torch.optim.lr_scheduler, training.get("schedule")
    if schedule == COSINE:
        scheduler = schedulers.CosineAnnealingLR(optimizer, T_max=STEPS)
    else:
        scheduler = schedulers.StepLR(optimizer, STEP["every"], STEP["factor"] if schedule else 1)
    losses = []
    for step in range(STEPS):
        start = step % (EXAMPLES // BATCH) * BATCH
        outputs, labels = model(x[start : start + BATCH]), y[start : start + BATCH]
        if training["loss"] == "cross_entropy":
            loss = nn.functional.cross_entropy(outputs, labels)
        elif outputs.shape[1] == 1:
            loss = nn.functional.mse_loss(outputs, labels[:, None])
        else:
            loss = nn.functional.mse_loss(outputs, torch.eye(3)[labels])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        scheduler.step()
        losses.append(loss.item())
    return losses


@pytest.mark.parametrize("case", CASES)
def test_training_matches_pytorch_and_is_proved(case, tmp_path):
    torch.manual_seed(0)
    build, options = CASES[case]
    (model, shape), training = build(), TRAINING | options
    x = torch.randn(EXAMPLES, *shape)
    y = torch.randn(EXAMPLES) if case == "regression" else torch.randint(3, (EXAMPLES,))
    before = nn.utils.parameters_to_vector(model.parameters()).detach()

    spec, weights = zkdl.from_torch(model, shape, shuffle=False, **training)
    # This changes the model in place, so `weights` must be a copy.
    losses = train_in_torch(model, x, y, training)
    run = zkdl.prove(spec, x, y, init=weights, out=tmp_path)
    assert zkdl.verify(run.proof, spec=spec).private_initial_weights

    loaded, _ = build()
    loaded.load_state_dict(run.state_dict(like=loaded))
    ours, theirs = (nn.utils.parameters_to_vector(m.parameters()).detach() for m in (loaded, model))
    assert (ours - theirs).abs().max() < 1e-3 * (theirs - before).abs().max()
    np.testing.assert_allclose(run.losses, losses, rtol=2e-4)


class Doubled(nn.Linear):
    def forward(self, x):
        return 2 * super().forward(x)


def changed(change):
    layer = nn.Linear(2, 2)
    change(layer)
    return layer


def keep_as_buffer(layer):
    weight = layer.weight.detach()
    del layer.weight
    layer.register_buffer("weight", weight)


without_export = pytest.mark.skipif(hasattr(torch, "export"), reason="export reads more")


@without_export
@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (nn.Dropout(), r"layer 1 \(Dropout\): this kind"),
        (nn.BatchNorm2d(2), r"layer 1 \(BatchNorm2d\)"),
        (nn.Sequential(nn.ReLU(), nn.Tanh()), r"layer 1\.1 \(Tanh\)"),
        (Doubled(2, 2), "Doubled"),
        (nn.Conv2d(2, 2, 3, dilation=2), r"dilation=\(2, 2\)"),
        (nn.Conv2d(2, 2, 3, groups=2), "groups=2"),
        (nn.Conv2d(2, 2, 3, padding_mode="reflect"), "padding_mode='reflect'"),
        (nn.Conv2d(2, 2, 2, padding="same"), "padding='same'"),
        (nn.MaxPool2d(3, stride=2), "stride=2 is not supported; use stride=3"),
        (nn.MaxPool2d(2, padding=1), "padding=1"),
        (nn.MaxPool2d(2, dilation=2), "dilation=2"),
        (nn.MaxPool2d(2, return_indices=True), "return_indices=True"),
        (nn.AvgPool2d(2, ceil_mode=True), "ceil_mode=True"),
        (nn.AvgPool2d(2, divisor_override=1), "divisor_override=1"),
        (nn.Flatten(0), "start_dim=0"),
        (nn.Flatten(1, 2), "end_dim=2"),
        (nn.Linear(2, 2).requires_grad_(False), "weight is frozen"),
        (nn.utils.spectral_norm(nn.Linear(2, 2)), "layer 1 has a hook"),
        (nn.Sequential(*[nn.Linear(2, 2)] * 2), r"shares its weight with layer 1\.0"),
        (changed(lambda it: it.weight.register_hook(abs)), r"1\.weight has a hook"),
        (changed(lambda it: setattr(it, "forward", abs)), "forward was replaced"),
        (changed(keep_as_buffer), "weight is a buffer"),
    ],
)
def test_all_that_cannot_be_proved_is_named(layer, message):
    model = nn.Sequential(nn.ReLU(), layer, nn.Sigmoid())
    with pytest.raises(ValueError, match=rf"(?s){message}.*layer 2 \(Sigmoid\)"):
        zkdl.from_torch(model, (2, 8, 8), **TRAINING)


@without_export
def test_a_forward_pass_of_ones_own_is_refused():
    class Residual(nn.Sequential):
        def forward(self, x):
            return x + super().forward(x)

    with pytest.raises(TypeError, match="Residual"):
        zkdl.from_torch(Residual(nn.Linear(2, 2)), (2,), **TRAINING)


def test_the_spec_takes_every_table_and_is_checked_at_once():
    tables = {"steps_per_chunk": np.int64(3), "precision": {"activation_bits": 40}}
    spec, _ = zkdl.from_torch(*dense(), **TRAINING, **tables)
    assert (spec["proof"], spec["precision"]) == ({"steps_per_chunk": 3}, {"activation_bits": 40})
    with pytest.raises(ValueError, match="unknown key `dampening`"):
        zkdl.from_torch(*dense(), **TRAINING, dampening=0.5)


def test_a_batch_and_an_optimizer_serve_on_every_pytorch():
    model, shape = dense()
    spec, weights = zkdl.from_torch(model, shape, **TRAINING, momentum=0.5)
    x, y = torch.randn(EXAMPLES, *shape), torch.randint(3, (EXAMPLES,))
    optimizer = torch.optim.SGD(model.parameters(), lr=TRAINING["learning_rate"], momentum=0.5)
    keys = {"loss": nn.MSELoss(), "batch_size": BATCH, "steps": STEPS}
    read, same_weights = zkdl.from_torch(model, x[:1], optimizer=optimizer, **keys)
    common.assert_same_model(
        zkdl.train(spec, x, y, init=weights), zkdl.train(read, x, y, init=same_weights)
    )


def test_a_global_hook_is_refused_on_every_pytorch():
    handle = nn.modules.module.register_module_forward_hook(lambda module, x, y: 2 * y)
    try:
        with pytest.raises(ValueError, match="global forward hook"):
            zkdl.from_torch(*dense(), **TRAINING)
    finally:
        handle.remove()


def test_tensors_need_no_preparing():
    model, shape = dense()
    spec, weights = zkdl.from_torch(model, shape, **TRAINING)
    x, y = torch.randn(EXAMPLES, 10).bfloat16().requires_grad_(), torch.randint(3, (EXAMPLES,))
    np.testing.assert_equal(
        zkdl.train(spec, x, y, init=model.state_dict()).weights,
        zkdl.train(spec, x.detach().float().numpy(), y.numpy(), init=weights).weights,
    )


def test_the_example_learns_and_verifies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/pytorch.py"))
    assert example["accuracy"] > 0.9
    assert example["statement"].steps == 32


def test_named_layers_take_and_give_a_module_s_own_state():
    torch.manual_seed(0)
    model = nn.Module()
    model.body, model.head = nn.Sequential(nn.Linear(6, 5), nn.ReLU()), nn.Linear(5, 3)
    named = common.spec()
    named["model"]["layers"][0]["name"], named["model"]["layers"][2]["name"] = "body.0", "head"
    run = zkdl.train(named, common.X, common.Y, init=model.state_dict())
    flat = nn.Sequential(*model.body, model.head)
    by_position = zkdl.train(common.spec(), common.X, common.Y, init=flat.state_dict())
    for like in (None, model):
        model.load_state_dict(run.state_dict(like=like))
        torch.testing.assert_close(flat.state_dict(), by_position.state_dict(), rtol=0, atol=0)
