"""The same model and batches, in PyTorch and in zkdl."""

import copy

import numpy as np
import oracle
import torch
from torch import nn
from torch.nn import functional as F

import zkdl

BATCH = 4
TRAINING = {"loss": "mse", "learning_rate": 0.05, "batch_size": BATCH, "steps": 1}


class Of(nn.Module):
    """`function(self, x)` as a module that has the given parts."""

    def __init__(self, function, **parts):
        super().__init__()
        self.function = function
        for name, part in parts.items():
            is_buffer = torch.is_tensor(part) and not isinstance(part, nn.Parameter)
            (self.register_buffer if is_buffer else self.__setattr__)(name, part)

    def forward(self, x):
        return self.function(self, x)


def parameter(*shape):
    return nn.Parameter(torch.randn(shape))


def logits(output):
    output = output[0] if type(output) is tuple else getattr(output, "logits", output)
    return output[:, None] if output.dim() == 1 else output


def precise(x):
    return x.double() if x.is_floating_point() else x


def types(spec):
    return [layer["type"] for layer in spec["model"]["layers"]]


def assert_spec_computes(model, spec, weights, x, tolerance=1e-6):
    """The oracle gives autograd's values, gradients and running statistics."""
    model = copy.deepcopy(model).double()
    parameters = dict(model.named_parameters(remove_duplicate=False))
    tensors = {name: torch.tensor(values).double() for name, values in weights.items()}
    for name in tensors.keys() & parameters.keys() - set(spec["training"].get("frozen", [])):
        tensors[name].requires_grad_()

    torch.manual_seed(1)
    theirs = logits(model(precise(x.clone())))
    torch.manual_seed(1)
    ours = oracle.forward(spec, tensors, x)
    close = {"rtol": tolerance, "atol": tolerance, "check_dtype": False}
    torch.testing.assert_close(ours, theirs, **close)
    direction = torch.randn_like(ours)
    for output in (ours, theirs):
        (output * direction).sum().backward()
    written = {id(parameters[name]): tensors[name] for name in tensors.keys() & parameters.keys()}
    for name, tensor in parameters.items():
        gradient = written[id(tensor)].grad if id(tensor) in written else None
        assert (gradient is None) == (tensor.grad is None), name
        torch.testing.assert_close(gradient, tensor.grad, **close)
    for name, buffer in model.named_buffers():
        if name in tensors:
            torch.testing.assert_close(tensors[name], buffer, **close)


def loss_of(kind, output, y, ignore_index=-100):
    if kind in ("cross_entropy", "nll"):
        function = F.nll_loss if kind == "nll" else F.cross_entropy
        return function(output.flatten(0, -2), y.flatten(), ignore_index=ignore_index)
    function = F.mse_loss if kind == "mse" else F.binary_cross_entropy_with_logits
    return function(output, y.to(output.dtype).reshape(output.shape))


def train_in_torch(model, optimizer, x, y, training, scheduler=None):
    losses, batch = [], training["batch_size"]
    for step in range(training["steps"]):
        rows = slice(start := step % (len(x) // batch) * batch, start + batch)
        output = logits(model(x[rows].clone()))
        loss = loss_of(training["loss"], output, y[rows], training.get("ignore_index", -100))
        optimizer.zero_grad()
        loss.backward()
        if "clip_norm" in training:
            nn.utils.clip_grad_norm_(model.parameters(), training["clip_norm"])
        optimizer.step()
        if scheduler:
            scheduler.step()
        losses.append(loss.item())
    return losses


def vector(model):
    return torch.cat([tensor.detach().double().flatten() for tensor in model.parameters()])


def sgd(model):
    return torch.optim.SGD(model.parameters(), lr=0.05)


def difference(model, x, y, make_optimizer=sgd, out=None, make_scheduler=None, **training):
    """Trains in both, and with `out` proves and verifies. Leaves zkdl's weights in `model`.

    Returns the weights' difference as a share of the distance that PyTorch's moved.
    """
    training = {"loss": "mse", "batch_size": BATCH, "steps": 1, "shuffle": False} | training
    spec, weights = zkdl.from_torch(model, x[:1], optimizer=make_optimizer(model), **training)
    if out is None:
        run = zkdl.train(spec, x, y, init=weights, threads=1)
    else:
        run = zkdl.prove(spec, x, y, init=weights, out=out, threads=1)
        assert zkdl.verify(run.proof, spec=spec, threads=1).steps == training["steps"]

    twin, start = copy.deepcopy(model).double(), vector(model)
    optimizer = make_optimizer(twin)
    scheduler = make_scheduler and make_scheduler(optimizer)
    losses = train_in_torch(twin, optimizer, precise(x), y, training, scheduler)
    model.load_state_dict(run.state_dict(like=model))
    np.testing.assert_allclose(run.losses[0], losses[0], rtol=2e-3, atol=1e-4)
    close = {"rtol": 0.02, "atol": 2e-3, "check_dtype": False}
    torch.testing.assert_close(dict(model.named_buffers()), dict(twin.named_buffers()), **close)
    return float((vector(model) - vector(twin)).norm() / (vector(twin) - start).norm())


def targets(model, x):
    """Random values in the shape of the output."""
    with torch.no_grad():
        return torch.randn_like(logits(copy.deepcopy(model)(x.clone())).float())
