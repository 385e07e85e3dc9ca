"""napari's end of the process that trains or validates. Free of Qt and of torch."""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, TYPE_CHECKING, Any

from napari_grainsmith.data.errors import Cancelled
from napari_grainsmith.data.notices import logger, warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.plugin.training import child

if TYPE_CHECKING:
    from napari_grainsmith.grains.model import GrainModel
    from napari_grainsmith.report.settings import ValidationSettings
    from napari_grainsmith.sections.section import Section
    from napari_grainsmith.training.settings import TrainingSettings, TrainingUpdate

# A judgement: the longest that Cancel goes unnoticed, against how often the thread wakes.
_POLL_SECONDS = 0.1
# A judgement: a longer wait is surer to learn a crashed process's status, and delays the message.
_EXIT_SECONDS = 2


@dataclass(frozen=True)
class _Task:
    name: str
    after_crash: str
    stop_seconds: float = 0  # what a cancelled process gets to save its work


_TRAINING = _Task(
    child.TRAINING,
    "Resume carries on with it.",
    stop_seconds=30,  # to finish a step and save the checkpoint
)
_VALIDATION = _Task(child.VALIDATION, "Try again, or leave out the discriminator.")


def train_in_process(
    sections: Sequence[Section],
    output: Path,
    settings: TrainingSettings,
    progress: Progress,
    on_update: Callable[[TrainingUpdate], None],
) -> GrainModel:
    """Run ``fit_grains`` in a new process, which has ended when this returns or raises."""
    return _run(_TRAINING, (list(sections), output, settings), progress, on_update)


def validate_in_process(
    model: GrainModel | str,
    sections: Sequence[Section],
    output: Path,
    settings: ValidationSettings,
    seen: Sequence[bool],
    *,
    progress: Progress,
) -> dict[str, Any]:
    """Run ``validate_briefly`` in a new process, as `train_in_process` does."""
    return _run(_VALIDATION, (model, list(sections), output, settings, list(seen)), progress)


def _run(
    task: _Task,
    arguments: tuple[Any, ...],
    progress: Progress,
    on_update: Callable[[Any], None] | None = None,
) -> Any:
    with tempfile.TemporaryFile() as log, _started(log) as (process, requests, inbox):
        _send(requests, pickle.dumps((task.name, arguments)))
        for kind, content in _answered(task, inbox, requests, progress):
            if kind == "result":
                return content
            if kind == "error":
                raise content
            if kind == "warning":
                warn(content)
            elif kind == "update" and on_update is not None:
                on_update(content)
        raise _crash(task, process, log)


def _answered(
    task: _Task, inbox: SimpleQueue[tuple[str, Any]], requests: IO[bytes], progress: Progress
) -> Iterator[tuple[str, Any]]:
    """Yield the process's messages until it ends, and answer its reports of progress."""
    state = starting = ("Starting", 0.0)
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
            if state is starting or not task.stop_seconds:
                raise  # there is nothing to save
            deadline = deadline or time.monotonic() + task.stop_seconds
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


def _crash(task: _Task, process: subprocess.Popen[bytes], log: IO[bytes]) -> ChildProcessError:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_EXIT_SECONDS)
    log.seek(0)
    printed = log.read().decode(errors="replace").strip()
    if printed:
        logger.error("The %s process printed:\n%s", task.name, printed)
    cause = printed.splitlines()[-1] if "Traceback" in printed else f"status {process.returncode}"
    return ChildProcessError(
        f"The {task.name} process ended unexpectedly ({cause}). {task.after_crash}"
    )
