"""Progress bars and messages, all on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from napari_grainsmith.data.progress import Progress


def say(message: str) -> None:
    """Print one line. It is never wrapped or read as markup, since it may hold a file's name."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a callback that draws a bar on a terminal, and prints slow stages to a log."""
    console = Console(stderr=True)
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as display:
        task = display.add_task("Starting", total=1.0)
        started = last_logged = console.get_time()

        def report(stage: str, fraction: float) -> None:
            nonlocal last_logged
            display.update(task, description=stage, completed=fraction)
            now = console.get_time()
            if not console.is_terminal and now - last_logged > 5:
                say(f"{stage}: {fraction:.0%} after {now - started:.0f} s")
                last_logged = now

        yield report
