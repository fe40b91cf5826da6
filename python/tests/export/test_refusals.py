"""What changes PyTorch's training is followed, or refused by name."""

import random

import pytest
import torch
from compare import BATCH, TRAINING, Of, assert_spec_computes, sgd
from torch import nn, optim
from torch.nn import functional as F
from torch.optim.optimizer import register_optimizer_step_post_hook
from torch.utils.checkpoint import checkpoint

import zkdl

WITHOUT_RATE = {key: value for key, value in TRAINING.items() if key != "learning_rate"}


class Reversal(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        return x.view_as(x)

    @staticmethod
    def backward(context, gradient):
        return -gradient


def halve(*arguments):
    return arguments[-1]


def changed(change):
    layer = nn.Linear(4, 4)
    change(layer)
    return layer


def after_linear(function, **parts):
    return Of(lambda m, x: function(m, m.linear(x)), linear=nn.Linear(4, 4), **parts)


def looked_up(**options):
    return Of(lambda m, x: m.table((x > 0).long()).sum(1), table=nn.Embedding(2, 4, **options))


def hook_inside(m, x):
    x.register_hook(halve)
    return x


def count(m, x):
    m.calls += 1
    return x * m.calls


def remember(m, x):
    m.memory = x.detach() + (0 if m.memory is None else m.memory)
    return x + m.memory


def replace_buffer(m, x):
    m.centre = 0.9 * m.centre + 0.1 * x.detach().mean(0)
    return x - m.centre


def infer(m, x):
    with torch.inference_mode():
        y = 2 * x
    return x + y


def hide_a_change(m, x):
    with torch.no_grad():
        x.clamp_(-1, 1)
    return x


def share_memory():
    pair = nn.Sequential(nn.Linear(4, 4), nn.Linear(4, 4))
    pair[1].weight.data = pair[0].weight.data.T
    return pair


LAYERS = {
    "forward hook halve": lambda: changed(lambda it: it.register_forward_hook(halve)),
    "forward pre-hook halve": lambda: changed(lambda it: it.register_forward_pre_hook(halve)),
    "backward hook halve": lambda: changed(lambda it: it.register_full_backward_hook(halve)),
    "1.weight has a hook": lambda: changed(lambda it: it.weight.register_hook(halve)),
    "1.bias has a hook from register_post_accumulate": lambda: changed(
        lambda it: it.bias.register_post_accumulate_grad_hook(halve)
    ),
    "registers a hook": lambda: after_linear(hook_inside),
    "Function Reversal": lambda: after_linear(lambda m, x: Reversal.apply(x) + 1),
    "use_reentrant=False": lambda: after_linear(
        lambda m, x: checkpoint(torch.tanh, x, use_reentrant=True)
    ),
    "counts each batch twice": lambda: after_linear(
        lambda m, x: checkpoint(m.norm, x, use_reentrant=False), norm=nn.BatchNorm1d(4)
    ),
    "momentum=None": lambda: nn.BatchNorm1d(4, momentum=None),
    "dropout=0.5": lambda: after_linear(
        lambda m, x: m.layers(x[None])[0][0], layers=nn.GRU(4, 4, 2, dropout=0.5)
    ),
    "max_norm=1": lambda: looked_up(max_norm=1),
    "scale_grad_by_freq=True": lambda: looked_up(scale_grad_by_freq=True),
    "changes 1.total": lambda: after_linear(
        lambda m, x: x + m.total.add_(x.detach().sum(0)), total=torch.zeros(4)
    ),
    "changes 1.linear.weight": lambda: after_linear(
        lambda m, x: x @ m.linear.weight.data.clamp_(-1, 1)
    ),
    "changes 1.parametrizations.weight.0._u": lambda: changed(
        nn.utils.parametrizations.spectral_norm
    ),
    "attribute or buffer calls": lambda: after_linear(count, calls=0),
    "attribute or buffer memory": lambda: after_linear(remember, memory=None),
    "attribute or buffer centre": lambda: after_linear(replace_buffer, centre=torch.zeros(4)),
    "reads running statistics": lambda: after_linear(
        lambda m, x: m.norm(x) + m.norm.running_mean, norm=nn.BatchNorm1d(4)
    ),
    "inference_mode": lambda: after_linear(infer),
    "in place under no_grad": lambda: after_linear(hide_a_change),
    "through detach or data": lambda: after_linear(lambda m, x: x + x.data.clamp_(-1, 1)),
    "randn_like": lambda: after_linear(lambda m, x: x + torch.randn_like(x)),
    "sort": lambda: after_linear(lambda m, x: x.sort().values),
    "erf is supported only": lambda: after_linear(lambda m, x: x.erf()),
    "cast to integers": lambda: after_linear(lambda m, x: x + x.long()),
    "rounding_mode='floor'": lambda: after_linear(lambda m, x: x.div(2, rounding_mode="floor")),
    "divisor_override=3": lambda: after_linear(
        lambda m, x: F.avg_pool2d(x[:, None, None], 1, divisor_override=3).flatten(1)
    ),
    "can take -inf": lambda: after_linear(lambda m, x: x.masked_fill(x > 0, -torch.inf).tanh()),
}


@pytest.mark.parametrize("message", LAYERS)
def test_one_error_names_a_layer_s_problem_and_all_others(message):
    model = nn.Sequential(nn.Linear(4, 4), LAYERS[message](), nn.RReLU())
    optimizer = optim.Adam(model.parameters(), amsgrad=True)
    with pytest.raises(ValueError, match="cannot prove") as caught:
        zkdl.from_torch(model, (4,), optimizer=optimizer, **WITHOUT_RATE)
    lines = str(caught.value).splitlines()
    assert any(line.startswith("  layer 1") and message in line for line in lines), lines
    assert "  the optimizer (Adam): amsgrad=True is not supported" in lines
    assert any(line.startswith("  layer 2 (RReLU): rrelu") for line in lines), lines


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: after_linear(lambda m, x: x if x.sum() > 0 else -x), "branches on a tensor's"),
        (lambda: after_linear(lambda m, x: x * random.random()), "Python's or NumPy's random"),
        (lambda: after_linear(lambda m, x: (x, 2 * x)), "returns a tuple"),
        (lambda: after_linear(lambda m, x: x.flatten()), "put the batch first"),
        (lambda: nn.Sequential(nn.Tanh(), nn.Linear(5, 2)), r"layer 1 \(Linear\).*\[4, 4\]"),
        (lambda: nn.Sequential(nn.LazyLinear(2)), "0.weight has no values yet"),
        (share_memory, "share memory"),
    ],
)
def test_a_model_that_cannot_be_read_is_explained(build, message):
    with pytest.raises(ValueError, match=message):
        zkdl.from_torch(build(), torch.zeros(1, 4), **TRAINING)


class OwnSgd(optim.SGD):
    pass


def used(model):
    optimizer = optim.Adam(model.parameters())
    model(torch.ones(4)).sum().backward()
    optimizer.step()
    return optimizer


def with_change(change):
    def make(model):
        optimizer = sgd(model)
        optimizer.kept_alive = change(optimizer)
        return optimizer

    return make


OPTIMIZERS = {
    "maximize=True": lambda model: optim.AdamW(model.parameters(), maximize=True),
    "dampening=0.5": lambda model: optim.SGD(model.parameters(), momentum=0.9, dampening=0.5),
    "RMSprop": lambda model: optim.RMSprop(model.parameters()),
    "OwnSgd.*without subclasses": lambda model: OwnSgd(model.parameters()),
    "state from earlier steps": used,
    "not the model's": lambda model: sgd(nn.Linear(4, 4)),
    "step pre-hook, halve": with_change(lambda it: it.register_step_pre_hook(halve)),
    "step was replaced": with_change(lambda it: setattr(it, "step", halve)),
    "scheduler StepLR": with_change(lambda it: optim.lr_scheduler.StepLR(it, 2)),
    "scheduler ReduceLROnPlateau": with_change(optim.lr_scheduler.ReduceLROnPlateau),
}


@pytest.mark.parametrize("message", OPTIMIZERS)
def test_an_optimizer_s_problem_is_named(message):
    model = nn.Linear(4, 4)
    with pytest.raises(ValueError, match=message):
        zkdl.from_torch(model, (4,), optimizer=OPTIMIZERS[message](model), **WITHOUT_RATE)


def test_global_hooks_the_loss_s_options_and_doubled_settings_are_named():
    model = nn.Linear(4, 4)
    keys = TRAINING | {"loss": nn.CrossEntropyLoss(label_smoothing=0.1), "optimizer": sgd(model)}
    message = "(?s)global forward pre-hook.*decides learning_rate.*global step post-hook.*smoothing"
    with (
        nn.modules.module.register_module_forward_pre_hook(halve),
        register_optimizer_step_post_hook(halve),
        pytest.raises(ValueError, match=message),
    ):
        zkdl.from_torch(model, (4,), **keys)


def test_pixels_are_not_divided_twice():
    model = Of(lambda m, x: m.linear(x.float() / 255), linear=nn.Linear(4, 2))
    with pytest.raises(ValueError, match="divides by 255"):
        zkdl.from_torch(model, torch.zeros(1, 4, dtype=torch.uint8), **TRAINING)


@pytest.mark.parametrize("examples", [4, "x", [], {"input_ids": torch.ones(1, 4)}, [[1.0, 2.0]]])
def test_a_second_argument_of_another_kind_is_explained(examples):
    with pytest.raises(TypeError, match="shape of one example"):
        zkdl.from_torch(nn.Linear(4, 2), examples, **TRAINING)


def test_a_replaced_forward_and_a_weight_in_a_buffer_are_followed():
    model = nn.Sequential(nn.Linear(4, 4), nn.ReLU(), nn.Linear(4, 2))
    model[1].forward = torch.tanh
    weight = model[0].weight.detach()
    del model[0].weight
    model[0].register_buffer("weight", weight)
    spec, weights = zkdl.from_torch(model, (4,), **TRAINING)
    assert spec["training"]["frozen"] == ["0.weight"]
    assert_spec_computes(model, spec, weights, torch.randn(BATCH, 4))


def test_an_unused_batch_norm_is_a_warning():
    model = after_linear(lambda m, x: (m.norm(x), x)[1], norm=nn.BatchNorm1d(4))
    with pytest.warns(RuntimeWarning, match=r"layer norm \(BatchNorm1d\).*running statistics"):
        zkdl.from_torch(model, (4,), **TRAINING)
