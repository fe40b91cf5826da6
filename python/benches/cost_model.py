"""Measures the parts of a cluster run on the paper's network, and prints docs/cluster.md's tables.

It counts the CPU seconds of one thread, and starts no cluster.
"""

import argparse
import math
import tempfile
import time
from contextlib import closing

import numpy as np

from zkdl import _inputs, _native

STEPS_PER_CHUNK, MEASURED_CHUNKS, EXAMPLES = 16, 3, 50_000


class Clock:
    """Stands in for a progress bar, and notes the CPU time at which each stage was first seen."""

    def __init__(self):
        self.start, self.began = time.process_time(), {}

    def show(self, stage, *_):
        self.began.setdefault(stage, time.process_time())

    def stopping(self):
        pass

    def split_at(self, stage):
        """The seconds before `stage`, and the seconds for each chunk since."""
        began = self.began[stage]
        return began - self.start, (time.process_time() - began) / MEASURED_CHUNKS


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def measure(out):
    random = np.random.default_rng(0)
    x = random.integers(256, size=(EXAMPLES, 3072), dtype=np.uint8)
    data = _native.Dataset(x, random.integers(10, size=EXAMPLES))
    layers = [{"type": "linear", "out": 1024}, {"type": "relu"}] * 8
    steps = STEPS_PER_CHUNK * MEASURED_CHUNKS
    spec = {
        "model": {"input": [3072], "layers": [*layers, {"type": "linear", "out": 10}]},
        "training": {"loss": "mse", "learning_rate": 0.01, "batch_size": 64, "steps": steps},
        "proof": {"steps_per_chunk": STEPS_PER_CHUNK},
    }
    options = {"threads": 1, "committed": None, "overwrite": False}
    run = _native.Run(_inputs.spec(spec), data, None, None, "cpu", options)

    with closing(run.prepare(out, clock := Clock())) as shards:
        before_training, t = clock.split_at("training")
        for index in range(MEASURED_CHUNKS):
            # The last chunk's figures stay: only the first chunk of a run differs from the rest.
            task, sending = timed(shards.task, index)
            result, p = timed(_native.prove_task, task, data, "cpu", 1, Clock())
            _, storing = timed(shards.accept, result)
        shards.assemble(clock := Clock())
        before_verifying, v = clock.split_at("verifying")
    return before_training + before_verifying, t, sending + storing, p, v, len(task)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=5000, help="of the modelled run")
    n = parser.parse_args().chunks
    with tempfile.TemporaryDirectory() as out:
        s, t, d, p, v, size = measure(out)

    print("| s | t | d | p | v | B |\n|" + " ---: |" * 6)
    print(f"| {s:.1f} s | {t:.2f} s | {d:.2f} s | {p:.1f} s | {v:.2f} s | {size / 1e6:.0f} MB |\n")
    print("| W | Training | Proving | Assembly | T | Steps a second | Core-hours, used | held |")
    print("|" + " ---: |" * 8)
    for workers in [1, 100, 1000]:
        parts = [s + n * t, max(math.ceil(n / workers) * p, n * d), n * v]
        total, used = sum(parts), s + n * (t + d + p + v)
        held = total + workers * parts[1]
        hours = " | ".join(f"{seconds / 3600:.2f} h" for seconds in [*parts, total])
        rate = n * STEPS_PER_CHUNK / total
        print(f"| {workers:,} | {hours} | {rate:.1f} | {used / 3600:.0f} | {held / 3600:.0f} |")
    print(f"\np/t = {p / t:.0f}, p/d = {p / d:.0f}, ceiling = {(t + p + v) / (t + d + v):.1f}")


if __name__ == "__main__":
    main()
