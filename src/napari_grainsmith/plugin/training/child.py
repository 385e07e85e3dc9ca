"""The process for work that imports torch, which clashes with Qt: training and validation.

It is started as a module, so no script of the user's is run again.

It reads one request and sends ``(kind, content)`` messages, pickled, over pipes that only it and
napari hold. napari answers each report of progress with a byte. No answer, because napari has
closed or crashed, stops the work as Cancel does. Training then saves its checkpoint.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.data.progress import Progress

CARRY_ON = b"+"
STOP = b"-"
TRAINING = "training"
VALIDATION = "validation"

_Send = Callable[[str, Any], None]


def _train(arguments: tuple[Any, ...], progress: Progress, send: _Send) -> object:
    from napari_grainsmith.training.fit import fit_grains

    return fit_grains(*arguments, progress=progress, on_update=lambda one: send("update", one))


def _validate(arguments: tuple[Any, ...], progress: Progress, send: _Send) -> object:
    from napari_grainsmith.report.brief import validate_briefly

    return validate_briefly(*arguments, progress=progress)


_TASKS = {TRAINING: _train, VALIDATION: _validate}


def serve(requests: BinaryIO, messages: BinaryIO) -> None:
    """Carry out one request: a task's name, and its function's arguments."""

    def send(kind: str, content: Any) -> None:
        while warnings:  # first, since napari stops listening at a result or an error
            write("warning", warnings.pop(0))
        write(kind, content)

    def write(kind: str, content: Any) -> None:
        with suppress(OSError):  # napari has gone, and the next report of progress finds out
            messages.write(pickle.dumps((kind, content)))
            messages.flush()

    def progress(stage: str, fraction: float) -> None:
        send("progress", (stage, fraction))
        if requests.read(1) != CARRY_ON:
            raise Cancelled

    task, arguments = pickle.load(requests)
    with collect_warnings(quiet=True) as warnings:
        try:
            result = _TASKS[task](arguments, progress, send)
        except (Cancelled, InputError, MemoryError, OSError) as error:
            send("error", error)
        else:
            send("result", result)


if __name__ == "__main__":
    # Whatever a library prints goes to standard error, and cannot break a message.
    _messages = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    serve(sys.stdin.buffer, _messages)
