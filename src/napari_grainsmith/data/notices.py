"""Warnings for the user.

They go through ``logging`` because ``warnings.catch_warnings`` is not safe across the threads that
the plugin runs its jobs in.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("napari_grainsmith")

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


def warn(message: str) -> None:
    """Tell the user something that may make a result wrong."""
    for messages in _collectors.get():
        messages.append(message)
    if not _quiet.get():
        logger.warning("%s", message)


@contextmanager
def collect_warnings(*, quiet: bool = False) -> Iterator[list[str]]:
    """Gather the warnings that this thread gives. With ``quiet`` they are not logged as well."""
    messages: list[str] = []
    collectors_token = _collectors.set((*_collectors.get(), messages))
    quiet_token = _quiet.set(quiet or _quiet.get())
    try:
        yield messages
    finally:
        _quiet.reset(quiet_token)
        _collectors.reset(collectors_token)
