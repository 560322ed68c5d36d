"""Work cut into independently seeded chunks, so that where they run cannot change a figure."""

import hashlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# More threads than this only queue for the interpreter.
_MOST_DEFAULT_THREADS = 8


@dataclass(frozen=True)
class Stream:
    """A named source of random numbers.

    It is keyed by name rather than position, so adding or reordering cohorts leaves the draws of
    the others as they were.
    """

    seed: int
    name: str

    def generator(self, start: int = 0) -> np.random.Generator:
        """The generator of the chunk that starts at this row."""
        key = int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:16])
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(key, start)))


def keep_freed_memory() -> None:
    """Linux's allocator returns each large array's pages to the system, until it has seen a larger
    one freed. Mapping them again would be a quarter of a run's time. This one is never touched."""
    np.empty(30_000_000, np.uint8)


def chunks(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


class Workers:
    """This one runs every task on the calling thread."""

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        """The results in order. A task must change nothing, for it may run elsewhere, and twice."""
        return (task(shared, item) for item in items)


def in_order(submit: Callable[[Item], Any], items: Iterable[Item], ahead: int) -> Iterator[Any]:
    """Futures in order, with few started ahead, so that results cannot pile up in memory."""
    remaining = iter(items)
    waiting = deque(map(submit, islice(remaining, ahead)))
    try:
        while waiting:
            yield waiting[0]
            waiting.popleft()
            waiting.extend(map(submit, islice(remaining, 1)))
    finally:
        for future in waiting:
            future.cancel()


class _Threads(Workers):
    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool, self._count = pool, count

    def map(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]:
        submit = partial(self._pool.submit, partial(task, shared))
        return (future.result() for future in in_order(submit, items, self._count + 2))


@contextmanager
def workers(threads: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Local threads, or the Dask cluster at `scheduler`. Raises ClusterError.

    BLAS is held to one thread meanwhile, as its sums depend on how many it has.
    """
    keep_freed_memory()
    with threadpool_limits(limits=1, user_api="blas"):
        if scheduler:
            from xlpim.cluster import cluster

            with cluster(scheduler) as remote:
                yield remote
            return
        count = threads or min(os.cpu_count() or 1, _MOST_DEFAULT_THREADS)
        pool = ThreadPoolExecutor(count)
        try:
            yield _Threads(pool, count)
        finally:
            pool.shutdown(cancel_futures=True)
