"""Proving a run's chunks as Ray tasks. Scheduling and retrying are Ray's."""

import os
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import KW_ONLY, dataclass
from importlib.util import find_spec
from typing import Any

from . import _inputs, _local_ray, _native
from ._data import Source
from ._progress import Bar

# How soon the driver sees nodes that have joined, and makes work for them.
_POLL_SECONDS = 5


@dataclass(frozen=True)
class Ray:
    """A Ray cluster to prove on. Its workers see the data and the weights, so they must be yours.

    Attributes:
        address: As for `ray.init`. A connection that the process already has is used as it is.
            With neither, nor `RAY_ADDRESS`, a local cluster runs for the length of the call.
        threads_per_task: The threads that prove one chunk, and the CPUs that its task asks for.
        max_in_flight: The most tasks that are submitted and unfinished. The default is twice
            as many as the cluster can run at once.
        max_retries: How often Ray runs a task again after its worker or node has died.
    """

    address: str | None = None
    _: KW_ONLY
    threads_per_task: int = 1
    max_in_flight: int | None = None
    max_retries: int = 3

    def __post_init__(self) -> None:
        # Ray takes only Python's own integers.
        for name, least in [("threads_per_task", 1), ("max_in_flight", 1), ("max_retries", 0)]:
            object.__setattr__(self, name, _inputs.count(name, getattr(self, name), least))


def check(cluster: Ray) -> None:
    if not isinstance(cluster, Ray):
        raise TypeError(f"cluster must be a zkdl.Ray, not a {type(cluster).__name__}")
    if find_spec("ray") is None:
        raise ImportError("proving on a cluster needs Ray; install zkdl with its extra, zkdl[ray]")


@contextmanager
def connection(cluster: Ray, device: str) -> Iterator[None]:
    """Ends only a connection that it made."""
    import ray

    address = cluster.address or os.environ.get("RAY_ADDRESS") or "local"
    with ExitStack() as stack:
        if ray.is_initialized():
            if cluster.address is not None:
                raise ValueError(
                    "this process is already connected to Ray; "
                    "leave the address out, or call ray.shutdown() first"
                )
        elif address == "local":
            stack.enter_context(_local_ray.cluster())
            # Elsewhere, tasks that fit no node wait for the autoscaler. Here they would hang.
            if _capacity(cluster, device) == 0:
                raise ValueError(
                    f"a task needs {_resources(cluster, device)}, which this machine does not have"
                )
        else:
            ray.init(address)
            stack.callback(ray.shutdown)
        yield


def prove_chunks(
    cluster: Ray, shards: _native.Shards, source: Source, device: str, bar: Bar
) -> None:
    """Proves each pending chunk, and stores it as soon as it comes back."""
    import ray

    needs = _resources(cluster, device)
    remote = ray.remote(
        num_cpus=needs["CPU"], num_gpus=needs.get("GPU", 0), max_retries=cluster.max_retries
    )(_prove_chunk)
    data, key = ray.put(source.anywhere()), uuid.uuid4().hex
    waiting, chunks = deque(shards.pending()), shards.chunks()
    running: list[Any] = []
    try:
        while waiting or running:
            # Each task holds a copy of the weights, so only a few may wait in the object store.
            limit = cluster.max_in_flight or 2 * max(_capacity(cluster, device), 1)
            bar.show("proving", chunks - len(waiting) - len(running), chunks)
            while waiting and len(running) < limit:
                index = waiting.popleft()
                task = remote.options(name=f"zkdl chunk {index + 1}")
                running.append(
                    task.remote(shards.task(index), data, key, device, cluster.threads_per_task)
                )
            finished, running = ray.wait(running, timeout=_POLL_SECONDS)
            for result in finished:
                shards.accept(ray.get(result))
    finally:
        for result in running:
            ray.cancel(result, force=True)


def _resources(cluster: Ray, device: str) -> dict[str, int]:
    return {"CPU": cluster.threads_per_task} | ({"GPU": 1} if device == "cuda" else {})


def _capacity(cluster: Ray, device: str) -> int:
    """How many tasks the cluster can run at once, at most."""
    import ray

    total = ray.cluster_resources()
    return min(int(total.get(name, 0) // n) for name, n in _resources(cluster, device).items())


# On a worker: the latest run's data set in fixed point, so that it is not encoded for each chunk.
_encoded: dict[str, _native.Dataset] = {}


def _prove_chunk(task: bytes, source: Source, key: str, device: str, threads: int) -> bytes:
    if key not in _encoded:
        _encoded.clear()
        _encoded[key] = source.load()
    return _native.prove_task(task, _encoded[key], device, threads, Bar(shown=False))
