"""Proving and verifying a run's chunks as Ray tasks. Scheduling and retrying are Ray's."""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import KW_ONLY, dataclass
from importlib.util import find_spec
from typing import Any

from . import _inputs, _local_ray, _native, _ray_room, _ray_tasks
from ._data import Source
from ._progress import Bar

# The chunks that one task verifies. They share their costliest check.
VERIFIED_TOGETHER = 8
# How long the driver waits for training before it looks for results again.
_GLANCE_SECONDS = 0.05


@dataclass(frozen=True)
class Ray:
    """A Ray cluster to prove on. Its workers see the data and the weights, so they must be yours.

    Attributes:
        address: As for `ray.init`. A connection that the process already has is used as it is.
            With neither, nor `RAY_ADDRESS`, a local cluster runs for the length of the call.
        threads_per_task: The threads that prove one chunk, and the CPUs that its task asks for.
        max_in_flight: The most tasks that are submitted and unfinished. The default is twice
            as many as the cluster can run at once, or more to make a small cluster grow.
        max_retries: How often Ray runs a task again after its worker or node has died.
        memory_per_task: The bytes that a task asks for. The default is zkdl's estimate.
    """

    address: str | None = None
    _: KW_ONLY
    threads_per_task: int = 1
    max_in_flight: int | None = None
    max_retries: int = 3
    memory_per_task: int | None = None

    def __post_init__(self) -> None:
        # Ray takes only Python's own integers.
        lowest = {"threads_per_task": 1, "max_in_flight": 1, "max_retries": 0, "memory_per_task": 0}
        for name, least in lowest.items():
            object.__setattr__(self, name, _inputs.count(name, getattr(self, name), least))


def check(cluster: Ray) -> None:
    if not isinstance(cluster, Ray):
        raise TypeError(f"cluster must be a zkdl.Ray, not a {type(cluster).__name__}")
    if find_spec("ray") is None:
        raise ImportError("proving on a cluster needs Ray; install zkdl with its extra, zkdl[ray]")


@contextmanager
def connection(cluster: Ray, device: str) -> Iterator[bool]:
    """Gives whether the cluster is the call's own. It ends only a connection that it made."""
    import ray

    address = cluster.address or os.environ.get("RAY_ADDRESS") or "local"
    with ExitStack() as stack:
        if ray.is_initialized():
            if cluster.address is not None:
                raise ValueError(
                    "this process is already connected to Ray; "
                    "leave the address out, or call ray.shutdown() first"
                )
            yield False
        elif address == "local":
            stack.enter_context(_local_ray.cluster())
            # Elsewhere, tasks that fit no node wait for the autoscaler. Here they would hang.
            wanted = _ray_room.needs(cluster.threads_per_task, device, cluster.memory_per_task or 0)
            if _ray_room.capacity(wanted) == 0:
                raise ValueError(
                    f"a task needs {_ray_room.in_words(wanted)}, which this machine does not have"
                )
            yield True
        else:
            if address.startswith("ray://") and find_spec("grpc") is None:
                raise ImportError(
                    "a ray:// address needs ray[client]; install zkdl with its extra, zkdl[ray]"
                )
            ray.init(address)
            stack.callback(ray.shutdown)
            yield False


class Driver:
    """Has each chunk proved as soon as training reaches it, and then verified as it was stored."""

    def __init__(
        self,
        cluster: Ray,
        is_own: bool,
        shards: _native.Shards,
        source: Source,
        device: str,
        bar: Bar,
    ) -> None:
        import ray

        memory = cluster.memory_per_task
        if memory is None:
            memory = shards.task_memory() + _ray_room.WORKER_BYTES
            # Ray sets part of a machine aside. A task that needs that too may run, but alone.
            if is_own:
                memory = min(memory, int(ray.cluster_resources()["memory"]))
        wanted = _ray_room.needs(cluster.threads_per_task, device, memory)
        asked = {"num_cpus": wanted["CPU"], "memory": memory, "max_retries": cluster.max_retries}
        proving = asked | {"num_gpus": wanted.get("GPU", 0)}
        # Without `max_calls=0`, Ray ends a worker after each task that holds a GPU.
        self._prove = ray.remote(**proving, max_calls=0)(_ray_tasks.prove_chunk)
        self._prove_and_exit = ray.remote(**proving, max_calls=1)(_ray_tasks.prove_chunk)
        self._verify = ray.remote(**asked)(_ray_tasks.verify_chunks)
        self._cluster, self._shards, self._bar = cluster, shards, bar
        self._room = _ray_room.Room(wanted, can_grow=not is_own, warn=bar.warn)
        self._shared = (ray.put(source.anywhere()), uuid.uuid4().hex, device)
        self._task_bytes = 0
        self._unproved, self._unverified = set(shards.pending()), shards.unverified()
        self._failed_once: set[int] = set()
        # The chunk that each task proves, or None if it verifies.
        self._running: dict[Any, int | None] = {}

    def run(self) -> None:
        import ray

        shards = self._shards
        try:
            while shards.is_training() or self._running or self._unverified:
                self._bar.show("proving", shards.chunks() - len(self._unproved), shards.chunks())
                offer = self._room.offer(self._task_bytes)
                has_room = len(self._running) < (self._cluster.max_in_flight or offer)
                batch = VERIFIED_TOGETHER if self._unproved else 1
                if has_room and len(self._unverified) >= batch:
                    self._submit_to_verify()
                elif has_room and shards.is_training():
                    task = shards.next_task(_GLANCE_SECONDS)
                    # Training may reach a resumed chunk that has failed, and so is submitted.
                    if task and task[0] not in self._failed_once:
                        self._submit(self._prove, *task)
                    self._collect(len(self._running), seconds=0)
                else:
                    self._collect(1, seconds=_ray_room.POLL_SECONDS)
        except OverflowError:
            # Training meets the same value before its next task, and then frees the folder.
            while shards.is_training() and not shards.next_task(_GLANCE_SECONDS):
                pass
            raise
        finally:
            for result in self._running:
                ray.cancel(result, force=True)

    def _submit(self, remote: Any, index: int, task: bytes) -> None:
        self._task_bytes = len(task)
        named = remote.options(name=f"zkdl chunk {index + 1}")
        self._running[named.remote(task, *self._shared, self._cluster.threads_per_task)] = index

    def _submit_to_verify(self) -> None:
        task = self._shards.verifying_task(self._unverified[:VERIFIED_TOGETHER])
        del self._unverified[:VERIFIED_TOGETHER]
        named = self._verify.options(name="zkdl verify")
        self._running[named.remote(task, self._cluster.threads_per_task)] = None

    def _collect(self, most: int, seconds: float) -> None:
        import ray

        if not self._running:
            return
        # A wait that fetches results may time out before any has crossed the network.
        finished, _ = ray.wait(
            list(self._running), num_returns=most, timeout=seconds, fetch_local=False
        )
        for handle in finished:
            index, result = self._running.pop(handle), ray.get(handle)
            if index is None:
                for bad in self._shards.accept_verdicts(result):
                    self._prove_again(bad)
            elif result is None:
                # This ends the worker that declined, if it is chosen again.
                self._submit(self._prove_and_exit, index, self._shards.task(index))
            else:
                self._shards.accept(result)
                self._unproved.discard(index)
                self._unverified.append(index)

    def _prove_again(self, index: int) -> None:
        problem = f"the proof of chunk {index + 1} did not verify"
        if index in self._failed_once:
            raise RuntimeError(f"{problem}, twice; look for a worker with faulty hardware")
        self._bar.warn(f"{problem}, which points to faulty hardware; it is being proved again")
        self._failed_once.add(index)
        self._unproved.add(index)
        self._submit(self._prove, index, self._shards.task(index))
