"""Worker processes for many independent tasks, on this computer or behind a Dask scheduler."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any

import psutil

from napari_grainsmith import __version__
from napari_grainsmith.compute.cluster import scheduler_client
from napari_grainsmith.compute.memory import available_memory
from napari_grainsmith.data.errors import InputError

_BYTES_PER_PROCESS = 400e6  # a little above the constant memory in docs/benchmarks.md
_MOST_PROCESSES = 60  # Windows waits on no more
_QUEUED_TASKS = 512  # a judgement: keeps a large cluster busy, without queueing a whole data set
_POLL_SECONDS = 0.25  # a judgement: a cancelled run stops without a felt delay
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def process_count(cores: int, tasks: int, bytes_per_task: float) -> int:
    """Count the processes that there are cores, tasks and memory for."""
    fitting = int(available_memory() / (bytes_per_task + _BYTES_PER_PROCESS))
    return min(cores, fitting, tasks, _MOST_PROCESSES)


@contextmanager
def local_workers(count: int, how_to_resume: str) -> Iterator[futures.Executor]:
    """Yield a pool of new processes. Unlike the standard one, it never reruns the user's script."""
    import loky

    pool = loky.ProcessPoolExecutor(
        count, initializer=_end_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield pool
    except futures.BrokenExecutor as error:
        raise InputError(
            f"A worker process was killed, perhaps for lack of memory. {how_to_resume} "
            "Fewer `workers` need less memory."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster_workers(address: str, if_killed: str, how_to_resume: str) -> Iterator[futures.Executor]:
    """Yield the workers of a dask.distributed scheduler, which reruns the tasks of any that die."""
    with scheduler_client(address, f"{if_killed} {how_to_resume}", how_to_resume) as client:
        yield client.get_executor(pure=False)


def results_of(
    pool: futures.Executor, task: Callable[[Any], Any], jobs: Iterable[Any]
) -> Iterator[Any]:
    """Yield the tasks' results as they come, and None every moment between, to allow cancelling."""
    waiting = iter(jobs)
    running: set[futures.Future[Any]] = set()
    while True:
        running |= {pool.submit(task, job) for job in islice(waiting, _QUEUED_TASKS - len(running))}
        if not running:
            return
        done, running = futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED)
        yield from (future.result() for future in done) if done else [None]


def require_release(release: str) -> None:
    """Stop a worker that has another release than the computer that sent its task."""
    if release != __version__:
        raise InputError(
            f"A worker has release {__version__} of napari-grainsmith, and this computer has "
            f"{release}. Install the same one on both."
        )


def _end_with_parent(parent_id: int) -> None:
    """Keep a worker from outliving a main process that was killed."""
    parent = psutil.Process(parent_id)

    def watch() -> None:
        try:
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
