"""napari's end of the training process. Free of Qt and of torch."""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, TYPE_CHECKING, Any

from napari_grainsmith.data.errors import Cancelled
from napari_grainsmith.data.notices import logger, warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.training import child

if TYPE_CHECKING:
    from napari_grainsmith.grains.model import GrainModel
    from napari_grainsmith.sections.section import Section
    from napari_grainsmith.training.settings import TrainingSettings, TrainingUpdate

_POLL_SECONDS = 0.1
_STOP_SECONDS = 30  # to finish a step and save the checkpoint
_EXIT_SECONDS = 2


def train_in_process(
    sections: Sequence[Section],
    output: Path,
    settings: TrainingSettings,
    progress: Progress,
    on_update: Callable[[TrainingUpdate], None],
) -> GrainModel:
    """Run ``fit_grains`` in a new process, which has ended when this returns or raises."""
    with tempfile.TemporaryFile() as log, _started(log) as (process, requests, inbox):
        _send(requests, pickle.dumps((list(sections), output, settings)))
        for kind, content in _answered(inbox, requests, progress):
            if kind == "model":
                return content
            if kind == "error":
                raise content
            if kind == "warning":
                warn(content)
            elif kind == "update":
                on_update(content)
        raise _crash(process, log)


def _answered(
    inbox: SimpleQueue[tuple[str, Any]], requests: IO[bytes], progress: Progress
) -> Iterator[tuple[str, Any]]:
    """Yield the process's messages until it ends, and answer its reports of progress."""
    state = loading = ("Loading PyTorch", 0.0)
    deadline = None
    while deadline is None or time.monotonic() < deadline:
        try:
            kind, content = inbox.get(timeout=_POLL_SECONDS)
        except Empty:
            kind, content = "waiting", None
        if kind == "ended":
            return
        if kind == "progress":
            state = content
        try:
            progress(*state)
        except Cancelled:
            if state is loading:
                raise  # there is nothing to save yet
            deadline = deadline or time.monotonic() + _STOP_SECONDS
        if kind == "progress":
            _send(requests, child.STOP if deadline else child.CARRY_ON)
        yield kind, content
    raise Cancelled


@contextmanager
def _started(
    log: IO[bytes],
) -> Iterator[tuple[subprocess.Popen[bytes], IO[bytes], SimpleQueue[tuple[str, Any]]]]:
    process = subprocess.Popen(
        # -P: a file such as random.py in the user's folder must not hide a library.
        [sys.executable, "-P", "-m", child.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    assert process.stdin is not None
    inbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()
    threading.Thread(target=_receive, args=(process.stdout, inbox), daemon=True).start()
    try:
        yield process, process.stdin, inbox
    finally:
        with suppress(OSError):
            process.stdin.close()
        process.kill()
        process.wait()


def _receive(messages: IO[bytes], inbox: SimpleQueue[tuple[str, Any]]) -> None:
    try:
        with messages, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                inbox.put(pickle.load(messages))
    finally:
        inbox.put(("ended", None))


def _send(requests: IO[bytes], data: bytes) -> None:
    with suppress(OSError):  # the process has died, which the end of its messages will show
        requests.write(data)
        requests.flush()


def _crash(process: subprocess.Popen[bytes], log: IO[bytes]) -> ChildProcessError:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_EXIT_SECONDS)
    log.seek(0)
    printed = log.read().decode(errors="replace").strip()
    if printed:
        logger.error("The training process printed:\n%s", printed)
    cause = printed.splitlines()[-1] if "Traceback" in printed else f"status {process.returncode}"
    return ChildProcessError(
        f"The training process ended unexpectedly ({cause}). "
        "Resume carries on from its last checkpoint, if it had saved one."
    )
