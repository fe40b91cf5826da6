"""Long trainings in zkdl and in PyTorch, from the same weights and on the same batches.

`cargo xtask pytorch CHECK DATA` runs one on a release build. It fails if a figure misses its limit.
"""

import argparse
import copy
import gzip
import math
import sys
import time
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
    run = zkdl.train(spec, x, y, init=weights)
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
        loss = nn.functional.cross_entropy(model(inputs).flatten(0, -2), y[rows].flatten())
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
    def vector(model: nn.Module) -> torch.Tensor:
        return nn.utils.parameters_to_vector(model.parameters()).detach()

    (x, y), pair = resnet18.read(paths), resnet18.build()
    ours, theirs = (vector(it(pair, x, y, resnet18.training(1))[0]) for it in (in_zkdl, in_pytorch))
    share = float((ours - theirs).norm() / (theirs - vector(pair[0])).norm())
    print(f"The first step differs by {share:.2%} of the distance moved; it may by 5%", flush=True)

    training, means = resnet18.training(steps or 100), []
    for _ in range(5):
        # Training is chaotic, so runs that differ in their weights' last bit show its spread.
        nudged = copy.deepcopy(pair)
        for weight in nudged[0].parameters():
            weight.data *= 1 + 1e-7 * torch.randn_like(weight)
        means.append(float(np.mean(in_pytorch(nudged, x, y, training)[1])))
    print("PyTorch's mean losses:", *(f"{mean:.4f}" for mean in sorted(means)), flush=True)
    mean = float(np.mean(in_zkdl(pair, x, y, training)[1]))
    return (
        within("Mean loss", mean, float(np.mean(means)), max(means) - min(means)) and share < 0.05
    )


if __name__ == "__main__":
    checks = {"gpt": check_gpt, "fashion": check_fashion, "resnet18": check_resnet18}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument(
        "data",
        nargs="+",
        type=Path,
        help="a text file, the folder of Fashion-MNIST's four files, or CIFAR-10's binary files",
    )
    parser.add_argument("--steps", type=int)
    options = parser.parse_args()
    torch.manual_seed(0)
    sys.exit(0 if checks[options.check](options.data, options.steps) else 1)
