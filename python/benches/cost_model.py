"""Measures the parts of a cluster run on the paper's network, and prints docs/cluster.md's tables.

It starts no cluster, and counts the CPU seconds of one thread. Only the time of training on two
threads goes by the wall clock, and needs two idle cores.
"""

import argparse
import math
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zkdl import _data, _inputs, _native
from zkdl._progress import Bar
from zkdl._ray import VERIFIED_TOGETHER

# The first chunk and the last are like no other, so the second stands for all.
MEASURED_CHUNKS = 3
SILENT = Bar(shown=False)
# No private weights, no base and no earlier model.
SEEDED = (None, None, None)
# Examples enough for what does not depend on their number.
FEW_EXAMPLES = 256

# zkdl doubts random data, and rightly.
warnings.simplefilter("ignore", RuntimeWarning)


@dataclass(frozen=True)
class Case:
    """A dense network on random images, with a batch of 64."""

    features: int
    width: int
    depth: int
    examples: int
    steps_per_chunk: int | None

    def data(self) -> tuple[NDArray[Any], NDArray[Any]]:
        random = np.random.default_rng(0)
        x = random.integers(256, size=(self.examples, self.features), dtype=np.uint8)
        return x, random.integers(10, size=self.examples)

    def dataset(self) -> _native.Dataset:
        return _data.source(*self.data(), {}).load()

    def spec(self, steps: int) -> dict[str, Any]:
        hidden = [{"type": "linear", "out": self.width}, {"type": "relu"}] * self.depth
        return {
            "model": {"input": [self.features], "layers": [*hidden, {"type": "linear", "out": 10}]},
            "training": {"loss": "mse", "learning_rate": 0.01, "batch_size": 64, "steps": steps},
            "proof": {"steps_per_chunk": self.steps_per_chunk} if self.steps_per_chunk else {},
        }


@dataclass(frozen=True)
class Parts:
    """The symbols of docs/cluster.md."""

    k: int
    s: float
    t: float
    d: float
    p: float
    v: float
    size: int

    def work(self) -> float:
        """The core-seconds of a chunk."""
        return self.t + self.d + self.p + self.v

    def time(self, n: int, workers: int, cores: float = math.inf) -> float:
        """`cores` are all that the driver and the workers have between them."""
        training = n * (self.t + self.d) + self.p + self.v
        proving = math.ceil(n / workers) * (self.p + self.v)
        return self.s + max(training, proving, n * self.work() / cores)


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def chunk_size(case: Case) -> int:
    """A spec's default is the same for any long run, so this counts the chunks of one."""
    if case.steps_per_chunk:
        return case.steps_per_chunk
    with begun(
        case, replace(case, examples=FEW_EXAMPLES).dataset(), 1 << 12, threads=None
    ) as shards:
        return (1 << 12) // shards.chunks()


@contextmanager
def begun(
    case: Case, data: _native.Dataset, steps: int, threads: int | None
) -> Iterator[_native.Shards]:
    options = {"threads": threads, "committed": None, "format": None, "overwrite": False}
    run = _native.Run(_inputs.spec(case.spec(steps)), data, None, SEEDED, "cpu", options)
    with tempfile.TemporaryDirectory() as out, closing(_native.Shards(run, out, SILENT)) as shards:
        yield shards


def train(shards: _native.Shards, clock: Callable[[], float]) -> tuple[list[bytes], float, float]:
    """The tasks, the time at which the first came, and the mean time to each later one."""
    tasks, times = [], []
    while shards.is_training():
        if task := shards.next_task(60):
            tasks.append(task[1])
            times.append(clock())
    return tasks, times[0], (times[-1] - times[0]) / (len(times) - 1)


def measure(case: Case, to_the_end: bool) -> Parts:
    """With `to_the_end`, s includes the last chunk's extra work and the assembly."""
    k, data, start = chunk_size(case), case.dataset(), time.process_time()
    with begun(case, data, MEASURED_CHUNKS * k, threads=1) as shards:
        tasks, first, t = train(shards, time.process_time)
        s = first - start
        result, p = timed(_native.prove_task, tasks[1], data, "cpu", 1, SILENT)
        _, storing = timed(shards.accept, result)
        batch, sending = timed(shards.verifying_task, [1] * VERIFIED_TOGETHER)
        verdicts, verifying = timed(_native.verify_task, batch, 1, SILENT)
        _, recording = timed(shards.accept_verdicts, verdicts)
        if to_the_end:
            for task in tasks[::2]:
                result, seconds = timed(_native.prove_task, task, data, "cpu", 1, SILENT)
                shards.accept(result)
                s += seconds - p
            s += timed(shards.assemble, SILENT)[1]
    d, v = storing + (sending + recording) / VERIFIED_TOGETHER, verifying / VERIFIED_TOGETHER
    return Parts(k, s, t, d, p, v, len(tasks[1]))


def training_time(case: Case, k: int, threads: int, clock: Callable[[], float]) -> float:
    case = replace(case, examples=FEW_EXAMPLES, steps_per_chunk=k)
    with begun(case, case.dataset(), MEASURED_CHUNKS * k, threads) as shards:
        return train(shards, clock)[2]


def training_times(case: Case, parts: Parts) -> dict[int, float]:
    """t by the driver's threads. Beyond two, it follows Amdahl's law."""
    two = training_time(case, parts.k, 2, time.perf_counter)
    # Whatever two threads suggest, a whole chunk of one step counts as serial.
    least = training_time(case, 1, 1, time.process_time)
    serial = min(max(2 * two - parts.t, least), parts.t)
    return {1: parts.t, 2: two} | {many: serial + (parts.t - serial) / many for many in [4, 8, 16]}


def print_parts(parts: Parts) -> None:
    print("| k | s | t | d | p | v | B |\n|" + " ---: |" * 7)
    times = " | ".join(f"{it:.3g} s" for it in [parts.s, parts.t, parts.d, parts.p, parts.v])
    print(f"| {parts.k} | {times} | {parts.size / 1e6:.3g} MB |\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=5000, help="of the modelled run")
    parser.add_argument("--width", type=int, default=1024, help="of the 8 hidden layers")
    parser.add_argument("--examples", type=int, default=50_000)
    parser.add_argument("--steps-per-chunk", type=int, help="without it, zkdl's default")
    options = parser.parse_args()
    case = Case(3072, options.width, 8, options.examples, options.steps_per_chunk)
    n, parts = options.chunks, measure(case, to_the_end=False)
    print_parts(parts)
    print(f"One worker takes {parts.time(n, 1) / 3600:.1f} h, and any number use", end=" ")
    print(f"{(parts.s + n * parts.work()) / 3600:.0f} core-hours.\n")
    print("| Driver's threads | t | Cap | T, 10 workers | T, 100 workers |\n|" + " ---: |" * 5)
    for threads, t in training_times(case, parts).items():
        it, cap = replace(parts, t=t), (parts.p + parts.v) / (t + parts.d)
        times = " | ".join(f"{it.time(n, workers) / 3600:.1f} h" for workers in [10, 100])
        print(f"| {threads} | {t:.3g} s | {cap:.1f} | {times} |")


if __name__ == "__main__":
    main()
