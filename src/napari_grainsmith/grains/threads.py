"""Sharing ``nogil`` work among threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from napari_grainsmith.data.machine import usable_cores

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def thread_map(threads: int | None) -> Iterator[Mapper]:
    """Yield a ``map`` on this many threads, or one for each core. Leaving drops what is queued."""
    count = threads or usable_cores()
    if count == 1:
        yield map
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
