"""What a task asks of Ray, and how many tasks a cluster is offered."""

import time
from collections.abc import Callable

# How soon the driver sees nodes that have joined, and makes work for them.
POLL_SECONDS = 5
# The interpreter and Ray's own part of a worker, which the library's estimate leaves out.
WORKER_BYTES = 256 << 20
# An autoscaler adds nodes only for tasks that wait. Each holds a checkpoint in the object store.
_BACKLOG_TASKS, _BACKLOG_BYTES = 64, 2 << 30


def needs(threads: int, device: str, memory: int = 0) -> dict[str, int]:
    """By the names that nodes give their resources."""
    wanted = {"CPU": threads, "GPU": int(device == "cuda"), "memory": memory}
    return {name: amount for name, amount in wanted.items() if amount}


def in_words(wanted: dict[str, int]) -> str:
    return ", ".join(
        f"{amount / 2**30:.1f} GiB of memory" if name == "memory" else f"{amount} {name}"
        for name, amount in wanted.items()
    )


def capacity(wanted: dict[str, int]) -> int:
    """How many tasks the cluster can run at once. No task spans two nodes."""
    import ray

    return sum(
        min(int(node["Resources"].get(name, 0) // amount) for name, amount in wanted.items())
        for node in ray.nodes()
        if node["Alive"]
    )


class Room:
    """Follows a cluster's size as nodes come and go."""

    def __init__(self, wanted: dict[str, int], can_grow: bool, warn: Callable[[str], None]) -> None:
        self._wanted, self._can_grow, self._warn = wanted, can_grow, warn
        self._capacity, self._due = 0, time.monotonic()

    def offer(self, task_bytes: int) -> int:
        """How many tasks of that size to keep submitted."""
        if time.monotonic() >= self._due:
            self._capacity, self._due = capacity(self._wanted), time.monotonic() + POLL_SECONDS
            if self._capacity == 0:
                self._warn(
                    f"no node of the cluster can run a task, which needs {in_words(self._wanted)}. "
                    "The run waits for one to join; if none will, stop it and lower "
                    "threads_per_task, memory_per_task or the spec's steps_per_chunk"
                )
        backlog = min(_BACKLOG_TASKS, _BACKLOG_BYTES // max(task_bytes, 1)) if self._can_grow else 0
        return self._capacity + max(self._capacity, backlog, 1)
