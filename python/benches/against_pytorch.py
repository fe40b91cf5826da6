"""Long trainings in zkdl and in PyTorch, from the same weights and on the same batches.

`cargo xtask pytorch CHECK DATA` runs one on a release build. It fails if a figure misses its limit.
"""

import argparse
import copy
import gzip
import math
import sys
import time
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

import zkdl

sys.path.insert(0, str(Path(__file__).parents[1] / "examples/models"))
import gpt
import resnet18

Pair = tuple[nn.Module, torch.optim.Optimizer]


def in_zkdl(
    pair: Pair, x: torch.Tensor, y: torch.Tensor, training: dict[str, Any]
) -> tuple[nn.Module, list[float]]:
    model, optimizer = copy.deepcopy(pair)
    spec, weights = zkdl.from_torch(model, x[:1], optimizer=optimizer, shuffle=False, **training)
    start = time.perf_counter()
    run = zkdl.train(spec, x, y, init=weights, base=training.get("base"))
    print(f"zkdl: {(time.perf_counter() - start) / training['steps']:.2f} s a step", flush=True)
    model.load_state_dict(run.state_dict(like=model))
    return model.eval(), list(run.losses)


def in_pytorch(
    pair: Pair, x: torch.Tensor, y: torch.Tensor, training: dict[str, Any]
) -> tuple[nn.Module, list[float]]:
    model, optimizer = copy.deepcopy(pair)
    batch, steps, losses = training["batch_size"], training["steps"], []
    warmup, floor = training.get("warmup_steps", 0), training.get("schedule", {}).get("floor", 1)

    def share(step: int) -> float:
        if step < warmup:
            return (step + 1) / warmup
        return (
            floor + (1 - floor) * (1 + math.cos(math.pi * (step - warmup) / (steps - warmup))) / 2
        )

    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
    for step in range(steps):
        rows = slice(start := step % (len(x) // batch) * batch, start + batch)
        inputs = x[rows] / 255 if x.dtype == torch.uint8 else x[rows]
        outputs, labels = model(inputs).flatten(0, -2), y[rows].flatten()
        if training["loss"] == "mse":
            loss = nn.functional.mse_loss(outputs, torch.eye(outputs.shape[1])[labels])
        else:
            loss = nn.functional.cross_entropy(outputs, labels)
        optimizer.zero_grad()
        loss.backward()
        if "clip_norm" in training:
            nn.utils.clip_grad_norm_(model.parameters(), training["clip_norm"])
        optimizer.step()
        scheduler.step()
        losses.append(loss.item())
    return model.eval(), losses


def within(what: str, ours: float, theirs: float, limit: float) -> bool:
    print(f"{what}: {ours:.4f} in zkdl, {theirs:.4f} in PyTorch; they may differ by {limit:.4f}")
    return abs(ours - theirs) <= limit


def follows(
    what: str, pair: Pair, x: torch.Tensor, y: torch.Tensor, training: dict[str, Any]
) -> bool:
    def vector(model: nn.Module) -> torch.Tensor:
        return torch.cat([it.detach().flatten() for it in model.parameters() if it.requires_grad])

    ours, theirs = (vector(train(pair, x, y, training)[0]) for train in (in_zkdl, in_pytorch))
    share = float((ours - theirs).norm() / (theirs - vector(pair[0])).norm())
    print(f"{what} differs by {share:.2%} of the distance moved; it may by 5%", flush=True)
    return share < 0.05


def check_gpt(paths: list[Path], steps: int | None) -> bool:
    alphabet, windows, held_out = gpt.read(paths[0])
    windows = windows[torch.randperm(len(windows))]
    run = gpt.build(len(alphabet)), windows[:, :-1], windows[:, 1:], gpt.training(steps or 2000)
    ours, theirs = (gpt.mean_loss(train(*run)[0], held_out) for train in (in_zkdl, in_pytorch))
    return within("Held-out loss", ours, theirs, 0.05)


def check_fashion(paths: list[Path], steps: int | None) -> bool:
    def read(part: str) -> tuple[torch.Tensor, torch.Tensor]:
        images, labels = (
            torch.tensor(np.frombuffer(gzip.decompress(file.read_bytes()), np.uint8))
            for file in sorted(paths[0].glob(f"{part}-*-ubyte.gz"))
        )
        return images[16:].reshape(-1, 1, 28, 28), labels[8:].long()

    def stage(inputs: int, outputs: int) -> list[nn.Module]:
        convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
        return [convolution, nn.BatchNorm2d(outputs), nn.ReLU(), nn.MaxPool2d(2)]

    (x, y), (test_x, test_y) = read("train"), read("t10k")
    model = nn.Sequential(*stage(1, 8), *stage(8, 16), nn.Flatten(), nn.Linear(784, 10))
    pair = model, torch.optim.SGD(model.parameters(), lr=0.02, momentum=0.9)
    training = {"loss": "cross_entropy", "batch_size": 64, "steps": steps or len(x) // 64}
    training["schedule"] = {"type": "cosine", "floor": 0}
    models = [train(pair, x, y, training)[0] for train in (in_zkdl, in_pytorch)]
    with torch.no_grad():
        ours, theirs = ((it(test_x / 255).argmax(1) == test_y).float().mean() for it in models)
    return within("Accuracy", float(ours), float(theirs), 0.01)


def check_resnet18(paths: list[Path], steps: int | None) -> bool:
    (x, y), pair = resnet18.read(paths), resnet18.build()
    is_close = follows("The first step", pair, x, y, resnet18.training(1))

    training, means = resnet18.training(steps or 100), []
    for _ in range(5):
        # Training is chaotic, so runs that differ in their weights' last bit show its spread.
        nudged = copy.deepcopy(pair)
        for weight in nudged[0].parameters():
            weight.data *= 1 + 1e-7 * torch.randn_like(weight)
        means.append(float(np.mean(in_pytorch(nudged, x, y, training)[1])))
    print("PyTorch's mean losses:", *(f"{mean:.4f}" for mean in sorted(means)), flush=True)
    mean = float(np.mean(in_zkdl(pair, x, y, training)[1]))
    return within("Mean loss", mean, float(np.mean(means)), max(means) - min(means)) and is_close


def check_momentum(paths: list[Path], steps: int | None) -> bool:
    """The paper's network, over several of the periods in which momentum is an exact sum."""
    (x, y), widths = resnet18.read(paths), [3072] + 8 * [1024]
    hidden = (it for sizes in pairwise(widths) for it in (nn.Linear(*sizes), nn.ReLU()))
    model = nn.Sequential(*hidden, nn.Linear(1024, 10))
    pair = model, torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9, weight_decay=5e-4)
    training = {"loss": "mse", "batch_size": 64, "steps": steps or 100}
    return follows("The model", pair, x.flatten(1), y, training)


def check_lora(paths: list[Path], steps: int | None) -> bool:
    # Only this check needs Hugging Face's libraries, which take long to load.
    import minilm_lora

    x, y, classes = minilm_lora.read(paths[0])
    training = minilm_lora.training(steps or 10) | {"base": minilm_lora.base()}
    return follows("The adapter", minilm_lora.build(len(classes)), x, y, training)


if __name__ == "__main__":
    checks = {
        "gpt": check_gpt,
        "fashion": check_fashion,
        "resnet18": check_resnet18,
        "momentum": check_momentum,
        "lora": check_lora,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument(
        "data",
        nargs="+",
        type=Path,
        help="a text file, the folder of Fashion-MNIST's four files, CIFAR-10's binary files, or "
        "what minilm_lora.py takes",
    )
    parser.add_argument("--steps", type=int)
    options = parser.parse_args()
    torch.manual_seed(0)
    sys.exit(0 if checks[options.check](options.data, options.steps) else 1)
