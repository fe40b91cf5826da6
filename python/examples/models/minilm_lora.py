"""Fine-tunes all-MiniLM-L6-v2 with LoRA, and proves where the model came from and what it scores.

pip download --no-deps --no-binary vaderSentiment vaderSentiment==3.3.2
python minilm_lora.py vaderSentiment-3.3.2.tar.gz

That archive (MIT licence) holds 10,605 sentences from the film reviews of Pang and Lee (2004). At
least 20 people rated each one's sentiment for C. J. Hutto and E. Gilbert, "VADER: A Parsimonious
Rule-based Model for Sentiment Analysis of Social Media Text" (ICWSM 2014).

A CSV file of your own serves too, with the columns `text` and `label`.
"""

import argparse
import csv
import random
import tarfile
from pathlib import Path
from typing import Any

import huggingface_hub
import peft
import torch
import transformers

import zkdl

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
BATCH, TOKENS, RANK = 4, 32, 8
ARCHIVE = "vaderSentiment-3.3.2/additional_resources/hutto_ICWSM_2014.tar.gz"
REVIEWS = "hutto_ICWSM_2014/movieReviewSnippets_GroundTruth.txt"


class Padded(torch.nn.Module):
    """zkdl passes one tensor, so the mask is computed from the tokens."""

    def __init__(self, bert: peft.PeftModel) -> None:
        super().__init__()
        self.bert = bert

    def forward(self, tokens: torch.Tensor) -> torch.Tensor:
        return self.bert(tokens, attention_mask=tokens != self.bert.config.pad_token_id).logits


def reviews(path: Path) -> list[tuple[str, str]]:
    """Ratings go from -4 to 4. Those within 1 of neutral are left out."""
    try:
        with tarfile.open(path) as outer, tarfile.open(fileobj=outer.extractfile(ARCHIVE)) as inner:
            lines = inner.extractfile(REVIEWS).read().decode().splitlines()
    except (KeyError, tarfile.TarError):
        raise SystemExit(f"{path} is neither a .csv file nor vaderSentiment-3.3.2.tar.gz") from None
    rated = [(text, float(rating)) for _, rating, text in (it.split("\t", 2) for it in lines)]
    return [(text, "good" if rating > 0 else "bad") for text, rating in rated if abs(rating) >= 1]


def table(path: Path) -> list[tuple[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = [(row.get("text"), row.get("label")) for row in csv.DictReader(file)]
    if not rows or not all(text and label for text, label in rows):
        raise SystemExit(f"{path} needs the columns `text` and `label`, filled in every row")
    return rows


def read(path: Path) -> tuple[torch.Tensor, torch.Tensor, list[str]]:
    """The tokens and class indices in a fixed random order, and the classes."""
    rows = table(path) if path.suffix.lower() == ".csv" else reviews(path)
    # A text that came twice could be in both the training set and the test set.
    rows = list(dict(rows).items())
    random.Random(0).shuffle(rows)
    texts, labels = zip(*rows, strict=True)
    tokenizer, classes = transformers.AutoTokenizer.from_pretrained(MODEL), sorted(set(labels))
    tokens = tokenizer(list(texts), padding="max_length", truncation=True, max_length=TOKENS)
    return torch.tensor(tokens["input_ids"]), torch.tensor([*map(classes.index, labels)]), classes


def base() -> str:
    """The publisher's file. An auditor downloads it too."""
    return huggingface_hub.hf_hub_download(MODEL, "model.safetensors")


def build(classes: int) -> tuple[Padded, torch.optim.Optimizer]:
    bert = transformers.AutoModelForSequenceClassification.from_pretrained(
        MODEL, num_labels=classes
    )
    lora = peft.LoraConfig(task_type="SEQ_CLS", r=RANK, target_modules=["query", "value"])
    model = Padded(peft.get_peft_model(bert, lora)).eval()
    return model, torch.optim.AdamW([it for it in model.parameters() if it.requires_grad], lr=1e-3)


def training(steps: int) -> dict[str, Any]:
    return {"loss": "cross_entropy", "batch_size": BATCH, "steps": steps}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="vaderSentiment's archive, or a CSV file")
    parser.add_argument("--steps", type=int, default=4)
    parser.add_argument("--test-examples", type=int, default=16)
    parser.add_argument("--out", type=Path, default=Path("minilm-run"))
    parser.add_argument("--no-proof", action="store_true", help="only train, which is faster")
    options = parser.parse_args()

    x, y, classes = read(options.data)
    held_out, out = options.test_examples, options.out
    if not 0 < held_out <= len(x) - BATCH:
        parser.error(f"--test-examples must be from 1 to {len(x) - BATCH} for {len(x)} texts")
    (x, test_x), (y, test_y) = (it.split([len(it) - held_out, held_out]) for it in (x, y))
    model, optimizer = build(len(classes))
    spec, _ = zkdl.from_torch(
        model, x[:1], base=base(), optimizer=optimizer, **training(options.steps)
    )

    # Without `init`, the adapter and the head start from the spec's seed: nothing is private.
    start = zkdl.train if options.no_proof else zkdl.prove
    run = start(spec, x, y, base=base(), tokens=True, out=out / "training", overwrite=True)
    zkdl.save_spec(spec, out / "spec.toml")
    if isinstance(run, zkdl.Proved):
        scored = zkdl.evaluate(
            out / "training", test_x, test_y, out=out / "evaluation", public=True, overwrite=True
        )
        # An auditor needs the two proofs, the publisher's file and the test set.
        history = zkdl.verify(
            [run.proof, scored.proof], test_x, test_y, base=base(), spec=spec, seeded=True
        )
        print(*history.proved, sep="\n")

    model.load_state_dict(run.state_dict(like=model))
    model.bert.save_pretrained(out / "adapter")
    with torch.no_grad():
        guesses = torch.cat([model(batch).argmax(1) for batch in test_x.split(256)])
    print(f"In PyTorch, the model gets {int((guesses == test_y).sum())} of {held_out} right.")


if __name__ == "__main__":
    main()
