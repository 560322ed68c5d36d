"""Where a run's tasks go: local threads, or a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from threadpoolctl import threadpool_limits

from xlpim.tasks import Item, Result, Shared, Workers, in_order, keep_freed_memory

# More threads than this only queue for the interpreter.
_MOST_DEFAULT_THREADS = 8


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
            from xlpim.engine.cluster import cluster

            with cluster(scheduler) as remote:
                yield remote
            return
        count = threads or min(os.cpu_count() or 1, _MOST_DEFAULT_THREADS)
        pool = ThreadPoolExecutor(count)
        try:
            yield _Threads(pool, count)
        finally:
            pool.shutdown(cancel_futures=True)
