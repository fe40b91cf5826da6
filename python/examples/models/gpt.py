"""Proves the training of a small GPT on a text's characters, and lets it write in PyTorch.

python gpt.py shakespeare.txt
"""

import argparse
import math
from pathlib import Path
from typing import Any

import torch
from torch import nn
from torch.nn import functional

import zkdl

LAYERS, HEADS, WIDTH, CONTEXT, BATCH = 4, 4, 128, 64, 12


class Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.attention_norm = nn.LayerNorm(WIDTH, bias=False)
        self.attention_in = nn.Linear(WIDTH, 3 * WIDTH, bias=False)
        self.attention_out = nn.Linear(WIDTH, WIDTH, bias=False)
        self.mlp_norm = nn.LayerNorm(WIDTH, bias=False)
        self.mlp_in = nn.Linear(WIDTH, 4 * WIDTH, bias=False)
        self.mlp_out = nn.Linear(4 * WIDTH, WIDTH, bias=False)

    def forward(self, stream: torch.Tensor) -> torch.Tensor:
        parts = self.attention_in(self.attention_norm(stream)).chunk(3, dim=-1)
        queries, keys, values = (part.unflatten(-1, (HEADS, -1)).transpose(1, 2) for part in parts)
        heads = functional.scaled_dot_product_attention(queries, keys, values, is_causal=True)
        stream = stream + self.attention_out(heads.transpose(1, 2).flatten(2))
        return stream + self.mlp_out(functional.gelu(self.mlp_in(self.mlp_norm(stream))))


class Gpt(nn.Module):
    def __init__(self, characters: int) -> None:
        super().__init__()
        self.characters = nn.Embedding(characters, WIDTH)
        self.positions = nn.Embedding(CONTEXT, WIDTH)
        self.blocks = nn.Sequential(*(Block() for _ in range(LAYERS)))
        self.norm = nn.LayerNorm(WIDTH, bias=False)
        for name, weight in self.named_parameters():
            if weight.dim() == 2:
                # Each block adds to the stream twice, so those layers start smaller.
                additions = 2 * LAYERS if name.endswith("_out.weight") else 1
                nn.init.normal_(weight, std=0.02 / math.sqrt(additions))

    def forward(self, text: torch.Tensor) -> torch.Tensor:
        stream = self.characters(text) + self.positions(torch.arange(text.shape[1]))
        return functional.linear(self.norm(self.blocks(stream)), self.characters.weight)


def read(path: Path) -> tuple[list[str], torch.Tensor, torch.Tensor]:
    """The alphabet, and windows of the text for training and, from its last tenth, held out."""
    text = path.read_text(encoding="utf-8")
    if len(text) < 20 * CONTEXT:
        raise SystemExit(f"{path} needs at least {20 * CONTEXT} characters")
    alphabet = sorted(set(text))
    index = {character: at for at, character in enumerate(alphabet)}
    parts = torch.tensor([index[character] for character in text]).split(len(text) * 9 // 10)
    training, held_out = (part.unfold(0, CONTEXT + 1, CONTEXT) for part in parts)
    return alphabet, training, held_out


def build(characters: int) -> tuple[Gpt, torch.optim.Optimizer]:
    model = Gpt(characters)
    groups = [
        {"params": [it for it in model.parameters() if it.dim() == 2], "weight_decay": 0.1},
        {"params": [it for it in model.parameters() if it.dim() == 1], "weight_decay": 0.0},
    ]
    return model, torch.optim.AdamW(groups, lr=1e-3, betas=(0.9, 0.99))


def training(steps: int) -> dict[str, Any]:
    return {
        "loss": "cross_entropy",
        "batch_size": BATCH,
        "steps": steps,
        "clip_norm": 1.0,
        "warmup_steps": steps // 20,
        "schedule": {"type": "cosine", "floor": 0.1},
    }


@torch.no_grad()
def mean_loss(model: Gpt, windows: torch.Tensor) -> float:
    total = sum(
        functional.cross_entropy(model(part[:, :-1]).mT, part[:, 1:]).item() * len(part)
        for part in windows.split(64)
    )
    return total / len(windows)


@torch.no_grad()
def write(model: Gpt, start: torch.Tensor, length: int) -> list[int]:
    text = start.tolist()
    for _ in range(length):
        logits = model(torch.tensor([text[-CONTEXT:]]))[0, -1]
        text.append(int(torch.multinomial(logits.softmax(-1), 1)))
    return text[len(start) :]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text", type=Path, help="a UTF-8 text file")
    parser.add_argument("--steps", type=int, default=4, help="it takes 2,000 to write words")
    parser.add_argument("--out", type=Path, default=Path("gpt-run"))
    parser.add_argument("--no-proof", action="store_true", help="only train, which is faster")
    options = parser.parse_args()

    alphabet, windows, held_out = read(options.text)
    x, y = windows[:, :-1], windows[:, 1:]
    model, optimizer = build(len(alphabet))
    spec, _ = zkdl.from_torch(model, x[:1], optimizer=optimizer, **training(options.steps))

    # Without `init`, the weights start from the spec's seed, and the verifier checks that.
    start = zkdl.train if options.no_proof else zkdl.prove
    run = start(spec, x, y, out=options.out, overwrite=True)
    zkdl.save_spec(spec, options.out / "gpt.toml")
    if isinstance(run, zkdl.Proved):
        statement = zkdl.verify(run.proof, spec=spec, seeded=True)
        print(f"Verified {statement.steps} steps for the model {statement.model_digest}")

    model.load_state_dict(run.state_dict(like=model))
    print(f"Held-out loss in PyTorch: {mean_loss(model.eval(), held_out):.3f}\n")
    print("".join(alphabet[at] for at in write(model, held_out[0], 300)))


if __name__ == "__main__":
    main()
