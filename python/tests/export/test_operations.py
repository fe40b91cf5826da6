"""Each operation's value and gradient against autograd in float64."""

import pytest
import torch
from compare import BATCH, TRAINING, assert_spec_computes, difference, targets, types
from operations import OPERATIONS

import zkdl


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_spec_and_the_trainer_follow_autograd(name, monkeypatch):
    model, shape = OPERATIONS[name]()
    x = torch.randn(BATCH, *shape)
    spec, weights = zkdl.from_torch(model, x, **TRAINING)
    assert_spec_computes(model, spec, weights, x)
    # The spec holds for another batch size too.
    assert_spec_computes(model, spec, weights, torch.randn(BATCH + 2, *shape))

    monkeypatch.setattr(zkdl, "from_torch", lambda *_, **__: (spec, weights))
    spec["training"]["shuffle"] = False
    assert difference(model, x, targets(model, x)) < 2e-3


@pytest.mark.parametrize(
    "kind", ["gelu", "gelu_tanh", "sigmoid", "softmax", "layer_norm", "rms_norm"]
)
def test_a_function_that_is_written_out_becomes_one_layer(kind):
    spec, _ = zkdl.from_torch(*OPERATIONS[f"written {kind}"](), **TRAINING)
    assert [it for it in types(spec) if it not in ("tensor", "add")] == [kind]
