"""Times a training step of the benchmark's models in plain PyTorch, on the CPU.

python pytorch_step.py THREADS NAME...

It prints JSON with PyTorch's version, and each model's seconds and parameters or why it has none.
"""

import itertools
import json
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

WARM_UP_STEPS, LEAST_STEPS, LEAST_SECONDS = 3, 5, 1.0


@dataclass
class Training:
    model: nn.Module
    optimizer: torch.optim.Optimizer
    x: Tensor
    y: Tensor
    loss: Callable[[Tensor, Tensor], Tensor] = functional.cross_entropy
    clip_norm: float | None = None

    def step(self) -> float:
        start = time.perf_counter()
        self.optimizer.zero_grad()
        self.loss(self.model(self.x), self.y).backward()
        if self.clip_norm:
            nn.utils.clip_grad_norm_(self.model.parameters(), self.clip_norm)
        self.optimizer.step()
        return time.perf_counter() - start


def dense(*widths: int) -> list[nn.Module]:
    pairs = itertools.pairwise(widths)
    return [layer for pair in pairs for layer in (nn.Linear(*pair), nn.ReLU())][:-1]


def classifier(model: nn.Module, shape: tuple[int, ...], **sgd: float) -> Training:
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01, **sgd)
    return Training(model, optimizer, torch.rand(shape), torch.randint(10, shape[:1]))


def paper(**sgd: float) -> Training:
    training = classifier(nn.Sequential(*dense(3072, *[1024] * 8, 10)), (64, 3072), **sgd)
    training.y, training.loss = functional.one_hot(training.y, 10).float(), functional.mse_loss
    return training


def lenet5() -> Training:
    first = [nn.Conv2d(1, 6, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)]
    second = [nn.Conv2d(6, 16, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten()]
    model = nn.Sequential(*first, *second, *dense(400, 120, 84, 10))
    return classifier(model, (64, 1, 28, 28), momentum=0.9)


def vgg11() -> Training:
    layers, channels = [], 3
    for stage in [[64], [128], [256, 256], [512, 512], [512, 512]]:
        for width in stage:
            layers += [nn.Conv2d(channels, width, 3, padding=1), nn.ReLU()]
            channels = width
        layers.append(nn.MaxPool2d(2))
    model = nn.Sequential(*layers, nn.Flatten(), *dense(512, 512, 512, 10))
    return classifier(model, (16, 3, 32, 32))


def resnet18() -> Training:
    import torchvision

    return classifier(torchvision.models.resnet18(num_classes=10), (32, 3, 32, 32), momentum=0.9)


class Lora(nn.Module):
    def __init__(self, frozen: nn.Linear) -> None:
        super().__init__()
        width = frozen.in_features
        self.frozen = frozen
        self.change = nn.Sequential(
            *(nn.Linear(*it, bias=False) for it in [(width, 8), (8, width)])
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.frozen(x) + self.change(x)


class Block(nn.Module):
    """A GPT's is causal, has no biases and normalises first. BERT's normalises last."""

    def __init__(self, width: int, heads: int, is_gpt: bool) -> None:
        super().__init__()
        self.heads, self.is_gpt, bias = heads, is_gpt, not is_gpt
        self.parts = nn.ModuleList(nn.Linear(width, width, bias) for _ in range(3))
        self.mix = nn.Linear(width, width, bias)
        up, down = nn.Linear(width, 4 * width, bias), nn.Linear(4 * width, width, bias)
        self.mlp = nn.Sequential(up, nn.GELU(), down)
        self.norms = nn.ModuleList(nn.LayerNorm(width, bias=bias) for _ in range(2))

    def attend(self, x: Tensor) -> Tensor:
        parts = (part(x).unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in self.parts)
        heads = functional.scaled_dot_product_attention(*parts, is_causal=self.is_gpt)
        return self.mix(heads.transpose(1, 2).flatten(2))

    def forward(self, x: Tensor) -> Tensor:
        for norm, layer in zip(self.norms, [self.attend, self.mlp], strict=True):
            x = x + layer(norm(x)) if self.is_gpt else norm(x + layer(x))
        return x


class Transformer(nn.Module):
    def __init__(
        self, table: nn.Embedding, context: int, layers: list[nn.Module], head: nn.Module
    ) -> None:
        super().__init__()
        self.table, self.layers, self.head = table, nn.Sequential(*layers), head
        self.positions = nn.Parameter(torch.zeros(context, table.embedding_dim))

    def forward(self, tokens: Tensor) -> Tensor:
        return self.head(self.layers(self.table(tokens) + self.positions))


class FirstToken(nn.Module):
    def forward(self, stream: Tensor) -> Tensor:
        return stream[:, 0]


def gpt() -> Training:
    table, head = nn.Embedding(65, 128), nn.Linear(128, 65, bias=False)
    table.weight = head.weight
    layers = [*(Block(128, 4, is_gpt=True) for _ in range(4)), nn.LayerNorm(128, bias=False)]
    model = Transformer(table, 64, layers, nn.Sequential(head, nn.Flatten(0, 1)))
    x, y = torch.randint(65, (2, 12, 64))
    return Training(model, torch.optim.AdamW(model.parameters()), x, y.flatten(), clip_norm=1.0)


def minilm_lora() -> Training:
    blocks = [Block(384, 12, is_gpt=False) for _ in range(6)]
    head = nn.Sequential(FirstToken(), nn.Linear(384, 384), nn.Tanh(), nn.Linear(384, 2))
    model = Transformer(nn.Embedding(30_522, 384), 32, [nn.LayerNorm(384), *blocks], head)
    model.requires_grad_(False)
    head[-1].requires_grad_(True)
    for block in blocks:
        block.parts[0], block.parts[2] = Lora(block.parts[0]), Lora(block.parts[2])
    optimizer = torch.optim.AdamW(it for it in model.parameters() if it.requires_grad)
    return Training(model, optimizer, torch.randint(30_522, (4, 32)), torch.randint(2, (4,)))


MODELS: dict[str, Callable[[], Training]] = {
    "paper": paper,
    "momentum": lambda: paper(momentum=0.9, weight_decay=5e-4),
    "lenet5": lenet5,
    "vgg11": vgg11,
    "resnet18": resnet18,
    "gpt": gpt,
    "minilm-lora": minilm_lora,
}


def measure(name: str) -> dict[str, object]:
    try:
        training = MODELS[name]()
        times = [training.step() for _ in range(WARM_UP_STEPS + LEAST_STEPS)][WARM_UP_STEPS:]
    # An old PyTorch lacks some layers and arguments, and torchvision may be missing.
    except (AttributeError, ImportError, TypeError) as cause:
        return {"Err": str(cause)}
    while sum(times) < LEAST_SECONDS:
        times.append(training.step())
    # A spec counts the norms' running statistics too.
    tensors = [*training.model.parameters(), *training.model.buffers()]
    parameters = sum(it.numel() for it in tensors if it.is_floating_point())
    return {"Ok": {"seconds": statistics.median(times), "parameters": parameters}}


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(int(sys.argv[1]))
    steps = {name: measure(name) for name in sys.argv[2:]}
    print(json.dumps({"version": torch.__version__, "steps": steps}))
