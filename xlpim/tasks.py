"""Work cut into independently seeded chunks, so that where they run cannot change a figure."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

import numpy as np

# Told the name of the current stage, and the share of the work that is done.
Progress = Callable[[str, float], None]

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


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
    """Where tasks run. This base class runs them on the calling thread."""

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
