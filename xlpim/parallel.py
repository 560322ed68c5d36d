"""Work cut into independently seeded chunks, so that threads cannot change a figure."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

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

    def generator(self, rows: slice) -> np.random.Generator:
        """The generator of the chunk that covers these rows."""
        key = int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:16])
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(key, rows.start)))


@dataclass(frozen=True)
class Workers:
    """Runs chunks through `map`; the default runs them on the calling thread."""

    map: Callable[..., Iterator[Any]] = map

    def fill(
        self,
        task: Callable[[slice], None],
        count: int,
        chunk: int,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        """Call `task` on each slice of `chunk` rows, and `progress` with the share done."""
        slices = [slice(start, min(start + chunk, count)) for start in range(0, count, chunk)]
        for rows, _ in zip(slices, self.map(task, slices), strict=True):
            if progress:
                progress(rows.stop / count)


@contextmanager
def workers(threads: int | None = None) -> Iterator[Workers]:
    """A pool of threads. BLAS is held to one meanwhile, as its sums depend on how many it has."""
    pool = ThreadPoolExecutor(threads or min(os.cpu_count() or 1, _MOST_DEFAULT_THREADS))
    with threadpool_limits(limits=1, user_api="blas"):
        try:
            yield Workers(pool.map)
        finally:
            pool.shutdown(cancel_futures=True)
