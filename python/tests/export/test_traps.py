"""Where fixed point, or a careless reading of PyTorch, would give another result."""

import math

import numpy as np
import pytest
import torch
from compare import BATCH, TRAINING, Of, difference, parameter, targets
from models import MODELS, VOCABULARY, Gpt, labelled, text
from torch import nn
from torch.nn import functional as F

import zkdl


@pytest.mark.parametrize("fill", [-math.inf, torch.finfo(torch.float32).min])
def test_a_masked_entry_has_no_probability_at_all(fill):
    keep = torch.ones(3, 3).tril().bool()
    model = Of(
        lambda m, x: (x * m.scores).masked_fill(~m.keep, fill).softmax(-1) * m.values,
        keep=keep,
        scores=parameter(3, 3),
        values=nn.Parameter(torch.zeros(3, 3)),
    )
    x = torch.randn(BATCH, 3, 3)
    spec, weights = zkdl.from_torch(model, x, **TRAINING)
    run = zkdl.train(spec, x, torch.full_like(x, 1000), init=weights)
    np.testing.assert_equal(run.weights["values"] != 0, keep.numpy())


def test_a_row_that_is_all_masked_gives_zeros(tmp_path):
    def function(m, x):
        values = m.linear(x)
        return values + F.scaled_dot_product_attention(values, x, values, x[:, None, :, 0] > 0)

    model, x = Of(function, linear=nn.Linear(4, 4)), torch.randn(BATCH, 3, 4)
    x[0, :, 0] = -1
    assert difference(model, x, targets(model, x), out=tmp_path) < 2e-3


@pytest.mark.filterwarnings("ignore:.*values near 1")
def test_adam_neither_moves_without_a_gradient_nor_loses_a_small_one():
    model = nn.Sequential(nn.Linear(4, 2))
    x = torch.randn(BATCH, 4) * torch.tensor([0, 0.01, 1, 100])
    before = model[0].weight.detach().clone()
    y = targets(model, x)
    assert difference(model, x, y, lambda it: torch.optim.Adam(it.parameters()), steps=10) < 0.01
    torch.testing.assert_close(model[0].weight[:, 0], before[:, 0], rtol=0, atol=2**-17)


@pytest.mark.parametrize("name", ["1-D CNN", "TransformerEncoder", "attention by hand"])
def test_adam_only_decays_a_bias_that_cannot_change_the_output(name):
    def by_hand(m, x):
        return ((x @ m.keys(x).mT / 2).softmax(-1) @ x).mean(1)

    build, data = MODELS.get(name, (lambda: Of(by_hand, keys=nn.Linear(3, 3)), labelled(4, 3)))
    model, (x, y) = build(), data(2 * BATCH)
    share = difference(
        model,
        x,
        y,
        lambda it: torch.optim.AdamW(it.parameters(), weight_decay=2),
        loss="cross_entropy",
        steps=10,
    )
    assert share < 5e-3


def test_batch_norm_stores_the_unbiased_variance_and_evaluation_uses_it():
    model = nn.Sequential(nn.BatchNorm1d(3, momentum=1), nn.Dropout(), nn.Linear(3, 1))
    x, y = 2 * torch.randn(BATCH, 3) + 1, torch.randn(BATCH)
    held_out = torch.randn(7, 3), torch.randn(7)
    spec, weights = zkdl.from_torch(model, x, **TRAINING | {"steps": 3})
    run = zkdl.train(spec, x, y, init=weights, test_data=held_out)
    model.load_state_dict(run.state_dict(like=model))
    torch.testing.assert_close(model[0].running_var, x.var(0), rtol=1e-3, atol=1e-3)
    assert model[0].num_batches_tracked == 3
    loss = F.mse_loss(model.eval()(held_out[0])[:, 0], held_out[1])
    assert run.test_loss == pytest.approx(loss.item(), rel=1e-3)


@pytest.mark.parametrize(
    "drop",
    [
        lambda x: F.dropout(x, 0.25),
        lambda x: x * (torch.rand_like(x) > 0.25) / 0.75,
        lambda x: x * (torch.rand_like(x) < 0.75) / 0.75,
        lambda x: x / 0.75 * (0.75 + torch.rand(x.shape)).floor_(),
    ],
)
def test_dropout_drops_its_share_by_the_seed_and_scales_the_rest(drop):
    model = Of(lambda m, x: drop(x * m.gains), gains=nn.Parameter(torch.zeros(400)))
    x, keys = torch.ones(2, 400), TRAINING | {"batch_size": 1, "learning_rate": 150}
    runs = []
    for seed in (0, 0, 1):
        spec, weights = zkdl.from_torch(model, x, **keys, seed=seed)
        runs.append(zkdl.train(spec, x, x, init=weights).weights["gains"])
    np.testing.assert_allclose(runs[0][runs[0] != 0], 150 * 2 / 400 / 0.75, rtol=1e-3)
    assert 70 < (runs[0] == 0).sum() < 130
    assert (runs[0] == runs[1]).all()
    assert (runs[0] != runs[2]).any()


def test_a_tied_weight_gets_one_update_and_a_padding_row_none():
    def optimizer(model):
        return torch.optim.SGD(model.parameters(), lr=0.1, momentum=0.9, weight_decay=0.1)

    x, y = text(BATCH)
    x[:, -2:] = 0
    tied = nn.Sequential(nn.Embedding(VOCABULARY, 4, padding_idx=0), nn.Linear(4, VOCABULARY))
    tied[1].weight = tied[0].weight
    assert difference(tied, x, y, optimizer, loss="cross_entropy", steps=5) < 2e-3

    apart = nn.Sequential(nn.Embedding(VOCABULARY, 4, padding_idx=0), nn.Linear(4, VOCABULARY))
    assert difference(apart, x, y, loss="cross_entropy", steps=5) < 2e-3
    assert not apart[0].weight[0].any()


@pytest.mark.parametrize(
    "norm",
    [
        lambda x: F.layer_norm(x, [64]),
        lambda x: x / torch.sqrt((x * x).mean(-1, keepdim=True) + 1e-6),
    ],
)
@pytest.mark.filterwarnings("ignore:.*values near 1")
def test_a_norm_takes_1750_beside_values_near_a_tenth(norm, tmp_path):
    model = Of(lambda m, x: m.head(norm(x + m.shift)), shift=parameter(64), head=nn.Linear(64, 2))
    model.shift.data *= 0.1
    x = 0.1 * torch.randn(BATCH, 64)
    x[::2, 5] = 1750
    assert difference(model, x, targets(model, x), out=tmp_path) < 2e-3


@pytest.mark.parametrize("keys", [{}, {"ignore_index": 0}])
def test_ignored_tokens_leave_the_divisor(keys):
    x, y = text(2 * BATCH)
    y[torch.rand(y.shape) < 0.6] = keys.get("ignore_index", -100)
    assert difference(Gpt(), x, y, loss="cross_entropy", steps=2, **keys) < 0.01


def test_a_large_vocabulary_keeps_its_small_probabilities():
    model = nn.Sequential(nn.Linear(4, 16), nn.Linear(16, 32000, bias=False).requires_grad_(False))
    # A direction that all rows share cancels only if the probabilities add up to 1.
    model[1].weight.normal_().add_(3 * torch.randn(16))
    x, y = torch.randn(BATCH, 4), torch.randint(32000, (BATCH,))
    assert difference(model, x, y, loss="cross_entropy") < 5e-3


def test_a_batch_that_is_all_ignored_changes_nothing(tmp_path):
    model, (x, y) = nn.Embedding(VOCABULARY, VOCABULARY), text(2 * BATCH)
    y[BATCH:] = -100
    keys = TRAINING | {"loss": "cross_entropy", "shuffle": False}
    spec, weights = zkdl.from_torch(model, x, **keys)
    first = zkdl.train(spec, x, y, init=weights)
    spec["training"]["steps"] = 2
    both = zkdl.prove(spec, x, y, init=weights, out=tmp_path)
    np.testing.assert_equal(both.weights, first.weights)
    assert zkdl.verify(both.proof).steps == 2
