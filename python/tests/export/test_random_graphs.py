"""Seeded random graphs of the supported layers. ZKDL_RANDOM_GRAPHS sets how many."""

import os
import random

import pytest
import torch
from compare import BATCH, difference, targets
from torch import nn, optim
from torch.nn import functional as F

# Every value of a graph has this shape, so that any two combine.
CHANNELS, SIDE = 4, 4
FUNCTIONS = [nn.ReLU, nn.LeakyReLU, nn.ReLU6, nn.GELU, nn.SiLU, nn.Tanh, nn.Sigmoid]
MODULES = [
    lambda pick: pick(FUNCTIONS)(),
    lambda pick: nn.GELU("tanh"),
    lambda pick: pick([nn.Softmax, nn.LogSoftmax])(pick([1, 2, 3])),
    lambda pick: nn.Linear(SIDE, SIDE, bias=pick([True, False])),
    lambda pick: nn.Conv2d(CHANNELS, CHANNELS, 3, 1, "same", pick([1, 2]), pick([1, 2, 4])),
    lambda pick: nn.Sequential(
        nn.Flatten(2), nn.Conv1d(CHANNELS, CHANNELS, 3, padding=1), nn.Unflatten(2, (SIDE, SIDE))
    ),
    lambda pick: nn.BatchNorm2d(CHANNELS),
    lambda pick: nn.GroupNorm(pick([1, 2]), CHANNELS),
    lambda pick: pick([nn.LayerNorm, nn.RMSNorm])((SIDE, SIDE), 1e-5),
    lambda pick: nn.AvgPool2d(3, 1, 1),
    lambda pick: nn.Sequential(nn.MaxPool2d(2, 2, 1), nn.AdaptiveAvgPool2d(SIDE)),
]
MERGES = [
    torch.add,
    torch.sub,
    lambda x, y: x * y.tanh(),
    lambda x, y: x @ y / SIDE,
    lambda x, y: x + y.mean((1, 3), keepdim=True),
    lambda x, y: x - y.sum(2, keepdim=True) / SIDE,
    lambda x, y: torch.cat([x[:, :1], y[:, 1:]], 1),
    lambda x, y: x + F.pad(y[..., ::2], (1, 1)),
    lambda x, y: x + y.permute(0, 3, 1, 2),
    lambda x, y: x + y.reshape(-1, 8, 8).mT.reshape(x.shape),
    lambda x, y: x + y * torch.ones(SIDE, SIDE).triu(),
    lambda x, y: x + F.scaled_dot_product_attention(x, y, y, is_causal=True),
]
OPTIMIZERS = [
    lambda model: optim.SGD(model.parameters(), lr=0.05),
    lambda model: optim.SGD(model.parameters(), 0.02, 0.9, weight_decay=0.01, nesterov=True),
    # With a smaller epsilon, Adam turns the rounding of a gradient that should be 0 into steps.
    lambda model: optim.AdamW(model.parameters(), lr=0.003, eps=1e-4),
]


class Graph(nn.Module):
    def __init__(self, pick):
        super().__init__()
        self.first = nn.Conv2d(2, CHANNELS, 1)
        self.parts = nn.ModuleList(pick(MODULES)(pick) for _ in range(4))
        self.parts[0].requires_grad_(pick([True, False]))
        self.head = nn.Linear(SIDE, 3)
        # Parts are picked with repeats, so some are shared and some unused.
        self.plan = [(pick(range(4)), pick(MERGES), pick(range(at + 1))) for at in range(4)]

    def forward(self, x):
        values = [self.first(x)]
        for part, merge, earlier in self.plan:
            values.append(merge(values[earlier], self.parts[part](values[-1])))
        return self.head(values[-1])


@pytest.mark.parametrize("seed", range(int(os.environ.get("ZKDL_RANDOM_GRAPHS", "6"))))
def test_a_random_graph_follows_pytorch_and_is_proved(seed, tmp_path):
    torch.manual_seed(seed)
    pick = random.Random(seed).choice
    model, x = Graph(pick), torch.randn(2 * BATCH, 2, SIDE, SIDE)
    loss, y = pick(["mse", "cross_entropy", "binary_cross_entropy"]), targets(model, x)
    y = {"mse": y, "cross_entropy": y.argmax(-1), "binary_cross_entropy": (y > 0).float()}[loss]
    assert difference(model, x, y, pick(OPTIMIZERS), tmp_path, loss=loss, steps=3) < 0.02
