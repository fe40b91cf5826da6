"""Two one-thread Ray workers against one, by the wall clock. It needs two idle cores."""

import argparse
import runpy
import statistics
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

TARGET = 1.7


def measure(workers, chunks):
    """The seconds of proving the chunks, and of the whole call with training and assembly."""
    import numpy as np

    import zkdl
    from zkdl import _local_ray, _ray

    random = np.random.default_rng(0)
    x, y = random.integers(256, size=(4096, 784), dtype=np.uint8), random.integers(10, size=4096)
    hidden = [{"type": "linear", "out": 256}, {"type": "relu"}]
    spec = {
        "model": {"input": [784], "layers": [*hidden, *hidden, {"type": "linear", "out": 10}]},
        "training": {"loss": "mse", "learning_rate": 0.01, "batch_size": 64, "steps": 64 * chunks},
        "proof": {"steps_per_chunk": 64},
    }
    seconds, prove_chunks = {}, _ray.prove_chunks

    def timed(*arguments):
        start = time.perf_counter()
        prove_chunks(*arguments)
        seconds["proving"] = time.perf_counter() - start

    with (
        _local_ray.cluster(num_cpus=workers),
        tempfile.TemporaryDirectory() as out,
        patch.object(_ray, "prove_chunks", timed),
    ):
        start = time.perf_counter()
        zkdl.prove(spec, x, y, out=out, cluster=zkdl.Ray(), threads=workers, progress=False)
        seconds["whole call"] = time.perf_counter() - start
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=16)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    # This must come before NumPy is imported, as that starts threads.
    if not runpy.run_path(str(Path(__file__).parents[1] / "tests/isolation.py"))["enter"]():
        print("No network namespace can be made here; Ray keeps to loopback.", file=sys.stderr)

    runs = {1: [], 2: []}
    for _ in range(options.repeats):
        for workers, results in runs.items():
            results.append(measure(workers, options.chunks))
    ratios = {}
    for part in ["proving", "whole call"]:
        one, two = (statistics.median(run[part] for run in results) for results in runs.values())
        ratios[part] = one / two
        print(f"{part}: one worker {one:.1f} s, two workers {two:.1f} s, {one / two:.2f}x")
    if ratios["proving"] < TARGET:
        sys.exit(f"Proving is under the target of {TARGET}x.")


if __name__ == "__main__":
    main()
