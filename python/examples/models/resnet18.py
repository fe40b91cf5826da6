"""Proves the training of torchvision's ResNet-18 on CIFAR-10.

python resnet18.py cifar-10-batches-bin/data_batch_*.bin
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torchvision

import zkdl

BATCH, HELD_OUT = 32, 256
RECORD = 1 + 3 * 32 * 32


def read(paths: list[Path]) -> tuple[torch.Tensor, torch.Tensor]:
    """Each record is a label and then three planes of pixels."""
    for path in paths:
        if path.stat().st_size % RECORD:
            raise SystemExit(f"{path} is not one of CIFAR-10's binary files")
    values = np.concatenate([np.fromfile(path, np.uint8) for path in paths])
    records = torch.from_numpy(values).reshape(-1, RECORD)
    return records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0].long()


def build() -> tuple[torch.nn.Module, torch.optim.Optimizer]:
    model = torchvision.models.resnet18(num_classes=10)
    return model, torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9)


def training(steps: int) -> dict[str, Any]:
    return {"loss": "cross_entropy", "batch_size": BATCH, "steps": steps}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="CIFAR-10's binary files")
    parser.add_argument("--steps", type=int, default=4)
    parser.add_argument("--out", type=Path, default=Path("resnet18-run"))
    parser.add_argument("--no-proof", action="store_true", help="only train, which is faster")
    options = parser.parse_args()

    x, y = read(options.files)
    model, optimizer = build()
    spec, _ = zkdl.from_torch(model, x[:1], optimizer=optimizer, **training(options.steps))

    # Without `init`, the weights start from the spec's seed, and the verifier checks that.
    start = zkdl.train if options.no_proof else zkdl.prove
    run = start(spec, x[:-HELD_OUT], y[:-HELD_OUT], out=options.out, overwrite=True)
    zkdl.save_spec(spec, options.out / "resnet18.toml")
    if isinstance(run, zkdl.Proved):
        statement = zkdl.verify(run.proof, spec=spec, seeded=True)
        print(f"Verified {statement.steps} steps for the model {statement.model_digest}")

    model.load_state_dict(run.state_dict(like=model))
    with torch.no_grad():
        guesses = model.eval()(x[-HELD_OUT:] / 255).argmax(1)
    print(f"Held-out accuracy in PyTorch: {(guesses == y[-HELD_OUT:]).float().mean():.1%}")


if __name__ == "__main__":
    main()
