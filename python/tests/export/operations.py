"""One small module for each operation or way of writing one, with its examples' shape."""

import math

import torch
from compare import Of, parameter
from torch import nn
from torch.nn import functional as F
from torch.utils.checkpoint import checkpoint

ROWS, IMAGE = (3, 4), (4, 5, 6)
LEAST = torch.finfo(torch.float32).min


def on(shape, function):
    """A parameter is added to the input, so that it takes the function's gradient."""
    return lambda: (Of(lambda m, x: function(x + m.shift), shift=parameter(*shape)), shape)


def after(shape, make):
    def build():
        part = make()
        for tensor in part.parameters():
            tensor.data += 0.1 * torch.randn_like(tensor)
        return Of(lambda m, x: m.part(x + m.shift), shift=parameter(*shape), part=part), shape

    return build


def using(shape, function, make):
    return after(shape, lambda: Of(function, **make()))


def lower(length=3):
    return torch.ones(length, length).tril()


def assign_parts(x):
    result = torch.zeros(len(x), 3, 6, dtype=x.dtype)
    result[:, 1, :4] = x[:, 0]
    result[..., 1::2] += x[..., :3]
    result.transpose(1, 2)[:, 0].mul_(2)
    return result


def change_under_a_view(x):
    flat, left = x.view(len(x), -1), x[..., :2]
    x.mul_(2)
    left.add_(1)
    x[x > 3] = 0
    return flat


def without_gradient(x):
    with torch.no_grad():
        centre = x.mean(-1, keepdim=True)
    return x * centre + x.detach() * x.data


def written_softmax(x):
    powers = (x - x.amax(-1, keepdim=True).detach()).exp()
    return powers / powers.sum(-1, keepdim=True)


def written_layer_norm(m, x):
    centred = x - x.mean(-1, keepdim=True)
    return m.gain * centred / torch.sqrt(x.var(-1, keepdim=True, unbiased=False) + 1e-5) + m.offset


def attend(x, mask=None, **options):
    return F.scaled_dot_product_attention(x, x.flip(1), 2 * x, mask, **options)


def scores(x):
    return x @ x.mT


def rotary(m, x):
    angles = torch.arange(3.0)[:, None] * m.frequencies
    return x * angles.cos() + x.roll(2, -1) * angles.sin()


def tied():
    first, second = nn.Linear(4, 4), nn.Linear(4, 4)
    second.weight = first.weight
    return nn.Sequential(first, nn.Tanh(), second, first)


def stored_statistics():
    norm = nn.BatchNorm2d(4).eval()
    norm.running_mean.normal_()
    norm.running_var.uniform_(0.5, 2)
    return norm


def first_of(module):
    return Of(lambda m, x: m.inner(x)[0], inner=module)


def attention_module(mask=None, batch_first=True, need_weights=False):
    def function(m, x):
        x = x if batch_first else x.transpose(0, 1)
        padding = x[..., 0] > 1 if batch_first else x[..., 0].T > 1
        padding = padding & (torch.arange(3) > 0)
        y, _ = m.inner(x, x, x, padding, need_weights, mask)
        return y if batch_first else y.transpose(0, 1)

    return using(
        ROWS,
        function,
        lambda: {"inner": nn.MultiheadAttention(4, 2, 0, True, batch_first=batch_first)},
    )


ACTIVATIONS = [nn.ReLU, nn.ReLU6, nn.LeakyReLU, nn.GELU, nn.SiLU, nn.Tanh, nn.Sigmoid, nn.Softplus]
ACTIVATIONS += [nn.Hardswish, nn.Hardsigmoid, nn.Hardtanh, nn.Mish, nn.ELU, nn.SELU, nn.CELU]
ACTIVATIONS += [nn.LogSigmoid, nn.Softsign, nn.Tanhshrink, nn.GLU, nn.PReLU, nn.Softshrink]

OPERATIONS = {kind.__name__: after(ROWS, kind) for kind in ACTIVATIONS} | {
    "in place": on(ROWS, lambda x: F.hardswish(F.leaky_relu_(x.mul_(3), 0.2) * 2, inplace=True)),
    "gelu_tanh": on(ROWS, lambda x: F.gelu(x, approximate="tanh")),
    "written gelu": on(ROWS, lambda x: x * 0.5 * (1 + torch.erf(x / math.sqrt(2)))),
    "written gelu_tanh": on(
        ROWS, lambda x: 0.5 * x * (1 + torch.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3)))
    ),
    "written sigmoid": on(ROWS, lambda x: 1 / (1 + torch.exp(-x))),
    "written softmax": on(ROWS, written_softmax),
    "softmax": on(ROWS, lambda x: x.softmax(1) + x.log_softmax(-1) + x.softmax(-1).log()),
    "logsumexp": on(ROWS, lambda x: x.logsumexp(1)),
    "clamp": on(ROWS, lambda x: x.clamp(-1, 0.5) + x.clamp(min=0.3) + x.clamp(max=-0.2)),
    "extremes": on(ROWS, lambda x: torch.maximum(x, x.flip(1)) + x.abs().min(x * x)),
    "arithmetic": on(ROWS, lambda x: (2 - x) * x / (x * x + 1) - torch.add(x, x.sign(), alpha=3)),
    "powers": on(ROWS, lambda x: (x**2 + 1).sqrt() + (x.square() + 1) ** -1.5),
    "comparisons": on(ROWS, lambda x: x * ((x > 0) & ~(x >= 1) | (x < x.flip(2))).float()),
    "where": on(ROWS, lambda x: torch.where((x <= 0).any(1, True), x, 2 * x).masked_fill(x > 1, 3)),
    "reductions": on(IMAGE, lambda x: x.sum((1, 3)) + x.mean((-1, 1)) + x.amax((1, 3)) + x.mean()),
    "maximum": on(ROWS, lambda x: x.max(1).values - x.min(dim=1)[0]),
    "moments": on(ROWS, lambda x: x.var(1) + x.std(1, unbiased=False) + x.norm(dim=1)),
    "normalize": on(ROWS, lambda x: F.normalize(x) * F.cosine_similarity(x, x.flip(2))[:, None]),
    "cumsum": on(ROWS, lambda x: x.cumsum(1) + x.tril(1)),
    "matmul": on(IMAGE, lambda x: (x @ x[:, :1].mT).sum(1).bmm(x[:, 0]) @ x[0, 0, 0] / 100),
    "einsum": on(IMAGE, lambda x: torch.einsum("bhid,bhjd,...j->bih", x, x, x[:, 0, :, 0]) / 10),
    "views": on(
        IMAGE,
        lambda x: x.permute(2, 0, 3, 1).reshape(5, -1, 8).transpose(0, 1).reshape(-1, 10, 12).mT,
    ),
    "slices": on(IMAGE, lambda x: x[:, 1:, ::2, -1][:, -2:] + x.narrow(1, 0, 2)[..., 0, :3]),
    "split and join": on(
        IMAGE, lambda x: torch.stack([torch.cat(x.split([1, 3], 1)[::-1], 1), x], 2).unbind(3)[1]
    ),
    "repeats": on(
        ROWS, lambda x: x.repeat(1, 2, 1) * x.repeat_interleave(2, 1) + x[:, :1].expand(-1, 6, -1)
    ),
    "indices": on(IMAGE, lambda x: x[:, [2, 0], :, [1, 1]].movedim(0, 1).roll(1, 2)),
    "private indices": on(
        ROWS,
        lambda x: (
            x.gather(1, (x > 0).long())
            * x[torch.arange(len(x)), (x[..., 0] > 0).long().argmax(1) - 1][:, None]
            + F.one_hot((x[..., 0] > 0).long(), 4)
        ),
    ),
    "padding": on(
        IMAGE, lambda x: F.pad(F.pad(x, (1, -2, 0, 1), value=0.5), (2, 1, 1, 0), "reflect")
    ),
    "unfold": on(IMAGE, lambda x: F.unfold(x[:, :1], 2, padding=1, stride=2)),
    "upsampling": on(IMAGE, lambda x: F.interpolate(F.pixel_shuffle(x, 2), scale_factor=2)),
    "bilinear": on(IMAGE, lambda x: F.interpolate(x, scale_factor=2, mode="bilinear")),
    "assignment": on(ROWS, assign_parts),
    "change under a view": on(ROWS, change_under_a_view),
    "views in place": on(
        ROWS,
        lambda x: x.view(-1, 2, 6).transpose_(1, 2).unsqueeze_(1).add_(1) * x.view(-1, 1, 6, 2),
    ),
    "no_grad": on(ROWS, without_gradient),
    "checkpoint": on(ROWS, lambda x: checkpoint(torch.tanh, x, use_reentrant=False)),
    "one output": on(ROWS, lambda x: x.sum((1, 2))),
    "linear": after(IMAGE, lambda: nn.Linear(6, 2)),
    "Bilinear": using(
        ROWS, lambda m, x: m.inner(x, x[..., 1:]), lambda: {"inner": nn.Bilinear(4, 3, 2)}
    ),
    "EmbeddingBag": using(
        (4,), lambda m, x: x * m.inner((x > 0).long()), lambda: {"inner": nn.EmbeddingBag(2, 4)}
    ),
    "tied": after(ROWS, tied),
    "weight norm": after(ROWS, lambda: nn.utils.parametrizations.weight_norm(nn.Linear(4, 3))),
    "scalar": using(ROWS, lambda m, x: m.gate * x, lambda: {"gate": parameter()}),
    "buffers": using(
        ROWS,
        lambda m, x: (x - m.centre) / m.spread * m.chosen,
        lambda: {
            "centre": torch.randn(4),
            "spread": torch.tensor(0.7),
            "chosen": torch.rand(4) > 0.5,
        },
    ),
    "rotary": using(ROWS, rotary, lambda: {"frequencies": torch.rand(4)}),
    "conv1d": after((4, 9), lambda: nn.Conv1d(4, 6, 3, 2, 2, 2, groups=2)),
    "conv2d": after(IMAGE, lambda: nn.Conv2d(4, 4, (3, 2), (2, 1), (1, 0), (1, 2), 4, False)),
    "conv2d same": after(IMAGE, lambda: nn.Conv2d(4, 2, 2, padding="same")),
    "conv2d circular": after(IMAGE, lambda: nn.Conv2d(4, 2, 3, padding=1, padding_mode="circular")),
    "conv transposed": after(IMAGE, lambda: nn.ConvTranspose2d(4, 2, 3, 2, 1, 1, groups=2)),
    "max_pool1d": after((2, 9), lambda: nn.MaxPool1d(2, 2, 1, dilation=2)),
    "max_pool2d": after(IMAGE, lambda: nn.MaxPool2d(3, 2, 1, ceil_mode=True)),
    "padded with -inf": on(ROWS, lambda x: F.max_pool1d(F.pad(x, (1, 0), value=-math.inf), 2)),
    "avg_pool1d": after((2, 9), lambda: nn.AvgPool1d(3, 2, 1)),
    "avg_pool2d": after(IMAGE, lambda: nn.AvgPool2d(3, 2, 1, True, False)),
    "adaptive pooling": on(
        IMAGE, lambda x: F.adaptive_avg_pool2d(x, (3, 4)) + F.adaptive_max_pool2d(x, 1)
    ),
    "adaptive_avg_pool1d": after((2, 9), lambda: nn.AdaptiveAvgPool1d(2)),
    "batch_norm": after(IMAGE, lambda: nn.BatchNorm2d(4, 1e-3, 0.3)),
    "batch_norm twice": after(ROWS, lambda: nn.Sequential(*[nn.BatchNorm1d(3), nn.SiLU()] * 2)),
    "batch_norm bare": after(
        (5, 2), lambda: nn.BatchNorm1d(5, affine=False, track_running_stats=False)
    ),
    "batch_norm stored": after(IMAGE, stored_statistics),
    "layer_norm": after(IMAGE, lambda: nn.LayerNorm((5, 6), 1e-12, bias=False)),
    "rms_norm": after(ROWS, lambda: nn.RMSNorm(4, 1e-6)),
    "group_norm": after(IMAGE, lambda: nn.GroupNorm(2, 4)),
    "instance_norm": after(IMAGE, lambda: nn.InstanceNorm2d(4, affine=True)),
    "written layer_norm": using(
        ROWS, written_layer_norm, lambda: {"gain": parameter(4), "offset": parameter(4)}
    ),
    "written rms_norm": using(
        ROWS,
        lambda m, x: x * torch.rsqrt(x.pow(2).mean(-1, keepdim=True) + 1e-6) * m.weight,
        lambda: {"weight": parameter(4)},
    ),
    "attention": on(ROWS, lambda x: attend(x, scale=0.3) + attend(x, is_causal=True)),
    "attention with a mask": on(
        ROWS, lambda x: attend(x, (x[..., 0] > 0)[:, None] & lower().bool())
    ),
    "attention with a bias": on(ROWS, lambda x: attend(x, x[..., :3] + lower().log())),
    "grouped queries": on(
        IMAGE, lambda x: F.scaled_dot_product_attention(x, x[:, :2], x[:, 2:], enable_gqa=True)
    ),
    "filled with -inf": on(
        ROWS, lambda x: (scores(x).masked_fill(lower() == 0, -math.inf) / 2).softmax(-1)
    ),
    "filled with -1e9": on(
        ROWS, lambda x: scores(x).masked_fill(x[..., :3] < 0.5, -1e9).softmax(-1)
    ),
    "least float added": on(ROWS, lambda x: (scores(x) + (1 - lower()) * LEAST).softmax(-1)),
    "-1e4 added": on(ROWS, lambda x: (x + (1 - (x > 0.5).to(x.dtype)) * -1e4).softmax(1)),
    "masked maximum": on(ROWS, lambda x: x.masked_fill(lower(4)[:3] == 0, -math.inf).amax(-1)),
    "MultiheadAttention": attention_module(),
    "MultiheadAttention by time": attention_module(lower() == 0, False),
    "MultiheadAttention with weights": attention_module(lower() == 0, need_weights=True),
    "LSTM": after(ROWS, lambda: first_of(nn.LSTM(4, 2, batch_first=True, bidirectional=True))),
    "GRU": after(ROWS, lambda: first_of(nn.GRU(4, 2, batch_first=True))),
}
