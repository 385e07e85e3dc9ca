"""Running one task for each chunk on Dask: on this computer's threads, or on a scheduler."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.threaded

from napari_grainsmith.data.progress import Progress
from napari_grainsmith.io.cluster import scheduler_client

Task = Callable[[], Any]
Runner = Callable[[Sequence[Task], str, Progress], list[Any]]
"""Runs tasks under a stage's name, and gives their results in order."""

_POLL_SECONDS = 0.5


@contextmanager
def task_runner(scheduler: str | None, workers: int) -> Iterator[Runner]:
    """Yield a runner. Leaving waits for local tasks, so that none writes into a removed folder."""
    if scheduler is None:
        with ThreadPoolExecutor(workers) as pool:
            yield partial(_run_here, pool)
    else:
        if_killed = "Give a smaller --chunk-size, or fewer threads to each worker."
        with scheduler_client(scheduler, if_killed, "Start it and run again.") as client:
            yield partial(_run_there, client)


def _run_here(
    pool: ThreadPoolExecutor, tasks: Sequence[Task], stage: str, progress: Progress
) -> list[Any]:
    graph = {("chunk", number): (task,) for number, task in enumerate(tasks)}

    def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        progress(stage, len(state["finished"]) / len(tasks))

    progress(stage, 0.0)
    hooks = [(None, None, None, after_task, None)]
    return list(dask.threaded.get(graph, list(graph), pool=pool, callbacks=hooks))


def _run_there(client: Any, tasks: Sequence[Task], stage: str, progress: Progress) -> list[Any]:
    pool = client.get_executor(pure=False)
    futures = [pool.submit(task) for task in tasks]
    waiting = set(futures)
    while waiting:
        idle = not client.nthreads()
        progress("Waiting for a worker" if idle else stage, 1 - len(waiting) / len(tasks))
        done, waiting = wait(waiting, _POLL_SECONDS, FIRST_COMPLETED)
        for future in done:
            future.result()  # a failure ends the run at once
    return [future.result() for future in futures]
