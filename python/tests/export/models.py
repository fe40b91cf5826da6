"""Whole models as people have them, at small sizes, each with a maker of examples and labels."""

import math

import torch
import torchvision
from compare import Of
from torch import nn
from torch.nn import functional as F
from torchvision.models.mobilenetv2 import InvertedResidual

VOCABULARY, CONTEXT, WIDTH, CLASSES = 11, 6, 8, 3


def labelled(*shape):
    return lambda count: (torch.randn(count, *shape), torch.randint(CLASSES, (count,)))


def text(count):
    tokens = torch.randint(VOCABULARY, (count, CONTEXT + 1))
    return tokens[:, :-1].clone(), tokens[:, 1:].clone()


def sentences(count):
    """Token 0 pads them."""
    lengths = torch.randint(1, CONTEXT + 1, (count, 1))
    tokens = torch.randint(1, VOCABULARY, (count, CONTEXT)) * (torch.arange(CONTEXT) < lengths)
    return tokens, torch.randint(CLASSES, (count,))


class Block(nn.Module):
    def __init__(self, by_hand):
        super().__init__()
        self.by_hand = by_hand
        self.before, self.between = nn.LayerNorm(WIDTH), nn.LayerNorm(WIDTH, bias=False)
        self.mix, self.merge = nn.Linear(WIDTH, 3 * WIDTH, bias=False), nn.Linear(WIDTH, WIDTH)
        self.mlp = nn.Sequential(nn.Linear(WIDTH, 16), nn.GELU(), nn.Linear(16, WIDTH))
        self.register_buffer("past", torch.ones(1, 1, 16, 16).tril())

    def forward(self, x):
        batch, length, _ = x.shape
        parts = self.mix(self.before(x)).split(WIDTH, dim=2)
        queries, keys, values = (it.view(batch, length, 2, -1).transpose(1, 2) for it in parts)
        if self.by_hand:
            scores = queries @ keys.transpose(-2, -1) / math.sqrt(keys.shape[-1])
            scores = scores.masked_fill(self.past[..., :length, :length] == 0, -math.inf)
            heads = scores.softmax(-1) @ values
        else:
            heads = F.scaled_dot_product_attention(queries, keys, values, is_causal=True)
        x = x + self.merge(heads.transpose(1, 2).contiguous().view(x.shape))
        return x + self.mlp(self.between(x))


class Gpt(nn.Module):
    def __init__(self):
        super().__init__()
        self.tokens, self.places = nn.Embedding(VOCABULARY, WIDTH), nn.Embedding(16, WIDTH)
        self.blocks = nn.Sequential(Block(by_hand=True), Block(by_hand=False))
        self.norm, self.head = nn.LayerNorm(WIDTH), nn.Linear(WIDTH, VOCABULARY, bias=False)
        self.head.weight = self.tokens.weight
        for table in (self.tokens, self.places):
            nn.init.normal_(table.weight, std=0.02)

    def forward(self, x):
        stream = self.tokens(x) + self.places(torch.arange(x.shape[1]))
        return self.head(self.norm(self.blocks(stream))), None


def encoder(batch_first):
    def function(m, x):
        stream = m.tokens(x) if batch_first else m.tokens(x.T)
        stream = m.encoder(stream, mask=m.future, src_key_padding_mask=x == 0)
        stream, present = stream if batch_first else stream.transpose(0, 1), (x != 0)[..., None]
        return m.head((stream * present).sum(1) / present.sum(1).clamp(min=1))

    layer = nn.TransformerEncoderLayer(WIDTH, 2, 16, 0, batch_first=batch_first)
    return Of(
        function,
        tokens=nn.Embedding(VOCABULARY, WIDTH, padding_idx=0),
        encoder=nn.TransformerEncoder(layer, 2, enable_nested_tensor=batch_first),
        head=nn.Linear(WIDTH, CLASSES),
        future=torch.ones(CONTEXT, CONTEXT, dtype=torch.bool).triu(1),
    )


def vit():
    model = torchvision.models.VisionTransformer(8, 4, 2, 2, 16, 32, num_classes=CLASSES)
    # At its initial zeros, the first step would reach no other layer.
    model.heads.head.reset_parameters()
    return model


def mobilenet_blocks():
    blocks = [InvertedResidual(3, 4, 2, 2), InvertedResidual(4, 4, 1, 2)]
    return nn.Sequential(*blocks, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(4, CLASSES))


def residual_blocks():
    shortcut = nn.Sequential(nn.Conv2d(3, 4, 1, 2, bias=False), nn.BatchNorm2d(4))
    block = torchvision.models.resnet.BasicBlock
    blocks = [nn.MaxPool2d(3, 2, 1), block(3, 3), block(3, 4, 2, shortcut)]
    return nn.Sequential(*blocks, nn.Flatten(), nn.Linear(16, CLASSES))


def signals():
    first = [nn.Conv1d(2, 4, 5, padding=2), nn.BatchNorm1d(4), nn.ReLU(), nn.MaxPool1d(2)]
    second = [nn.Conv1d(4, 4, 3, dilation=2), nn.LeakyReLU(), nn.AdaptiveAvgPool1d(1)]
    return nn.Sequential(*first, *second, nn.Flatten(), nn.Linear(4, CLASSES))


MODELS = {
    "GPT": (Gpt, text),
    "TransformerEncoder": (lambda: encoder(batch_first=True), sentences),
    "TransformerEncoder by time": (lambda: encoder(batch_first=False), sentences),
    "ViT": (vit, labelled(3, 8, 8)),
    "MobileNetV2's blocks": (mobilenet_blocks, labelled(3, 6, 6)),
    "ResNet's blocks": (residual_blocks, labelled(3, 8, 8)),
    "1-D CNN": (signals, labelled(2, 16)),
}
