"""Real runs on one and on two one-thread Ray workers, against the cost model.

It goes by the wall clock, so it needs two idle cores.
"""

import argparse
import os
import runpy
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

TOLERANCE = 0.2


def run(case: Any, chunks: int, workers: int) -> float:
    """The seconds of the whole call, on a cluster that is already up."""
    import zkdl
    from zkdl import _local_ray

    spec, (x, y) = case.spec(chunks * case.steps_per_chunk), case.data()
    with _local_ray.cluster(num_cpus=workers), tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        zkdl.prove(spec, x, y, out=out, cluster=zkdl.Ray(), threads=1, progress=False)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=10)
    parser.add_argument("--width", type=int, default=256, help="of the 2 hidden layers")
    parser.add_argument("--steps-per-chunk", type=int, default=64)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=1, help="it takes their median")
    options = parser.parse_args()
    # This must come before NumPy is imported, as that starts threads.
    if not runpy.run_path(str(Path(__file__).parents[1] / "tests/isolation.py"))["enter"]():
        print("No network namespace can be made here; Ray keeps to loopback.", file=sys.stderr)
    import cost_model

    case = cost_model.Case(784, options.width, 2, 4096, options.steps_per_chunk)
    parts = cost_model.measure(case, to_the_end=True)
    cost_model.print_parts(parts)
    print("| W | Model | Measured | Ratio |\n|" + " ---: |" * 4)
    ratios = []
    for workers in options.workers:
        expected = parts.time(options.chunks, workers, cores=os.cpu_count() or 1)
        real = statistics.median(run(case, options.chunks, workers) for _ in range(options.repeats))
        ratios.append(real / expected)
        print(f"| {workers} | {expected:.1f} s | {real:.1f} s | {ratios[-1]:.2f} |", flush=True)
    if any(abs(ratio - 1) > TOLERANCE for ratio in ratios):
        sys.exit(f"A run differs from the model by more than {TOLERANCE:.0%}.")


if __name__ == "__main__":
    main()
