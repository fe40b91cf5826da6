"""What the lowering does only to save committed bits, on shapes at which that pays."""

import pytest
import torch
from compare import BATCH, Of, difference, targets
from torch import nn
from torch.nn import functional as F

pytestmark = pytest.mark.filterwarnings("ignore:.*values near 1")

POOLS = {
    "adjoining": (2,),
    "odd": ((3, 5),),
    "apart": (2, 3),
    "overlapping": (3, 2),
    "padded": (3, 2, 1),
    "dilated, with ceil": (2, 2, 0, 2, True),
}


@pytest.mark.parametrize("before", [torch.relu, torch.neg])
@pytest.mark.parametrize("name", POOLS)
def test_a_tie_in_max_pooling_goes_to_the_first_entry(name, before):
    """Three values fill each window with ties, and each entry has its own weight."""
    model = Of(
        lambda m, x: F.max_pool2d(before(x + m.shift), *POOLS[name]),
        shift=nn.Parameter(torch.zeros(2, 7, 11)),
    )
    x = torch.randint(-1, 2, (BATCH, 2, 7, 11)).float()
    assert difference(model, x, targets(model, x)) < 1e-4


def test_max_pooling_compares_the_ends_of_the_range():
    model = Of(lambda m, x: F.max_pool1d(x * m.gain, 2) / 1e4, gain=nn.Parameter(torch.ones(())))
    x = 32000 * torch.tensor([[[-1.0, 1.0, 1.0, -1.0]]]).repeat(BATCH, 1, 1)
    assert difference(model, x, targets(model, x)) < 2e-3


def small_weights():
    layers = [nn.Conv2d(1, 2, 3), nn.ReLU(), nn.MaxPool2d(2), nn.Conv2d(2, 2, 1)]
    return nn.Sequential(*layers, nn.BatchNorm2d(2), nn.SiLU()), (1, 12, 12)


def wide_middle():
    def block(m, x):
        return m.second(x + m.down(F.gelu(m.up(m.first(x)))))

    norms = {"first": nn.LayerNorm(4), "second": nn.LayerNorm(4)}
    return Of(block, up=nn.Linear(4, 16), down=nn.Linear(16, 4), **norms), (64, 4)


def repeated_products():
    return Of(lambda m, x: (y := m.linear(x)) * y * y * y * y * y * y, linear=nn.Linear(3, 3)), (
        9,
        3,
    )


@pytest.mark.parametrize("rate", [1e-2, 1e-3])
@pytest.mark.parametrize("momentum", [0, 0.9])
@pytest.mark.parametrize("build", [small_weights, wide_middle, repeated_products])
def test_rounded_copies_of_weights_and_exact_operands_follow_pytorch(build, momentum, rate):
    model, shape = build()
    x = torch.randn(BATCH, *shape) / 2

    def optimizer(model):
        return torch.optim.SGD(model.parameters(), lr=rate, momentum=momentum)

    assert difference(model, x, targets(model, x), optimizer, steps=3) < 3e-3


@pytest.mark.parametrize("offset", [-32000, -0.5, 0, 32000])
def test_a_masked_softmax_holds_any_scores_in_range(offset, tmp_path):
    model = Of(
        lambda m, x: (x + m.shift).masked_fill(~m.keep, -torch.inf).softmax(-1),
        keep=torch.ones(3, 3).tril().bool(),
        shift=nn.Parameter(torch.zeros(3, 3)),
    )
    x = offset + torch.randint(-4, 4, (BATCH, 3, 3)) / 2
    assert difference(model, x, targets(model, x), out=tmp_path) < 2e-3
