"""A small run, and ways to watch one."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd

X = np.random.default_rng(0).normal(size=(64, 6)).astype(np.float32)
Y = X[:, :3].argmax(axis=1)
PIXELS = np.random.default_rng(1).integers(256, size=X.shape, dtype=np.uint8)
TEXT = (np.arange(16)[:, None] + np.arange(4)) % 5
NOW, NEXT = TEXT[:, :-1], TEXT[:, 1:]
# With its options, this has six features too.
TABLE = pd.DataFrame(X[:, :4].astype(float).round(4), columns=list("abcd")).assign(
    b=lambda table: table["b"].mask(table.index % 9 == 4),
    plan=np.where(X[:, 4] > 0, "pro", "basic"),
    note=[f"row {index}" for index in range(64)],
    kind=np.array(["ant", "bee", "cat"])[Y],
)
TABLE_OPTIONS = {
    "target": "kind",
    "ignore": "note",
    "categorical": "auto",
    "missing": "fill",
    "standardize": True,
}


def spec(steps=6, steps_per_chunk=2, width=5, outputs=3, **training):
    layers = [
        {"type": "linear", "out": width},
        {"type": "relu"},
        {"type": "linear", "out": outputs},
    ]
    return {
        "model": {"input": [6], "layers": layers},
        "training": {"loss": "mse", "learning_rate": 0.1, "batch_size": 8, "steps": steps}
        | training,
        "proof": {"steps_per_chunk": steps_per_chunk},
    }


def language_model(rows, steps=8):
    layers = [{"type": "embedding", "rows": rows, "out": 4}, {"type": "linear", "out": 5}]
    training = {"loss": "cross_entropy", "learning_rate": 2.0, "batch_size": 4, "steps": steps}
    return {"model": {"input": [3], "layers": layers}, "training": training}


def assert_same_model(ours, theirs):
    np.testing.assert_equal(ours.weights, theirs.weights)
    np.testing.assert_equal(ours.losses, theirs.losses)


def finished_chunks(out):
    return sorted(out.glob("private/run/*.chunk"))


@contextmanager
def meanwhile(condition, action):
    """While the block runs, another thread waits for `condition` and passes it to `action`."""
    ended = False

    def watch():
        while not (found := condition()):
            if ended:
                raise AssertionError("the block ended before the condition held")
            time.sleep(0.005)
        action(found)

    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watch)
        try:
            yield
        finally:
            ended = True
        watcher.result()
