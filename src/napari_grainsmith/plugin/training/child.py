"""The training process. It is started as a module, so no script of the user's is run again.

It reads one request and sends ``(kind, content)`` messages, pickled, over pipes that only it and
napari hold. napari answers each report of progress with a byte. No answer, because napari has
closed or crashed, stops the training as Cancel does: with its checkpoint saved.
"""

import os
import pickle
import sys
from contextlib import suppress
from typing import Any, BinaryIO

from napari_grainsmith.data.errors import Cancelled, InputError
from napari_grainsmith.data.notices import collect_warnings

CARRY_ON = b"+"
STOP = b"-"


def serve(requests: BinaryIO, messages: BinaryIO) -> None:
    """Train on one request."""

    def send(kind: str, content: Any = None) -> None:
        with suppress(OSError):  # napari has gone, and the next report of progress finds out
            messages.write(pickle.dumps((kind, content)))
            messages.flush()

    def progress(stage: str, fraction: float) -> None:
        while warnings:
            send("warning", warnings.pop(0))
        send("progress", (stage, fraction))
        if requests.read(1) != CARRY_ON:
            raise Cancelled

    sections, output, settings = pickle.load(requests)
    with collect_warnings(quiet=True) as warnings:
        try:
            from napari_grainsmith.training.fit import fit_grains

            model = fit_grains(
                sections,
                output,
                settings,
                progress=progress,
                on_update=lambda update: send("update", update),
            )
        except (Cancelled, InputError, MemoryError) as error:
            send("error", error)
        else:
            for warning in warnings:
                send("warning", warning)
            send("model", model)


if __name__ == "__main__":
    # Whatever a library prints goes to standard error, and cannot break a message.
    _messages = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    serve(sys.stdin.buffer, _messages)
