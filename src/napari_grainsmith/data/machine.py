"""What this computer can give: cores and memory."""

import os

import psutil

from napari_grainsmith.data.errors import InputError


def usable_cores() -> int:
    """Count the cores that this process may run on, which a cluster's scheduler may limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def available_memory() -> int:
    """Bytes that can be allocated without swapping."""
    return int(psutil.virtual_memory().available)


def format_bytes(size: float) -> str:
    """Spell a size as, for example, ``1.5 GB``."""
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB", "EB"):
        if size < 999.5 or unit == "EB":
            break
        size /= 1000
    return f"{size:.3g} {unit}"


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse, before allocating, work that needs more than the free memory."""
    free = available_memory()
    if size > free:
        raise InputError(
            f"{what} needs about {format_bytes(size)} of memory, "
            f"and {format_bytes(free)} is free. {advice}"
        )
