"""Each setting of the optimizers and each loss, against PyTorch's training."""

import math
from functools import partial

import pytest
import torch
from compare import BATCH, difference, sgd
from torch import nn, optim

import zkdl

STEPS = 10


def network():
    return nn.Sequential(nn.Linear(5, 6), nn.Tanh(), nn.Linear(6, 3))


def data():
    return torch.randn(3 * BATCH, 5), torch.randint(3, (3 * BATCH,))


def of(kind, **settings):
    return lambda model: kind(model.parameters(), **settings)


def grouped(kind, own, **settings):
    def make(model):
        groups = [{"params": model[0].parameters(), **own}, {"params": model[2].parameters()}]
        return kind(groups, **settings)

    return make


def warm_then(schedule):
    def share(step):
        return (step + 1) / 3 if step < 3 else schedule((step - 3) / (STEPS - 3))

    return partial(optim.lr_scheduler.LambdaLR, lr_lambda=share)


CASES = {
    "momentum": (of(optim.SGD, lr=0.1, momentum=0.9, weight_decay=0.01), {}),
    "nesterov": (of(optim.SGD, lr=0.1, momentum=0.9, nesterov=True), {}),
    "adam": (of(optim.Adam, lr=0.01, betas=(0.8, 0.9), eps=1e-3, weight_decay=0.1), {}),
    "adamw": (of(optim.AdamW, lr=0.01, weight_decay=0.5), {}),
    "adamw without decay": (of(optim.AdamW, lr=torch.tensor(0.01), weight_decay=0), {}),
    "decoupled adam": (of(optim.Adam, lr=0.01, weight_decay=0.5, decoupled_weight_decay=True), {}),
    "sgd's groups": (grouped(optim.SGD, {"lr": 0.3, "momentum": 0}, lr=0.1, momentum=0.9), {}),
    "adam's groups": (grouped(optim.AdamW, {"betas": (0.5, 0.9), "weight_decay": 1}, lr=0.01), {}),
    "a group at rest": (grouped(optim.SGD, {"lr": 0}, lr=0.1), {}),
    "left out": (lambda model: optim.Adam(model[2].parameters(), lr=0.01), {}),
    "clipping": (of(optim.SGD, lr=0.1), {"clip_norm": 0.6}),
    "warm-up and cosine": (
        of(optim.AdamW, lr=0.01),
        {
            "warmup_steps": 3,
            "schedule": {"type": "cosine", "floor": 0.1},
            "make_scheduler": warm_then(lambda at: 0.1 + 0.45 * (1 + math.cos(math.pi * at))),
        },
    ),
    "warm-up and linear": (
        sgd,
        {
            "warmup_steps": 3,
            "schedule": {"type": "linear"},
            "make_scheduler": warm_then(lambda at: 1 - at),
        },
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_optimizer_is_followed(case):
    optimizer, keys = CASES[case]
    assert (
        difference(network(), *data(), optimizer, loss="cross_entropy", steps=STEPS, **keys) < 5e-3
    )


def test_nll_and_binary_cross_entropy_are_followed():
    x, y = data()
    assert difference(network().append(nn.LogSoftmax(1)), x, y, loss="nll", steps=STEPS) < 5e-3
    labels = torch.rand(len(x), 3).round()
    assert difference(network(), x, labels, loss="binary_cross_entropy", steps=STEPS) < 5e-3


def test_a_frozen_tensor_stays_under_weight_decay():
    model = network()
    before = model[0].weight.requires_grad_(False).clone()
    optimizer = of(optim.AdamW, lr=0.01, weight_decay=1)
    assert difference(model, *data(), optimizer, loss="cross_entropy", steps=STEPS) < 5e-3
    torch.testing.assert_close(model[0].weight, before, rtol=0, atol=2**-16)


def test_a_stated_schedule_starts_from_the_rate_before_the_scheduler():
    model = network()
    optimizer = optim.SGD(model.parameters(), lr=0.1)
    warm_then(lambda _: 1)(optimizer)
    keys = {"loss": nn.CrossEntropyLoss(ignore_index=0), "batch_size": BATCH, "steps": STEPS}
    spec, _ = zkdl.from_torch(model, (5,), optimizer=optimizer, warmup_steps=3, **keys)
    expected = {"loss": "cross_entropy", "ignore_index": 0, "learning_rate": 0.1}
    assert expected.items() <= spec["training"].items()


MOMENTUM = {"lr": 0.05, "momentum": 0.9, "weight_decay": 0.004}
PERIODIC = {
    "momentum and decay": (of(optim.SGD, **MOMENTUM), {}),
    "nesterov": (of(optim.SGD, **MOMENTUM, nesterov=True), {}),
    "groups": (grouped(optim.SGD, {"lr": 0.02, "weight_decay": 0.01}, **MOMENTUM), {}),
    "a schedule": (
        of(optim.SGD, **MOMENTUM),
        {
            "schedule": {"type": "cosine"},
            "make_scheduler": partial(optim.lr_scheduler.CosineAnnealingLR, T_max=30),
        },
    ),
}


@pytest.mark.parametrize("name", PERIODIC)
def test_momentum_follows_pytorch_over_several_periods(name):
    make, settings = PERIODIC[name]
    training = {"loss": "cross_entropy", "steps": 30, "precision": {"period": 8}} | settings
    assert difference(network(), *data(), make, **training) < 5e-3
